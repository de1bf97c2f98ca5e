"""The combinations of levels that a site of ladders keeps, and operators on them."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.linalg.sparse import nilpotent_exponential, sparse
from pmtn.sites.ladders.blocks import Block, exchanges, fermionic_ladders
from pmtn.support.types import Array, Sparse


@cache
def multipliers(count: int) -> Array:
    """Return the fixed random coefficients of the linear hash in `Lookup`."""
    return np.random.default_rng(0).integers(2**62, size=count)


class Lookup:
    """Finds rows of small integers by a 64-bit hash that is linear, so that neighbours cost one addition."""

    def __init__(self, rows: Array, known_keys: Array | None = None) -> None:
        self.steps = multipliers(rows.shape[1])
        self.keys = rows @ self.steps if known_keys is None else known_keys
        self._order = np.argsort(self.keys)
        self._sorted = self.keys[self._order]

    def find(self, keys: Array) -> Array:
        """Return the row of each key, or -1 if there is none."""
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)


@cache
def _compositions(level: int, parts: int) -> Array:
    """Return all ways to share `level` quanta among `parts` ladders, as rows."""
    choices = itertools.combinations_with_replacement(range(parts), level)
    return np.array([np.bincount(choice, minlength=parts) for choice in choices], dtype=np.int16)


def counters_of(blocks: tuple[Block, ...]) -> list[tuple[Block, slice]]:
    """Return, for each column of `Basis.kept_levels`, the block and the ladders whose total level it counts."""
    return [(block, ladders) for block in blocks for ladders in block.counters]


@dataclass(frozen=True, eq=False)
class Basis:
    """The basis states of a site of ladders. Each row of `kept_levels` is like a multi-index of HEOM.

    The first row is the vacuum, and with each row come all that are lower. Where several ladders share a level
    count, a row stands for all ways to share it.
    """

    blocks: tuple[Block, ...]
    kept_levels: Array

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        """The `occupations`, and the row of `kept_levels` that each basis state belongs to."""
        row_of = np.arange(len(self.kept_levels))
        columns: list[Array] = []
        for column, (_, ladders) in enumerate(counters_of(self.blocks)):
            levels, size = self.kept_levels[row_of, column], ladders.stop - ladders.start
            if size == 1:
                columns.append(levels[:, None])
                continue
            tables = [_compositions(level, size) for level in range(levels.max() + 1)]
            sizes = np.array([len(table) for table in tables])
            counts = sizes[levels]
            source = np.repeat(np.arange(len(levels)), counts)
            within = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
            own = np.concatenate(tables)[(np.cumsum(sizes) - sizes)[levels[source]] + within]
            columns, row_of = [earlier[source] for earlier in columns] + [own], row_of[source]
        return np.hstack(columns), row_of

    @property
    def occupations(self) -> Array:
        """The level of each ladder in each basis state."""
        return self._basis[0]

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.occupations)

    def level_amplitudes(self, amplitudes: Array) -> Array:
        """Return the amplitude in each row of `kept_levels`, from the `amplitudes` of the basis states."""
        return np.sqrt(np.bincount(self._basis[1], np.abs(amplitudes) ** 2, len(self.kept_levels)))

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array, Array]:
        """The nonzero elements <below| b_ladder |above> = root, as the arrays (above, below, ladder, root)."""
        above, ladder = np.nonzero(self.occupations)
        below = self.lookup.find(self.lookup.keys[above] - self.lookup.steps[ladder])
        return above, below, ladder, np.sqrt(self.occupations[above, ladder].astype(float)) * self._signs(above, ladder)

    @cached_property
    def _exchanges(self) -> Array | None:
        fermionic = fermionic_ladders(self.blocks)
        return exchanges(self.occupations, fermionic) if fermionic.any() else None

    def _signs(self, states: Array, ladders: Array) -> Array | float:
        return 1.0 if self._exchanges is None else 1.0 - 2 * (self._exchanges[states, ladders] % 2)

    def linear(self, lowering: Array, raising: Array) -> Sparse:
        """Return the sum of lowering_k b_k + raising_k b_k†."""
        above, below, ladder, root = self._steps
        entries = np.concatenate([root * lowering[ladder], root * raising[ladder]])
        shape = (len(self.occupations),) * 2
        return sparse(entries, np.concatenate([below, above]), np.concatenate([above, below]), shape)

    def quadratic(self, matrices: Sequence[Array], lowers: bool) -> Sparse:
        """Return the sum of matrix_jk b_j† b_k if `lowers` is true, and otherwise that of matrix_jk b_j† b_k†.

        The matrix is block diagonal, with one of `matrices` for each block.
        """
        matrix = scipy.linalg.block_diag(*matrices)
        above, below, ladder, root = self._steps
        start, middle = (above, below) if lowers else (below, above)
        per_column = scipy.sparse.csc_array(matrix)[:, ladder].tocoo()
        raised, step = per_column.row, per_column.col
        end = self.lookup.find(self.lookup.keys[middle[step]] + self.lookup.steps[raised])
        entries = per_column.data * root[step] * np.sqrt(self.occupations[middle[step], raised] + 1.0) * (end >= 0)
        return sparse(entries * self._signs(middle[step], raised), end, start[step], (len(self.occupations),) * 2)

    def initial(self) -> Array:
        vector: Array = np.eye(1, len(self.occupations))[0]
        if any(block.starts_excited for block in self.blocks):
            mean = np.concatenate([block.mean for block in self.blocks])
            raising = (
                self.linear(0 * mean, mean)
                + self.quadratic([block.covariance for block in self.blocks], lowers=False) / 2
            )
            vector = nilpotent_exponential(raising, vector, self.kept_levels.sum(axis=1).max())
        return vector


def levels_up_to(blocks: tuple[Block, ...], depth: int) -> Array:
    """Return all combinations of levels within the blocks' own limits and a total of `depth`."""
    kept_levels = np.zeros((1, 0), dtype=np.int16)
    for block, _ in counters_of(blocks):
        room = depth - kept_levels.sum(axis=1)
        counts = 1 + (room if block.max_level is None else np.minimum(room, block.max_level))
        levels = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        kept_levels = np.column_stack([np.repeat(kept_levels, counts, axis=0), levels.astype(np.int16)])
    return kept_levels
