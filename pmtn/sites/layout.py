"""The sites that hold the modes of all baths, and what is known about them before a run."""

import math
from collections.abc import Callable, Iterable
from functools import singledispatch
from typing import cast

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.stage import Expansion
from pmtn.network.site import Site
from pmtn.sites.embedding import Embedding
from pmtn.sites.ladders import grouping
from pmtn.sites.ladders.dissipaton_blocks import one_sided_blocks
from pmtn.sites.ladders.site import Ladders
from pmtn.support.types import Array
from pmtn.tuning import growth


@singledispatch
def sites_of(modes: Expansion, number: int, component: Component, norms: Array) -> Iterable[Site]:
    """Return the sites of the model's component `number`. Each type of modes registers its own function."""
    raise NotImplementedError(type(modes))


@singledispatch
def chain_sites_of(modes: Expansion, number: int, component: Component, norms: Array) -> Iterable[Site]:
    """Return the sites like `sites_of`, but for a chain, which may split the modes over more sites."""
    return sites_of(modes, number, component, norms)


class Layout:
    """The ways to arrange an embedding. `parts` are its sites in the user's order, before ladders are grouped."""

    def __init__(self, embedding: Embedding, norms: Array) -> None:
        self.embedding, self._norms = embedding, norms
        self.parts = self._sites(sites_of)

    def _sites(self, of: Callable[[Expansion, int, Component, Array], Iterable[Site]]) -> list[Site]:
        pairs = enumerate(zip(self.embedding.modes, self.embedding.components, strict=True))
        if (dark := self.embedding.dark) is not None:
            blocks = (one_sided_blocks(n, part, cast(Dissipatons, modes), dark.is_bra) for n, (modes, part) in pairs)
            return [Ladders.open([block]) for own in blocks for block in own]
        return [site for number, (modes, component) in pairs for site in of(modes, number, component, self._norms)]

    def for_whole_vector(self) -> list[Site]:
        return grouping.as_one_hierarchy(self.parts)

    def for_chain(self) -> list[Site]:
        return grouping.as_chain(self._sites(chain_sites_of), self._norms)

    @property
    def is_open(self) -> bool:
        return any(part.is_open for part in self.parts)

    @property
    def is_plain_hierarchy(self) -> bool:
        """Whether all modes are dissipatons with open cutoffs that start empty."""
        blocks = [grouping.open_blocks(part) for part in self.parts]
        is_plain = all(block.occupations is None and not block.starts_excited for own in blocks for block in own)
        return bool(blocks) and all(blocks) and is_plain

    @property
    def lines(self) -> int:
        """The largest number of ladders that stand for the sharp lines of one bath with a Hermitian coupling."""
        blocks = (block for part in self.parts for block in grouping.open_blocks(part))
        lines = [block for block in blocks if len(block.channels) == 1 and grouping.is_line(block)]
        return int(np.bincount([0, *(b.component for b in lines)], [0, *(b.size for b in lines)]).max())

    @property
    def is_dense(self) -> bool:
        return any(part.is_dense for part in self.parts)

    @property
    def fastest_rate(self) -> float:
        return max((part.fastest_rate for part in self.parts), default=0.0)

    @property
    def guessed_size(self) -> int:
        """The number of states of all sites together, with a guess for the hierarchy."""
        ladders = sum(block.size for part in self.parts for block in grouping.open_blocks(part))
        others = math.prod(part.dimension for part in self.parts if not grouping.open_blocks(part))
        return others * (growth.TYPICAL_HIERARCHY_SIZE + ladders if ladders else 1)

    @property
    def cancels_across_sites(self) -> bool:
        """Whether the sites of a chain would hold large terms that cancel each other."""
        return grouping.cancel_across_sites(self.parts, self._norms)

    def open_level_rates(self) -> list[tuple[float, float]]:
        """Return the `Site.level_rates` of all ladders that may grow."""
        return [rates for part in self.parts if grouping.open_blocks(part) for rates in part.level_rates(self._norms)]

    def revival_rate(self, horizon: float) -> float:
        """Return the rate at which the modes and terminators of negative weight alone would undo dephasing."""
        pairs = zip(self.embedding.components, self.embedding.terminators, strict=True)
        rates = [terminator.real * self._norms[2 * component.channels[0]] ** 2 for component, terminator in pairs]
        rates += [rate for part in self.parts for rate in part.dephasing_rates(self._norms, horizon)]
        return float(sum(-rate for rate in rates if rate < 0))
