"""A bath of many narrow lines, whose exponents are known, on a smooth background, which alone needs a fit.

A fit of the whole would need nearly as many terms, and would give them large amplitudes that cancel.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.expansions.exponents import Exponents
from pmtn.baths.physical.environment import Environment, summands
from pmtn.baths.physical.lines import DiscreteModes
from pmtn.baths.physical.rational import Underdamped
from pmtn.baths.stage import Stage
from pmtn.support.parameters import derived
from pmtn.support.types import Array
from pmtn.tuning import fits, reductions


class Background(Environment):
    """What is left of `whole` without the exponents `lines`."""

    def __init__(self, whole: Environment, lines: Exponents) -> None:
        super().__init__(whole.beta, whole.terminator)
        self.whole, self.lines = whole, lines

    @property
    def frequency_scale(self) -> float:
        return self.whole.frequency_scale

    @property
    def singular_at_zero(self) -> bool:
        return self.whole.singular_at_zero

    @property
    def has_spectrum(self) -> bool:
        return self.whole.has_spectrum

    def power_spectrum(self, omega: ArrayLike) -> Array:
        return self.whole.power_spectrum(omega) - 2 * self.lines.half_transform(np.asarray(omega)).real

    def _correlation(self, times: Array) -> Array:
        return self.whole.correlation(times) - self.lines.correlation(times)


def _resonance_terms(part: Stage) -> tuple[Array, Array]:
    """Return the amplitudes and the rates of its narrow lines, with a row for emission and one for absorption."""
    if isinstance(part, DiscreteModes):
        omega, huang_rhys, gamma = np.broadcast_arrays(part.omega, part.huang_rhys, part.gamma)
        squares = 2 * huang_rhys * omega**3
    elif isinstance(part, Underdamped):
        omega, squares, gamma = np.array([[part.omega0], [part.lam**2], [part.gamma]])
    else:
        return np.zeros((2, 0)), np.zeros((2, 0))
    narrow = (omega > reductions.NARROW_LINE_QUALITY * gamma) & (gamma * squares > 0)
    shifted = np.sqrt(omega[narrow] ** 2 - gamma[narrow] ** 2)
    rates = gamma[narrow] + 1j * shifted
    filling = 0 * rates if part.beta == math.inf else -np.exp(1j * part.beta * rates) / np.expm1(1j * part.beta * rates)
    return squares[narrow] / (2 * shifted) * np.array([filling + 1, filling.conj()]), np.array([rates, rates.conj()])


@derived
def _background(environment: Stage) -> Background | None:
    if not isinstance(environment, Environment):
        return None
    amplitudes, rates = (np.hstack(each) for each in zip(*map(_resonance_terms, summands(environment)), strict=True))
    if rates.shape[1] < fits.FEWEST_KEPT_LINES:
        return None
    return Background(environment, Exponents(amplitudes.T.ravel(), rates.T.ravel(), beta=environment.beta))


def background_of(environment: Stage, horizon: float) -> Background | None:
    """Return it if the bath has many narrow lines, and a run of this length tells most of them apart."""
    if (background := _background(environment)) is None:
        return None
    rates = background.lines.rates[::2]
    rates = rates[np.argsort(rates.imag)]
    resolved = np.diff(rates.imag) / (2 * np.pi / horizon + rates.real[1:])
    return background if np.minimum(resolved, 1).mean() > fits.RESOLVED_SHARE_OF_LINES else None
