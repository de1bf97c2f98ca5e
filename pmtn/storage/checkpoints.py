"""A run in a file, and the writer that writes it as the run goes."""

import signal
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from types import FrameType
from typing import Any

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.engines.passes import Pass
from pmtn.network.joint import Chain, Dense
from pmtn.network.superoperators import hermitian_basis
from pmtn.storage import tree
from pmtn.storage.files import OwnedFile
from pmtn.support.errors import CheckpointError
from pmtn.support.types import Array

_SIGNALS = (signal.SIGTERM, signal.SIGINT)
_LARGEST_SHARE = 0.02  # At the default interval, writing takes no more than this share of the run's time.
DEFAULT_INTERVAL = 60.0


def _is_numeric(value: object) -> bool:
    return isinstance(value, int | float | complex | np.number) or (
        type(value) is np.ndarray and value.dtype.kind in "biufc"
    )


def _trimmed(work: Pass | None) -> Pass | None:
    """Return the pass without the rows that are not filled yet, and with uniform observations as one array."""
    if work is None:
        return None
    observed: dict[str, Any] = {}
    for name, values in work.observed.items():
        numeric = all(_is_numeric(value) for value in values)
        observed[name] = (
            np.array(values) if numeric and len({np.asarray(value).shape for value in values}) == 1 else values
        )
    return replace(work, records={name: work.column(name) for name in work.records}, observed=observed)


def _named_arrays(run: Run) -> dict[str, Array]:
    work = run.current
    if work is None or work.cursor is None:
        return {}
    named = {"times": np.concatenate([branch.times for branch in run.problem.plan.branches])[: work.filled]}
    named |= {name if name == "states" else f"results/{name}": rows for name, rows in work.records.items()}
    for number, (name, values) in enumerate(work.observed.items()):
        if isinstance(values, np.ndarray):
            named[f"observed/{name if name.isidentifier() else number}"] = values
    joint = work.cursor.joint
    if work.strategy.frame is not None:
        named["frame"] = work.strategy.frame.operator
    if isinstance(joint, Chain):
        named |= {f"mps/{i}": tensor for i, tensor in enumerate(joint.tensors)}
    elif isinstance(joint, Dense):
        named["vector"] = joint.tensor
    if not run.problem.model.is_lattice and isinstance(
        basis := hermitian_basis(work.records["states"].shape[1]), np.ndarray
    ):
        named["system_basis"] = basis
    operators: dict[str, object] = {"model/hamiltonian": run.problem.model.system.hamiltonian}
    operators |= {f"model/couplings/{i}": bath.coupling for i, bath in enumerate(run.problem.model.baths)}
    return named | {path: operator for path, operator in operators.items() if isinstance(operator, np.ndarray)}


def run_bytes(run: Run, notes: dict[str, str] | None = None) -> bytes:
    stored = replace(
        run,
        current=_trimmed(run.current),
        previous=_trimmed(run.previous),
        smaller_bonds=_trimmed(run.smaller_bonds),
        same_modes=_trimmed(run.same_modes),
    )
    return tree.serialized("run", stored, _named_arrays(stored), notes)


class Stopped(BaseException):
    """Unwinds a run that has been saved after the signal `number`."""

    def __init__(self, number: int) -> None:
        self.number = number


class ResentSignal:
    """Gives a signal that stopped a run its usual effect, once the checkpoint is written and released."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Stopped):
            if error.number == signal.SIGINT:
                raise KeyboardInterrupt from None
            signal.raise_signal(error.number)
            raise SystemExit(128 + error.number) from None


class CheckpointWriter:
    """Within a `with` block, writes the run every `interval` seconds, and before a signal or an error stops it."""

    def __init__(self, file: OwnedFile, run: Run, interval: float) -> None:
        self._file, self._run, self._interval = file, run, interval
        self._due, self._written = -np.inf, False
        self._signal: int | None = None
        self._handlers: dict[int, Callable[[int, FrameType | None], object] | int | None] = {}

    def __enter__(self) -> "CheckpointWriter":
        if threading.current_thread() is threading.main_thread():
            heeded = [number for number in _SIGNALS if signal.getsignal(number) is not signal.SIG_IGN]
            self._handlers = {number: signal.signal(number, self._note) for number in heeded}
        return self

    def _note(self, number: int, frame: object) -> None:
        if self._signal == number == signal.SIGINT:
            raise KeyboardInterrupt  # A second Ctrl-C does not wait for the step.
        self._signal = number

    def __call__(self) -> None:
        if self._signal is not None:
            raise Stopped(self._signal)
        if time.monotonic() >= self._due:
            self._write(or_warn=self._written)

    def _write(self, or_warn: bool) -> None:
        start = time.monotonic()
        try:
            self._file.write(run_bytes(self._run))
        except CheckpointError as error:
            if not or_warn:
                raise
            warnings.warn(f"no checkpoint was written: {error}", RuntimeWarning, stacklevel=1)
        now, self._written = time.monotonic(), True
        pause = (now - start) / _LARGEST_SHARE if self._interval == DEFAULT_INTERVAL else 0.0
        self._due = now + max(self._interval, pause)

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        try:
            if error is None or self._written or isinstance(error, Stopped):
                self._write(or_warn=error is not None)
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)
        if error is None and self._signal is not None:
            raise Stopped(self._signal)
