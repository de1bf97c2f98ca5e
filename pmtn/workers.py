"""Independent tasks on local processes or on any executor."""

import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

from pmtn import checks

_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
_MOST_IN_FLIGHT = 512  # on a given executor, whose size is unknown


def _on_one_thread(function: Callable[[Any], Any], argument: Any) -> Any:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(argument)


def _call(payload: bytes) -> bytes:
    """Runs in the worker. Cloudpickle on both ways lets lambdas through executors that use plain pickle."""
    import cloudpickle

    return cloudpickle.dumps(_on_one_thread(*pickle.loads(payload)))


class Workers:
    """`workers` local processes (None: one per core; 1: this process), or the given `executor`."""

    def __init__(self, workers: int | None, executor: Any) -> None:
        if workers is not None and executor is not None:
            raise ValueError("give workers or executor, not both")
        if hasattr(executor, "get_executor"):  # a Dask client
            executor = executor.get_executor(pure=False)
        if executor is not None and not hasattr(executor, "submit"):
            raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, got {executor!r}")
        self._count = None if workers is None else checks.integer("workers", workers, 1)
        self._executor = executor

    def _pool(self) -> tuple[Any, int]:
        """The executor, and how many tasks to keep in flight on it."""
        if self._executor is not None:
            return self._executor, _MOST_IN_FLIGHT
        import loky

        count = self._count or loky.cpu_count()
        return loky.get_reusable_executor(count, env=_ONE_THREAD, timeout=30), 2 * count

    def each(self, function: Callable[[Any], Any], arguments: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        """(index, value) as the tasks finish. A task that fails gives its exception as the value."""
        if self._count == 1:
            for i, argument in enumerate(arguments):
                try:
                    value = _on_one_thread(function, argument)
                except Exception as error:
                    value = error
                yield i, value
            return
        suspects = []
        for i, value in self._remotely(function, arguments, range(len(arguments))):
            if isinstance(value, BrokenExecutor) and self._executor is None:
                suspects.append(i)
            else:
                yield i, value
        # A dying process takes the whole pool with it; alone, only the task that killed it fails again.
        for i in suspects:
            yield from self._remotely(function, arguments, [i])

    def _remotely(
        self, function: Callable[[Any], Any], arguments: Sequence[Any], indices: Sequence[int]
    ) -> Iterator[tuple[int, Any]]:
        import cloudpickle

        waiting = list(reversed(indices))
        running: dict[Future, int] = {}
        try:
            while waiting or running:
                pool, room = self._pool()
                while waiting and len(running) < room:
                    i = waiting.pop()
                    try:
                        running[pool.submit(_call, cloudpickle.dumps((function, arguments[i])))] = i
                    except BrokenExecutor as error:
                        yield i, error
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    try:
                        value = pickle.loads(future.result())
                    except (Exception, CancelledError) as error:
                        value = error
                    yield running.pop(future), value
        finally:
            for future in running:
                future.cancel()
