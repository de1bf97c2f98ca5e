"""The exponents that the solver takes for a lead."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from pmtn.baths.counting.derivatives import derivative_rows
from pmtn.baths.expansions.resonances import ResonanceRows
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.golden_rule import GoldenRule
from pmtn.baths.leads.environments import LeadEnvironment
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.leads.fitting import LeadFit, LeadSearch
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.leads.thermal_filling import filling_error
from pmtn.baths.line_fits import line_fit, measure_of
from pmtn.baths.target import Target
from pmtn.support.parameters import derived
from pmtn.tuning import fits

_CACHED_SEARCHES = 8  # per lead


@dataclass(frozen=True, eq=False)
class _Prepared:
    search: LeadSearch
    golden_rule: GoldenRule

    def rows(self, target: Target) -> ResonanceRows:
        spectra = partial(self.golden_rule.spectra, thermal_floor=target.resonances.thermal_floor)
        rows = ResonanceRows.of(target.resonances, self.golden_rule.functions, spectra if target.settles else None)
        return rows.followed_by(derivative_rows(self.golden_rule.environment, target))


@derived
def _searches(source: LeadStage) -> dict[tuple[float, float, bool, float], _Prepared]:
    return {}


def _search_for(lead: LeadStage, target: Target) -> _Prepared:
    """Return the search for a lead's exponents. Similar runs, as in a sweep of the bias, share one."""
    source = lead.around_mu if isinstance(lead, LeadEnvironment) else lead
    horizon = target.horizon
    if target.settles:
        horizon = 4.0 ** math.ceil(math.log(fits.LEAD_STEADY_WINDOW * horizon, 4))
    known, key = _searches(source), (horizon, float(f"{target.strength / 4:.9g}"), target.settles, target.earliest)
    if key not in known:
        if len(known) >= _CACHED_SEARCHES:
            del known[next(iter(known))]
        search = LeadSearch(source, *key)
        known[key] = _Prepared(search, GoldenRule(source, search.samples))
    return known[key]


def lead_golden_rule(lead: LeadStage, target: Target) -> GoldenRule:
    if not (target.is_known_by_lines and isinstance(lead, LeadEnvironment)):
        return _search_for(lead, target).golden_rule
    return replace(_early_samples(lead.around_mu), horizon=target.horizon)


@derived
def _early_samples(lead: LeadEnvironment) -> GoldenRule:
    time_scale = 1 / lead.frequency_scale
    return GoldenRule(lead, Samples.of_several(lead.envelopes, 10 * time_scale, time_scale), lead.transforms)


def lead_exponents(lead: LeadStage, target: Target, others: Sequence[LeadExponents]) -> tuple[LeadExponents, float]:
    """Return exponents for `lead`, and the error that they are estimated to cause in the state.

    Given exponents are kept if they are few, or if no fewer will do. `others` are those of the model's other leads.
    """
    if isinstance(lead, LeadExponents) and len(lead) <= fits.FEW_LEAD_TERMS:
        return lead, 0.0
    if (rule := lead_golden_rule(lead, target)).exact is not None:
        terms = line_fit(rule, target, [each.ladders[0] + 1j * each.origin for each in others])
        return LeadExponents.of(LeadFit(terms.amplitudes, terms.rates, terms.error), lead, None), terms.error
    prepared = _search_for(lead, target)

    def worst_filling(fit: LeadFit) -> float:
        errors = (
            filling_error(fit.amplitudes, fit.rates, *level, lead.beta or math.inf)
            for level in target.resonances.levels
        )
        return max(errors, default=0.0)

    fewest_terms = partial(prepared.search.fewest_terms, resonances=prepared.rows(target), check=worst_filling)
    most = len(lead) - 1 if isinstance(lead, LeadExponents) else fits.MOST_LEAD_TERMS
    fit = fewest_terms(target.tol, most)
    if isinstance(lead, LeadExponents) and fit.error > target.tol:
        return lead, 0.0
    if target.aim < fit.error <= target.tol:
        better = fewest_terms(target.aim, min(len(fit.rates) + fits.EXTRA_TERMS, most))
        fit = better if better.error <= target.aim else fit
    return LeadExponents.of(fit, lead, None), fit.error


def error_of_exponents(lead: LeadStage, exponents: LeadExponents, target: Target) -> float:
    """Return the error of exponents from another run, by the kinder measure, since either may have chosen them."""
    (rates, amplitudes), error = exponents.ladders, math.inf
    rates = rates + 1j * lead.origin
    if (rule := lead_golden_rule(lead, target)).exact is not None:
        error = measure_of(rule, target).error(amplitudes, rates, 0.0)
    if error <= target.tol / 3:
        return error
    prepared = _search_for(lead, target)
    return min(error, max(prepared.search.error(amplitudes, rates), prepared.rows(target).error(amplitudes, rates)))
