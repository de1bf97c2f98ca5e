"""An approximate inverse of a matrix whose unknowns come in levels, each of which is coupled to its two neighbours.

It is one symmetric block Gauss-Seidel sweep, down the levels and up again. The levels 0 and 1 are solved together and
exactly. For a hierarchy that is the weak-coupling master equation, so slow relaxation costs no iterations. Each higher
level is solved with all of its own decay, so fast modes cost none either.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse

from pmtn.linalg.resolvent import Factors
from pmtn.linalg.sparse import sparse, times_vector
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


class Levels:
    """The blocks of `matrix`, for unknowns that are sorted by their `tiers`.

    Those with the same number in `groups` are the elements of one auxiliary density matrix. `damped` holds the block
    within each tier, with about what the neighbouring tiers add to it.
    """

    def __init__(self, matrix: Sparse, tiers: Array, groups: Array) -> None:
        edges = np.append(np.unique(tiers, return_index=True)[1], len(tiers))
        self.parts = [slice(start, end) for start, end in pairwise(edges)]
        rows = [matrix[part] for part in self.parts]
        self.lowering = [row[:, part] for row, part in zip(rows, self.parts[1:], strict=False)]
        self.raising = [row[:, part] for row, part in zip(rows[1:], self.parts, strict=False)]
        self.damped = [row[:, part] for row, part in zip(rows, self.parts, strict=True)]
        for n in reversed(range(len(self.lowering))):
            self.damped[n] = self.damped[n] + self._self_energy(n, groups[self.parts[n]])
        rates = list(map(_row_norms, self.damped))
        for n, raising in enumerate(self.raising):
            golden_rule = _squares(raising) @ (1 / np.maximum(rates[n], 1e-150))
            damping = kernels.DAMPING_FROM_BELOW * np.minimum(golden_rule, _row_norms(raising))
            self.damped[n + 1] = self.damped[n + 1] - scipy.sparse.diags_array(damping)

    @cached_property
    def width(self) -> float:
        """A decay rate that is low among the higher tiers. Within it of some z, they look alike."""
        return float(np.quantile(np.abs(self.damped[1].diagonal()), kernels.SLOW_SHARE)) if self.raising else 0.0

    def _self_energy(self, n: int, groups: Array) -> Sparse:
        """Return the golden-rule damping of tier n by the next. It keeps the trace, as a constant damping would not."""
        times = kernels.DAMPING_FROM_ABOVE / (_row_norms(self.damped[n + 1]) + _row_norms(self.raising[n]) + 1e-150)
        product = (self.lowering[n] @ scipy.sparse.diags_array(times) @ self.raising[n]).tocoo()
        own = groups[product.row] == groups[product.col]
        return sparse(product.data[own], product.row[own], product.col[own], product.shape)


def _squares(matrix: Sparse) -> Sparse:
    return scipy.sparse.csr_array((np.abs(matrix.data) ** 2, matrix.indices, matrix.indptr), shape=matrix.shape)


def _row_norms(matrix: Sparse) -> Array:
    return np.sqrt(_squares(matrix).sum(axis=1))


def _without_faint_entries(matrix: Sparse, share: float) -> Sparse:
    entries, norms = matrix.tocoo(), np.sqrt(_row_norms(matrix))
    kept = (np.abs(entries.data) >= share * norms[entries.row] * norms[entries.col]) | (entries.row == entries.col)
    return sparse(entries.data[kept], entries.row[kept], entries.col[kept], matrix.shape)


def level_factors(levels: Levels, n: int, z: complex, drop: float, kind: np.dtype[np.inexact]) -> Factors:
    """Return the factors of z less tier n. Beyond the first tier they leave out what is smaller than about `drop`."""
    drop *= n if n < 2 else kernels.DEEP_DROP
    matrix = z * scipy.sparse.eye_array(levels.damped[n].shape[0], format="csr") - levels.damped[n]
    return Factors((_without_faint_entries(matrix, 2 * drop) if n > 1 else matrix).astype(kind), drop)


class Sweep:
    """Applies about (z - matrix)^-1, from the `factors` of each tier."""

    def __init__(self, levels: Levels, factors: Sequence[Factors]) -> None:
        self._levels, self._factors = levels, factors

    def __call__(self, vector: Array) -> Array:
        levels, result = self._levels, vector.copy()
        for n in reversed(range(1, len(levels.parts))):
            result[levels.parts[n - 1]] += times_vector(
                levels.lowering[n - 1], self._factors[n](result[levels.parts[n]])
            )
        for n, part in enumerate(levels.parts):
            fed = times_vector(levels.raising[n - 1], result[levels.parts[n - 1]]) if n else 0
            result[part] = self._factors[n](result[part] + fed)
        return result
