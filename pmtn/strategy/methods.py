"""The choice between the whole vector, the sparse hierarchy and a matrix product state."""

from collections.abc import Sequence
from typing import NamedTuple

from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.methods.choices import TEBD, Exact, Method
from pmtn.methods.exact import LARGEST_DENSE
from pmtn.model.dynamics import Dynamics
from pmtn.network.joint import Flat
from pmtn.sites.ladders.sparse_hierarchy import SparseHierarchy
from pmtn.sites.layout import Layout
from pmtn.strategy.closed_form import has_closed_form
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import choices, kets

_AS_IN_RHO0 = "rho0 is held that way"


class MethodChoice(NamedTuple):
    """`reason` completes a sentence after the word "since"."""

    method: Method
    reason: str
    is_sparse: bool = False
    is_closed_form: bool = False
    is_ket: bool = False


def chosen_method(
    problem: Problem, constraints: Constraints, layout: Layout, scales: Scales, precision: float, method: Method | None
) -> MethodChoice:
    """Return `method` if there is one, and else the fastest."""
    has_many_lines = _has_many_lines(problem, layout)
    is_large = constraints.prefers_closed_form or has_many_lines
    if (is_large or problem.plan.initial) and has_closed_form(problem, constraints, layout):
        return MethodChoice(Exact(), "all operators of the system commute", is_closed_form=True)
    if method is None and has_many_lines:
        return MethodChoice(TEBD(), "many sharp lines fill too many combinations of levels for one vector")
    if (
        constraints.may_be_sparse
        and method in (None, Exact())
        and (reason := _why_sparse(problem, constraints, layout, scales, precision))
    ):
        return MethodChoice(Exact(), reason, is_sparse=True)
    if method is None:
        return _fastest_method(problem, constraints, layout, scales, precision)
    if problem.method is not None:
        return MethodChoice(method, "you named the method")
    if (fastest := _fastest_method(problem, constraints, layout, scales, precision)).method == method:
        return fastest
    return MethodChoice(method, "the whole vector was too large or too stiff in an earlier pass")


def ket_method(problem: Problem, modes: Sequence[Pseudomodes], method: Method | None) -> MethodChoice:
    """Return `method` if there is one, and else the fastest for kets."""
    count = sum(1 + (mode.n != 0) for own in modes for mode in own)
    if problem.method is not None:
        return MethodChoice(method or problem.method, "you named the method", is_ket=True)
    if problem.plan.initial is not None:
        is_large = bool(problem.plan.initial.joint.bonds)
    else:
        is_large = count > kets.MOST_MODES_OF_A_VECTOR
    method = method or (TEBD() if is_large else Exact())
    reason = "the modes are undamped, and " + ("few" if method == Exact() else "have too many states for one vector")
    return MethodChoice(method, reason, is_ket=True)


def method_after(problem: Problem, settings: Settings) -> Method | None:
    """Return the method of the pass after one with `settings`. A run never goes back from a chain to a vector."""
    return TEBD() if problem.method is None and settings.method != Exact() else problem.method


def may_be_one_constant_vector(model: Dynamics, method: Method | None) -> bool:
    """Return whether a run might hold its state as one vector, whose generator does not change."""
    return not model.drives and not model.is_lattice and method in (None, Exact())


def _has_many_lines(problem: Problem, layout: Layout) -> bool:
    is_plain = problem.plan.initial is None and not problem.plan.settles and not problem.model.lead_channels
    return is_plain and layout.lines > choices.MOST_LINES_OF_A_VECTOR and not layout.cancels_across_sites


def _why_sparse(
    problem: Problem, constraints: Constraints, layout: Layout, scales: Scales, precision: float
) -> str | None:
    if problem.plan.initial is not None:
        return _AS_IN_RHO0 if isinstance(problem.plan.initial.joint, SparseHierarchy) else None
    if not layout.is_plain_hierarchy:
        return None
    if problem.model.lead_channels:
        return "the conservation laws of leads leave most elements of the hierarchy empty"
    if constraints.prefers_sparse:
        return "the whole hierarchy has grown large, and most of its elements stay empty"
    # A few levels have faster ways with very fast modes, and with steady states that fill all their elements.
    plan = problem.plan
    has_faster_way = not plan.sectors and (plan.settles or _is_stiff(problem, layout, scales, precision))
    if problem.levels < choices.FEWEST_SPARSE_LEVELS or (problem.levels <= choices.FEW_LEVELS and has_faster_way):
        return None
    return f"with {problem.levels} levels most elements of the hierarchy stay empty"


def _fastest_method(
    problem: Problem, constraints: Constraints, layout: Layout, scales: Scales, precision: float
) -> MethodChoice:
    if problem.model.is_lattice:
        return MethodChoice(TEBD(), "the lattice is too large for one vector")
    if problem.plan.initial is not None:
        return MethodChoice(Exact() if isinstance(problem.plan.initial.joint, Flat) else TEBD(), _AS_IN_RHO0)
    if any(part.has_exact_gate_only for part in layout.parts):
        return MethodChoice(TEBD(), "the modes that share a site have an exact gate")
    if constraints.measures_entanglement and len(layout.parts) > 1:
        return MethodChoice(TEBD(), "the entanglement of several modes is measured on a chain")
    if layout.is_dense and len(layout.parts) > 2:
        return MethodChoice(TEBD(), "a reduced bath stands beside several other sites")
    is_factorized = layout.guessed_size * problem.levels**2 <= LARGEST_DENSE and not problem.schedule.varies
    if layout.is_dense and len(layout.parts) == 1 and is_factorized:
        return MethodChoice(Exact(), "the generator is small enough to be factorized")
    # Two reduced baths are so entangled that a chain compresses nothing.
    if layout.guessed_size > choices.LARGEST_PRODUCT and not all(part.is_dense for part in layout.parts):
        return MethodChoice(TEBD(), "the modes together have too many states for one vector")
    if problem.plan.is_steady_state and layout.is_plain_hierarchy:
        return MethodChoice(Exact(), "the steady state of a hierarchy follows from linear equations")
    if _is_stiff(problem, layout, scales, precision):
        return MethodChoice(TEBD(), "some modes are so fast that the whole vector would need very short steps")
    return MethodChoice(Exact(), "that is fastest while the state is small and no mode is very fast")


def _is_stiff(problem: Problem, layout: Layout, scales: Scales, precision: float) -> bool:
    radians = layout.fastest_rate * problem.marched_time(scales.horizon)
    stiffness = radians * (choices.DRIVEN_STIFFNESS if problem.model.drives else 1)
    return stiffness > choices.STIFFEST * _steps_of_a_chain(problem, scales, precision)


def _steps_of_a_chain(problem: Problem, scales: Scales, precision: float) -> float:
    # In a model that settles something does not commute, so the steps must follow the Hamiltonian.
    frequency = max(scales.frequency, problem.schedule.splitting) if problem.plan.settles else scales.frequency
    outputs = min(len(problem.plan.branches[-1].times), choices.MOST_MEASURED)
    steps = choices.FEWEST_STEPS + outputs + choices.STEPS_PER_RADIAN * frequency * scales.horizon
    return steps * max(choices.USUAL_PRECISION / precision, 1) ** choices.STEP_GROWTH
