"""The joint vector of the system and its sites, as a chain or as one array, behind one interface."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Self

import numpy as np
import scipy.sparse

from pmtn.network import mps
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.support.types import Array, Sparse


class Joint(ABC):
    """The vectorized density matrix of the system and all sites. It is immutable: operations return a new one."""

    sites: tuple[Site, ...]

    @classmethod
    @abstractmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        """Return the product of the system's vector and the initial state of each site."""

    @property
    @abstractmethod
    def bonds(self) -> tuple[int, ...]:
        """The bond dimensions, which are empty unless the state is a chain."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of entries held."""

    @cached_property
    def whole_sites(self) -> tuple[Site, ...]:
        """The sites with every level that the state holds. They differ from `sites` only for a sparse hierarchy."""
        return self.sites

    @cached_property
    def moments(self) -> Array:
        """The system's vectors from which its state, all energies and all currents follow, as rows.

        The first row is the reduced state tr_sites[rho]. Each further row is tr_sites[P rho] for one `Probe` P, in the
        order of the sites.
        """
        return self._moments()

    @abstractmethod
    def _moments(self) -> Array: ...

    @abstractmethod
    def norm(self) -> float: ...

    @abstractmethod
    def amplitudes(self) -> list[Array]:
        """Return, for each site, the norm of the state's component along each of its basis states."""

    @abstractmethod
    def acted(self, superoperator: Array) -> Self:
        """Return the state after `superoperator` has acted on the system alone."""

    @abstractmethod
    def _with_site(self, i: int, site: Site) -> Self:
        """Return the state with site `i` replaced by a larger one."""

    def on_larger_sites(self, larger: Mapping[int, Site]) -> Self:
        """Return the same state on sites that have grown, which are given as {position: larger site}."""
        for i, site in larger.items():
            if site is not self.sites[i]:
                self = self._with_site(i, site)
        return self

    @abstractmethod
    def overlap(self, other: Self) -> complex: ...

    @classmethod
    @abstractmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        """Return the sum of `states` with `weights`."""

    @abstractmethod
    def as_chain(self) -> "Chain": ...

    @abstractmethod
    def as_dense(self) -> "Dense": ...


class Flat(Joint):
    """A joint state whose entries are one vector."""

    @property
    @abstractmethod
    def vector(self) -> Array: ...

    @abstractmethod
    def with_vector(self, vector: Array) -> Self: ...

    @property
    def bonds(self) -> tuple[int, ...]:
        return ()

    @property
    def size(self) -> int:
        return self.vector.size

    def norm(self) -> float:
        return float(np.linalg.norm(self.vector))

    def pruned(self, norm: float) -> Self:
        """Return the state without entries that together have at most this `norm`, if it can hold fewer."""
        return self

    def action_onto(self, superoperator: Sparse, target: Self) -> Sparse:
        """Return the matrix of `acted`, onto the entries of a state on the same sites that grew from its result."""
        return scipy.sparse.kron(scipy.sparse.eye_array(self.size // superoperator.shape[0]), superoperator, "csr")


@dataclass(frozen=True, eq=False)
class Chain(Joint):
    """A matrix product state: the system's tensor, which carries the norm, then a right-canonical one per site."""

    sites: tuple[Site, ...]
    tensors: tuple[Array, ...]

    @classmethod
    def of(cls, sites: Sequence[Site], tensors: Sequence[Array]) -> Self:
        # One memory order, so that a state read back from a file rounds exactly as this one does.
        return cls(tuple(sites), tuple(np.ascontiguousarray(tensor) for tensor in tensors))

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        vectors = [system, *(site.vectors.initial for site in sites)]
        return cls.of(sites, mps.right_canonical([vector[None, :, None] for vector in vectors]))

    @property
    def bonds(self) -> tuple[int, ...]:
        return tuple(len(tensor) for tensor in self.tensors[1:])

    @property
    def size(self) -> int:
        return sum(tensor.size for tensor in self.tensors)

    def norm(self) -> float:
        return float(np.linalg.norm(self.tensors[0]))

    def traced(self) -> list[Array]:
        """Return each site's tensor with its trace taken, as a matrix (left, right)."""
        return [site.vectors.trace @ tensor for site, tensor in zip(self.sites, self.tensors[1:], strict=True)]

    def _moments(self) -> Array:
        traced, rights = self.traced(), [np.ones(1)]
        for matrix in reversed(traced):
            rights.append(matrix @ rights[-1])
        left = self.tensors[0][0]  # (system, bond)
        rows = [(left @ rights.pop())[None]]
        for site, tensor, matrix in zip(self.sites, self.tensors[1:], traced, strict=True):
            open_site = (tensor @ rights.pop()).T @ left.T  # (site, system)
            rows.append(site.vectors.covectors @ open_site)
            left = left @ matrix
        return np.concatenate(rows)

    def amplitudes(self) -> list[Array]:
        return mps.amplitudes(self.tensors)

    def acted(self, superoperator: Array) -> Self:
        return self.of(self.sites, [superoperator @ self.tensors[0], *self.tensors[1:]])

    def _with_site(self, i: int, site: Site) -> Self:
        tensors = list(self.tensors)
        tensors[i + 1] = self.sites[i].carried(tensors[i + 1], 1, site)
        return self.of([*self.sites[:i], site, *self.sites[i + 1 :]], tensors)

    def overlap(self, other: Self) -> complex:
        return mps.overlap(self.tensors, other.tensors)

    @classmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        summed = mps.linear_combination(weights, [state.tensors for state in states])
        # Each term is right-canonical, so the first sweep may already drop what is far below the threshold.
        merged = mps.left_canonical(summed, Truncation(truncation.tol / 3))
        return cls.of(states[0].sites, mps.right_canonical(merged, truncation))

    def as_chain(self) -> "Chain":
        return self

    def as_dense(self) -> "Dense":
        whole = reduce(lambda a, b: np.tensordot(a, b, 1), self.tensors)[0, ..., 0]
        return Dense(self.sites, np.ascontiguousarray(np.moveaxis(whole, 0, -1)))


@dataclass(frozen=True, eq=False)
class Dense(Flat):
    """The whole vector as one array with the legs (site, ..., site, system)."""

    sites: tuple[Site, ...]
    tensor: Array

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        return cls(tuple(sites), reduce(np.multiply.outer, [*(site.vectors.initial for site in sites), system]))

    @property
    def vector(self) -> Array:
        return self.tensor.reshape(-1)

    def with_vector(self, vector: Array) -> Self:
        return type(self)(self.sites, vector.reshape(self.tensor.shape))

    def _moments(self) -> Array:
        size = self.tensor.shape[-1]
        rest, rows = self.tensor, []
        for i, site in enumerate(self.sites):
            matrix = rest.reshape(site.dimension, -1)
            probed = site.vectors.covectors @ matrix
            for later in self.sites[i + 1 :]:
                probed = later.vectors.trace @ probed.reshape(len(probed), later.dimension, -1)
            rows.append(probed)
            rest = site.vectors.trace @ matrix
        return np.concatenate([rest.reshape(1, size), *rows])

    def amplitudes(self) -> list[Array]:
        squares = np.einsum("...s,...s->...", self.tensor.conj(), self.tensor).real
        axes = set(range(len(self.sites)))
        return [np.sqrt(squares.sum(axis=tuple(axes - {i}))) for i in sorted(axes)]

    def acted(self, superoperator: Array) -> Self:
        return self.with_vector(self.tensor.reshape(-1, self.tensor.shape[-1]) @ superoperator.T)

    def _with_site(self, i: int, site: Site) -> Self:
        sites = (*self.sites[:i], site, *self.sites[i + 1 :])
        return type(self)(sites, self.sites[i].carried(self.tensor, i, site))

    def overlap(self, other: Self) -> complex:
        return complex(np.vdot(self.tensor, other.tensor))

    @classmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        return cls(states[0].sites, np.tensordot(weights, [state.tensor for state in states], 1))

    def as_chain(self) -> Chain:
        tensors = mps.from_dense(np.moveaxis(self.tensor, -1, 0)[None, ..., None], Truncation())
        return Chain.of(self.sites, mps.right_canonical(tensors))

    def as_dense(self) -> "Dense":
        return self
