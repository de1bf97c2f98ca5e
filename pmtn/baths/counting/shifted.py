"""A bath whose heat is counted at one finite field chi, as exponentials for its four correlation functions.

What the ket emits and the bra absorbs has the correlation C(t - chi), and the other way round C(-t - chi). The first
peaks at t = Re chi, like an echo. So it cannot be had from a fit of C(t), and all four are fitted together.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.counting.spectra import Functions, is_undamped, weighted
from pmtn.baths.expansions.half_plane import Terms
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.expansions.vector_fitting import fewest_terms
from pmtn.baths.stage import Expansion, ExponentialSum, Stage
from pmtn.baths.target import Target
from pmtn.support.least_squares import linear_solution
from pmtn.support.types import Array
from pmtn.tuning import counting


@dataclass(frozen=True, eq=False)
class SidedTerms:
    """The sum of `amplitudes` exp(-`rates` t) and of `instant` times a delta function.

    Each is a matrix, whose column is the side that emits, ket or bra, and whose row is the side that absorbs.
    """

    rates: Array
    amplitudes: Array
    instant: Array


class ShiftedTerms(Expansion):
    """The terms of a component: one set for a Hermitian coupling, and else one each for it and its adjoint.

    A lead's terms rotate at `origin` as well. They hold for the run `target`.
    """

    def __init__(self, halves: tuple[SidedTerms, ...], origin: float, target: Target) -> None:
        super().__init__(0.0, None, None)
        self.halves, self.origin, self.target = halves, origin, target

    def __len__(self) -> int:
        return sum(len(half.rates) for half in self.halves)

    @property
    def cutoffs(self) -> tuple[None, ...]:
        return (None,) * len(self)

    @property
    def frequency_scale(self) -> float:
        return max(float(np.abs(half.rates).max(initial=0)) for half in self.halves) or 1.0


def shifted_terms(component: Component, environment: Stage, chi: complex, target: Target) -> tuple[ShiftedTerms, float]:
    """Return the terms, and the error that they are estimated to cause in ln G."""
    # By half: the number of the function with which the ket emits, and that of the bra. A boson's second one is 0.
    sources = [(0, 0)] if component.is_real else [(0, 1), (1, 0)]
    if is_undamped(environment):
        assert isinstance(environment, ExponentialSum)
        fits = [(_exact_terms(environment, chi, *pair), 0.0) for pair in sources]
    else:
        plain, tilted = (_on_all_times(weighted(environment, 0, tilt)) for tilt in (0.0, chi.imag))

        def matrix(ket: int, bra: int) -> Functions:
            return lambda t: np.array(
                [plain(t)[ket], tilted(-t - chi.real)[bra], tilted(t - chi.real)[ket], plain(-t)[bra]]
            )

        fits = [_ShiftedMeasure(matrix(*pair), environment.frequency_scale, target).fit() for pair in sources]
    halves, errors = zip(*fits, strict=True)
    return ShiftedTerms(halves, getattr(environment, "origin", 0.0), target), math.hypot(*errors)


def _on_all_times(functions: Functions) -> Callable[[Array], Array]:
    def continued(times: Array) -> Array:
        values = functions(np.abs(times))
        return np.vstack([np.where(times < 0, values.conj(), values), 0 * times])

    return continued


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
    return SidedTerms(distinct, amplitudes, np.zeros((2, 2)))


class _ShiftedMeasure:
    """The error in ln G, from the Laplace transforms of the four `functions` at points z = gamma - i omega.

    Near the system's frequencies an error adds up over the whole run. Far from them only the sudden start feels it.
    """

    has_pairs, has_terminator = False, True

    def __init__(self, functions: Functions, scale: float, target: Target) -> None:
        self._target, horizon, frequency = target, target.horizon, target.frequency + 1 / target.horizon
        self._samples = Samples.of_several(functions, counting.WINDOW_OF_A_SHIFT * horizon, 1 / scale)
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

    def _solved(self, rates: Array) -> tuple[Array, Array, Array]:
        """Return the best amplitudes with the constant last, and the errors at their points.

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
        return solution, np.abs(basis @ solution - targets).max(axis=1), points

    def best(self, rates: Array) -> Terms:
        solution, errors, points = self._solved(rates)
        return Terms(solution[:-1].T, rates, 0.0, float(errors.max()), complex(points[errors.argmax()]))

    def fit(self) -> tuple[SidedTerms, float]:
        terms = fewest_terms(self, self._target.tol, self._target.aim, counting.MOST_SHIFTED_RATES)
        matrices = self._solved(terms.rates)[0].reshape(-1, 2, 2)
        return SidedTerms(terms.rates, matrices[:-1], matrices[-1]), terms.error
