"""A first guess at the time axis of an aggregate's spectra, from the line shapes of its single molecules."""

import math
from collections.abc import Sequence

import numpy as np

from pmtn.algorithms.response.fourier import RULE, TimeAxis
from pmtn.baths.stage import Stage
from pmtn.support.legendre import roughness
from pmtn.support.types import Array
from pmtn.tuning import response as tuning

_FIRST_SCAN = 200  # panels
_SCAN_BEYOND = 6.0  # A strongly displaced mode lets the signal return after about five times its first decay.
_HALVINGS = 4
_FEWEST_PANELS = 4


def fastest_motion(hamiltonian: Array, environments: Sequence[Stage], blur: float) -> float:
    """`hamiltonian` is that of one exciton, less its mean energy. `blur` is the width of any further broadening."""
    noise = math.hypot(max(own.noise for own in environments), blur)
    return float(np.abs(np.linalg.eigvalsh(hamiltonian)).max()) + tuning.FLUCTUATIONS_IN_A_LINE * noise


def _dephasing(environment: Stage, edges: Array) -> Array:
    """Return Re g at `edges`, where g is the double integral of the correlation function."""
    first = min(edges[1], 1 / environment.frequency_scale) / 100
    axis = TimeAxis(np.union1d(edges, np.geomspace(first, edges[-1], 40)[:-1]))
    for _ in range(_HALVINGS + 1):
        used, values = axis, environment.correlation(axis.times).real.reshape(-1, RULE.order)
        if not (is_rough := roughness(RULE.coefficients(values)) * np.diff(axis.edges) * edges[-1] > 1).any():
            break
        axis = axis.halved(is_rough)
    areas = values.ravel() * used.weights
    plain, weighted = (np.cumsum(own)[RULE.order - 1 :: RULE.order] for own in (areas, areas * used.times))
    return (
        np.interp(edges, used.edges, np.append(0, used.edges[1:] * plain - weighted))
        + environment.terminator.real * edges
    )


def first_axis(
    hamiltonian: Array, environments: Sequence[Stage], blur: float, tol: float, axes: int
) -> TimeAxis | None:
    """Return an axis within which the molecules' own lines decay for good, or None if they do not."""
    width = tuning.RADIANS_OF_A_PANEL / fastest_motion(hamiltonian, environments, blur)
    most_panels = tuning.MOST_PANELS[axes - 1]
    # An exciton that is spread over several molecules feels less of each bath, but its relaxation makes up for a part.
    # A single axis had better be too long, which costs little.
    spread = float(np.mean(1 / np.sum(np.abs(np.linalg.eigh(hamiltonian)[1]) ** 4, axis=0)))
    for panels in _FIRST_SCAN, max(most_panels, _FIRST_SCAN):
        edges = width * np.arange(panels + 1)
        slowest = np.min([_dephasing(own, edges) for own in {id(own): own for own in environments}.values()], axis=0)
        lasts = slowest / spread ** (1 / axes) + (blur * edges) ** 2 / 2 < -math.log(tuning.WINDOW_SHARE * tol)
        needed = int(np.flatnonzero(lasts)[-1]) + 1
        if _SCAN_BEYOND * needed <= panels:
            break
    if needed >= most_panels:
        return None
    return TimeAxis(np.linspace(0, edges[needed], max(needed, _FEWEST_PANELS) + 1))
