"""The threads of a run. It may use as many as BLAS would, so the usual ways to limit those limit these too."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING

from pmtn.support.threads import using_threads

if TYPE_CHECKING:
    from threadpoolctl import ThreadpoolController


@cache
def _blas() -> "ThreadpoolController":
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def own_threads() -> Iterator[None]:
    """Take over the threads of BLAS, which slow small matrices down and make round-off depend on their number."""
    counts = [library.num_threads or 1 for library in _blas().lib_controllers]
    with using_threads(min(counts, default=1)), _blas().limit(limits=1):
        yield
