"""Steppers for a second-order kernel: with the user's step, or with adaptive steps and Richardson extrapolation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import call
from typing import Protocol

import numpy as np

from pmtn.methods.stepper import Flow, Step, Stride, next_end
from pmtn.network.joint import Chain
from pmtn.network.truncation import Truncation
from pmtn.support.errors import InstabilityError
from pmtn.support.threads import in_threads
from pmtn.support.types import Array
from pmtn.tuning import kernels

_DISTANCE_ROUND_OFF = 1e-7  # a distance that is found from overlaps has about this error


class Kernel(Protocol):
    order: int

    def __call__(self, chain: Chain, flow: Flow, t: float, dt: float, truncation: Truncation) -> Chain: ...


@dataclass(frozen=True)
class _Doubling:
    """One step taken whole and in two halves. `distance` is their relative difference, less its `noise`."""

    whole: Chain
    middle: Chain
    halved: Chain
    distance: float
    noise: float
    truncation: Truncation

    @classmethod
    def of(
        cls, pair: Sequence[Kernel], chain: Chain, flow: Flow, t: float, dt: float, truncation: Truncation
    ) -> "_Doubling":
        """The halves and the whole step have a kernel each. They run at once, unless they call the user's drives."""
        (first, second), spare = pair, replace(truncation)

        def in_halves() -> list[Chain]:
            middle = first(chain, flow, t, dt / 2, truncation)
            return [middle, first(middle, flow, t + dt / 2, dt / 2, truncation)]

        ways = [in_halves, lambda: [second(chain, flow, t, dt, spare)]]
        is_threaded = flow.piece.constant and chain.size > kernels.SMALLEST_THREADED_CHAIN
        (middle, halved), (whole,) = in_threads(call, ways) if is_threaded else map(call, ways)
        square = whole.norm() ** 2 + halved.norm() ** 2 - 2 * whole.overlap(halved).real
        distance = np.sqrt(max(square, 0)) / (halved.norm() or 1)
        # The part of the distance that is due to truncation would not shrink with the step.
        noise = min(2 * np.sqrt(truncation.discarded) + _DISTANCE_ROUND_OFF, distance)
        return cls(whole, middle, halved, float(distance - noise), float(noise), truncation)


def _plain_step(
    kernel: Kernel, state: Chain, flow: Flow, t: float, end: float, proposal: float, truncation: Truncation
) -> Step[Chain]:
    result = kernel(state, flow, t, end - t, truncation)
    nodes = [(t, (end - t) / 2, state), (end, (end - t) / 2, result)]
    return Step(end, result, proposal, lambda _: nodes, discarded=truncation.discarded, capped=truncation.capped)


@dataclass(frozen=True)
class FixedSteps:
    """Takes steps of at most `dt`. Some are repeated in halves, to estimate the error in the `recorded` values."""

    kernel: Kernel
    dt: float
    truncation: Callable[[Chain], Truncation]
    recorded: Callable[[Chain], Array]

    def step(self, state: Chain, flow: Flow, stride: Stride) -> Step[Chain]:
        t, count = stride.start, stride.count
        end = next_end(t, stride.target, self.dt)
        step = _plain_step(self.kernel, state, flow, t, end, self.dt, self.truncation(state))
        if count >= 2 and count % kernels.FIXED_STEPS_PER_CHECK != kernels.FIXED_STEPS_PER_CHECK // 2:
            return step
        half, spare = (end - t) / 2, self.truncation(state)
        halved = self.kernel(self.kernel(state, flow, t, half, spare), flow, t + half, half, spare)
        error = float(np.abs(self.recorded(step.state) - self.recorded(halved)).max())
        return replace(step, error=error * (1 if count < 2 else kernels.FIXED_STEPS_PER_CHECK))


@dataclass(frozen=True)
class Extrapolated:
    """Takes adaptive steps of order 4, by step doubling and Richardson extrapolation (Richardson, 1911).

    Each step is taken whole and in two halves. Their difference sets the length of the next step, and is then
    extrapolated away. No step is longer than `longest`. `phase` bounds the angle by which the system's motion rotates
    the couplings in a step, since with weak coupling the difference is small even where the step is too long to
    extrapolate.

    Closely spaced outputs may force steps so short that the kernel's own error per unit time is below `plain_tol`. Most
    steps are then taken only once, at a third of the cost.
    """

    new_kernel: Callable[[], Kernel]
    step_tol: float
    phase: float
    longest: float
    plain_tol: float
    truncation: Callable[[Chain], Truncation]

    @cached_property
    def _pair(self) -> tuple[Kernel, Kernel]:
        return self.new_kernel(), self.new_kernel()

    @property
    def kernel(self) -> Kernel:
        return self._pair[1]

    def step(self, state: Chain, flow: Flow, stride: Stride) -> Step[Chain]:
        t, proposal = stride.start, stride.proposal
        limit = min(self.longest, self.phase / max(flow.terms(t).turning, 1e-300))
        if not flow.piece.constant:
            limit = min(limit, flow.piece.longest_step(t) * min(self.phase / 4, 0.5))
        end = next_end(t, stride.target, min(proposal, limit))
        expected = self.step_tol * ((end - t) / proposal) ** (self.kernel.order + 1)
        is_check_due = (
            stride.count % kernels.SHORT_STEPS_PER_CHECK == 0 or t == flow.piece.start or not flow.piece.constant
        )
        if expected < self.plain_tol * (end - t) and not is_check_due:
            return _plain_step(self.kernel, state, flow, t, end, proposal, self.truncation(state))
        while True:
            end = next_end(t, stride.target, min(proposal, limit))
            dt = end - t
            doubling = _Doubling.of(self._pair, state, flow, t, dt, self.truncation(state))
            factor = (self.step_tol / max(doubling.distance, 1e-300)) ** (1 / (self.kernel.order + 1))
            if factor >= kernels.STEP_SAFETY:
                break
            proposal = max(kernels.STEP_SAFETY * factor, 0.2) * dt
            if proposal < 4 * np.spacing(abs(t)):
                raise InstabilityError(f"the step shrank to nothing at t = {t:g}; is the drive finite there?")
        if factor < 1:
            proposal = kernels.STEP_SAFETY * factor * dt
        elif factor > kernels.GAIN_WORTH_NEW_GATES:
            proposal = min(0.9 * factor * dt, 3 * proposal)
        else:  # A step that an output cut short says nothing about a longer one.
            proposal = min(proposal, factor * dt)
        # The noise may hide the step's error, and must not make a long step seem short enough to be taken only once.
        surely = (self.step_tol / max(doubling.distance + doubling.noise, 1e-300)) ** (1 / (self.kernel.order + 1))
        proposal = min(proposal, max(surely * dt, limit))
        # Richardson: (4 halved - whole)/3 has no error of order 2.
        gain, truncation = 2**self.kernel.order, doubling.truncation
        result = Chain.combination([gain / (gain - 1), -1 / (gain - 1)], [doubling.halved, doubling.whole], truncation)
        # The trapezoid rules of the whole and the halved step are extrapolated too, which gives Simpson's rule.
        nodes = [(t, dt / 6, state), (t + dt / 2, 2 * dt / 3, doubling.middle)]
        nodes += [(end, dt / 3, doubling.halved), (end, -dt / 6, doubling.whole)]
        return Step(end, result, proposal, lambda _: nodes, discarded=truncation.discarded, capped=truncation.capped)
