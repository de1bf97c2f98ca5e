"""Cumulants and the characteristic function, from runs with a counting field."""

from dataclasses import replace

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.algorithms.counting.interferometry import by_interferometry, suits_interferometry
from pmtn.algorithms.evolution import complete
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.strategy.counting import counting_constraints
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.survey.countable import nothing_flows, require_finite_statistics, with_scales
from pmtn.survey.counting import Counting
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem


def _counted(problem: Problem, counting: Counting, progress: bool | None) -> tuple[Array, float]:
    """Return the values with a row for each time, and the estimated largest error of any."""
    plan = replace(problem.plan, counting=counting)
    run = Run(replace(problem, plan=plan, tol=counting.tol * counting.weakness), counting_constraints(counting))
    values = complete(run, progress).latest.column("states")
    warn_accuracy(*run.warnings)
    allowed = counting.allowed(values) * counting.units
    return values * counting.units, float(allowed.max() * run.estimate.states / run.problem.tol)


def _is_uncoupled(problem: Problem, counting: Counting) -> bool:
    parts = counting.among(problem.model.components)
    return not any(part.noise and problem.scales.norms[2 * c + 1] for part in parts for c in part.channels)


def cumulants_of(problem: Problem, counting: Counting, progress: bool | None) -> tuple[Array, float]:
    """Return them or their rates, as an array (times, order), and their largest error."""
    times = problem.plan.branches[0].times
    is_idle = nothing_flows(problem, counting) if counting.is_rate else len(times) == 1
    if is_idle or _is_uncoupled(problem, counting):
        return np.zeros((len(times), counting.order)), 0.0
    require_finite_statistics(problem, counting)
    values, error = _counted(problem, with_scales(problem, counting), progress)
    return values.real if problem.hermitian else values, error


def characteristic_values(
    model: Dynamics, start: Array, times: Array, counting: Counting, method: Method | None, progress: bool | None
) -> tuple[Array, float]:
    """Return the characteristic function as an array (times, `counting.chis`), and its largest error."""
    problem = Problem.of(model, Plan("counting", (Branch(times, start),)), counting.tol, method)
    values, error = np.ones((len(times), len(counting.chis)), dtype=complex), 0.0
    if len(times) == 1 or _is_uncoupled(problem, counting):
        return values, error
    # For real probabilities, G(-chi*) is the conjugate of G(chi).
    is_mirrored = (counting.chis.real < 0) & problem.hermitian
    chis, places = np.unique(np.where(is_mirrored, -counting.chis.conj(), counting.chis), return_inverse=True)
    found, waiting = np.ones((len(times), len(chis)), dtype=complex), chis != 0
    is_timed = waiting & (chis.imag == 0) & suits_interferometry(model, counting)
    waiting &= ~is_timed
    if waiting.any():
        require_finite_statistics(problem, replace(counting, chis=chis[waiting]))
    if is_timed.any():
        found[:, is_timed], error = by_interferometry(problem, chis[is_timed].real, progress)
    # Each field shifts the correlations of the bath in another way, but a charge only gives them a phase.
    numbers = np.flatnonzero(waiting)
    for group in numbers[:, None] if counting.of == "heat" or not len(numbers) else [numbers]:
        found[:, group], own = _counted(problem, replace(counting, chis=chis[group]), progress)
        error = max(error, own)
    return np.where(is_mirrored, found[:, places].conj(), found[:, places]), error
