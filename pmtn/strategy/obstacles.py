"""Why a pass could not go on, and what is tried instead."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from pmtn.baths.modes.ceilings import are_replaced
from pmtn.methods.choices import TEBD, Method
from pmtn.strategy import reducing
from pmtn.strategy.choosing import first_precision
from pmtn.strategy.closed_form import has_closed_form
from pmtn.strategy.methods import method_after
from pmtn.strategy.strategy import Constraints, Limits, StateForm, Strategy
from pmtn.survey.problem import Problem
from pmtn.tuning import choices, passes

_MOST_BLOW_UPS = 2
_REDRAW = 1.5  # A precision that is finer by this gives an unstable reduction other random paths.


class Obstacle(Enum):
    NEEDS_PSEUDOMODES = auto()  # An observer asked for something that dissipatons do not have.
    ENTANGLEMENT = auto()  # An observer asked for the negativity or the like, which another strategy gives sooner.
    LARGE_HIERARCHY = auto()  # Reducing the baths may be faster.
    LARGE_VECTOR = auto()  # A chain is faster.
    UNSTABLE = auto()
    OUT_OF_MEMORY = auto()  # The bonds of a lattice do not fit, and would only grow further.
    TOO_LONG = auto()  # The hierarchy that took over from reductions would need more than some minutes.


class Blocked(Exception):
    """Unwinds the steps of a pass, which then returns it. If an error lies behind it, that is its `__cause__`."""

    def __init__(self, obstacle: Obstacle) -> None:
        self.obstacle = obstacle


@dataclass(frozen=True)
class Remedy:
    """New constraints, with the precision and the method of the pass that replaces the blocked one.

    Without a precision, the blocked pass goes on. With `starts_over`, the coarser passes are dropped as well.
    """

    constraints: Constraints
    precision: float | None = None
    method: Method | None = None
    starts_over: bool = False


def limits_of(problem: Problem, constraints: Constraints, strategy: Strategy, is_first: bool) -> Limits:
    """Return the limits of the pass that gives the answer. A pass that is only compared with it has none."""
    plan, layout = problem.plan, strategy.layout(problem.model)
    is_open = plan.initial is None and isinstance(problem.method, TEBD | None) and not problem.model.is_lattice
    largest = reducing.size_worth_reducing(problem, constraints, strategy.settings, layout, is_first)
    if _may_turn_to_closed_form(problem, constraints, strategy):
        largest = min(largest, choices.LARGEST_DEPHASING_HIERARCHY)
    is_fixed = bool(constraints.repeat) or strategy.settings.is_ket
    return Limits(
        may_outgrow=problem.method is None and plan.initial is None and (is_first or not strategy.settings.is_ket),
        size_worth_reducing=largest,
        stops_for_entanglement=is_first and is_open and not (constraints.measures_entanglement or is_fixed),
        may_end_after=plan.branches[-1].times[0] if plan.kind == "evolve" and not plan.settles else math.inf,
    )


def _may_turn_to_closed_form(problem: Problem, constraints: Constraints, strategy: Strategy) -> bool:
    settings = strategy.settings
    is_settled = constraints.repeat or constraints.must_reduce or settings.is_closed_form or settings.is_ket
    return not is_settled and has_closed_form(problem, constraints, strategy.layout(problem.model))


def _may_turn_sparse(problem: Problem, constraints: Constraints, strategy: Strategy) -> bool:
    is_open = constraints.may_be_sparse and not (constraints.prefers_sparse or problem.method or problem.plan.settles)
    return is_open and strategy.form is StateForm.VECTOR and strategy.layout(problem.model).is_plain_hierarchy


def remedy_for(
    obstacle: Obstacle, problem: Problem, constraints: Constraints, strategy: Strategy, has_open_sites: bool
) -> Remedy | None:
    """Return what to try after `strategy` has met `obstacle`, or None if nothing helps."""
    settings, precision, is_new = strategy.settings, strategy.settings.precision, problem.plan.initial is None
    may_turn_sparse = _may_turn_sparse(problem, constraints, strategy)
    has_coarser_vector = precision < first_precision(problem.tol)
    match obstacle:
        case Obstacle.NEEDS_PSEUDOMODES if any(map(are_replaced, settings.modes)):
            changed = replace(constraints, may_run_as_dissipatons=False, repeat=None)
            return Remedy(changed, precision, problem.method, starts_over=True)
        case Obstacle.NEEDS_PSEUDOMODES if is_new and not (constraints.needs_pseudomodes or constraints.repeat):
            return Remedy(replace(constraints, needs_pseudomodes=True), precision, problem.method, starts_over=True)
        case Obstacle.ENTANGLEMENT:
            return Remedy(replace(constraints, measures_entanglement=True), precision, problem.method, starts_over=True)
        case Obstacle.LARGE_HIERARCHY if _may_turn_to_closed_form(problem, constraints, strategy):
            return Remedy(replace(constraints, prefers_closed_form=True, reduces=False), precision)
        case Obstacle.LARGE_HIERARCHY if may_turn_sparse and reducing.needs_a_chain(problem, settings):
            return Remedy(replace(constraints, prefers_sparse=True), precision)
        case Obstacle.LARGE_HIERARCHY if reducing.gains_by_reducing(problem, settings):
            return Remedy(replace(constraints, reduces=True), precision, problem.method)
        case Obstacle.LARGE_HIERARCHY:
            return Remedy(replace(constraints, reduces=False))
        case Obstacle.LARGE_VECTOR if may_turn_sparse and has_coarser_vector:
            return Remedy(replace(constraints, prefers_sparse=True), precision)
        case Obstacle.LARGE_VECTOR:
            return Remedy(constraints, precision, TEBD())
        case Obstacle.UNSTABLE if constraints.blow_ups < _MOST_BLOW_UPS and not constraints.repeat:
            changed, method = replace(constraints, blow_ups=constraints.blow_ups + 1), method_after(problem, settings)
            if settings.reductions and (is_new or has_open_sites):
                return Remedy(changed, precision / _REDRAW, method)
            if has_open_sites:
                return Remedy(changed, precision / passes.REFINEMENT, method, starts_over=True)
    return None


def on_the_hierarchy(problem: Problem, constraints: Constraints) -> Constraints | None:
    """Return the constraints for starting again without reductions, or None if the run has none or must keep them."""
    is_bound = constraints.must_reduce or constraints.repeat or constraints.needs_pseudomodes
    has_reductions = any(reducing.is_reduced(constraints, component) for component in problem.model.components)
    if is_bound or problem.plan.initial is not None or not has_reductions:
        return None
    return replace(constraints, reduces=False, blow_ups=0)


def may_be_limited_by_reductions(strategy: Strategy) -> bool:
    """Return whether they may be why a run missed `tol`. On a lattice the bonds are likelier, while they can grow."""
    return any(modes.is_largest or strategy.form != StateForm.LATTICE for modes in strategy.settings.reductions)
