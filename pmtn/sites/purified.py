"""The joint state of a system and undamped modes, held as a few kets."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
import scipy.linalg

from pmtn.network import mps, superoperators
from pmtn.network.joint import Chain, Dense, Joint
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.sites.ket_selection import SelectedKets
from pmtn.sites.kets import KetMode
from pmtn.support import checks, round_off
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class Purified(Joint):
    """The density matrix sum `weights[a, b]` |psi_a><psi_b|.

    All psi_a are held together in `kets`, with the norm 1, whose system's leg is (level, a). For a physical state the
    weights are a multiple of the identity.
    """

    sites: tuple[Site, ...]
    kets: Chain | SelectedKets
    weights: Array

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        matrix = superoperators.to_matrices(system)
        populations, states = np.linalg.eigh(matrix)
        noise = round_off.ARITHMETIC * np.abs(matrix).max()
        if np.iscomplexobj(system) or populations[0] < -noise or not noise:
            left, values, right = np.linalg.svd(matrix)
            rank = max(int(np.sum(values > noise)), 1)
            columns = np.hstack([left[:, :rank], right[:rank].conj().T])
            weights = np.kron(np.eye(2, k=1), np.diag(values[:rank]))
        else:
            columns = states[:, populations > noise] * np.sqrt(populations[populations > noise])
            weights = np.eye(columns.shape[1])
        norm = np.linalg.norm(columns)
        return cls(tuple(sites), Chain.product(columns.ravel() / norm + 0j, sites), norm**2 * weights)

    def holding(self, kets: Chain | SelectedKets) -> Self:
        """Return the state with other `kets`, whose norm truncation may have changed."""
        size = kets.tensors[0].shape[1] if isinstance(kets, Chain) else kets.tensor.shape[1]
        return replace(self, sites=kets.sites, kets=kets.acted(np.eye(size) / kets.norm()))

    @property
    def modes(self) -> tuple[KetMode, ...]:
        return cast(tuple[KetMode, ...], self.sites)

    @property
    def bonds(self) -> tuple[int, ...]:
        return self.kets.bonds

    @property
    def size(self) -> int:
        return self.kets.size

    def norm(self) -> float:
        return float(np.linalg.norm(self.weights, 2))

    @cached_property
    def chain(self) -> Chain:
        return self.kets.as_chain()

    def _weighted(self, products: Array) -> Array:
        """Sum over the kets with their weights. The first two axes of `products` are legs of the system."""
        count = len(self.weights)
        split = products.reshape(len(products) // count, count, -1, count, *products.shape[2:])
        return np.tensordot(split, self.weights, ((1, 3), (0, 1)))

    @cached_property
    def _schmidt_vectors(self) -> Array:
        """The kets as a matrix between the system's leg and as few orthonormal states of the modes."""
        if isinstance(self.kets, Chain):
            return self.kets.tensors[0][0]
        squares, states = np.linalg.eigh(self.kets.tensor.T @ self.kets.tensor.conj())
        return states * np.sqrt(np.maximum(squares, 0))

    def _paired(self, vectors: Array) -> Array:
        return self._weighted(np.einsum("ix,jy->ijxy", vectors, vectors.conj()))

    @cached_property
    def whole(self) -> Array:
        """The joint density matrix in the few states of the modes that occur, with the legs (i, j, ket, bra)."""
        return self._paired(self._schmidt_vectors)

    @cached_property
    def with_each_mode(self) -> list[Array]:
        """For each site, the density matrix of the system and that mode, with the legs (i, j, ket, bra)."""
        found, environment = [], self._paired(self.chain.tensors[0][0])
        for tensor in self.chain.tensors[1:]:
            half = np.tensordot(environment, tensor, (2, 0))  # (i, j, bra's bond, level, ket's bond)
            found.append(np.tensordot(half, tensor.conj(), ((2, 4), (0, 2))))
            environment = np.tensordot(half, tensor.conj(), ((2, 3), (0, 1)))
        return found

    def _weighted_by_each_mode(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the arguments of `KetMode.readings`."""
        if isinstance(self.kets, SelectedKets):
            for lowered, tops in self.kets.overlaps():
                yield (
                    self._weighted(lowered),
                    self._weighted(lowered.conj().T),
                    np.array(list(map(self._weighted, tops))),
                )
            return
        for matrix in self.with_each_mode:
            roots, top = np.sqrt(np.arange(1, matrix.shape[2])), [matrix.shape[2] - 1, max(matrix.shape[2] - 2, 0)]
            lowered, raised = (matrix.diagonal(offset, 2, 3) @ roots for offset in (-1, 1))
            yield lowered, raised, np.moveaxis(matrix[:, :, top, top], 2, 0)

    def _moments(self) -> Array:
        rows = [np.einsum("ijxx->ij", self.whole)]
        for mode, weighted in zip(self.modes, self._weighted_by_each_mode(), strict=True):
            rows += mode.readings(*weighted)
        return superoperators.to_vectors(np.array(rows))

    @cached_property
    def _amplitudes(self) -> list[Array]:
        return self.kets.amplitudes()

    def amplitudes(self) -> list[Array]:
        return self._amplitudes

    def sandwiched(self, pairs: Sequence[tuple[Array, Array]]) -> Self:
        """Return the sum of left rho right over the `pairs`."""
        one = np.eye(len(self.weights))
        if all(
            np.abs(left - right.conj().T).max() <= round_off.ARITHMETIC * np.abs(left).max() for left, right in pairs
        ):
            stacked = np.stack([left for left, _ in pairs], axis=1).reshape(-1, len(pairs[0][0]))
            weights = np.kron(np.eye(len(pairs)), self.weights)
            return self._rescaled(np.kron(stacked, one), weights, np.ones(len(weights)))
        kets, values, bras = np.linalg.svd(self.weights)
        rank = _rank(values)
        sides = [
            np.einsum("ij,ak->ikja", operator, columns[:, :rank])
            for left, right in pairs
            for operator, columns in ((left, kets), (right.conj().T, bras.conj().T))
        ]
        weights = scipy.linalg.block_diag(*[np.kron(np.eye(2, k=1), np.diag(values[:rank]))] * len(pairs))
        matrix = np.concatenate(sides, axis=1).reshape(-1, len(pairs[0][0]) * len(one))
        # Each ket gets the same norm, since truncation would otherwise spare only the largest.
        norms = np.linalg.norm(
            (matrix @ self._schmidt_vectors).reshape(len(pairs[0][0]), len(weights), -1), axis=(0, 2)
        )
        return self._rescaled(matrix, weights, norms)

    def _rescaled(self, matrix: Array, weights: Array, norms: Array) -> Self:
        """Return the state after `matrix` has acted on the system's leg, and each ket is divided by its norm."""
        divisors = np.tile(np.where(norms > 0, norms, 1), len(matrix) // len(norms))
        kets = self.kets.acted(matrix / divisors[:, None])
        if not (norm := kets.norm()):
            return replace(self, weights=0 * self.weights)
        rescaled = replace(self, weights=norm**2 * weights * np.outer(norms, norms))
        return rescaled.holding(kets)

    def acted(self, superoperator: Array) -> Self:
        levels = math.isqrt(superoperator.shape[0])
        basis = superoperators.hermitian_basis(levels)
        on_elements = basis @ (superoperator @ (basis.conj().T @ np.eye(levels**2)))
        left, values, right = np.linalg.svd(on_elements.reshape([levels] * 4).swapaxes(1, 2).reshape(levels**2, -1))
        terms = range(_rank(values))
        shape, roots = (levels, levels), np.sqrt(values)
        return self.sandwiched(
            [(roots[k] * left[:, k].reshape(shape), roots[k] * right[k].reshape(shape).T) for k in terms]
        )

    def _with_site(self, i: int, site: Site) -> Self:
        kets = self.chain.on_larger_sites({i: site})
        return replace(self, sites=kets.sites, kets=kets)

    def overlap(self, other: Self) -> complex:
        return self.as_chain().overlap(other.as_chain())

    @classmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        raise NotImplementedError("undamped modes have no steady state to extrapolate to")

    def as_chain(self) -> Chain:
        """Return the density matrix, whose bonds and sites are the squares of the kets'."""
        size = 64 * sum(tensor.size**2 for tensor in self.chain.tensors[1:])
        checks.fits_in_memory("the joint density matrix", size, "use reduced(), mode_state() or negativity()")
        first = self._paired(self.chain.tensors[0][0])
        system = superoperators.hermitian_basis(len(first)).conj().T @ first.reshape(len(first) ** 2, -1)
        squares = [
            np.einsum("lir,mjs->lmijrs", a, a.conj()).reshape(np.square(a.shape)) for a in self.chain.tensors[1:]
        ]
        return Chain.of([mode.as_fock() for mode in self.modes], mps.compressed([system[None], *squares], Truncation()))

    def as_dense(self) -> Dense:
        size = 64 * len(self.whole) ** 2 * math.prod(site.dimension**2 for site in self.sites)
        checks.fits_in_memory("the joint density matrix", size, "leave the method open")
        return self.as_chain().as_dense()


def _rank(singular_values: Array) -> int:
    return max(int(np.sum(singular_values > round_off.ARITHMETIC * singular_values[0])), 1)
