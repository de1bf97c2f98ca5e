"""Fits that are held to the bath where the system's transitions probe it, for steady states and for long runs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pmtn.baths.counting.derivatives import derivative_rows
from pmtn.baths.expansions.half_plane import HalfPlane, Probing, Terms
from pmtn.baths.expansions.resonances import Resonances
from pmtn.baths.expansions.vector_fitting import fewest_terms
from pmtn.baths.golden_rule import GoldenRule
from pmtn.baths.leads.bound_states import bound_states, lead_self_energy
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.leads.thermal_filling import filling_error
from pmtn.baths.target import Target
from pmtn.support.types import Array
from pmtn.tuning import fits


def measure_of(rule: GoldenRule, target: Target) -> HalfPlane:
    """Return the measure of a fit, for a `rule` that has its bath's exact transform."""
    assert rule.exact is not None
    environment, resonances = rule.environment, _with_bound_states(rule, target.resonances, target.tol)
    probing = Probing(
        resonances,
        max(target.strength / 4, np.finfo(float).tiny ** 0.25),
        target.frequency,
        environment.frequency_scale,
        None if target.is_steady else target.horizon,
        target.settles,
        is_bosonic=not isinstance(environment, LeadStage),
        has_terminator=target.terminator and not isinstance(environment, LeadStage),
        derivatives=derivative_rows(environment, target),
    )
    return HalfPlane(rule.exact, partial(rule.spectra, thermal_floor=resonances.thermal_floor), probing)


def line_fit(rule: GoldenRule, target: Target, known_rates: Sequence[Array] = ()) -> Terms:
    """Return the shortest fit that is found, unless one of the `known_rates` of other leads will do.

    Leads with the same rates err alike, so that a current at a small bias keeps its relative accuracy.
    """

    def worst_filling(fit: Terms) -> float:
        levels, beta = target.resonances.levels, rule.environment.beta or math.inf
        if fit.error > target.tol or not len(fit.rates):
            return 0.0
        return max((filling_error(fit.amplitudes, fit.rates, *level, beta) for level in levels), default=0.0)

    measure = measure_of(rule, target)
    for fit in map(measure.best, known_rates):
        if max(fit.error, worst_filling(fit)) <= target.tol:
            return fit
    return fewest_terms(measure, target.tol, target.aim, fits.MOST_LEAD_TERMS, worst_filling)


def _with_bound_states(rule: GoldenRule, lines: Resonances, tol: float) -> Resonances:
    """A bound state is filled by nothing but the thermal floor at its own energy."""
    exact, lead = rule.exact, rule.environment
    assert exact is not None
    for energy, strength in lines.levels:

        def self_energy(energies: Array, strength: float = strength) -> Array:
            return strength * lead_self_energy(exact, energies)[:, None, None]

        reach = 2 * (abs(energy) + strength**0.5 * lead.noise) + fits.BANDS_WITHIN * lead.frequency_scale
        found = bound_states(np.array([[energy]]), self_energy, lambda e: rule.spectra(-e).sum(axis=0), reach)
        for omega, weight in ((-bound, weight) for bound, weight in found if weight > tol / 10):
            width = strength * weight * lines.thermal_floor
            beside = omega + fits.SPREAD_OF_A_BOUND_STATE * abs(omega) * np.array([-1, 1])
            lines = replace(
                lines,
                frequencies=(*lines.frequencies, *beside),
                widths=(*lines.widths, width, width),
                weights=(*lines.weights, *[weight / lines.thermal_floor] * 2),
            )
    return lines
