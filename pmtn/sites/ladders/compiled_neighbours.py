"""The neighbours in a large sparse hierarchy, from compiled loops that run in threads."""

from functools import cached_property

import numpy as np
import scipy.sparse

from pmtn.sites.ladders import compiled
from pmtn.sites.ladders.neighbours import Boundary, Neighbours, largest_squares
from pmtn.support.threads import in_threads, slices_of
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


class CompiledNeighbours(Neighbours):
    """It stores no transition that leaves the hierarchy, and ten bytes for each of the others."""

    _inside: Array | None = None  # the bits of the sieve, once the rows are built

    @cached_property
    def _kinds(self) -> compiled.Kinds:
        table = self._transitions
        raised, lowered = ((ladders + 1).astype(np.uint16) for ladders in (table.raised, table.lowered))
        crossing = table.crossing.astype(np.int8)
        return compiled.Kinds(
            table.move_starts, table.column_starts, raised, lowered, crossing, self._moved, table.fermionic
        )

    @cached_property
    def _elements(self) -> compiled.Elements:
        pattern = self.pattern
        states, columns = (np.ascontiguousarray(each, np.int32) for each in (pattern.states, pattern.columns))
        occupations = np.ascontiguousarray(pattern.occupations, np.int16)
        return compiled.Elements(occupations, states, columns, pattern.keys, compiled.hash_table(pattern.keys))

    def find(self, keys: Array) -> Array:
        return compiled.find(self._elements.table, self._elements.keys, keys)

    @staticmethod
    def places(keys: Array, wanted: Array) -> Array:
        return compiled.find(compiled.hash_table(keys), keys, wanted)

    def _new_bits(self) -> Array:
        kinds, filled = self._kinds, min(self.pattern.state_levels.max(), self.pattern.occupations.shape[1])
        most = np.diff(kinds.column_starts).max() + filled * np.diff(kinds.move_starts).max()
        return np.zeros((len(self.pattern.states), most // 8 + 1), np.uint8)

    @cached_property
    def _rows(self) -> compiled.Rows:
        kinds, elements, pattern, size = self._kinds, self._elements, self.pattern, len(self.pattern.states)
        ones = np.ones(len(self._moved))
        sieve = compiled.Sieve(ones, ones, self.state_decay, np.zeros(size), self._new_bits())
        parts = in_threads(
            lambda part: compiled.transitions(kinds, elements, sieve, part.start, part.stop, compiled.INSIDE),
            slices_of(size, kernels.ELEMENTS_OF_A_TASK),
        )
        self._inside = sieve.inside
        lengths, middle = np.zeros(size, np.uint32), (int(pattern.occupations.max()) + 1) ** 2
        for rows in parts:
            compiled.count_targets(rows, lengths)
        windows = np.pad(lengths, (0, -size % kernels.ROWS_SORTED_TOGETHER)).reshape(-1, kernels.ROWS_SORTED_TOGETHER)
        order = np.argsort(windows.astype(np.uint16), kind="stable") + np.arange(0, size, windows.shape[1])[:, None]
        order = order[order < size]
        starts, places = np.zeros(size + 1, np.uint64), np.empty(size, np.uint64)
        np.cumsum(lengths[order], out=starts[1:])
        places[order] = starts[:-1]
        types = np.uint32, np.uint32, np.promote_types(np.uint16, np.min_scalar_type(2 * middle))
        entries = [np.empty(int(starts[-1]), kind) for kind in types]
        while parts:
            compiled.sort_by_target(parts.pop(0), places, entries[0], entries[1], entries[2], middle)
        squares, decay = np.arange(-middle, middle + 1), pattern.summed(self._transitions.decay)[pattern.states[order]]
        factors = np.sign(squares) * np.abs(squares) ** 0.5
        return compiled.Rows(order.astype(np.uint32), starts, entries[0], entries[1], entries[2], factors, -decay)

    @property
    def entries(self) -> int:
        return len(self._rows.sources)

    def matrix(self) -> Sparse:
        rows, size = self._rows, len(self.pattern.states)
        entries = self._transitions.amplitudes[rows.kinds] * rows.factors[rows.roots]
        starts = rows.starts.astype(np.int32 if len(entries) < 2**31 else np.int64)
        beside = scipy.sparse.csr_array((entries, rows.sources.astype(np.int32), starts), shape=(size, size))
        diagonal = scipy.sparse.csr_array(
            (rows.diagonal, rows.order.astype(np.int32), np.arange(size + 1)), beside.shape
        )
        return (beside + diagonal)[np.argsort(rows.order)]

    def times(self, vector: Array) -> Array:
        rows, amplitudes = self._rows, self._transitions.amplitudes
        vector = np.ascontiguousarray(vector, np.result_type(vector, amplitudes, rows.diagonal))
        result = np.empty_like(vector)
        in_threads(
            lambda part: compiled.product(rows, amplitudes, vector, result, part.start, part.stop),
            slices_of(len(vector), 2 * kernels.ELEMENTS_OF_A_TASK),
        )
        return result

    def boundary(self, vectors: Array, weights: Array, faintest: float) -> Boundary:
        table, kinds, elements = self._transitions, self._kinds, self._elements
        size, first = len(elements.keys), len(elements.keys) - len(vectors)
        vectors = np.ascontiguousarray(vectors, np.result_type(vectors, table.amplitudes))
        amplitudes, strengths = table.amplitudes.astype(vectors.dtype), np.abs(table.amplitudes) ** 2 * table.weights
        bits, wanted = (
            (self._new_bits(), compiled.OUTSIDE) if self._inside is None else (self._inside, compiled.KNOWN_OUTSIDE)
        )
        sieve = compiled.Sieve(strengths, table.emptying, self.state_decay, np.empty(size), bits)

        def fed_by(part: slice) -> tuple[Array, ...]:
            start, stop = first + part.start, first + part.stop
            sieve.allowance[start:stop] = faintest / np.maximum(weights[part] * largest_squares(vectors[part]), 1e-150)
            rows = compiled.transitions(kinds, elements, sieve, start, stop, wanted)
            return compiled.feeds_by_class(rows, elements.keys, kinds.moved, amplitudes, vectors, first)

        parts = in_threads(fed_by, slices_of(len(vectors), kernels.ELEMENTS_OF_A_TASK))

        def of_class(c: int) -> Boundary:
            fed = Boundary.joined([field[starts[c] : starts[c + 1]] for field in fields] for starts, *fields in parts)
            return fed.part(slice(compiled.merge(*fed)))

        return Boundary.joined(in_threads(of_class, range(compiled.CLASSES)))
