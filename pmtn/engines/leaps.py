"""Many periods of a drive at once, or many steps of a constant generator.

The propagator P of one period is the same for all. Arnoldi's method finds the few slow motions that it leaves alive,
from as many periods, and its powers on those are then small matrices. A constant generator has any period.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pmtn.support.types import Array
from pmtn.tuning import steps

_ROUND_OFF = 1e-15  # of one period's propagator, relative to the state


class Passage(NamedTuple):
    """A vector at several times, as rows, and the integrals of the currents from the first time to each."""

    vectors: Array
    integrals: Array


class Leap:
    """The powers of P on `vector`. `march` carries a vector through one period, and gives it at each phase of that.

    The first phase is the period's start, and the last its end.
    """

    def __init__(self, march: Callable[[Array], Passage], vector: Array) -> None:
        self._march, self._norm = march, float(np.linalg.norm(vector)) or 1.0
        self._basis = (vector / self._norm)[None]
        self._hessenberg = np.zeros((1, 0))
        self._within: list[Array] = []
        self._integrals: list[Array] = []
        self._squares: list[tuple[Array, Array]] = []

    @property
    def size(self) -> int:
        """The number of periods that have been marched through."""
        return len(self._within)

    @property
    def is_complete(self) -> bool:
        """Whether the basis holds all that can ever be reached."""
        return self.size > 0 and not self._hessenberg[-1, -1]

    def extend(self) -> None:
        size, passage = self.size, self._march(self._basis[self.size])
        image, overlaps = passage.vectors[-1], np.zeros(size + 1)
        for _ in range(2):
            more = (self._basis[: size + 1] @ image.conj()).conj()
            image, overlaps = image - more @ self._basis[: size + 1], overlaps + more
        rest = float(np.linalg.norm(image))
        rest *= rest > _ROUND_OFF and size + 1 < len(image)
        if len(self._basis) == size + 1:
            self._basis = np.concatenate([self._basis, np.zeros((size + 8, len(image)), image.dtype)])
        self._basis[size + 1] = image / (rest or 1)
        self._hessenberg = np.column_stack([np.pad(self._hessenberg, ((0, 1), (0, 0))), np.append(overlaps, rest)])
        self._within.append(passage.vectors[1:-1].copy())
        self._integrals.append(passage.integrals)
        self._squares = []

    def _square(self, power: int) -> tuple[Array, Array]:
        """Return H^n, and the sum of the currents' integrals over n periods as rows, for n = 2^`power`."""
        if not self._squares:
            self._squares.append((self._hessenberg[:-1], np.array(self._integrals)[:, -1].T))
        with np.errstate(all="ignore"):
            while len(self._squares) <= power:
                matrix, integrals = self._squares[-1]
                self._squares.append((matrix @ matrix, integrals + integrals @ matrix))
        return self._squares[power]

    def _after(self, periods: int) -> tuple[Array, Array]:
        """Return the state's coefficients after so many periods, and the integrals over those."""
        coefficients, total = self._norm * np.eye(1, self.size)[0], np.zeros(len(self._integrals[0][0]))
        with np.errstate(all="ignore"):
            for power in (n for n in range(periods.bit_length()) if periods >> n & 1):
                matrix, integrals = self._square(power)
                coefficients, total = matrix @ coefficients, total + integrals @ coefficients
        return coefficients, total

    def reach(self, wanted: int, allowed: Callable[[int], float]) -> tuple[int, float]:
        """Return how many of the `wanted` periods stay within the error that is `allowed` for them, and that error.

        Each period leaves out a residual. Their sum is taken from a few, whose spacing widens.
        """
        reached, error = min(self.size - 1, wanted), 0.0
        while reached < wanted:
            later = min(reached + 1 + reached // steps.RESIDUALS_PER_DOUBLING, wanted)
            residuals = (abs(self._after(count)[0][-1]) for count in {reached, later - 1})
            more = (later - reached) * abs(self._hessenberg[-1, -1]) * max(residuals)
            if not error + more <= allowed(later):
                break
            reached, error = later, error + more
        return reached, error + _ROUND_OFF * self._norm * reached

    def at(self, periods: int, phase: int = 0) -> tuple[Array, Array]:
        """Return the vector at one of the phases after so many periods, and the integrals up to then."""
        coefficients, integrals = self._after(periods)
        if not phase:
            return coefficients @ self._basis[: self.size], integrals
        vector = _combination(coefficients, [within[phase - 1] for within in self._within])
        return vector, integrals + _combination(coefficients, [each[phase] for each in self._integrals])


def _combination(weights: Array, rows: Sequence[Array]) -> Array:
    total = weights[0] * rows[0]
    for weight, row in zip(weights[1:], rows[1:], strict=True):
        total = total + weight * row
    return total
