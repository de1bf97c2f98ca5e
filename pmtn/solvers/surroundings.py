"""What a run does to its process: a progress bar, and the number of BLAS threads."""

import sys
import time
from functools import cache
from typing import Any

import numpy as np

from pmtn.runs.plan import Plan
from pmtn.runs.progress import Pass

_QUIET_SECONDS = 2.0
_THREADED_BOND = 160  # below it, threads cost more than they gain


class ProgressBar:
    """`wanted` None shows a bar on a terminal or in a notebook, once the run has proved long."""

    def __init__(self, wanted: bool | None, plan: Plan) -> None:
        interactive = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        delay = 0.0 if wanted else _QUIET_SECONDS if wanted is None and interactive else np.inf
        self._due, self._plan = time.monotonic() + delay, plan
        self._before = np.cumsum([0, *(np.ptp(leg.times) for leg in plan.legs)])
        self._bar: Any = None
        self._pass: Pass | None = None

    def __enter__(self) -> "ProgressBar":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, work: Pass) -> None:
        if work.cursor is None or time.monotonic() < self._due:
            return
        if self._bar is None:
            from tqdm.auto import tqdm

            self._bar = tqdm(total=1000, bar_format="{l_bar}{bar}| {elapsed}<{remaining}")
        if work is not self._pass:
            self._pass = work
            self._bar.set_description(f"{'trial' if work.trial else 'run'} at {work.settings.precision:.0e}", False)
            self._bar.reset()
        done = self._before[work.leg] + work.cursor.time - self._plan.legs[work.leg].times[0]
        self._bar.update(int(1000 * done / (self._before[-1] or 1)) - self._bar.n)


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class BlasThreads:
    """One thread while the matrices are small; the process's own setting when they are large, and afterwards."""

    def __init__(self) -> None:
        self._limit: Any = None

    def __enter__(self) -> "BlasThreads":
        self._single(True)
        return self

    def __exit__(self, *exception: object) -> None:
        self._single(False)

    def suit(self, work: Pass) -> None:
        self._single(work.cursor is None or max(work.cursor.joint.bonds, default=0) < _THREADED_BOND)

    def _single(self, wanted: bool) -> None:
        if wanted and self._limit is None:
            self._limit = _blas().limit(limits=1)
        elif not wanted and self._limit is not None:
            self._limit.restore_original_limits()
            self._limit = None
