"""Whether a model repeats itself after a given time."""

import numpy as np

from pmtn.model.drive import breakpoints_between, declared_period
from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import OFF_GRID
from pmtn.model.schedule import cycle_of
from pmtn.support import checks
from pmtn.tuning import drives

_SAME_TIME = 1e-9  # of the period: breakpoints of the two periods that differ by round-off


def checked_period(model: Dynamics, period: object, start: float) -> float:
    """Return `period` if it is one of the model's, or find theirs if it is None."""
    found = declared_period(model.drives) if period is None else checks.positive("period", period)
    unit = 1 / (model.at(start).splitting or 1.0)
    for length in unit * np.array(drives.LENGTHS_SEARCHED) if model.drives else ():
        if found is None and (cycle := cycle_of(model, start, start + length)) and cycle.start == start:
            found = cycle.period
    if found is None:
        raise ValueError("no period of the model's drives was found; give it as `period`")
    _require_periodic(model, found, start)
    return found


def _require_periodic(model: Dynamics, period: float, start: float) -> None:
    """Compare the first two periods, with every pulse that either of them declares."""
    if not model.drives:
        return
    edges = np.union1d([0, 1], (breakpoints_between(model.drives, start, start + 2 * period) - start) / period % 1)
    pieces = [(a, b - a) for a, b in zip(edges, edges[1:], strict=False) if b - a > _SAME_TIME]
    counts = [max(int(drives.SAMPLES_PER_PERIOD * length), drives.FEWEST_SAMPLES_PER_PULSE) for _, length in pieces]
    shares = [a + length * (np.arange(n) + OFF_GRID) / n for (a, length), n in zip(pieces, counts, strict=True)]
    times, probe = start + period * np.concatenate(shares), np.exp(1j * np.arange(model.levels(start) ** 2) ** 2)
    first, second = (
        np.array(
            [[*now.projections(probe), *(rate for rate, _ in now.lindblad)] for now in map(model.at, times + shift)]
        )
        for shift in (0, period)
    )
    if (np.abs(first - second).max(axis=0) > drives.SMALLEST_CHANGE * np.abs(first).max(axis=0)).any():
        raise ValueError(f"period must be a period of the model's drives, got {period:g}")
