"""The thresholds of the steps in time."""

import math
from dataclasses import replace
from typing import NamedTuple

from pmtn.methods.choices import Exact, Method
from pmtn.strategy.methods import MethodChoice
from pmtn.survey.scales import Scales
from pmtn.tuning import kets, steps


class Thresholds(NamedTuple):
    """These are as in `Settings`."""

    method: Method
    step_tol: float
    step_phase: float


def thresholds(
    choice: MethodChoice, precision: float, scales: Scales, is_lattice: bool, has_other_errors: bool, is_one_sided: bool
) -> Thresholds:
    """Return them for a pass of this precision, with the `svd_tol` of a chain filled in."""
    method = choice.method
    if isinstance(method, Exact):
        limit = math.inf if has_other_errors else steps.EXACT_WHEN_ALL_IS_FIXED
        return Thresholds(method, min(steps.EXACT_STEPS * precision, limit), math.inf)
    per_step = precision / max(scales.frequency * scales.horizon / steps.RADIANS_PER_ERROR, 1)
    if method.svd_tol is None:
        # Of a lattice only small parts must be accurate, and the norm of the whole is a harsh measure for those.
        svd_tol = steps.LATTICE_SINGULAR_VALUES * precision if is_lattice else steps.SINGULAR_VALUES * per_step
        svd_tol = svd_tol**kets.ONE_SIDED_POWER if is_one_sided else svd_tol
        method = replace(method, svd_tol=svd_tol * (kets.SINGULAR_VALUES if choice.is_ket else 1))
    # An extrapolated step errs like the fourth power of its length, and the difference that is measured like the third.
    return Thresholds(method, per_step**0.75, steps.STEP_PHASE * per_step**0.25)
