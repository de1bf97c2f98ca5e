"""The frequencies at which a system exchanges energy with a bath, where a fit must give the true rates.

A fit that is good on the whole may still be wrong by a large factor where the spectrum is small. The state follows the
ratios of rates however small they are, so each of these frequencies is compared with the bath itself.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pmtn.baths.expansions.samples import Samples
from pmtn.support.types import Array
from pmtn.tuning import fits


@dataclass(frozen=True)
class Resonances:
    """The system's transitions, as lines on which it probes G(w), the integral of C(t) exp(iwt) over t > 0.

    The real part of G is half the bath's spectrum.

    Attributes
    ----------
    frequencies, widths
        The centre and the half width of each line.
    weights
        The error in the state per error of G on that line.
    dephasing
        The error in the exponent of a lasting coherence, per error in the double integral of C.
    thermal_floor
        A faint thermal spectrum that is added to Re G, so that levels which the bath cannot reach still thermalize.
    levels
        For a lead in equilibrium: the energy above mu and the squared coupling of a few of the system's levels.
    are_all
        Whether these are all of the transitions, and not only some that stand for many.
    carries_heat
        Whether heat flows through the bath in the steady state.
    """

    frequencies: tuple[float, ...] = ()
    widths: tuple[float, ...] = ()
    weights: tuple[float, ...] = ()
    dephasing: float = 0.0
    thermal_floor: float = 0.0
    levels: tuple[tuple[float, float], ...] = ()
    are_all: bool = False
    carries_heat: bool = False


class DerivativeRows(NamedTuple):
    """Each is the real part of `factors` times the derivative of C of one of the `orders`, at one of the `times`."""

    times: Array
    orders: Array
    factors: Array
    targets: Array

    def shapes(self, rates: Array) -> Array:
        return self.factors[:, None] * (-rates) ** self.orders[:, None] * np.exp(-np.outer(self.times, rates))


@dataclass(frozen=True, eq=False)
class ResonanceRows:
    """Linear equations for the amplitudes of a fit, scaled so that each residual is an error in the state.

    A row is the real part of `factors` times the integral of C(t) exp(-`points` t) up to its `ends`. `targets` has the
    true values, with a column for each function. The rows of any `derivatives` come last, and have no `factors` here.
    """

    points: Array
    factors: Array
    ends: Array
    targets: Array
    derivatives: DerivativeRows | None = None

    @classmethod
    def of(
        cls,
        resonances: Resonances,
        functions: Sequence[Samples],
        spectra: Callable[[Array], Array] | None,
    ) -> "ResonanceRows":
        """Build the rows. For a run that outlasts the samples, `spectra` gives Re G, with a row per function."""
        omegas, widths, weights = map(np.array, (resonances.frequencies, resonances.widths, resonances.weights))
        end = functions[0].end
        is_sharp = (widths * end < fits.DECAYS_OF_A_BROAD_LINE) & (spectra is not None)
        points, broad = widths[~is_sharp] - 1j * omegas[~is_sharp], weights[~is_sharp]
        exact = np.column_stack([each.laplace_transform(points) for each in functions])
        # A steady state does not feel the shift of a sharp line, which is Im G.
        sharp = spectra(omegas[is_sharp]).T if spectra is not None and is_sharp.any() else exact[:0]
        factors = np.concatenate([broad, 1j * broad, weights[is_sharp]])
        return cls(
            points=np.concatenate([points, points, -1j * omegas[is_sharp]]),
            factors=factors,
            ends=np.repeat([end, np.inf], [2 * len(points), len(sharp)]),
            targets=(factors[:, None] * np.vstack([exact, exact, sharp])).real,
        )

    def followed_by(self, rows: DerivativeRows | None) -> "ResonanceRows":
        if rows is None:
            return self
        factors, targets = np.pad(self.factors, (0, len(rows.times))), np.vstack([self.targets, rows.targets])
        return replace(self, factors=factors, targets=targets, derivatives=rows)

    def shapes(self, rates: Array) -> Array:
        """Return the matrix that takes the amplitudes of exp(-rate t) to the rows, once the real part is taken."""
        sums, is_cut = np.add.outer(self.points, rates), np.isfinite(self.ends)
        rises = np.ones_like(sums, dtype=complex)
        rises[is_cut] = -np.expm1(-sums[is_cut] * self.ends[is_cut, None])
        own = self.factors[: len(sums), None] * rises / sums
        return own if self.derivatives is None else np.vstack([own, self.derivatives.shapes(rates)])

    def error(self, amplitudes: Array, rates: Array, terminator: complex = 0.0) -> float:
        """Return the largest residual of a fit whose `amplitudes` have a row for each function."""
        fitted = self.shapes(rates) @ amplitudes.T + terminator * self.factors[:, None]
        return float(np.abs(fitted.real - self.targets).max(initial=0))
