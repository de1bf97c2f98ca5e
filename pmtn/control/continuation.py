"""A run that goes on from the state of an earlier one."""

import math
from collections.abc import Mapping

import numpy as np

from pmtn.control.choosing import error_of_modes
from pmtn.control.plan import Branch, Plan
from pmtn.control.run import Run
from pmtn.control.scales import scales_of
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import bath_signatures, first_difference
from pmtn.observables.embedded import EmbeddedState
from pmtn.observables.state import Observer, State
from pmtn.support.errors import NeedsPseudomodesError, collected_warnings, warn_accuracy
from pmtn.support.inputs import common_dims
from pmtn.support.types import Array

_INHERITED_SHARE = 0.7  # of tol, beyond which too little is left for the run's own errors


def require_same_baths(model: Dynamics, state: EmbeddedState, t: float) -> None:
    if model.levels(t) != len(state.now.hamiltonian):
        raise ValueError(f"rho0 must have the model's number of levels, got {len(state.now.hamiltonian)}")
    common_dims("rho0 and the model", [state.provenance.dims, model.dims])
    if differing := first_difference(bath_signatures(model.components), bath_signatures(state.embedding.components)):
        raise ValueError(f"rho0 must come from a run with the same baths, but {differing} differs")


def continued_run(
    model: Dynamics,
    state: EmbeddedState,
    times: Array,
    tol: float,
    method: Method | None,
    observers: Mapping[str, Observer],
) -> Run:
    """From `state`; or from the very beginning, if that is known and the state will not do."""
    slack = 1e-12 * np.ptp(times)
    if math.isfinite(state.time) and not math.isclose(state.time, times[0], abs_tol=slack, rel_tol=1e-12):
        raise ValueError(f"times must start at the time of rho0, {state.time:g}, got {times[0]:g}")
    require_same_baths(model, state, times[0])
    run, origin = (
        Run.of(model, Plan("evolve", (Branch(times),), state), tol, method, observers),
        state.provenance.origin,
    )
    can_replay = origin is not None and origin.system is model.source
    try:
        run.warnings = _inherited_warnings(run, state)
        will_do = not can_replay or (not run.warnings and _is_accurate_enough(run, state))
    except NeedsPseudomodesError:
        will_do = not can_replay
    if will_do or origin is None or origin.fingerprint.difference_from(model):
        return run
    past = np.unique([state.time - state.provenance.age, times[0]])
    return Run.of(model, Plan("evolve", (Branch(past, origin.start), Branch(times))), tol, method, observers)


def _inherited_warnings(run: Run, state: EmbeddedState) -> list[str]:
    """What the observers find too inaccurate in `state`; comparing passes that all start from it cannot show that."""
    with collected_warnings() as messages:
        for observer in run.observers.values():
            observer(State(state))
    return [f"in rho0, {message}" for message in messages]


def _is_accurate_enough(run: Run, state: EmbeddedState) -> bool:
    start, end = run.plan.span
    scales = scales_of(run.model, run.schedule, end - start + state.provenance.age)
    error = max(error_of_modes(run, state.embedding.modes, scales), state.provenance.error_estimate)
    return error <= _INHERITED_SHARE * run.tol


def check_replay(run: Run, state: EmbeddedState) -> None:
    """Warn if a run from the beginning has missed `state`: a drive can change between the times that are compared."""
    if run.plan.initial is None:
        gap = np.abs(run.latest.column("states")[run.plan.offsets[-2]] - state.reduced()).max()
        if gap > 5 * (max(state.provenance.error_estimate, state.provenance.tol) + run.error_estimate):
            warn_accuracy(
                f"the run was made again from its beginning, and is {gap:.1e} from rho0 at the first time: the model "
                "has changed for the past. To go on from rho0, build a new Model"
            )
