"""Environments that are a spectral density at a temperature."""

import math
from collections.abc import Callable
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.modes.pseudomodes import Pseudomodes, at_zero_temperature
from pmtn.baths.physical.environment import Environment, inverse_temperature
from pmtn.baths.physical.quadrature import FourierIntegral, Panels
from pmtn.baths.physical.tails import slow_power
from pmtn.baths.stage import Stage
from pmtn.support import checks
from pmtn.support.parameters import Parameter, derived
from pmtn.support.types import Array

_LOWEST = 1e-120  # frequency of the integrals, over the bath's own: low enough for J ~ w^0.1 at T > 0
_HIGHEST = 1e18  # likewise: high enough for a tail to be a pure power


class Spectral(Environment):
    """An environment whose spectrum is known, so that C(t) splits into emission and absorption."""

    @property
    def has_spectrum(self) -> bool:
        return True

    def rotating_correlations(self, times: Array) -> tuple[Array, Array]:
        """The parts of C(t) with positive and with negative frequencies, on a flat array of times."""
        raise NotImplementedError

    def _correlation(self, times: Array) -> Array:
        emission, absorption = self.rotating_correlations(times)
        return emission + absorption


class Thermal(Spectral):
    """A bath with a spectral density, in equilibrium at the inverse temperature `beta`."""

    beta: Parameter[float] = Parameter(checks.inverse_temperature)

    def __init__(self, beta: float | None, temperature: float | None) -> None:
        super().__init__(inverse_temperature(beta, temperature))

    def _density(self, omegas: Array) -> Array:
        """J on a flat array of positive frequencies."""
        raise NotImplementedError

    def _integrand(self, omegas: Array) -> Array:
        """J as it enters the integrals over frequency."""
        return self._density(omegas)

    def _special_frequencies(self) -> Array:
        """Return the frequencies of kinks, edges and peaks, where the panels of the quadrature should meet."""
        return np.zeros(0)

    def _checkpoints(self) -> Array:
        return np.array([self.frequency_scale])

    @property
    def marked_frequencies(self) -> Array:
        """The frequencies of the kinks, edges and peaks of J."""
        return self._special_frequencies()

    @property
    def probing_frequencies(self) -> Array:
        """A grid of frequencies that shows every feature of J."""
        return np.append(self.frequency_scale * np.geomspace(1e-8, 1e8, 1601), self._special_frequencies())

    def _occupation(self, omegas: Array) -> Array:
        with np.errstate(over="ignore"):
            return 1 / np.expm1(self.beta * omegas)

    def spectral_density(self, omega: ArrayLike) -> Array:
        omegas = checks.number_array("omega", omega, real=True)
        values = np.zeros(omegas.shape)
        values[omegas > 0] = self._density(omegas[omegas > 0])
        return values[()]

    def power_spectrum(self, omega: ArrayLike) -> Array:
        omegas = checks.number_array("omega", omega, real=True)
        sizes = np.maximum(np.abs(omegas), 1e-30 * self.frequency_scale)
        return (2 * self.spectral_density(sizes) * (self._occupation(sizes) + (omegas >= 0)))[()]

    def _edges(self) -> Array:
        """Return the edges of the panels before any refinement, in units of the bath's frequency."""
        special = self._special_frequencies() / self.frequency_scale
        powers = np.arange(*np.round(np.log([_LOWEST, _HIGHEST]) / np.log(3)))
        return np.union1d(3.0**powers, special[special > _LOWEST])

    def _slow_tail(self) -> float | None:
        return slow_power(self._integrand, self.frequency_scale * _HIGHEST)

    @property
    def reorganization_energy(self) -> float:
        """The reorganization energy, which is the integral of J/(pi omega)."""
        unit = self.frequency_scale
        panels = Panels.of(
            lambda x: (self._integrand(unit * x) / x)[:, None], self._edges(), self._checkpoints() / unit
        )
        power = self._slow_tail()
        beyond = self._density(unit * panels.ends[-1:])[0] / power if power else 0.0
        return float((panels.coefficients[:, 0, 0] @ (panels.ends - panels.starts) + beyond) / np.pi)

    @derived
    def _integral(self) -> FourierIntegral:
        """C(t) = (1/pi) int dw J [(n + 1) exp(-iwt) + n exp(iwt)]: both integrals, in units of the bath's frequency."""
        unit = self.frequency_scale

        def emission_and_absorption(x: Array) -> Array:
            density, n = self._integrand(unit * x) * unit / np.pi, self._occupation(unit * x)
            return np.stack([density * (n + 1), density * n], axis=1)

        edges = self._edges()
        panels = Panels.of(
            emission_and_absorption, edges, self._checkpoints() / unit, 1 if self._slow_tail() else math.inf
        )
        if (
            len(panels.starts)
            and panels.starts[0] == edges[0]
            and abs(panels.coefficients[0, 0, 0]) * edges[0] > 1e-7 * panels.weight
        ):
            raise ValueError(
                f"j must vanish at zero frequency, at least like omega^0.1, or else C(t) of {self!r} diverges"
            )
        return FourierIntegral(panels)

    @property
    @derived
    def singular_at_zero(self) -> bool:
        omegas = self.frequency_scale * np.array([1, 1e12])
        near, far = omegas * np.abs(self._integrand(omegas))
        return bool(far > 1e-5 * near)

    def rotating_correlations(self, times: Array) -> tuple[Array, Array]:
        phases = times * self.frequency_scale
        if not self.singular_at_zero:
            parts = self._integral()(phases)
        else:  # Im C jumps or diverges at 0, and is taken from the right
            parts = self._integral()(np.where(times > 0, phases, 1e-10))
            parts.real[times == 0, 0] = math.inf
        return parts[:, 0], parts[:, 1].conj()

    def weighted_part(self, sign: int, power: int, tilt: float) -> Callable[[Array], Array]:
        """Return the emission (`sign` +1) or the absorption, with the spectral weight (-iw)^power exp(-tilt w)."""
        unit, fall = self.frequency_scale, tilt if sign > 0 else self.beta - tilt
        if fall == math.inf:
            return lambda times: np.zeros((1, len(times)))

        def spectrum(x: Array) -> Array:
            density = self._integrand(unit * x) * unit / np.pi * (self._occupation(unit * x) + 1) * x**power
            return (density * np.exp(-fall * unit * x * (density != 0)))[:, None]

        knee = 1 if self._slow_tail() and not fall else math.inf
        integral = FourierIntegral(Panels.of(spectrum, self._edges(), self._checkpoints() / unit, knee))

        def function(times: Array) -> Array:
            values = (-1j * unit) ** power * integral(np.maximum(times * unit, 1e-10 * (knee == 1))).T
            return values if sign > 0 else values.conj()

        return function

    def rotating_transform(self, sign: int) -> Callable[[Array], Array] | None:
        """Return the Laplace transform of the emission (`sign` +1) or of the absorption, if the integrals give it."""
        integral, unit = self._integral(), self.frequency_scale
        if self._slow_tail():
            return None
        if sign > 0:
            return lambda points: integral.laplace_transform(points / unit)[:, 0] / unit
        return lambda points: integral.laplace_transform(points.conj() / unit)[:, 1].conj() / unit

    def rotating_parts(self) -> tuple[Environment, Environment | None]:
        return RotatingPart(self, +1), RotatingPart(self, -1) if self.beta < math.inf else None

    def _summary(self, *names: str) -> str:
        values = [f"{name}={getattr(self, name):g}" for name in (*names, "temperature")]
        return f"{type(self).__name__}({', '.join(values)})"


class RotatingPart(Environment):
    """The emission (`sign` +1) or the absorption (-1) of an environment."""

    terminator = 0j

    def __init__(self, source: Spectral, sign: int) -> None:
        self.source, self.sign = source, sign

    @property
    def beta(self) -> float | None:  # type: ignore[override]
        return self.source.beta

    @property
    def singular_at_zero(self) -> bool:
        return self.sign > 0 and self.source.singular_at_zero

    @property
    def noise(self) -> float:
        return self.source.noise

    @property
    def frequency_scale(self) -> float:
        return self.source.frequency_scale

    def independent_parts(self) -> tuple[Stage, ...]:
        if self.sign < 0 and isinstance(self.source, Thermal) and self.source.beta == math.inf:
            return ()
        if (parts := self.source.independent_parts()) == (self.source,):
            return (self,)
        return tuple(
            at_zero_temperature(part, (self.sign,))
            if isinstance(part, Pseudomodes)
            else RotatingPart(cast(Spectral, part), self.sign)
            for part in parts
        )

    def _correlation(self, times: Array) -> Array:
        emission, absorption = self.source.rotating_correlations(times)
        return emission if self.sign > 0 else absorption

    def __repr__(self) -> str:
        return f"{'emission' if self.sign > 0 else 'absorption'} of {self.source!r}"
