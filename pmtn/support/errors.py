"""The warnings and errors of the package."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

PACKAGE_FOLDER = os.path.dirname(os.path.dirname(__file__)) + os.sep
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class AccuracyWarning(UserWarning):
    """A result may be less accurate than was asked for."""


class InstabilityError(RuntimeError):
    """A run has blown up."""


class CheckpointError(Exception):
    """A file cannot be read or written, or does not match what it is used with.

    If only the last write of a finished run failed, `result` holds its answer.
    """

    result: object = None


class TooLargeError(ValueError, MemoryError):
    """A request needs more memory than there is."""


class NeedsPseudomodesError(ValueError):
    """An observable exists only for pseudomodes, and the state holds dissipatons."""

    def __str__(self) -> str:
        return (
            "this quantity belongs to pseudomodes, and the state holds dissipatons. Give the bath as "
            ".pseudomodes(), or measure it through `observe`, which lets the solver choose pseudomodes."
        )


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather accuracy warnings instead of issuing them; unlike a warning filter, this is safe in threads."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn_accuracy(*messages: str) -> None:
    """Issue an `AccuracyWarning` for each message, which points at the user's own line."""
    if (collected := _collector.get()) is not None:
        collected.extend(messages)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE_FOLDER):
        frame, level = frame.f_back, level + 1
    for message in messages:
        warnings.warn(message, AccuracyWarning, stacklevel=level)
