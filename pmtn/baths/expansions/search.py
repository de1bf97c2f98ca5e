"""The fewest exponentials that meet a tolerance."""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np

from pmtn.baths.expansions.measures import Dynamical, Fit, Pointwise
from pmtn.baths.expansions.rates import Esprit, aaa_rates
from pmtn.baths.expansions.samples import Samples
from pmtn.support.types import Array

MOST_TERMS = 120
_PATIENCE = 12  # orders without a gain, after which a finer grid is tried
_GAIN = 0.7  # of the best error so far
_NO_FIT_YET = 0.1  # above this error, as for an echo, many orders may pass before the first gain


def fewest_terms(
    measure: Pointwise | Dynamical,
    tol: float,
    most: int = MOST_TERMS,
    power_spectrum: Callable[[Array], Array] | None = None,
) -> Fit:
    """The first fit within `tol`, or else the best one found."""
    best = measure.best(np.zeros(0, dtype=complex))
    for family in _families(measure, most, power_spectrum):
        if best.error <= tol:
            break
        record, waited = np.inf, 0
        for candidates in family:
            fit = min((measure.best(rates) for rates in candidates), key=lambda fit: fit.error)
            best = min(best, fit, key=lambda fit: fit.error)
            record, waited = (fit.error, 0) if fit.error < _GAIN * record else (record, waited + 1)
            patience = 5 * _PATIENCE if record > _NO_FIT_YET else _PATIENCE
            if best.error <= tol or waited > patience:
                break
    return best


def _families(
    measure: Pointwise | Dynamical, most: int, power_spectrum: Callable[[Array], Array] | None
) -> Iterator[Iterator[list[Array]]]:
    """Sequences of growing order, each step with a few sets of rates; the cheapest sequence first."""

    def by_esprit(samples: Samples, points: int, even: bool = False) -> Iterator[list[Array]]:
        esprit = Esprit(samples, points, even)
        finders = [esprit.rates(weighting) for weighting in measure.weightings()]
        for order in range(1, min(most, points // 3) + 1):
            candidates = [rates for find in finders if (rates := find(order)) is not None]
            if not candidates:
                return
            yield candidates

    samples = measure.samples
    yield by_esprit(samples, 48)
    yield by_esprit(samples, 128)
    if power_spectrum is not None:
        yield ([rates] for rates in aaa_rates(power_spectrum, samples))
    # What comes late in the window, like an echo, shows its rates only against what follows it.
    with suppress(ValueError):  # a given C(t) may end with the window
        samples = Samples.of(samples.correlation, 2.5 * samples.end, samples.time_scale)
    yield by_esprit(samples, 400, even=True)
