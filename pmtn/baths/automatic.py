"""The modes that the solver takes for an environment at any stage."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from pmtn.baths.counting.derivatives import derivative_rows
from pmtn.baths.counting.shifted import ShiftedTerms
from pmtn.baths.expansions.exponents import Exponents
from pmtn.baths.expansions.fitting import imaginary_at_zero, spectrum_of
from pmtn.baths.expansions.measures import Dynamical, relaxation_rate
from pmtn.baths.expansions.resonances import ResonanceRows
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.expansions.search import Search
from pmtn.baths.golden_rule import GoldenRule
from pmtn.baths.leads.automatic import error_of_exponents, lead_exponents, lead_golden_rule
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.line_fits import line_fit, measure_of
from pmtn.baths.modes.ceilings import Ceilings
from pmtn.baths.modes.dictionary import with_faint_phases_apart
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes, exponential_terms, terms_of_empty_modes
from pmtn.baths.narrow_lines import Background, background_of
from pmtn.baths.reduction.prepared import unreduced
from pmtn.baths.stage import Stage, carried
from pmtn.baths.target import Target
from pmtn.baths.transforms import laplace_transform
from pmtn.support.parameters import derived
from pmtn.tuning import fits

Modes = Dissipatons | Pseudomodes | LeadExponents | ShiftedTerms


def is_fitted(environment: Stage) -> bool:
    """Whether the solver may replace `environment` by a fit with other exponents."""
    environment = unreduced(environment)
    if isinstance(environment, Pseudomodes):
        return environment.hopping is not None
    if isinstance(environment, LeadExponents):
        return len(environment) > fits.FEW_LEAD_TERMS
    if isinstance(environment, Exponents):
        return len(environment.dissipatons()) > fits.FEW_LADDERS
    return not isinstance(environment, Dissipatons)


def golden_rule_of(environment: Stage, target: Target) -> GoldenRule:
    """Return the golden-rule rates of `environment`, sampled on the same window as its fit."""
    environment = unreduced(environment)
    if isinstance(environment, LeadStage):
        return lead_golden_rule(environment, target)
    return _golden_rule(environment, target)


def choose_modes(environment: Stage, target: Target, others: Iterable[Modes] = ()) -> tuple[Modes, float]:
    """Return the modes for a run, and the error in the state that fit and regularization are estimated to cause.

    `others` are the modes that other baths of the model have.
    """
    environment = unreduced(environment)
    if isinstance(environment, LeadStage):
        return lead_exponents(environment, target, [each for each in others if isinstance(each, LeadExponents)])
    if isinstance(environment, Dissipatons):
        return environment, 0.0
    if isinstance(environment, Pseudomodes):
        return _regularized(environment, target)
    exponents, error = _exponents(environment, target)
    if not target.pseudomodes:
        return exponents.dissipatons(), error
    if not isinstance(environment, Exponents):  # Given exponents keep the modes that their `pseudomodes` shows.
        exponents = Exponents(*with_faint_phases_apart(exponents.amplitudes, exponents.rates), **carried(exponents))
    modes, regularization_error = _regularized(exponents.pseudomodes(), target)
    return modes, error + regularization_error


def with_fitted_dissipatons(modes: Pseudomodes, target: Target) -> tuple[Ceilings, float]:
    """Return coupled modes with equivalent dissipatons, and the estimated error of those.

    The dissipatons are fitted, since the exact exponents of coupled modes are many and nearly cancel.
    """
    exponents, error = _exponents(modes, target)
    return Ceilings(
        modes,
        forms=["stand-in"] * len(modes),
        beyond=np.zeros(len(modes)),
        effect=0.0,
        hopping=modes.hopping,
        terminator=exponents.terminator,
        error=modes.error,
        beta=modes.beta,
        fitted=exponents.dissipatons(),
    ), error


def _exponents(environment: Stage, target: Target) -> tuple[Exponents, float]:
    """Return a fit and its error. Given exponents are kept if they are few, or if no fewer will do."""
    given, most = None, fits.MOST_TERMS
    if isinstance(environment, Exponents):
        given, most = environment, len(environment.dissipatons()) - 1
        if target.pseudomodes or not is_fitted(environment):
            return given, 0.0
    if (rule := _golden_rule(environment, target)).exact is not None:
        terms = line_fit(rule, target)
        return Exponents(
            terms.amplitudes[0], terms.rates, terminator=terms.terminator, beta=environment.beta
        ), terms.error
    if target.heat is None and (background := background_of(environment, target.horizon)) is not None:
        smooth, error = _exponents(background, target)
        return smooth + background.lines, error
    known, key = _latest_search(environment), replace(target, tol=0.0, aim=0.0)
    if key not in known:
        known.clear()
        known[key] = Search(dynamical_measure(environment, target), most, spectrum_of(environment))
    fit = known[key].improved(known[key].fewest_terms(target.tol), target.aim, fits.EXTRA_TERMS)
    fit = known[key].slowed(fit, max(fit.error, min(target.tol, target.aim)))
    if given is not None and fit.error > target.tol:
        return given, 0.0
    terminator = fit.terminator + environment.terminator
    return Exponents(fit.amplitudes, fit.rates, terminator=terminator, beta=environment.beta), fit.error


def expansion_error(environment: Stage, modes: Modes, target: Target) -> float:
    """Return the estimated error in the state for `modes` that were chosen earlier, perhaps for a shorter run."""
    assert not isinstance(modes, ShiftedTerms)
    if isinstance(modes, LeadExponents):
        assert isinstance(environment, LeadStage)
        return error_of_exponents(environment, modes, target)
    if isinstance(modes, Ceilings) and modes.fitted is not None:
        modes = modes.fitted
    elif isinstance(environment, Dissipatons | Pseudomodes):
        return 0.0  # a regularization's error hardly depends on the horizon
    if isinstance(modes, Pseudomodes):
        amplitudes, rates = exponential_terms(modes) if modes.hopping is None else terms_of_empty_modes(modes)
        amplitudes, rates = amplitudes[amplitudes != 0], rates[amplitudes != 0]
    else:
        amplitudes, rates = modes.amplitudes, modes.rates
    terminator = modes.terminator - environment.terminator
    if (rule := _golden_rule(unreduced(environment), target)).exact is not None:
        return measure_of(rule, target).error(amplitudes[None], rates, terminator.real)
    measure = dynamical_measure(unreduced(environment), target)
    measure = replace(measure, start=None) if isinstance(modes, Pseudomodes) else measure
    return measure.error(amplitudes, rates, terminator)


@derived
def _latest_search(environment: Stage) -> dict[Target, Search]:
    return {}


@derived
def _latest_golden_rule(environment: Stage) -> dict[tuple[float, bool, bool], GoldenRule]:
    return {}


def _golden_rule(environment: Stage, target: Target) -> GoldenRule:
    """A steady state is fitted in time unless C(t) rings for long, since that is as good and serves later runs too.

    But smoothing a kink of C(t) in time would take very fast rates.
    """
    prefers_time = target.is_steady and not (target.heat and target.heat.kink_weights)
    known, key = _latest_golden_rule(environment), (target.horizon, target.is_known_by_lines, prefers_time)
    if key not in known:
        known.clear()
        exact = laplace_transform(environment) if target.is_known_by_lines else None
        most = math.inf if exact is None else fits.PANELS_OF_A_RINGING_BATH
        samples = Samples.of_several(
            lambda times: environment.correlation(times)[None], target.horizon, 1 / environment.frequency_scale, most
        )
        is_smooth = prefers_time and samples[0].end == target.horizon
        known[key] = GoldenRule(environment, samples, None if is_smooth else exact, target.horizon)
    return known[key]


def require_known(environment: Stage, target: Target) -> None:
    """Refuse a run that outlasts a table of C(t), unless C has decayed by its end."""
    end = environment.known_until
    if target.horizon > end * (1 + 1e-12):
        tail = np.abs(environment.correlation(np.linspace(0.95 * end, end, 20))).max()
        if target.strength * tail * end * (target.horizon - end) > target.tol:
            raise ValueError(
                f"the table of C(t) ends at t = {end:g}, where |C| is still {tail:.1e}, and the run needs it up to "
                f"{target.horizon:g}; extend the table, or give the bath as its spectral density"
            )


def dynamical_measure(environment: Stage, target: Target) -> Dynamical:
    rule, resonances = _golden_rule(environment, target), target.resonances
    (samples,) = rule.functions
    start = fits.FIRST_CURRENT_TIME * samples.time_scale if environment.singular_at_zero else 0.0
    strength = max(target.strength, np.finfo(float).tiny ** 0.25)
    if target.settles and (rate := relaxation_rate(samples, target.frequency)):
        # The steady state depends on ratios of rates, so a weak bath must be as good as one that relaxes in time.
        strength = max(strength, 1 / (rate * target.horizon))
    spectra = partial(rule.spectra, thermal_floor=resonances.thermal_floor) if target.settles else None
    return Dynamical(
        samples,
        target.frequency,
        strength,
        target.terminator,
        start if target.strength else None,
        imaginary_at_zero(samples),
        ResonanceRows.of(resonances, [samples], spectra).followed_by(derivative_rows(environment, target)),
        resonances.dephasing,
        environment.lines.noise**2 if isinstance(environment, Background) else 0.0,
    )


def _regularized(modes: Pseudomodes, target: Target) -> tuple[Pseudomodes, float]:
    """Return the modes with a regularizing rate W that meets the target, and the error that it causes.

    A terminator cancels the integral of the regularizing term, so that the error falls as 1/W².
    """
    if modes.unregularized is None:
        return modes, 0.0
    amplitudes, rates = modes.unregularized
    exponents = Exponents(amplitudes, rates, beta=modes.beta, error=modes.error)
    effect = target.strength * np.abs(amplitudes).max() * (1 + target.frequency * target.horizon / 4)
    complex_term = np.abs(amplitudes.imag).argmax()
    rate = max(
        np.sqrt(effect / target.tol), fits.REGULARIZATION_CLEARANCE * max(abs(rates[complex_term]), target.frequency)
    )
    regularized = exponents.pseudomodes(list(modes.cutoffs), regularization=rate)
    added = complex(regularized.correlation(0.0) - amplitudes.sum())
    terminator = modes.terminator - added / rate
    result = Pseudomodes(list(regularized), terminator=terminator, beta=modes.beta, error=modes.error)
    return result, float(effect / rate**2)
