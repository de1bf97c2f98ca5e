"""The generator of a sparse hierarchy, and its growth by the elements into which it leaks most."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmtn.linalg.sparse import times_vector
from pmtn.network.liouvillian import SystemTerms
from pmtn.sites.ladders.basis import Lookup
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.neighbours import Boundary, neighbours_of
from pmtn.sites.ladders.sparse_hierarchy import Pattern
from pmtn.sites.ladders.transitions import Transitions
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth


class SparseGenerator:
    """Applies the generator to the elements of `pattern`, and adds elements to it as they are needed.

    `horizon` is the length of the run, and `fermions` the most excitations that the leads may hold.
    """

    def __init__(
        self, blocks: Sequence[Block], pattern: Pattern, terms: SystemTerms, horizon: float, fermions: float
    ) -> None:
        self._transitions, self._most_fermions = Transitions(blocks, terms, 1 / horizon), fermions
        self.move_to(pattern)

    def move_to(self, pattern: Pattern) -> None:
        self.pattern, self._neighbours = pattern, neighbours_of(self._transitions, pattern)
        self._current: tuple[Array, Sparse] | None = None

    @property
    def entries_per_element(self) -> float:
        return len(self._neighbours.columns.targets) / len(self.pattern.states)

    def __call__(self, terms: SystemTerms, vector: Array) -> Array:
        return times_vector(self.matrix(terms), vector)

    def matrix(self, terms: SystemTerms) -> Sparse:
        if not self._transitions.cover(terms):  # A drive has reached entries that were empty.
            self.move_to(self.pattern)
        amplitudes = self._transitions.amplitudes
        if self._current is None or self._current[0] is not amplitudes:
            self._current = amplitudes, self._neighbours.columns.matrix(amplitudes, len(self.pattern.states))
        return self._current[1]

    def _weights(self, pattern: Pattern, elements: Array | slice, kinds: Array | None = None) -> Array:
        """Return by how much the leaks of these elements count, or those of the elements that `kinds` lead to."""
        table, states = self._transitions, pattern.states[elements]
        weights = (growth.SPARSE_LEAK_WEIGHT_PER_LEVEL ** (pattern.state_levels - 1.0))[states]
        if table.fermionic.any():
            fermions = pattern.occupations.sum(axis=1, where=table.fermionic)[states]
            fermions = fermions if kinds is None else fermions + table.added_fermions[kinds]
            ratio = growth.LEAK_WEIGHT_PER_FERMION / growth.SPARSE_LEAK_WEIGHT_PER_LEVEL
            counts = np.arange(fermions.max(initial=0) + 1)
            weights *= (ratio ** np.maximum(counts - 2, 0) * (counts <= self._most_fermions))[fermions]
        return weights if kinds is None else weights * table.weights[kinds]

    def _emptying(self, pattern: Pattern, boundary: Boundary) -> Array:
        """Return the rate at which each missing element would be emptied."""
        table, sources = self._transitions, boundary.sources
        own = (pattern.occupations @ np.abs(table.decay))[pattern.states[sources]] + table.emptying[boundary.kinds]
        is_move = boundary.kinds < table.move_starts[-1]
        return np.abs(own + is_move * table.rates[pattern.columns[sources]]) + table.slowest_rate

    def _leaks(self, pattern: Pattern, boundary: Boundary) -> Array:
        weights = self._weights(pattern, boundary.sources, boundary.kinds) / self._emptying(pattern, boundary)
        return weights * (np.abs(boundary.feeds) ** 2).max(axis=1, initial=0)

    def grown(self, samples: Sequence[Array], budget: float, headroom: float, most: int) -> tuple[float, Pattern]:
        """Return the leak of the vectors `samples`, and a pattern of up to `most` elements that meets `budget`.

        It is grown until its leak is below that by the factor `headroom`. The amplitudes that new elements
        should reach show what those would feed in turn.
        """
        pattern, faintest = self.pattern, growth.FAINTEST_FEED * budget / len(self.pattern.states)
        boundary = self._neighbours.boundary(np.transpose(samples), self._weights(pattern, slice(None)), faintest)
        leaks = self._leaks(pattern, boundary)
        leak, enough = float(leaks.sum()), min(2 * len(pattern.states) + growth.SPARSE_SPARE_ELEMENTS, most)
        for round_ in range(growth.SPARSE_LOOK_AHEAD if leak > budget else 0):
            size = len(pattern.states)
            chosen = _largest(leaks, budget / headroom, enough - size)
            if not len(chosen):
                break
            expected = boundary.feeds[chosen] / self._emptying(pattern, _part(boundary, chosen))[:, None]
            pattern, places = self._with(pattern, _part(boundary, chosen))
            if round_ + 1 == growth.SPARSE_LOOK_AHEAD or len(pattern.states) >= enough:
                break
            vectors = np.zeros((len(pattern.states) - size, len(samples)), expected.dtype)
            vectors[places] = expected
            weights = self._weights(pattern, slice(size, None))
            further = neighbours_of(self._transitions, pattern).boundary(vectors, weights, faintest)
            boundary = _joined(_part(boundary, ~np.isin(boundary.keys, pattern.keys[size:])), further)
            leaks = self._leaks(pattern, boundary)
        return leak, pattern

    def _with(self, pattern: Pattern, added: Boundary) -> tuple[Pattern, Array]:
        """Return `pattern` with these elements, and their places among all new ones.

        The other part of each coherence comes with it, since real and imaginary parts turn into each other.
        """
        table, column_step = self._transitions, pattern.steps[-1]
        columns = pattern.columns[added.sources] + table.shift[added.kinds]
        distinct, firsts, state_of = np.unique(added.keys - columns * column_step, True, True)
        states = Lookup(pattern.occupations, pattern.state_keys).find(distinct)
        # New states follow their parents' order, which keeps neighbours close in memory.
        new = np.flatnonzero(states < 0)
        new = new[np.argsort(added.sources[firsts[new]], kind="stable")]
        states[new], kinds = len(pattern.occupations) + np.arange(len(new)), added.kinds[firsts[new]]
        rows = np.pad(pattern.occupations[pattern.states[added.sources[firsts[new]]]], ((0, 0), (0, 1)))
        rows[np.arange(len(new)), table.raised[kinds]] += 1
        rows[np.arange(len(new)), table.lowered[kinds]] -= 1
        own = states[state_of] * pattern.system_size + columns
        partners = own - columns + table.partners[columns]
        is_kept = np.isin(partners, pattern.states.astype(np.int64) * pattern.system_size + pattern.columns)
        elements = np.union1d(own, partners[~is_kept])
        new_states, new_columns = (part.astype(np.int32) for part in np.divmod(elements, pattern.system_size))
        return replace(
            pattern,
            occupations=np.concatenate([pattern.occupations, rows[:, :-1]]),
            states=np.append(pattern.states, new_states),
            columns=np.append(pattern.columns, new_columns),
            known_keys=np.append(pattern.state_keys, distinct[new]),
        ), np.searchsorted(elements, own)


def _part(boundary: Boundary, chosen: Array) -> Boundary:
    return Boundary(*(field[chosen] for field in boundary))


def _joined(first: Boundary, second: Boundary) -> Boundary:
    """Return both as one, in which the feeds of the same element are added."""
    both = Boundary(*map(np.concatenate, zip(first, second, strict=True)))
    _, firsts, numbers = np.unique(both.keys, True, True)
    feeds = np.zeros((len(firsts), both.feeds.shape[1]), both.feeds.dtype)
    feeds[numbers[: len(first.keys)]] = first.feeds
    feeds[numbers[len(first.keys) :]] += second.feeds
    return _part(both, firsts)._replace(feeds=feeds)


def _largest(leaks: Array, left_over: float, most: int) -> Array:
    """Return the indices of the largest `leaks`, so that the others add up to at most `left_over`.

    About `most` are returned at most. Equal leaks are taken or left together, which preserves symmetries.
    """
    candidates = np.flatnonzero(leaks > left_over / max(len(leaks), 1))
    ordered = np.sort(leaks[candidates])
    first = max(int(np.searchsorted(np.cumsum(ordered), left_over - leaks.sum() + ordered.sum())), len(ordered) - most)
    return candidates[leaks[candidates] >= ordered[first] * (1 - 1e-6)] if first < len(ordered) else candidates[:0]
