"""A rough pass without cutoffs, which shows how much the modes would hold beyond them."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from pmtn.accuracy.fillings import Fillings
from pmtn.algorithms.single_pass import carry_out
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.engines.factory import new_engine
from pmtn.engines.passes import Pass
from pmtn.methods.choices import TEBD, Method
from pmtn.strategy.ceilings import with_forms, worth_a_pilot_run
from pmtn.strategy.choosing import new_strategy
from pmtn.strategy.kets import modes_of_a_ket
from pmtn.strategy.obstacles import Obstacle
from pmtn.strategy.strategy import Constraints, Limits
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import choices

_PLAIN = Constraints(reduces=False, may_be_sparse=False, may_share=False, may_hold_kets=False)


def with_overflows(problem: Problem, constraints: Constraints, scales: Scales, tick: Callable[[], None]) -> Constraints:
    """Return `constraints` with the findings of a pilot run, which is made unless they have them already."""
    if constraints.overflows is not None or modes_of_a_ket(problem, constraints):
        return constraints
    numbers, components = worth_a_pilot_run(problem, constraints, scales), problem.model.components
    given = {n: modes for n in numbers if isinstance(modes := components[n].environment, Pseudomodes)}
    if not any(any(modes.cutoffs) for modes in given.values()):
        return replace(constraints, overflows={n: (np.zeros(len(modes)),) * 2 for n, modes in given.items()})
    fillings = pilot_fillings(problem, numbers, scales, tick)
    return replace(constraints, overflows={} if fillings is None else {n: fillings.beyond(n, scales) for n in numbers})


def pilot_fillings(
    problem: Problem, numbers: Sequence[int], scales: Scales, tick: Callable[[], None], method: Method | None = None
) -> Fillings | None:
    """Run the modes of these components in their damping basis. Return None if that is unstable."""
    branches = tuple(replace(branch, times=np.unique(branch.times[[0, -1]])) for branch in problem.plan.branches)
    plan = replace(problem.plan, kind="correlation", branches=branches, counting=None)  # It measures no currents.
    rough = replace(problem, plan=plan, method=None, observers={}, known_schedule=problem.schedule)
    settings = new_strategy(rough, _PLAIN, scales, choices.PILOT_PRECISION, None).settings
    modes = tuple(
        with_forms(modes, ["ladders"] * len(modes), np.zeros(len(modes)), 0.0)
        if number in numbers and isinstance(modes, Pseudomodes)
        else modes
        for number, modes in enumerate(settings.modes)
    )
    strategy = new_strategy(
        rough, _PLAIN, scales, choices.PILOT_PRECISION, method, modes_of=replace(settings, modes=modes)
    )
    if isinstance(strategy.settings.method, TEBD):
        strategy = replace(strategy, settings=replace(strategy.settings, method=TEBD(svd_tol=choices.PILOT_SVD_TOL)))
    engine = new_engine(rough, strategy, Limits(may_outgrow=True), resolves_modes=False)
    fillings = Fillings(engine.embedding)

    def watch(work: Pass) -> None:
        if work.cursor is not None:
            fillings.see(work.cursor.joint)
        tick()

    if (blocked := carry_out(engine, Pass(strategy, trial=True), watch)) is None:
        return fillings
    return pilot_fillings(problem, numbers, scales, tick, TEBD()) if blocked.obstacle is Obstacle.LARGE_VECTOR else None
