"""A run that goes on from the state of an earlier one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.algorithms.final_state import final_state
from pmtn.baths.automatic import is_fitted
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.reduction.reduction import Reduction
from pmtn.engines.lattice_recorder import recorded_states
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import bath_difference
from pmtn.model.lattice.dynamics import LatticeDynamics
from pmtn.model.polarizing import polarization_of
from pmtn.observables.embedded import EmbeddedState, Origin
from pmtn.observables.state import Observer, State
from pmtn.sites.ladders.displaced import Displaced
from pmtn.strategy.closed_form import goes_on_in_closed_form
from pmtn.strategy.reducing import keeps_coupling
from pmtn.strategy.strategy import Constraints
from pmtn.strategy.validity import Assumption, Heritage, holds, scales_since_the_beginning
from pmtn.support.errors import NeedsPseudomodesError, collected_warnings, warn_accuracy
from pmtn.support.inputs import common_dims
from pmtn.support.types import Array
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.tuning import passes

INHERITED = "in rho0, "  # begins the warnings about the state that a run goes on from

_SAME_MEAN = 1e-9  # of the couplings' size
_SHORT_OF_FERMIONS = (
    "rho0 comes from a run without interactions, which left out correlations that this one needs, and "
    "cannot be made again; the error is not known. Make it one run, with a Drive"
)


def require_same_baths(model: Dynamics, state: EmbeddedState, t: float) -> None:
    common_dims("rho0 and the model", [state.provenance.dims, model.dims])
    if model.levels(t) != len(state.now.hamiltonian):
        raise ValueError(f"rho0 must have the model's number of levels, got {len(state.now.hamiltonian)}")
    if differing := bath_difference(state.embedding.components, model.components):
        raise ValueError(f"rho0 must come from a run with the same baths, but {differing} differs")
    _require_same_polarization(model, state, t)


def _require_same_polarization(model: Dynamics, state: EmbeddedState, t: float) -> None:
    """The modes of a polarized bath count from where they were at rest, so another model would misread them."""
    held, wanted = state.provenance.polarization, polarization_of(model.system)
    offsets = [_offset(a, b) for a, b in zip(state.now.channels, model.at(t).channels, strict=True)]
    if held is None:
        if None not in offsets and any(offsets):
            warn_accuracy(
                "the couplings of rho0 and of the model differ by constants, and rho0 does not say whether its baths "
                "were polarized. If only one of the two is polarized, or they are so differently, the result is wrong"
            )
        return
    size = max((np.abs(q).max() for q in state.now.channels), default=0.0)
    is_rebuilt = not (held.any() and wanted.any()) and all(offset == 0 for offset in offsets)  # from the shifted parts
    if np.abs(held - wanted).max(initial=0) > _SAME_MEAN * size and not is_rebuilt:
        raise ValueError(
            f"rho0 must come from a run whose baths are polarized alike, but they rest around <Q> = {held} in rho0 and "
            f"{wanted} in the model; go on with the model as it was polarized for rho0, or not polarized if it was not"
        )


def _offset(a: Array, b: Array) -> float | None:
    """The multiple of the identity by which two couplings differ, if they do by nothing else."""
    if a.shape != b.shape:
        return None
    offset, slack = float((a - b)[0, 0].real), _SAME_MEAN * np.abs(a).max()
    return offset * bool(abs(offset) > slack) if np.abs(a - b - offset * np.eye(len(a))).max() <= slack else None


def continued_run(
    model: Dynamics,
    state: EmbeddedState,
    times: Array,
    tol: float,
    method: Method | None,
    observers: Mapping[str, Observer],
) -> Run:
    """Return a run from `state`. If the state will not do and its past is known, the run starts from the beginning."""
    slack = 1e-12 * np.ptp(times)
    if math.isfinite(state.time) and not math.isclose(state.time, times[0], abs_tol=slack, rel_tol=1e-12):
        raise ValueError(f"times must start at the time of rho0, {state.time:g}, got {times[0]:g}")
    require_same_baths(model, state, times[0])
    run, origin = (
        Run(Problem.of(model, Plan("evolve", (Branch(times),), state), tol, method, observers)),
        state.provenance.origin,
    )
    can_replay = (
        origin is not None
        and origin.start is not None
        and not origin.operations
        and all(stretch.model.source is model.source for stretch in origin.stretches)
    )
    try:
        run.warnings = _inherited_warnings(observers, state)
        will_do = not can_replay or (not run.warnings and _holds(Assumption.ACCURATE_MODES, run, state))
    except NeedsPseudomodesError:
        will_do = not can_replay
    if will_do or origin is None or any(stretch.fingerprint.difference_from(model) for stretch in origin.stretches):
        return run
    past = np.unique([state.time - state.provenance.age, times[0]])
    return Run(Problem.of(model, Plan("evolve", (Branch(past, origin.start), Branch(times))), tol, method, observers))


def _holds(assumption: Assumption, run: Run, state: EmbeddedState) -> bool:
    return holds(assumption, Heritage.of_state(state, run.problem.tol), run.problem, run.constraints)


def _inherited_warnings(observers: Mapping[str, Observer], state: EmbeddedState) -> list[str]:
    """Return what the observers find too inaccurate in `state`. Passes that all start from it cannot show that."""
    with collected_warnings() as messages:
        for observer in observers.values():
            observer(State(state))
    return [INHERITED + message for message in messages]


def _has_outgrown_its_modes(run: Run, state: EmbeddedState) -> bool:
    """A reduction serves one range of times, and the fit for a steady state serves little else."""
    pairs, origin = list(zip(state.embedding.components, state.embedding.modes, strict=True)), state.provenance.origin
    is_reduced = any(isinstance(m, Reduction) and not isinstance(c.environment, ReducedEnvironment) for c, m in pairs)
    has_settled = origin is not None and origin.start is None and any(is_fitted(c.environment) for c, _ in pairs)
    was_acted_on = origin is not None and bool(origin.operations)  # No single run could replay that.
    if not (is_reduced or has_settled or was_acted_on):
        return False
    would_miss_again = not state.provenance.error_estimate * (state.provenance.probability or 1) <= state.provenance.tol
    return not would_miss_again and not _holds(Assumption.ACCURATE_MODES, run, state)


def renew_initial_state(run: Run, progress: bool | None) -> None:
    """Make the plan's initial state again, if the solver left out parts of its baths that this run needs."""
    problem, state = run.problem, run.problem.plan.initial
    if state is None:
        return
    lacks_fermions = not _holds(Assumption.FREE_FERMIONS, run, state)
    leaves_closed_form = isinstance(state.joint, Displaced) and not goes_on_in_closed_form(problem)
    if not (lacks_fermions or leaves_closed_form or _has_outgrown_its_modes(run, state)):
        return
    if (origin := state.provenance.origin) is not None and origin.is_unchanged:
        run.problem = replace(problem, plan=replace(problem.plan, initial=_remade(problem, state, origin, progress)))
    elif lacks_fermions and _SHORT_OF_FERMIONS not in run.warnings:
        run.warnings.append(_SHORT_OF_FERMIONS)


def _remade(problem: Problem, state: EmbeddedState, origin: Origin, progress: bool | None) -> EmbeddedState:
    """Return `state` from the same past, on modes that also serve `problem`."""
    scales, tol = scales_since_the_beginning(problem), min(passes.REMADE_SHARE * problem.tol, state.provenance.tol)
    served = (modes.scope.frequency for modes in state.embedding.modes if isinstance(modes, Reduction))
    # With twice the length, a series of runs makes its past again ever more seldom.
    scales = replace(scales, horizon=2 * scales.horizon, frequency=max(scales.frequency, state.frequency, *served))
    pairs = zip(problem.model.components, state.embedding.modes, strict=True)
    may_reduce = all(keeps_coupling(problem, component, modes, scales) for component, modes in pairs)
    constraints = Constraints(serves=scales, reduces=None if may_reduce else False, may_assume_free_fermions=False)
    remade = _replayed(origin, lambda model: model, tol, constraints, progress)[0]
    provenance = replace(remade.provenance, tol=problem.tol, age=state.provenance.age, origin=origin)
    return replace(remade, time=state.time, provenance=provenance)


def remade_as_a_chain(state: EmbeddedState, origin: Origin) -> EmbeddedState:
    """Return the state of a lattice that ran as one site, from the same past, with a site for each of its own."""
    tol = state.provenance.tol / len(origin.stretches)
    remade, warnings = _replayed(origin, lambda model: LatticeDynamics(model.system), tol, Constraints(), None)
    warn_accuracy(*warnings)
    return remade


def _replayed(
    origin: Origin, held: Callable[[Dynamics], Dynamics], tol: float, constraints: Constraints, progress: bool | None
) -> tuple[EmbeddedState, list[str]]:
    """Return the state that `origin` leads to if each model is `held` in this way, and the warnings on the way."""
    tol *= math.prod(min(operation.probability, 1) for operation in origin.operations)
    state, warnings = None, []
    for stretch in origin.stretches:
        model, times, start = held(stretch.model), np.unique(stretch.span), origin.start if state is None else None
        if start is not None and model is not stretch.model:
            start = model.start("rho0", start, times[0])
        plan = Plan("evolve", (Branch(times, start),), state, stretch.settles, stretch.period)
        plan = replace(plan, sectors=stretch.sectors, thermalizes=stretch.thermalizes)
        own_tol = max(tol if state is None else tol / len(origin.stretches), passes.FINEST_INNER_TOL)
        past = complete(Run(Problem.of(model, plan, own_tol, None), constraints), progress)
        state, constraints = final_state(past, past.latest), replace(constraints, serves=None)
        for operation in stretch.operations:
            state = state.after(operation.operators)
        warnings += past.warnings
    assert state is not None
    return state, warnings


def check_replay(run: Run, state: EmbeddedState) -> None:
    """Warn if a run from the beginning has missed `state`: a drive can change between the times that are compared."""
    if run.problem.plan.initial is None:
        gap = np.abs(run.latest.column("states")[run.problem.plan.offsets[-2]] - recorded_states(state)).max()
        if gap > 5 * (max(state.provenance.error_estimate, state.provenance.tol) + run.estimate.states):
            warn_accuracy(
                f"the run was made again from its beginning, and is {gap:.1e} from rho0 at the first time: the model "
                "has changed for the past. To go on from rho0, build a new Model"
            )


def with_its_modes(run: Run, outputs: int) -> Run:
    """Make the run again up to so many outputs, on the pseudomodes in whose place it had equivalent dissipatons."""
    problem, plan = run.problem, run.problem.plan
    shorter = Problem.of(
        problem.model, plan.with_last_times(plan.branches[-1].times[:outputs]), problem.tol, problem.method
    )
    again = complete(Run(shorter, Constraints(may_run_as_dissipatons=False, overflows=run.constraints.overflows)))
    warn_accuracy(*again.warnings)
    return again
