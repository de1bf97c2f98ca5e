"""A bath whose heat is counted at one finite field chi, as exponentials for its four correlation functions.

What the ket emits and the bra absorbs has the correlation C(t - chi), and the other way round C(-t - chi). The first
peaks at t = Re chi, like an echo. So it cannot be had from a fit of C(t), and all four are fitted together.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.counting.spectra import is_undamped, weighted
from pmtn.baths.expansions.half_plane import Terms
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.expansions.vector_fitting import fewest_terms
from pmtn.baths.stage import Expansion, ExponentialSum, Stage
from pmtn.baths.target import Target
from pmtn.support import round_off
from pmtn.support.gramians import balancing
from pmtn.support.least_squares import linear_solution
from pmtn.support.parameters import derived
from pmtn.support.types import Array
from pmtn.tuning import counting


class Realization(NamedTuple):
    """The matrix of functions `outputs` exp(-`decay` t) `inputs`."""

    decay: Array
    inputs: Array
    outputs: Array

    @classmethod
    def of(cls, rates: Array, amplitudes: Array) -> "Realization":
        """Make it from a matrix of `amplitudes` for each of the `rates`."""
        left, values, right = np.linalg.svd(amplitudes)
        term, rank = np.nonzero(values > round_off.ARITHMETIC * values[:, :1])
        roots = np.sqrt(values[term, rank])[:, None]
        return cls(np.diag(rates[term]), roots * right[term, rank], (roots * left[term, :, rank]).T)

    def part(self, chosen: slice) -> "Realization":
        return Realization(self.decay[chosen, chosen], self.inputs[chosen], self.outputs[:, chosen])

    def transform(self, points: Array) -> Array:
        """Return the Laplace transforms, with a row for each function."""
        shifted = np.multiply.outer(points, np.eye(len(self.decay))) + self.decay
        return (self.outputs @ np.linalg.solve(shifted, self.inputs[None])).reshape(len(points), -1).T


@dataclass(frozen=True, eq=False)
class SidedTerms:
    """The sum of independent `parts` and of `instant` times a delta function.

    Each is a matrix, whose column is the side that emits, ket or bra, and whose row is the side that absorbs.
    """

    parts: tuple[Realization, ...]
    instant: Array

    def __len__(self) -> int:
        return sum(len(part.decay) for part in self.parts)


class ShiftedTerms(Expansion):
    """The terms of a component: one set for a Hermitian coupling, and else one each for it and its adjoint.

    A lead's terms rotate at `origin` as well.
    """

    def __init__(self, halves: tuple[SidedTerms, ...], origin: float) -> None:
        super().__init__(0.0, None, None)
        self.halves, self.origin = halves, origin

    def __len__(self) -> int:
        return sum(map(len, self.halves))

    @property
    def cutoffs(self) -> tuple[None, ...]:
        return (None,) * len(self)

    @property
    def frequency_scale(self) -> float:
        return max((float(np.abs(part.decay).max()) for half in self.halves for part in half.parts), default=1.0)


def shifted_terms(component: Component, environment: Stage, chi: complex, target: Target) -> tuple[ShiftedTerms, float]:
    """Return the terms, and the error that they are estimated to cause in ln G."""
    # By half: the number of the function with which the ket emits, and that of the bra. A boson's second one is 0.
    sources = [(0, 0)] if component.is_real else [(0, 1), (1, 0)]
    if is_undamped(environment):
        assert isinstance(environment, ExponentialSum)
        fits = [(_exact_terms(environment, chi, *pair), 0.0) for pair in sources]
    else:
        known, key = _latest_samples(environment), (chi, target.horizon, component.is_real)
        if key not in known:
            known.clear()
            known[key] = [_sampled(environment, chi, target.horizon, *pair) for pair in sources]
        fits = [_ShiftedMeasure(samples, environment.frequency_scale, target).fit() for samples in known[key]]
    halves, errors = zip(*fits, strict=True)
    return ShiftedTerms(halves, getattr(environment, "origin", 0.0)), math.hypot(*errors)


@derived
def _latest_samples(environment: Stage) -> dict[tuple[complex, float, bool], list[tuple[Samples, ...]]]:
    return {}


def _sampled(environment: Stage, chi: complex, horizon: float, ket: int, bra: int) -> tuple[Samples, ...]:
    """Return the four functions, row by row."""

    def continued(times: Array, tilt: float) -> Array:
        values = weighted(environment, 0, tilt)(np.abs(times))
        return np.vstack([np.where(times < 0, values.conj(), values), 0 * times])

    def functions(t: Array) -> Array:
        plain, later, earlier = continued(t, 0.0), continued(-t - chi.real, chi.imag), continued(t - chi.real, chi.imag)
        return np.array([plain[ket], later[bra], earlier[ket], plain[bra].conj()])

    return Samples.of_several(functions, counting.WINDOW_OF_A_SHIFT * horizon, 1 / environment.frequency_scale)


def _exact_terms(lines: ExponentialSum, chi: complex, ket: int, bra: int) -> SidedTerms:
    rates, zeros = np.append(lines.rates, lines.rates.conj()), np.zeros(len(lines))
    left, right = (
        np.append(lines.amplitudes, zeros) * (ket == 0),
        np.append(zeros, lines.amplitudes.conj()) * (bra == 0),
    )
    terms = np.array([[left, right * np.exp(-rates * chi)], [left * np.exp(rates * chi), right]]).transpose(2, 0, 1)
    distinct, places = np.unique(rates, return_inverse=True)
    amplitudes = np.zeros((len(distinct), 2, 2), dtype=complex)
    np.add.at(amplitudes, places, terms)
    whole = Realization.of(distinct, amplitudes)
    return SidedTerms(tuple(whole.part(slice(k, k + 1)) for k in range(len(whole.decay))), np.zeros((2, 2)))


class _ShiftedMeasure:
    """The error in ln G, from the Laplace transforms of the four functions at points z = gamma - i omega.

    Near the system's frequencies an error adds up over the whole run. Far from them only the sudden start feels it.
    """

    has_pairs, has_terminator = False, True

    def __init__(self, samples: tuple[Samples, ...], scale: float, target: Target) -> None:
        self._target, horizon, frequency = target, target.horizon, target.frequency + 1 / target.horizon
        self._samples = samples
        self._damping = counting.DAMPING_OF_A_SHIFT / horizon
        rate = target.strength * max(float(np.abs(each.integral).max()) for each in self._samples)
        self._frequency = frequency + min(rate, math.sqrt(rate * scale)) / 4
        self._spacing = max(self._damping, 2 * self._frequency / counting.MOST_POINTS_OF_A_SHIFT)
        omegas = [0.0]
        while omegas[-1] < counting.REACH_OF_A_SHIFT * max(scale, self._frequency):
            omegas.append(omegas[-1] + counting.SPACING_OF_A_SHIFT * float(self._resolution(np.array(omegas[-1]))))
        both = np.union1d(omegas, np.negative(omegas))
        self.points = self._resolution(both) - 1j * both
        self.values, self.weights = self._transform(self.points), self._weights(self.points)

    def _resolution(self, omegas: Array) -> Array:
        return np.maximum(self._spacing, counting.RESOLUTION_OF_A_SHIFT * (np.abs(omegas) - self._frequency))

    def _transform(self, points: Array) -> Array:
        return np.array([each.laplace_transform(points) for each in self._samples])

    def _weights(self, points: Array) -> Array:
        near = self._target.horizon / (1 + (np.abs(points.imag) / self._frequency) ** 2)
        return counting.ERROR_SHARE_OF_A_SHIFT * self._target.strength * (near + 1 / np.abs(points))

    def best(self, rates: Array) -> Terms:
        """Return the best fit with these rates and a constant.

        A point is added beside each narrow pole, which could otherwise hide between two others.
        """
        narrow = rates[rates.real < self._resolution(rates.imag)]
        beside = self._damping - 1j * narrow.imag
        points, weights = np.append(self.points, beside), np.append(self.weights, self._weights(beside))
        targets = (
            weights[:, None] * (np.hstack([self.values, self._transform(beside)]) if len(beside) else self.values).T
        )
        basis = weights[:, None] * np.column_stack([1 / np.add.outer(points, rates), np.ones(len(points))])
        solution = linear_solution(basis, targets)[0]
        errors = np.abs(basis @ solution - targets).max(axis=1)
        return Terms(solution[:-1].T, rates, 0.0, float(errors.max()), complex(points[errors.argmax()]))

    def fit(self) -> tuple[SidedTerms, float]:
        terms = fewest_terms(self, self._target.tol, self._target.aim, counting.MOST_SHIFTED_RATES)
        whole = Realization.of(terms.rates, terms.amplitudes.T.reshape(-1, 2, 2))
        if size := len(whole.decay):
            damped = whole.decay + self._damping * np.eye(size)
            forward, inverse = balancing(damped, whole.inputs, whole.outputs, self._frequency, real=False)
            whole = Realization(forward @ whole.decay @ inverse, forward @ whole.inputs, whole.outputs @ inverse)
        # The last ladders of the balanced basis are left out, as far as the error and the stability allow.
        best = self._with_instant(whole)
        for fewer in (whole.part(slice(count)) for count in range(size - 1, size // 2 - 1, -1)):
            if not (found := self._with_instant(fewer))[1] <= counting.ERROR_OF_FEWER_LADDERS * terms.error:
                break
            best = found if (np.linalg.eigvals(fewer.decay).real > 0).all() else best
        return best[0], max(best[1], terms.error)

    def _with_instant(self, realization: Realization) -> tuple[SidedTerms, float]:
        """Return it with the delta functions that make up for most of its error, and what is left of that."""
        missing = self.values - realization.transform(self.points)
        instant = missing @ self.weights**2 / np.sum(self.weights**2)
        error = float((np.abs(missing - instant[:, None]) * self.weights).max())
        return SidedTerms((realization,) if len(realization.decay) else (), instant.reshape(2, 2)), error
