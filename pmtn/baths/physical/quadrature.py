"""Fourier integrals over frequency that stay right at any time.

The integrand is resolved once by polynomials on panels; each polynomial times exp(-i w t) is then integrated
exactly, so a long time costs no more than a short one.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from pmtn.support.errors import warn_accuracy
from pmtn.support.legendre import PanelRule, roughness
from pmtn.support.types import Array

_ORDER = 16
_RULE = PanelRule(_ORDER)
_TOLERANCE = 1e-11
_MOST_PANELS = 20_000
_SLOW_PHASE = 6.0  # up to this half-width times t a Taylor series is used, and beyond it integration by parts
_TAYLOR_TERMS = 36
_CHUNK = 2**15


def _taylor_matrix() -> Array:
    x, weights = legendre.leggauss(_ORDER + _TAYLOR_TERMS)
    powers = np.array([weights * (-1j * x) ** n / math.factorial(n) for n in range(_TAYLOR_TERMS)])
    return powers @ _RULE.polynomials(x)


def _derivatives_at(x: float) -> Array:
    return np.array([legendre.legval(x, legendre.legder(np.eye(_ORDER), n)) for n in range(_ORDER)])


@dataclass(frozen=True, eq=False)
class Panels:
    """Functions of frequency as Legendre `coefficients` (panel, function, order) between `starts` and `ends`."""

    starts: Array
    ends: Array
    coefficients: Array

    @classmethod
    def of(cls, functions: Callable[[Array], Array], edges: Array, checkpoints: Array) -> "Panels":
        """`functions` gives a row per frequency. The result is also checked at `checkpoints`, for narrow peaks."""
        panels, exact = cls._refined(functions, edges), functions(checkpoints)
        for _ in range(4):
            misfit = np.abs(panels.at(checkpoints) - exact).max(axis=1)
            wrong = misfit * checkpoints > 1e3 * _TOLERANCE * panels.weight
            missed = checkpoints[wrong & (panels.widths_at(checkpoints) > 1e-3 * checkpoints)]
            if not missed.size:
                break
            edges = np.union1d(
                edges,
                np.outer(missed[:: 1 + len(missed) // 200], [1 - 1e-3, 1 + 1e-3]).clip(edges[0], edges[-1]),
            )
            panels = cls._refined(functions, edges)
        kept = panels.weights > 1e-4 * _TOLERANCE * panels.weight
        return cls(panels.starts[kept], panels.ends[kept], panels.coefficients[kept])

    @classmethod
    def _refined(cls, functions: Callable[[Array], Array], edges: Array) -> "Panels":
        starts, ends, weight = edges[:-1], edges[1:], 0.0
        done: list[tuple[Array, Array, Array]] = []
        while len(starts):
            widths = ends - starts
            values = functions(_RULE.points(starts, ends).ravel())
            coefficients = _RULE.coefficients(values.reshape(len(starts), _ORDER, -1).transpose(0, 2, 1))
            weight = max(weight, (np.abs(coefficients[:, 0, 0]) * widths).max())
            errors = roughness(coefficients).max(axis=1) * widths
            rough = (errors > _TOLERANCE * weight) & (widths > 1e-13 * ends)
            if sum(len(part[0]) for part in done) + len(starts) + rough.sum() > _MOST_PANELS + len(edges):
                if (left := errors[rough].sum() / weight) > 1e-6:
                    warn_accuracy(f"the spectral density is too rough to integrate better than {left:.0e}; smooth it")
                rough[:] = False
            done.append((starts[~rough], ends[~rough], coefficients[~rough]))
            middles = (starts[rough] + ends[rough]) / 2
            starts, ends = np.append(starts[rough], middles), np.append(middles, ends[rough])
        starts, ends, coefficients = map(np.concatenate, zip(*done, strict=True))
        order = np.argsort(starts)
        return cls(starts[order], ends[order], coefficients[order])

    @property
    def weights(self) -> Array:
        return np.abs(self.coefficients).max(axis=(1, 2)) * (self.ends - self.starts)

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
        return np.einsum("wfk,wk->wf", self.coefficients[panel], _RULE.polynomials(x))


class FourierIntegral:
    """The integral of each function times exp(-i w t)."""

    def __init__(self, panels: Panels) -> None:
        self._starts, self._ends = panels.starts[:, None], panels.ends[:, None]
        scaled = (panels.coefficients * ((panels.ends - panels.starts) / 2)[:, None, None]).transpose(0, 2, 1)
        by_parts = ((-1j) ** np.arange(1, _ORDER + 1))[:, None]
        self._taylor = _taylor_matrix() @ scaled
        self._sides = np.concatenate(
            [by_parts * _derivatives_at(-1) @ scaled, -by_parts * _derivatives_at(1) @ scaled], axis=2
        )

    def __call__(self, times: Array) -> Array:
        """A row per time."""
        return np.concatenate(
            [self._on(chunk) for chunk in np.array_split(times, 1 + len(times) * len(self._starts) // _CHUNK)]
        )

    def _on(self, times: Array) -> Array:
        phases = (self._ends - self._starts) / 2 * times  # (panel, time)
        slow = phases <= _SLOW_PHASE
        inside = _polynomial(np.where(slow, phases, 0), self._taylor)
        inverse = 1 / np.where(slow, np.inf, phases)
        lower, upper = np.split(_polynomial(inverse, self._sides) * inverse[..., None], 2, axis=2)
        at_start, at_end = np.exp(-1j * self._starts * times), np.exp(-1j * self._ends * times)
        centre = slow * at_start * np.exp(-1j * phases)
        return sum(np.einsum("pt,ptf->tf", *pair) for pair in ((centre, inside), (at_start, lower), (at_end, upper)))


def _polynomial(x: Array, coefficients: Array) -> Array:
    """For each panel, complex polynomials (panel, power, function) at the real points (panel, time)."""
    powers = np.empty((len(x), coefficients.shape[1], x.shape[1]))
    powers[:, 0] = 1
    for n in range(1, powers.shape[1]):
        # Tiny powers would be denormal numbers, which are slow.
        np.multiply(powers[:, n - 1], x * (x > 1e-6) if n == 4 else x, out=powers[:, n])
    return (powers.transpose(0, 2, 1) @ np.ascontiguousarray(coefficients).view(float)).view(complex)
