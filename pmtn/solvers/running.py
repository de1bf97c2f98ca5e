"""What all calls share: checking the common arguments, and carrying a run out with or without a checkpoint."""

import signal
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.errors import CheckpointError, warn_accuracy
from pmtn.inputs import common_dims
from pmtn.methods.choices import Method
from pmtn.model import Dynamics, Model
from pmtn.observables.state import State
from pmtn.progress import checked_progress
from pmtn.runs.fingerprint import bath_fingerprint, first_difference, model_fingerprint
from pmtn.runs.plan import Plan
from pmtn.runs.progress import Run
from pmtn.solvers.control import Control
from pmtn.solvers.result import Result
from pmtn.storage.checkpoints import DEFAULT_INTERVAL, Keeper, Stopped
from pmtn.storage.files import OwnedFile, as_path

_COPIES_OF_THE_OUTPUTS = 5  # two passes, their difference and the answer


def dynamics_of(model: object) -> Dynamics:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a pmtn.Model, got {model!r}")
    return Dynamics(model)


def require_same_baths(model: Dynamics, state: State, t: float) -> None:
    if model.at(t).hamiltonian.shape != state._now.hamiltonian.shape:
        raise ValueError(f"rho0 must have the model's number of levels, got {len(state._now.hamiltonian)}")
    common_dims("rho0 and the model", [state._provenance.dims, model.dims])
    if differing := first_difference(bath_fingerprint(model.attachments), bath_fingerprint(state._wiring.attachments)):
        raise ValueError(f"rho0 must come from a run with the same baths, but {differing} differs")


def new_run(model: Dynamics, plan: Plan, tol: Any, method: Any, observers: dict[str, Any] | None = None) -> Run:
    if method is not None and not isinstance(method, Method):
        raise TypeError(f"method must be TEBD(), TDVP(), Exact() or None, got {method!r}")
    tol = checks.tolerance("tol", tol)
    require_room(int(plan.offsets[-1]), model.levels(plan.span[0]))
    fingerprint = plan.span, model_fingerprint(model, plan.span)
    return Run(model, plan, tol, method, observers or {}, fingerprint=fingerprint)


def require_room(outputs: int, levels: int) -> None:
    size = 16 * _COPIES_OF_THE_OUTPUTS * outputs * levels**2
    checks.fits_in_memory(f"{outputs} states of {levels} levels", size, "ask for fewer times, or use fewer levels")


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
    checked_progress(progress)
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
        return states.reshape(*states.shape[:2], -1).transpose(0, 2, 1) @ plan.readout
    return np.einsum("ij,...ji->...", plan.readout, states)[()]
