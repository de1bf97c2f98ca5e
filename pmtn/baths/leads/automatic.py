"""The exponents that the solver takes for a lead."""

import math

from pmtn.baths.leads.environments import LeadEnvironment
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.leads.fitting import LeadSearch
from pmtn.baths.leads.stage import LeadStage
from pmtn.support.parameters import derived

_FEW_TERMS = 3  # so few are kept as given
_LONGER_IF_SETTLED = 8.0
_REMEMBERED = 8


@derived
def _searches(source: LeadStage) -> dict[tuple[float, float, bool, float], LeadSearch]:
    return {}


def _search(lead: LeadStage, horizon: float, strength: float, settles: bool, earliest: float = math.inf) -> LeadSearch:
    """Similar runs, as in a sweep of the bias, share one."""
    source = lead.around_mu if isinstance(lead, LeadEnvironment) else lead
    if settles:
        horizon = 4.0 ** math.ceil(math.log(_LONGER_IF_SETTLED * horizon, 4))
    known, key = _searches(source), (horizon, float(f"{strength:.9g}"), settles, earliest)
    if key not in known:
        if len(known) >= _REMEMBERED:
            del known[next(iter(known))]
        known[key] = LeadSearch(source, *key)
    return known[key]


def lead_exponents(
    lead: LeadStage, horizon: float, strength: float, tol: float, settles: bool, earliest: float
) -> tuple[LeadExponents, float]:
    """With their estimated error in the state. Given ones stay, if they are few or no fewer will do."""
    if isinstance(lead, LeadExponents) and len(lead) <= _FEW_TERMS:
        return lead, 0.0
    search = _search(lead, horizon, strength, settles, earliest)
    fit = search.fewest_terms(tol, len(lead) - 1) if isinstance(lead, LeadExponents) else search.fewest_terms(tol)
    if isinstance(lead, LeadExponents) and fit.error > tol:
        return lead, 0.0
    return LeadExponents.of(fit, lead, None), fit.error


def error_of_exponents(lead: LeadStage, exponents: LeadExponents, horizon: float, strength: float) -> float:
    rates, amplitudes = exponents.ladders
    return _search(lead, horizon, strength, False).error(amplitudes, rates + 1j * lead.origin)
