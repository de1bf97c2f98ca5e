"""A model's time dependence, surveyed before a run: where it jumps, rests and changes fast."""

import math
from bisect import bisect_right
from dataclasses import dataclass

import numpy as np

from pmtn.model.cycles import Cycle, CycleSearch, Signal, jittered
from pmtn.model.drive import breakpoints_between, declared_period
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.model.spanning import SpanningSamples
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import drives

_SAMPLES = 4096  # of the drives over a whole run, at first


@dataclass(frozen=True, eq=False)
class Piece:
    """An interval without jumps. A polynomial resolves the drive between neighbouring `windows`.

    In a later period of a cycle, it `repeats` a piece of the first.
    """

    start: float
    end: float
    constant: bool
    windows: Array
    repeats: "Piece | None" = None

    @property
    def middle(self) -> float:
        """A time at which a constant piece has its value."""
        return (self.start + self.end) / 2 if self.end < np.inf else self.start

    def inside(self, t: float) -> float:
        """Return `t`, moved clear of the ends, where a drive may already have its next value."""
        margin = _margin(self.start, self.end)
        return min(max(t, self.start + margin), self.end - margin)

    def in_first_period(self, t: float) -> tuple[float, "Piece"]:
        """Return the time within the piece at which the drive has the value that it has at `t`, and that piece."""
        first = self.repeats or self
        return first.middle if self.constant else first.inside(t - (self.start - first.start)), first

    def longest_step(self, t: float) -> float:
        """The longest step from `t` that cannot pass over a feature of the drive."""
        ahead = max(int(np.searchsorted(self.windows, t, side="right")) - 1, 0)
        edges = self.windows[min(ahead, len(self.windows) - 2) :]
        return float(np.maximum(np.diff(edges), edges[:-1] - t).min())


def _margin(start: float, end: float) -> float:
    if end == math.inf:
        return 0.0
    return min(max(1e-11 * (end - start), 64 * math.ulp(max(abs(start), abs(end)))), (end - start) / 2)


@dataclass(frozen=True, eq=False)
class Schedule:
    """The pieces that cover a run, and a few snapshots, in the order of time, that span all its operators.

    Of a `cycle`, only the first period has pieces.
    """

    pieces: tuple[Piece, ...]
    snapshots: tuple[Snapshot, ...]
    cycle: Cycle | None = None

    def piece_at(self, t: float) -> Piece:
        """The piece in which a step from `t` lies."""
        cycle = self.cycle
        if cycle is None or not cycle.start + cycle.period <= t < cycle.end:
            return self.pieces[min(bisect_right(self.pieces, t, key=lambda piece: piece.end), len(self.pieces) - 1)]
        count = max(math.floor((t - cycle.start) / cycle.period - 1e-6), 1)
        first = bisect_right(self.pieces, cycle.start, key=lambda piece: piece.end)
        last = bisect_right(self.pieces, cycle.start + cycle.period, key=lambda piece: piece.end)
        while True:
            shift, own = count * cycle.period, self.pieces[first:last]
            place = bisect_right(own, t + 8 * math.ulp(t), key=lambda piece: piece.end + shift)
            if place < len(own):
                piece, end = own[place], own[place].end + shift
                end = max(end, cycle.end) if cycle.end - end < 8 * math.ulp(end) else end
                return Piece(piece.start + shift, min(end, cycle.end), piece.constant, piece.windows + shift, piece)
            count += 1

    @property
    def varies(self) -> bool:
        """Whether a drive changes between its jumps."""
        return not all(piece.constant for piece in self.pieces)

    @property
    def splitting(self) -> float:
        """The Hamiltonian's highest transition frequency."""
        return max(now.splitting for now in self.snapshots)

    @property
    def frequency(self) -> float:
        """About the highest frequency in the drive."""
        smooth = [np.diff(piece.windows) for piece in self.pieces if len(piece.windows) > 2]
        return 4 / float(np.quantile(np.concatenate(smooth), 0.2)) if smooth else 0.0


def survey(model: Dynamics, start: float, end: float, finds_cycle: bool = False) -> Schedule:
    """Sample the drives of `model` on [start, end], which also checks their values."""
    first = model.at(start)
    if not model.drives:
        return Schedule((Piece(start, np.inf, True, np.array([start, np.inf])),), (first,))
    if end == start:
        return Schedule((Piece(start, end, False, np.array([start, end])),), (first,))
    spanning, cycle = SpanningSamples(), cycle_of(model, start, end) if finds_cycle else None
    signal = _signal(model, len(first.hamiltonian), spanning)
    stretches = [(start, end)]
    if cycle is not None:
        stretches = [(start, cycle.start), (cycle.start, cycle.start + cycle.period), (cycle.end, end)]
    intervals = [each for a, b in stretches if b > a for each in _between_breakpoints(model, a, b)]
    samples, length = _SAMPLES // (1 if cycle is None else 4), sum(b - a for a, b in intervals)
    scans = [_scan(signal, a, b, int(samples * (b - a) / length)) for a, b in intervals]
    sizes = np.max([np.abs(values).max(axis=0) for _, values in scans], axis=0)
    sizes[sizes == 0] = 1.0
    pieces: list[Piece] = []
    for (a, b), (times, values) in zip(intervals, scans, strict=True):
        pieces += _pieces(lambda t: signal(t) / sizes, a, b, times, values / sizes)
    times = np.concatenate([times for times, _ in scans])
    # Evenly spaced ones too, since the splitting need not be largest at an extreme of the operators' entries.
    typical = np.union1d(spanning.times(), times[:: len(times) // 16 + 1])
    return Schedule(tuple(pieces), tuple(model.at(t) for t in typical), cycle)


def _between_breakpoints(model: Dynamics, start: float, end: float) -> list[tuple[float, float]]:
    edges = [start]
    for point in breakpoints_between(model.drives, start, end):
        if min(point - edges[-1], end - point) > 16 * np.spacing(max(abs(start), abs(end))):
            edges.append(float(point))
    return list(zip(edges, [*edges[1:], end], strict=True))


def cycle_of(model: Dynamics, start: float, end: float) -> Cycle | None:
    """Return a stretch of many periods between two times. Raises ValueError if a declared period is none."""
    declared = declared_period(model.drives)
    if declared is not None and end - start < 2 * declared:
        return None
    signal = _signal(model, len(model.at(start).hamiltonian))
    cycle = CycleSearch(signal, start, end, breakpoints_between(model.drives, start, end)).found(declared)
    if declared is not None and cycle != Cycle(start, end, declared):
        raise ValueError(f"period must be a period of the Drive at all times, got {declared:g}")
    return cycle


def rate_of_change(model: Dynamics, piece: Piece, t: float, time_scale: float) -> Snapshot | None:
    """Return the time derivatives of the Hamiltonian and the couplings, from five points within the piece."""
    if piece.constant:
        return None
    if piece.end == piece.start:
        piece = Piece(t, t + time_scale, False, np.array([t, t + time_scale]))
    spacing = 1e-3 * piece.longest_step(t)
    first = min(max(t - 2 * spacing, piece.inside(piece.start)), piece.inside(piece.end) - 4 * spacing)
    times = first + spacing * np.arange(5)
    weights = np.linalg.solve(np.vander((times - t) / spacing, increasing=True).T, np.eye(5)[1]) / spacing
    snapshots = list(map(model.at, times))
    return snapshots[0].combination(weights, snapshots)


def _signal(model: Dynamics, dimension: int, spanning: SpanningSamples | None = None) -> Signal:
    """Return a function of time whose few values change whenever an operator does. It also feeds `spanning`."""
    generator = np.random.default_rng(0)
    probe = generator.normal(size=(dimension, dimension, 2)) @ [1, 1j]
    probe -= np.eye(dimension) * np.trace(probe) / dimension * 0.999  # an offset must not hide the rest

    def signal(t: float) -> Array:
        now = model.at(t)
        if spanning is not None:
            spanning.see(t, now)
        return np.array(now.projections(probe.ravel()) + [rate for rate, _ in now.lindblad])

    return signal


def _scan(signal: Signal, start: float, end: float, count: int) -> tuple[Array, Array]:
    margin = _margin(start, end)
    times = jittered(start + margin, end - margin, max(count, drives.FEWEST_SAMPLES))
    return times, np.array([signal(t) for t in times])


def _roughness(times: Array, values: Array) -> tuple[Array, Array]:
    """Return, for each gap between samples, the change that its neighbours do not explain and the whole change."""
    gaps = np.maximum(np.diff(times), np.finfo(float).tiny)[:, None]
    changes = np.diff(values, axis=0)
    slopes = np.pad(changes / gaps, ((1, 1), (0, 0)), mode="reflect")
    unexplained = changes - gaps * (slopes[:-2] + slopes[2:]) / 2
    return np.abs(unexplained).max(axis=1), np.abs(changes).max(axis=1)


def _pieces(signal: Signal, start: float, end: float, times: Array, values: Array) -> list[Piece]:
    """Split an interval at the jumps of `signal`, sampling more densely wherever it is not resolved."""
    pending, pieces = [(start, end, times, values)], []
    while pending:
        start, end, times, values = pending.pop()
        if np.abs(values - values[0]).max() <= 1e-14:
            pieces.append(Piece(start, end, True, np.array([start, end])))
            continue
        rough, change = _roughness(times, values)
        stands_out = rough > max(drives.SMALLEST_CHANGE, drives.JUMP_ROUGHNESS * float(np.median(rough)))
        suspects = np.flatnonzero(stands_out & (change > rough / 4))
        unresolved = np.median(rough) > drives.UNRESOLVED_ROUGHNESS or len(suspects) > len(rough) / 4
        if unresolved and len(times) < drives.MOST_SAMPLES:
            pending.append((start, end, *_scan(signal, start, end, 4 * len(times))))
            continue
        if unresolved:
            warn_accuracy(f"the drive changes too fast to survey between t = {start:g} and {end:g}; split the run")
            suspects = suspects[:0]
        found = (_bisect(signal, times[i : i + 2], values[i : i + 2], rough[i]) for i in suspects)
        edges = [start, *(jump for jump in found if jump is not None), end]
        if len(edges) == 2:
            pieces.append(Piece(start, end, False, np.array([start, *_window_edges(times, values), end])))
            continue
        for a, b in zip(edges[-2::-1], edges[:0:-1], strict=True):
            pending.append((a, b, *_scan(signal, a, b, int(len(times) * (b - a) / (end - start)))))
    return pieces


def _bisect(signal: Signal, times: Array, values: Array, size: float) -> float | None:
    """The time of a jump of about `size` between two samples, or None if the change is continuous."""
    (a, b), (before, after) = times, values
    resolution = 1e-14 * (b - a)
    while b - a > resolution and a < (middle := (a + b) / 2) < b:
        value = signal(middle)
        if np.abs(value - before).max() >= np.abs(after - value).max():
            b, after = middle, value
        else:
            a, before = middle, value
        if np.abs(after - before).max() < size / 8:
            return None
    return float(b)


def _window_edges(times: Array, values: Array) -> list[float]:
    """Interior times that cut the samples into stretches which a polynomial fits."""
    if len(times) <= drives.WINDOW_DEGREE + 2:
        return []
    basis = np.polynomial.chebyshev.chebvander(np.interp(times, times[[0, -1]], [-1, 1]), drives.WINDOW_DEGREE)
    misfit = np.abs(basis @ np.linalg.lstsq(basis, values, rcond=None)[0] - values).max()
    if misfit <= drives.WINDOW_MISFIT * np.abs(values - values.mean(axis=0)).max() + drives.SMALLEST_CHANGE:
        return []
    half = len(times) // 2
    left, right = (
        _window_edges(times[: half + 1], values[: half + 1]),
        _window_edges(times[half:], values[half:]),
    )
    return [*left, float(times[half]), *right]
