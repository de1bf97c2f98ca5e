"""The best pulse, found on one set of modes and checked on another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.pulses.adjoint import Adjoint
from pmtn.algorithms.pulses.preparing import PulseTask
from pmtn.engines.threads import own_threads
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import passes

# From a first pulse to the best one, its value, and whether the optimizer has converged.
Optimizer = Callable[[Array], tuple[Array, float, bool]]


class Landscape:
    """The value of any pulse with its gradient. The modes are made at the first call, and again for a faster pulse."""

    def __init__(self, task: PulseTask, tol: float) -> None:
        self.task, self.modes_tol, self._frequency = task, tol, 0.0
        self._adjoint: Adjoint | None = None

    def value_and_gradient(self, amplitudes: Array, progress: bool | None = False) -> tuple[float, Array]:
        if self._adjoint is None or self.task.frequency(amplitudes) > self._frequency:
            self._adjoint, self._frequency = self.task.prepared(amplitudes, self.modes_tol, progress)
        with own_threads():
            return self._adjoint.value_and_gradient(amplitudes)

    def refine(self) -> None:
        self._adjoint, self.modes_tol = None, self.modes_tol / passes.REFINEMENT


@dataclass(frozen=True, eq=False)
class CheckedPulse:
    """A pulse with the value that the optimizer `hoped` for, and the outcome of a finer run."""

    amplitudes: Array
    hoped: float
    value: float
    error: float
    warnings: list[str]


def best_pulse(
    landscape: Landscape, optimize: Optimizer, start: Array, tol: float, progress: bool | None
) -> CheckedPulse:
    """Optimize, and go on with finer modes while a finer run does not confirm the value."""
    allowed = tol * landscape.task.objective.size

    def attempts(amplitudes: Array) -> Iterator[Attempt[CheckedPulse]]:
        while True:
            amplitudes, hoped, has_converged = optimize(amplitudes)
            pulse = CheckedPulse(
                amplitudes, hoped, *landscape.task.checked(amplitudes, tol / passes.REFINEMENT, progress)
            )
            yield Attempt(pulse, abs(pulse.value - hoped) / (allowed + pulse.error))
            if not has_converged or landscape.modes_tol < 2 * tol / passes.REFINEMENT**2:
                return  # Modes that are much finer than those of the check cannot agree with it any better.
            landscape.refine()

    last = refined(attempts(start))
    pulse = last.answer
    if last.miss > 1:
        warn_accuracy(
            f"the optimizer saw the value {pulse.hoped:.6g}, but a finer run gives {pulse.value:.6g}; lower tol"
        )
    if pulse.error > allowed:
        warn_accuracy(*pulse.warnings)
    return pulse
