"""The modes that stand for each bath in a pass."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmtn.baths.automatic import Modes, choose_modes, expansion_error, require_known, with_fitted_dissipatons
from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import as_dissipatons
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes, at_zero_temperature
from pmtn.baths.nearly_physical import expected_trace_norm, fitted_physical_modes
from pmtn.baths.physical.environment import Environment
from pmtn.baths.reduction.reduction import Reduction, reduced
from pmtn.baths.target import Target
from pmtn.sites.pseudomodes import coupling_norm
from pmtn.strategy import reducing
from pmtn.strategy.ceilings import may_be_fitted, with_ceilings
from pmtn.strategy.counting import counted_modes, for_counting
from pmtn.strategy.settings import Settings
from pmtn.strategy.sharing import may_share, shareable, unshared
from pmtn.strategy.strategy import Constraints
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.survey.sensitivity import resonances_of
from pmtn.tuning import leaks, passes, shared_modes, transitions


def targets_of(
    problem: Problem, constraints: Constraints, scales: Scales, precision: float, coarser: Settings | None = None
) -> list[Target]:
    """Return what the pass asks of the expansion of each component."""
    tol = precision / math.sqrt(_baths_felt(problem))
    if problem.model.is_lattice:
        tol /= transitions.FINER_ON_A_LATTICE
    # Two passes show the error of a fit only if the second fit is better, however good the first one seemed.
    aim = math.inf
    if coarser is not None:
        aim = tol * max(coarser.expansion_error / passes.BETTER_FIT / precision, 1 / passes.REFINEMENT)
    targets = [_target(problem, constraints, part, scales, tol, aim) for part in problem.model.components]
    pairs = zip(targets, resonances_of(problem, targets), strict=True)
    # A later run has transitions of its own.
    return [
        replace(t, resonances=replace(lines, are_all=lines.are_all and not constraints.serves)) for t, lines in pairs
    ]


def _target(
    problem: Problem, constraints: Constraints, component: Component, scales: Scales, tol: float, aim: float
) -> Target:
    plan = problem.plan
    commuting, anticommuting = (max(scales.norms[2 * c + side] for c in component.channels) for side in (0, 1))
    commuting = max(commuting, transitions.CONSTANT_COUPLING * anticommuting)
    strength = commuting * max(commuting, anticommuting / 2) * len(component.channels) ** 2
    has_transient = component.is_lead and plan.kind == "evolve" and not plan.settles
    is_long = (
        plan.kind in ("evolve", "counting")
        if plan.settles
        else scales.frequency * scales.horizon > transitions.LONG_RUN
    )
    if component.is_lead:
        is_known_by_lines = plan.is_steady_state or plan.initial is not None
    else:
        is_known_by_lines = is_long and not (constraints.serves or constraints.needs_pseudomodes or component.anomalous)
    target = Target(
        horizon=scales.horizon * (2 if component.anomalous else 1),  # An anomalous part depends on t + t'.
        frequency=scales.frequency,
        strength=float(strength * abs(component.weight) * component.noise_gain),
        tol=tol,
        aim=aim,
        pseudomodes=constraints.needs_pseudomodes,
        terminator=not component.anomalous,
        settles=plan.settles,
        is_steady=plan.is_steady_state and constraints.serves is None,
        earliest=float(np.diff(plan.branches[-1].times[:2]).min(initial=math.inf)) if has_transient else math.inf,
        is_known_by_lines=is_known_by_lines and not problem.model.is_lattice,
    )
    return for_counting(problem, component, target)


def _baths_felt(problem: Problem) -> int:
    """A bath that couples to a single level, or to one site of many, acts only while the system is there."""
    channels, count = problem.schedule.snapshots[0].channels, max(len(problem.model.components), 1)
    are_local = problem.model.is_lattice or all(np.count_nonzero(q) <= len(q) / leaks.FEW_BATHS for q in channels)
    return min(count, transitions.BATHS_FELT) if are_local else count


def _joint_error(problem: Problem, errors: Sequence[float]) -> float:
    return math.hypot(*sorted(errors, reverse=True)[: _baths_felt(problem)])


def chosen_modes(
    problem: Problem, constraints: Constraints, scales: Scales, targets: Sequence[Target], coarser: Settings | None
) -> tuple[tuple[Modes, ...], float]:
    """Return the modes of each component, and the estimated error in the state from all of them."""
    known: dict[tuple[int, Target], tuple[Modes, float]] = {}  # Several baths often share an environment.
    chosen: dict[int, tuple[Modes, float]] = {}
    components, counting = problem.model.components, problem.plan.counting
    # The strongest lead needs the most exponents, whose rates may then serve the others.
    for number in sorted(range(len(components)), key=lambda n: -components[n].noise if components[n].is_lead else 0):
        component, target = components[number], targets[number]
        environment = component.environment
        _require_expandable(component, replace(target, tol=problem.tol))
        before = None if coarser is None else coarser.modes[number]
        before = before if isinstance(before, Reduction) else None
        is_counted = counting is not None and counting.counts_heat_of(component)
        reached = math.inf if before is None else before.precision
        prepared = None if is_counted else reducing.prepared_reduction(problem, constraints, component, scales, reached)
        if prepared is not None:
            chosen[number] = prepared, prepared.fit_error
            continue
        # A prepared reduction may have been ahead of the passes.
        refinement = passes.LAST_REFINEMENT if problem.model.is_lattice else passes.REFINEMENT
        target = replace(target, tol=min(target.tol, reached / refinement))
        if (key := (id(environment), target)) not in known:
            if counting is not None and is_counted:
                known[key] = counted_modes(counting, component, target)
            elif isinstance(environment, Pseudomodes) and may_be_fitted(problem, constraints, environment):
                known[key] = with_fitted_dissipatons(environment, target)
            else:
                known[key] = choose_modes(environment, target, [modes for modes, _ in known.values()])
        modes, error = known[key]
        if _suits_physical_modes(problem, constraints, number, modes, scales, coarser):
            assert isinstance(environment, Environment)
            physical, own_error = fitted_physical_modes(environment, target)
            is_small = len(shareable(problem, number, physical, scales)[0]) == len(physical)
            if is_small and own_error <= shared_modes.PHYSICAL_FIT_SLACK * target.tol:
                modes, error = physical, own_error
        if isinstance(modes, Pseudomodes):
            modes = _held_pseudomodes(problem, constraints, number, modes)
        if isinstance(modes, Dissipatons) and reducing.is_reduced(constraints, component):
            scope = reducing.scope_of(problem, component, scales)
            if reducing.can_reduce(problem, component, modes):
                terms = reducing.terms_to_reduce(modes, scope, target.tol, before)
                modes = reduced(modes, terms, scope, target.tol, error, before) if terms.size else modes
        chosen[number] = modes, error
    all_modes = tuple(chosen[number][0] for number in range(len(components)))
    return all_modes, _joint_error(problem, [error for _, error in chosen.values()])


def _suits_physical_modes(
    problem: Problem, constraints: Constraints, number: int, modes: Modes, scales: Scales, coarser: Settings | None
) -> bool:
    """Their entanglement is a true one, but they are slower. So they replace only modes that are far from physical."""
    component = problem.model.components[number]
    environment = component.environment
    is_fitted = isinstance(environment, Environment) and environment.has_spectrum and component.weight == 1
    if not (is_fitted and constraints.measures_entanglement and may_share(problem, constraints, component)):
        return False
    if not isinstance(modes, Pseudomodes) or problem.plan.settles:
        return False
    if coarser is not None:  # All passes should mean the same by the negativity.
        return getattr(coarser.modes[number], "hopping", None) is not None
    norm = expected_trace_norm(modes, coupling_norm(component, scales.norms), scales.horizon)
    return norm > shared_modes.NEARLY_PHYSICAL_NORM


def _require_expandable(component: Component, target: Target) -> None:
    if target.pseudomodes and component.is_lead:
        raise ValueError("a model with a Lead has no pseudomodes to observe, but the states of those with cutoffs")
    if target.pseudomodes and (component.anomalous or component.noise_gain != 1):
        raise ValueError("a Squeezed bath has no pseudomodes to observe; give Pseudomodes with `squeezing`")
    require_known(component.environment, target)


def _held_pseudomodes(problem: Problem, constraints: Constraints, number: int, modes: Pseudomodes) -> Modes:
    component = problem.model.components[number]
    if problem.model.lead_channels and component.is_real and isinstance(joined := as_dissipatons(modes), Dissipatons):
        return joined
    if not component.is_real and not isinstance(component.environment, Pseudomodes):
        modes = at_zero_temperature(modes)  # A filled mode would absorb through the conjugate coupling.
    return with_ceilings(problem, constraints, number, unshared(modes))


def error_of_modes(problem: Problem, constraints: Constraints, modes: tuple[Modes, ...], scales: Scales) -> float:
    """Return the estimated error in the state from modes that were chosen for another run."""
    targets = targets_of(problem, constraints, scales, problem.tol)
    errors = [
        expansion_error(component.environment, own, target) + reducing.inherited_error(problem, component, own, scales)
        for component, own, target in zip(problem.model.components, modes, targets, strict=True)
    ]
    return _joint_error(problem, errors)
