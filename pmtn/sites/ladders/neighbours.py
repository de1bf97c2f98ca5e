"""Where the generator leads from the elements of a sparse hierarchy: to other elements, and to missing ones.

Elements are found by a linear hash, so that a neighbour's key costs one addition. A small hierarchy lists all of its
transitions with NumPy. A large one goes through them in compiled loops, and stores none that leave it.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse

from pmtn.linalg.sparse import times_vector
from pmtn.sites.ladders.sparse_hierarchy import Pattern
from pmtn.sites.ladders.transitions import Transitions
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth

if TYPE_CHECKING:
    from pmtn.sites.ladders import compiled

_FITS_THE_CACHE = 2**15  # the number of matrix entries that are computed at a time


class Columns(NamedTuple):
    """Columns of the generator in CSC form. Entry i is `factors[i]` times `Transitions.amplitudes[kinds[i]]`."""

    starts: Array
    targets: Array
    kinds: Array
    factors: Array

    def matrix(self, amplitudes: Array, rows: int) -> Sparse:
        entries = np.empty(len(self.kinds), dtype=amplitudes.dtype)
        for start in range(0, len(entries), _FITS_THE_CACHE):
            part = slice(start, start + _FITS_THE_CACHE)
            np.multiply(amplitudes.take(self.kinds[part]), self.factors[part], out=entries[part])
        starts = self.starts.astype(np.int32 if len(entries) < 2**31 else np.int64)
        return scipy.sparse.csc_array((entries, self.targets, starts), shape=(rows, len(starts) - 1))


class Boundary(NamedTuple):
    """Missing elements. Each is reached by one of `kinds` from one of `sources`, and has a row of `feeds`."""

    keys: Array
    sources: Array
    kinds: Array
    feeds: Array


class Neighbours(ABC):
    def __init__(self, transitions: Transitions, pattern: Pattern) -> None:
        self._transitions, self.pattern = transitions, pattern
        steps = np.append(pattern.steps[:-1], 0)  # index -1 stands for no ladder
        self._moved = steps[transitions.raised] - steps[transitions.lowered] + transitions.shift * pattern.steps[-1]

    @property
    @abstractmethod
    def columns(self) -> Columns:
        """The generator among the elements."""

    @abstractmethod
    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        """Return the rates at which the columns of `vectors`, on the last elements, feed the missing ones.

        A transition may be left out if its squared feed, times its source's weight and over the rate that empties its
        target, is below `faintest`.
        """


def neighbours_of(transitions: Transitions, pattern: Pattern) -> Neighbours:
    is_small = len(pattern.states) * transitions.kinds_per_column <= growth.MOST_LISTED_TRANSITIONS
    return (_Listed if is_small else _Compiled)(transitions, pattern)


class _Listed(Neighbours):
    def _from(self, first: int) -> tuple[Columns, Columns, Boundary]:
        """Return the columns from `first` on: within the hierarchy, and to its boundary, which has no feeds yet."""
        pattern, order = self.pattern, np.argsort(self.pattern.keys)
        occupations = pattern.occupations[pattern.states[first:]]
        sources, kinds, factors = self._transitions.from_elements(occupations, pattern.columns[first:])
        keys, firsts, numbers = np.unique(pattern.keys[first + sources] + self._moved[kinds], True, True)
        places = order[np.minimum(np.searchsorted(pattern.keys[order], keys), len(order) - 1)]
        is_missing = pattern.keys[places] != keys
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
    def columns(self) -> Columns:
        return self._all[0]

    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        first = len(self.pattern.states) - len(vectors)
        _, outer, found = self._from(first) if first else self._all
        matrix = outer.matrix(self._transitions.amplitudes, len(found.keys))
        return found._replace(feeds=np.transpose([times_vector(matrix, vector) for vector in vectors.T]))


class _Compiled(Neighbours):
    @cached_property
    def _tables(self) -> "tuple[compiled.Kinds, compiled.Elements]":
        from pmtn.sites.ladders import compiled

        pattern, table = self.pattern, self._transitions
        kinds = compiled.Kinds(
            table.move_starts,
            table.lowering_starts,
            table.ends,
            table.raised,
            table.lowered,
            self._moved,
            table.fermionic,
        )
        own = (
            np.ascontiguousarray(pattern.occupations, np.int16),
            pattern.states.astype(np.int32),
            pattern.columns.astype(np.int32),
        )
        return kinds, compiled.Elements(*own, pattern.keys, *compiled.hash_table(pattern.keys))

    @cached_property
    def columns(self) -> Columns:
        from pmtn.sites.ladders import compiled

        with compiled.interruptible():
            return Columns(*compiled.among_elements(*self._tables, self._transitions.decay))

    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        from pmtn.sites.ladders import compiled

        table, first = self._transitions, len(self.pattern.states) - len(vectors)
        own_decay = (self.pattern.occupations @ np.abs(table.decay))[self.pattern.states[first:]]
        allowance = faintest / np.maximum(weights * (np.abs(vectors) ** 2).max(axis=1), 1e-300)
        strengths = np.abs(table.amplitudes) ** 2 * table.weights
        parts = np.ascontiguousarray(vectors, np.result_type(vectors, table.amplitudes))
        with compiled.interruptible():
            found = compiled.feeds_of_missing(
                *self._tables,
                table.amplitudes.astype(parts.dtype),
                parts,
                strengths,
                table.emptying,
                own_decay,
                allowance,
            )
        return Boundary(*found)
