"""Where the generator leads from the elements of a sparse hierarchy: to other elements, and to missing ones.

Elements are found by a linear hash, so that a neighbour's key costs one addition. A small hierarchy lists all of its
transitions with NumPy. A large one goes through them in compiled loops, and stores none that leave it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.linalg.sparse import times_vector
from pmtn.sites.ladders.basis import Lookup
from pmtn.sites.ladders.sparse_hierarchy import Pattern
from pmtn.sites.ladders.transitions import Transitions
from pmtn.support.types import Array, Sparse


class Columns(NamedTuple):
    """Columns of the generator in CSC form. Entry i is `factors[i]` times `Transitions.amplitudes[kinds[i]]`."""

    starts: Array
    targets: Array
    kinds: Array
    factors: Array

    def matrix(self, amplitudes: Array, rows: int) -> Sparse:
        entries = amplitudes.take(self.kinds) * self.factors
        return scipy.sparse.csc_array(
            (entries, self.targets, self.starts.astype(np.int32)), (rows, len(self.starts) - 1)
        )


class Boundary(NamedTuple):
    """Missing elements. Each is reached by one of `kinds` from one of `sources`, and has a row of `feeds`."""

    keys: Array
    sources: Array
    kinds: Array
    feeds: Array

    @classmethod
    def joined(cls, parts: Iterable[Sequence[Array]]) -> "Boundary":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def part(self, chosen: Array | slice) -> "Boundary":
        return Boundary(*(f[chosen] if isinstance(chosen, slice) else f.take(chosen, axis=0) for f in self))


def largest_squares(vectors: Array) -> Array:
    """Return the largest squared size in each row."""
    return reduce(np.maximum, map(np.abs, vectors.T)) ** 2


class Neighbours(ABC):
    def __init__(self, transitions: Transitions, pattern: Pattern) -> None:
        self._transitions, self.pattern = transitions, pattern
        steps = np.append(pattern.steps[:-1], 0)  # index -1 stands for no ladder
        self._moved = steps[transitions.raised] - steps[transitions.lowered] + transitions.shift * pattern.steps[-1]

    @cached_property
    def state_decay(self) -> Array:
        """About how fast each of the pattern's states is emptied."""
        return self.pattern.summed(np.abs(self._transitions.decay))

    @abstractmethod
    def find(self, keys: Array) -> Array:
        """Return the number of the element with each key, or -1 if it is missing."""

    @staticmethod
    def places(keys: Array, wanted: Array) -> Array:
        """Return the place of each `wanted` key among any `keys`, or -1."""
        return Lookup(np.zeros((0, 0)), keys).find(wanted)

    @property
    @abstractmethod
    def entries(self) -> int:
        """The number of transitions among the elements."""

    @abstractmethod
    def matrix(self) -> Sparse:
        """Return the generator among the elements, with the present amplitudes of the transitions."""

    @abstractmethod
    def times(self, vector: Array) -> Array:
        """Apply that matrix."""

    @abstractmethod
    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        """Return the rates at which the columns of `vectors`, on the last elements, feed the missing ones.

        A transition may be left out if its squared feed, times its source's weight and over the rate that empties its
        target, is below `faintest`.
        """


class ListedNeighbours(Neighbours):
    _current: tuple[Array, Sparse] | None = None

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.pattern.occupations, self.pattern.keys)

    def find(self, keys: Array) -> Array:
        return self._lookup.find(keys)

    def _from(self, first: int) -> tuple[Columns, Columns, Boundary]:
        """Return the columns from `first` on: within the hierarchy, and to its boundary, which has no feeds yet."""
        pattern = self.pattern
        occupations = pattern.occupations[pattern.states[first:]]
        sources, kinds, factors = self._transitions.from_elements(occupations, pattern.columns[first:])
        keys, firsts, numbers = np.unique(pattern.keys[first + sources] + self._moved[kinds], True, True)
        places = self.find(keys)
        is_missing = places < 0
        targets = np.where(is_missing, np.cumsum(is_missing) - 1, places).astype(np.int32)[numbers]
        inner, outer = (
            Columns(
                np.searchsorted(sources[own], np.arange(len(occupations) + 1)), targets[own], kinds[own], factors[own]
            )
            for own in (~is_missing[numbers], is_missing[numbers])
        )
        firsts = firsts[is_missing]
        return inner, outer, Boundary(keys[is_missing], first + sources[firsts], kinds[firsts], np.zeros(0))

    @cached_property
    def _all(self) -> tuple[Columns, Columns, Boundary]:
        return self._from(0)

    @property
    def entries(self) -> int:
        return len(self._all[0].targets)

    def matrix(self) -> Sparse:
        amplitudes = self._transitions.amplitudes
        if self._current is None or self._current[0] is not amplitudes:
            self._current = amplitudes, self._all[0].matrix(amplitudes, len(self.pattern.states))
        return self._current[1]

    def times(self, vector: Array) -> Array:
        return times_vector(self.matrix(), vector)

    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        first = len(self.pattern.states) - len(vectors)
        _, outer, found = self._from(first) if first else self._all
        matrix = outer.matrix(self._transitions.amplitudes, len(found.keys))
        return found._replace(feeds=np.transpose([times_vector(matrix, vector) for vector in vectors.T]))
