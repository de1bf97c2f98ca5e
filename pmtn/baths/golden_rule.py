"""The rates and level shifts that a bath itself, and not its fit, gives a weakly coupled system."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import expit

from pmtn.baths.expansions.half_plane import Transform
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.leads.environments import Combined, LeadEnvironment
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.stage import ExponentialSum, Stage
from pmtn.baths.transforms import power_spectrum
from pmtn.support.types import Array
from pmtn.tuning import fits

_REMEMBERED_GRIDS = 8
_TAPER_MIDDLE = 0.6  # as a share of the window
_TAPER_WIDTH = 0.08  # likewise, so that the taper is flat at the start and 1e-12 at the end


def thermal_share(beta: float, omegas: Array) -> Array:
    """Return the Fermi function of minus `omegas`, whose values at +w and -w are in the thermal ratio."""
    return expit(beta * omegas) if beta < np.inf else np.heaviside(omegas, 0.5)


@dataclass(frozen=True, eq=False)
class GoldenRule:
    """G(w), the integral of C(t) exp(iwt) over t > 0, with a row for each of `functions`.

    Those are C(t) of a bosonic bath, or the two envelopes of a lead. If the bath is fitted by its `exact` Laplace
    transform, they cover only early times, and G is taken with the resolution 1/`horizon`.
    """

    environment: Stage
    functions: tuple[Samples, ...]
    exact: Transform | None = None
    horizon: float = np.inf

    @cached_property
    def _tapered(self) -> list[Samples]:
        """The samples, faded out towards their end, since a sharp cut would spread a peak over all frequencies."""
        from scipy.special import erfc

        first = self.functions[0]
        taper = erfc((first.times / first.end - _TAPER_MIDDLE) / _TAPER_WIDTH) / 2
        return [replace(each, values=taper * each.values) for each in self.functions]

    @cached_property
    def typical(self) -> float:
        """About the largest |G|, leaving out peaks that take the whole window to build up."""
        first = self.functions[0]
        early = first.times < 10 * first.time_scale
        return max(float(np.abs(each.integral[early]).max(initial=0)) for each in self.functions)

    def transform(self, omegas: Array) -> Array:
        """Return G at `omegas`, with the resolution that the window allows."""
        grid = _few_of(omegas)
        return np.array([np.interp(omegas, grid, row) for row in self._on_grid(tuple(grid))])

    @cached_property
    def _on_grid(self) -> Callable[[tuple[float, ...]], Array]:
        """Equal baths on different sites mostly ask for the same frequencies."""

        @lru_cache(_REMEMBERED_GRIDS)
        def transform(grid: tuple[float, ...]) -> Array:
            if self.exact is not None:
                return self.exact(1 / self.horizon - 1j * np.array(grid))
            return np.array([each.laplace_transform(-1j * np.array(grid)) for each in self._tapered])

        return transform

    @cached_property
    def _sidebands_on_grid(self) -> Callable[[tuple[float, ...], float], Array]:
        @lru_cache(_REMEMBERED_GRIDS)
        def sidebands(grid: tuple[float, ...], strength: float) -> Array:
            (whole,), (tapered,) = self.functions, self._tapered
            relaxed = whole.double_integral - 1j * whole.times * tapered.integral[-1, -1].imag
            exponents = -strength * (np.maximum(relaxed.real, 0) + 1j * relaxed.imag)
            return (
                replace(tapered, values=tapered.values * np.expm1(exponents))
                .laplace_transform(-1j * np.array(grid))
                .real
            )

        return sidebands

    def spectra(self, omegas: Array, thermal_floor: float = 0.0) -> Array:
        """Return Re G at `omegas`, from the environment's exact spectrum if it has one."""
        environment = self.environment
        if isinstance(environment, LeadStage):
            values, signs = _lead_spectra(environment, omegas), [1, -1]
        elif environment.has_spectrum or isinstance(environment, ExponentialSum):
            values, signs = power_spectrum(environment, omegas)[None] / 2 - environment.terminator.real, [1]
        else:
            values, signs = self._tapered[0].laplace_transform(-1j * omegas).real[None], [1]
        if not thermal_floor or environment.beta is None:
            return values
        return values + thermal_floor * thermal_share(environment.beta, np.outer(signs, omegas))

    def sidebands(self, omegas: Array, strength: float) -> Array:
        """Return what multi-phonon processes add to Re G, if the two levels dephase as exp(-strength g(t))."""
        grid = _few_of(omegas)
        return np.interp(omegas, grid, self._sidebands_on_grid(tuple(grid), strength))


def _few_of(omegas: Array) -> Array:
    grid = np.unique(omegas) if len(omegas) else np.zeros(1)
    return grid[np.unique(np.linspace(0, len(grid) - 1, min(len(grid), fits.GOLDEN_RULE_FREQUENCIES)).astype(int))]


def _lead_spectra(lead: LeadStage, omegas: Array) -> Array:
    """Return Gamma f / 2 and Gamma (1 - f) / 2, at the energies `omegas` below the lead's origin."""
    if isinstance(lead, Combined):
        return np.sum([_lead_spectra(part, omegas) for part in lead.parts], axis=0)
    if isinstance(lead, LeadExponents):
        rates, amplitudes = lead.ladders
        return (amplitudes @ (1 / np.add.outer(rates + 1j * lead.origin, -1j * omegas))).real
    assert isinstance(lead, LeadEnvironment)
    return lead.hybridization(lead.mu - omegas) / 2 * thermal_share(lead.beta, np.outer([1, -1], omegas))
