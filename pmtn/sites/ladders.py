"""Sites of ladders, cut to a set of level combinations."""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.checks import Array
from pmtn.network.site import Site, Sparse, nilpotent_exponential, sparse
from pmtn.sites.blocks import Block


@cache
def _multipliers(count: int) -> Array:
    return np.random.default_rng(0).integers(2**62, size=count)


class Lookup:
    """Finds rows of small integers by a 64-bit hash that is linear, so that neighbours cost one addition."""

    def __init__(self, rows: Array) -> None:
        self.steps = _multipliers(rows.shape[1])
        self.keys = rows @ self.steps
        self._order = np.argsort(self.keys)
        self._sorted = self.keys[self._order]

    def find(self, keys: Array) -> Array:
        """The row of each key, or -1."""
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)


@cache
def _compositions(level: int, parts: int) -> Array:
    choices = itertools.combinations_with_replacement(range(parts), level)
    return np.array([np.bincount(choice, minlength=parts) for choice in choices], dtype=np.int16)


def counters_of(blocks: tuple[Block, ...]) -> list[tuple[Block, slice]]:
    """What each column of a site's shells counts."""
    return [(block, ladders) for block in blocks for ladders in block.counters]


@dataclass(frozen=True, eq=False)
class Ladders:
    """The recipe of a site: its blocks, and a row in `shells` for each kept combination of their levels.

    The first row is the vacuum, and with each row come all that are lower. `open` sites may grow.
    """

    blocks: tuple[Block, ...]
    shells: Array
    open: bool

    @cached_property
    def _basis(self) -> tuple[Array, Array]:
        shell_of = np.arange(len(self.shells))
        columns: list[Array] = []
        for column, (_, ladders) in enumerate(counters_of(self.blocks)):
            levels, size = self.shells[shell_of, column], ladders.stop - ladders.start
            if size == 1:
                columns.append(levels[:, None])
                continue
            tables = [_compositions(level, size) for level in range(levels.max() + 1)]
            sizes = np.array([len(table) for table in tables])
            counts = sizes[levels]
            source = np.repeat(np.arange(len(levels)), counts)
            within = np.arange(len(source)) - np.repeat(np.cumsum(counts) - counts, counts)
            own = np.concatenate(tables)[(np.cumsum(sizes) - sizes)[levels[source]] + within]
            columns, shell_of = [earlier[source] for earlier in columns] + [own], shell_of[source]
        return np.hstack(columns), shell_of

    @property
    def occupations(self) -> Array:
        """The level of each ladder in each basis state."""
        return self._basis[0]

    @cached_property
    def lookup(self) -> Lookup:
        return Lookup(self.occupations)

    def places_in(self, larger: "Ladders") -> Array:
        return larger.lookup.find(self.lookup.keys)

    def shell_amplitudes(self, amplitudes: Array) -> Array:
        return np.sqrt(np.bincount(self._basis[1], np.abs(amplitudes) ** 2, len(self.shells)))

    @cached_property
    def _steps(self) -> tuple[Array, Array, Array, Array]:
        """All elements <below| b_ladder |above> = root."""
        above, ladder = np.nonzero(self.occupations)
        below = self.lookup.find(self.lookup.keys[above] - self.lookup.steps[ladder])
        return above, below, ladder, np.sqrt(self.occupations[above, ladder].astype(float))

    def _by_channel(self, name: str, channel: int) -> Array:
        return np.concatenate(
            [
                getattr(block, name)[block.channels.index(channel)]
                if channel in block.channels
                else np.zeros(block.size)
                for block in self.blocks
            ]
        )

    def _linear(self, lowering: Array, raising: Array) -> Sparse:
        above, below, ladder, root = self._steps
        entries = np.concatenate([root * lowering[ladder], root * raising[ladder]])
        shape = (len(self.occupations),) * 2
        return sparse(entries, np.concatenate([below, above]), np.concatenate([above, below]), shape)

    def _quadratic(self, name: str, lowers: bool) -> Sparse:
        """The sum of matrix_jk b_j† b_k, or of matrix_jk b_j† b_k†, with the blocks' matrices `name`."""
        matrix = scipy.linalg.block_diag(*(getattr(block, name) for block in self.blocks))
        above, below, ladder, root = self._steps
        start, middle = (above, below) if lowers else (below, above)
        per_column = scipy.sparse.csc_array(matrix)[:, ladder].tocoo()
        raised, step = per_column.row, per_column.col
        end = self.lookup.find(self.lookup.keys[middle[step]] + self.lookup.steps[raised])
        entries = per_column.data * root[step] * np.sqrt(self.occupations[middle[step], raised] + 1.0) * (end >= 0)
        return sparse(entries, end, start[step], (len(self.occupations),) * 2)

    def lowering(self, channel: int) -> Sparse:
        """The part of X_l that lowers."""
        amplitudes = self._by_channel("lower", channel)
        return self._linear(amplitudes, np.zeros(len(amplitudes)))

    def initial(self) -> Array:
        vector = np.eye(1, len(self.occupations))[0]
        if any(block.starts_excited for block in self.blocks):
            mean = np.concatenate([block.mean for block in self.blocks])
            raising = self._linear(0 * mean, mean) + self._quadratic("covariance", lowers=False) / 2
            vector = nilpotent_exponential(raising, vector, self.shells.sum(axis=1).max())
        return vector

    def site(self) -> Site:
        generator = -self._quadratic("decay", lowers=True)
        if any(block.pairs.any() for block in self.blocks):
            generator = generator + self._quadratic("pairs", lowers=False)
        channels = sorted({channel for block in self.blocks for channel in block.channels})
        operators, rows = {}, []
        labels: list[tuple] = []
        for channel in channels:
            lower, left, right = (self._by_channel(name, channel) for name in ("lower", "left", "right"))
            operators[2 * channel] = self._linear(lower, (left + right) / 2)
            operators[2 * channel + 1] = self._linear(0 * lower, (left - right) / 2j)
            rows.append(lower[None])
            labels.append(("x", channel))
        flows = [(block.shares @ block.decay).reshape(-1, block.size) for block in self.blocks]
        labels += [("flow", b.link, m, c) for b in self.blocks for m in b.modes for c in b.channels]
        on_ladders = np.vstack([*rows, scipy.linalg.block_diag(*flows)])
        row, ladder = np.nonzero(on_ladders)
        first_level = self.lookup.find(self.lookup.steps)[ladder]
        shape = len(labels), len(self.occupations)
        probes = sparse(on_ladders[row, ladder] * (first_level >= 0), row, first_level, shape)
        return Site(generator, operators, self.initial(), np.eye(1, shape[1])[0], probes, tuple(labels), self)


def shells_up_to(blocks: tuple[Block, ...], depth: int) -> Array:
    """All combinations of levels within the blocks' own limits and a total of `depth`."""
    shells = np.zeros((1, 0), dtype=np.int16)
    for block, _ in counters_of(blocks):
        room = depth - shells.sum(axis=1)
        counts = 1 + (room if block.max_level is None else np.minimum(room, block.max_level))
        levels = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        shells = np.column_stack([np.repeat(shells, counts, axis=0), levels.astype(np.int16)])
    return shells
