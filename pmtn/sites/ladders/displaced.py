"""The joint state under pure dephasing, where each element of the density matrix only displaces the ladders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pmtn.network import mps, superoperators
from pmtn.network.joint import Chain, Dense, Joint
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.sites.ladders.basis import Basis, levels_up_to
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.site import Ladders
from pmtn.support import checks, round_off
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class Displaced(Joint):
    """A sum of terms `weights[k]` |a><b| exp(`displacements[k]` b†)|0>, where `elements[k]` is (a, b).

    The states |a> are the columns of `eigenstates`. The single site has only the first level of each ladder, which is
    all that the probes read.
    """

    sites: tuple[Site, ...]
    eigenstates: Array
    elements: Array
    weights: Array
    displacements: Array

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        return cls.at_rest(system, sites, np.eye(math.isqrt(len(system))))

    @classmethod
    def at_rest(cls, system: Array, sites: Sequence[Site], eigenstates: Array) -> Self:
        """Return the product of the system's vector with baths that are not displaced."""
        matrix = eigenstates.conj().T @ superoperators.to_matrices(system) @ eigenstates
        elements = np.argwhere(np.abs(matrix) >= round_off.ARITHMETIC * np.abs(matrix).max())
        displacements = np.zeros((len(elements), sites[0].dimension - 1), dtype=complex)
        return cls(tuple(sites), eigenstates, elements, matrix[tuple(elements.T)], displacements)

    @property
    def bonds(self) -> tuple[int, ...]:
        return ()

    @property
    def size(self) -> int:
        return self.weights.size + self.displacements.size

    @property
    def blocks(self) -> tuple[Block, ...]:
        (site,) = self.sites
        assert isinstance(site, Ladders)
        return site.blocks

    def _system_vectors(self, factors: Array) -> Array:
        """Return, for each column of `factors`, the sum of the terms' system vectors times these."""
        matrices = np.zeros((*self.eigenstates.shape, factors.shape[1]), dtype=complex)
        np.add.at(matrices, tuple(self.elements.T), self.weights[:, None] * factors)
        matrices = self.eigenstates @ matrices.transpose(2, 0, 1) @ self.eigenstates.conj().T
        return superoperators.to_vectors(matrices)

    def _on_first_levels(self) -> Dense:
        (site,) = self.sites
        assert isinstance(site, Ladders)
        factors = self.displacements @ site.basis.occupations.T
        factors[:, 0] = 1
        return Dense(self.sites, self._system_vectors(factors))

    def _moments(self) -> Array:
        return self._on_first_levels().moments

    def norm(self) -> float:
        """It counts the system's state alone, since large displacements lose no accuracy here."""
        return float(np.linalg.norm(self.weights))

    def amplitudes(self) -> list[Array]:
        return self._on_first_levels().amplitudes()

    def acted(self, superoperator: Array) -> Self:
        distinct, which = np.unique(self.elements, axis=0, return_inverse=True)
        states = self.eigenstates
        units = np.array([superoperators.to_vector(np.outer(states[:, a], states[:, b].conj())) for a, b in distinct])
        images = states.conj().T @ superoperators.to_matrices((superoperator @ units.T).T) @ states
        images = images[which.ravel()] * self.weights[:, None, None]
        is_kept = np.abs(images) > round_off.ARITHMETIC * np.abs(images).max()
        is_kept[0, 0, 0] |= not is_kept.any()
        terms = np.argwhere(is_kept)
        return replace(
            self, elements=terms[:, 1:], weights=images[is_kept], displacements=self.displacements[terms[:, 0]]
        )

    def _with_site(self, i: int, site: Site) -> Self:
        raise NotImplementedError("it has all levels")

    def overlap(self, other: Self) -> complex:
        return self.as_chain().overlap(other.as_chain())

    @classmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        return replace(
            states[0],
            elements=np.vstack([state.elements for state in states]),
            weights=np.concatenate([w * state.weights for w, state in zip(weights, states, strict=True)]),
            displacements=np.vstack([state.displacements for state in states]),
        )

    def as_chain(self) -> Chain:
        """Each block of ladders becomes a site, and each term a state of the bonds."""
        count, edges = len(self.weights), np.cumsum([block.size for block in self.blocks])
        sites, tensors = [], [self._system_vectors(np.eye(count)).T[None]]
        for block, alphas in zip(self.blocks, np.split(self.displacements, edges[:-1], axis=1), strict=True):
            depth = _depth(np.linalg.norm(alphas, axis=1), np.abs(self.weights) / (self.norm() or 1))
            size = 64 * count**2 * math.comb(depth + block.size, depth)
            checks.fits_in_memory("the whole hierarchy", size, "use the reduced state, the energies and the currents")
            sites.append(Ladders(Basis((block,), levels_up_to((block,), depth)), is_open=True))
            powers = np.cumprod(alphas[..., None] / np.sqrt(np.arange(1, depth + 1)), axis=2)
            powers = np.concatenate([np.ones_like(powers[..., :1]), powers], axis=2)
            states = powers[:, np.arange(block.size), sites[-1].basis.occupations].prod(axis=2)
            tensors.append(states[:, :, None] * np.eye(count)[:, None])
        tensors[-1] = tensors[-1].sum(axis=2, keepdims=True)
        return Chain.of(sites, mps.right_canonical(tensors))

    def as_dense(self) -> Dense:
        chain = self.as_chain()
        size = 64 * self.eigenstates.size * math.prod(site.dimension for site in chain.sites)
        checks.fits_in_memory("the whole hierarchy", size, "leave the method open")
        return chain.as_dense()


def _depth(lengths: Array, weights: Array) -> int:
    """Return the level beyond which coherent states of these `lengths` and `weights` have only round-off left."""
    depth, amplitudes = 1, weights * lengths
    while amplitudes.max() > round_off.ACCUMULATED:
        depth += 1
        amplitudes = amplitudes * lengths / math.sqrt(depth)
    return depth
