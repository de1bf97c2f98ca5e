"""Runs by their settings: each made once, in parallel, and kept on disk if asked."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from pmtn.errors import CheckpointError, collected_warnings, warn_accuracy
from pmtn.solvers.result import Result
from pmtn.solvers.resuming import answer_so_far
from pmtn.storage import tree
from pmtn.storage.checkpoints import run_bytes
from pmtn.storage.files import OwnedFile, as_path, write_new
from pmtn.storage.records import RECORDS
from pmtn.workers import Workers

Values = dict[str, Any]


def checked_lists(name: str, lists: Any) -> dict[str, list[Any]]:
    if not isinstance(lists, Mapping) or not lists or not all(isinstance(key, str) for key in lists):
        raise TypeError(f"{name} must be a dict from the names of run's arguments to lists of values, got {lists!r}")
    checked = {key: [] if isinstance(v, str) or not isinstance(v, Iterable) else list(v) for key, v in lists.items()}
    for key, values in checked.items():
        if not values or len({_spelling(value) for value in values}) < len(values):
            raise ValueError(f"{name}[{key!r}] must be a list of distinct values, got {lists[key]!r}")
    return checked


def _spelling(value: Any) -> str:
    return json.dumps(
        value,
        sort_keys=True,
        default=lambda v: v.tolist() if isinstance(v, np.ndarray | np.generic) else repr(v),
    )


def measured(observable: Any, result: Any) -> np.ndarray:
    is_function = callable(observable) and not hasattr(observable, "dims")
    return np.asarray(observable(result) if is_function else result.expect(observable))


def _with_warnings(run: Callable[..., Any], settings: Values) -> tuple[Any, list[str]]:
    """Coarse runs warn by design, so the warnings travel with the value, and the caller picks which count."""
    with collected_warnings() as messages:
        return run(**settings), messages


class Runner:
    """`failures` lists the settings and the exception of each run that failed."""

    def __init__(self, run: Callable[..., Any], workers: int | None, executor: Any, store: Any) -> None:
        if not callable(run):
            raise TypeError(f"run must be a function of the settings, got {run!r}")
        self._run, self._workers = run, Workers(workers, executor)
        self._outcomes: dict[str, Any] = {}
        self.failures: list[tuple[Values, Exception]] = []
        self._store = None if store is None else as_path("store", store)
        if self._store is not None:
            try:
                self._store.mkdir(parents=True, exist_ok=True)
            except OSError as error:
                raise CheckpointError(f"store must be a writable folder, got {store}: {error.strerror}") from error
            with OwnedFile(self._store / "probe", may_exist=True):
                pass

    def _path(self, key: str) -> Path:
        assert self._store is not None
        return self._store / f"run-{hashlib.sha256(key.encode()).hexdigest()[:20]}.h5"

    def outcomes(self, all_settings: Sequence[Values]) -> list[Any]:
        """What `run` returned for each of the settings, or the exception that it raised."""
        keys = [_spelling(settings) for settings in all_settings]
        new = {key: settings for key, settings in zip(keys, all_settings, strict=True) if key not in self._outcomes}
        pending = [(key, settings) for key, settings in new.items() if not self._restore(key)]
        for i, outcome in self._workers.each(partial(_with_warnings, self._run), [s for _, s in pending]):
            key, settings = pending[i]
            if isinstance(outcome, Exception):
                self._outcomes[key] = outcome, []
                self.failures.append((settings, outcome))
            else:
                self._outcomes[key] = outcome
                self._keep(key, *outcome)
        return [self._outcomes[key][0] for key in keys]

    def repeat_warnings(self, settings: Values) -> None:
        for message in self._outcomes[_spelling(settings)][1]:
            warn_accuracy(f"in the run with {settings}, {message}")

    def _restore(self, key: str) -> bool:
        if self._store is None or not self._path(key).exists():
            return False
        try:
            stored = tree.read(self._path(key), {"run": RECORDS, "value": RECORDS})
        except CheckpointError as error:
            warnings.warn(f"the run {key} is made again: {error}", RuntimeWarning, stacklevel=2)
            return False
        with collected_warnings() as messages:
            self._outcomes[key] = stored if isinstance(stored, tuple) else (answer_so_far(stored), messages)
        return True

    def _keep(self, key: str, value: Any, messages: list[str]) -> None:
        if self._store is None:
            return
        try:
            if isinstance(value, Result):
                content = run_bytes(replace(value._run, warnings=list(dict.fromkeys(value._run.warnings + messages))))
            else:
                content = tree.serialized("value", (value, messages), {}, RECORDS)
            write_new(self._path(key), content, overwrite=True)
        except (CheckpointError, TypeError) as error:
            warnings.warn(f"the run {key} could not be stored: {error}", RuntimeWarning, stacklevel=2)

    def report_failures(self) -> None:
        """Raise the first failure if nothing worked, since `run` itself is then at fault; else warn."""
        if self.failures and len(self.failures) == len(self._outcomes):
            settings, error = self.failures[0]
            error.add_note(f"Every run failed; this one had {settings}.")
            raise error
        for settings, error in self.failures:
            warnings.warn(f"the run with {settings} failed: {error!r}", RuntimeWarning, stacklevel=3)
