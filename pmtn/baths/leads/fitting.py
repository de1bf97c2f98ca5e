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
_CANCELLATION = 0.2  # what oscillation leaves of the bound on the state's error
_CURRENT_SLACK = 10.0  # of C at any one time, which energy currents feel


class LeadFit(NamedTuple):
    """`amplitudes` has a row for each envelope."""

    amplitudes: Array
    rates: Array
    error: float


class LeadSearch:
    """On [0, end]. The error is relative to the largest |C| if `strength` is None.

    Otherwise it is that in the state of a system whose coupling has this squared norm: the error of the self-energy,
    times the time that the system takes to relax. With `settles` that time is not limited by the window.
    """

    def __init__(self, source: LeadStage, end: float, strength: float | None, settles: bool = False) -> None:
        scale = 1 / source.frequency_scale
        both = Samples.of(lambda t: source.envelopes(t).T @ [1, 0.6 + 0.8j], end, scale)
        values = source.envelopes(both.times.ravel())
        self._samples = [Samples(both.correlation, both.edges, v.reshape(both.values.shape), scale) for v in values]
        self._times, self._values, self._strength, self._settles = both.times.ravel(), values.T, strength, settles
        self._finders: dict[int, list[Callable[[int], Array | None]]] = {}
        self._fits: dict[tuple[int, int], LeadFit | None] = {}

    @cached_property
    def _size(self) -> float:
        return float(np.abs(self._values).max())

    @cached_property
    def _weights(self) -> Array:
        """Of |error of C| at each node, in a sum that gives the error of the state."""
        samples = self._samples[0]
        if self._strength is None:
            return np.zeros(len(self._times))
        rate = self._strength * max(np.abs(sum(each.integral for each in self._samples)).max(), 1e-300)
        duration = 1 / (rate + (not self._settles) / samples.end)
        return _CANCELLATION * self._strength * duration * samples.weights.ravel() / (1 + rate * self._times)

    @cached_property
    def _point_weight(self) -> float:
        return 1 / self._size / (1 if self._strength is None else _CURRENT_SLACK)

    def error(self, amplitudes: Array, rates: Array) -> float:
        gaps = np.abs(np.exp(-np.outer(self._times, rates)) @ amplitudes.T - self._values).max(axis=1)
        return float(max(self._weights @ gaps, self._point_weight * gaps.max())) if self._size else 0.0

    def _best(self, rates: Array) -> LeadFit:
        rows = np.unique(np.linspace(0, len(self._times) - 1, _MOST_ROWS).astype(int))
        per_decade = self._weights * self._times / self._samples[0].weights.ravel()
        weights = np.hypot(3 * per_decade, self._point_weight)[rows, None]
        basis = weights * np.exp(-np.outer(self._times[rows], rates))
        sizes = np.maximum(np.linalg.norm(basis, axis=0), 1e-150)
        amplitudes = np.linalg.lstsq(basis / sizes, weights * self._values[rows], rcond=1e-13)[0].T / sizes
        return LeadFit(amplitudes, rates, self.error(amplitudes, rates))

    def _fit(self, points: int, order: int) -> LeadFit | None:
        if points not in self._finders:
            esprit = Esprit(self._samples, points, even=False)
            per_decade = np.sum(self._weights.reshape(len(self._samples[0].widths), -1), axis=1)
            density = per_decade / self._samples[0].widths

            def weighting(floor: float) -> Callable[[int], Array | None]:
                times = esprit.grid
                local = np.interp(times, self._samples[0].times.mean(axis=1), density)
                importance = np.hypot(times * local, floor * self._point_weight)
                return esprit.complex_rates(np.sqrt(np.gradient(times) / times * importance))

            self._finders[points] = [weighting(1.0), weighting(0.1)]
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
