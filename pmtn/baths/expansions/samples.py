"""A correlation function resolved on panels, from its fastest time scale to the end of a window."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from pmtn.support.legendre import PanelRule, roughness
from pmtn.support.types import Array

_RULE = PanelRule(16)
_RESOLUTION = 1e-10
_NOISE = 1e-7  # an error below this that halving a panel does not reduce
_SHORTEST = 1e-9  # of the bath's own time
_MOST_PANELS = 6000


@dataclass(frozen=True, eq=False)
class Samples:
    """C at the Gauss nodes of the panels between `edges`; `values` has a row per panel."""

    correlation: Callable[[Array], Array]
    edges: Array
    values: Array
    time_scale: float

    @classmethod
    def of(cls, correlation: Callable[[Array], Array], end: float, time_scale: float) -> "Samples":
        time_scale = min(time_scale, end)
        triplings = np.arange(np.log(end / time_scale / 8) / np.log(3))
        edges = np.union1d(np.linspace(0, end, 9), time_scale * 3.0**triplings)
        starts, ends, largest = edges[:-1], edges[1:], 0.0
        parent_errors = np.full(len(starts), np.inf)
        done_starts: list[Array] = []
        done_values = []
        while len(starts):
            times = _RULE.points(starts, ends)
            values = np.asarray(correlation(times.ravel()), dtype=complex).reshape(times.shape)
            largest = max(largest, np.abs(values).max())
            errors = roughness(_RULE.coefficients(values)) / (largest or 1)
            is_noise = (errors < _NOISE) & (errors > parent_errors / 4)
            unresolved = (errors > _RESOLUTION) & ~is_noise
            unresolved &= ends - starts > np.where(starts == 0, _SHORTEST * time_scale, 1e-6 * starts)
            unresolved &= sum(map(len, done_starts)) + 2 * len(starts) < _MOST_PANELS
            done_starts.append(starts[~unresolved])
            done_values.append(values[~unresolved])
            starts, ends, parent_errors = starts[unresolved], ends[unresolved], np.tile(errors[unresolved], 2)
            cuts = np.where(starts == 0, ends / 3, (starts + ends) / 2)
            starts, ends = np.concatenate([starts, cuts]), np.concatenate([cuts, ends])
        starts = np.concatenate(done_starts)
        order = np.argsort(starts)
        return cls(correlation, np.append(starts[order], end), np.concatenate(done_values)[order], time_scale)

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Array:
        return _RULE.points(self.edges[:-1], self.edges[1:])

    @property
    def weights(self) -> Array:
        return np.outer(self.widths, _RULE.weights) / 2

    @cached_property
    def _coefficients(self) -> Array:
        return _RULE.coefficients(self.values).T

    @cached_property
    def integral(self) -> Array:
        """The integral of C from 0 to each node."""
        within = legendre.legval(_RULE.nodes, legendre.legint(self._coefficients, lbnd=-1)) * self.widths[:, None] / 2
        totals = self._coefficients[0] * self.widths
        return within + (np.cumsum(totals) - totals)[:, None]

    def with_slope(self, times: Array) -> tuple[Array, Array]:
        """C and dC/dt at any times of the window."""
        panel, basis = _RULE.located(self.edges, times)
        slopes = legendre.legder(self._coefficients) * 2 / self.widths
        return (
            np.einsum("tk,tk->t", basis, self._coefficients.T[panel]),
            np.einsum("tk,tk->t", basis[:, :-1], slopes.T[panel]),
        )
