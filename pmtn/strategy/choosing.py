"""The one place where a strategy is made.

All settings follow from one number, the precision: each source of error should stay at or below it. The factors only
have to be roughly right, since passes are compared.
"""

import math
from dataclasses import replace

from pmtn.baths.automatic import Modes
from pmtn.baths.modes.ceilings import are_replaced, count_shared
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.methods.choices import Exact, Method
from pmtn.model.fingerprint import bath_signatures
from pmtn.network.dark_side import DarkSide
from pmtn.sites.embedding import Embedding
from pmtn.sites.layout import Layout
from pmtn.strategy import expansions, reducing, steps
from pmtn.strategy.ceilings import may_run_as_dissipatons
from pmtn.strategy.kets import as_one_sided, modes_of_a_ket
from pmtn.strategy.leaks import level_tol
from pmtn.strategy.methods import MethodChoice, chosen_method, ket_method
from pmtn.strategy.reasons import reasons_for
from pmtn.strategy.rotating import chosen_frame
from pmtn.strategy.settings import Settings
from pmtn.strategy.sharing import with_shared
from pmtn.strategy.strategy import Constraints, StateForm, Strategy
from pmtn.survey.excitations import most_excitations
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales, settling_time
from pmtn.tuning import passes, shared_modes


def first_precision(tol: float) -> float:
    return min(passes.FIRST_PRECISION * tol, passes.COARSEST_PRECISION)


def first_constraints(problem: Problem, constraints: Constraints) -> Constraints:
    """Return `constraints` with what follows from them and the problem before any pass."""
    if constraints.repeat is not None:
        reduces = bool(constraints.repeat.reductions)
    else:
        reduces = constraints.reduces is None and reducing.reduces_at_once(problem)
    return replace(constraints, reduces=True) if reduces or constraints.must_reduce else constraints


def repeating(problem: Problem, settings: Settings) -> Constraints:
    """Return the constraints under which a run repeats `settings`, as far as they suit the problem."""
    if problem.parity is not None:  # A drive may fix it otherwise at other times.
        settings = replace(settings, parity=problem.parity)
    as_dissipatons = any(map(are_replaced, settings.modes))
    constraints = Constraints(needs_pseudomodes=settings.pseudomodes, may_run_as_dissipatons=as_dissipatons)
    constraints = replace(constraints, measures_entanglement=any(map(count_shared, settings.modes)))
    constraints = replace(constraints, prefers_closed_form=settings.is_closed_form, may_hold_kets=settings.is_ket)
    is_suited = not as_dissipatons or may_run_as_dissipatons(problem, constraints)
    return replace(constraints, repeat=settings if is_suited else None)


def scales_for(problem: Problem, constraints: Constraints, precision: float) -> Scales:
    """Return the scales that a pass of this precision must cover."""
    scales = problem.scales if constraints.serves is None else problem.scales.covering(constraints.serves)
    if not problem.plan.settles:
        return scales
    # A steady state has no horizon of its own. One that grows from pass to pass is checked by their comparison.
    growth = (passes.FIRST_PRECISION * problem.tol / precision) ** passes.HORIZON_GROWTH
    start, end = problem.plan.span
    shortest = end - start if constraints.serves is None else scales.horizon
    return replace(scales, horizon=max(settling_time(problem.model, scales) * growth, shortest))


def new_strategy(
    problem: Problem,
    constraints: Constraints,
    scales: Scales,
    precision: float,
    method: Method | None,
    *,
    modes_of: Settings | None = None,
    coarser: Settings | None = None,
) -> Strategy:
    """Choose all that is open for one pass.

    Parameters
    ----------
    method
        The method to use, or None for the fastest.
    modes_of
        Settings whose modes are kept.
    coarser
        The settings of the pass with which this one will be compared.
    """
    initial = problem.plan.initial
    of_a_ket = modes_of_a_ket(problem, constraints)
    targets = [] if initial or of_a_ket else expansions.targets_of(problem, constraints, scales, precision, coarser)
    modes: tuple[Modes, ...]
    if of_a_ket is not None:
        modes, error = of_a_ket, 0.0
    elif modes_of is not None:
        modes, error = modes_of.modes, modes_of.expansion_error
    elif initial is None:
        modes, error = expansions.chosen_modes(problem, constraints, scales, targets, coarser)
    else:
        modes, age = initial.embedding.modes, initial.provenance.age
        error = expansions.error_of_modes(problem, constraints, modes, replace(scales, horizon=scales.horizon + age))
    may_share = modes_of is None and initial is None and not of_a_ket
    modes, layout, choice = _held(problem, constraints, modes, scales, precision, method, may_share)
    choice = ket_method(problem, of_a_ket, method) if of_a_ket else choice
    has_other_errors = bool(error) or layout.is_open or layout.is_dense or choice.is_ket
    thresholds = steps.thresholds(
        choice, precision, scales, problem.model.is_lattice, has_other_errors, layout.embedding.dark is not None
    )
    leak = level_tol(problem, layout, scales, precision, targets, choice.is_sparse)
    settings = Settings(
        method=thresholds.method,
        modes=modes,
        precision=precision,
        expansion_error=error,
        level_tol=min(leak, constraints.largest_leak * scales.horizon),
        step_tol=thresholds.step_tol,
        step_phase=thresholds.step_phase,
        scales=scales,
        asked=problem.method,
        pseudomodes=constraints.needs_pseudomodes,
        baths=bath_signatures(problem.model.components),
        is_sparse=choice.is_sparse,
        parity=problem.parity,
        is_closed_form=choice.is_closed_form,
        is_ket=choice.is_ket,
        dark_side=None if choice.is_closed_form else layout.embedding.dark,
    )
    strategy = strategy_with(problem, constraints, settings, choice.reason)
    is_built = not strategy.has_sparse_terms(problem.model) and layout.embedding.dark is settings.dark_side
    return replace(strategy, known_layout=layout) if is_built else strategy


def _held(
    problem: Problem,
    constraints: Constraints,
    modes: tuple[Modes, ...],
    scales: Scales,
    precision: float,
    method: Method | None,
    may_share: bool,
) -> tuple[tuple[Modes, ...], Layout, MethodChoice]:
    """Return the modes with their sites and their method. Empty modes share a site, unless the whole vector is best."""

    def arranged(
        held: tuple[Modes, ...], dark: DarkSide | None = None
    ) -> tuple[tuple[Modes, ...], Layout, MethodChoice]:
        layout = Layout(Embedding.of(problem.model.components, held, parity=problem.parity, dark=dark), scales.norms)
        return held, layout, chosen_method(problem, constraints, layout, scales, precision, method)

    if (one_sided := as_one_sided(problem, constraints, modes, scales, precision)) is not None:
        return arranged(*one_sided)
    shared = tuple(
        with_shared(problem, constraints, number, own, scales) if may_share and isinstance(own, Pseudomodes) else own
        for number, own in enumerate(modes)
    )
    if 0 < sum(map(count_shared, shared)) < shared_modes.MANY_MODES and not constraints.measures_entanglement:
        plain = arranged(modes)
        if isinstance(plain[2].method, Exact):
            return plain
    return arranged(shared)


def strategy_with(problem: Problem, constraints: Constraints, settings: Settings, reason: str) -> Strategy:
    """Return the strategy that goes with finished settings. `reason` says why they have their method."""
    form = form_of(settings, problem.model.is_lattice)
    may_count = constraints.may_assume_free_fermions or problem.parity is None
    excitations = most_excitations(problem, settings.modes) if may_count else math.inf
    frame = chosen_frame(problem, constraints, settings)
    reasons = tuple(reasons_for(problem, form, settings, excitations, frame, reason))
    return Strategy(form, settings, excitations, reasons, frame)


def form_of(settings: Settings, is_lattice: bool) -> StateForm:
    if is_lattice:
        return StateForm.LATTICE
    if settings.is_ket:
        return StateForm.KET if isinstance(settings.method, Exact) else StateForm.KET_CHAIN
    if settings.is_closed_form:
        return StateForm.CLOSED_FORM
    if settings.is_sparse:
        return StateForm.SPARSE if settings.parity is None else StateForm.LEADS
    return StateForm.VECTOR if isinstance(settings.method, Exact) else StateForm.CHAIN


def leaves_anything_open(problem: Problem, strategy: Strategy) -> bool:
    """Return whether a finer pass would differ from this one by more than a negligible error of its steps."""
    settings = strategy.settings
    approximates = settings.expansion_error or settings.reductions
    if problem.plan.settles or settings.is_ket or (approximates and problem.plan.initial is None):
        return True
    method, layout = problem.method or type(settings.method)(), strategy.layout(problem.model)
    if isinstance(method, Exact):
        return any(site.is_open for site in layout.for_whole_vector())
    return method.dt is None or method.svd_tol is None or any(site.is_open for site in layout.for_chain())
