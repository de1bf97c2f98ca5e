"""The generator of a hierarchy as a table: where it takes each entry of the system, and which levels change."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.network.liouvillian import SystemTerms
from pmtn.network.superoperators import Couplings, real_if_possible
from pmtn.sites.ladders.blocks import Block, exchanges, fermionic_ladders
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth


class Transitions:
    """The kinds of entries in the generator of a hierarchy.

    Kind k has the amplitude `amplitudes[k]`, moves the entry of the system's vector (its *column*) by `shift[k]`,
    raises the ladder `raised[k]` and lowers the ladder `lowered[k]`, where -1 means none. The first kind is the decay
    of a state, the next ones move a quantum between ladders, and the others act on the system.

    For each column, `companions` gives the columns that are kept together with it, and `rates` how fast the
    system's own motion empties it. A kind leads to an element that is emptied faster by `emptying`, and whose leak
    counts `weights` times as much. Nothing is emptied more slowly than at `slowest_rate`.
    """

    def __init__(self, blocks: Sequence[Block], terms: SystemTerms, slowest_rate: float) -> None:
        self._blocks, self._size, self.slowest_rate = blocks, terms.free.shape[0], slowest_rate
        decay = real_if_possible(scipy.linalg.block_diag(*(block.decay for block in blocks)))
        self.decay, self._ladders = decay.diagonal(), len(decay)
        self.fermionic = fermionic_ladders(blocks)
        self._moves = scipy.sparse.csc_array(decay - np.diag(self.decay))
        self.move_starts = 1 + self._moves.indptr.astype(np.int64)
        self.companions = terms.couplings.companions(self._size)
        self.rates = np.sqrt(np.asarray((abs(terms.free) ** 2).sum(axis=0)))
        self._keys = np.zeros(0, dtype=np.int64)
        self.amplitudes: Array = np.zeros(0)
        self._terms: SystemTerms | None = None
        self._coupled: tuple[Couplings, Array, Array] | None = None
        self._at_nodes: tuple[Sequence[SystemTerms], Array] | None = None
        self.cover(terms)

    def _entries(self, matrices: Sequence[Array | Sparse], weights: Array, changes: Array) -> tuple[Array, Array]:
        """Return the keys and values of the nonzero entries in the sums of `matrices` with each row of `weights`.

        The keys sort by column. A row's entry in `changes` is k + 1 if it raises ladder k, -(k + 1) if it lowers it,
        and 0 otherwise.
        """
        parts = [_nonzero(matrix) for matrix in matrices]
        places = np.unique(np.concatenate([own for own, _ in parts]))
        table = np.zeros((len(parts), len(places)), dtype=np.result_type(*(data for _, data in parts)))
        for row, (own, data) in zip(table, parts, strict=True):
            row[np.searchsorted(places, own)] = data
        values, (rows, columns) = real_if_possible(weights) @ table, np.divmod(places, self._size)
        kept = np.abs(values) > round_off.ARITHMETIC * np.abs(values).max(axis=1, keepdims=True, initial=0)
        slots = columns * (2 * self._ladders + 1) + changes[:, None] + self._ladders
        return (slots * self._size + rows)[kept], values[kept]

    def _coupling_entries(self, couplings: Couplings) -> tuple[Array, Array]:
        if self._coupled is None or self._coupled[0] is not couplings:
            parts, first = [], 1
            for block in self._blocks:
                terms = [couplings.terms[2 * c + side] for side in (0, 1) for c in block.channels]
                up = np.vstack([(block.left + block.right) / 2, (block.left - block.right) / 2j])
                down = np.vstack([block.lower, 0 * block.lower])
                weights, numbers = np.hstack([up, down]), first + np.arange(block.size)
                parts.append(self._entries(terms, weights.T, np.append(numbers, -numbers)))
                first += block.size
            keys, values = map(np.concatenate, zip(*parts, strict=True))
            self._coupled = couplings, keys, values
        return self._coupled[1:]

    def cover(self, terms: SystemTerms) -> bool:
        """Update the amplitudes to those of `terms`. Return False if that needed new kinds, which renumbers all."""
        if terms is self._terms:
            return True
        if terms.mixture is None:
            return self._cover(terms)
        nodes, keys = terms.mixture.nodes, self._keys
        if self._at_nodes is None or self._at_nodes[0] is not nodes:
            rows = [self.amplitudes for node in nodes if self._cover(node)]
            # New kinds leave the earlier rows in the old numbering.
            rows = rows if self._keys is keys else [self.amplitudes for node in nodes if self._cover(node)]
            self._at_nodes = nodes, np.array(rows)
        self._terms, self.amplitudes = terms, terms.mixture.weights @ self._at_nodes[1]
        return self._keys is keys

    def _cover(self, terms: SystemTerms) -> bool:
        parts = self._entries([terms.free], np.ones((1, 1)), np.zeros(1, int)), self._coupling_entries(terms.couplings)
        keys, values = map(np.concatenate, zip(*parts, strict=True))
        places = np.searchsorted(self._keys, keys)
        is_covered = self._terms is not None and bool((np.append(self._keys, -1)[places] == keys).all())
        if not is_covered:
            self._number(np.union1d(self._keys, keys))
            places = np.searchsorted(self._keys, keys)
        on_system = np.zeros(len(self._keys), dtype=values.dtype)
        on_system[places] = values
        self._terms, self.amplitudes = terms, np.concatenate([[-1], -self._moves.data, on_system])
        return is_covered

    def _number(self, keys: Array) -> None:
        self._at_nodes, (slots, rows) = None, np.divmod(keys, self._size)
        columns, changes = np.divmod(slots, 2 * self._ladders + 1)
        changes, moves = changes - self._ladders, self._moves.tocoo()
        # Within a column the kinds that lower a ladder come first, the last ladder's foremost.
        lowest = np.arange(self._size)[:, None] * (2 * self._ladders + 1) + np.arange(self._ladders + 1)
        self._keys, self.lowering_starts = keys, 1 + moves.nnz + np.searchsorted(slots, lowest)
        self.column_starts = 1 + moves.nnz + np.searchsorted(columns, np.arange(self._size + 1))
        self.raised = np.concatenate([[-1], moves.row, np.maximum(changes, 0) - 1]).astype(np.int16)
        self.lowered = np.concatenate([[-1], moves.col, np.maximum(-changes, 0) - 1]).astype(np.int16)
        self.shift = np.append(np.zeros(1 + moves.nnz), rows - columns).astype(np.int32)
        # A mixed ladder may decay only through others, and have a negative rate of its own.
        decay, fermionic = np.append(np.abs(self.decay), 0), np.append(self.fermionic, False).astype(np.int8)
        self.emptying = decay[self.raised] - decay[self.lowered] + np.append(np.zeros(1 + moves.nnz), self.rates[rows])
        self.added_fermions = fermionic[self.raised] - fermionic[self.lowered]
        self.weights = growth.SPARSE_LEAK_WEIGHT_PER_LEVEL ** (1.0 * (self.raised >= 0) - (self.lowered >= 0))
        self.weights *= np.where(self.raised < 0, growth.SPARSE_LEAK_WEIGHT_WITHIN_MATRIX, 1)
        self.kinds_per_column = len(keys) / self._size / 2 + 2 * moves.nnz / max(self._ladders, 1)
        # A fermion that moves to a later ladder has left the string of that one.
        self.crossing = 1.0 - 2 * ((self.lowered >= 0) & (self.lowered < self.raised) & self.fermionic[self.raised])

    def from_elements(self, occupations: Array, columns: Array) -> tuple[Array, Array, Array]:
        """Return all transitions out of some elements, as (element, kind, factor of the kind's amplitude).

        Each element has a row of `occupations` and a column.
        """
        elements, (owners, filled) = np.arange(len(columns)), np.nonzero(occupations)
        lowering, moves = self.lowering_starts[columns[owners]], self.move_starts
        slots = np.arange(len(owners)), self._ladders - 1 - filled
        firsts = [0 * elements, moves[filled], lowering[slots], self.lowering_starts[columns, -1]]
        lasts = [0 * elements + 1, moves[filled + 1], lowering[slots[0], slots[1] + 1], self.column_starts[columns + 1]]
        owners = np.concatenate([elements, owners, owners, elements])
        order = np.argsort(owners, kind="stable")
        sources, kinds = _ranges(owners[order], np.concatenate(firsts)[order], np.concatenate(lasts)[order])
        # The first entry of each row stands for no ladder.
        up, down = np.ones((2, len(columns), self._ladders + 1))
        up[:, 1:], down[:, 1:] = (
            np.sqrt(np.where(self.fermionic, 1 - occupations, occupations + 1.0)),
            np.sqrt(1.0 * occupations),
        )
        if self.fermionic.any():
            signs = 1 - 2 * (exchanges(occupations, self.fermionic) % 2)
            up[:, 1:] *= signs
            down[:, 1:] *= signs
        rows = sources * (self._ladders + 1) + 1
        factors = up.take(rows + self.raised.take(kinds)) * down.take(rows + self.lowered.take(kinds))
        if self.fermionic.any():
            factors *= self.crossing.take(kinds)
        possible = np.flatnonzero(factors)
        sources, kinds, factors = sources.take(possible), kinds.take(possible), factors.take(possible)
        factors = factors.astype(self.decay.dtype, copy=False)
        factors[kinds == 0] = occupations @ self.decay
        return sources, kinds, factors


def _nonzero(matrix: Array | Sparse) -> tuple[Array, Array]:
    """Return the flat indices and the values of the nonzero entries."""
    if isinstance(matrix, np.ndarray):
        return np.flatnonzero(matrix), matrix[matrix != 0]
    entries = matrix.tocoo()
    return entries.row.astype(np.int64) * matrix.shape[1] + entries.col, entries.data


def _ranges(owners: Array, firsts: Array, lasts: Array) -> tuple[Array, Array]:
    """Concatenate the ranges from `firsts` to `lasts`. Return the owner of each number's range, and the numbers."""
    counts = lasts - firsts
    shifts = np.repeat((lasts - np.cumsum(counts)).astype(np.int32), counts)
    return np.repeat(owners.astype(np.int32), counts), np.arange(len(shifts), dtype=np.int32) + shifts
