"""Two measures of a fit's error. Each finds the best amplitudes for given rates, and returns their error."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pmtn.baths.expansions.rates import Weighting
from pmtn.baths.expansions.resonances import ResonanceRows
from pmtn.baths.expansions.samples import Samples
from pmtn.support.least_squares import linear_solution, with_more_rows
from pmtn.support.types import Array
from pmtn.tuning import fits


class Fit(NamedTuple):
    amplitudes: Array
    rates: Array
    terminator: complex
    error: float


class _Rows(NamedTuple):
    """The nodes on which a fit is made and judged, with Im C, the integral of C, and the weights of their errors."""

    times: Array
    imaginary: Array
    integral: Array
    integral_weights: Array
    point_weights: Array


def _real_basis(functions: Array, rates: Array) -> Array:
    return np.hstack([functions.real, functions.imag[:, rates.imag > 0]])


def _least_squares(matrix: Array, target: Array, constraint: tuple[Array, float] | None = None) -> tuple[Array, Array]:
    """Return the `linear_solution`, subject to row . x = value if `constraint` is (row, value)."""
    if constraint is None or not matrix.shape[1]:
        return linear_solution(matrix, target)
    sizes = np.maximum(np.linalg.norm(matrix, axis=0), np.finfo(float).tiny ** 0.5)
    row, value = constraint[0] / sizes, constraint[1]
    particular, free = row / (row @ row) * value / sizes, np.linalg.svd(row[None])[2][1:].T / sizes[:, None]
    solution, changes = linear_solution(matrix @ free, target - matrix @ particular)
    return particular + free @ solution, free @ changes


def _terms(rates: Array, real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Return the amplitudes and rates for the coefficients of Re C and Im C in the real basis."""
    both, paired = real + 1j * imaginary, rates.imag > 0
    cosines, sines = both[: len(rates)], np.zeros(len(rates), dtype=complex)
    sines[paired] = both[len(rates) :]
    amplitudes = np.stack([np.where(paired, (cosines - 1j * sines) / 2, cosines), (cosines + 1j * sines) / 2], axis=1)
    kept = np.stack([np.ones_like(paired), paired], axis=1)
    return amplitudes[kept], np.stack([rates, rates.conj()], axis=1)[kept]


def _at_zero(rates: Array, value: float | None) -> tuple[Array, float] | None:
    return None if value is None else (_real_basis(np.ones((1, len(rates)), dtype=complex), rates)[0], value)


def thinned(count: int) -> Array:
    """Return the indices of the nodes that enter a fit: all early ones, and ever fewer of the later ones."""
    if count <= fits.MOST_ROWS:
        return np.arange(count)
    early = fits.MOST_ROWS // 3
    return np.union1d(np.arange(early), np.geomspace(early, count - 1, fits.MOST_ROWS - early).astype(int))


def _decays(times: Array, rates: Array) -> Array:
    return np.exp(-np.outer(times, rates))


def _rises(times: Array, rates: Array) -> Array:
    return -np.expm1(-np.outer(times, rates)) / rates


def twice_integrated(times: Array, rates: Array) -> tuple[Array, Array]:
    """Return the double integral of exp(-rate t) from 0, and its derivative with respect to the rate."""
    x = np.outer(times, rates)
    small, safe = np.abs(x) < 1e-2, np.where(np.abs(x) < 1e-2, 1, x)
    fall = np.expm1(-safe)
    values = np.where(small, 1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x / 720))), (fall + safe) / safe**2)
    slopes = np.where(small, x * (1 / 12 - x / 40) - 1 / 6, -fall / safe**2 - 2 * values / safe)
    return values * times[:, None] ** 2, slopes * times[:, None] ** 3


def relaxation_rate(samples: Samples, frequency: float) -> float:
    """Return a low estimate of the rate at which a system of unit coupling strength relaxes.

    That is the golden rule, the integral of Re C(t) cos(w t), at the frequency and at a quarter of it, with the line
    broadened by an eighth.
    """
    phases = frequency * samples.times
    damped = samples.weights * samples.values.real * np.exp(-phases / 8)
    lowest = min(np.sum(damped * np.cos(phases * x)) / x for x in (1, 0.25))
    return float(max(lowest, 1e-3 * np.abs(damped).sum()) / 2)


@dataclass(frozen=True, eq=False)
class Pointwise:
    """The error as the largest |C - fit| from `start` on, over the largest |C|. Im C(0) is kept if it is given."""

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
        rows, rates = thinned(len(times)), rates[rates.real * self.start < fits.DECAYS_BEFORE_START]
        basis = _real_basis(_decays(times[rows], rates), rates)
        real = _least_squares(basis, values[rows].real)[0]
        imaginary = _least_squares(basis, values[rows].imag, _at_zero(rates, self.imaginary_at_zero))[0]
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
        # The terminator stands for C before `start`. It shifts the levels only if Im C diverges there too.
        is_shift = abs(missing.imag) > fits.FAINT_SHIFT * np.abs(self.samples.integral.imag).max()
        terminator = complex(missing) if is_shift else missing.real
        return Fit(amplitudes, rates, terminator if self.start else 0.0, float(error))


@dataclass(frozen=True, eq=False)
class Dynamical:
    """The error that a fit causes in the state and, through Im C, in the heat current.

    Let e(t) be the error of the integral of C up to t, terminator included. At the frequency w the
    system's rates are off by at most w times the integral of |e|, and a part of e that varies at the
    frequency f matters only for w below f. Im C counts pointwise from `start` on, if that is not None.

    Those weights are guesses. Two things are exact and count as well: the rates on the `resonances`, and the double
    integral of C, which `dephasing` takes to the exponent of a coherence.
    Im C counts relative to its largest value, or to `least_size`.
    """

    samples: Samples
    frequency: float
    strength: float
    terminator: bool
    start: float | None
    imaginary_at_zero: float | None
    resonances: ResonanceRows
    dephasing: float
    least_size: float = 0.0

    @cached_property
    def _accumulation_time(self) -> float:
        """How long an error in a rate adds up: the whole window, or until the system has relaxed."""
        return 1 / (1 / self.samples.end + self.strength * relaxation_rate(self.samples, self.frequency))

    def _lasting(self, strength: float) -> Array:
        """Return the weight of an error in a coherence's exponent, which counts while that lasts or can revive."""
        exponent = strength * self.samples.double_integral.real.ravel()
        return 1 / (1 + 2 * np.maximum(np.minimum.accumulate(exponent[::-1])[::-1], 0))

    @cached_property
    def _dephasing_rows(self) -> tuple[Array, Array, Array]:
        """Some times, the double integral of C there, and its weight."""
        samples, count = self.samples, fits.DEPHASING_TIMES if self.dephasing else 0
        rows = np.linspace(samples.times.size - 1, 0, count).astype(int)
        weights = self.dephasing * self._lasting(self.dephasing)
        return samples.times.ravel()[rows], samples.double_integral.ravel()[rows], weights[rows]

    @cached_property
    def _integral_weights(self) -> Array:
        samples, lasting = self.samples, self._lasting(self.strength)
        probed = np.minimum(self.frequency, fits.RADIANS_PER_PANEL / samples.widths).repeat(samples.times.shape[1])
        sensitivity = lasting + fits.TRANSITION_RATE_WEIGHT * self._accumulation_time * probed
        return self.strength * samples.weights.ravel() * fits.STATE_ERROR_SHARE * sensitivity

    @cached_property
    def _point_weights(self) -> Array:
        samples = self.samples
        counted = samples.times.ravel() >= (np.inf if self.start is None else self.start)
        current = max(np.abs(samples.values.imag).max(), 2 * self.frequency**2 / self.strength, self.least_size)
        return counted / (fits.CURRENT_SLACK * current or np.inf)

    def weightings(self) -> list[Weighting]:
        """Return two guesses of how much each time matters. They only propose rates, which `best` then tests."""
        end, frequency = self._accumulation_time, self.frequency
        pointwise = self._point_weights.max() / self.strength

        def weighting(floor: float) -> Weighting:
            def weights(times: Array, spacings: Array) -> tuple[Array, Array, Array]:
                real = times * (0.5 * times + 0.1 * end * np.minimum(frequency * times, 3))
                if not self.terminator:
                    real = real + floor * times * end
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

    @cached_property
    def _rows(self) -> _Rows:
        samples, rows = self.samples, thinned(self.samples.times.size)
        columns = samples.times, samples.values, samples.integral, self._integral_weights, self._point_weights
        times, values, integral, weights, points = (column.ravel()[rows] for column in columns)
        return _Rows(times, values.imag, integral, weights * np.gradient(rows), points)

    def best(self, rates: Array) -> Fit:
        rows, root = self._rows, np.sqrt(len(self._rows.times))
        weights, points = rows.integral_weights * root / 2, rows.point_weights * fits.CURRENT_SLACK / root
        fallen = np.expm1(-np.outer(rows.times, rates))
        rises, decays = _real_basis(-fallen / rates, rates), _real_basis(fallen + 1, rates)
        with_step = np.column_stack([rises, np.ones(len(rises))]) if self.terminator else rises
        real, real_changes = _least_squares(weights[:, None] * with_step, weights * rows.integral.real)
        imaginary, imaginary_changes = _least_squares(
            np.vstack([weights[:, None] * rises, points[:, None] * decays]),
            np.concatenate([weights * rows.integral.imag, points * rows.imaginary]),
            _at_zero(rates, self.imaginary_at_zero),
        )
        changes, exact = scipy.linalg.block_diag(real_changes, imaginary_changes), self.resonances.targets[:, 0]
        both = with_more_rows(np.append(real, imaginary), changes, self._on_resonances(rates), exact)
        real, terminator, imaginary = np.split(both, [len(imaginary), len(real)])
        integral = terminator.sum() + rises @ real + 1j * (rises @ imaginary)
        terms = *_terms(rates, real, imaginary), terminator.sum()
        return Fit(*terms, max(self._guessed_error(integral, decays @ imaginary), self._exact_error(*terms)))

    def _on_resonances(self, rates: Array) -> Array:
        """Return the rows of the resonances, with columns for Re C, the terminator and Im C."""
        direct, mirrored = self.resonances.shapes(rates), self.resonances.shapes(rates.conj())
        basis = np.hstack([(direct + mirrored) / 2, ((direct - mirrored) / 2j)[:, rates.imag > 0]])
        terminator = [self.resonances.factors[:, None]] if self.terminator else []
        return np.hstack([basis, *terminator, 1j * basis])

    def error(self, amplitudes: Array, rates: Array, terminator: complex) -> float:
        fallen = np.expm1(-np.outer(self._rows.times, rates))
        integral, values = terminator - fallen @ (amplitudes / rates), fallen @ amplitudes + amplitudes.sum()
        return max(self._guessed_error(integral, values.imag), self._exact_error(amplitudes, rates, terminator))

    def _guessed_error(self, integral: Array, imaginary: Array) -> float:
        """Return the estimated error, given a fit's integral and its Im C at the times of the rows."""
        rows = self._rows
        in_state = rows.integral_weights @ np.abs(integral - rows.integral)
        return float(max(in_state, (rows.point_weights * np.abs(imaginary - rows.imaginary)).max()))

    def _exact_error(self, amplitudes: Array, rates: Array, terminator: complex) -> float:
        times, exponents, weights = self._dephasing_rows
        fitted = twice_integrated(times, rates)[0] @ amplitudes + terminator * times
        in_dephasing = (weights * np.abs(fitted - exponents)).max(initial=0)
        return float(max(in_dephasing, self.resonances.error(amplitudes[None], rates, terminator)))
