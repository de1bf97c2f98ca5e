"""Threads for the independent parts of a step. The parts do not depend on their number, and so neither do results."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache
from typing import TypeVar

from pmtn.support.types import Value

Part = TypeVar("Part")

_count: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Allow so many threads, unless an enclosing run has set their number."""
    token = _count.set(_count.get() or count)
    try:
        yield
    finally:
        _count.reset(token)


@lru_cache(maxsize=1)
def _pool(helpers: int, process: int) -> ThreadPoolExecutor:
    """A forked `process` has lost the threads of its parent, and needs a pool of its own."""
    return ThreadPoolExecutor(helpers, "pmtn")


def in_threads(work: Callable[[Part], Value], parts: Sequence[Part]) -> list[Value]:
    """Return the results of `work` on each part, in their order. It gains only if it releases the GIL."""
    count = _count.get() or 1
    if count == 1 or len(parts) < 2:
        return list(map(work, parts))
    waiting, results = iter(range(len(parts))), {}

    def take_turns() -> None:
        try:
            for number in waiting:
                results[number] = work(parts[number])
        finally:
            for _ in waiting:  # After an error or a signal, the others stop too.
                pass

    helpers = [_pool(count - 1, os.getpid()).submit(take_turns) for _ in range(min(count, len(parts)) - 1)]
    try:
        take_turns()
    finally:
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()
    return [results[number] for number in range(len(parts))]


def slices_of(size: int, length: int) -> list[slice]:
    """Return about equal slices of `size` entries, none longer than `length`."""
    count = max(-(-size // length), 1)
    return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
