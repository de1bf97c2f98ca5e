"""When pure dephasing is solved in closed form."""

from pmtn.sites.ladders.displaced import Displaced
from pmtn.sites.ladders.grouping import open_blocks
from pmtn.sites.layout import Layout
from pmtn.strategy.strategy import Constraints
from pmtn.survey.dephasing import common_eigenstates, is_diagonal_in
from pmtn.survey.problem import Problem


def has_closed_form(problem: Problem, constraints: Constraints, layout: Layout) -> bool:
    """Return whether the problem is one of pure dephasing, by dissipatons whose method is left to the solver."""
    model, plan = problem.model, problem.plan
    if problem.method or constraints.serves or plan.settles or model.drives or model.is_lattice or model.lead_channels:
        return False
    if plan.counting is not None:
        return False
    if plan.initial is not None:
        return goes_on_in_closed_form(problem)
    is_plain = layout.is_plain_hierarchy and not any(b.pairs.any() for part in layout.parts for b in open_blocks(part))
    return is_plain and common_eigenstates(problem.schedule.snapshots[0]) is not None


def goes_on_in_closed_form(problem: Problem) -> bool:
    """Return whether the run starts from a state in closed form, and keeps it so."""
    joint = None if problem.plan.initial is None else problem.plan.initial.joint
    if not isinstance(joint, Displaced) or problem.method or problem.model.drives:
        return False
    return is_diagonal_in(problem.schedule.snapshots[0], joint.eigenstates)
