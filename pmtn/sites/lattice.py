"""The chain of a lattice: each of its sites, followed by the sites of the baths that it hosts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import scipy.sparse

from pmtn.model.lattice.states import LatticeDensity
from pmtn.network import mpo, mps
from pmtn.network.joint import Chain
from pmtn.network.site import Matrices, ModeKey, Site
from pmtn.network.superoperators import hermitian_basis
from pmtn.network.truncation import Truncation
from pmtn.sites.ladders import grouping
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.layout import Layout
from pmtn.sites.reduced import Reduced
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth


@dataclass(frozen=True, eq=False)
class SystemSite(Site):
    """One site of the lattice, in its basis of Hermitian matrices. The terms that act on it are in `LatticeTerms`."""

    levels: int

    channels, fastest_rate = (), 0.0

    @property
    def dimension(self) -> int:
        return self.levels**2

    def _build(self) -> Matrices:
        trace, size = 1.0 * (np.arange(self.dimension) < self.levels), self.dimension
        nothing = scipy.sparse.csr_array((size, size))
        return Matrices(trace / self.levels, trace, nothing[:0], (), nothing, {})

    def lowering(self, channel: int) -> Sparse:
        return self.matrices.generator

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        return [np.array([hermitian_basis(self.levels) @ matrix for matrix in tensor])]


@dataclass(frozen=True)
class Arrangement:
    """The positions of the lattice's sites and of their baths among the `sites` of a chain."""

    sites: tuple[Site, ...]

    @cached_property
    def places(self) -> list[int]:
        """The position in the chain of each lattice site."""
        return [place for place, site in enumerate(self.sites) if isinstance(site, SystemSite)]

    @cached_property
    def dims(self) -> tuple[int, ...]:
        return tuple(site.levels for site in self.sites if isinstance(site, SystemSite))

    def operator(self, words: Iterable[mpo.Word], is_real: bool, compress: bool) -> list[mpo.MPOTensor]:
        """Return the MPO of the sum of `words`, with an extra first tensor for the one that holds the chain's norm."""
        shifted = [(c, {1 + place: a for place, a in factors.items()}) for c, factors in words]
        return mpo.from_words(shifted, [1, *(site.dimension for site in self.sites)], is_real, compress)

    @cached_property
    def guests(self) -> list[range]:
        """For each lattice site, the positions of the baths' sites that follow it."""
        return [range(a + 1, b) for a, b in zip(self.places, [*self.places[1:], len(self.sites)], strict=True)]

    @cached_property
    def hosts(self) -> dict[int, int]:
        """For each channel, the lattice site that its bath follows in the chain."""
        return {c: i for i, places in enumerate(self.guests) for place in places for c in self.sites[place].channels}


def lattice_sites(layout: Layout, dims: Sequence[int], hosts: Mapping[int, int], norms: Array) -> list[Site]:
    """Return the sites of the chain. `hosts` maps the first channel of each component to its lattice site."""
    groups: list[list[Site]] = [[SystemSite(levels)] for levels in dims]
    for channel, same in groupby(layout.parts, lambda part: part.channels[0]):
        parts = list(same)
        is_small = (
            sum(block.size for part in parts for block in grouping.open_blocks(part)) <= growth.LADDERS_PER_LATTICE_BATH
        )
        groups[hosts[channel]] += grouping.as_one_hierarchy(parts) if is_small else grouping.as_chain(parts, norms)
    return [_weighted(site) for group in groups for site in group]


def _weighted(site: Site) -> Site:
    """Return `site` with its high states scaled down, which keeps bonds small, since the system feels them little."""
    if isinstance(site, Reduced):
        return replace(site, is_weighted=True)
    if isinstance(site, Ladders) and not any(b.starts_excited or b.occupations is not None for b in site.blocks):
        return replace(site, level_weight=growth.LEVEL_WEIGHT)
    return site


def starting_chain(state: LatticeDensity, sites: Sequence[Site]) -> Chain:
    """Return the chain with the lattice in `state` and each bath in its initial state."""
    vectors = [
        np.array([hermitian_basis(a.shape[1]).conj().T @ rows for rows in a.reshape(len(a), -1, a.shape[3])])
        for a in state.tensors
    ]
    own, tensors = iter(mps.compressed(mps.real_part(vectors), Truncation(round_off.ARITHMETIC))), [np.ones((1, 1, 1))]
    for site in sites:
        passing = np.eye(tensors[-1].shape[2])[:, None, :]
        tensors.append(next(own) if isinstance(site, SystemSite) else passing * site.matrices.initial[:, None])
    return Chain.of(sites, mps.right_canonical(tensors))
