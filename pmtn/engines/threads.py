"""The threads of a run. It may use as many as BLAS would, so the usual ways to limit those limit these too."""

from collections.abc import Callable
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING

from pmtn.engines.passes import Pass
from pmtn.support.threads import using_threads
from pmtn.tuning import choices

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@cache
def _blas() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class BlasThreads:
    """One thread while the matrices are small; the process's own setting when they are large, and afterwards."""

    def __init__(self) -> None:
        self._restore: Callable[[], None] | None = None
        self._own = ExitStack()

    def __enter__(self) -> "BlasThreads":
        counts = [library.num_threads for library in _blas().lib_controllers]
        self._own.enter_context(using_threads(min(counts, default=1) or 1))
        self._single(True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._single(False)
        self._own.close()

    def suit(self, work: Pass) -> None:
        self._single(work.cursor is None or max(work.cursor.joint.bonds, default=0) < choices.THREADED_BOND)

    def _single(self, wanted: bool) -> None:
        if wanted and self._restore is None:
            self._restore = _blas().limit(limits=1).restore_original_limits
        elif not wanted and self._restore is not None:
            self._restore()
            self._restore = None
