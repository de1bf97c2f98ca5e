"""How far a run can be trusted: the estimate for what the solver chose, and warnings for what the user fixed."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.checks import Array
from pmtn.methods.choices import Exact
from pmtn.observables.meter import thermodynamic_unit
from pmtn.observables.quantities import Quantity, distance
from pmtn.observables.state import populations
from pmtn.runs.fingerprint import environment_signature
from pmtn.runs.progress import Observation, Pass, Run
from pmtn.sites import growth
from pmtn.sites.fock import Fock

# Indicators are only good to an order of magnitude, so they must exceed `tol` by this much.
_INDICATOR_MARGIN = 5.0
_UNPHYSICAL = -0.25
_FIRST_SHARE = 1 / 3  # of the difference between two passes, until a third shows the rate of convergence
_COMPARED_RECORDS = ("system_heat_current", "interaction_energy")


def difference(a: Pass, b: Pass, name: str = "states") -> float:
    shared = min(a.filled, b.filled)
    if not shared:
        return math.inf
    return float(np.abs(a.records[name][:shared] - b.records[name][:shared]).max(initial=0))


def effort(work: Pass) -> float:
    """A measure of a pass's work that, unlike its time, is the same in every run."""
    assert work.cursor is not None
    return float(max(work.cursor.watch.steps, 1) * work.cursor.joint.size)


def _contraction(differences: list[float]) -> float:
    """The error of a pass as a share of its difference from the one before."""
    if len(differences) < 2 or not 0 < differences[-2] < math.inf:
        return _FIRST_SHARE
    return float(np.clip(2 * differences[-1] / differences[-2], 0.2, 1.0))


def share_modes(a: Pass, b: Pass) -> bool:
    """Whether two passes have the same pseudomodes, so that quantities of the modes can be compared."""
    return all(
        first is second or np.array_equal(environment_signature(first), environment_signature(second))
        for first, second in zip(a.settings.modes, b.settings.modes, strict=True)
        if isinstance(first, Pseudomodes)
    )


def comparisons(run: Run) -> list[tuple[Pass, float]]:
    """The passes that show the error of `run.current`, each with the share of the difference that is that error."""
    assert run.current is not None
    share = _FIRST_SHARE
    if run.previous is not None:
        share = max(share, _contraction([*run.differences, difference(run.current, run.previous)]))
    pairs = [(run.previous, share), (run.audit, 1.0), (run.twin, _FIRST_SHARE)]
    return [(work, share) for work, share in pairs if work is not None and work.filled]


def estimate_errors(run: Run) -> None:
    """Set the run's estimates from its passes so far."""
    work = run.current
    if work is None or work.cursor is None:
        return
    settings, watch = work.settings, work.cursor.watch
    unseen = watch.open_leak + work.settling_error + (watch.step_error if isinstance(settings.method, Exact) else 0)
    if run.plan.initial is not None:
        unseen += max(settings.expansion_error, run.plan.initial.error_estimate)
    if run.previous is None:  # either the first of several passes, or the only one since nothing was open
        run.error_estimate, run.current_error = (math.inf, math.inf) if work.trial else (unseen, 0.0)
        run.observer_errors = dict.fromkeys(run.observers, run.error_estimate)
        return
    if run.plan.initial is None and settings.expansion_error >= run.previous.settings.expansion_error / 2:
        unseen += 2 * settings.expansion_error  # the two passes have it in common
    change = difference(work, run.previous)
    share = _contraction([*run.differences, change])
    audited = difference(work, run.audit) if run.audit else 0.0
    run.error_estimate, run.current_error = max(share * change, audited, settings.precision / 10) + unseen, 0.0
    if run.plan.kind == "evolve":
        run.current_error = share * difference(work, run.previous, "heat_current")
        run.record_errors = {name: share * difference(work, run.previous, name) for name in _COMPARED_RECORDS}
        if run.previous.cursor is not None and run.previous.cursor.time == work.cursor.time:
            run.record_errors["integrals"] = share * distance(work.cursor.integrals, run.previous.cursor.integrals)
        run.observer_errors = _observer_errors(run, work)


def _paired(work: Pass, other: Pass) -> Iterator[tuple[Observation, Observation]]:
    theirs = {observation.row: observation for observation in other.compared}
    return ((ours, theirs[ours.row]) for ours in work.compared if ours.row in theirs)


def _observer_errors(run: Run, work: Pass) -> dict[str, float]:
    errors: dict[str, list[float]] = {name: [] for name in run.observers}
    for other, share in comparisons(run):
        same_modes = share_modes(work, other)
        for ours, theirs in _paired(work, other):
            for name, value in ours.values.items():
                if same_modes or not any(quantity.of_modes for quantity in ours.quantities[name]):
                    errors[name].append(share * distance(value, theirs.values[name]))
    return {name: float(np.fmax.reduce(found)) if found else math.inf for name, found in errors.items()}


@dataclass(frozen=True)
class Shortfall:
    """A quantity that an observer asked for, with its estimated error."""

    observer: str
    quantity: Quantity
    error: float

    @property
    def factor(self) -> float:
        return self.error / self.quantity.allowed


def shortfalls(run: Run) -> list[Shortfall]:
    """The quantities that miss their accuracy, the worst first."""
    work, found = run.current, []
    assert work is not None
    for other, share in comparisons(run):
        same_modes = share_modes(work, other)
        for ours, theirs in _paired(work, other):
            for name, quantities in ours.quantities.items():
                for a, b in zip(quantities, theirs.quantities[name], strict=False):
                    error = share * distance(a.value, b.value)
                    if a.name == b.name and (same_modes or not a.of_modes) and error > a.allowed > 0:
                        found.append(Shortfall(name, a, error))
    return sorted(found, key=lambda shortfall: -shortfall.factor)


def record_tolerance(run: Run, name: str) -> float:
    """What `tol` means for the thermodynamic record `name`."""
    work = run.current
    assert work is not None
    if run.plan.kind != "evolve" or not work.filled:
        return math.inf
    scales, largest = work.settings.scales, float(np.abs(work.column(name)).max(initial=0))
    return run.tol * thermodynamic_unit(name, largest, scales.frequency, scales.norms, work.settings.modes)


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
    worst = {(miss.observer, miss.quantity.name): miss for miss in reversed(shortfalls(run))}
    for (observer, name), miss in worst.items():
        found.append(
            f"the {name} in the observer {observer!r} has an estimated error of {miss.error:.1e}, above the "
            f"{miss.quantity.allowed:.1e} that tol stands for: {_cause(run, work)}"
        )
    found += work.warnings
    missing = work.column("missing_weight").max(axis=0)
    if missing.max(initial=0) > limit:
        recipes = [site.recipe for site in work.cursor.joint.sites if isinstance(site.recipe, Fock)]
        modes = [(r.link, *pair) for r in recipes for pair in zip(r.modes, r.cutoffs, strict=True)]
        link, mode, cutoff = modes[missing.argmax()]
        found.append(
            f"the cutoff {cutoff} of mode {mode} of bath {run.model.attachments[link].bath} cuts off a weight of "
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
    if run.growth_to_tol:
        return (
            f"that is what can be reached at a fair cost, since tol would take {run.growth_to_tol:.0e} times as long; "
            "name a `method` to insist"
        )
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
