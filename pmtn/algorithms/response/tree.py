"""A response function from ordinary runs, with a branch for each combination of delays. It serves every model."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmtn.accuracy.comparisons import difference, error_share
from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import renew_initial_state
from pmtn.algorithms.evolution import complete
from pmtn.algorithms.response.pathways import Action, Pathways, Response
from pmtn.support.types import Array
from pmtn.survey.plan import Branch
from pmtn.survey.problem import Problem, require_room
from pmtn.tuning import passes


class _Tree:
    """The branches for one action of each stage. They are listed depth first, so that few states are held at once."""

    def __init__(self, pathways: Pathways, actions: Sequence[Action]) -> None:
        self._actions, self._delays = actions, [stage.delays for stage in pathways.stages]
        self.branches = list(pathways.beginning.branches)
        self._outputs = int(pathways.beginning.offsets[-1])
        self.selection = self._grown(0, None, pathways.time)  # (term, delay) for each stage
        self.signs = [np.array([sign for sign, _, _ in action]) for action in actions]

    def _added(self, branch: Branch) -> int:
        self.branches.append(branch)
        self._outputs += len(branch.times)
        return len(self.branches) - 1

    def _grown(self, stage: int, parent: int | None, t: float) -> Array:
        """Add all that follows the end of `parent`, and return the numbers of the outputs that are read."""
        ends, rows = t + self._delays[stage], []
        for _, left, right in self._actions[stage]:
            if stage == len(self._actions) - 1:
                times = np.union1d([t], ends)
                rows.append(self._outputs + np.searchsorted(times, ends))
                self._added(Branch(times, action=(left, right), keep=False, parent=parent))
                continue
            last, own = parent, list[Array]()
            for start, end in zip([t, *ends], ends, strict=False):
                action = None if own else (left, right)
                last = self._added(Branch(np.unique([start, end]), action=action, keep=False, parent=last))
                own.append(self._grown(stage + 1, last, end))
            rows.append(np.array(own))
        return np.array(rows)

    def summed(self, values: Array) -> Array:
        """Return the sum over the terms of each action, for values in the shape of `selection`."""
        for stage, signs in enumerate(self.signs):
            values = np.tensordot(signs, values, (0, stage))
        return values


def _one_pathway(
    pathways: Pathways, choice: Sequence[int], tol: float, progress: bool | None
) -> tuple[Response, Pathways]:
    """Return its response, and the pathways with their initial state as the run has made it again."""
    actions = [stage.actions[own] for stage, own in zip(pathways.stages, choice, strict=False)]
    terms = math.prod(map(len, actions))
    require_room(terms * math.prod(pathways.shape[1:]), pathways.model.levels(pathways.time))
    tree, readout = _Tree(pathways, actions), pathways.readouts[choice[-1]]
    plan = replace(pathways.beginning, branches=tuple(tree.branches), readout=readout, selection=tree.selection)
    run = Run(Problem.of(pathways.model, plan, tol / terms, pathways.method))
    renew_initial_state(run, progress)
    complete(run, progress)
    values = tree.summed(plan.read(run.latest.column("states")))
    change = np.zeros(values.shape)
    if run.previous is not None:
        share = error_share(run, run.previous, difference(run.problem, run.latest, run.previous))
        change = share * (values - tree.summed(plan.read(run.previous.column("states"))))
    unseen = max(terms * run.estimate.states - np.abs(change).max(), passes.SMALLEST_ESTIMATE * run.estimate.states)
    renewed = replace(pathways, beginning=replace(pathways.beginning, initial=run.problem.plan.initial))
    return Response(values, change, float(unseen), tuple(run.warnings)), renewed


def by_branches(pathways: Pathways, tol: float, progress: bool | None) -> Iterator[Response]:
    """Yield the response to `tol`, and then ever finer ones."""
    choices = np.argwhere(np.abs(pathways.weights).max(axis=-1) > 0).tolist()
    total = np.abs(pathways.weights).reshape(-1, pathways.shape[0]).sum(axis=0).max() or 1.0
    while True:
        values, change = np.zeros((2, *pathways.shape), complex)
        unseen, warnings = np.zeros(pathways.shape[0]), list[str]()
        for choice in choices:
            own, pathways = _one_pathway(pathways, choice, tol / max(total, 1), progress)
            weights = pathways.weights[*choice]
            values += np.multiply.outer(weights, own.values)
            change += np.multiply.outer(weights, own.change)
            unseen, warnings = unseen + np.abs(weights) * own.unseen, warnings or list(own.warnings)
        yield Response(values, change, float(unseen.max()), tuple(warnings))
        tol /= passes.REFINEMENT
        if warnings or tol < passes.FINEST_INNER_TOL:
            return
