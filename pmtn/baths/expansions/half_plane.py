"""The error of a fit, judged on the Laplace transform G(z) of C(t) in the right half plane.

The point z = gamma - i omega shows the spectrum at omega, with the resolution gamma. So each part of the spectrum can
count by how much the system feels it, and a long run costs no more than a short one. A band edge far from all
transitions then needs few exponentials, though it makes C(t) ring for ever.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pmtn.baths.expansions.resonances import DerivativeRows, ResonanceRows, Resonances
from pmtn.support.least_squares import linear_solution, with_more_rows
from pmtn.support.types import Array
from pmtn.tuning import fits

Transform = Callable[[Array], Array]  # takes points z, and gives G(z) with a row for each function


class Terms(NamedTuple):
    """A fit whose `amplitudes` have a row for each function. It errs most at the point `worst`."""

    amplitudes: Array
    rates: Array
    terminator: float
    error: float
    worst: complex


@dataclass(frozen=True)
class Probing:
    """How a system probes its bath.

    Attributes
    ----------
    strength
        The squared matrix element of the coupling.
    frequency, scale
        The highest frequency of the system, and the bath's own.
    horizon
        The length of the run or of its period, or None for a steady state.
    settles
        Whether the run has gone on for ever, so that only the rates of sharp lines count, and not their shifts.
    is_bosonic, has_terminator
        Whether the rates must come in conjugate pairs, and whether a terminator may be added.
    derivatives
        Those of C(t) that the fit must also meet.
    """

    resonances: Resonances
    strength: float
    frequency: float
    scale: float
    horizon: float | None
    settles: bool
    is_bosonic: bool
    has_terminator: bool
    derivatives: DerivativeRows | None


class HalfPlane:
    """`spectra` gives Re G on the real axis, where a steady state probes it."""

    def __init__(self, transform: Transform, spectra: Transform, probing: Probing) -> None:
        self._transform, self.probing, lines = transform, probing, probing.resonances
        self._omegas, self._widths, self._gains = map(np.array, (lines.frequencies, lines.widths, lines.weights))
        self._lowest = float(np.min(np.abs(self._omegas) + self._widths, initial=probing.frequency or probing.scale))
        self._scales: list[tuple[float, float]] = []  # each resolution of the grid, with the largest |G| at it
        self.points, self.values = self._grid()
        self.weights = self._weights(self.points)
        is_sharp = probing.settles & (self._widths < fits.SHARP_LINE * (np.abs(self._omegas) + self._lowest))
        self._add(self._widths[~is_sharp] - 1j * self._omegas[~is_sharp], self._gains[~is_sharp])
        if probing.horizon is not None and lines.dephasing:
            self._add_dephasing(probing.horizon)
        omegas, gains = self._omegas[is_sharp], self._gains[is_sharp]
        early = self._early_rates()
        factors = -1j * early / fits.CURRENT_SLACK / self._current
        self._rows = ResonanceRows(
            np.append(-1j * omegas, early),
            np.append(gains, factors),
            np.full(len(gains) + len(early), np.inf),
            np.hstack([gains * spectra(omegas), (factors * transform(early + 0j)).real]).T,
        ).followed_by(probing.derivatives)
        self.has_pairs, self.has_terminator = probing.is_bosonic, probing.has_terminator

    def _early_rates(self) -> Array:
        """Return the inverses of the early times at which the heat current feels Im C, but not Re C."""
        if self.probing.horizon is None or not self.probing.is_bosonic:
            return np.zeros(0)
        step = np.log(fits.RESOLUTION_RATIO)
        return self.probing.scale * np.exp(np.arange(-step, -np.log(fits.FIRST_CURRENT_TIME), step))

    def _add(self, points: Array, weights: Array) -> None:
        self.points, self.weights = np.append(self.points, points), np.append(self.weights, weights)
        self.values = np.hstack([self.values, self._transform(points)])

    def _add_dephasing(self, horizon: float) -> None:
        """At the time t the exponent of a coherence is about t G(1/t). It counts while that coherence lasts."""
        rates = np.exp(np.arange(-np.log(horizon), np.log(self._scales[0][0]), np.log(fits.RESOLUTION_RATIO)))
        gains = self.probing.resonances.dephasing / rates
        exponents = np.minimum.accumulate(gains * self._transform(rates + 0j)[0].real)
        self._add(rates + 0j, gains / (1 + 2 * np.maximum(exponents, 0)))

    def _grid(self) -> tuple[Array, Array]:
        """Return points with their values. The resolution rises wherever the spectrum has structure that is felt."""
        gamma = fits.COARSEST_RESOLUTION * max(self.probing.scale, self.probing.frequency, *np.abs(self._omegas), 0)
        finest = 1 / (self.probing.horizon or np.inf) / fits.RESOLUTION_RATIO
        parents = np.zeros(1)
        found: list[tuple[Array, Array]] = []
        while len(parents) and (gamma > finest or not found):
            places = np.unique(np.add.outer(np.round(parents / gamma), np.arange(-2, 3)))
            points = gamma * (1 - 1j * places)
            values, farther = np.split(self._transform(np.append(points, points + gamma)), 2, axis=1)
            found.append((points, values))
            self._scales.append((gamma, max([np.abs(values).max(), *(size for _, size in self._scales)])))
            # The bend of G between three neighbouring points, of which the middle one is on the next line outwards.
            middle = self._transform(points + gamma / 2)
            bend = np.abs(values - 2 * middle + farther).max(axis=0)
            felt = bend * self._weights(points)
            is_rough = (bend > fits.SMOOTH_BEND * np.abs(values).max(axis=0)) & (felt > fits.FAINTEST_FEATURE)
            is_rough |= (gamma > self.probing.scale) & (np.abs(places) < 2)
            ranked = np.argsort(-felt * is_rough - is_rough)[: min(is_rough.sum(), fits.MOST_FEATURES)]
            parents, gamma = gamma * places[ranked], gamma / fits.RESOLUTION_RATIO
        return np.concatenate([points for points, _ in found]), np.hstack([values for _, values in found])

    def _largest(self, gammas: Array) -> Array:
        """Return the largest |G| at these resolutions."""
        resolutions, sizes = np.array(self._scales[::-1]).T
        return np.maximum(np.interp(gammas, resolutions, sizes), 1e-300)

    def _weights(self, points: Array) -> Array:
        """Return the error in the state per error of G at each of `points`.

        In first order, a feature of the spectrum at the distance d from a transition takes up the weight 1/d². In
        second order it drives that transition through the wing of its line, for as long as the system takes to relax.
        """
        probing, gammas, omegas = self.probing, points.real, -points.imag
        # The coupling's constant part probes the frequency 0, and cotunnelling probes the chemical potential.
        centres, widths = np.append(self._omegas, 0)[:, None], np.append(self._widths, self._lowest)[:, None]
        distances, largest = np.abs(omegas - centres), self._largest(gammas)
        wings = np.append(self._gains, 0)[:, None] * np.maximum(widths, probing.strength * largest)
        is_dressing = gammas / (gammas + distances) if probing.horizon is None else 1.0
        gains = fits.WING_WEIGHT * wings + 2 * probing.strength * is_dressing
        weights = (gains * gammas / (distances**2 + (gammas + widths) ** 2)).max(axis=0)
        nearest, typical = distances.min(axis=0), self._largest(np.minimum(gammas, probing.scale))
        if not probing.resonances.are_all:
            nearest = np.maximum(np.abs(omegas) + gammas - np.abs(centres).max() - probing.frequency, 0)
            weights += self._gains.max(initial=0) * gammas / (gammas + widths.min()) / (1 + nearest / self._lowest) ** 2
        area = gammas / (gammas + np.hypot(nearest, widths.min()))
        first_order = 2 * probing.strength * gammas / (nearest**2 + (gammas + self._lowest) ** 2)
        weights = np.minimum(weights, np.maximum(fits.HIGHEST_WEIGHT * area / typical, first_order))
        weights += fits.WEIGHT_OF_THE_SHAPE * area / typical
        if probing.horizon is not None:  # The heat current feels C(t) itself, as long as that rings.
            weights += gammas / fits.CURRENT_SLACK / self._current * (gammas < probing.scale / fits.RESOLUTION_RATIO)
        elif probing.resonances.carries_heat:
            weights *= 1 + np.minimum(nearest, probing.scale) / fits.CURRENT_SLACK / (probing.frequency + self._lowest)
        return weights

    @cached_property
    def _current(self) -> float:
        """The scale of C to which the errors of heat currents refer."""
        scale = self.probing.scale
        values = scale * self._transform(np.array([scale + 0j]))[:, 0]
        own = abs(values[0].imag) if self.probing.is_bosonic else fits.LEAD_CURRENT_SLACK * np.abs(values).max()
        return max(own, self.probing.frequency**2 / 2 / self.probing.strength, 1e-300)

    def _with_poles(self, rates: Array) -> tuple[Array, Array, Array]:
        """Return the points, values and weights, with a point beside each pole of a fit, where that has its peaks."""
        beside = rates.conj() + 1 / (self.probing.horizon or np.inf) / fits.RESOLUTION_RATIO
        return (
            np.append(self.points, beside),
            np.hstack([self.values, self._transform(beside)]),
            np.append(self.weights, self._weights(beside)),
        )

    def best(self, rates: Array) -> Terms:
        """Return the best fit with these rates."""
        points, values, weights = grid = self._with_poles(rates)
        count, constant = len(rates), np.ones((1, int(self.has_terminator)))
        shapes, on_lines = 1 / np.add.outer(points, rates), self._rows.shapes(rates)
        basis = weights[:, None] * np.hstack([shapes, 1j * shapes, constant.repeat(len(points), axis=0)])
        targets = weights[:, None] * values.T
        solution, changes = linear_solution(
            np.vstack([basis.real, basis.imag]), np.vstack([targets.real, targets.imag])
        )
        rows = np.hstack([on_lines, 1j * on_lines, self._rows.factors[:, None] * constant])
        solution = with_more_rows(solution, changes, rows, self._rows.targets)
        amplitudes = (solution[:count] + 1j * solution[count : 2 * count]).T
        return self._judged(Terms(amplitudes, rates, float(solution[2 * count :].sum()), 0.0, 0j), *grid)

    def error(self, amplitudes: Array, rates: Array, terminator: float) -> float:
        return self._judged(Terms(amplitudes, rates, terminator, 0.0, 0j), *self._with_poles(rates)).error

    def _judged(self, fit: Terms, points: Array, values: Array, weights: Array) -> Terms:
        fitted = fit.amplitudes @ (1 / np.add.outer(fit.rates, points)) + fit.terminator
        errors = weights * np.abs(fitted - values).max(axis=0)
        error = max(float(errors.max()), self._rows.error(fit.amplitudes, fit.rates, fit.terminator))
        return fit._replace(error=error, worst=complex(points[errors.argmax()]))
