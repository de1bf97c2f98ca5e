"""Correlation functions whose spectrum is weighted, by a power of the heat or by an exponential of it.

A bosonic bath has one function c(t), the integral of S(w) exp(-iwt) over the heat w that it takes up. A lead has two,
for giving a particle off and for taking one up. With the weight (-iw)^power exp(-tilt w), they become the derivative of
that order at the time t - i tilt.
"""

from collections.abc import Callable
from functools import singledispatch

import numpy as np
from numpy.polynomial import Chebyshev

from pmtn.baths.leads.environments import Combined, LeadEnvironment
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.modes.ceilings import FAINT_DAMPING
from pmtn.baths.physical.environment import Sum
from pmtn.baths.physical.spectral_densities import PowerSpectrum
from pmtn.baths.physical.thermal import RotatingPart, Spectral, Thermal
from pmtn.baths.stage import ExponentialSum, Stage
from pmtn.support.parameters import derived
from pmtn.support.types import Array
from pmtn.tuning import counting

Functions = Callable[[Array], Array]  # They take times of at least 0, and give a row for each function.

_DEGREE = 14  # of the polynomial that differentiates a function of time
_REACH = 0.25  # of that polynomial, in the bath's own time


@derived
def _known(environment: Stage) -> dict[tuple[int, float], Functions]:
    return {}


def weighted(environment: Stage, power: int = 0, tilt: float = 0.0) -> Functions:
    """Return the weighted functions. Their spectrum must not be one that `diverges`, but for a logarithm."""
    known = _known(environment)
    if (power, tilt) not in known:
        known[power, tilt] = _weighted(environment, power, tilt)
    return known[power, tilt]


@singledispatch
def _weighted(environment: Stage, power: int, tilt: float) -> Functions:
    """A bath that is known by C(t) alone is differentiated numerically."""
    assert not tilt
    if not power:
        return lambda times: environment.correlation(times)[None]
    reach = _REACH / environment.frequency_scale

    def at(t: float) -> complex:
        return complex(Chebyshev.interpolate(environment.correlation, _DEGREE, [t, t + reach]).deriv(power)(t))

    return lambda times: np.array([list(map(at, times))])


def _of_exponentials(amplitudes: Array, rates: Array, power: int, tilt: float) -> Functions:
    return lambda times: amplitudes * (-rates) ** power @ np.exp(-np.outer(rates, times - 1j * tilt))


@_weighted.register
def _of_exponents(environment: ExponentialSum, power: int, tilt: float) -> Functions:
    return _of_exponentials(environment.amplitudes[None], environment.rates, power, tilt)


@_weighted.register
def _of_lead_exponents(lead: LeadExponents, power: int, tilt: float) -> Functions:
    assert not tilt
    envelopes = _of_exponentials(lead.ladders[1], lead.ladders[0] + 1j * lead.origin, power, tilt)
    return lambda times: with_second_conjugated(envelopes(times))


def with_second_conjugated(rows: Array) -> Array:
    """Turn the functions of a lead into its envelopes, or back."""
    return np.vstack([rows[:1], rows[1:].conj()])


@_weighted.register(Sum)
@_weighted.register(Combined)
def _of_a_sum(environment: Sum | Combined, power: int, tilt: float) -> Functions:
    parts = [weighted(part, power, tilt) for part in environment.parts]
    return lambda times: np.sum([part(times) for part in parts], axis=0)


@_weighted.register
def _of_a_lead(lead: LeadEnvironment, power: int, tilt: float) -> Functions:
    return lead.weighted_functions(power, tilt)


def _rotating_part(source: Spectral, sign: int, power: int, tilt: float) -> Functions:
    """Return the emission (`sign` +1) or the absorption alone."""
    if isinstance(source, Thermal):
        return source.weighted_part(sign, power, tilt)
    assert isinstance(source, PowerSpectrum)
    if sign > 0:
        return source.emission.weighted_part(1, power, tilt)
    if source.absorption is None:
        return lambda times: np.zeros((1, len(times)))
    mirrored = source.absorption.weighted_part(1, power, -tilt)
    return lambda times: mirrored(times).conj()


@_weighted.register
def _of_a_spectrum(environment: Spectral, power: int, tilt: float) -> Functions:
    if not (power or tilt):
        return lambda times: environment.correlation(times)[None]
    emission, absorption = (_rotating_part(environment, sign, power, tilt) for sign in (1, -1))
    return lambda times: emission(times) + absorption(times)


@_weighted.register
def _of_a_rotating_part(environment: RotatingPart, power: int, tilt: float) -> Functions:
    return _rotating_part(environment.source, environment.sign, power, tilt)


@singledispatch
def diverges(environment: Stage, power: int, tilt: float = 0.0) -> bool:
    """Return whether the weighted spectrum has no finite integral at high frequencies.

    Without a spectrum, that shows as a kink at t = 0: a tail like w^-(k + 1) makes the derivative of order k jump.
    """
    if tilt or (power >= 0 and environment.singular_at_zero):
        return True
    size = abs(environment.correlation(0.0)) if power >= 0 else 0.0
    return any(
        _kink(environment, k) > counting.KINK_OF_A_FUNCTION * size * environment.frequency_scale**k
        for k in range(power + 1)
    )


def _kink(environment: Stage, order: int) -> float:
    return float(np.abs((1j**order * weighted(environment, order)(np.zeros(1))).imag).max())


def _have_kinks(environment: Stage, amplitudes: Array, rates: Array, power: int) -> bool:
    sizes = (np.sum(np.abs(amplitudes * rates**k)) for k in range(power + 1))
    return any(_kink(environment, k) > counting.KINK_OF_EXPONENTS * size for k, size in enumerate(sizes))


def is_undamped(environment: Stage) -> bool:
    """Return whether it consists of lines without a width, whose terms hold at any complex time."""
    if not isinstance(environment, ExponentialSum):
        return False
    return bool((environment.rates.real <= 2 * FAINT_DAMPING * np.abs(environment.rates)).all())


@diverges.register
def _tail_of_exponents(environment: ExponentialSum, power: int, tilt: float = 0.0) -> bool:
    if tilt and not is_undamped(environment):
        return True
    return _have_kinks(environment, environment.amplitudes, environment.rates, power)


@diverges.register
def _tail_of_lead_exponents(lead: LeadExponents, power: int, tilt: float = 0.0) -> bool:
    return bool(tilt) or _have_kinks(lead, lead.ladders[1], lead.ladders[0] + 1j * lead.origin, power)


@diverges.register(Sum)
@diverges.register(Combined)
def _tail_of_a_sum(environment: Sum | Combined, power: int, tilt: float = 0.0) -> bool:
    return any(diverges(part, power, tilt) for part in environment.parts)


def _has_heavy_tail(density: Callable[[Array], Array], scale: float, power: int, growth: float) -> bool:
    """Return whether the integral of `density` times w^power exp(`growth` w) diverges."""
    omegas = scale * np.geomspace(1, 1e12, 1201)
    values = np.abs(density(omegas))
    if growth < 0 or not values.any():
        return False
    with np.errstate(divide="ignore"):
        logs = np.log(values) + (power + 1) * np.log(omegas) + growth * omegas
    last = int(np.flatnonzero(values)[-1])
    if last == len(omegas) - 1:
        return bool(logs[-1] > logs[len(logs) // 2] + np.log(counting.FALL_OF_A_TAIL))
    has_underflowed = values[last] < 1e-100 * values.max()
    return bool(has_underflowed and logs[last] > logs.max() + np.log(counting.FALL_OF_A_TAIL**4))


def _tail_of_a_part(source: Spectral, sign: int, power: int, tilt: float) -> bool:
    if isinstance(source, PowerSpectrum):
        part = source.emission if sign > 0 else source.absorption
        return part is not None and _tail_of_a_part(part, 1, power, sign * tilt)
    assert isinstance(source, Thermal)
    growth = -tilt if sign > 0 else tilt - source.beta
    return _has_heavy_tail(source.spectral_density, source.frequency_scale, power, growth)


@diverges.register
def _tail_of_a_spectrum(environment: Spectral, power: int, tilt: float = 0.0) -> bool:
    return any(_tail_of_a_part(environment, sign, power, tilt) for sign in (1, -1))


@diverges.register
def _tail_of_a_rotating_part(environment: RotatingPart, power: int, tilt: float = 0.0) -> bool:
    return _tail_of_a_part(environment.source, environment.sign, power, tilt)


@diverges.register
def _tail_of_a_lead(lead: LeadEnvironment, power: int, tilt: float = 0.0) -> bool:
    def both_sides(heats: Array) -> Array:
        return lead.hybridization(lead.mu + heats) + lead.hybridization(lead.mu - heats)

    return _has_heavy_tail(both_sides, lead.frequency_scale, power, max(-tilt, tilt - lead.beta))
