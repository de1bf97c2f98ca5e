"""Runs by their settings: each made once, in parallel, and kept on disk if asked."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pmtn.studies.store import Outcome, Store, content_of, key_of
from pmtn.support.errors import collected_warnings, warn_accuracy
from pmtn.support.inputs import is_function
from pmtn.support.progress import Progress, Task, checked_progress
from pmtn.support.types import Array, DaskClient, OperatorLike, PathLike
from pmtn.support.workers import Workers

Values = dict[str, object]
Returned = Any  # whatever the user's `run` returns
Observable = OperatorLike | Callable[[Returned], ArrayLike]


def checked_lists(name: str, lists: object) -> dict[str, list[object]]:
    if not isinstance(lists, Mapping) or not lists or not all(isinstance(key, str) for key in lists):
        raise TypeError(f"{name} must be a dict from the names of run's arguments to lists of values, got {lists!r}")
    checked = {key: [] if isinstance(v, str) or not isinstance(v, Iterable) else list(v) for key, v in lists.items()}
    for key, values in checked.items():
        if not values or len({key_of(value) for value in values}) < len(values):
            raise ValueError(f"{name}[{key!r}] must be a list of distinct values, got {lists[key]!r}")
    return checked


def measured(observable: Observable, result: Returned) -> Array:
    return np.asarray(observable(result) if is_function(observable) else result.expect(observable))


def _with_warnings(run: Callable[..., object], settings: Values) -> tuple[object, list[str]]:
    """Coarse runs warn by design, so the warnings travel with the value, and the caller picks which count."""
    with collected_warnings() as messages:
        return run(**settings), messages


class Runner:
    """`failures` lists the settings and the exception of each run that failed."""

    def __init__(
        self,
        run: Callable[..., object],
        workers: int | None,
        executor: Executor | DaskClient | None,
        store: PathLike | None,
        progress: bool | None,
    ) -> None:
        if not callable(run):
            raise TypeError(f"run must be a function of the settings, got {run!r}")
        self._run, self._workers = run, Workers(workers, executor)
        self._outcomes: dict[str, Outcome] = {}
        self._contents: dict[int, tuple[object, object]] = {}
        self.failures: list[tuple[Values, BaseException]] = []
        self._store, self._progress = None if store is None else Store(store, run), checked_progress(progress)

    def outcomes(self, all_settings: Sequence[Values]) -> list[object]:
        """What `run` returned for each of the settings, or the exception that it raised."""
        keys = [self._key(settings) for settings in all_settings]
        new = {key: settings for key, settings in zip(keys, all_settings, strict=True) if key not in self._outcomes}
        if self._store is not None:
            self._outcomes |= self._store.restored(new)
        pending = [(key, settings) for key, settings in new.items() if key not in self._outcomes]
        task = Task(f"{len(pending)} runs", "use more workers, or fewer values")
        tasks = self._workers.each(partial(_with_warnings, self._run), [settings for _, settings in pending])
        with Progress(self._progress, task) as shown, closing(tasks):
            for done, (i, outcome) in enumerate(tasks, 1):
                key, settings = pending[i]
                if isinstance(outcome, BaseException):
                    self._outcomes[key] = outcome, []
                    self.failures.append((settings, outcome))
                else:
                    self._outcomes[key] = outcome
                    if self._store is not None:
                        self._store.keep(key, settings, *outcome)
                shown.show(task, done / len(pending))
        return [self._outcomes[key][0] for key in keys]

    def _key(self, settings: Values) -> str:
        """From each value as it was when first seen, since a run may change it."""
        for value in settings.values():
            if id(value) not in self._contents:
                self._contents[id(value)] = value, content_of(value)
        return key_of({name: self._contents[id(value)][1] for name, value in settings.items()})

    def repeat_warnings(self, settings: Values) -> None:
        for message in self._outcomes[self._key(settings)][1]:
            warn_accuracy(f"in the run with {settings}, {message}")

    def report_failures(self) -> None:
        """Raise the first failure if nothing worked, since `run` itself is then at fault; else warn."""
        if self.failures and len(self.failures) == len(self._outcomes):
            settings, error = self.failures[0]
            error.add_note(f"Every run failed; this one had {settings}.")
            raise error
        for settings, error in self.failures:
            warnings.warn(f"the run with {settings} failed: {error!r}", RuntimeWarning, stacklevel=3)
