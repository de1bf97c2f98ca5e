"""Ever finer answers for a response function: on the whole grid at once if possible, and else branch by branch."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pmtn.accuracy.estimates import shared_error_of_fits
from pmtn.accuracy.run import Run
from pmtn.algorithms.advice import PREPARING
from pmtn.algorithms.continuation import renew_initial_state
from pmtn.algorithms.response.closed_form import paths_of, sum_over
from pmtn.algorithms.response.grid import GridPass
from pmtn.algorithms.response.pathways import Pathways, Response, Stage
from pmtn.algorithms.response.tree import by_branches
from pmtn.algorithms.single_pass import make_trunk
from pmtn.engines.dephasing import DephasingEngine
from pmtn.engines.factory import new_engine
from pmtn.engines.passes import Pass
from pmtn.engines.rotating import turned
from pmtn.engines.threads import own_threads
from pmtn.engines.vector import VectorEngine
from pmtn.linalg.spans import GRAM_ERROR
from pmtn.methods.choices import Exact
from pmtn.network.joint import Flat
from pmtn.strategy.choosing import first_constraints, first_precision, new_strategy, scales_for
from pmtn.strategy.methods import may_be_one_constant_vector
from pmtn.strategy.obstacles import Blocked, limits_of, remedy_for
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints, StateForm, Strategy
from pmtn.support.errors import InstabilityError
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.survey.free_fermions import require_no_bound_state
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.tuning import choices, passes
from pmtn.tuning import response as tuning

_ADVICE = "loosen tol, or shorten the delays"
_ONE_VECTOR = StateForm.VECTOR, StateForm.SPARSE, StateForm.LEADS


class _NoGrid(Exception):
    """The state cannot be held as one vector, or is better held otherwise."""


def finer_responses(pathways: Pathways, tol: float, progress: bool | None) -> Iterator[Response]:
    """Yield ever finer responses. One of the first two is meant to meet `tol`."""
    branches = math.prod(pathways.shape[1:-1]) * np.count_nonzero(pathways.weights)
    is_grid = len(pathways.stages) > 1 and branches > tuning.MOST_BRANCHES
    if is_grid and may_be_one_constant_vector(pathways.model, pathways.method):
        try:
            yield from _GridPasses(pathways, tol, progress).responses()
            return
        except _NoGrid:
            pass
    yield from by_branches(pathways, tol, progress)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """`unseen` is the error that a comparison with another pass would not show."""

    values: Array
    settings: Settings
    unseen: float


class _GridPasses:
    def __init__(self, pathways: Pathways, tol: float, progress: bool | None) -> None:
        self._pathways, self._progress = pathways, progress
        run = Run(Problem.of(pathways.model, self._outline(), tol, pathways.method))
        require_no_bound_state(run.problem)
        renew_initial_state(run, progress)
        self._problem, self._warnings = run.problem, run.warnings
        self._paths = paths_of(pathways)
        # Several reduced baths would need a chain, and most of their hierarchy stays empty.
        has_several = len(pathways.model.components) > 1
        constraints = Constraints(
            may_hold_kets=self._paths is None,
            prefers_closed_form=self._paths is not None,
            prefers_sparse=has_several,
            reduces=False if has_several or self._paths is not None else None,
        )
        self._constraints = first_constraints(self._problem, constraints)

    def _outline(self) -> Plan:
        """Return a plan that says which operators act, and for how long the run goes."""
        pathways, t = self._pathways, self._pathways.time
        branches = list(pathways.beginning.branches)
        for stage in pathways.stages:
            branches += [Branch(np.array([t]), action=(a, b)) for action in stage.actions for _, a, b in action]
            branches.append(Branch(np.unique([t, t := t + stage.delays[-1]])))
        return replace(pathways.beginning, kind="response", branches=tuple(branches), readout=pathways.readouts[0])

    def responses(self) -> Iterator[Response]:
        coarser = self._outcome(first_precision(self._problem.tol), None)
        yield Response(coarser.values, np.zeros(coarser.values.shape), math.inf)
        warnings, before = (*self._warnings, *self._warnings_of_given_cutoffs(coarser.settings)), 0.0
        while coarser.settings.precision > GRAM_ERROR / passes.REFINEMENT or not before:
            finer = self._outcome(coarser.settings.precision / passes.REFINEMENT, coarser.settings)
            change, settings = float(np.abs(finer.values - coarser.values).max()), finer.settings
            share = float(np.clip(2 * change / before, passes.SMALLEST_SHARE, 1)) if before else passes.FIRST_SHARE
            unseen = finer.unseen + passes.SMALLEST_ESTIMATE * settings.precision + GRAM_ERROR
            unseen += settings.expansion_error + shared_error_of_fits(settings, coarser.settings)
            estimated = (1 if settings.reductions else share) * (finer.values - coarser.values)
            yield Response(finer.values, estimated, unseen, warnings)
            coarser, before = finer, change or GRAM_ERROR

    def _warnings_of_given_cutoffs(self, settings: Settings) -> tuple[str, ...]:
        """An ordinary run through the longest delays warns if a cutoff that the user gave is too low."""
        if not settings.has_given_cutoffs:
            return ()
        stages = tuple(Stage(stage.actions, stage.delays[-1:]) for stage in self._pathways.stages)
        return next(by_branches(replace(self._pathways, stages=stages), self._problem.tol, progress=False)).warnings

    def _outcome(self, precision: float, coarser: Settings | None) -> _Outcome:
        named = replace(self._problem, method=Exact(), known_schedule=self._problem.schedule)
        with Progress(self._progress, PREPARING) as shown, own_threads():
            while True:
                strategy = self._strategy(precision, coarser)
                engine = new_engine(named, strategy, limits_of(named, self._constraints, strategy, coarser is None))
                assert isinstance(engine, VectorEngine)
                try:
                    return self._pass(engine, shown, coarser is None)
                except Blocked as blocked:
                    remedy = remedy_for(blocked.obstacle, named, self._constraints, strategy, has_open_sites=True)
                    if remedy is None:
                        raise _NoGrid from blocked
                    self._constraints = remedy.constraints
                except InstabilityError as error:
                    raise _NoGrid from error

    def _strategy(self, precision: float, coarser: Settings | None) -> Strategy:
        problem, constraints = self._problem, self._constraints
        scales = scales_for(problem, constraints, precision)
        strategy = new_strategy(problem, constraints, scales, precision, Exact(), coarser=coarser)
        if strategy.form is StateForm.CLOSED_FORM and self._paths is not None:
            return strategy
        layout = strategy.layout(problem.model)
        has_shared_site = any(part.has_exact_gate_only for part in layout.parts)
        needs_a_chain = has_shared_site or layout.lines > choices.MOST_LINES_OF_A_VECTOR
        if strategy.form not in _ONE_VECTOR or (needs_a_chain and problem.method is None):
            raise _NoGrid
        return strategy

    def _pass(self, engine: VectorEngine, shown: Progress, is_first: bool) -> _Outcome:
        task, plan = Task("trial run" if is_first else "run", _ADVICE), self._problem.plan
        if isinstance(engine, DephasingEngine) and self._paths is not None:
            values = sum_over(self._paths, self._pathways, engine, partial(shown.show, task))
            return _Outcome(values, engine.settings, 0.0)
        make_trunk(engine, work := Pass(engine.strategy, is_first), shown.creeping(task, 0, 0.1), from_two_starts=True)
        if work.trunk is None:
            assert plan.branches[0].start is not None
            trunk = engine.product_state(plan.branches[0].start)
        else:
            trunk = turned(engine, work.trunk, self._pathways.time)
        assert isinstance(trunk, Flat)
        grid = GridPass(self._pathways, engine, shown, task)
        values, inherited = grid.values(trunk), plan.initial.provenance.error_estimate if plan.initial else 0.0
        return _Outcome(values, engine.settings, grid.indicators.open_leak + work.settling_error + inherited)
