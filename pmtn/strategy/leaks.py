"""The leak that a hierarchy may have: the rate at which the levels that are left out would act back on the rest."""

import math
from collections.abc import Sequence

import numpy as np

from pmtn.baths.target import Target
from pmtn.sites.layout import Layout
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import leaks, passes


def level_tol(
    problem: Problem, layout: Layout, scales: Scales, precision: float, targets: Sequence[Target], is_sparse: bool
) -> float:
    """Return the leak, summed over the horizon, beyond which a pass adds levels."""
    if is_sparse or problem.parity is not None:
        leak = _sparse_leak(problem, precision)
    else:
        leak = allowed_leak(layout.open_level_rates(), problem.levels, scales.horizon, precision)
    if not problem.plan.settles:
        return leak
    # In a steady state a leak adds up for as long as the system takes to relax, which may be far beyond the horizon.
    widths = [width for target in targets for width in target.resonances.widths]
    rate = 2 * min(widths, default=math.inf)
    if problem.plan.is_steady_state and problem.model.lead_channels and widths:
        # Most of the leak does not act on a process that is slower than tunnelling, such as the flip of a spin.
        slowest = min(target.strength / 2 / max(target.resonances.weights, default=1e-300) for target in targets)
        return leaks.STEADY_LEAD_LEAK * leak * scales.horizon * math.sqrt(rate * min(rate, slowest or rate))
    return leak * min(rate * scales.horizon, 1.0)


def allowed_leak(rates: Sequence[tuple[float, float]], levels: int, horizon: float, error: float) -> float:
    """Return the leak over a run that causes about `error`, given `Site.level_rates` and the system's levels.

    Summed over the many ways to leave a wide hierarchy, the leak far overstates the error, whose terms cancel. In a
    deep and narrow one it understates the error, the more so the deeper; but there levels are cheap.
    """
    filling = np.array([strength / (strength + decay + 1 / horizon) for strength, decay in rates])
    width = 1.0  # the number of ladders that take part
    if filling.any():
        width = min(filling.sum() ** 2 / (filling @ filling), 1 + 2 * filling.sum(), leaks.WIDEST_HIERARCHY)
    ways = width**3 * (min(levels, leaks.MOST_COUNTED_LEVELS) / 2) ** (leaks.LEVEL_POWER * (width - 1))
    depth_factor = (error / leaks.TYPICAL_ERROR) ** (0.5 / width)
    return float(leaks.LEAK_PER_ERROR * ways * depth_factor * error)


def _sparse_leak(problem: Problem, precision: float) -> float:
    """The sparse hierarchy knows what feeds each missing element, where whole levels have to estimate it."""
    components = problem.model.components
    if components and all(part.is_lead for part in components):
        return leaks.LEAD_LEAK * precision
    first = min(passes.FIRST_PRECISION * problem.tol, passes.COARSEST_PRECISION)
    many_baths = max(len(components) / leaks.FEW_BATHS, 1) ** leaks.SPARSE_BATH_POWER
    largest = float(np.interp(len(components), *leaks.LARGEST_SPARSE_LEAK))
    roughest = min(leaks.SPARSE_LEAK * many_baths * first**leaks.SPARSE_ERROR_POWER, largest)
    leak = roughest * (precision / first) ** leaks.SPARSE_PASS_POWER
    return min(precision, leak) if problem.model.lead_channels else leak
