"""A correlation function resolved on panels, from its fastest time scale to the end of a window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from pmtn.support import round_off
from pmtn.support.legendre import PANEL_RULE, roughness
from pmtn.support.types import Array
from pmtn.tuning import fits

_PANELS_AT_ONCE = 2**16  # summed over the frequencies of a transform, to bound the memory


def _missed_mean(correlation: Callable[[Array], Array], width: float) -> complex:
    """Return what a Gauss rule misses of the mean of C up to `width`, if Re C or Im C diverges like a power of t.

    The integrals over panels that shrink towards 0 by a constant factor are then a geometric series.
    """
    edges = width * np.array([0, 1, 3, 9])
    values = np.asarray(correlation(PANEL_RULE.points(edges[:-1], edges[1:]).ravel()), dtype=complex).reshape(3, -1)
    integrals, missed = values @ PANEL_RULE.weights * np.diff(edges) / 2, 0j
    for unit, (first, second, third) in ((1, integrals.real), (1j, integrals.imag)):
        if third and 1 / 3 < second / third < 1:
            missed += unit * (second**2 / (third - second) - first)
    return missed / width


def _row(functions: Callable[[Array], Array], row: int, times: Array) -> Array:
    return functions(times)[row]


@dataclass(frozen=True, eq=False)
class Samples:
    """C at the Gauss nodes of the panels between `edges`; `values` has a row per panel."""

    correlation: Callable[[Array], Array]
    edges: Array
    values: Array
    time_scale: float

    @classmethod
    def of(cls, correlation: Callable[[Array], Array], end: float, time_scale: float) -> "Samples":
        return cls.of_several(lambda times: np.asarray(correlation(times))[None], end, time_scale)[0]

    @classmethod
    def of_several(
        cls, functions: Callable[[Array], Array], end: float, time_scale: float, most: float = np.inf
    ) -> tuple["Samples", ...]:
        """Sample several functions on common panels. `functions` returns a row for each.

        If more than about `most` panels would be needed, the samples end early.
        """
        time_scale = min(time_scale, end)
        triplings = np.arange(np.log(end / time_scale / 8) / np.log(3))
        edges = np.union1d(np.linspace(0, end, 9), time_scale * 3.0**triplings)
        starts, ends, largest = edges[:-1], edges[1:], 0.0
        parent_errors = np.full(len(starts), np.inf)
        done_starts: list[Array] = []
        done_values = []
        while len(starts):
            times = PANEL_RULE.points(starts, ends)
            values = np.asarray(functions(times.ravel()), dtype=complex).reshape(-1, *times.shape)
            # Where C diverges at 0, its earliest values must not set the resolution of the later ones.
            largest = largest or np.abs(values).max()
            sizes = np.maximum(np.abs(values).max(axis=(0, 2)), largest or 1)
            errors = roughness(PANEL_RULE.coefficients(values)).max(axis=0) / sizes
            is_noise = (errors < fits.SAMPLING_NOISE) & (errors > parent_errors / 4)
            unresolved = (errors > round_off.ACCUMULATED) & ~is_noise
            unresolved &= ends - starts > np.where(starts == 0, fits.SHORTEST_PANEL * time_scale, 1e-6 * starts)
            unresolved &= sum(map(len, done_starts)) + 2 * len(starts) < fits.MOST_TIME_PANELS
            if (
                sum(map(len, done_starts)) + 2 * len(starts) > most
                and (late := unresolved & (starts > time_scale)).any()
            ):
                end = min(end, float(starts[late].min()))
            unresolved &= starts < end
            done_starts.append(starts[~unresolved])
            done_values.append(values[:, ~unresolved])
            starts, ends, parent_errors = starts[unresolved], ends[unresolved], np.tile(errors[unresolved], 2)
            cuts = np.where(starts == 0, ends / 3, (starts + ends) / 2)
            starts, ends = np.concatenate([starts, cuts]), np.concatenate([cuts, ends])
        starts = np.concatenate(done_starts)
        order = np.argsort(starts)[: np.count_nonzero(starts < end)]
        edges = np.append(starts[order], end)
        found = []
        for row, values in enumerate(np.concatenate(done_values, axis=1)[:, order]):
            correlation = partial(_row, functions, row)
            if edges[1] <= fits.SHORTEST_PANEL * time_scale:
                values[0] += _missed_mean(correlation, edges[1])
            found.append(cls(correlation, edges, values, time_scale))
        return tuple(found)

    @property
    def end(self) -> float:
        return float(self.edges[-1])

    @cached_property
    def widths(self) -> Array:
        return np.diff(self.edges)

    @cached_property
    def times(self) -> Array:
        return PANEL_RULE.points(self.edges[:-1], self.edges[1:])

    @property
    def weights(self) -> Array:
        return np.outer(self.widths, PANEL_RULE.weights) / 2

    @cached_property
    def _coefficients(self) -> Array:
        return PANEL_RULE.coefficients(self.values).T

    @cached_property
    def integral(self) -> Array:
        """The integral of C from 0 to each node."""
        within = (
            legendre.legval(PANEL_RULE.nodes, legendre.legint(self._coefficients, lbnd=-1)) * self.widths[:, None] / 2
        )
        totals = self._coefficients[0] * self.widths
        return within + (np.cumsum(totals) - totals)[:, None]

    @cached_property
    def double_integral(self) -> Array:
        """g(t), the exponent of dephasing, at each node."""
        return replace(self, values=self.integral).integral

    def laplace_transform(self, points: Array) -> Array:
        """Return the integral of C(t) exp(-point t) over the window, by Filon quadrature, at any frequency."""

        def at(chunk: Array) -> Array:
            damped = self.values * np.exp(-chunk.real[:, None, None] * self.times) if chunk.real.any() else self.values
            waves = PANEL_RULE.waves(self.edges[:-1], self.edges[1:], -chunk.imag)
            return np.sum(waves * PANEL_RULE.coefficients(damped), axis=(1, 2))

        chunks = np.array_split(points, 1 + len(points) * len(self.widths) // _PANELS_AT_ONCE)
        return np.concatenate([at(chunk) for chunk in chunks if len(chunk)] or [np.zeros(0, dtype=complex)])

    def with_slope(self, times: Array) -> tuple[Array, Array]:
        """Return C and dC/dt at any times of the window."""
        panel, basis = PANEL_RULE.located(self.edges, times)
        slopes = legendre.legder(self._coefficients) * 2 / self.widths
        return (
            np.einsum("tk,tk->t", basis, self._coefficients.T[panel]),
            np.einsum("tk,tk->t", basis[:, :-1], slopes.T[panel]),
        )
