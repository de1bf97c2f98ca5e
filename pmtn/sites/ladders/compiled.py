"""The compiled loops over the transitions of a large sparse hierarchy.

They work in batches, one stage after the other, so that the processor can wait for many memory accesses at once.
"""

from typing import NamedTuple

import numpy as np

from pmtn.linalg.compiling import compiled, kernel
from pmtn.support.types import Array

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing (Knuth, The Art of Computer Programming, volume 3)
_LOW = 2**32 - 1
_BATCH = 2048  # transitions
# The transitions that stay in the hierarchy; those that leave it; and the same once the sieve knows the first.
INSIDE, OUTSIDE, KNOWN_OUTSIDE = range(3)
CLASSES = 16  # of missing elements, by the last bits of their keys. Each is summed by itself.


class Kinds(NamedTuple):
    """As in `Transitions`, but the ladders count from 1. `moved` is what each kind adds to an element's key."""

    move_starts: Array
    column_starts: Array
    raised: Array
    lowered: Array
    crossing: Array
    moved: Array
    fermionic: Array


class Elements(NamedTuple):
    """As in `Pattern`, with the `hash_table` of the keys."""

    occupations: Array
    states: Array
    columns: Array
    keys: Array
    table: Array


class Sieve(NamedTuple):
    """It passes a kind if its strength, over the rate that would empty its target, reaches the source's allowance.

    `inside` has a bit for each transition of each source, which stops it.
    """

    strengths: Array
    emptying: Array
    own_decay: Array
    allowance: Array
    inside: Array


@compiled
def _slot(key: int, mask: int) -> int:
    return int(np.int64(np.uint64(key) * _MIXER >> np.uint64(32)) & mask)


@compiled
def _table_size(count: int) -> int:
    size = 1024
    while size < 5 * count // 2:
        size *= 2
    return size


@kernel
def hash_table(keys: Array) -> Array:
    """Return slots that hold the upper half of a key, and in the lower half its number plus 1."""
    table = np.zeros(_table_size(len(keys)), np.int64)
    for number in range(len(keys)):
        slot = _slot(keys[number], len(table) - 1)
        while table[slot]:
            slot = (slot + 1) & (len(table) - 1)
        table[slot] = keys[number] & ~_LOW | number + 1
    return table


@compiled
def _find(table: Array, keys: Array, wanted: Array, count: int, numbers: Array) -> None:
    """Set the first `count` of `numbers` to those of the `wanted` keys, or to -1."""
    mask = len(table) - 1
    for i in range(count):
        numbers[i] = table[np.uint64(_slot(wanted[i], mask))]
    for i in range(count):
        key, entry, number = wanted[i], numbers[i], -1
        slot = _slot(key, mask)
        while entry:
            if (entry ^ key) >> 32 == 0 and keys[(entry & _LOW) - 1] == key:
                number = (entry & _LOW) - 1
                break
            slot = (slot + 1) & mask
            entry = table[slot]
        numbers[i] = number


@kernel
def find(table: Array, keys: Array, wanted: Array) -> Array:
    numbers = np.empty(len(wanted), np.int64)
    _find(table, keys, wanted, len(wanted), numbers)
    return numbers


@compiled
def _batch(kinds: Kinds, elements: Elements, sieve: Sieve, source: int, stop: int, batch: Array) -> tuple[int, int]:
    """List the transitions of the elements from `source` on. Return the first one that is left, and their number.

    The rows of `batch` are the source, the kind, the signed square of the matrix element, and the number of the
    transition among those of its source.
    """
    move_starts, column_starts, raised, lowered, crossing, moved, fermionic = kinds
    occupations, states, columns = elements.occupations, elements.states, elements.columns
    strengths, emptying, own_decay, allowance, inside = sieve
    sources, found, squares, ordinals = batch[0], batch[1], batch[2], batch[3]
    ladders, state, count, moves = occupations.shape[1], -1, 0, 0
    up, down, own = np.ones(ladders + 1, np.int64), np.ones(ladders + 1, np.int64), np.empty(len(moved), np.uint32)
    has_fermions = fermionic.any()
    while source < stop and count < _BATCH:
        if states[source] != state:
            state, moves, sign = states[source], 0, 1
            levels = occupations[state]
            for k in range(ladders):
                up[k + 1], down[k + 1] = 1 + levels[k], levels[k]
            for k in range(ladders if has_fermions else 0):
                if fermionic[k]:
                    up[k + 1], down[k + 1], sign = sign * (1 - levels[k]), sign * levels[k], sign * (1 - 2 * levels[k])
            for k in range(ladders):
                for move in range(move_starts[k], move_starts[k + 1] if levels[k] else 0):
                    own[moves], moves = move, moves + 1
        least, decay, first = allowance[source], own_decay[state], column_starts[columns[source]]
        for i in range(moves + column_starts[columns[source] + 1] - first):
            kind, place = np.uint64(np.int64(own[np.uint64(i)]) if i < moves else first + i - moves), np.uint64(count)
            square = up[raised[kind]] * down[lowered[kind]] * crossing[kind]
            sources[place], found[place], squares[place], ordinals[place] = source, kind, square, i
            is_strong = strengths[kind] * abs(square) > least * abs(decay + emptying[kind])
            count += is_strong & ~(inside[np.uint64(source), np.uint64(i >> 3)] >> (i & 7)) & 1
        source += 1
    return source, count


@compiled
def _widened(rows: Array, needed: int) -> Array:
    if needed <= len(rows):
        return rows
    wider = np.empty((2 * needed, rows.shape[1]), rows.dtype)
    for i in range(len(rows)):
        for j in range(rows.shape[1]):
            wider[i, j] = rows[i, j]
    return wider


@compiled
def _find_targets(kinds: Kinds, elements: Elements, inside: Array, batch: Array, count: int) -> None:
    """Replace the last row of `batch` by the numbers of the targets, or -1, and set the bits of those that are kept."""
    keys, moved = elements.keys, kinds.moved
    wanted, numbers = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        wanted[i] = keys[batch[0, i]] + moved[batch[1, i]]
    _find(elements.table, keys, wanted, count, numbers)
    for i in range(count):
        inside[batch[0, i], batch[3, i] >> 3] |= (numbers[i] >= 0) << (batch[3, i] & 7)
        batch[3, i] = numbers[i]


@compiled
def _append(batch: Array, count: int, wanted: int, rows: Array, filled: int) -> int:
    for i in range(count):
        for field in range(4):
            rows[np.uint64(filled), field] = batch[field, i]
        filled += (wanted == KNOWN_OUTSIDE) | ((batch[3, i] >= 0) == (wanted == INSIDE))
    return filled


@kernel
def transitions(kinds: Kinds, elements: Elements, sieve: Sieve, start: int, stop: int, wanted: int) -> Array:
    """Return a row (source, kind, signed square, target) for each of the `wanted` transitions of some elements."""
    batch, filled = np.empty((4, _BATCH + len(kinds.moved)), np.int32), 0
    rows = np.empty(((16 if wanted == INSIDE else 4) * (stop - start), 4), np.int32)
    while start < stop:
        start, count = _batch(kinds, elements, sieve, start, stop, batch)
        if wanted != KNOWN_OUTSIDE:
            _find_targets(kinds, elements, sieve.inside, batch, count)
        rows = _widened(rows, filled + count + 1)
        filled = _append(batch, count, wanted, rows, filled)
    return rows[:filled]


@kernel
def count_targets(rows: Array, counts: Array) -> None:
    for i in range(len(rows)):
        counts[rows[i, 3]] += 1


@kernel
def sort_by_target(rows: Array, places: Array, sources: Array, kinds: Array, roots: Array, middle: int) -> None:
    """Put each of the `rows` of `transitions` at the next of the `places` for its target."""
    for i in range(len(rows)):
        place = places[rows[i, 3]]
        sources[place], kinds[place], roots[place] = rows[i, 0], rows[i, 1], middle + rows[i, 2]
        places[rows[i, 3]] += 1


class Rows(NamedTuple):
    """The generator by rows. Beside the `diagonal`, an entry is an amplitude of one of `kinds` times a factor.

    The rows are stored in an `order` that has those of equal length together, so that the loop over each is foreseen.
    """

    order: Array
    starts: Array
    sources: Array
    kinds: Array
    roots: Array
    factors: Array
    diagonal: Array


@kernel
def product(rows: Rows, amplitudes: Array, vector: Array, result: Array, start: int, stop: int) -> None:
    order, starts, sources, kinds, roots, factors, diagonal = rows
    for i in range(np.uint64(start), np.uint64(stop)):
        total = diagonal[i] * vector[order[i]]
        for j in range(starts[i], starts[i + np.uint64(1)]):
            total += amplitudes[kinds[j]] * factors[roots[j]] * vector[sources[j]]
        result[order[i]] = total


@kernel
def feeds_by_class(
    rows: Array, keys: Array, moved: Array, amplitudes: Array, vectors: Array, first: int
) -> tuple[Array, Array, Array, Array, Array]:
    """Return where each class starts, and the fields of a `Boundary` with an entry for each of `rows`."""
    starts, size = np.zeros(CLASSES + 1, np.int64), len(rows)
    for i in range(size):
        starts[1 + (keys[rows[i, 0]] + moved[rows[i, 1]] & CLASSES - 1)] += 1
    for c in range(CLASSES):
        starts[c + 1] += starts[c]
    places, feeds = starts.copy(), np.empty((size, vectors.shape[1]), vectors.dtype)
    targets, sources, kinds = np.empty(size, np.int64), np.empty(size, np.int32), np.empty(size, np.int32)
    for i in range(size):
        source, kind, square = rows[i, 0], rows[i, 1], rows[i, 2]
        key, amplitude = keys[source] + moved[kind], amplitudes[kind] * square / np.sqrt(abs(square))
        place = places[key & CLASSES - 1]
        targets[place], sources[place], kinds[place] = key, source, kind
        for sample in range(vectors.shape[1]):
            feeds[place, sample] = amplitude * vectors[source - first, sample]
        places[key & CLASSES - 1] += 1
    return starts, targets, sources, kinds, feeds


@kernel
def merge(keys: Array, sources: Array, kinds: Array, feeds: Array) -> int:
    """Add up the feeds of equal keys, move the distinct ones to the front, and return their number."""
    table, count = np.zeros(_table_size(len(keys) // 2), np.int32), 0
    for i in range(len(keys)):
        slot = _slot(keys[i], len(table) - 1)
        while table[slot] and keys[table[slot] - 1] != keys[i]:
            slot = (slot + 1) & (len(table) - 1)
        if table[slot]:
            for sample in range(feeds.shape[1]):
                feeds[table[slot] - 1, sample] += feeds[i, sample]
            continue
        keys[count], sources[count], kinds[count] = keys[i], sources[i], kinds[i]
        for sample in range(feeds.shape[1]):
            feeds[count, sample] = feeds[i, sample]
        count += 1
        table[slot] = count
    return count
