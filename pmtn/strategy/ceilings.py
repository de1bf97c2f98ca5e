"""How a run holds pseudomodes with large cutoffs: as little of them as carries weight."""

import math
from collections.abc import Iterator

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import Ceilings, Form, equivalent_dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomode, Pseudomodes, are_empty, are_physical, hopping_groups, is_stationary
from pmtn.baths.stage import carried
from pmtn.methods.choices import Exact, TensorMethod
from pmtn.sites.fock import SMALL_CUTOFF
from pmtn.sites.pseudomodes import coupling_norm, suits_fock_space
from pmtn.strategy.strategy import Constraints
from pmtn.support.types import Array
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import choices, steps


def _levels_at_start(mode: Pseudomode, tol: float) -> float:
    n = abs(mode.n if mode.occupation is None else mode.occupation) + abs(mode.displacement) ** 2
    return math.log(tol) / math.log(n / (n + 1)) if n else 1.0


def _given_modes(problem: Problem) -> Iterator[tuple[int, Component, Pseudomodes]]:
    for number, component in enumerate(problem.model.components):
        if isinstance(component.environment, Pseudomodes):
            yield number, component, component.environment


def _is_large(problem: Problem) -> bool:
    levels = [
        mode.cutoff or _levels_at_start(mode, problem.tol) + 3
        for _, _, modes in _given_modes(problem)
        for mode in modes
    ]
    return max(levels, default=0) > SMALL_CUTOFF and 2 * np.log(levels).sum() > math.log(choices.SMALL_MODEL)


def allowed_effect(problem: Problem) -> float:
    """Return by how much leaving out the cutoffs of one bath may change the state."""
    method, allowed = problem.method, choices.CUTOFF_SHARE_OF_TOL * problem.tol
    if isinstance(method, Exact):
        allowed = min(allowed, steps.EXACT_WHEN_ALL_IS_FIXED)
    if isinstance(method, TensorMethod) and method.svd_tol is not None:
        allowed = min(allowed, choices.CUTOFF_TIMES_SVD_TOL * method.svd_tol)
    return allowed / max(len(list(_given_modes(problem))), 1)


def may_run_as_dissipatons(problem: Problem, constraints: Constraints) -> bool:
    """Return whether equivalent dissipatons may replace given pseudomodes.

    The first call that needs the modes repeats the run with them. That is safe only if no function of the user's can
    have changed in between.
    """
    may_change = problem.plan.kind == "evolve" and bool(problem.model.drives or problem.plan.settles)
    return constraints.may_run_as_dissipatons and not constraints.needs_pseudomodes and not may_change


def may_be_fitted(problem: Problem, constraints: Constraints, modes: Pseudomodes) -> bool:
    """Return whether they are damped physical modes with open cutoffs, which a fit of their C(t) may replace."""
    if modes.hopping is None or not modes.error or any(modes.cutoffs):
        return False
    is_damped = all(modes[members[-1]].gamma for members in hopping_groups(modes))
    is_plain = are_physical(modes, modes.hopping) and are_empty(modes)
    return is_damped and is_plain and may_run_as_dissipatons(problem, constraints) and not problem.model.is_lattice


def _suit_ladders(component: Component, modes: Pseudomodes, scales: Scales) -> bool:
    is_plain = (
        component.is_real and not complex(component.weight).imag and modes.hopping is None and is_stationary(modes)
    )
    norm = coupling_norm(component, scales.norms)
    return is_plain and not any(suits_fock_space(m, np.sqrt(component.weight * m.lam2) * norm) for m in modes)


def thermal_tail(filling: complex, cutoff: int | None) -> float:
    return 0.0 if cutoff is None else min(abs(filling / (filling + 1)), 1.0) ** cutoff


def worth_a_pilot_run(problem: Problem, constraints: Constraints, scales: Scales) -> list[int]:
    """Return the numbers of the components that could do without their cutoffs, should those not bind."""
    if problem.plan.initial is not None or problem.model.is_lattice or not _is_large(problem):
        return []
    found = []
    for number, component, modes in _given_modes(problem):
        may_fit = [thermal_tail(mode.n, mode.cutoff) <= allowed_effect(problem) and mode.cutoff != 1 for mode in modes]
        has_hot = any(
            fits and mode.cutoff and abs(mode.n) > choices.HOT_OCCUPATION
            for fits, mode in zip(may_fit, modes, strict=True)
        )
        has_dissipatons = (
            all(may_fit) and may_run_as_dissipatons(problem, constraints) and equivalent_dissipatons(modes) is not None
        )
        if (has_hot or has_dissipatons) and _suit_ladders(component, modes, scales):
            found.append(number)
    return found


def with_forms(modes: Pseudomodes, forms: list[Form], beyond: Array, effect: float) -> Ceilings:
    return Ceilings(modes, forms=forms, beyond=beyond, effect=effect, hopping=modes.hopping, **carried(modes))


def with_ceilings(problem: Problem, constraints: Constraints, number: int, modes: Pseudomodes) -> Pseudomodes:
    """Return the modes of the component `number` in the smallest forms that the pilot run has shown to suffice."""
    if constraints.overflows is None or not isinstance(problem.model.components[number].environment, Pseudomodes):
        return modes
    if not _is_large(problem) or (isinstance(modes, Ceilings) and modes.fitted is not None):
        return modes
    unknown = np.full(len(modes), math.inf)
    (beyond, effects), allowed = constraints.overflows.get(number, (unknown, unknown)), allowed_effect(problem)
    if (
        effects.sum() <= allowed
        and may_run_as_dissipatons(problem, constraints)
        and equivalent_dissipatons(modes) is not None
    ):
        return with_forms(modes, ["stand-in"] * len(modes), beyond, float(effects.sum()))
    lifted = np.array([mode.cutoff is not None and abs(mode.n) > choices.HOT_OCCUPATION for mode in modes], dtype=bool)
    lifted &= effects <= allowed / max(lifted.sum(), 1)
    forms: list[Form] = [
        "ladders" if is_lifted else "growing" if _is_generous(mode, problem.tol) else "given"
        for mode, is_lifted in zip(modes, lifted, strict=True)
    ]
    return with_forms(modes, forms, np.where(lifted, beyond, 0), float(effects[lifted].sum()))


def _is_generous(mode: Pseudomode, tol: float) -> bool:
    return (mode.cutoff or 0) > max(SMALL_CUTOFF, choices.GENEROUS_CUTOFF * _levels_at_start(mode, tol / 10))
