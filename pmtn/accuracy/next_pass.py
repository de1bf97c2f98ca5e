"""Whether a run needs another pass, and whether one is worth its cost."""

import math
from dataclasses import replace

import numpy as np

from pmtn.accuracy import conservation, estimates, observers
from pmtn.accuracy.comparisons import difference, own_reductions
from pmtn.accuracy.run import Run
from pmtn.baths.modes.ceilings import count_shared
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.methods.choices import Exact, Method
from pmtn.observables.tolerances import CURRENT_MARGIN, current_scale, steady_current_tolerance
from pmtn.strategy.obstacles import may_be_limited_by_reductions
from pmtn.strategy.strategy import StateForm
from pmtn.support import round_off
from pmtn.survey.problem import Problem
from pmtn.tuning import choices, leaks, passes

_UNCONFIRMED = 1.01  # the miss of an answer that seems good enough, but needs one more pass to be believed


def miss(run: Run, refines_currents: bool) -> float:
    """Return the largest estimated error over the allowed one, among all that the run is refined for."""
    if run.latest.trial:
        return math.inf
    in_observers = max((shortfall.factor for shortfall in observers.shortfalls(run)), default=0.0)
    return max(system_miss(run, refines_currents), in_observers)


def system_miss(run: Run, refines_currents: bool) -> float:
    """Return the same without what the observers asked for."""
    misses = [run.estimate.states / run.problem.tol]
    if run.previous is not None and refines_currents:
        misses.append(_miss_of_currents(run))
    if not run.differences and _may_agree_by_accident(run):
        misses.append(_UNCONFIRMED)
    return max(misses)


def _miss_of_currents(run: Run) -> float:
    """Currents converge later than the state, and get one more pass. Small steady ones get all that are cheap."""
    problem = run.problem
    if problem.plan.kind != "evolve" or (run.differences and not is_cheap_steady_state(run)):
        return 0.0
    errors = {name: run.estimate.records.get(name, 0.0) for name in ("heat_current", "particle_current")}
    if _is_heat_too_dear(run):
        del errors["heat_current"]
    errors["integrals"] = conservation.defects(problem, run.latest).get("integrals", 0.0)
    misses = [error / (estimates.record_tolerance(run, name) or math.inf) for name, error in errors.items() if error]
    if any(map(count_shared, run.latest.settings.modes)):  # Their fast modes make the heat converge slowly.
        misses = [each for each in misses if each <= passes.REFINEMENT]  # One more pass cannot mend the others.
    # Where another pass is costly, it is made only to avoid a warning.
    is_costly = any(isinstance(part.environment, ReducedEnvironment) for part in problem.model.components)
    is_costly |= problem.plan.is_steady_state and run.latest.reached.joint.size > passes.COSTLY_HIERARCHY
    is_costly |= run.latest.effort > passes.COSTLY_WORK
    settings = run.latest.settings
    too_leaky = settings.level_tol / settings.scales.horizon / leak_for_currents(run)
    return max(
        max(misses, default=0.0) / (CURRENT_MARGIN if is_costly or run.constraints.measures_entanglement else 1.0),
        too_leaky,
    )


def _is_heat_too_dear(run: Run) -> bool:
    """A tiny steady heat current is not chased with long fits, nor between leads, where it goes as the bias squared.

    Nor is any on a chain of many lines, whose next pass takes tens of times as long.
    """
    work = run.latest
    terms = max((len(modes) for modes in work.settings.modes if type(modes) is Dissipatons), default=0)
    if work.strategy.form is StateForm.CHAIN and terms > choices.MOST_LINES_OF_A_VECTOR:
        return True
    if run.differences and sum(map(len, work.settings.modes)) > passes.CHEAP_EXPONENTS:
        return True
    is_dear = len(run.differences) > 1 or work.reached.joint.size > passes.COSTLY_HIERARCHY
    return run.problem.plan.is_steady_state and "particle_current" in work.records and is_dear


def is_cheap_steady_state(run: Run) -> bool:
    problem, joint = run.problem, run.latest.reached.joint
    is_steady = problem.plan.kind == "evolve" and problem.plan.settles and not problem.model.drives
    return is_steady and not joint.bonds and joint.size < passes.CHEAP_STEADY_STATE


def leak_for_currents(run: Run) -> float:
    """Return the leak of a hierarchy that a steady particle current allows, while that is cheap to reach.

    A small current flows through elements of a small amplitude. The leak is quadratic in that amplitude, but the error
    of the current is linear in it. So passes can agree on a current that is ten per cent off.
    """
    work, name = run.latest, "particle_current"
    if name not in work.records or not is_cheap_steady_state(run):
        return math.inf
    settings, current = work.settings, float(np.abs(work.column(name)).max())
    assert work.state is not None
    allowed = steady_current_tolerance(name, current, run.problem.tol, work.state)
    scale = current_scale(name, settings.scales.norms, settings.modes)
    # A small bias makes the current small, and its error too. But a small hierarchy may lack a whole kind of elements.
    bias = _relative_bias(run.problem, scale) if work.reached.joint.size > leaks.VERY_FEW_ELEMENTS else 1.0
    return allowed / bias * math.sqrt(min(max(current, allowed) / (scale * bias), 1))


def next_leak(run: Run) -> float:
    """Return the leak that the next pass may have for the currents' sake. A hierarchy grows as its inverse root."""
    settings, room = run.latest.settings, passes.CHEAP_STEADY_STATE / run.latest.reached.joint.size
    fall = min(max(room**2, 1.0), passes.LARGEST_FALL_OF_THE_LEAK)
    return max(leak_for_currents(run) / 2, settings.level_tol / settings.scales.horizon / fall)


def _relative_bias(problem: Problem, rate: float) -> float:
    """Return about how far from linear response the leads are, up to 1, for levels that are as wide as `rate`."""
    environments = [part.environment for part in problem.model.components]
    mus, betas = ({getattr(each, name, None) for each in environments} for name in ("mu", "beta"))
    if None in mus | betas or len(betas) > 1 or problem.model.system.lindblad:
        return 1.0
    return min(float(np.ptp(list(mus))) / (4 / (environments[0].beta or math.inf) + rate), 1.0) or 1.0


def refinement_after(run: Run) -> float:
    """Return by how much the next pass is finer: by less than a decade, where that is enough and far cheaper."""
    work = run.latest
    if not work.strategy.has_costly_passes:
        return passes.REFINEMENT
    if work.trial:
        is_close = run.problem.plan.is_steady_state and work.reached.joint.size > passes.COSTLY_HIERARCHY
        is_close &= work.settings.precision <= passes.FIRST_PRECISION * run.problem.tol
    elif is_cheap_steady_state(run):  # A small current may still be far off.
        is_close = system_miss(run, refines_currents=True) < passes.LAST_REFINEMENT
    else:
        is_close = run.estimate.states < passes.LAST_REFINEMENT * run.problem.tol
        # The error of a small hierarchy of leads falls too slowly for less than a decade to show it.
        is_close &= work.strategy.form is not StateForm.LEADS or work.reached.joint.size > passes.COSTLY_HIERARCHY
    return passes.LAST_REFINEMENT if is_close else passes.REFINEMENT


def _may_agree_by_accident(run: Run) -> bool:
    """Two rough reductions may give a slow system the same wrong rate."""
    are_rough = any(modes.precision > passes.ROUGH_REDUCTION for modes in own_reductions(run))
    return are_rough and estimates.is_long(run.latest)


def can_improve(run: Run) -> bool:
    """Return whether a finer pass could lower the error, which it cannot if something else limits that."""
    problem, work, previous = run.problem, run.latest, run.previous
    settings, initial = work.settings, problem.plan.initial
    if run.constraints.repeat or previous is None or work.reached.indicators.open_leak:
        return False
    if settings.precision < round_off.ARITHMETIC or any(modes.is_largest for modes in settings.reductions):
        return False
    if run.estimate.states <= problem.tol:
        return True
    if run.smaller_bonds is not None and difference(problem, work, run.smaller_bonds) > problem.tol:
        return False
    has_poor_fit = settings.expansion_error > max(problem.tol, passes.POOR_FIT * settings.precision)
    has_poor_start = initial is not None and initial.provenance.error_estimate > problem.tol
    return not (has_poor_fit or has_poor_start) or difference(problem, work, previous) >= run.estimate.states / 2


def cost_of_tol(run: Run) -> float:
    """Return how many times the last pass's work it would take to reach `tol`, if that is out of all proportion."""
    problem, work = run.problem, run.latest
    passes_to_go = math.log(work.settings.precision / (passes.FIRST_PRECISION * problem.tol), passes.REFINEMENT) + 1
    if problem.method is not None or run.previous is None or passes_to_go < 1.001:
        return 0.0
    growth = (work.effort / run.previous.effort) ** passes_to_go
    return growth if growth > passes.LARGEST_GROWTH and growth * work.effort > passes.LONG_WORK else 0.0


def cost_of_observers(run: Run, factor: float) -> float:
    """Return the same for a quantity that an observer misses by this factor."""
    work, coarser = run.latest, run.same_modes or run.previous
    is_far_and_slow = factor > passes.REFINEMENT and work.effort > passes.LONG_WORK / 10
    if run.problem.method is not None or coarser is None or not is_far_and_slow:
        return 0.0
    growth = max(work.effort / coarser.effort, 2)
    return sum(growth**n for n in range(1, 2 + int(math.log(factor, passes.REFINEMENT))))


def with_smaller_bonds(run: Run) -> Method | None:
    """Return the method of a pass that shows the effect of a limit on the bonds, if one has cut into the last pass."""
    work, asked = run.latest, run.problem.method
    used = work.settings.method
    if isinstance(used, Exact) or getattr(asked, "svd_tol", None) is not None:
        return None
    if work.reached.indicators.capped <= 3 * (used.svd_tol or 0):
        return None
    return replace(used, max_bond=max(2 * int(work.column("bond_dimension").max()) // 3, 1))


def blames_reductions(run: Run) -> bool:
    """Return whether the run has missed `tol` in a way that neither its fits nor the user's own limits explain."""
    work, tol = run.latest, run.problem.tol
    others = max(2 * work.settings.expansion_error, work.settling_error, work.reached.indicators.open_leak)
    is_unexplained = not run.estimate.states <= tol and run.smaller_bonds is None and others < tol / 2
    return is_unexplained and may_be_limited_by_reductions(work.strategy)
