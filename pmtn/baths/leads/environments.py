"""Leads as physics gives them: a hybridization, a chemical potential and a temperature."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.leads.fitting import LeadFit, LeadSearch
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.physical.environment import inverse_temperature, on_array
from pmtn.baths.physical.interpolation import Interpolation
from pmtn.baths.physical.quadrature import FourierIntegral, Panels
from pmtn.baths.physical.rational import POLE_GAP, pade_poles
from pmtn.baths.physical.spectral_densities import checked_density
from pmtn.baths.physical.table_files import read_table
from pmtn.baths.physical.tables import Band
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.parameters import Parameter, derived
from pmtn.support.types import Array, Curve, PathLike

_EDGES = np.append(0, 3.0 ** np.arange(-24, 34))  # of panels, in units of the lead's frequency


class LeadEnvironment(LeadStage):
    """A lead with a hybridization Gamma(omega), in equilibrium at the chemical potential `mu`."""

    beta: Parameter[float] = Parameter(checks.inverse_temperature)
    mu: float = Parameter(checks.real_number)  # type: ignore[assignment]

    def __init__(self, mu: float, beta: float | None, temperature: float | None) -> None:
        super().__init__(inverse_temperature(beta, temperature))
        self.mu = mu

    @property
    def temperature(self) -> float:
        return 1 / self.beta

    @temperature.setter
    def temperature(self, temperature: float) -> None:
        self.beta = inverse_temperature(None, temperature)

    def _width(self, omegas: Array) -> Array:
        """Return Gamma on a flat array of frequencies."""
        raise NotImplementedError

    def _special_frequencies(self) -> Array:
        """Return the frequencies of kinks, edges and peaks, where the panels of the quadrature should meet."""
        raise NotImplementedError

    def _checkpoints(self) -> Array:
        return np.ones(1)

    def hybridization(self, omega: ArrayLike) -> Array:
        """Return Gamma(omega) = 2 pi sum g_k² delta(omega - omega_k)."""
        omegas = checks.number_array("omega", omega, real=True)
        return self._width(omegas.ravel()).reshape(omegas.shape)[()]

    @derived
    def _integral(self) -> FourierIntegral:
        """Return the Fourier integrals of Gamma f and Gamma (1 - f), above and below mu, in the lead's own units.

        The first function, Gamma on both sides together, only guides the choice of panels.
        """
        unit = self.frequency_scale

        def parts(x: Array) -> Array:
            above, below = (self._width(self.mu + sign * unit * x) * unit / (2 * np.pi) for sign in (1, -1))
            with np.errstate(over="ignore"):
                few = 1 / (np.exp(self.beta * unit * x) + 1)
            return np.stack([above + below, above * few, above * (1 - few), below * (1 - few), below * few], axis=1)

        edges = np.union1d(_EDGES, np.abs(self._special_frequencies() - self.mu) / unit)
        return FourierIntegral(Panels.of(parts, edges, self._checkpoints()))

    def envelopes(self, times: Array) -> Array:
        parts = self._integral()(times * self.frequency_scale).T
        return parts[1:3].conj() + parts[3:]

    def weighted_functions(self, power: int, tilt: float) -> Callable[[Array], Array]:
        """Return C+ and C- around mu as rows, with the spectral weight (-iq)^power exp(-tilt q) for the heat q."""
        unit = self.frequency_scale

        def parts(x: Array) -> Array:
            above, below = (self._width(self.mu + sign * unit * x) * unit / (2 * np.pi) * x**power for sign in (1, -1))
            heats = unit * x * (above + below != 0) + np.finfo(float).tiny
            gain, loss = (np.exp(-tilt * q - np.logaddexp(0, -self.beta * q)) for q in (heats, -heats))
            columns = [below * gain, above * gain, above * loss, below * loss]
            return np.stack([np.sum(columns, axis=0), *columns], axis=1)

        edges = np.union1d(_EDGES, np.abs(self._special_frequencies() - self.mu) / unit)
        integral = FourierIntegral(Panels.of(parts, edges, self._checkpoints()))

        def functions(times: Array) -> Array:
            values = (-1j * unit) ** power * integral(times * unit).T
            return values[1:3] + values[3:].conj()

        return functions

    def transforms(self, points: Array) -> Array:
        """Return the Laplace transforms of the `envelopes`."""
        unit = self.frequency_scale
        below, above = (self._integral().laplace_transform(z / unit).T / unit for z in (points, points.conj()))
        return above[1:3].conj() + below[3:]

    @property
    def around_mu(self) -> "LeadEnvironment":
        """A lead with the same envelopes, shared by leads that differ only by a bias so that they share a fit."""
        return self

    def fit(self, t_max: float, tol: float = 1e-4) -> LeadExponents:
        """Return the fewest exponents found that stay within `tol` times the largest |C| on [0, t_max].

        Examples
        --------
        >>> exponents = pmtn.Lorentzian(0.2, 5.0, temperature=1).fit(t_max=2, tol=1e-3)
        >>> print(f"{exponents.correlation_plus(0.0).real:.2f}")  # gamma width / 4
        0.25
        """
        t_max, tol = checks.positive("t_max", t_max), checks.tolerance("tol", tol)
        fit = LeadSearch(self, t_max, None).fewest_terms(tol)
        if fit.error > tol:
            warn_accuracy(f"the best fit has the relative error {fit.error:.1e}, above tol = {tol:.1e}; shorten t_max")
        return LeadExponents.of(fit, self, fit.error)


@lru_cache(maxsize=16)
def _shared_lorentzian(gamma: float, width: float, center: float, beta: float) -> "Lorentzian":
    return Lorentzian(gamma, width, center=center, beta=beta)


class Lorentzian(LeadEnvironment):
    """A lead with the hybridization Gamma = gamma width² / ((w - center)² + width²), as in QuTiP.

    Parameters
    ----------
    gamma, width
        The height and the half width of the band.
    mu
        The chemical potential.
    center
        The middle of the band. It follows `mu` unless it is given.
    beta, temperature
        Give one of the two.

    Examples
    --------
    >>> lead = pmtn.Lorentzian(0.2, 5.0, mu=1.0, temperature=0.5)
    >>> print(f"{lead.hybridization(1.0):.2f} {lead.hybridization(6.0):.2f}")
    0.20 0.10
    """

    gamma, width = Parameter(checks.non_negative), Parameter(checks.positive)
    given_center = Parameter(lambda _, value: None if value is None else checks.real_number("center", value))

    def __init__(
        self,
        gamma: float,
        width: float,
        *,
        mu: float = 0.0,
        center: float | None = None,
        beta: float | None = None,
        temperature: float | None = None,
    ) -> None:
        self.gamma, self.width, self.given_center = gamma, width, center
        super().__init__(mu, beta, temperature)

    @property
    def center(self) -> float:
        return self.mu if self.given_center is None else self.given_center

    @center.setter
    def center(self, center: float | None) -> None:
        self.given_center = center

    @property
    def frequency_scale(self) -> float:
        return math.hypot(self.width, self.center - self.mu)

    def _width(self, omegas: Array) -> Array:
        return self.gamma / (1 + ((omegas - self.center) / self.width) ** 2)

    def _special_frequencies(self) -> Array:
        return self.center + self.width * np.array([-1, 0, 1])

    @property
    def around_mu(self) -> "Lorentzian":
        return _shared_lorentzian(self.gamma, self.width, self.center - self.mu, self.beta)

    def matsubara(self, k: int) -> LeadExponents:
        """Return the term of the band's own pole and `k` Matsubara terms.

        The result's `error` is that of C(t), relative to C(0).

        Examples
        --------
        >>> amplitudes, rates = pmtn.Lorentzian(0.2, 5.0, beta=1).matsubara(2).plus
        >>> print(*(f"{rate.real:.2f}" for rate in rates))  # the width, pi/beta and 3 pi/beta
        5.00 3.14 9.42
        """
        k = checks.integer("k", k, 0)
        return self._series(np.pi * (2 * np.arange(k) + 1), np.ones(k), pade=False)

    def pade(self, k: int) -> LeadExponents:
        """Like `matsubara`, from the [k-1/k] Padé approximant of the Fermi function, which converges much faster.

        This is the Padé spectrum decomposition of Hu, Xu and Yan (2010).

        Examples
        --------
        >>> lead = pmtn.Lorentzian(0.2, 5.0, beta=1)
        >>> bool(lead.pade(3).error < lead.matsubara(3).error)
        True
        """
        return self._series(*pade_poles(checks.integer("k", k, 0), fermionic=True), pade=True)

    def _series(self, poles: Array, weights: Array, pade: bool) -> LeadExponents:
        """Sum the residues in the upper half plane, with f(x) = 1/2 - sum 2 weight x / (x² + pole²)."""
        if self.beta == math.inf:
            raise ValueError("at temperature 0 there is no series; use .fit(t_max), or leave it to the solver")
        beta, offset, width = self.beta, self.center - self.mu, self.width
        if np.abs(1j * poles / beta - offset - 1j * width).min(initial=math.inf) < POLE_GAP * width / 2:
            width *= 1 + POLE_GAP
        x = beta * (offset + 1j * width)
        filled = 0.5 - np.sum(2 * weights * x / (x**2 + poles**2)) if pade else (1 - np.tanh(x / 2)) / 2
        thermal = -1j * weights / beta * self.gamma * width**2 / ((1j * poles / beta - offset) ** 2 + width**2)
        total = self.gamma * width / 2
        amplitudes = np.array([[total * filled, *thermal], [total * (1 - filled), *-thermal]])
        rates = np.append(width - 1j * offset, poles / beta)
        error = LeadSearch(self, 10 * max(beta, 1 / width), None).error(amplitudes, rates)
        return LeadExponents.of(LeadFit(amplitudes, rates, error), self, error)

    def __repr__(self) -> str:
        center = "" if self.center == self.mu else f", center={self.center:g}"
        return f"Lorentzian({self.gamma:g}, {self.width:g}, mu={self.mu:g}{center}, temperature={self.temperature:g})"


def _checked_support(name: str, support: object) -> tuple[float, float]:
    limits = list(support) if isinstance(support, Iterable) else []
    limits = [x if x in (-math.inf, math.inf) else checks.real_number(name, x) for x in limits]
    if len(limits) != 2 or limits[0] >= limits[1]:
        raise ValueError(f"{name} must be (low, high) with low < high, got {support!r}")
    return limits[0], limits[1]


class Hybridization(LeadEnvironment):
    """A lead with any hybridization Gamma(w).

    Parameters
    ----------
    f
        Gamma as a function of the frequency.
    mu
        The chemical potential.
    support
        (low, high), outside which Gamma is 0 and `f` is not called.
    beta, temperature
        Give one of the two.
    points
        Frequencies of kinks or of very narrow peaks.

    Examples
    --------
    A flat band of the height 0.5 and the width 4, half filled:

    >>> lead = pmtn.Hybridization(lambda w: 0.5 + 0 * w, support=(-2, 2), temperature=0)
    >>> print(f"{lead.correlation_plus(0.0).real:.3f}")  # 0.5 * 2 / (2 pi)
    0.159
    """

    f, support = Parameter(checked_density), Parameter(_checked_support)
    points = Parameter(lambda name, value: checks.read_only(checks.number_array(name, value, real=True).ravel()))

    def __init__(
        self,
        f: Curve,
        *,
        mu: float = 0.0,
        support: tuple[float, float] = (-math.inf, math.inf),
        beta: float | None = None,
        temperature: float | None = None,
        points: ArrayLike = (),
    ) -> None:
        self.f, self.support, self.points = f, support, points
        super().__init__(mu, beta, temperature)
        self._width(self.mu + self.frequency_scale * np.linspace(-3, 3, 120))  # so that a faulty f fails here

    @classmethod
    def from_table(
        cls,
        omega: ArrayLike,
        values: ArrayLike,
        *,
        mu: float = 0.0,
        beta: float | None = None,
        temperature: float | None = None,
        interpolation: Interpolation = "cubic",
    ) -> Self:
        """Make a lead from the `values` of Gamma at the frequencies `omega`, in any order.

        They are interpolated as in `SpectralDensity.from_table`, and Gamma is 0 outside the table.

        Examples
        --------
        >>> lead = pmtn.Hybridization.from_table([-2, 0, 2], [0, 1, 0], temperature=0.1, interpolation="linear")
        >>> print(f"{lead.hybridization(1.0):.2f}")
        0.50
        """
        band = Band(omega, values, interpolation)
        return cls(band, mu=mu, support=band.support, beta=beta, temperature=temperature, points=band.knots)

    @classmethod
    def from_file(
        cls,
        path: PathLike,
        *,
        mu: float = 0.0,
        beta: float | None = None,
        temperature: float | None = None,
        columns: tuple[int, int] | None = None,
        interpolation: Interpolation = "cubic",
    ) -> Self:
        """Like `from_table`, for a text file in any format that `SpectralDensity.from_file` reads.

        Examples
        --------
        >>> np.savetxt("band.txt", [[-2, 0], [0, 1], [2, 0]])
        >>> pmtn.Hybridization.from_file("band.txt", temperature=0.1)
        Hybridization(3 points, mu=0, temperature=0.1)
        """
        omega, values = read_table(path, columns)
        return cls.from_table(omega, values, mu=mu, beta=beta, temperature=temperature, interpolation=interpolation)

    def _raw(self, omegas: Array) -> Array:
        inside, values = (omegas >= self.support[0]) & (omegas <= self.support[1]), np.zeros(len(omegas))
        given = on_array("f", self.f, omegas[inside]) if inside.any() else values[:0]
        values[inside] = np.where(given.imag == 0, given.real, np.nan)
        return values

    @derived
    def _peak(self) -> tuple[float, float]:
        """Return the distance from mu at which most of the weight of Gamma lies, and the value of Gamma there."""
        distances = np.geomspace(1e-30, 1e30, 12000)
        special = self._special_frequencies()
        omegas = np.concatenate([self.mu + distances, self.mu - distances, special, (special[1:] + special[:-1]) / 2])
        values = np.abs(np.nan_to_num(self._raw(omegas), posinf=0, neginf=0))
        best = np.argmax(values * np.abs(omegas - self.mu) ** 1.3)
        if abs(omegas[best]) > 1e29:
            raise ValueError("f must fall off at high frequency like 1/omega² or faster; or give its `support`")
        if not values[best] and not special.size:
            warn_accuracy("f was 0 at every frequency tried; if it has a narrow peak, name it in `points`")
        return (abs(omegas[best] - self.mu), values[best]) if values[best] else (1.0, 0.0)

    @property
    def frequency_scale(self) -> float:
        return self._peak()[0]

    def _special_frequencies(self) -> Array:
        special = np.union1d(self.points, self.support)
        return special[np.isfinite(special)]

    def _checkpoints(self) -> Array:
        return np.geomspace(1e-4, 1e2, 30_000)

    def _width(self, omegas: Array) -> Array:
        (scale, peak), values = self._peak(), self._raw(omegas)
        far = np.abs(omegas - self.mu) > 30 * scale  # where formulas overflow, long after Gamma has vanished
        at_edge = np.isclose(omegas[:, None], self.support, rtol=0, atol=1e-12 * scale).any(axis=1)
        if (wrong := (~np.isfinite(values) & ~far & ~at_edge) | (values < -1e-9 * peak)).any():
            raise ValueError(
                f"f must be real, finite and not negative, got {values[wrong][0]} at omega = {omegas[wrong][0]:g}; "
                "if it holds in a band only, give that as `support`"
            )
        return np.nan_to_num(values, posinf=0, neginf=0)

    def envelopes(self, times: Array) -> Array:
        if not (self._is_frozen or isinstance(self.f, Band)):  # f may be a closure that has changed
            omegas, values = self._remembered_values()
            if not np.array_equal(self._raw(omegas), values, equal_nan=True):
                self._forget_derived()
                self._remembered_values()
        return super().envelopes(times)

    @derived
    def _remembered_values(self) -> tuple[Array, Array]:
        omegas = self.mu + self.frequency_scale * np.linspace(-3, 3, 300)
        return omegas, self._raw(omegas)

    def __repr__(self) -> str:
        source = f"{len(self.f.omega)} points" if isinstance(self.f, Band) else getattr(self.f, "__name__", "f")
        return f"Hybridization({source}, mu={self.mu:g}, temperature={self.temperature:g})"


class Combined(LeadEnvironment):
    """The sum of leads that have one chemical potential and one temperature, and couple to the same orbital."""

    def __init__(self, parts: Iterable[LeadEnvironment]) -> None:
        self.parts = tuple(parts)
        super().__init__(self.parts[0].mu, self.parts[0].beta, None)

    @property
    def frequency_scale(self) -> float:
        return max(part.frequency_scale for part in self.parts)

    def envelopes(self, times: Array) -> Array:
        return np.sum([part.envelopes(times) for part in self.parts], axis=0)

    def transforms(self, points: Array) -> Array:
        return np.sum([part.transforms(points) for part in self.parts], axis=0)
