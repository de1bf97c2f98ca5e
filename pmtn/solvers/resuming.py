"""Runs from files."""

from dataclasses import replace
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.errors import CheckpointError
from pmtn.model import Model
from pmtn.runs.fingerprint import first_difference, model_fingerprint
from pmtn.runs.progress import Run
from pmtn.solvers import running, verdict
from pmtn.solvers.evolution import Observers, checked_observers
from pmtn.storage import tree
from pmtn.storage.checkpoints import DEFAULT_INTERVAL, restored
from pmtn.storage.files import OwnedFile, as_path
from pmtn.storage.records import RECORDS, lacks_functions, unsaved_function


def answer_so_far(stored: Run) -> Any:
    run = restored(stored)
    if not run.finished:
        if run.plan.kind != "evolve":
            raise CheckpointError(f"the file holds an unfinished {run.plan.kind}; finish it with resume")
        if run.current is None or not run.current.filled:
            raise CheckpointError("the file's run has no output yet; go on with resume")
        verdict.estimate_errors(run)
    return running.answer(run)


def resume(
    path: Any,
    *,
    times: Any = None,
    model: Model | None = None,
    observe: Observers | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    progress: bool | None = None,
) -> Any:
    """Finish the run in a file, which goes on being its checkpoint, and return what its call would have.

    Parameters
    ----------
    times
        Later output times to add; the run's own may be repeated in front.
    model, observe
        The run's model and observers, needed if they hold functions, which a file cannot.
    """
    interval, path = running.checked_options(checkpoint_every, progress), as_path("path", path)
    observers = checked_observers(observe)
    with running.ResentSignal(), OwnedFile(path, may_exist=True) as file:
        run = restored(tree.read(path, {"run": RECORDS}))
        if model is not None:
            _take_back(run, model)
        if times is not None:
            _add_times(run, checks.increasing("times", times))
        if unknown := observers.keys() - run.observers.keys():
            raise CheckpointError(f"observe must name the run's observers {list(run.observers)}, got {sorted(unknown)}")
        run.observers |= observers
        if run.finished:
            return running.answer(run)
        if lacks_functions(run.model):
            raise CheckpointError(f"the model of {path} has functions, which a file cannot hold; pass it as `model`")
        if missing := [name for name, observer in run.observers.items() if observer is unsaved_function]:
            raise CheckpointError(
                f"the observers {missing} are functions, which a file cannot hold; pass them as `observe`"
            )
        run.fingerprint = run.plan.span, model_fingerprint(run.model, run.plan.span)
        return running.carry_on(run, file, interval, progress)


def _take_back(run: Run, model: Model) -> None:
    dynamics = running.dynamics_of(model)
    assert run.fingerprint is not None
    span, fingerprint = run.fingerprint
    if differing := first_difference(fingerprint, model_fingerprint(dynamics, span)):
        raise CheckpointError(f"model is not the one in the file: {differing} differs")
    run.model = dynamics


def _add_times(run: Run, times: checks.Array) -> None:
    if run.plan.kind != "evolve":
        raise ValueError(f"times can be added to a run of evolve, but the file holds a {run.plan.kind}")
    *earlier, last = run.plan.legs
    slack = 1e-12 * max(np.abs(last.times).max(), np.abs(times).max())
    old, later = times[times <= last.times[-1] + slack], times[times > last.times[-1] + slack]
    nearest = last.times[np.minimum(np.searchsorted(last.times, old - slack), len(last.times) - 1)]
    if (strange := old[np.abs(nearest - old) > slack]).size:
        raise ValueError(f"times must be the run's own or later than {last.times[-1]:g}, got {strange[0]:g}")
    if later.size:
        run.plan = replace(run.plan, legs=(*earlier, replace(last, times=np.concatenate([last.times, later]))))
        run.finished, run.warnings = False, []
