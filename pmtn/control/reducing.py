"""When a run reduces its baths, and which reductions a pass takes."""

import math
from collections.abc import Iterator

from pmtn.baths.automatic import Modes
from pmtn.baths.components import Component
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.baths.reduction.paths import Scope
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.reduction.reduction import Reduction, distinct_eigenvalues, excesses, smooth_terms
from pmtn.control.run import Pass, Run
from pmtn.control.settings import Scales
from pmtn.methods.choices import TensorMethod
from pmtn.model.drive import Drive

# Where a reduction is faster than the hierarchy, from examples/benchmarks/hard_baths.py. They trade speed alone.
_FEWEST_TERMS = 3
_MOST_EIGENVALUES, _MOST_LEVELS, _MOST_BATHS = 4, 6, 2
_FINEST_TOL = 1e-6
_SMALLEST_HIERARCHY = 200  # states
_WORK = 1.5e6  # entries of the state times radians of its fastest motion: about the time of a reduction
_FEWEST_RADIANS = 100
_SLOW_STEPS = 12.0  # how much larger a hierarchy may be if the reduced sites would need short steps, or a chain
_TRIAL_SHARE = 0.25  # a trial's hierarchy over that of the next pass


def scope_of(run: Run, component: Component, scales: Scales) -> Scope:
    coupling = run.schedule.snapshots[0].channels[component.channels[0]]
    return Scope(distinct_eigenvalues(coupling), scales.frequency, scales.horizon)


def can_reduce(run: Run, component: Component, modes: Modes) -> bool:
    """For one constant coupling, and modes that were the solver's choice."""
    return (
        isinstance(modes, Dissipatons)
        and not isinstance(component.environment, Dissipatons | Pseudomodes)
        and _is_plain(run, component)
        and bool(modes.amplitudes[smooth_terms(modes)].any())
    )


def _is_plain(run: Run, component: Component) -> bool:
    coupling = run.schedule.snapshots[0].channels[component.channels[0]]
    return (
        component.is_real
        and component.weight == component.noise_gain == 1
        and not component.anomalous
        and not any(isinstance(q, Drive) for q in run.model.baths[component.bath].couplings)
        and len(distinct_eigenvalues(coupling)) > 1
    )


def is_reduced(run: Run, component: Component) -> bool:
    """By the run's choice; or by the user's, until that has failed."""
    return isinstance(component.environment, ReducedEnvironment) if run.reduces is None else run.reduces


def reductions_of(work: Pass) -> list[Reduction]:
    return [modes for modes in work.settings.modes if isinstance(modes, Reduction)]


def size_worth_reducing(run: Run, work: Pass) -> float:
    """The number of entries in the joint state beyond which a pass should start again with reduced baths."""
    method, scales = run.method, work.settings.scales
    has_own_settings = run.repeat or (isinstance(method, TensorMethod) and method != type(method)())
    if run.reduces is not None or run.plan.initial is not None or has_own_settings or work is not run.current:
        return math.inf
    pairs, levels = (
        list(zip(run.model.components, work.settings.modes, strict=True)),
        run.model.levels(run.plan.span[0]),
    )
    if not 0 < len(pairs) <= _MOST_BATHS or levels > _MOST_LEVELS or run.tol < _FINEST_TOL:
        return math.inf
    if not all(_suits_a_reduction(run, component, modes, scales) for component, modes in pairs):
        return math.inf
    duration = max(run.plan.time_before_branches[-1], scales.horizon)
    radians = _FEWEST_RADIANS + duration * (work.layout(run.model).fastest_rate + scales.frequency)
    size = max(_WORK / radians, _SMALLEST_HIERARCHY * levels**2)
    needs_short_steps = run.schedule.varies or len(pairs) > 1 or isinstance(method, TensorMethod)
    return size * (_SLOW_STEPS if needs_short_steps else 1) * (_TRIAL_SHARE if work.trial else 1)


def _suits_a_reduction(run: Run, component: Component, modes: Modes, scales: Scales) -> bool:
    return (
        isinstance(modes, Dissipatons)
        and not isinstance(modes, Reduction)
        and can_reduce(run, component, modes)
        and len(modes) >= _FEWEST_TERMS
        and bool(smooth_terms(modes).all())
        and len(scope_of(run, component, scales).eigenvalues) <= _MOST_EIGENVALUES
    )


def prepared_reduction(run: Run, component: Component, scales: Scales, finer_than: float) -> Reduction | None:
    """The next one that the component's environment carries, if those serve this run."""
    environment = component.environment
    if not isinstance(environment, ReducedEnvironment) or run.pseudomodes or run.reduces is False:
        return None
    if run.plan.settles or any(_beyond_range(run, component, environment, scales)):
        return None
    return next((modes for modes in environment.reductions if modes.precision < finer_than), None)


def _beyond_range(run: Run, component: Component, environment: ReducedEnvironment, scales: Scales) -> Iterator[str]:
    yield from excesses(environment.reductions[-1].scope, scope_of(run, component, scales))
    if run.tol < environment.tol * (1 - 1e-9):
        yield f"asks for tol={run.tol:g}, not {environment.tol:g}"
    if not _is_plain(run, component):
        yield "has a driven or a composite coupling"


def range_complaints(run: Run) -> Iterator[str]:
    """A steady state has no length to compare, so it gets reductions of its own without a word."""
    for component in run.model.components:
        if not isinstance(environment := component.environment, ReducedEnvironment) or run.plan.settles:
            continue
        if reasons := list(_beyond_range(run, component, environment, run.latest.settings.scales)):
            yield (
                f"the run is outside what baths[{component.bath}] was reduced for: it {', and '.join(reasons)}. "
                "Its stored reductions were not used; reduce it for this range"
            )


def inherited_error(run: Run, component: Component, modes: Modes, scales: Scales) -> float:
    """Of a reduction that comes with the initial state, if the run goes beyond what it was made for."""
    if not isinstance(modes, Reduction):
        return 0.0
    if not _is_plain(run, component):
        return 1.0
    factors = excesses(modes.scope, scope_of(run, component, scales)).values()
    return min(modes.precision * math.prod(factors), 1.0) if factors else 0.0
