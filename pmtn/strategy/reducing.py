"""When a run reduces its baths, and which reductions a pass takes."""

import math
from collections.abc import Iterator

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.baths.components import Component
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.baths.reduction.paths import Scope
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.reduction.reduction import Reduction, excesses, fits_one_site, smooth_terms
from pmtn.methods.choices import TEBD, TensorMethod
from pmtn.sites.layout import Layout
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints
from pmtn.support.types import Array
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import choices, passes


def scope_of(problem: Problem, component: Component, scales: Scales) -> Scope:
    return Scope(problem.coupling_eigenvalues(component), scales.frequency, scales.horizon)


def reduces_at_once(problem: Problem) -> bool:
    """On a lattice every state of a bath is paid for with the bonds, and equal baths share the cost of reducing."""
    return problem.model.is_lattice and problem.plan.initial is None and problem.tol >= choices.FINEST_REDUCED_TOL


def can_reduce(problem: Problem, component: Component, modes: Modes) -> bool:
    """A reduction needs one constant coupling, and dissipatons that were the solver's own choice."""
    return (
        isinstance(modes, Dissipatons)
        and not isinstance(component.environment, Dissipatons | Pseudomodes)
        and _is_plain(problem, component)
        and bool(modes.amplitudes.any())
        and not (
            problem.model.is_lattice and len(problem.coupling_eigenvalues(component)) > choices.MOST_REDUCED_EIGENVALUES
        )
    )


def terms_to_reduce(modes: Dissipatons, scope: Scope, precision: float, coarser: Reduction | None) -> Array:
    """Return the numbers of all terms, if the next pass can still hold them in one site. Else narrow lines stay out."""
    every, smooth = np.arange(len(modes)), smooth_terms(modes)
    if coarser is not None:
        return every if len(coarser.terms) == len(coarser) else smooth
    return (
        every
        if len(smooth) == len(every) or fits_one_site(modes, every, scope, precision / passes.REFINEMENT)
        else smooth
    )


def _is_plain(problem: Problem, component: Component) -> bool:
    return (
        component.is_real
        and component.weight == component.noise_gain == 1
        and not component.anomalous
        and not problem.model.baths[component.bath].is_driven
        and len(problem.coupling_eigenvalues(component)) > 1
    )


def is_reduced(constraints: Constraints, component: Component) -> bool:
    """Return the run's choice; or the user's, as long as the run has made none."""
    if constraints.reduces is None:
        return isinstance(component.environment, ReducedEnvironment)
    return constraints.reduces


def size_worth_reducing(
    problem: Problem, constraints: Constraints, settings: Settings, layout: Layout, is_first: bool
) -> float:
    """Return the number of entries of the joint state beyond which a pass should start again with reduced baths."""
    method, scales, levels = problem.method, settings.scales, problem.levels
    has_own_settings = constraints.repeat or (isinstance(method, TensorMethod) and method != type(method)())
    if constraints.reduces is not None or problem.plan.initial is not None or has_own_settings:
        return math.inf
    if levels > choices.MOST_LEVELS_BESIDE_A_REDUCTION or problem.tol < choices.FINEST_REDUCED_TOL:
        return math.inf
    candidates = [modes for modes, _ in _candidates(problem, settings)]
    are_alone = len(candidates) == len(settings.modes)
    fewest_terms = choices.FEWEST_REDUCED_TERMS if are_alone else choices.FEWEST_REDUCED_TERMS_BESIDE_OTHERS
    if len(candidates) > choices.MOST_REDUCED_BATHS or max(map(len, candidates), default=0) < fewest_terms:
        return math.inf
    share = choices.FIRST_PASS_SIZE if is_first else 1
    if constraints.prefers_sparse:
        return share * choices.LARGEST_SPARSE_BEFORE_A_CHAIN
    duration = problem.marched_time(max(problem.plan.time_before_branches[-1], scales.horizon))
    radians = choices.RADIANS_OF_SETTING_UP + duration * (layout.fastest_rate + scales.frequency)
    has_lines = any(len(smooth_terms(modes)) < len(modes) for modes in candidates)
    is_slower = problem.schedule.varies or has_lines or len(settings.modes) > 1 or isinstance(method, TEBD)
    is_stiff = radians > choices.STIFF_RADIANS and not is_slower
    smallest = choices.SMALLEST_REDUCED_STIFF_HIERARCHY if is_stiff else choices.SMALLEST_REDUCED_HIERARCHY
    dense_in_levels = max(levels / choices.LEVELS_OF_A_CHEAP_REDUCTION, 1) ** 6  # Its generator is factorized.
    size = max(choices.WORK_OF_A_REDUCTION / radians, smallest * levels**2) * dense_in_levels
    return size * (choices.SLOWER_REDUCTION if is_slower else 1) * share


def _candidates(problem: Problem, settings: Settings) -> list[tuple[Dissipatons, Scope]]:
    """Return the modes that would be reduced, or none if one of their couplings has too many eigenvalues."""
    found = [
        (modes, scope_of(problem, component, settings.scales))
        for component, modes in zip(problem.model.components, settings.modes, strict=True)
        if isinstance(modes, Dissipatons) and not isinstance(modes, Reduction) and can_reduce(problem, component, modes)
    ]
    return [] if any(len(scope.eigenvalues) > choices.MOST_REDUCED_EIGENVALUES for _, scope in found) else found


def needs_a_chain(problem: Problem, settings: Settings) -> bool:
    """Return whether a reduction would gain, but leave narrow lines as sites of their own."""
    pairs = _candidates(problem, settings)
    leaves_lines = any(
        len(terms_to_reduce(modes, scope, settings.precision, None)) < len(modes) for modes, scope in pairs
    )
    return leaves_lines and gains_by_reducing(problem, settings)


def gains_by_reducing(problem: Problem, settings: Settings) -> bool:
    """Nothing is gained if it is narrow lines that make the hierarchy large, or if no reduction would fit one site."""
    for modes, scope in _candidates(problem, settings):
        terms = terms_to_reduce(modes, scope, settings.precision, None)
        are_enough = len(terms) >= min(len(modes), choices.FEWEST_REDUCED_TERMS_BESIDE_OTHERS)
        if are_enough and fits_one_site(modes, terms, scope, settings.precision):
            return True
    return False


def prepared_reduction(
    problem: Problem, constraints: Constraints, component: Component, scales: Scales, finer_than: float
) -> Reduction | None:
    """Return the next reduction that the user has prepared for the component, if those serve this run."""
    environment = component.environment
    if not isinstance(environment, ReducedEnvironment) or constraints.needs_pseudomodes or constraints.reduces is False:
        return None
    if problem.plan.settles or any(_beyond_range(problem, component, environment, scales)):
        return None
    return next((modes for modes in environment.reductions if modes.precision < finer_than), None)


def _beyond_range(
    problem: Problem, component: Component, environment: ReducedEnvironment, scales: Scales
) -> Iterator[str]:
    yield from excesses(environment.reductions[-1].scope, scope_of(problem, component, scales))
    if problem.tol < environment.tol * (1 - 1e-9):
        yield f"asks for tol={problem.tol:g}, not {environment.tol:g}"
    if not _is_plain(problem, component):
        yield "has a driven or a composite coupling"


def range_warnings(problem: Problem, scales: Scales) -> Iterator[str]:
    """Yield one for each prepared bath that did not serve the run."""
    plan = problem.plan
    if plan.settles or plan.initial or plan.counting:  # A steady state has no length, and counting takes other fits.
        return
    for component in problem.model.components:
        if not isinstance(environment := component.environment, ReducedEnvironment):
            continue
        if reasons := list(_beyond_range(problem, component, environment, scales)):
            yield (
                f"the run is outside what baths[{component.bath}] was reduced for: it {', and '.join(reasons)}. "
                "Its stored reductions were not used; reduce it for this range"
            )


def keeps_coupling(problem: Problem, component: Component, modes: Modes, scales: Scales) -> bool:
    """Return whether a longer or faster reduction for the eigenvalues of `modes` would serve the run."""
    if not isinstance(modes, Reduction):
        return True
    if not _is_plain(problem, component):
        return not scales.norms[2 * component.channels[0]]
    return math.inf not in excesses(modes.scope, scope_of(problem, component, scales)).values()


def inherited_error(problem: Problem, component: Component, modes: Modes, scales: Scales) -> float:
    """Return the error of a reduction that comes with the initial state, beyond the range that it was made for."""
    if not keeps_coupling(problem, component, modes, scales):
        return 1.0
    if not isinstance(modes, Reduction) or not _is_plain(problem, component):
        return 0.0
    factors = excesses(modes.scope, scope_of(problem, component, scales)).values()
    return min(modes.precision * math.prod(factors), 1.0) if factors else 0.0
