"""The loops over the transitions of a large sparse hierarchy. Importing this module loads numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, TypeVar, cast

import numba
import numpy as np

from pmtn.support.types import Array

Function = TypeVar("Function", bound=Callable[..., object])

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # Fibonacci hashing (Knuth, The Art of Computer Programming, volume 3)


def _compiled(function: Function) -> Function:
    """Compile `function` on its first call, and keep the result on disk if a folder for that can be written."""
    try:
        return cast(Function, numba.njit(cache=True, nogil=True)(function))
    except RuntimeError:
        return cast(Function, numba.njit(nogil=True)(function))


@contextmanager
def interruptible() -> Iterator[None]:
    """Pass on what a signal raises, such as KeyboardInterrupt, which numba would wrap in a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException = error
        while isinstance(cause, SystemError) and cause.__cause__ is not None:
            cause = cause.__cause__
        raise cause from None


class Kinds(NamedTuple):
    """As in `Transitions`. `moved` is what each kind adds to an element's key."""

    move_starts: Array
    lowering_starts: Array
    ends: Array
    raised: Array
    lowered: Array
    moved: Array
    fermionic: Array


class Elements(NamedTuple):
    """As in `Pattern`, with the `hash_table` of the keys."""

    occupations: Array
    states: Array
    columns: Array
    keys: Array
    slots: Array
    numbers: Array


@_compiled
def _slot(slots: Array, numbers: Array, key: int) -> int:
    """Return the slot that holds `key`, or else the empty one where it belongs."""
    mask = len(slots) - 1
    slot = np.int64(np.uint64(key) * _MIXER >> np.uint64(32)) & mask
    while numbers[slot] >= 0 and slots[slot] != key:
        slot = (slot + 1) & mask
    return int(slot)


@_compiled
def hash_table(keys: Array) -> tuple[Array, Array]:
    """Return slots with the `keys`, and the number of the key in each slot, which is -1 if it is empty."""
    size = 1024
    while size < 3 * len(keys):
        size *= 2
    slots, numbers = np.zeros(size, np.int64), np.full(size, -1, np.int32)
    for number in range(len(keys)):
        slot = _slot(slots, numbers, keys[number])
        slots[slot], numbers[slot] = keys[number], number
    return slots, numbers


@_compiled
def _ranges_of_kinds(kinds: Kinds, levels: Array, column: int, ranges: Array, before: Array) -> int:
    """Fill `ranges` with the kinds that can act on an element, and return how many rows that takes.

    `before` gets the number of fermions in the string of each ladder.
    """
    count, fermions, ladders = 1, 0, len(levels)
    ranges[0, 0], ranges[0, 1] = kinds.lowering_starts[column, ladders], kinds.ends[column]
    for k in range(ladders):
        before[k] = fermions
        if levels[k]:
            fermions += kinds.fermionic[k]
            ranges[count, 0], ranges[count, 1] = kinds.move_starts[k], kinds.move_starts[k + 1]
            ranges[count + 1, 0] = kinds.lowering_starts[column, ladders - 1 - k]
            ranges[count + 1, 1] = kinds.lowering_starts[column, ladders - k]
            count += 2
    return count


@_compiled
def _factor(up: int, down: int, levels: Array, before: Array, fermionic: Array) -> float:
    """Return the matrix element of raising the ladder `up` and lowering `down`, where -1 means none."""
    square, swaps = 1.0, 0
    if up >= 0:
        square = 1.0 - levels[up] if fermionic[up] else 1.0 + levels[up]
        swaps = before[up] + (0 <= down < up) if fermionic[up] else 0
    if down >= 0:
        square *= levels[down]
        swaps += before[down] if fermionic[down] else 0
    return float(np.sqrt(square) * (1 - 2 * (swaps & 1)))


@_compiled
def _doubled(array: Array) -> Array:
    return np.concatenate((array, array))


@_compiled
def among_elements(kinds: Kinds, elements: Elements, decay: Array) -> tuple[Array, Array, Array, Array]:
    """Return the fields of `Columns`."""
    size, count, slots, numbers = len(elements.keys), 0, elements.slots, elements.numbers
    moved, raised, lowered, fermionic = kinds.moved, kinds.raised, kinds.lowered, kinds.fermionic
    ranges, before = np.zeros((2 * len(decay) + 1, 2), np.int64), np.zeros(len(decay), np.int64)
    room = 16 * size + len(moved)
    starts, targets, found, factors = (
        np.zeros(size + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.int32),
        np.empty(room),
    )
    for source in range(size):
        if count + len(moved) > len(targets):
            targets, found, factors = _doubled(targets), _doubled(found), _doubled(factors)
        levels, key = elements.occupations[elements.states[source]], elements.keys[source]
        targets[count], found[count], factors[count] = source, 0, 0.0
        for k in range(len(levels)):
            factors[count] += levels[k] * decay[k]
        count += 1
        for row in range(_ranges_of_kinds(kinds, levels, elements.columns[source], ranges, before)):
            for kind in range(ranges[row, 0], ranges[row, 1]):
                target = numbers[_slot(slots, numbers, key + moved[kind])]
                if target >= 0:
                    targets[count], found[count] = target, kind
                    factors[count] = _factor(raised[kind], lowered[kind], levels, before, fermionic)
                    count += 1
        starts[source + 1] = count
    return starts, targets[:count].copy(), found[:count].copy(), factors[:count].copy()


@_compiled
def feeds_of_missing(
    kinds: Kinds,
    elements: Elements,
    amplitudes: Array,
    vectors: Array,
    strengths: Array,
    emptying: Array,
    own_decay: Array,
    allowance: Array,
) -> tuple[Array, Array, Array, Array]:
    """Return the fields of `Boundary`, for `vectors` on the last elements.

    A kind is left out if its strength, over the rate that would empty its target, is below the source's `allowance`.
    """
    first, count, ladders = len(elements.keys) - len(vectors), 0, elements.occupations.shape[1]
    moved, raised, lowered, fermionic = kinds.moved, kinds.raised, kinds.lowered, kinds.fermionic
    ranges, before = np.zeros((2 * ladders + 1, 2), np.int64), np.zeros(ladders, np.int64)
    room = len(vectors) + len(moved)
    keys, sources, found = np.zeros(room, np.int64), np.zeros(room, np.int32), np.zeros(room, np.int32)
    feeds = np.zeros((room, vectors.shape[1]), vectors.dtype)
    slots, numbers = hash_table(keys[:0])
    for i in range(len(vectors)):
        if count + len(moved) > len(keys):
            keys, sources, found, feeds = _doubled(keys), _doubled(sources), _doubled(found), _doubled(feeds)
        levels, own = elements.occupations[elements.states[first + i]], elements.keys[first + i]
        for row in range(_ranges_of_kinds(kinds, levels, elements.columns[first + i], ranges, before)):
            for kind in range(ranges[row, 0], ranges[row, 1]):
                up, down, key = raised[kind], lowered[kind], own + moved[kind]
                square = (1 + levels[up] if up >= 0 else 1) * (levels[down] if down >= 0 else 1)
                if strengths[kind] * square < allowance[i] * (own_decay[i] + emptying[kind]):
                    continue
                factor = _factor(up, down, levels, before, fermionic)
                if not factor or elements.numbers[_slot(elements.slots, elements.numbers, key)] >= 0:
                    continue
                slot = _slot(slots, numbers, key)
                number = numbers[slot]
                if number < 0:
                    slots[slot], numbers[slot], number = key, count, count
                    keys[count], sources[count], found[count] = key, first + i, kind
                    feeds[count] = 0
                    count += 1
                    if 3 * count > 2 * len(slots):
                        slots, numbers = hash_table(keys[:count])
                for sample in range(vectors.shape[1]):
                    feeds[number, sample] += factor * amplitudes[kind] * vectors[i, sample]
    return keys[:count], sources[:count], found[:count], feeds[:count]
