"""When the joint state is held as kets: where the modes are physical and nothing damps."""

import math

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.pseudomodes import Pseudomodes, are_empty, is_stationary
from pmtn.sites.kets import are_undamped
from pmtn.sites.purified import Purified
from pmtn.strategy.ceilings import may_run_as_dissipatons, with_forms
from pmtn.strategy.sharing import may_share, shareable
from pmtn.strategy.strategy import Constraints
from pmtn.survey.problem import Problem
from pmtn.tuning import choices, shared_modes


def modes_of_a_ket(problem: Problem, constraints: Constraints) -> tuple[Pseudomodes, ...] | None:
    """Return the modes of each component if the run holds kets, and else None."""
    model, plan = problem.model, problem.plan
    if not constraints.may_hold_kets or constraints.serves or plan.settles or model.is_lattice or model.system.lindblad:
        return None
    if plan.initial is not None:
        modes = tuple(each for each in plan.initial.embedding.modes if isinstance(each, Pseudomodes))
        return modes if isinstance(plan.initial.joint, Purified) else None
    found = [own for part in model.components if (own := _held(part, may_run_as_dissipatons(problem, constraints)))]
    cutoffs = [cutoff or math.inf for modes in found for cutoff in modes.cutoffs]
    is_small = 2 * np.log(cutoffs).sum() <= math.log(choices.SMALL_MODEL)
    if is_small or len(found) < len(model.components):
        return None
    return None if all(_fit_one_site(problem, constraints, *pair) for pair in enumerate(found)) else tuple(found)


def _fit_one_site(problem: Problem, constraints: Constraints, number: int, modes: Pseudomodes) -> bool:
    """Many weak modes on one coupling are faster in the site that they can share."""
    if len(modes) < shared_modes.MANY_MODES or not may_share(problem, constraints, problem.model.components[number]):
        return False
    return len(shareable(problem, number, modes, problem.scales)[0]) == len(modes)


def _held(component: Component, may_stand_in: bool) -> Pseudomodes | None:
    """Warm modes are replaced by pairs of empty ones, whose state is not theirs."""
    modes = component.environment
    if not isinstance(modes, Pseudomodes) or not are_undamped(component):
        return None
    if are_empty(modes):
        return modes
    if not (may_stand_in and component.is_real and is_stationary(modes)) or any(modes.cutoffs):
        return None
    return with_forms(modes, ["thermofield"] * len(modes), np.zeros(len(modes)), 0.0)
