"""The warnings of a finished run: estimates above `tol`, and indicators for what the user fixed."""

import math
from collections.abc import Iterator

import numpy as np

from pmtn.accuracy.fillings import Fillings
from pmtn.accuracy.observers import shortfalls
from pmtn.accuracy.run import Run
from pmtn.baths.modes.ceilings import Ceilings
from pmtn.engines.factory import engine_class
from pmtn.engines.passes import Indicators, Pass
from pmtn.methods.choices import Method, TensorMethod
from pmtn.observables.embedded import populations
from pmtn.strategy.leaks import allowed_leak
from pmtn.strategy.reducing import range_warnings
from pmtn.strategy.validity import effects_of_shared
from pmtn.support.types import Array
from pmtn.tuning import passes

_UNPHYSICAL = -0.25  # A cut Matsubara series has small negative eigenvalues by right, but none below this.
_POOR_FIT = "no better expansion of the bath was found"
_POOR_START = "rho0 comes from a run with a looser tol or a shorter horizon; make it one run"
_NO_ROOM = "the bath needs more levels than time and memory allow (see PMTN_MEMORY_GB; Exact() uses all of it)"


def trace_drift(run: Run, work: Pass) -> Array:
    """A lattice's states are divided by the trace, which is recorded."""
    traces = work.column("trace") if "trace" in work.records else np.trace(work.column("states"), axis1=1, axis2=2)
    offsets = run.problem.plan.offsets
    first_of_branch = np.repeat(offsets[:-1], np.diff(offsets))[: work.filled]
    return np.abs(traces - traces[first_of_branch])


def hermiticity_defect(states: Array) -> Array:
    return np.abs(states - states.conj().swapaxes(-1, -2)).max(axis=tuple(range(1, states.ndim)), initial=0) / 2


def lowest_eigenvalue(states: Array) -> Array:
    return populations(states).min(axis=tuple(range(1, states.ndim - 1)))


def warnings_of(run: Run) -> list[str]:
    limit = passes.INDICATOR_MARGIN * run.problem.tol
    return [
        *range_warnings(run.problem, run.latest.settings.scales),
        *_missed_accuracy(run),
        *run.latest.warnings,
        *_fixed_settings(run, limit),
        *_outgrown_cutoffs(run, limit),
        *_unphysical_states(run, limit),
    ]


def foreseen_misses(run: Run) -> Iterator[str]:
    """Yield why a run that is still under way will miss `tol`, however far its passes are refined."""
    work, tol, initial = run.latest, run.problem.tol, run.problem.plan.initial
    settings = work.settings
    if initial is not None and max(settings.expansion_error, initial.provenance.error_estimate) > tol:
        yield _POOR_START
    elif settings.expansion_error > max(tol, passes.POOR_FIT * settings.precision):
        yield _POOR_FIT
    if work.cursor is not None and work.cursor.indicators.open_leak > tol:
        yield _NO_ROOM
    if work.filled:
        yield from _fixed_settings(run, passes.INDICATOR_MARGIN * max(tol, settings.precision))


def _missed_accuracy(run: Run) -> Iterator[str]:
    if not run.estimate.states <= run.problem.tol:
        tol = (run.problem.plan.counting or run.problem).tol
        error = run.estimate.states * (tol / run.problem.tol)
        yield f"the estimated error is {error:.1e}, above tol = {tol:.1e}: {_cause(run)}"
    worst = {(miss.observer, miss.quantity.name): miss for miss in reversed(shortfalls(run))}
    for (observer, name), miss in worst.items():
        yield (
            f"the {name} in the observer {observer!r} has an estimated error of {miss.error:.1e}, above the "
            f"{miss.quantity.allowed:.1e} that tol stands for: {_cause(run)}"
        )


def _cause(run: Run) -> str:
    work, initial = run.latest, run.problem.plan.initial
    if work.reached.indicators.open_leak:
        return _NO_ROOM
    if run.cost_of_tol:
        return (
            f"that is what can be reached at a fair cost, since tol would take {run.cost_of_tol:.2g} times as long; "
            "name a `method` to insist"
        )
    if run.smaller_bonds is not None:
        return "max_bond, or the memory, limits the bond dimension"
    if (
        initial is not None
        and max(work.settings.expansion_error, initial.provenance.error_estimate) > run.problem.tol / 2
    ):
        return _POOR_START
    if work.settings.expansion_error > run.problem.tol / 2:
        return _POOR_FIT
    if any(modes.is_largest for modes in work.settings.reductions):
        return "the reduced bath would need too many states"
    if work.settling_error > run.problem.tol / 2:
        return "the relaxation is too slow to extrapolate"
    return "the given settings are too coarse" if run.constraints.repeat else "finer settings stopped helping"


def _fixed_settings(run: Run, limit: float) -> Iterator[str]:
    work = run.latest
    sites, missing = work.reached.joint.sites, work.column("missing_weight").max(axis=0)
    if missing.max(initial=0) > limit:
        tops = [(site, probe.mode) for site in sites for probe in site.vectors.probes if probe.reads == "top"]
        site, (component, mode) = tops[missing.argmax()]
        yield (
            f"the cutoff {dict(site.levels_kept())[component, mode]} of mode {mode} of bath "
            f"{run.problem.model.components[component].bath} cuts off a weight of about {missing.max():.1e}; "
            "raise it, or leave it open"
        )
    elif (cost := _cost_of_fixed_levels(work, limit)) > limit:
        yield f"a cutoff or depth that was given may cost {cost:.0e}; raise it, or leave it open"
    for setting, cost, remedy in _costs_of_fixed_steps(run.problem.method, work.reached.indicators):
        if cost > limit:
            yield f"{setting} may cost {cost:.0e}; {remedy}, or leave it open"


def _costs_of_fixed_steps(method: Method | None, indicators: Indicators) -> Iterator[tuple[str, float, str]]:
    """Yield each setting that the user's method fixes, the error that it may cause, and the remedy."""
    if not isinstance(method, TensorMethod):
        return
    if method.dt is not None:
        yield f"dt = {method.dt:g}", indicators.step_error / passes.STEP_INDICATOR, "shorten it"
    if method.svd_tol is not None:
        name = "max_bond" if indicators.capped > 2 * method.svd_tol else "svd_tol"
        cost = math.sqrt(indicators.discarded) / passes.TRUNCATION_INDICATOR
        yield f"{name} = {getattr(method, name) or 0:g}", cost, "relax it"


def _outgrown_cutoffs(run: Run, limit: float) -> Iterator[str]:
    """The modes of rho0 may be held without their cutoffs, which did not bind in its own run."""
    work = run.latest
    lifted = [number for number, modes in enumerate(work.settings.modes) if isinstance(modes, Ceilings)]
    if run.problem.plan.initial is None or not lifted:
        return
    fillings = Fillings(run.problem.plan.initial.embedding)
    fillings.see(work.reached.joint)
    for number in lifted:
        effects = fillings.beyond(number, work.settings.scales)[1] + effects_of_shared(
            run.problem, number, work.settings
        )
        if effects.max() > limit:
            bath = run.problem.model.components[number].bath
            yield (
                f"mode {effects.argmax()} of bath {bath} has outgrown its cutoff, which "
                f"rho0 does without: the answer is that of an open cutoff, about {effects.max():.0e} from the cut model"
            )


def _cost_of_fixed_levels(work: Pass, limit: float) -> float:
    scales = work.settings.scales
    rates = [pair for site in work.reached.joint.sites for pair in site.level_rates(scales.norms)]
    allowed = allowed_leak(rates, max(work.records["states"].shape[-1], 2), scales.horizon, limit)
    # A thermal state has the norm 1 in its damping basis, and the leak is calibrated for that in Fock space.
    pairs = (zip(modes, modes.forms, strict=True) for modes in work.settings.modes if isinstance(modes, Ceilings))
    purity = math.prod(1 / abs(2 * mode.n + 1) for own in pairs for mode, form in own if form == "ladders")
    return purity * work.reached.indicators.fixed_leak / allowed * limit / 2


def _unphysical_states(run: Run, limit: float) -> Iterator[str]:
    if engine_class(run.latest.strategy).keeps_the_trace and (drift := trace_drift(run, run.latest).max()) > limit:
        yield f"the trace drifted by {drift:.1e}; lower svd_tol or raise max_bond"
    if run.problem.hermitian and run.problem.plan.kind == "evolve":
        states = run.latest.column("states")
        if (defect := hermiticity_defect(states).max()) > limit:
            yield (
                f"the reduced state is {defect:.1e} from Hermitian: the cutoffs are too low or unstable, "
                "or the pseudomodes match no physical bath"
            )
        if (lowest := lowest_eigenvalue(states).min()) < _UNPHYSICAL:
            yield f"the reduced state has the eigenvalue {lowest:.2g}: check the bath's expansion and cutoffs"
