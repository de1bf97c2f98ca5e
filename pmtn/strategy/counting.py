"""The modes of a bath whose heat is counted."""

import math
from dataclasses import replace

import numpy as np

from pmtn.baths.automatic import Modes, choose_modes
from pmtn.baths.components import Component
from pmtn.baths.counting.shifted import shifted_terms
from pmtn.baths.counting.stages import as_counted
from pmtn.baths.target import CountedHeat, Target
from pmtn.strategy.strategy import Constraints
from pmtn.support import round_off
from pmtn.survey.counting import Counting
from pmtn.survey.problem import Problem
from pmtn.tuning.counting import HIGHEST_REDUCED_ORDER


def counting_constraints(counting: Counting) -> Constraints:
    """No shortcut holds that rests on a conserved number, or on the state being a density matrix."""
    may_reduce = 0 < counting.order <= HIGHEST_REDUCED_ORDER and not counting.is_rate
    return Constraints(
        may_share=False,
        may_rotate=False,
        may_hold_kets=False,
        reduces=None if may_reduce else False,
        prefers_sparse=not may_reduce,
    )


def for_counting(problem: Problem, component: Component, target: Target) -> Target:
    """Return what is asked of the component's expansion, if its heat is counted."""
    counting, norms = problem.plan.counting, problem.scales.norms
    if counting is None or not counting.counts_heat_of(component):
        return target
    # A constant coupling does not move the system, but it does heat the bath.
    strength = abs(component.weight) * sum(norms[2 * c + 1] ** 2 for c in component.channels)
    target = replace(target, strength=max(target.strength, float(strength)), terminator=False)
    if not counting.order:
        return target
    unit, order, times = counting.unit, counting.order, problem.plan.branches[0].times
    weight = float(counting.weakness * strength / 4 / counting.typical)
    smooth = order - 2 if keeps_its_shape(problem, component) else order - 1
    duration = 1.0 if counting.is_rate else target.horizon
    heat = CountedHeat(
        kink_weights=tuple(weight * duration / unit ** (k + 1) for k in range(smooth)),
        value_weights=() if counting.is_rate else tuple(2 * weight / unit ** (k + 2) for k in range(order - 1)),
        weakness=counting.weakness,
        earliest=float(np.diff(times[:2]).min(initial=math.inf)),
    )
    return replace(target, heat=heat, is_known_by_lines=target.is_known_by_lines and counting.is_rate)


def keeps_its_shape(problem: Problem, component: Component) -> bool:
    """Return whether a drive at most scales the component's couplings. The generator then corrects for one kink."""
    rows = [np.ravel([now.channels[c] for c in component.channels]) for now in problem.schedule.snapshots]
    values = np.linalg.svd(np.hstack([np.real(rows), np.imag(rows)]), compute_uv=False)
    return bool((values[1:] <= round_off.ACCUMULATED * values[0]).all())


def counted_modes(counting: Counting, component: Component, target: Target) -> tuple[Modes, float]:
    """Return the modes, and their estimated error."""
    environment = as_counted(component)
    if counting.order:
        return choose_modes(environment, target)
    return shifted_terms(component, environment, complex(counting.chis[0]), target)
