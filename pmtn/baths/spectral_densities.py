"""Spectral densities with no series of their own: the Ohmic family, functions and tables."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.environment import on_array
from pmtn.baths.table_files import read_table
from pmtn.baths.thermal import Thermal
from pmtn.checks import Array
from pmtn.errors import warn_accuracy


class Ohmic(Thermal):
    """J = alpha w^s omega_c^(1 - s) exp(-w/omega_c). Give `beta` or `temperature`.

    `alpha` is QuTiP's, which is 2 pi times OQuPy's.
    """

    def __init__(
        self,
        alpha: float,
        omega_c: float,
        s: float = 1,
        *,
        beta: float | None = None,
        temperature: float | None = None,
    ) -> None:
        self.alpha = checks.positive("alpha", alpha, allow_zero=True)
        self.omega_c, self.s = checks.positive("omega_c", omega_c), checks.positive("s", s)
        super().__init__(beta, temperature)

    @property
    def _frequency_scale(self) -> float:
        return self.omega_c

    def _density(self, omegas: Array) -> Array:
        x = omegas / self.omega_c
        return self.alpha * self.omega_c * np.exp(self.s * np.log(x) - x)

    def __repr__(self) -> str:
        return self._summary("alpha", "omega_c", "s")


class SpectralDensity(Thermal):
    """Any J(w), as a function `j` of positive frequencies. Give `beta` or `temperature`.

    Parameters
    ----------
    support
        (low, high), outside which J is 0 and `j` is not called.
    points
        Frequencies of kinks or peaks. Peaks down to a relative width of about 1e-4 are found unaided.
    """

    table: tuple[Array, Array] | None = None

    def __init__(
        self,
        j: Callable[[Any], Any],
        *,
        beta: float | None = None,
        temperature: float | None = None,
        support: tuple[float, float] = (0.0, math.inf),
        points: Iterable[float] = (),
    ) -> None:
        if not callable(j):
            raise TypeError(f"j must be a function of frequency (for data, use from_table), got {j!r}")
        super().__init__(beta, temperature)
        limits = [
            checks.positive("support", limit, allow_zero=True, allow_infinite=True) for limit in np.ravel(support)
        ]
        if len(limits) != 2 or limits[0] >= limits[1]:
            raise ValueError(f"support must be (low, high) with low < high, got {support!r}")
        self.j, self._support, self._points = (
            j,
            limits,
            checks.number_array("points", list(points), real=True),
        )
        self._density(self._frequency_scale * np.geomspace(1e-3, 1e3, 121))  # so that a faulty j fails here

    @classmethod
    def from_table(
        cls, omega: Any, j: Any, *, beta: float | None = None, temperature: float | None = None
    ) -> "SpectralDensity":
        """J from its values, in any order, joined by a cubic spline that does not overshoot.

        J is 0 outside the table, except that a table which starts within two steps of 0 is continued to it.
        """
        omega, j = checks.number_array("omega", omega, real=True), checks.number_array("j", j, real=True)
        if omega.ndim != 1 or omega.shape != j.shape or len(omega) < 2:
            raise ValueError(
                f"omega and j must be sequences of one length, at least 2, got shapes {omega.shape} and {j.shape}"
            )
        order = np.argsort(omega)
        table = omega, j = omega[order], j[order]
        if omega[0] < 0 or not np.diff(omega).all():
            raise ValueError(
                f"omega must be distinct and not negative, got {omega[np.diff(omega, prepend=-1e-300) <= 0][0]:g}"
            )
        if j.min() < -1e-9 * j.max():
            raise ValueError(f"j must not be negative, got {j.min():g} at omega = {omega[j.argmin()]:g}")
        if 0 < omega[0] <= 2 * (omega[1] - omega[0]):
            omega, j = np.append(0, omega), np.append(0, j)
        knots = omega[:: 1 if len(omega) < 400 else 6]
        density = cls(
            _spline(omega, j), beta=beta, temperature=temperature, support=(omega[0], omega[-1]), points=knots
        )
        density.table = table
        return density

    @classmethod
    def from_file(
        cls,
        path: Any,
        *,
        beta: float | None = None,
        temperature: float | None = None,
        columns: tuple[int, int] | None = None,
    ) -> "SpectralDensity":
        """`from_table` for a text file of frequencies and values, as people and spreadsheets save them.

        `columns` says which two to take, counted from 0, if there are more.
        """
        return cls.from_table(*read_table(path, columns), beta=beta, temperature=temperature)

    def _raw(self, omegas: Array) -> Array:
        inside = (omegas >= self._support[0]) & (omegas <= self._support[1])
        values = np.zeros(len(omegas))
        given = on_array("j", self.j, omegas[inside]) if inside.any() else values[:0]
        values[inside] = np.where(given.imag == 0, given.real, np.nan)
        return values

    @cached_property
    def _peak(self) -> tuple[float, float]:
        """Where J matters most, from a search over all units of frequency, and its value there."""
        for per_decade in (100, 3000):
            omegas = np.append(np.geomspace(1e-30, 1e30, 60 * per_decade), self._special_frequencies())
            values = np.nan_to_num(self._raw(omegas), posinf=0, neginf=0)
            if values.any():
                best = np.argmax(np.abs(values) * np.sqrt(omegas))
                if omegas[best] > 1e29:
                    raise ValueError("j must fall off at high frequency at least like 1/omega; or give its `support`")
                return float(omegas[best]), abs(values[best])
        if not len(self._special_frequencies()):
            warn_accuracy("j was 0 at every frequency tried; if it has a narrow peak, name it in `points`")
        return 1.0, 0.0

    @property
    def _frequency_scale(self) -> float:
        return self._peak[0]

    def _special_frequencies(self) -> Array:
        special = np.append(self._points, self._support)
        return special[(special > 0) & (special < math.inf)]

    def _checkpoints(self) -> Array:
        grid = self._frequency_scale * np.geomspace(1e-4, 1e3, 40_000)
        return np.append(grid, self._special_frequencies())

    def _density(self, omegas: Array) -> Array:
        (scale, peak), values = self._peak, self._raw(omegas)
        far = np.abs(np.log10(omegas / scale)) > 1.5  # where formulas overflow, long after J has vanished
        wrong = (~np.isfinite(values) & ~far) | (values < -1e-9 * peak)
        if wrong.any():
            raise ValueError(
                f"j must be real, finite and not negative, got {values[wrong][0]} at omega = {omegas[wrong][0]:g}; "
                "if it holds in a band only, give that as `support`"
            )
        return np.nan_to_num(values, posinf=0, neginf=0)

    def __repr__(self) -> str:
        source = getattr(self.j, "__name__", "j") if self.table is None else f"{len(self.table[0])} points"
        return f"SpectralDensity({source}, temperature={self.temperature:g})"


def _spline(omega: Array, j: Array) -> Callable[[Array], Array]:
    from scipy.interpolate import CubicHermiteSpline, CubicSpline

    secants = np.pad(np.abs(np.diff(j) / np.diff(omega)), 1, mode="edge")
    limit = 3 * np.minimum(secants[:-1], secants[1:])
    x = omega / omega[-1]
    slopes = np.clip(CubicSpline(x, j)(x, 1), -limit * omega[-1], limit * omega[-1])
    spline = CubicHermiteSpline(x, j, slopes)
    return lambda omegas: np.maximum(spline(omegas / omega[-1]), 0)
