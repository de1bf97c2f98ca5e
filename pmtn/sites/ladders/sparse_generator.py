"""The generator of a sparse hierarchy, and the leak into the elements that it lacks.

Elements are found by a linear hash, so that a neighbour's key costs one addition. The *known* elements are the kept
ones and all that these feed. Each element's column of the generator is built once, when it is first kept.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.linalg.sparse import times_vector
from pmtn.network.liouvillian import SystemTerms
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.sparse_hierarchy import Pattern
from pmtn.sites.ladders.transitions import Transitions
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth

_FITS_THE_CACHE = 2**15  # the number of matrix entries that are computed at a time


class _Numbering:
    """Numbers keys 0, 1, ... in the order in which they are first seen."""

    def __init__(self) -> None:
        self._sorted, self._numbers = np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int32)

    def __call__(self, keys: Array) -> tuple[Array, Array]:
        """Return the number of each of `keys`, and the position in `keys` of each new one."""
        order = np.argsort(keys)
        ordered = keys.take(order)
        is_first = np.append(True, ordered[1:] != ordered[:-1])[: len(keys)]
        distinct, count = ordered[is_first], len(self._sorted)
        places = np.searchsorted(self._sorted, distinct)
        is_new = np.append(self._sorted, -1)[places] != distinct
        numbers = np.append(self._numbers, np.int32(0))[places]
        # New keys are numbered in their order of arrival, which keeps neighbours close in memory.
        firsts = np.minimum.reduceat(order, np.flatnonzero(is_first))[is_new] if len(keys) else order
        arrival = np.argsort(firsts)
        numbers[np.flatnonzero(is_new)[arrival]] = count + np.arange(len(arrival))
        self._sorted = np.insert(self._sorted, places[is_new], distinct[is_new])
        self._numbers = np.insert(self._numbers, places[is_new], numbers[is_new])
        result = np.empty(len(keys), dtype=np.int32)
        result[order] = numbers[np.cumsum(is_first) - 1]
        return result, firsts[arrival]


class _Known(NamedTuple):
    """The known elements, each given by a kept parent state, the ladders raised and lowered, and a column."""

    parents: Array
    raised: Array
    lowered: Array
    columns: Array
    emptying: Array
    importance: Array  # the leak over the squared feed; 0 once it is kept


class _Columns(NamedTuple):
    """Columns of the generator in CSC form. Entry i is `factors[i]` times `Transitions.amplitudes[kinds[i]]`."""

    starts: Array
    targets: Array
    kinds: Array
    factors: Array


class SparseGenerator:
    """Applies the generator to the elements of `pattern`, and adds elements to it as they are needed.

    `horizon` is the length of the run, and `fermions` the most excitations that the leads may hold.
    """

    def __init__(
        self, blocks: Sequence[Block], pattern: Pattern, terms: SystemTerms, horizon: float, fermions: float
    ) -> None:
        self._most_fermions = fermions
        self._transitions, self._horizon = Transitions(blocks, terms), horizon
        # A mixed ladder may decay only through others, and have a negative rate of its own.
        self._decay = np.abs(scipy.linalg.block_diag(*(block.decay.real for block in blocks)).diagonal())
        self._start_from(pattern)

    def _start_from(self, pattern: Pattern) -> None:
        self.pattern, self._steps = pattern, np.append(pattern.steps[:-1], 0)  # index -1 stands for no ladder
        self._state_numbers, self._element_numbers = _Numbering(), _Numbering()
        self._state_keys = pattern.occupations @ self._steps[:-1]
        self._state_numbers(self._state_keys)
        self._element_numbers(pattern.keys)
        none = np.full(len(pattern.states), -1, dtype=np.int16)
        self._known = _Known(pattern.states, none, none, pattern.columns, *np.zeros((2, len(none)), dtype=np.float32))
        self._kept = np.arange(len(none), dtype=np.int32)
        self._chunks = [self._columns_of(pattern.states, pattern.columns)]
        self._restricted: _Columns | None = None
        self._current: tuple[Array, Sparse] | None = None

    @property
    def entries_per_element(self) -> float:
        return sum(len(chunk.targets) for chunk in self._chunks) / len(self._kept)

    def _amplitudes(self, terms: SystemTerms) -> Array:
        if not self._transitions.cover(terms):  # a drive has reached entries that were empty
            self._start_from(self.pattern)
        return self._transitions.amplitudes

    def __call__(self, terms: SystemTerms, vector: Array) -> Array:
        return times_vector(self.matrix(terms), vector)

    def matrix(self, terms: SystemTerms) -> Sparse:
        amplitudes = self._amplitudes(terms)
        if self._current is None or self._current[0] is not amplitudes:
            self._restricted = self._restricted or self._among_kept()
            self._current = amplitudes, _matrix(self._restricted, amplitudes, len(self._kept))
        return self._current[1]

    def _among_kept(self) -> _Columns:
        """Return the generator's columns without the entries that lead to missing elements."""
        places = np.full(len(self._known.columns), -1, dtype=np.int32)
        places[self._kept] = np.arange(len(self._kept))
        parts = []
        for chunk in self._chunks:
            targets = places[chunk.targets]
            inside = np.flatnonzero(targets >= 0)
            counts = np.diff(np.searchsorted(inside, chunk.starts))
            parts.append((counts, targets[inside], chunk.kinds[inside], chunk.factors[inside]))
        counts, *entries = map(np.concatenate, zip(*parts, strict=True))
        return _Columns(np.append(0, np.cumsum(counts)), *entries)

    def _columns_of(self, states: Array, columns: Array) -> _Columns:
        """Return the generator's columns for newly kept elements, and register the elements that they feed as known."""
        transitions, column_step = self._transitions, self.pattern.steps[-1]
        distinct, state_of = np.unique(states, return_inverse=True)
        occupations = self.pattern.occupations[distinct]
        moved = self._steps[transitions.raised] - self._steps[transitions.lowered] + transitions.shift * column_step
        own_keys, parts = self._state_keys[states] + columns * column_step, []
        for start in range(0, len(states), step := max(_FITS_THE_CACHE // len(self._decay), 1)):
            part = slice(start, start + step)
            sources, kinds, factors = transitions.from_elements(occupations[state_of[part]], columns[part])
            parts.append((sources + start, kinds, factors, own_keys[part].take(sources) + moved.take(kinds)))
        sources, kinds, factors, keys = map(np.concatenate, zip(*parts, strict=True))
        targets, new = self._element_numbers(keys)
        origin, decay = sources[new], np.append(self._decay, 0)
        raised, lowered = transitions.raised[kinds[new]], transitions.lowered[kinds[new]]
        reached = columns[origin] + transitions.shift[kinds[new]]
        emptying = (occupations @ self._decay)[state_of[origin]] + decay[raised] - decay[lowered]
        emptying = np.abs(emptying + transitions.rates[reached]) + 1 / self._horizon
        levels = occupations.sum(axis=1)[state_of[origin]] + (raised >= 0) - (lowered >= 0)
        importance = (
            growth.SPARSE_LEAK_WEIGHT_PER_LEVEL ** (levels - 1.0)
            * np.where(raised < 0, growth.SPARSE_LEAK_WEIGHT_WITHIN_MATRIX, 1)
            / emptying
        )
        if transitions.fermionic.any():
            counted = np.append(transitions.fermionic, False).astype(np.int16)
            fermions = (occupations @ counted[:-1])[state_of[origin]] + counted[raised] - counted[lowered]
            importance *= (growth.LEAK_WEIGHT_PER_FERMION / growth.SPARSE_LEAK_WEIGHT_PER_LEVEL) ** np.maximum(
                fermions - 2, 0
            ) * (fermions <= self._most_fermions)
        found = states[origin], raised, lowered, reached, emptying.astype(np.float32), importance.astype(np.float32)
        self._known = _Known(*map(np.concatenate, zip(self._known, found, strict=True)))
        return _Columns(np.searchsorted(sources, np.arange(len(states) + 1)), targets, kinds, factors)

    def _keep(self, numbers: Array) -> None:
        """Add the known elements with these `numbers` to the pattern."""
        parents, raised, lowered, columns = (field[numbers] for field in self._known[:4])
        self._known.importance[numbers] = 0
        keys = self._state_keys[parents] + self._steps[raised] - self._steps[lowered]
        states, new = self._state_numbers(keys)
        pattern, added = self.pattern, np.pad(self.pattern.occupations[parents[new]], ((0, 0), (0, 1)))
        added[np.arange(len(new)), raised[new]] += 1
        added[np.arange(len(new)), lowered[new]] -= 1
        self._state_keys = np.append(self._state_keys, keys[new])
        self.pattern = Pattern(
            np.concatenate([pattern.occupations, added[:, :-1]]),
            np.append(pattern.states, states),
            np.append(pattern.columns, columns),
            pattern.system_size,
        )
        self._kept, self._restricted, self._current = np.append(self._kept, numbers), None, None
        self._chunks.append(self._columns_of(states, columns))

    def _with_partners(self, numbers: Array) -> Array:
        """Add to `numbers` the other part of each coherence, since real and imaginary parts turn into each other."""
        parents, raised, lowered, columns, *rates = (field[numbers] for field in self._known)
        partners, column_step = self._transitions.partners[columns], self.pattern.steps[-1]
        state_keys = self._state_keys[parents] + self._steps[raised] - self._steps[lowered]
        others, new = self._element_numbers(state_keys + partners * column_step)
        found = (field[new] for field in (parents, raised, lowered, partners, *rates))
        self._known = _Known(*map(np.concatenate, zip(self._known, found, strict=True)))
        both, first = np.unique(np.append(numbers, others), return_index=True)
        # Sorting by key makes the order independent of how the elements came to be known.
        ordered = both[np.lexsort((self._known.columns[both], np.tile(state_keys, 2)[first]))]
        return ordered[self._known.importance[ordered] > 0]

    def _feeds(self, vectors: Sequence[Array]) -> list[Array]:
        """Return the rate at which each of `vectors`, on the elements of the last chunk, feeds each known element."""
        matrix = _matrix(self._chunks[-1], self._transitions.amplitudes, len(self._known.columns))
        return [times_vector(matrix, vector) for vector in vectors]

    def _leaks(self, feeds: Sequence[Array]) -> Array:
        """Return the leak through each known element, which is 0 for the kept ones."""
        return reduce(np.maximum, (np.abs(feed) ** 2 for feed in feeds)) * self._known.importance

    def grow(self, samples: Sequence[Array], budget: float, most: int) -> float:
        """Return the leak of the vectors `samples`. If it exceeds `budget`, keep more elements, up to `most` in all."""
        self._chunks = [_joined(self._chunks)]
        feeds = self._feeds(samples)
        leaks = self._leaks(feeds)
        leak, enough = float(leaks.sum()), min(2 * len(self._kept) + growth.SPARSE_SPARE_ELEMENTS, most)
        for _ in range(growth.SPARSE_LOOK_AHEAD if leak > budget else 0):
            chosen = _largest(leaks, budget / growth.HEADROOM, enough - len(self._kept))
            if not len(chosen):
                break
            chosen = self._with_partners(chosen)
            feeds = [np.pad(feed, (0, len(self._known.columns) - len(feed))) for feed in feeds]
            expected = [feed[chosen] / self._known.emptying[chosen] for feed in feeds]
            self._keep(chosen)
            further = self._feeds(expected)
            for more, feed in zip(further, feeds, strict=True):
                more[: len(feed)] += feed
            leaks = self._leaks(feeds := further)
        return leak


def _largest(leaks: Array, left_over: float, most: int) -> Array:
    """Return the indices of the largest `leaks`, so that the others add up to at most `left_over`.

    About `most` are returned at most. Equal leaks are taken or left together, which preserves symmetries.
    """
    candidates = np.flatnonzero(leaks > left_over / len(leaks))
    ordered = np.sort(leaks[candidates])
    first = max(int(np.searchsorted(np.cumsum(ordered), left_over - leaks.sum() + ordered.sum())), len(ordered) - most)
    return candidates[leaks[candidates] >= ordered[first] * (1 - 1e-6)] if first < len(ordered) else candidates[:0]


def _joined(chunks: Sequence[_Columns]) -> _Columns:
    if len(chunks) == 1:
        return chunks[0]
    counts = np.concatenate([np.diff(chunk.starts) for chunk in chunks])
    entries = map(np.concatenate, zip(*(chunk[1:] for chunk in chunks), strict=True))
    return _Columns(np.append(0, np.cumsum(counts)), *entries)


def _matrix(columns: _Columns, amplitudes: Array, rows: int) -> Sparse:
    entries = np.empty(len(columns.kinds), dtype=amplitudes.dtype)
    for start in range(0, len(entries), _FITS_THE_CACHE):
        part = slice(start, start + _FITS_THE_CACHE)
        np.multiply(amplitudes.take(columns.kinds[part]), columns.factors[part], out=entries[part])
    starts = columns.starts.astype(np.int32 if len(entries) < 2**31 else np.int64)
    return scipy.sparse.csc_array((entries, columns.targets, starts), shape=(rows, len(starts) - 1))
