"""Telling the user how long work will take: a bar on a terminal, and notices that also reach a log file."""

import itertools
import logging
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

if TYPE_CHECKING:
    from tqdm import tqdm

logger = logging.getLogger("pmtn")

BAR_AFTER = 2.0  # seconds of work before a terminal shows the bar
FIRST_NOTICE_AFTER = 4.0  # seconds of work before the first notice
WORTH_A_NOTICE = 15.0  # seconds that must remain for a notice to be given
_LONGEST_SILENCE = 600.0  # seconds between two notices
_STEPS_TO_HALFWAY = 20


def checked_progress(progress: object) -> bool | None:
    if progress is not None and not isinstance(progress, bool | np.bool_):
        raise TypeError(f"progress must be True, False or None, got {progress!r}")
    return None if progress is None else bool(progress)


@dataclass(frozen=True)
class Task:
    """A part of the work, what would shorten it, and how many times its own duration is expected to follow it."""

    name: str
    advice: str
    followed_by: float = 0.0


@dataclass(frozen=True)
class _Mark:
    task: Task
    time: float
    done: float
    is_guessed: bool = False


def spelled_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds:.0f} s"


class Progress:
    """A report of progress, active within a `with` block.

    With `wanted` False it is silent, and with True it shows the bar at once, even if stderr is no terminal.

    Notices come from a thread, so that one long step or fit cannot hold them up.
    """

    def __init__(self, wanted: bool | None, task: Task) -> None:
        self._wanted, self._start = wanted, time.monotonic()
        self._interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._bar_due = self._start if wanted else math.inf
        if wanted is None and self._interactive:
            self._bar_due = self._start + BAR_AFTER
        self._bar: tqdm | None = None
        self._outlook_due = math.inf if wanted is False else self._start + FIRST_NOTICE_AFTER / 2
        self._earlier = self._latest = _Mark(task, self._start, 0.0)
        self._over = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        if self._wanted is not False:
            self._watcher.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._over.set()
        if self._watcher.is_alive():
            self._watcher.join()
        if self._bar is not None:
            self._bar.close()

    def show(self, task: Task, done: float, is_guessed: bool = False) -> None:
        """Report that the share `done` of `task` is finished. A guessed share predicts no remaining time."""
        is_new = task.name != self._latest.task.name or done < self._latest.done
        self._latest = _Mark(task, time.monotonic(), done, is_guessed)
        if is_new:
            self._earlier = self._latest
        if self._latest.time < self._bar_due:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar, is_new = tqdm(total=1000, bar_format="{l_bar}{bar}| {elapsed}<{remaining}"), True
        if is_new:
            self._bar.set_description(task.name, False)
            self._bar.reset()
        self._bar.update(int(1000 * done) - self._bar.n)

    def foresee(self, misses: Iterator[str]) -> None:
        """Give one notice of the first of `misses`, so that the user need not wait for the warning at the end."""
        if (now := time.monotonic()) < self._outlook_due:
            return
        miss = next(misses, None)
        self._outlook_due = now + FIRST_NOTICE_AFTER / 4 if miss is None else math.inf
        if miss is not None:
            logger.warning(f"pmtn: this run is going to miss its tol: {miss}.")

    def creeping(self, task: Task, start: float, end: float) -> Callable[[], None]:
        """Return what to call after each of an unknown number of steps, which take `task` from `start` to `end`."""
        steps = itertools.count(1)
        return lambda: self.show(
            task, end - (end - start) * _STEPS_TO_HALFWAY / (_STEPS_TO_HALFWAY + next(steps)), True
        )

    def _remaining(self) -> float | None:
        """Estimate the seconds that remain from the pace since the last call, or return None if that is not known."""
        earlier, latest = self._earlier, self._latest
        if latest.is_guessed or latest.done <= earlier.done or latest.time - earlier.time < FIRST_NOTICE_AFTER / 8:
            return None
        self._earlier = latest
        whole = (latest.time - earlier.time) / (latest.done - earlier.done)
        return whole * (1 - latest.done + latest.task.followed_by)

    def _watch(self) -> None:
        pause, level = FIRST_NOTICE_AFTER, logging.WARNING
        while not self._over.wait(pause):
            elapsed, remaining, latest = time.monotonic() - self._start, self._remaining(), self._latest
            pause = FIRST_NOTICE_AFTER / 2
            if remaining is None and elapsed < 2 * FIRST_NOTICE_AFTER:
                continue
            if remaining is not None and remaining < WORTH_A_NOTICE:
                continue
            outlook = "not known yet" if remaining is None else f"about {spelled_duration(remaining)}"
            logger.log(
                level,
                f"pmtn: {latest.task.name}: {latest.done:.0%} done after {spelled_duration(elapsed)}; remaining time "
                f"{outlook}. To shorten it, {latest.task.advice}.",
            )
            pause = min(elapsed * (1 if remaining is None else 2), _LONGEST_SILENCE)
            level = logging.INFO if self._interactive else level  # the bar takes over
