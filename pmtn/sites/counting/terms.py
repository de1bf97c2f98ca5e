"""The system's side of a generator with a counting field."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.network.superoperators import Couplings, Sides, real_if_possible, superoperator
from pmtn.sites.embedding import Terms
from pmtn.support.types import Array


class Contact(NamedTuple):
    """The coupling of the `later` side (0 is the ket, 1 the bra) right after that of the `earlier` one.

    `matrix` has their factor for each two of `channels`, and `order` is the power of the counting field.
    """

    order: int
    channels: tuple[int, ...]
    later: int
    earlier: int
    matrix: Array


class Drift(NamedTuple):
    """A kink lasts for the time chi, in which the coupling moves. This is the factor of the bra's times that speed."""

    channels: tuple[int, ...]
    matrix: Array


class Cotunnelling(NamedTuple):
    """A second-order term A rho A with this `factor`, where A is i times the commutator of two channels' couplings."""

    channels: tuple[int, int]
    factor: float


def _on_copies(superoperator: Array, weights: Array) -> Array:
    if isinstance(superoperator, np.ndarray):
        return np.kron(superoperator, weights)
    return scipy.sparse.kron(superoperator, scipy.sparse.csr_array(weights), "csr")


def _real(matrix: Array) -> Array:
    if isinstance(matrix, np.ndarray):
        return real_if_possible(matrix)
    return scipy.sparse.csr_array((real_if_possible(matrix.data), matrix.indices, matrix.indptr), shape=matrix.shape)


@dataclass(eq=False)
class CountedTerms:
    """`weights` has, for each power of the field, how it mixes the copies of the system's vector.

    The channels in `counted` get one more channel for each of those powers, and the channels in `odd` are fermionic.
    The `further` terms come last, each with its power.
    """

    weights: Sequence[Array]
    counted: Sequence[int]
    odd: Sequence[int]
    contacts: Sequence[Contact]
    drifts: Sequence[Drift]
    cotunnelling: Sequence[Cotunnelling]
    further: Sequence[tuple[int, Sides]]
    _latest: tuple[Couplings, Couplings, Array] | None = None

    def of(self, plain: Terms) -> Terms:
        if self._latest is None or self._latest[0] is not plain.couplings:
            self._latest = plain.couplings, self._couplings(plain.couplings), self._contact(plain.couplings)
        free = self._with_drift(plain.free, np.eye(len(self.weights[0])), plain.couplings, is_odd=False)
        return replace(plain, free=_real(free + self._latest[2]), couplings=self._latest[1])

    @staticmethod
    def _side(couplings: Couplings, channel: int, side: int) -> Array:
        """Return -i Q from the left, or i Q from the right."""
        return (couplings.terms[2 * channel] + (1j if side else -1j) * couplings.terms[2 * channel + 1]) / 2

    def _contact(self, couplings: Couplings) -> Array:
        by_order = [0j * couplings.terms[0]] * len(self.weights)
        for order, channels, later, earlier, matrix in self.contacts:
            for (a, b), factor in np.ndenumerate(matrix):
                pair = self._side(couplings, channels[a], later) @ self._side(couplings, channels[b], earlier)
                by_order[order] = by_order[order] + factor * pair
        for channels, factor in self.cotunnelling:
            kets, bras = ([self._side(couplings, channel, side) for channel in channels] for side in (0, 1))
            on_ket, on_bra = (a @ b - b @ a for a, b in (kets, bras))
            by_order[2] = by_order[2] + factor * on_ket @ on_bra
        return reduce(add, map(_on_copies, by_order, self.weights))

    def _with_drift(self, term: Array, weights: Array, couplings: Couplings, is_odd: bool) -> Array:
        """Return a term of the generator on all copies, with its share in the speed of the counted couplings."""
        total = _on_copies(term, weights)
        for channels, matrix in self.drifts:
            exchange = -1 if channels[0] in self.odd else 1
            sign = exchange if is_odd else 1
            for (a, b), factor in np.ndenumerate(matrix):
                bra, ket = self._side(couplings, channels[a], 1), self._side(couplings, channels[b], 0)
                drift = sign * (bra @ term @ ket - exchange * ket @ term @ bra) / 2
                total = total + _on_copies(factor * drift, self.weights[-1])
        return total

    def _couplings(self, plain: Couplings) -> Couplings:
        one, terms = np.eye(len(self.weights[0])), []
        for k, term in enumerate(plain.terms):
            terms.append(
                self._with_drift(term, self.weights[0] if k // 2 in self.counted else one, plain, k // 2 in self.odd)
            )
        pairs = list(zip(plain.terms[::2], plain.terms[1::2], strict=True))
        for weights in self.weights[1:]:
            # Each power of the field exchanges the commutator and the anticommutator.
            pairs = [(second, -first) for first, second in pairs]
            terms += [_on_copies(term, weights * (c in self.counted)) for c, pair in enumerate(pairs) for term in pair]
        terms += [_on_copies(superoperator(sides, plain.is_sparse), self.weights[n]) for n, sides in self.further]
        couplings = plain.like(plain.operators, list(map(_real, terms)))
        couplings.copies, couplings.norms = len(one), np.array([abs(term).sum(axis=0).max() for term in terms])
        return couplings
