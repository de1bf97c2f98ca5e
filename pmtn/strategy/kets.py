"""When the joint state is held as kets: where nothing damps the modes, or where one side of a coherence is dark."""

import math

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import as_dissipatons
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes, are_empty, is_stationary
from pmtn.baths.stage import carried
from pmtn.network.dark_side import DarkSide
from pmtn.sites.kets import are_undamped
from pmtn.sites.purified import Purified
from pmtn.strategy.ceilings import may_run_as_dissipatons, with_forms
from pmtn.strategy.sharing import may_share, shareable
from pmtn.strategy.strategy import Constraints
from pmtn.survey.dark_states import dark_side_of
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import choices, kets, shared_modes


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


def as_one_sided(
    problem: Problem, constraints: Constraints, modes: tuple[Modes, ...], scales: Scales, precision: float
) -> tuple[tuple[Modes, ...], DarkSide] | None:
    """Return the `modes` as dissipatons and the dark side, if the run can hold the other side alone."""
    if not constraints.may_hold_kets or modes_of_a_ket(problem, constraints) or not (dark := dark_side_of(problem)):
        return None
    held = tuple(as_dissipatons(own) if isinstance(own, Pseudomodes) else own for own in modes)
    found = [own for own in held if type(own) is Dissipatons and own.depth is None and not any(own.cutoffs)]
    if len(found) < len(held):
        return None
    pairs = zip(found, problem.model.components, strict=True)
    return tuple(_without_faint_terms(*pair, scales, precision) for pair in pairs), dark


def _without_faint_terms(modes: Dissipatons, component: Component, scales: Scales, precision: float) -> Dissipatons:
    """A cold line hardly absorbs, and on one side alone its emission needs no conjugate ladder."""
    strength = abs(component.weight) * component.noise_gain * scales.norms[2 * component.channels[0]] ** 2
    detuning = np.maximum(np.abs(modes.rates.imag) - scales.frequency, 0)
    effects = strength * np.abs(modes.amplitudes) * scales.horizon / (detuning + modes.rates.real + 1 / scales.horizon)
    order = np.argsort(effects, kind="stable")
    amplitudes = modes.amplitudes.copy()
    amplitudes[order[np.cumsum(effects[order]) < kets.FAINT_TERMS * precision]] = 0
    return Dissipatons(amplitudes, modes.rates, **carried(modes))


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
