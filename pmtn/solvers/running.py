"""What all calls share: carrying a run out with or without a checkpoint, and its answer."""

from typing import TypedDict

from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import renew_initial_state
from pmtn.algorithms.evolution import complete
from pmtn.solvers.lattice_result import LatticeResult
from pmtn.solvers.result import Result
from pmtn.storage.checkpoints import DEFAULT_INTERVAL, CheckpointWriter, ResentSignal
from pmtn.storage.files import OwnedFile, as_path
from pmtn.strategy.strategy import StateForm
from pmtn.support import checks
from pmtn.support.errors import CheckpointError, warn_accuracy
from pmtn.support.progress import checked_progress
from pmtn.support.types import Array, PathLike


class Options(TypedDict, total=False):
    """The options that other calls share with `evolve`."""

    checkpoint: PathLike | None
    checkpoint_every: float
    progress: bool | None
    overwrite: bool


def carry_out(
    run: Run,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    progress: bool | None = None,
    overwrite: bool = False,
) -> Run:
    """Finish a new run."""
    interval, progress = checked_interval(checkpoint_every), checked_progress(progress)
    if checkpoint is None:
        renew_initial_state(run, progress)
        return complete(run, progress)
    with ResentSignal(), OwnedFile(as_path("checkpoint", checkpoint), may_exist=overwrite) as file:
        renew_initial_state(run, progress)
        return carry_on(run, file, interval, progress)


def checked_interval(checkpoint_every: float) -> float:
    return checks.positive("checkpoint_every", checkpoint_every, allow_zero=True, allow_infinite=True)


def carry_on(run: Run, file: OwnedFile, interval: float, progress: bool | None) -> Run:
    writer = CheckpointWriter(file, run, interval)
    try:
        with writer:
            complete(run, progress, writer)
    except CheckpointError as error:
        if run.finished:
            error.result = answer(run)
            error.add_note("The run itself has finished; its answer is this error's `result`.")
        raise
    return run


def answer(run: Run) -> Result | Array:
    """Return what the call that made the run gives."""
    return result_of(run) if run.problem.plan.kind == "evolve" else array_of(run)


def result_of(run: Run) -> Result:
    warn_accuracy(*run.warnings)
    return (LatticeResult if run.latest.strategy.form is StateForm.LATTICE else Result)(run)


def array_of(run: Run) -> Array:
    warn_accuracy(*run.warnings)
    return run.problem.plan.read(run.latest.column("states"))
