"""What all calls share: checking the common arguments, and carrying a run out with or without a checkpoint."""

import signal
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.errors import CheckpointError, warn_accuracy
from pmtn.inputs import as_density_matrix, subsystem_dims
from pmtn.methods.choices import Method
from pmtn.model import Model, common_dims
from pmtn.observables.state import State
from pmtn.runs.fingerprint import bath_fingerprint, first_difference
from pmtn.runs.plan import Plan
from pmtn.runs.progress import Run
from pmtn.solvers.control import Control
from pmtn.solvers.result import Result
from pmtn.storage.checkpoints import DEFAULT_INTERVAL, Keeper, Stopped
from pmtn.storage.files import OwnedFile, as_path


def require_model(model: Any) -> None:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a pmtn.Model, got {model!r}")


def initial_matrix(model: Model, rho0: Any, t: float) -> Array:
    common_dims("rho0 and the model", [subsystem_dims(rho0), model._dims])
    return as_density_matrix("rho0", rho0, len(model._at(t).hamiltonian))


def require_same_baths(model: Model, state: State, t: float) -> None:
    if model._at(t).hamiltonian.shape != state._now.hamiltonian.shape:
        raise ValueError(f"rho0 must have the model's number of levels, got {len(state._now.hamiltonian)}")
    if differing := first_difference(bath_fingerprint(model._attachments), bath_fingerprint(state._wiring.attachments)):
        raise ValueError(f"rho0 must come from a run with the same baths, but {differing} differs")


def new_run(model: Model, plan: Plan, tol: Any, method: Any, observers: dict[str, Any] | None = None) -> Run:
    if method is not None and not isinstance(method, Method):
        raise TypeError(f"method must be TEBD(), TDVP(), Exact() or None, got {method!r}")
    return Run(model, plan, checks.tolerance("tol", tol), method, observers or {})


def carry_out(
    run: Run,
    checkpoint: Any = None,
    checkpoint_every: Any = DEFAULT_INTERVAL,
    progress: Any = None,
    overwrite: bool = False,
) -> Any:
    """Finish a new run and return its answer."""
    interval = checked_options(checkpoint_every, progress)
    if checkpoint is None:
        Control(run, progress).complete()
        return answer(run)
    with ResentSignal(), OwnedFile(as_path("checkpoint", checkpoint), may_exist=overwrite) as file:
        return carry_on(run, file, interval, progress)


def checked_options(checkpoint_every: Any, progress: Any) -> float:
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    return checks.positive("checkpoint_every", checkpoint_every, allow_zero=True, allow_infinite=True)


def carry_on(run: Run, file: OwnedFile, interval: float, progress: bool | None) -> Any:
    keeper = Keeper(file, run, interval)
    control = Control(run, progress, keeper)
    try:
        with keeper:
            control.complete()
    except CheckpointError as error:
        if run.finished:
            error.result = answer(run)
            error.add_note("The run itself has finished; its answer is this error's `result`.")
        raise
    return answer(run)


class ResentSignal:
    """Gives a signal that stopped a run its usual effect, once the checkpoint is written and released."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Stopped):
            if error.number == signal.SIGINT:
                raise KeyboardInterrupt from None
            signal.raise_signal(error.number)
            raise SystemExit(128 + error.number) from None


def answer(run: Run) -> Any:
    """What the call that made the run returns, with the run's warnings."""
    for message in run.warnings:
        warn_accuracy(message)
    plan, work = run.plan, run.current
    assert work is not None
    if plan.kind == "evolve":
        return Result(run)
    assert plan.selection is not None and plan.readout is not None
    states = work.column("states")[plan.selection]
    if plan.kind == "dynamical_map":
        return np.einsum("tkij,kl->tijl", states, plan.readout).reshape(len(states), states.shape[1], -1)
    return np.einsum("ij,...ji->...", plan.readout, states)[()]
