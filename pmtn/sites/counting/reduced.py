"""A reduced bath whose heat is counted.

In the reduced space the operators of the ket and of the bra commute only nearly, and the fast rates of the bath would
magnify that error in time. So the clocks are shifted by an exact similarity transformation of the generator at fixed
eigenvalues (q, q') of the coupling. No heat then flows while the system rests.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement

import numpy as np
import scipy.sparse

from pmtn.network.site import Matrices
from pmtn.network.superoperators import Sides
from pmtn.sites.reduced import Reduced
from pmtn.support import round_off, series
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class CountedReduced(Reduced):
    """The terms for the orders up to `orders` are numbered from `first_term` on, as in `system_sides`."""

    eigenvalues: tuple[float, ...] = ()
    unit: float = 1.0
    orders: int = 0
    first_term: int = 0

    def _shifted(self, ket: float, bra: float) -> Array:
        """Return the generator's series in i chi, for these two eigenvalues."""
        projection, half = self._projection, -0.5j / self.unit
        free = projection.free
        left, right = -1j * ket * projection.mean + ket * projection.difference, 1j * bra * projection.mean
        right = right + bra * projection.difference
        on_ket, on_bra = (
            series.product(*(series.exponential(sign * half * each, self.orders) for each in (-free, free + side)))
            for sign, side in ((1, left), (-1, right))
        )
        both = (series.product(on_ket, on_bra) + series.product(on_bra, on_ket)) / 2
        return series.product(both @ (free + left + right), series.inverse(both))

    def _build(self) -> Matrices:
        operators: list[Array] = []
        for ket, bra in combinations_with_replacement(self.eigenvalues, 2):
            for matrix in self._shifted(ket, bra)[1:]:
                operators += [matrix.real] if ket == bra else [matrix.real, matrix.imag]
        plain = super()._build()
        counted = {term: scipy.sparse.csr_array(matrix) for term, matrix in enumerate(operators, self.first_term)}
        return replace(plain, operators=plain.operators | counted)

    def system_sides(self, coupling: Array) -> Iterator[tuple[int, Sides]]:
        """Yield the order and the system's superoperator of each term."""
        values, vectors = np.linalg.eigh(coupling)
        slack = 2 * round_off.ACCUMULATED * np.abs(values).max()
        projectors = [vectors * (np.abs(values - q) <= slack) @ vectors.conj().T for q in self.eigenvalues]
        for ket, bra in combinations_with_replacement(projectors, 2):
            for order in range(1, self.orders + 1):
                if ket is bra:
                    yield order, [(1, ket, ket)]
                else:
                    yield order, [(1, ket, bra), (1, bra, ket)]
                    yield order, [(1j, ket, bra), (-1j, bra, ket)]
