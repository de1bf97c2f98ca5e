"""Functions as a Legendre polynomial on each of many panels, from their values at Gauss nodes."""

import numpy as np
from numpy.polynomial import legendre

from pmtn.support.types import Array


class PanelRule:
    """The Gauss-Legendre rule with `order` `nodes` and `weights` on [-1, 1], for use on many panels."""

    def __init__(self, order: int) -> None:
        self.order = order
        self.nodes, self.weights = legendre.leggauss(order)
        self._to_coefficients = np.linalg.inv(self.polynomials(self.nodes))

    def polynomials(self, x: Array) -> Array:
        """P_0 to P_(order - 1) at `x`, along a new last axis."""
        return legendre.legvander(x, self.order - 1)

    def points(self, starts: Array, ends: Array) -> Array:
        """The nodes of each panel, as a row."""
        return starts[:, None] + np.outer(ends - starts, self.nodes + 1) / 2

    def coefficients(self, values: Array) -> Array:
        """Return the Legendre coefficients for the values at the nodes, both along the last axis."""
        return values @ self._to_coefficients.T

    def cardinal_polynomials(self, x: Array) -> Array:
        """Return the polynomials that are 1 at one node and 0 at the others, at `x`, along a new last axis."""
        return self.polynomials(x) @ self._to_coefficients

    def waves(self, starts: Array, ends: Array, omegas: Array) -> Array:
        """Return the exact integral of each polynomial times exp(i omega t), with the axes (omega, panel, order).

        These are the moments of a quadrature of Filon's type (Filon, 1928).
        """
        from scipy.special import spherical_jn

        widths, orders = ends - starts, np.arange(self.order)
        unit = widths.max() or 1.0
        distinct, width_of = np.unique(np.round(widths / unit, 11), return_inverse=True)
        half_phases = np.outer(np.abs(omegas), unit * distinct / 2)[..., None]
        moments = (1j * np.sign(omegas)[:, None, None]) ** orders * spherical_jn(orders, half_phases)
        return (widths * np.exp(1j * np.outer(omegas, starts + widths / 2)))[..., None] * moments[:, width_of]

    def located(self, edges: Array, points: Array) -> tuple[Array, Array]:
        """The panel between `edges` that holds each point, and the polynomials there."""
        panel = np.clip(np.searchsorted(edges, points) - 1, 0, len(edges) - 2)
        return panel, self.polynomials(2 * (points - edges[panel]) / (edges[panel + 1] - edges[panel]) - 1)


PANEL_RULE = PanelRule(16)  # for functions of time and of frequency alike


def roughness(coefficients: Array) -> Array:
    """How far each polynomial is from resolving its function: the size of its last two coefficients."""
    return np.abs(coefficients[..., -2:]).max(axis=-1)
