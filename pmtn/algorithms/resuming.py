"""A run from a file, made ready to go on."""

from dataclasses import replace

from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import INHERITED, renew_initial_state
from pmtn.algorithms.pilot_run import with_overflows
from pmtn.strategy.choosing import scales_for, strategy_with
from pmtn.strategy.validity import Heritage, all_hold
from pmtn.survey.plan import Plan
from pmtn.survey.problem import Problem


def restore(run: Run, plan: Plan, progress: bool | None) -> None:
    """Give `run`, whose model has its functions back, the `plan`: its own, or one with more times.

    It keeps its passes if all that they assumed still holds, and else starts again.
    """
    earlier = run.problem
    for work in run.passes:
        if work.strategy.excitations is None:  # Files before format 4 hold only the settings.
            at_rest = replace(run.constraints, may_rotate=False)
            work.strategy = strategy_with(earlier, at_rest, work.settings, "the run in the file began that way")
    surveyed = Problem.of(earlier.model, plan, earlier.tol, earlier.method, earlier.observers)
    run.problem = problem = replace(surveyed, polarization=earlier.polarization)
    if plan is not earlier.plan:
        run.finished, run.cost_of_tol = False, 0.0
        run.warnings = [warning for warning in run.warnings if warning.startswith(INHERITED)]
    elif earlier.fingerprint.covers(earlier.model) and problem.pairs == earlier.pairs:
        return
    if run.current is not None:
        scales = scales_for(problem, run.constraints, run.latest.settings.precision)
        run.constraints, run.misses = with_overflows(problem, run.constraints, scales, lambda: None), []
        if not all_hold(
            Heritage.of_passes(earlier, run.latest.strategy, [work.strategy for work in run.passes]),
            problem,
            run.constraints,
        ):
            run.current, run.constraints = None, replace(run.constraints, repeat=None, reduces=None, blow_ups=0)
            run.forget_coarser_passes()
    renew_initial_state(run, progress)
