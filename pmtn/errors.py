"""The warnings and errors of the package."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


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


def warn_accuracy(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
