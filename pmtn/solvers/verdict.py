"""How far a run can be trusted: the estimate for what the solver chose, and warnings for what the user fixed."""

import math

import numpy as np

from pmtn.checks import Array
from pmtn.methods.choices import Exact
from pmtn.observables.state import populations
from pmtn.runs.progress import Pass, Run
from pmtn.sites import growth
from pmtn.sites.fock import Fock

# Indicators are only good to an order of magnitude, so they must exceed `tol` by this much.
_INDICATOR_MARGIN = 5.0
_UNPHYSICAL = -0.25


def difference(a: Pass, b: Pass, name: str = "states") -> float:
    shared = min(a.filled, b.filled)
    if not shared:
        return math.inf
    return float(np.abs(a.records[name][:shared] - b.records[name][:shared]).max(initial=0))


def _contraction(differences: list[float]) -> float:
    """The error of a pass as a share of its difference from the one before."""
    if len(differences) < 2 or not 0 < differences[-2] < math.inf:
        return 1 / 3
    return float(np.clip(2 * differences[-1] / differences[-2], 0.2, 1.0))


def estimate_errors(run: Run) -> None:
    """Set the run's estimates, for the state and for the heat currents, from its passes so far."""
    work = run.current
    if work is None or work.cursor is None:
        return
    settings, watch = work.settings, work.cursor.watch
    unseen = watch.open_leak + work.settling_error + (watch.step_error if isinstance(settings.method, Exact) else 0)
    if run.plan.initial is not None:
        unseen += max(settings.expansion_error, run.plan.initial.error_estimate)
    if run.previous is None:  # either the first of several passes, or the only one since nothing was open
        run.error_estimate, run.current_error = (math.inf, math.inf) if work.trial else (unseen, 0.0)
        return
    if run.plan.initial is None and settings.expansion_error >= run.previous.settings.expansion_error / 2:
        unseen += 2 * settings.expansion_error  # the two passes have it in common
    change = difference(work, run.previous)
    share = _contraction([*run.differences, change])
    audited = difference(work, run.audit) if run.audit else 0.0
    run.error_estimate = max(share * change, audited, settings.precision / 10) + unseen
    run.current_error = share * difference(work, run.previous, "heat_current") if run.plan.kind == "evolve" else 0.0


def current_tolerance(run: Run) -> float:
    """What `tol` means for heat currents: three times itself, in units of their size or of the frequency squared."""
    assert run.current is not None
    if run.plan.kind != "evolve" or not run.current.filled:
        return math.inf
    largest = np.abs(run.current.column("heat_current")).max(initial=0)
    scales = run.current.settings.scales
    # The outputs may all miss the peak of the current, which is about 2 Im C <Q²>.
    peaks = [
        np.abs(modes.correlation(np.geomspace(1e-2, 1e4, 60) / modes._frequency_scale).imag).max()
        for modes in run.current.settings.modes
    ]
    return 3 * run.tol * max(largest, scales.frequency**2, max(peaks, default=0) * scales.norms.max(initial=0) ** 2 / 8)


def trace_drift(run: Run, work: Pass) -> Array:
    traces = np.trace(work.column("states"), axis1=1, axis2=2)
    offsets = run.plan.offsets
    return np.abs(traces - traces[np.repeat(offsets[:-1], np.diff(offsets))[: work.filled]])


def hermiticity_defect(states: Array) -> Array:
    return np.abs(states - states.conj().transpose(0, 2, 1)).max(axis=(1, 2), initial=0) / 2


def lowest_eigenvalue(states: Array) -> Array:
    return populations(states)[:, 0]


def complaints(run: Run) -> list[str]:
    work, tol = run.current, run.tol
    assert work is not None and work.cursor is not None
    watch, method, limit = work.cursor.watch, run.method, _INDICATOR_MARGIN * tol
    found = []
    if not run.error_estimate <= tol:
        found.append(f"the estimated error is {run.error_estimate:.1e}, above tol = {tol:.1e}: {_cause(run, work)}")
    missing = work.column("missing_weight").max(axis=0)
    if missing.max(initial=0) > limit:
        recipes = [site.recipe for site in work.cursor.joint.sites if isinstance(site.recipe, Fock)]
        modes = [(r.link, *pair) for r in recipes for pair in zip(r.modes, r.cutoffs, strict=True)]
        link, mode, cutoff = modes[missing.argmax()]
        found.append(
            f"the cutoff {cutoff} of mode {mode} of bath {run.model._attachments[link].bath} cuts off a weight of "
            f"about {missing.max():.1e}; raise it, or leave it open"
        )
    elif (cost := _cost_of_fixed_levels(work, tol)) > limit:
        found.append(f"a cutoff or depth that was given may cost {cost:.0e}; raise it, or leave it open")
    if method is not None and not isinstance(method, Exact):
        if method.dt is not None and watch.step_error / 4 > limit:
            found.append(f"dt = {method.dt:g} may cost {watch.step_error / 4:.0e}; shorten it, or leave it open")
        truncation_error = math.sqrt(watch.discarded) / 20
        if method.svd_tol is not None and truncation_error > limit:
            name = "max_bond" if watch.capped > 2 * method.svd_tol else "svd_tol"
            found.append(
                f"{name} = {getattr(method, name):g} may cost {truncation_error:.0e}; relax it, or leave it open"
            )
    if (drift := trace_drift(run, work).max()) > limit:
        found.append(f"the trace drifted by {drift:.1e}; lower svd_tol or raise max_bond")
    if run.hermitian and run.plan.kind == "evolve":
        states = work.column("states")
        if (defect := hermiticity_defect(states).max()) > limit:
            found.append(
                f"the reduced state is {defect:.1e} from Hermitian: the cutoffs are too low or unstable, "
                "or the pseudomodes match no physical bath"
            )
        if (lowest := lowest_eigenvalue(states).min()) < _UNPHYSICAL:
            found.append(f"the reduced state has the eigenvalue {lowest:.2g}: check the bath's expansion and cutoffs")
    return found


def _cost_of_fixed_levels(work: Pass, tol: float) -> float:
    assert work.cursor is not None
    scales, rates = work.settings.scales, []
    for recipe in (site.recipe for site in work.cursor.joint.sites if not site.recipe.open):
        if isinstance(recipe, Fock):
            rates += growth.fock_rates(recipe, scales.norms)
        else:
            rates += [(block.strength(scales.norms), block.decay_rate) for block in recipe.blocks]
    allowed = growth.allowed_leak(rates, work.records["states"].shape[1], scales.horizon, _INDICATOR_MARGIN * tol)
    return work.cursor.watch.fixed_leak / allowed * _INDICATOR_MARGIN * tol / 2


def _cause(run: Run, work: Pass) -> str:
    assert work.cursor is not None
    if work.cursor.watch.open_leak:
        return "the bath needs more levels than time and memory allow (see PMTN_MEMORY_GB; Exact() uses all of it)"
    if run.audit is not None:
        return "max_bond, or the memory, limits the bond dimension"
    if (
        run.plan.initial is not None
        and max(work.settings.expansion_error, run.plan.initial.error_estimate) > run.tol / 2
    ):
        return "rho0 comes from a run with a looser tol or a shorter horizon; make it one run"
    if work.settings.expansion_error > run.tol / 2:
        return "no better expansion of the bath was found"
    if work.settling_error > run.tol / 2:
        return "the relaxation is too slow to extrapolate"
    return "the given settings are too coarse" if run.repeat else "finer settings stopped helping"
