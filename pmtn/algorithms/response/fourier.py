"""Spectra as half-sided Fourier transforms of response functions, on a time axis that grows until it suffices."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.response.pathways import Response
from pmtn.support import round_off
from pmtn.support.legendre import PanelRule, roughness
from pmtn.support.types import Array
from pmtn.tuning import response as tuning

RULE = PanelRule(12)

_PROBES = np.linspace(-1, 1, 129)  # in units of the fastest motion; they show how high a spectrum is
_SLOWEST_FALL = 0.9  # of a signal from one quarter of the time axis to the next, if its tail is to be trusted


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Panels between `edges`, on each of which a signal is a polynomial."""

    edges: Array

    @cached_property
    def times(self) -> Array:
        return RULE.points(self.edges[:-1], self.edges[1:]).ravel()

    @cached_property
    def weights(self) -> Array:
        return np.outer(np.diff(self.edges) / 2, RULE.weights).ravel()

    def kernel(self, omegas: Array, lowest_order: int = 0) -> Array:
        """Return the matrix (time, omega) that integrates a signal times exp(i omega t), or only its high orders."""
        waves = RULE.waves(self.edges[:-1], self.edges[1:], omegas)[..., lowest_order:]
        return (waves @ RULE.coefficients(np.eye(RULE.order)).T[lowest_order:]).reshape(len(omegas), -1).T

    def halved(self, is_rough: Array) -> "TimeAxis":
        return TimeAxis(np.union1d(self.edges, (self.edges[:-1] + np.diff(self.edges) / 2)[is_rough]))

    def extended(self, factor: float) -> "TimeAxis":
        end, width = self.edges[-1], np.diff(self.edges).max()
        return TimeAxis(np.append(self.edges, end + width * np.arange(1, math.ceil((factor - 1) * end / width) + 1)))


@dataclass(frozen=True, eq=False)
class Signal:
    """Its last axes are times, and each is transformed to one of `omegas`."""

    values: Array
    omegas: tuple[Array, ...]


def _transformed(values: Array, kernels: Sequence[Array]) -> Array:
    for kernel in kernels:
        values = np.tensordot(values, kernel, (values.ndim - len(kernels), 0))
    return values


class _Spectrum:
    """The transform of one signal, and its errors relative to its largest value."""

    def __init__(self, signal: Signal, axis: TimeAxis, fastest: float) -> None:
        self._signal, self._axis = signal, axis
        self._kernels = [axis.kernel(own) for own in signal.omegas]
        self.values = _transformed(signal.values, self._kernels)
        probed = _transformed(signal.values, [axis.kernel(fastest * _PROBES)] * len(signal.omegas))
        self.height = float(max(np.abs(self.values).max(), np.abs(probed).max())) or 1.0

    def error(self, change: Array, unseen: float) -> float:
        """`change` and `unseen` are those of the signal."""
        largest = float(np.abs(self._signal.values).max())
        return float(np.abs(_transformed(change, self._kernels)).max()) / self.height + unseen / (largest or math.inf)

    def _along_each_axis(self) -> Iterator[Array]:
        """Yield the signal with one axis left as the last, and the others transformed."""
        values, count = self._signal.values, len(self._kernels)
        for own in range(count):
            others = self._kernels[:own] + self._kernels[own + 1 :]
            moved = _transformed(np.moveaxis(values, own - count, 0), others)
            yield moved.reshape(len(moved), -1).T / self.height

    def tail(self) -> tuple[float, float]:
        """Return what lies beyond the time axis, and by what factor that falls with another quarter of the axis."""
        sizes = sum(np.abs(own).max(axis=0) for own in self._along_each_axis()) * self._axis.weights
        quarters = np.interp(np.array([0.5, 0.75, 1]) * self._axis.edges[-1], self._axis.times, np.cumsum(sizes))
        earlier, last = np.diff(quarters)
        fall = min(last / (earlier or 1), _SLOWEST_FALL)
        return float(last * fall / (1 - fall)), float(fall)

    def roughness(self) -> tuple[float, Array]:
        """Return the error of the polynomials, and a measure of each panel's share in it."""
        error, shares = 0.0, np.zeros(len(self._axis.edges) - 1)
        for own, omegas in zip(self._along_each_axis(), self._signal.omegas, strict=True):
            error += tuning.ROUGHNESS_SHARE * float(np.abs(own @ self._axis.kernel(omegas, RULE.order - 2)).max())
            shares += roughness(RULE.coefficients(own.reshape(len(own), -1, RULE.order))).max(axis=0)
        return error, shares * np.diff(self._axis.edges)


@dataclass(frozen=True, eq=False)
class Spectra:
    """One array for each signal, the estimated largest error of each, and why that may be more than was asked."""

    values: list[Array]
    errors: Array
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Transform:
    """How spectra follow from a response.

    Attributes
    ----------
    responses
        It yields ever finer responses at the times that it is given.
    signals
        It makes the signals from a response and its times, and is linear in the response.
    fastest
        The highest frequency that the signals are expected to have.
    most_panels
        The time axis does not grow beyond so many.
    """

    responses: Callable[[Array], Iterator[Response]]
    signals: Callable[[Array, Array], list[Signal]]
    fastest: float
    most_panels: int

    def spectra(self, axis: TimeAxis, tol: float) -> Spectra:
        """Return them with errors of `tol` times their largest values, beginning with this time axis."""
        last = refined(self._attempts(axis, tol))
        (spectra, is_cut_off), miss = last.answer, last.miss
        cause = (
            "its lines are too narrow; give a wider `resolution`" if is_cut_off else "finer settings stopped helping"
        )
        missed = f"the estimated error of the spectrum is {miss * tol:.1e} of its height, above tol: {cause}"
        return Spectra(spectra.values, spectra.errors, (*spectra.warnings, *[missed] * bool(miss > 1)))

    def _attempts(self, axis: TimeAxis, tol: float) -> Iterator[Attempt[tuple[Spectra, bool]]]:
        responses = self.responses(axis.times)
        while (response := next(responses, None)) is not None:
            spectra = [_Spectrum(own, axis, self.fastest) for own in self.signals(response.values, axis.times)]
            tail, fall = max(own.tail() for own in spectra)
            rough, shares = max((own.roughness() for own in spectra), key=lambda pair: pair[0])
            allowed, better = tuning.WINDOW_SHARE * tol, axis
            if rough > allowed:
                better = better.halved(shares > min(shares.max() / 10, allowed / len(shares)))
            if tail > allowed:
                better = better.extended(min(1.15 + math.log(allowed / tail) / math.log(fall) / 4, 3))
            if better is not axis and len(axis.edges) <= self.most_panels:
                axis = TimeAxis(better.edges[: self.most_panels + 1]) if rough <= allowed else better
                responses = self.responses(axis.times)
                continue
            changes = self.signals(response.change, axis.times)
            errors = np.array([a.error(b.values, response.unseen) for a, b in zip(spectra, changes, strict=True)])
            errors = np.where(response.unseen < math.inf, errors + tail + rough + round_off.ARITHMETIC, math.inf)
            found = Spectra(
                [own.values for own in spectra], errors * [own.height for own in spectra], response.warnings
            )
            yield Attempt((found, better is not axis), float(errors.max()) / tol)
            if tail + rough > tol and response.unseen < math.inf:
                return
