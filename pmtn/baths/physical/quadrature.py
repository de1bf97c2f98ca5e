"""Fourier integrals over frequency that stay right at any time, by quadrature of Filon's type (Filon, 1928).

The integrand is resolved once by polynomials on panels; each polynomial times exp(-i w t) is then integrated
exactly, so a long time costs no more than a short one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import legendre

from pmtn.support.errors import warn_accuracy
from pmtn.support.legendre import PANEL_RULE, roughness
from pmtn.support.types import Array

_QUADRATURE_ERROR = 1e-11  # of one panel, relative to the largest panel's integral
_MOST_FREQUENCY_PANELS = 20_000  # beyond which a density counts as too rough
_SLOW_PHASE = 6.0  # up to this half-width times t a Taylor series is used, and beyond it integration by parts
_TAYLOR_TERMS = 36
_PANELS_TIMES_AT_ONCE = 2**15  # pairs of a panel and a time, to bound the memory
_NARROW_PHASE = 0.5  # half-width times t, up to which a panel's own Gauss rule integrates the wave too
_WORTH_MERGING = 24  # the number of narrow panels from which on gathering them into bins is faster
_NEAR_A_PANEL = 3.0  # the sum of the distances from its ends, in half-widths, within which a pole spoils its Gauss rule


def _taylor_matrix() -> Array:
    x, weights = legendre.leggauss(PANEL_RULE.order + _TAYLOR_TERMS)
    powers = np.array([weights * (-1j * x) ** n / math.factorial(n) for n in range(_TAYLOR_TERMS)])
    return powers @ PANEL_RULE.polynomials(x)


def _derivatives_at(x: float) -> Array:
    return np.array([legendre.legval(x, legendre.legder(np.eye(PANEL_RULE.order), n)) for n in range(PANEL_RULE.order)])


def _counted_widths(starts: Array, ends: Array, knee: float) -> Array:
    return (ends - starts) * np.minimum(1, knee / ends)


@dataclass(frozen=True, eq=False)
class Panels:
    """Functions of frequency as Legendre `coefficients` (panel, function, order) between `starts` and `ends`.

    Above the frequency `knee`, a panel counts by its relative width. That keeps a tail whose integral diverges from
    setting the accuracy of all the rest.
    """

    starts: Array
    ends: Array
    coefficients: Array
    knee: float = math.inf

    @classmethod
    def of(
        cls, functions: Callable[[Array], Array], edges: Array, checkpoints: Array, knee: float = math.inf
    ) -> "Panels":
        """Resolve `functions`, which gives a row per frequency. `checkpoints` are searched for narrow peaks."""
        panels, exact = cls._refined(functions, edges, knee), functions(checkpoints)
        for _ in range(4):
            misfit = np.abs(panels.at(checkpoints) - exact).max(axis=1)
            wrong = misfit * np.minimum(checkpoints, knee) > 1e3 * _QUADRATURE_ERROR * panels.weight
            missed = checkpoints[wrong & (panels.widths_at(checkpoints) > 1e-3 * checkpoints)]
            if not missed.size:
                break
            edges = np.union1d(
                edges,
                np.outer(missed[:: 1 + len(missed) // 200], [1 - 1e-3, 1 + 1e-3]).clip(edges[0], edges[-1]),
            )
            panels = cls._refined(functions, edges, knee)
        kept = panels.weights > 1e-4 * _QUADRATURE_ERROR * panels.weight
        return cls(panels.starts[kept], panels.ends[kept], panels.coefficients[kept], knee)

    @classmethod
    def _refined(cls, functions: Callable[[Array], Array], edges: Array, knee: float) -> "Panels":
        starts, ends, weight = edges[:-1], edges[1:], 0.0
        done: list[tuple[Array, Array, Array]] = []
        while len(starts):
            widths = _counted_widths(starts, ends, knee)
            values = functions(PANEL_RULE.points(starts, ends).ravel())
            coefficients = PANEL_RULE.coefficients(values.reshape(len(starts), PANEL_RULE.order, -1).transpose(0, 2, 1))
            weight = max(weight, (np.abs(coefficients[:, 0, 0]) * widths).max())
            errors = roughness(coefficients).max(axis=1) * widths
            rough = (errors > _QUADRATURE_ERROR * weight) & (ends - starts > 1e-13 * ends)
            if sum(len(part[0]) for part in done) + len(starts) + rough.sum() > _MOST_FREQUENCY_PANELS + len(edges):
                if (left := errors[rough].sum() / weight) > 1e-6:
                    warn_accuracy(f"the spectral density is too rough to integrate better than {left:.0e}; smooth it")
                rough[:] = False
            done.append((starts[~rough], ends[~rough], coefficients[~rough]))
            middles = (starts[rough] + ends[rough]) / 2
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
        starts, ends, coefficients = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(starts)
        return cls(starts[order], ends[order], coefficients[order], knee)

    @property
    def weights(self) -> Array:
        return np.abs(self.coefficients).max(axis=(1, 2)) * _counted_widths(self.starts, self.ends, self.knee)

    @property
    def weight(self) -> float:
        return float(self.weights.max(initial=0))

    def _panel_at(self, omegas: Array) -> Array:
        return np.minimum(np.searchsorted(self.ends, omegas), len(self.ends) - 1)

    def widths_at(self, omegas: Array) -> Array:
        return (self.ends - self.starts)[self._panel_at(omegas)]

    def at(self, omegas: Array) -> Array:
        panel = self._panel_at(omegas)
        x = 2 * (omegas - self.starts[panel]) / self.widths_at(omegas) - 1
        return np.einsum("wfk,wk->wf", self.coefficients[panel], PANEL_RULE.polynomials(x))


class FourierIntegral:
    """The integral of each function times exp(-i w t). Functions with a `knee` go on smoothly to infinity."""

    def __init__(self, panels: Panels) -> None:
        self._panels = panels
        self._starts, self._ends = panels.starts[:, None], panels.ends[:, None]
        scaled = (panels.coefficients * ((panels.ends - panels.starts) / 2)[:, None, None]).transpose(0, 2, 1)
        by_parts = ((-1j) ** np.arange(1, PANEL_RULE.order + 1))[:, None]
        self._taylor = _taylor_matrix() @ scaled
        self._sides = np.concatenate(
            [by_parts * _derivatives_at(-1) @ scaled, -by_parts * _derivatives_at(1) @ scaled], axis=2
        )
        if panels.knee < math.inf:  # the integral beyond the last panel cancels the terms of its upper end
            self._sides[-1, :, scaled.shape[2] :] = 0

    def __call__(self, times: Array) -> Array:
        """Return the integrals, with a row for each time."""
        latest = float(times.max(initial=0))
        narrow = (self._ends - self._starts)[:, 0] / 2 * latest <= _NARROW_PHASE
        if not latest or narrow.sum() < _WORTH_MERGING or len(times) < _TAYLOR_TERMS:
            return _in_chunks(partial(self._on, slice(None)), times, len(narrow))
        total = self._merged(narrow, times, latest)
        if narrow.all():
            return total
        return total + _in_chunks(partial(self._on, ~narrow), times, (~narrow).sum())

    def laplace_transform(self, points: Array) -> Array:
        """Return the integrals of each function over z + i w, with a row for each of the `points` z, where Re z > 0."""
        return _in_chunks(self._over_poles, 1j * points, len(self._starts))

    @cached_property
    def _gauss_rule(self) -> tuple[Array, Array]:
        """The nodes (panel, node), and the weighted values there (panel and node, function)."""
        starts, ends = self._panels.starts, self._panels.ends
        values = self._panels.coefficients @ PANEL_RULE.polynomials(PANEL_RULE.nodes).T
        values = values * (np.outer(ends - starts, PANEL_RULE.weights) / 2)[:, None]
        return PANEL_RULE.points(starts, ends), values.transpose(0, 2, 1).reshape(-1, values.shape[1])

    def _over_poles(self, poles: Array) -> Array:
        """Return i times the integrals over pole - w. A panel near the pole gives Legendre functions Q_n."""
        (nodes, weighted), starts, ends = self._gauss_rule, self._panels.starts, self._panels.ends
        places = (2 * poles[:, None] - starts - ends) / (ends - starts)
        pole, panel = np.nonzero(np.abs(places - 1) + np.abs(places + 1) < _NEAR_A_PANEL)
        across = poles.real[:, None, None] - nodes
        kernel = 1 / (across**2 + poles.imag[:, None, None] ** 2 + np.finfo(float).tiny)
        kernel[pole, panel] = 0
        flat = len(poles), len(weighted)
        total = (kernel * across).reshape(flat) @ weighted - 1j * poles.imag[:, None] * (
            kernel.reshape(flat) @ weighted
        )
        x, legendres = places[pole, panel], [np.log((poles[pole] - starts[panel]) / (poles[pole] - ends[panel]))]
        legendres.append(x * legendres[0] - 2)
        for n in range(1, PANEL_RULE.order - 1):
            legendres.append(((2 * n + 1) * x * legendres[n] - n * legendres[n - 1]) / (n + 1))
        np.add.at(total, pole, np.einsum("kp,pfk->pf", legendres, self._panels.coefficients[panel]))
        return 1j * total

    def _merged(self, narrow: Array, times: Array, latest: float) -> Array:
        """Integrate the `narrow` panels, as of a long table, in bins that one Taylor series covers each."""
        starts, ends = self._panels.starts[narrow], self._panels.ends[narrow]
        half = (_SLOW_PHASE - _NARROW_PHASE) / latest
        bins, firsts, bin_of = np.unique((starts + ends) // (4 * half), return_index=True, return_inverse=True)
        centres = (2 * bins + 1) * half
        offsets = (PANEL_RULE.points(starts, ends) - centres[bin_of, None]) * latest
        values = self._gauss_rule[1].reshape(len(narrow), PANEL_RULE.order, -1)[narrow].transpose(0, 2, 1)
        moments = []
        for n in range(_TAYLOR_TERMS):
            moments.append((-1j) ** n * np.add.reduceat(values.sum(axis=2), firsts))
            values = values * offsets[:, None] / (n + 1)
        series = np.stack(moments, axis=1).astype(complex)  # (bin, power, function)

        def on(chunk: Array) -> Array:
            powers = np.vander(chunk / latest, _TAYLOR_TERMS, increasing=True)
            return np.einsum("tn,tnf->tf", powers, np.tensordot(np.exp(-1j * np.outer(chunk, centres)), series, 1))

        return _in_chunks(on, times, len(bins))

    def _on(self, chosen: Array | slice, times: Array) -> Array:
        starts, ends = self._starts[chosen], self._ends[chosen]
        phases = (ends - starts) / 2 * times  # (panel, time)
        slow = phases <= _SLOW_PHASE
        inside = _polynomial(np.where(slow, phases, 0), self._taylor[chosen])
        inverse = 1 / np.where(slow, np.inf, phases)
        lower, upper = np.split(_polynomial(inverse, self._sides[chosen]) * inverse[..., None], 2, axis=2)
        at_start, at_end = np.exp(-1j * starts * times), np.exp(-1j * ends * times)
        centre = slow * at_start * np.exp(-1j * phases)
        pairs = (centre, inside), (at_start, lower), (at_end, upper)
        return np.sum([np.einsum("pt,ptf->tf", *pair) for pair in pairs], axis=0)


def _in_chunks(function: Callable[[Array], Array], times: Array, panels: int) -> Array:
    return np.concatenate(
        [function(chunk) for chunk in np.array_split(times, 1 + len(times) * panels // _PANELS_TIMES_AT_ONCE)]
    )


def _polynomial(x: Array, coefficients: Array) -> Array:
    """For each panel, complex polynomials (panel, power, function) at the real points (panel, time)."""
    powers = np.empty((len(x), coefficients.shape[1], x.shape[1]))
    powers[:, 0] = 1
    for n in range(1, powers.shape[1]):
        # Tiny powers would be denormal numbers, which are slow.
        np.multiply(powers[:, n - 1], x * (x > 1e-6) if n == 4 else x, out=powers[:, n])
    return (powers.transpose(0, 2, 1) @ np.ascontiguousarray(coefficients).view(float)).view(complex)
