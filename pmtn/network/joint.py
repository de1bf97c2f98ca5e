"""The joint vector of the system and its sites, as a chain or as one array, behind one interface."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pmtn.checks import Array
from pmtn.network import mps
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation


@dataclass(frozen=True, eq=False)
class Chain:
    """An MPS: the system's tensor, which carries the weight, then a right-canonical one per site."""

    sites: tuple[Site, ...]
    tensors: tuple[Array, ...]

    @classmethod
    def of(cls, sites: Sequence[Site], tensors: Sequence[Array]) -> "Chain":
        # One memory order, so that a state read back from a file rounds exactly as this one does.
        return cls(tuple(sites), tuple(np.ascontiguousarray(tensor) for tensor in tensors))

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> "Chain":
        vectors = [system, *(site.initial for site in sites)]
        return cls.of(sites, mps.right_canonical([vector[None, :, None] for vector in vectors]))

    @property
    def bonds(self) -> tuple[int, ...]:
        return tuple(len(tensor) for tensor in self.tensors[1:])

    @property
    def size(self) -> int:
        return sum(tensor.size for tensor in self.tensors)

    def norm(self) -> float:
        return float(np.linalg.norm(self.tensors[0]))

    def as_chain(self) -> "Chain":
        return self

    @cached_property
    def moments(self) -> Array:
        """The system's vector with all sites traced out, then with each probe in place of its trace."""
        traced = [site.trace @ tensor for site, tensor in zip(self.sites, self.tensors[1:], strict=True)]
        rights = [np.ones(1)]
        for matrix in reversed(traced):
            rights.append(matrix @ rights[-1])
        left = self.tensors[0][0]  # (system, bond)
        rows = [(left @ rights.pop())[None]]
        for site, tensor, matrix in zip(self.sites, self.tensors[1:], traced, strict=True):
            rows.append(site.probes @ ((tensor @ rights.pop()).T @ left.T))
            left = left @ matrix
        return np.concatenate(rows)

    def amplitudes(self) -> list[Array]:
        """For each site, the norm of the state's part in each of its basis states."""
        amplitudes, first = [], self.tensors[0][0]
        gram = first.conj().T @ first
        for tensor in self.tensors[1:]:
            weighted = mps.absorb_left(gram, tensor)
            amplitudes.append(np.sqrt(np.abs(np.einsum("ldr,ldr->d", tensor.conj(), weighted))))
            gram = tensor.reshape(-1, tensor.shape[2]).conj().T @ weighted.reshape(-1, tensor.shape[2])
        return amplitudes

    def acted(self, superoperator: Array) -> "Chain":
        """The state after a map on the system alone."""
        return Chain.of(self.sites, [superoperator @ self.tensors[0], *self.tensors[1:]])

    def with_site(self, i: int, site: Site, places: Array) -> "Chain":
        """Site `i` replaced by a larger one, in which its basis states are at `places`."""
        tensors = list(self.tensors)
        tensors[i + 1] = mps.embedded(tensors[i + 1], places, site.dimension, axis=1)
        return Chain.of([*self.sites[:i], site, *self.sites[i + 1 :]], tensors)

    def overlap(self, other: "Chain") -> complex:
        return mps.overlap(self.tensors, other.tensors)

    @staticmethod
    def combination(weights: Sequence[complex], states: Sequence["Chain"], truncation: Truncation) -> "Chain":
        summed = mps.linear_combination(weights, [state.tensors for state in states])
        # Each term is right-canonical, so the first sweep may already drop what is far below the threshold.
        merged = mps.left_canonical(summed, Truncation(truncation.tol / 3))
        return Chain.of(states[0].sites, mps.right_canonical(merged, truncation))


@dataclass(frozen=True, eq=False)
class Dense:
    """The whole vector as one array with the legs (site, ..., site, system)."""

    sites: tuple[Site, ...]
    tensor: Array

    bonds = ()

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> "Dense":
        return cls(tuple(sites), reduce(np.multiply.outer, [*(site.initial for site in sites), system]))

    @classmethod
    def from_chain(cls, chain: Chain) -> "Dense":
        whole = reduce(lambda a, b: np.tensordot(a, b, 1), chain.tensors)[0, ..., 0]
        return cls(chain.sites, np.ascontiguousarray(np.moveaxis(whole, 0, -1)))

    @property
    def size(self) -> int:
        return self.tensor.size

    def norm(self) -> float:
        return float(np.linalg.norm(self.tensor))

    def as_chain(self) -> Chain:
        tensors = mps.from_dense(np.moveaxis(self.tensor, -1, 0)[None, ..., None], Truncation())
        return Chain.of(self.sites, mps.right_canonical(tensors))

    @cached_property
    def moments(self) -> Array:
        size = self.tensor.shape[-1]
        rest, rows = self.tensor, []
        for i, site in enumerate(self.sites):
            matrix = rest.reshape(site.dimension, -1)
            probed = site.probes @ matrix
            for later in self.sites[i + 1 :]:
                probed = later.trace @ probed.reshape(len(probed), later.dimension, -1)
            rows.append(probed)
            rest = site.trace @ matrix
        return np.concatenate([rest.reshape(1, size), *rows])

    def amplitudes(self) -> list[Array]:
        squares = np.einsum("...s,...s->...", self.tensor.conj(), self.tensor).real
        axes = set(range(len(self.sites)))
        return [np.sqrt(squares.sum(axis=tuple(axes - {i}))) for i in sorted(axes)]

    def acted(self, superoperator: Array) -> "Dense":
        return Dense(self.sites, mps.absorb_right(self.tensor, superoperator.T))

    def with_site(self, i: int, site: Site, places: Array) -> "Dense":
        sites = (*self.sites[:i], site, *self.sites[i + 1 :])
        return Dense(sites, mps.embedded(self.tensor, places, site.dimension, axis=i))

    def overlap(self, other: "Dense") -> complex:
        return complex(np.vdot(self.tensor, other.tensor))

    @staticmethod
    def combination(weights: Sequence[complex], states: Sequence["Dense"], truncation: Truncation) -> "Dense":
        return Dense(states[0].sites, np.tensordot(weights, [state.tensor for state in states], 1))


Joint = Chain | Dense
