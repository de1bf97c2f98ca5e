"""How far apart the passes of a run are, and what share of that is the error of the finest."""

import math

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.baths.modes.pseudomodes import Pseudomodes, hopping_matrix, parameter_arrays
from pmtn.baths.reduction.reduction import Reduction
from pmtn.engines.factory import engine_class
from pmtn.engines.passes import STATE_RECORDS, Pass
from pmtn.support.types import Array
from pmtn.survey.problem import Problem
from pmtn.tuning import passes


def change_of(name: str, a: Pass, b: Pass) -> Array:
    """Return the difference of one record, on the outputs that both passes have."""
    shared = min(a.filled, b.filled)
    return a.records[name][:shared] - b.records[name][:shared]


def difference(problem: Problem, a: Pass, b: Pass) -> float:
    """Return the largest difference in anything that the answer tells of the system."""
    if not (a.filled and b.filled):
        return math.inf
    if problem.plan.counting is not None:
        return problem.plan.counting.distance(a.column("states"), b.column("states"))
    changes = {name: change_of(name, a, b) for name in STATE_RECORDS if name in a.records}
    return engine_class(a.strategy).distance(problem, changes)


def own_reductions(run: Run) -> list[Reduction]:
    """Return the reductions of the current pass, unless they came with the initial state and are the same in all."""
    return run.latest.settings.reductions if run.problem.plan.initial is None else []


def error_share(run: Run, previous: Pass, change: float) -> float:
    """Return the error of the current pass as a share of its difference from `previous`, which is `change`."""
    if own_reductions(run):
        return 1.0  # Their errors are ragged, and now and then the finer one is no better.
    share = passes.FIRST_SHARE
    if run.differences and 0 < run.differences[-1] < math.inf:
        share = float(np.clip(2 * change / run.differences[-1], passes.SMALLEST_SHARE, 1.0))
    refinement = previous.settings.precision / run.latest.settings.precision
    return max(share, min(passes.SHARE_MARGIN / max(refinement - 1, 1), 1.0))


def share_modes(a: Pass, b: Pass) -> bool:
    """Return whether two passes have the same pseudomodes, so that quantities of the modes can be compared."""
    return all(
        isinstance(second, Pseudomodes) and _are_equal(first, second)
        for first, second in zip(a.settings.modes, b.settings.modes, strict=True)
        if isinstance(first, Pseudomodes)
    )


def _are_equal(a: Pseudomodes, b: Pseudomodes) -> bool:
    if len(a) != len(b) or a.terminator != b.terminator or not np.array_equal(parameter_arrays(a), parameter_arrays(b)):
        return False
    return a.hopping is b.hopping or np.array_equal(hopping_matrix(a), hopping_matrix(b))


def comparisons(run: Run) -> list[tuple[Pass, float]]:
    """Return the passes that show the error of the current one, each with the share of the difference that it is."""
    share, work, previous = passes.FIRST_SHARE, run.latest, run.previous
    if previous is not None:
        share = max(share, error_share(run, previous, difference(run.problem, work, previous)))
        if type(previous.settings.method) is not type(work.settings.method):
            share = 1.0  # Small eigenvalues feel the noise of bonds, which can make the finer pass the worse one.
    pairs = [(previous, share), (run.smaller_bonds, 1.0), (run.same_modes, passes.FIRST_SHARE)]
    return [(other, share) for other, share in pairs if other is not None and other.filled]
