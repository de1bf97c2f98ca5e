"""The estimated errors of a run, from the differences between its passes and from the checks against what is exact."""

import math

import numpy as np

from pmtn.accuracy import conservation, observers
from pmtn.accuracy.comparisons import change_of, difference, error_share, own_reductions
from pmtn.accuracy.run import Estimate, Run
from pmtn.baths.modes.ceilings import Ceilings
from pmtn.engines.factory import engine_class
from pmtn.engines.passes import Pass
from pmtn.methods.choices import TensorMethod
from pmtn.observables.quantities import distance
from pmtn.observables.tolerances import current_scale, steady_current_tolerance, thermodynamic_unit
from pmtn.strategy.settings import Settings
from pmtn.tuning import passes

_COMPARED_RECORDS = ("heat_current", "system_heat_current", "interaction_energy", "particle_current")


def estimate_of(run: Run) -> Estimate:
    """Return the estimate for the current pass, as far as that has come."""
    problem, work, previous = run.problem, run.latest, run.previous
    if previous is None:  # It is the first of several passes, or the only one since nothing was open.
        error = math.inf if work.trial else _unseen_error(run)
        return Estimate(
            error, {"heat_current": math.inf if work.trial else 0.0}, dict.fromkeys(problem.observers, error)
        )
    change = difference(problem, work, previous)
    share = error_share(run, previous, change)
    of_bonds = difference(problem, work, run.smaller_bonds) if run.smaller_bonds else 0.0
    seen = max(share * change, of_bonds, _least_plausible(run, previous, change), _error_of_baths(run))
    error = max(seen + _unseen_error(run), _negative_populations(run))
    if problem.plan.kind != "evolve":
        return Estimate(error, {"heat_current": 0.0})
    return Estimate(error, _record_errors(run, previous, share), observers.value_errors(run, work))


def is_long(work: Pass) -> bool:
    return work.settings.scales.frequency * work.settings.scales.horizon > passes.RADIANS_OF_A_LONG_RUN


def _least_plausible(run: Run, previous: Pass, change: float) -> float:
    """Two passes may agree by accident, so an error that seems to have fallen too fast is not believed."""
    least, earlier = passes.SMALLEST_ESTIMATE * run.latest.settings.precision, run.differences
    if not earlier or not own_reductions(run):
        return least
    if len(earlier) > 1 and change > earlier[-2] / passes.FALL_IN_TWO_PASSES:  # The errors only wander.
        return max(least, change + earlier[-1])
    if is_long(run.latest):
        return max(least, earlier[-1] / passes.FASTEST_FALL_IN_LONG_RUNS)
    before, now = _coherence_error(previous.settings), _coherence_error(run.latest.settings)
    return max(least, earlier[-1] / float(np.clip(before / (2 * now or 1), *passes.FASTEST_FALL)))


def _coherence_error(settings: Settings) -> float:
    return max((modes.coherence_error for modes in settings.reductions), default=0.0)


def _error_of_baths(run: Run) -> float:
    """Return what the fits and the reductions show against the baths themselves."""
    settings = run.latest.settings
    return max(settings.expansion_error, _coherence_error(settings)) if run.problem.plan.initial is None else 0.0


def _has_better_fit(settings: Settings, coarser: Settings) -> bool:
    """Return whether the difference of two passes shows the error of the baths' expansions."""
    return settings.expansion_error <= 1.5 * coarser.expansion_error / passes.BETTER_FIT


def shared_error_of_fits(settings: Settings, coarser: Settings) -> float:
    """Return the error of the baths' expansions, as far as the difference of two passes does not show it."""
    return 0.0 if _has_better_fit(settings, coarser) else 2 * settings.expansion_error


def _unseen_error(run: Run) -> float:
    """Return the errors that the passes have in common, so that their difference does not show them."""
    work, initial = run.latest, run.problem.plan.initial
    settings, indicators = work.settings, work.reached.indicators
    unseen = indicators.open_leak + work.settling_error + engine_class(work.strategy).unseen_error(indicators)
    if initial is not None:
        return unseen + max(settings.expansion_error, initial.provenance.error_estimate)
    unseen += sum(modes.effect for modes in settings.modes if isinstance(modes, Ceilings))
    return unseen + (0.0 if run.previous is None else shared_error_of_fits(settings, run.previous.settings))


def _negative_populations(run: Run) -> float:
    """They are an error at least as large, where nothing but the solver's own choices can have caused them."""
    method = run.problem.method
    has_own_steps = isinstance(method, TensorMethod) and method != type(method)()
    if has_own_steps or not conservation.stays_positive(run.problem):
        return 0.0
    return conservation.negativity_defect(run.latest)


def _record_errors(run: Run, previous: Pass, share: float) -> dict[str, float]:
    work, settings = run.latest, run.latest.settings
    errors = {
        name: share * float(np.abs(change_of(name, work, previous)).max(initial=0)) if previous.filled else math.inf
        for name in _COMPARED_RECORDS
        if name in work.records
    }
    if previous.cursor is not None and previous.cursor.time == work.reached.time:
        errors["integrals"] = share * distance(work.reached.integrals, previous.cursor.integrals)
    if settings.reductions:  # Their heat errs most in the transient, and by as much as the interaction energy does.
        errors["integrals"] = max(errors.get("integrals", 0.0), errors["interaction_energy"])
    if run.problem.plan.settles and not _has_better_fit(settings, previous.settings):
        for name in errors.keys() & {"heat_current", "particle_current"}:
            errors[name] += settings.expansion_error * current_scale(name, settings.scales.norms, settings.modes)
    for name, defect in conservation.defects(run.problem, work).items():
        errors[name] = max(errors.get(name, 0.0), defect)
    return errors


def record_tolerance(run: Run, name: str) -> float:
    """Return the error that `tol` allows in the thermodynamic record `name`."""
    problem, work = run.problem, run.latest
    if problem.plan.kind != "evolve" or not work.filled:
        return math.inf
    scales, largest = work.settings.scales, float(np.abs(work.column(name)).max(initial=0))
    allowed = problem.tol * thermodynamic_unit(name, largest, scales.frequency, scales.norms, work.settings.modes)
    if not problem.plan.settles or problem.model.drives or work.state is None:
        return allowed
    return min(allowed, steady_current_tolerance(name, largest, problem.tol, work.state))
