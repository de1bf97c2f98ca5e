"""The search for a stretch of time in which a model's drives repeat themselves."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from pmtn.support.types import Array
from pmtn.tuning import drives

Signal = Callable[[float], Array]  # a few numbers that change whenever an operator does

_SAME = 1e-9  # of a drive's largest value
_LARGEST_DENOMINATOR = 64  # of the ratio of two periods that count as commensurate


@dataclass(frozen=True)
class Cycle:
    """From `start` to `end` the drives repeat after `period`."""

    start: float
    end: float
    period: float


def jittered(start: float, end: float, count: int) -> Array:
    """Return about evenly spaced times, at which no periodic drive looks constant."""
    fractions = (np.arange(count) + 0.2 * np.sin(np.arange(count) ** 2.0)) / (count - 1)
    fractions[-1] = 1.0
    return start + (end - start) * fractions


def common_period(periods: Sequence[float]) -> float | None:
    """Return the shortest time that is a multiple of all `periods`, if there is one."""
    ratios = [Fraction(period / periods[0]).limit_denominator(_LARGEST_DENOMINATOR) for period in periods]
    if not periods or not np.allclose(np.array(ratios, float) * periods[0], periods, rtol=1e-13, atol=0):
        return None
    return periods[0] * math.lcm(*(ratio.numerator for ratio in ratios))


class CycleSearch:
    """`declared` are the breakpoints between `start` and `end`."""

    def __init__(self, signal: Signal, start: float, end: float, declared: Array) -> None:
        self._signal, self._start, self._end, self._declared = signal, start, end, declared
        self._middle = start + (end - start) * drives.MIDDLE_OF_A_RUN
        self._times, self._values = self._sampled(start, end, drives.SAMPLES_OF_A_GLANCE)
        self._sizes = np.maximum(np.abs(self._values).max(axis=0), np.finfo(float).tiny)

    def _sampled(self, start: float, end: float, count: int) -> tuple[Array, Array]:
        """Return times with their values, among which are some within declared pulses."""
        edges = self._declared[(self._declared > start) & (self._declared < end)]
        within = edges[:-1] + np.diff(edges) * drives.MIDDLE_OF_A_RUN
        within = np.random.default_rng(0).permutation(within)[:count]
        times = np.union1d(jittered(start, end, count + 2)[1:-1], within)
        return times, np.array([self._signal(t) for t in times])

    def found(self, given: float | None = None) -> Cycle | None:
        """Return the cycle around the middle of the run, if it has enough periods to be worth using."""
        for period in self._periods() if given is None else [given]:
            cycle = self._around_the_middle(period)
            if cycle is not None and (given or cycle.end - cycle.start >= drives.FEWEST_PERIODS * period):
                return cycle
        return None

    def _periods(self) -> Iterator[float]:
        """Yield candidates, which are the times between two rising crossings of one level."""
        times, values, width = self._times, self._values, self._end - self._start
        if len(_crossings(_along_widest(values / self._sizes)[0])) < drives.FEWEST_PERIODS / 2:
            return
        while width > 1e-9 * (self._end - self._start):
            if len(_crossings(_along_widest(values / self._sizes)[0])) < len(times) / drives.SAMPLES_PER_CROSSING:
                break
            width /= 4
            times, values = self._sampled(self._middle, self._middle + width, drives.SAMPLES_OF_A_GLANCE)
        if width < self._end - self._start:
            end = min(self._middle + 4 * width, self._end)
            times, values = self._sampled(self._middle, end, 4 * drives.SAMPLES_OF_A_GLANCE)
        heights, direction, level = _along_widest(values / self._sizes)

        def height(t: float) -> float:
            return float((self._signal(t) / self._sizes @ direction).real - level)

        gaps = _crossings(heights)
        gaps = gaps[times[gaps] >= min(self._middle, times[len(times) // 2])][: drives.MOST_CROSSINGS_PER_PERIOD]
        crossings = (_crossing(height, *times[i : i + 2]) for i in gaps)
        first = next(crossings, 0.0)
        for period in (later - first for later in crossings):
            probes = jittered(first, first + period, drives.FEWEST_SAMPLES + 2)[1:-1]
            if probes[-1] + period < self._end and all(self._are_same(t, t + period, 1e-5) for t in probes):
                yield self._refined(height, first, period)

    def _refined(self, height: Callable[[float], float], first: float, period: float) -> float:
        """The same crossing, ever more periods later, gives the period to round-off."""
        count, most = 1, int((self._end - first) / period) - 1
        while count < most:
            later = min(64 * count, most)
            low, high = first + period * (later + 1e-6 * np.array([-1, 1]))
            if not height(low) < 0 <= height(high):
                break
            count, period = later, (_crossing(height, low, high) - first) / later
        return period

    def _are_same(self, a: float, b: float, slack: float) -> bool:
        return bool((np.abs(self._signal(a) - self._signal(b)) <= slack * self._sizes).all())

    def _around_the_middle(self, period: float) -> Cycle | None:
        reference, span = min(self._middle, max(self._end - period, self._start)), self._end - self._start
        slack = _SAME + drives.ROUND_OFF_OF_A_PHASE * math.ulp(max(abs(self._start), abs(self._end))) / period
        edges = self._start + 1e-9 * span, self._end - 1e-9 * span
        times = np.union1d(jittered(*edges, drives.SAMPLES_OF_A_CYCLE), self._times)
        times = np.union1d(times, self._unmatched_pulses(reference, period))
        bounds = []
        for side, edge in ((times[times < reference][::-1], self._start), (times[times >= reference], self._end)):
            same = (self._are_same(t, reference + (t - reference) % period, slack) for t in side)
            count = next((i for i, is_same in enumerate(same) if not is_same), None)
            bounds.append(edge if count is None else float(side[count - 1]) if count else reference)
        return Cycle(bounds[0], bounds[1], period) if bounds[1] - bounds[0] >= min(period, span) else None

    def _unmatched_pulses(self, reference: float, period: float) -> Array:
        """Return a time on each side of the breakpoints that do not recur, since a short pulse may lie between them."""
        declared = self._declared
        phases = np.round((declared - reference) / period % 1, 7) % 1
        own = phases[(declared >= reference) & (declared < reference + period)]
        odd = np.flatnonzero(~np.isin(phases, own))[: drives.SAMPLES_OF_A_CYCLE]
        middles = np.concatenate([[self._start], declared, [self._end]])
        middles = (middles[1:] + middles[:-1]) / 2
        return middles[np.append(odd, odd + 1)]


def _along_widest(values: Array) -> tuple[Array, Array, float]:
    """Return the heights of `values` above a level in their range, along a direction in which they vary; and those."""
    offsets = values - values.mean(axis=0)
    direction = offsets[np.linalg.norm(offsets, axis=1).argmax()].conj()
    heights = (values @ direction).real
    level = float(heights.min() + drives.MIDDLE_OF_A_RUN * np.ptp(heights))
    return heights - level, direction, level


def _crossings(heights: Array) -> Array:
    return np.flatnonzero((heights[:-1] < 0) & (heights[1:] >= 0))


def _crossing(height: Callable[[float], float], low: float, high: float) -> float:
    """Bisection serves a jump as well as a smooth rise."""
    while low < (middle := (low + high) / 2) < high and high - low > 1e-17 * abs(high - low + middle):
        low, high = (middle, high) if height(middle) < 0 else (low, middle)
    return float(high)
