"""Two meanings of a good fit. Each finds the best amplitudes for given rates, and judges a result."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmtn.baths.expansions.rates import Weighting
from pmtn.baths.expansions.samples import Samples
from pmtn.support.types import Array

_MOST_ROWS = 3000

# Calibrated by examples/benchmarks/calibration.py. Each weighs one part of a fit's error: a higher one costs
# exponents, and a lower one costs passes, once their comparison shows the error.
_CANCELLATION = 0.1  # what oscillation and relaxation leave of the bound on the state's error
_RATE_WEIGHT = 1 / 5  # of errors in transition rates, against those in the decay of coherences
_RADIANS_PER_PANEL = 6.0  # an error that varies within a panel is felt up to this over the panel's width
_CURRENT_SLACK = 3.0  # heat currents may be this many times tol off


class Fit(NamedTuple):
    amplitudes: Array
    rates: Array
    terminator: complex
    error: float


def _real_basis(functions: Array, rates: Array) -> Array:
    return np.hstack([functions.real, functions.imag[:, rates.imag > 0]])


def _least_squares(matrix: Array, target: Array, constraint: tuple[Array, float] | None = None) -> Array:
    """With `constraint` = (row, value), row . x = value exactly."""
    if not matrix.shape[1]:
        return np.zeros(0)
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny ** 0.5)
    matrix = matrix / sizes
    if constraint is None:
        return np.linalg.lstsq(matrix, target, rcond=1e-13)[0] / sizes
    row, value = constraint[0] / sizes, constraint[1]
    particular, free = row / (row @ row) * value, np.linalg.svd(row[None])[2][1:].T
    return (particular + free @ _least_squares(matrix @ free, target - matrix @ particular)) / sizes


def _terms(rates: Array, real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Amplitudes and rates from the coefficients of Re C and Im C in the real basis."""
    both, paired = real + 1j * imaginary, rates.imag > 0
    cosines, sines = both[: len(rates)], np.zeros(len(rates), dtype=complex)
    sines[paired] = both[len(rates) :]
    amplitudes = np.stack([np.where(paired, (cosines - 1j * sines) / 2, cosines), (cosines + 1j * sines) / 2], axis=1)
    kept = np.stack([np.ones_like(paired), paired], axis=1)
    return amplitudes[kept], np.stack([rates, rates.conj()], axis=1)[kept]


def _at_zero(rates: Array, value: float | None) -> tuple[Array, float] | None:
    return None if value is None else (_real_basis(np.ones((1, len(rates)), dtype=complex), rates)[0], value)


def _thinned(count: int) -> Array:
    """At most `_MOST_ROWS` of `count` nodes, the early ones all."""
    late = np.linspace(min(_MOST_ROWS // 3, count - 1), count - 1, 2 * _MOST_ROWS // 3).astype(int)
    return np.union1d(np.arange(min(count, _MOST_ROWS // 3)), late)


def _decays(times: Array, rates: Array) -> Array:
    return np.exp(-np.outer(times, rates))


def _rises(times: Array, rates: Array) -> Array:
    return -np.expm1(-np.outer(times, rates)) / rates


def relaxation_rate(samples: Samples, frequency: float) -> float:
    """A low guess of the rate at which a system of unit coupling strength relaxes.

    That is the golden rule, the integral of Re C(t) cos(w t), at the frequency and at a quarter of it, with the line
    broadened by an eighth.
    """
    phases = frequency * samples.times
    damped = samples.weights * samples.values.real * np.exp(-phases / 8)
    lowest = min(np.sum(damped * np.cos(phases * x)) / x for x in (1, 0.25))
    return float(max(lowest, 1e-3 * np.abs(damped).sum()) / 2)


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The largest |C - fit| from `start` on, relative to the largest |C| there. Im C(0) is kept if given."""

    samples: Samples
    start: float
    imaginary_at_zero: float | None

    def weightings(self) -> list[Weighting]:
        def weighting(power: float) -> Weighting:
            def weights(times: Array, spacings: Array) -> tuple[Array, Array, Array]:
                each = np.sqrt(spacings / times**power) * times / (times + self.start)
                return each, each, each

            return weights

        return [weighting(0.0), weighting(0.8)]

    def best(self, rates: Array) -> Fit:
        times, values = self.samples.times.ravel(), self.samples.values.ravel()
        times, values = times[times >= self.start], values[times >= self.start]
        rows = _thinned(len(times))
        basis = _real_basis(_decays(times[rows], rates), rates)
        real = _least_squares(basis, values[rows].real)
        imaginary = _least_squares(basis, values[rows].imag, _at_zero(rates, self.imaginary_at_zero))
        amplitudes, rates = _terms(rates, real, imaginary)
        # Judged between the nodes too, and at both ends.
        check = np.concatenate([[self.start, self.samples.end], times, (times[1:] + times[:-1]) / 2])
        exact = np.concatenate(
            [
                self.samples.with_slope(check[:2])[0],
                values,
                self.samples.with_slope(check[len(times) + 2 :])[0],
            ]
        )
        error = np.abs(_decays(check, rates) @ amplitudes - exact).max() / np.abs(exact).max()
        missing = self.samples.integral.ravel()[-len(times)] - _rises(times[:1], rates)[0] @ amplitudes
        return Fit(amplitudes, rates, missing.real if self.start else 0.0, float(error))


@dataclass(frozen=True, eq=False)
class Dynamical:
    """The error that a fit causes in the state and, through Im C, in the heat current.

    Let e(t) be the error of the integral of C up to t, terminator included. At the frequency w the
    system's rates are off by at most w times the integral of |e|, and a part of e that varies at the
    frequency f matters only for w below f. Im C counts pointwise from `start` on, if that is not None.
    """

    samples: Samples
    frequency: float
    strength: float
    terminator: bool
    start: float | None
    imaginary_at_zero: float | None

    @cached_property
    def _accumulation_time(self) -> float:
        """How long an error in a rate adds up: the whole window, or until the system has relaxed."""
        return 1 / (1 / self.samples.end + self.strength * relaxation_rate(self.samples, self.frequency))

    @cached_property
    def _integral_weights(self) -> Array:
        samples = self.samples
        # An error in the exponent of a coherence counts only while the coherence lasts, or can revive.
        dephasing = self.strength * np.cumsum(samples.weights * samples.integral.real)
        lasting = 1 / (1 + 2 * np.maximum(np.minimum.accumulate(dephasing[::-1])[::-1], 0))
        probed = np.minimum(self.frequency, _RADIANS_PER_PANEL / samples.widths).repeat(samples.times.shape[1])
        sensitivity = lasting + _RATE_WEIGHT * self._accumulation_time * probed
        return self.strength * samples.weights.ravel() * _CANCELLATION * sensitivity

    @cached_property
    def _point_weights(self) -> Array:
        samples = self.samples
        counted = samples.times.ravel() >= (np.inf if self.start is None else self.start)
        current = max(np.abs(samples.values.imag).max(), 2 * self.frequency**2 / self.strength)
        return counted / (_CURRENT_SLACK * current or np.inf)

    def weightings(self) -> list[Weighting]:
        """Two guesses of how much each time matters. They only propose rates, which `best` then judges."""
        end, frequency = self._accumulation_time, self.frequency
        pointwise = self._point_weights.max() / self.strength

        def weighting(floor: float) -> Weighting:
            def weights(times: Array, spacings: Array) -> tuple[Array, Array, Array]:
                real = times * (0.5 * times + 0.1 * end * np.minimum(frequency * times, 3))
                real = real + floor * times * (not self.terminator) * end
                columns = np.sqrt(
                    spacings / times * (real + floor * pointwise * times / (times + self.samples.time_scale))
                )
                return (
                    spacings / times * real / columns,
                    spacings / times * (real + pointwise) / columns,
                    columns,
                )

            return weights

        return [weighting(1.0), weighting(0.02)]

    def best(self, rates: Array) -> Fit:
        samples = self.samples
        rows = _thinned(samples.times.size)
        integral, values = samples.integral.ravel()[rows], samples.values.ravel()[rows]
        weights = self._integral_weights[rows] * np.gradient(rows) * np.sqrt(len(rows)) / 2
        points = self._point_weights[rows] * _CURRENT_SLACK / np.sqrt(len(rows))
        fallen = np.expm1(-np.outer(samples.times, rates))
        all_rises, all_decays = _real_basis(-fallen / rates, rates), _real_basis(fallen + 1, rates)
        rises, decays = all_rises[rows], all_decays[rows]
        with_step = np.column_stack([rises, np.ones(len(rows))]) if self.terminator else rises
        real = _least_squares(weights[:, None] * with_step, weights * integral.real)
        imaginary = _least_squares(
            np.vstack([weights[:, None] * rises, points[:, None] * decays]),
            np.concatenate([weights * integral.imag, points * values.imag]),
            _at_zero(rates, self.imaginary_at_zero),
        )
        terminator = real[-1] if self.terminator else 0.0
        real = real[: len(imaginary)]
        error = self._error_of(terminator + all_rises @ real + 1j * (all_rises @ imaginary), all_decays @ imaginary)
        return Fit(*_terms(rates, real, imaginary), terminator, error)

    def error(self, amplitudes: Array, rates: Array, terminator: complex) -> float:
        fallen = np.expm1(-np.outer(self.samples.times, rates))
        return self._error_of(terminator - fallen @ (amplitudes / rates), (fallen @ amplitudes + amplitudes.sum()).imag)

    def _error_of(self, integral: Array, imaginary: Array) -> float:
        """From a fit's integral and its Im C at all nodes."""
        in_state = self._integral_weights @ np.abs(integral - self.samples.integral.ravel())
        return float(max(in_state, (self._point_weights * np.abs(imaginary - self.samples.values.ravel().imag)).max()))
