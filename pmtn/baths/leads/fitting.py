"""Exponents for a lead: one set of complex rates for both of its envelopes."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmtn.baths.expansions.rates import Esprit
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.leads.stage import LeadStage
from pmtn.support.types import Array

_MOST_TERMS, _PATIENCE, _GAIN = 90, 8, 0.7
_GRIDS = 64, 200  # points of ESPRIT
_MOST_ROWS = 1500
# Set with examples/benchmarks/lead_calibration.py.
_CANCELLATION = 0.5  # what oscillation leaves of the bound on the state's error
_CURRENT_SLACK = 10.0  # of C at any one time, which energy currents feel


class LeadFit(NamedTuple):
    """`amplitudes` has a row for each envelope."""

    amplitudes: Array
    rates: Array
    error: float


class LeadSearch:
    """On [0, end]. The error is relative to the largest |C| if `strength` is None.

    Otherwise it is that in the state of a system whose coupling has this squared norm: the error of the self-energy,
    times the time that the system takes to relax. With `settles` that time is not limited by the window. An
    energy current feels C itself, which therefore counts from `earliest` on, or from the lead's own time.
    """

    def __init__(
        self, source: LeadStage, end: float, strength: float | None, settles: bool = False, earliest: float = math.inf
    ) -> None:
        scale = 1 / source.frequency_scale
        both = Samples.of(lambda t: source.envelopes(t).T @ [1, 0.6 + 0.8j], end, scale)
        values = source.envelopes(both.times.ravel())
        self._samples = [Samples(both.correlation, both.edges, v.reshape(both.values.shape), scale) for v in values]
        self._times, self._values, self._strength, self._settles = both.times.ravel(), values.T, strength, settles
        self._earliest, self._at_zero = min(earliest, scale), source.envelopes(np.zeros(1))[:, 0]
        self._finders: dict[int, list[Callable[[int], Array | None]]] = {}
        self._fits: dict[tuple[int, int], LeadFit | None] = {}

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self._values).max())

    @cached_property
    def _integrals(self) -> Array:
        return np.column_stack([each.integral.ravel() for each in self._samples])

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """At each node: of the error in the integral of C, per factor e of time; and of that in C itself."""
        if self._strength is None:
            return np.zeros(len(self._times)), np.full(len(self._times), 1 / self._size)
        times, scale = self._times, self._samples[0].time_scale
        rate = self._strength * max(np.abs(self._integrals.sum(axis=1)).max(), 1e-300)
        duration, felt = 1 / (rate + (not self._settles) / self._samples[0].end), times / (times + scale)
        return _CANCELLATION * self._strength * duration * felt / (1 + rate * times), (
            times / (times + self._earliest)
        ) ** 2 / self._size / _CURRENT_SLACK

    def _shapes(self, rates: Array, rows: Array | slice) -> tuple[Array, Array]:
        fallen = np.expm1(-np.outer(self._times[rows], rates))
        return -fallen / rates, fallen + 1

    def error(self, amplitudes: Array, rates: Array) -> float:
        if not self._size:
            return 0.0
        parts = zip(self._weights, self._shapes(rates, slice(None)), (self._integrals, self._values), strict=True)
        integrated, pointwise = (w * np.abs(shapes @ amplitudes.T - exact).max(axis=1) for w, shapes, exact in parts)
        return float(max(integrated @ (self._samples[0].weights.ravel() / self._times), pointwise.max()))

    def _best(self, rates: Array) -> LeadFit:
        rows = np.unique(np.linspace(0, len(self._times) - 1, _MOST_ROWS).astype(int))
        weights = np.append(3 * self._weights[0][rows], self._weights[1][rows])[:, None]
        basis, target = (
            weights * np.vstack(self._shapes(rates, rows)),
            np.vstack([self._integrals[rows], self._values[rows]]),
        )
        sizes = np.maximum(np.linalg.norm(basis, axis=0), 1e-150)
        inverse = np.linalg.pinv(basis / sizes, 1e-13) / sizes[:, None]
        amplitudes, cheapest = (inverse @ (weights * target)).T, inverse @ inverse.sum(axis=0).conj()
        # Im C(0) is the energy current at the first instant, so it is kept exactly.
        amplitudes += 1j * np.outer((self._at_zero - amplitudes.sum(axis=1)).imag, cheapest / cheapest.sum().real)
        return LeadFit(amplitudes, rates, self.error(amplitudes, rates))

    def _fit(self, points: int, order: int) -> LeadFit | None:
        if points not in self._finders:
            esprit = Esprit(self._samples, points, even=False)
            times = esprit.grid
            integrated, pointwise = (np.interp(times, self._times, weights) for weights in self._weights)
            importance = np.hypot(times * integrated, pointwise)
            guesses = importance, importance + times / (times + self._samples[0].time_scale) * importance.max() / 10
            self._finders[points] = [
                esprit.complex_rates(np.sqrt(np.gradient(times) / times * each)) for each in guesses
            ]
        if (points, order) not in self._fits:
            fits = (self._best(rates) for find in self._finders[points] if (rates := find(order)) is not None)
            self._fits[points, order] = min(fits, key=lambda fit: fit.error, default=None)
        return self._fits[points, order]

    def fewest_terms(self, tol: float, most: int = _MOST_TERMS) -> LeadFit:
        """The first fit within `tol`, or else the best one found."""
        best = LeadFit(np.zeros((2, 0), dtype=complex), np.zeros(0, dtype=complex), math.inf if self._size else 0.0)
        for points in _GRIDS:
            record, last_gain = math.inf, 0
            for order in range(1, min(most, points // 2) + 1):
                if best.error <= tol or order - last_gain > _PATIENCE or (fit := self._fit(points, order)) is None:
                    break
                best = min(best, fit, key=lambda fit: fit.error)
                if fit.error < _GAIN * record:
                    record, last_gain = fit.error, order
        return best
