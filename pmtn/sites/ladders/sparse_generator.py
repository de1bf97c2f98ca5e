"""The generator of a sparse hierarchy, and its growth by the elements into which it leaks most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmtn.network.liouvillian import SystemTerms
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.neighbours import Boundary, ListedNeighbours, Neighbours, largest_squares
from pmtn.sites.ladders.sparse_hierarchy import Pattern
from pmtn.sites.ladders.transitions import Transitions
from pmtn.support.threads import in_threads, slices_of
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth, kernels, leaks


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
        self.pattern, self._neighbours = pattern, self._neighbours_in(pattern)

    def _neighbours_in(self, pattern: Pattern) -> Neighbours:
        if len(pattern.states) * self._transitions.kinds_per_column <= growth.MOST_LISTED_TRANSITIONS:
            return ListedNeighbours(self._transitions, pattern)
        from pmtn.sites.ladders.compiled_neighbours import CompiledNeighbours

        return CompiledNeighbours(self._transitions, pattern)

    @property
    def entries_per_element(self) -> float:
        return self._neighbours.entries / len(self.pattern.states)

    def _under(self, terms: SystemTerms) -> Neighbours:
        if not self._transitions.cover(terms):  # A drive has reached entries that were empty.
            self.move_to(self.pattern)
        return self._neighbours

    def __call__(self, terms: SystemTerms, vector: Array) -> Array:
        return self._under(terms).times(vector)

    def matrix(self, terms: SystemTerms) -> Sparse:
        return self._under(terms).matrix()

    def _state_weights(self, pattern: Pattern) -> Array:
        """Return the weight of each state's leaks, with columns for one fermion less, as many, and one more."""
        weights, fermions = (
            growth.SPARSE_LEAK_WEIGHT_PER_LEVEL ** (pattern.state_levels[:, None] - 1.0),
            np.ones((1, 3)),
        )
        if self._transitions.fermionic.any():
            counts = pattern.summed(self._transitions.fermionic.astype(np.int16))[:, None] + np.arange(-1, 2)
            ratio = growth.LEAK_WEIGHT_PER_FERMION / growth.SPARSE_LEAK_WEIGHT_PER_LEVEL
            fermions = ratio ** np.maximum(counts - 2, 0) * (counts <= self._most_fermions)
        return weights * fermions

    def _candidates(self, neighbours: Neighbours, vectors: Array, faintest: float) -> "_Candidates":
        """Return the missing elements that the columns of `vectors`, on the last elements, feed."""
        table, pattern = self._transitions, neighbours.pattern
        weights = self._state_weights(pattern)
        boundary = neighbours.boundary(vectors, weights[pattern.states[-len(vectors) :], 1], faintest)

        def judged(part: slice) -> tuple[Array, Array]:
            sources, kinds = boundary.sources[part], boundary.kinds[part]
            states = pattern.states[sources]
            own = neighbours.state_decay[states] + table.emptying[kinds]
            own += (kinds < table.move_starts[-1]) * table.rates[pattern.columns[sources]]
            return np.abs(own) + table.slowest_rate, weights[states, 1 + table.added_fermions[kinds]] * table.weights[
                kinds
            ]

        parts = in_threads(judged, slices_of(len(boundary.keys), 4 * kernels.ELEMENTS_OF_A_TASK))
        return _Candidates(boundary, *map(np.concatenate, zip(*parts, strict=True)))

    def grown(self, samples: Sequence[Array], budget: float, headroom: float, most: int) -> tuple[float, Pattern]:
        """Return the leak of the vectors `samples`, and a pattern of up to `most` elements that meets `budget`.

        It is grown until its leak is below that by the factor `headroom`. The amplitudes that new elements
        should reach show what those would feed in turn.
        """
        neighbours, pattern = self._neighbours, self.pattern
        faintest = growth.FAINTEST_FEED * budget / len(pattern.states)
        missing = self._candidates(neighbours, np.column_stack(samples), faintest)
        leak, enough = float(missing.leaks.sum()), min(2 * len(pattern.states) + growth.SPARSE_SPARE_ELEMENTS, most)
        left_over = budget / headroom
        for round_ in range(growth.SPARSE_LOOK_AHEAD if leak > budget else 0):
            size = len(pattern.states)
            chosen = missing.part(_largest(missing.leaks, left_over, enough - size))
            if not len(chosen.leaks):
                break
            pattern, places = self._with(neighbours, chosen.boundary)
            if round_ + 1 == growth.SPARSE_LOOK_AHEAD or len(pattern.states) >= enough:
                break
            neighbours, feeds = self._neighbours_in(pattern), chosen.boundary.feeds
            vectors = np.zeros((len(pattern.states) - size, len(samples)), feeds.dtype)
            vectors[places] = feeds / chosen.emptying[:, None]
            # Those far below the chosen ones will not be chosen next either, so only their sum is kept.
            is_faint = missing.leaks < growth.FAINTEST_CANDIDATE * chosen.leaks.min() * (size > leaks.FEW_ELEMENTS)
            is_missing = neighbours.find(missing.boundary.keys) < 0
            left_over -= missing.leaks[is_faint & is_missing].sum()
            further = self._candidates(neighbours, vectors, faintest)
            missing = missing.part(np.flatnonzero(is_missing & ~is_faint)).joined(further, neighbours)
        return leak, pattern

    def _with(self, neighbours: Neighbours, added: Boundary) -> tuple[Pattern, Array]:
        """Return the pattern with these elements, and their places among all new ones.

        Each comes with its `Couplings.companions`.
        """
        table, pattern, column_step = self._transitions, neighbours.pattern, neighbours.pattern.steps[-1]
        columns = pattern.columns[added.sources] + table.shift[added.kinds]
        distinct, firsts, state_of = np.unique(added.keys - columns * column_step, True, True)
        states = neighbours.places(pattern.state_keys, distinct)
        # New states follow their parents' order, which keeps neighbours close in memory.
        new = np.flatnonzero(states < 0)
        new = new[np.argsort(added.sources[firsts[new]], kind="stable")]
        states[new], kinds = len(pattern.occupations) + np.arange(len(new)), added.kinds[firsts[new]]
        rows = np.pad(pattern.occupations[pattern.states[added.sources[firsts[new]]]], ((0, 0), (0, 1)))
        rows[np.arange(len(new)), table.raised[kinds]] += 1
        rows[np.arange(len(new)), table.lowered[kinds]] -= 1
        own = states[state_of] * pattern.system_size + columns
        shifts = table.companions[columns] - columns[:, None]
        which, column = np.nonzero(shifts)
        is_missing = neighbours.find(added.keys[which] + shifts[which, column] * column_step) < 0
        both = np.append(own, (own[which] + shifts[which, column])[is_missing])
        elements, places = np.unique(both, return_inverse=True)
        new_states, new_columns = (part.astype(np.int32) for part in np.divmod(elements, pattern.system_size))
        return replace(
            pattern,
            occupations=np.concatenate([pattern.occupations, rows[:, :-1]]),
            states=np.append(pattern.states, new_states),
            columns=np.append(pattern.columns, new_columns),
            known_keys=np.append(pattern.state_keys, distinct[new]),
        ), places[: len(own)]


@dataclass(frozen=True, eq=False)
class _Candidates:
    """Missing elements, with the rates at which they would be emptied and the weights of their leaks."""

    boundary: Boundary
    emptying: Array
    weights: Array

    @cached_property
    def leaks(self) -> Array:
        return self.weights / self.emptying * largest_squares(self.boundary.feeds)

    def part(self, chosen: Array) -> "_Candidates":
        return _Candidates(self.boundary.part(chosen), self.emptying[chosen], self.weights[chosen])

    def joined(self, other: "_Candidates", neighbours: Neighbours) -> "_Candidates":
        """Return both as one, in which the feeds of the same element are added."""
        own, added = self.boundary, other.boundary
        places = neighbours.places(own.keys, added.keys) if len(own.keys) else np.full(len(added.keys), -1)
        known, new = np.flatnonzero(places >= 0), other.part(np.flatnonzero(places < 0))
        both = Boundary.joined([own, new.boundary])
        both.feeds[places[known]] += added.feeds.take(known, axis=0)
        return _Candidates(both, np.append(self.emptying, new.emptying), np.append(self.weights, new.weights))


def _largest(leaks: Array, left_over: float, most: int) -> Array:
    """Return the indices of the largest `leaks`, so that the others add up to at most `left_over`.

    About `most` are returned at most. Equal leaks are taken or left together, which preserves symmetries.
    """
    candidates = np.flatnonzero(leaks > left_over / max(len(leaks), 1))
    ordered = np.sort(leaks[candidates])
    first = max(int(np.searchsorted(np.cumsum(ordered), left_over - leaks.sum() + ordered.sum())), len(ordered) - most)
    return candidates[leaks[candidates] >= ordered[first] * (1 - 1e-6)] if first < len(ordered) else candidates[:0]
