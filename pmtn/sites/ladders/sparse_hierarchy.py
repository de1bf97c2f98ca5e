"""The sparse hierarchy, which keeps only the important elements of each auxiliary density matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse

from pmtn.network.joint import Chain, Dense, Flat
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.sites.ladders.basis import multipliers
from pmtn.sites.ladders.growth import with_levels
from pmtn.sites.ladders.site import Ladders
from pmtn.support import checks
from pmtn.support.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class Pattern:
    """The elements that are kept. Element i is entry `columns[i]` of the system's vector at `occupations[states[i]]`.

    The first `occupations` are the vacuum and the first levels, and the first elements are all of the vacuum's.
    """

    occupations: Array
    states: Array
    columns: Array
    system_size: int
    known_keys: Array | None = None

    @property
    def steps(self) -> Array:
        """What one more level of each ladder, and then one more column, adds to an element's key."""
        return multipliers(self.occupations.shape[1] + 1)

    def summed(self, per_level: Array) -> Array:
        """Return for each state the sum of its levels, each times the value of its ladder."""
        return np.einsum("sl,l->s", self.occupations, per_level)

    @cached_property
    def state_levels(self) -> Array:
        return np.einsum("sl->s", self.occupations).astype(int)

    @cached_property
    def on_first_levels(self) -> Array:
        """The numbers of the elements of the vacuum and of the first levels."""
        return np.flatnonzero(self.state_levels[self.states] < 2)

    @cached_property
    def state_keys(self) -> Array:
        return self.occupations @ self.steps[:-1] if self.known_keys is None else self.known_keys

    @cached_property
    def keys(self) -> Array:
        return self.state_keys[self.states] + self.columns * self.steps[-1]


@dataclass(frozen=True, eq=False)
class SparseHierarchy(Flat):
    """A joint state with `values` on the elements of `pattern`.

    Its single site has only the first level of each ladder, which is all that the probes read.
    """

    sites: tuple[Site, ...]
    pattern: Pattern
    values: Array

    @classmethod
    def product(cls, system: Array, sites: Sequence[Site]) -> Self:
        (site,) = sites
        assert isinstance(site, Ladders)
        site = Ladders.open([replace(block, by_ladder=True) for block in site.blocks])
        columns = np.arange(len(system), dtype=np.int32)
        return cls((site,), Pattern(site.basis.occupations, 0 * columns, columns, len(system)), system)

    @property
    def vector(self) -> Array:
        return self.values

    def with_vector(self, vector: Array) -> Self:
        return type(self)(self.sites, self.pattern, vector)

    def on(self, pattern: Pattern) -> Self:
        """Return the same state on a `pattern` that has grown from its own."""
        return type(self)(self.sites, pattern, np.pad(self.values, (0, len(pattern.states) - self.size)))

    def _on_site(self, site: Site) -> Dense:
        pattern = self.pattern
        inside = pattern.on_first_levels if site is self.sites[0] else slice(None)
        tensor = np.zeros((site.dimension, pattern.system_size), dtype=self.values.dtype)
        tensor[pattern.states[inside], pattern.columns[inside]] = self.values[inside]
        return Dense((site,), tensor)

    def _moments(self) -> Array:
        return self._on_site(self.sites[0]).moments

    def amplitudes(self) -> list[Array]:
        return self._on_site(self.sites[0]).amplitudes()

    def _as_matrix(self) -> Sparse:
        pattern = self.pattern
        shape = len(pattern.occupations), pattern.system_size
        return scipy.sparse.csr_array((self.values, (pattern.states, pattern.columns)), shape=shape)

    def acted(self, superoperator: Array | Sparse) -> Self:
        size, matrix = self.pattern.system_size, (self._as_matrix() @ scipy.sparse.csr_array(superoperator.T)).tocoo()
        excited, vacuum = matrix.row > 0, np.arange(size, dtype=np.int32)
        first = superoperator @ self.values[:size]
        states, columns = np.append(0 * vacuum, matrix.row[excited]), np.append(vacuum, matrix.col[excited])
        pattern = replace(self.pattern, states=states, columns=columns)
        return type(self)(self.sites, pattern, np.append(first, matrix.data[excited]))

    def pruned(self, norm: float) -> Self:
        pattern, squares = self.pattern, np.abs(self.values) ** 2
        order = pattern.system_size + np.argsort(squares[pattern.system_size :], kind="stable")
        kept = np.delete(np.arange(self.size), order[np.cumsum(squares[order]) <= norm**2])
        pattern = replace(pattern, states=pattern.states[kept], columns=pattern.columns[kept])
        return type(self)(self.sites, pattern, self.values[kept])

    def action_onto(self, superoperator: Sparse, target: Self) -> Sparse:
        own, other = self.pattern, target.pattern
        images = scipy.sparse.csr_array(superoperator.T)[own.columns].tocoo()  # (element, column of the image)
        wanted = own.states[images.row].astype(np.int64) * own.system_size + images.col
        order = np.argsort(held := other.states.astype(np.int64) * own.system_size + other.columns)
        places = order[np.searchsorted(held, wanted, sorter=order).clip(max=len(held) - 1)]
        is_held = held[places] == wanted
        entries = images.data[is_held], (places[is_held], images.row[is_held])
        return scipy.sparse.csr_array(entries, shape=(target.size, self.size))

    def _with_site(self, i: int, site: Site) -> Self:
        raise NotImplementedError("it grows by elements")

    def overlap(self, other: Self) -> complex:
        size = min(self.size, other.size)
        return complex(np.vdot(self.values[:size], other.values[:size]))

    @classmethod
    def combination(cls, weights: Sequence[complex], states: Sequence[Self], truncation: Truncation) -> Self:
        """Return the weighted sum. As for `overlap`, the states' patterns must have grown from one another."""
        largest = max(states, key=lambda state: state.size)
        values = np.tensordot(weights, [state.on(largest.pattern).values for state in states], 1)
        return cls(largest.sites, largest.pattern, values)

    @cached_property
    def whole_sites(self) -> tuple[Site, ...]:
        (first,) = self.sites
        assert isinstance(first, Ladders)
        return (replace(first, basis=with_levels(first.basis, self.pattern.occupations[first.dimension :])),)

    def as_chain(self) -> Chain:
        return self.as_dense().as_chain()

    def as_dense(self) -> Dense:
        (site,) = self.whole_sites
        size = 64 * site.dimension * self.pattern.system_size
        checks.fits_in_memory("the whole hierarchy", size, "use the reduced state, the energies and the currents")
        return self._on_site(site)
