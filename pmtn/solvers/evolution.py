"""Time evolution."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.errors import NeedsPseudomodesError, collected_warnings, warn_accuracy
from pmtn.inputs import is_function, qutip_classes
from pmtn.methods.choices import Method
from pmtn.model import Model
from pmtn.observables.state import State
from pmtn.runs.fingerprint import first_difference, model_fingerprint
from pmtn.runs.plan import Leg, Plan
from pmtn.runs.progress import Run
from pmtn.runs.settings import Settings
from pmtn.schedule import survey
from pmtn.solvers import running
from pmtn.solvers.choosing import error_of_modes, scales_of
from pmtn.solvers.result import Result
from pmtn.storage.checkpoints import DEFAULT_INTERVAL

Observers = Mapping[str, Callable[[State], Any]]


def evolve(
    model: Model,
    rho0: Any,
    times: Any,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    observe: Observers | None = None,
    checkpoint: Any = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    progress: bool | None = None,
    overwrite: bool = False,
    settings: Settings | None = None,
) -> Result:
    """Evolve a system with its baths, choosing all that was left open so as to reach `tol`.

    Parameters
    ----------
    model
        The system and its baths.
    rho0
        The system's density matrix or ket at `times[0]`, when each bath is in its initial state; or a
        `State` at that time from an earlier run with the same baths, or a steady state.
    times
        Increasing output times, spaced in any way.
    tol
        The largest absolute error wanted in any element of the reduced density matrix.
    method
        `TEBD()`, `TDVP()` or `Exact()`. None picks the fastest.
    observe
        {name: f}, with f(state) evaluated at every time and found as `result[name]`.
    checkpoint, checkpoint_every, overwrite
        An HDF5 file to keep the run in, the seconds between writes, and whether it may exist already.
    progress
        Whether to show a bar. None shows one on a terminal or in a notebook when the run is long. Unless it is
        False, a long run also logs its remaining time, and what would shorten it.
    settings
        `result.settings` of an earlier run of this model, to repeat it.
    """
    dynamics, times = running.dynamics_of(model), checks.increasing("times", times)
    observers = checked_observers(observe)
    if isinstance(rho0, State):
        plan = _continuation(
            running.new_run(dynamics, Plan("evolve", (Leg(times),), rho0), tol, method, observers), rho0
        )
    else:
        plan = Plan("evolve", (Leg(times, dynamics.density_matrix("rho0", rho0, times[0])),))
    run = running.new_run(dynamics, plan, tol, method, observers)
    if settings is not None:
        _repeat(run, settings)
    if isinstance(rho0, State) and plan.initial is not None:
        run.warnings = _inherited_warnings(run, rho0)
    result = running.carry_out(run, checkpoint, checkpoint_every, progress, overwrite)
    if isinstance(rho0, State) and plan.initial is None:
        _check_replay(result, rho0)
    return result


def checked_observers(observe: Any) -> dict[str, Any]:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping) or not all(
        isinstance(k, str) and is_function(f) and "QobjEvo" not in qutip_classes(f) for k, f in observe.items()
    ):
        raise TypeError(f"observe must be a dict from names to functions of a State, got {observe!r}")
    return dict(observe)


def _repeat(run: Run, settings: Any) -> None:
    if not isinstance(settings, Settings):
        raise TypeError(f"settings must be the `settings` of a result, got {settings!r}")
    if run.method is not None or run.plan.initial is not None:
        raise ValueError(
            "settings already hold the method and the modes, so leave out method and give rho0 as a matrix"
        )
    if not settings._belong_to(run.model):
        raise ValueError("settings must come from a run with the same baths")
    run.repeat, run.method, run.pseudomodes = settings, settings.asked, settings.pseudomodes


def _continuation(run: Run, state: State) -> Plan:
    """`run`'s plan, or one from the very beginning if that is known and the state will not do."""
    times, provenance = run.plan.legs[0].times, state._provenance
    if math.isfinite(state.time) and not math.isclose(
        state.time, times[0], abs_tol=1e-12 * np.ptp(times), rel_tol=1e-12
    ):
        raise ValueError(f"times must start at the time of rho0, {state.time:g}, got {times[0]:g}")
    running.require_same_baths(run.model, state, times[0])
    if provenance.start is not None and provenance.model is run.model.source and not _will_do(run, state, times):
        assert provenance.fingerprint is not None
        span, fingerprint = provenance.fingerprint
        if first_difference(fingerprint, model_fingerprint(run.model, span)) is None:
            past = np.unique([state.time - provenance.age, times[0]])
            return Plan("evolve", (Leg(past, provenance.start), Leg(times)))
    return run.plan


def _check_replay(result: Result, state: State) -> None:
    """A drive can change between the times at which it is compared."""
    gap = np.abs(result.states[0] - state.reduced()).max()
    if gap > 5 * (max(state.error_estimate, state._provenance.tol) + result.error_estimate):
        warn_accuracy(
            f"the run was made again from its beginning, and is {gap:.1e} from rho0 at the first time: the model "
            "has changed for the past. To go on from rho0, build a new Model"
        )


def _inherited_warnings(run: Run, state: State) -> list[str]:
    """What the observers find too inaccurate in `state`; comparing passes that all start from it cannot show that."""
    with collected_warnings() as messages:
        for observer in run.observers.values():
            observer(state)
    return [f"in rho0, {message}" for message in messages]


def _will_do(run: Run, state: State, times: Array) -> bool:
    try:
        if _inherited_warnings(run, state):
            return False
    except NeedsPseudomodesError:
        return False
    scales = scales_of(run.model, survey(run.model, times[0], times[-1]), np.ptp(times) + state._provenance.age)
    return max(error_of_modes(run, state._wiring.modes, scales), state.error_estimate) <= 0.7 * run.tol
