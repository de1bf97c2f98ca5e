"""A run from its beginning to its end: passes of rising precision, until two in a row agree."""

import math
import time
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace

from pmtn.accuracy import estimates, next_pass, observers
from pmtn.accuracy.comparisons import difference, own_reductions, share_modes
from pmtn.accuracy.refinement import Attempt, refined, with_miss
from pmtn.accuracy.run import Run
from pmtn.accuracy.warnings import foreseen_misses, warnings_of
from pmtn.algorithms.advice import PREPARING, share_done, task_of
from pmtn.algorithms.pilot_run import with_overflows
from pmtn.algorithms.single_pass import carry_out
from pmtn.engines.factory import new_engine
from pmtn.engines.passes import Pass
from pmtn.engines.threads import own_threads
from pmtn.methods.choices import Method
from pmtn.strategy import choosing
from pmtn.strategy.methods import method_after
from pmtn.strategy.obstacles import Blocked, Obstacle, limits_of, on_the_hierarchy, remedy_for
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Strategy
from pmtn.support.errors import InstabilityError
from pmtn.support.progress import Progress
from pmtn.survey.free_fermions import require_no_bound_state
from pmtn.tuning import passes

_ENDS_EARLY = "the result ends at t ="


def complete(run: Run, progress: bool | None = None, save: Callable[[], None] | None = None) -> Run:
    """Bring a new or a restored run to its end, and return it. `save` is called whenever it could be restored."""
    _Evolution(run, progress, save).complete()
    return run


class _Evolution:
    """It takes its decisions from `strategy`, and its verdicts from `accuracy`."""

    def __init__(self, run: Run, progress: bool | None, save: Callable[[], None] | None) -> None:
        self._run, self._save = run, save
        self._progress, self._task = Progress(progress, PREPARING), PREPARING
        self._clock, self._creep = time.perf_counter(), self._show_preparing
        self._fallback: Run | None = None  # an answer on reduced baths, while their hierarchy is tried
        run.constraints = choosing.first_constraints(run.problem, run.constraints)

    def complete(self) -> None:
        run = self._run
        with self._progress, own_threads():
            if self._have_reductions_failed():
                run.constraints = on_the_hierarchy(run.problem, run.constraints) or run.constraints
                run.current, run.cost_of_tol = None, 0.0
                refined(self._attempts())
        run.warnings, run.finished = run.warnings + warnings_of(run), True

    def _have_reductions_failed(self) -> bool:
        """Refine the run, and return whether it should start again on the hierarchy."""
        run = self._run
        try:
            refined(self._attempts(), run.misses)
        except InstabilityError:
            if on_the_hierarchy(run.problem, run.constraints) is None:
                raise
            return True
        if on_the_hierarchy(run.problem, run.constraints) is None or not next_pass.blames_reductions(run):
            return False
        self._fallback = copy(run) if run.problem.method is None else None  # Naming a method insists.
        return True

    def _attempts(self) -> Iterator[Attempt[None]]:
        run = self._run
        if run.current is None:
            self._begin()
        while self._finish_passes():
            run.estimate = estimates.estimate_of(run)
            miss = next_pass.miss(run, refines_currents=self._fallback is None)
            yield Attempt(None, miss, is_ragged=bool(own_reductions(run)) or next_pass.is_cheap_steady_state(run))
            if not self._plan_next_pass():
                return
            run.misses = with_miss(run.misses, miss)
        assert self._fallback is not None
        vars(run).update(vars(self._fallback), seconds=run.seconds)
        yield Attempt(None, 0.0)

    # Carrying passes out.

    def _finish_passes(self) -> bool:
        """Finish the current pass and all that it is compared with. Return False if that would take too long."""
        run = self._run
        while work := next((each for each in run.passes if not each.is_complete(run.problem.plan)), None):
            blocked = self._carry_out(work)
            if blocked is not None and blocked.obstacle is Obstacle.TOO_LONG:
                return False
            if blocked is not None:
                self._get_around(blocked, work)
        return self._finish_passes() if self._plan_comparison() else True

    def _carry_out(self, work: Pass) -> Blocked | None:
        run, problem, coarser = self._run, self._run.problem, self._run.previous
        self._task, self._creep = task_of(run, work), self._progress.creeping(task_of(run, work), 0.0, 1.0)
        strategy = replace(work.strategy, known_layout=work.strategy.layout(problem.model))
        limits = limits_of(problem, run.constraints, strategy, work.trial) if work is run.current else None
        has_relaxed = coarser is not None and coarser is not work and coarser.settling_error < work.settings.precision
        blocked = carry_out(new_engine(problem, strategy, limits), work, self._tick, from_two_starts=not has_relaxed)
        work.strategy = replace(work.strategy, known_layout=None)  # Its matrices are no longer needed.
        return blocked

    def _tick(self, work: Pass) -> None:
        now, share = time.perf_counter(), share_done(self._run.problem.plan, work)
        self._run.seconds, self._clock = self._run.seconds + now - self._clock, now
        if work.cursor is None or not self._run.problem.plan.time_before_branches[-1]:
            self._creep()  # The search for a steady state has no known length.
        else:
            self._progress.show(self._task, share)
        self._progress.foresee(foreseen_misses(self._run))
        # The short steps of the transient would mislead, so the pace is judged only after a part of the work.
        if self._fallback is not None and work.cursor and work.effort > passes.LONG_WORK * max(share, 1 / 30):
            raise Blocked(Obstacle.TOO_LONG)
        if self._save is not None:
            self._save()

    def _get_around(self, blocked: Blocked, work: Pass) -> None:
        run, latest = self._run, self._run.latest
        if blocked.obstacle is Obstacle.OUT_OF_MEMORY:
            self._end_early(work)
            return
        has_open_sites = latest.cursor is not None and any(site.is_open for site in latest.cursor.joint.sites)
        remedy = remedy_for(blocked.obstacle, run.problem, run.constraints, latest.strategy, has_open_sites)
        if remedy is None:
            raise blocked.__cause__ or blocked
        run.constraints = remedy.constraints
        if remedy.precision is None:
            return
        if remedy.starts_over or run.previous is None or not run.previous.is_complete(run.problem.plan):
            self._start_over(remedy.precision, remedy.method)
        else:
            run.current = Pass(
                self._strategy(remedy.precision, remedy.method, coarser=run.previous.settings), trial=False
            )

    def _end_early(self, work: Pass) -> None:
        run, plan = self._run, self._run.problem.plan
        times = plan.branches[-1].times[: work.filled - plan.offsets[-2]]
        run.problem = replace(run.problem, plan=plan.with_last_times(times))
        run.warnings = [warning for warning in run.warnings if not warning.startswith(_ENDS_EARLY)] + [
            f"{_ENDS_EARLY} {times[-1]:g}, the last time that can be trusted: the entanglement has outgrown the memory "
            f"at the bond dimension {max(work.reached.joint.bonds)}. Loosen tol, or raise PMTN_MEMORY_GB"
        ]

    # Planning passes.

    def _strategy(
        self, precision: float, method: Method | None, modes_of: Settings | None = None, coarser: Settings | None = None
    ) -> Strategy:
        run = self._run
        self._show_preparing()
        scales = choosing.scales_for(run.problem, run.constraints, precision) if modes_of is None else modes_of.scales
        run.constraints = with_overflows(run.problem, run.constraints, scales, self._show_preparing)
        return choosing.new_strategy(
            run.problem, run.constraints, scales, precision, method, modes_of=modes_of, coarser=coarser
        )

    def _show_preparing(self) -> None:
        self._progress.show(PREPARING, 0.0)

    def _repeated(self, settings: Settings) -> Pass:
        run = self._run
        return Pass(
            choosing.strategy_with(run.problem, run.constraints, settings, "you gave the settings"), trial=False
        )

    def _begin(self) -> None:
        run, method = self._run, self._run.problem.method
        require_no_bound_state(run.problem)
        precision = choosing.first_precision(run.problem.tol)
        self._start_over(precision, method)
        if precision < passes.CAUTIOUS_PRECISION and run.latest.trial and not (method or run.constraints.repeat):
            decades = math.ceil(math.log(passes.CAUTIOUS_PRECISION / precision, passes.REFINEMENT) - 1e-9)
            self._start_over(precision * passes.REFINEMENT**decades, None)

    def _start_over(self, precision: float, method: Method | None) -> None:
        run, repeat = self._run, self._run.constraints.repeat
        run.forget_coarser_passes()
        if repeat is not None:
            precision, method = repeat.precision * passes.REFINEMENT, method or type(repeat.method)()
        strategy = self._strategy(precision, method)
        if choosing.leaves_anything_open(run.problem, strategy):
            run.current = Pass(strategy, trial=True)
        else:
            run.current = self._repeated(repeat) if repeat else Pass(strategy, trial=False)

    def _plan_comparison(self) -> bool:
        """Add a pass that shows an error which the previous one cannot. Return whether one was needed."""
        run, work = self._run, self._run.latest
        if work.trial:
            return False
        if run.smaller_bonds is None and (method := next_pass.with_smaller_bonds(run)) is not None:
            run.smaller_bonds = Pass(replace(work.strategy, settings=replace(work.settings, method=method)), trial=True)
            return True
        has_other_modes = run.previous is not None and not share_modes(work, run.previous)
        if run.same_modes is None and has_other_modes and run.problem.plan.kind == "evolve":
            run.same_modes = Pass(self._on_the_same_modes(passes.REFINEMENT), trial=True)
            return True
        return False

    def _on_the_same_modes(self, factor: float) -> Strategy:
        settings = self._run.latest.settings
        return self._strategy(settings.precision * factor, method_after(self._run.problem, settings), modes_of=settings)

    def _plan_next_pass(self) -> bool:
        """Return whether there is one."""
        run, work = self._run, self._run.latest
        if not work.trial and not next_pass.can_improve(run):
            return False
        if not work.trial and next_pass.system_miss(run, refines_currents=self._fallback is None) <= 1:
            return self._plan_for_observers()
        if not work.trial and run.estimate.states > run.problem.tol and (cost := next_pass.cost_of_tol(run)):
            run.cost_of_tol = cost
            return False
        self._plan_finer_pass()
        return True

    def _plan_finer_pass(self) -> None:
        run, work, problem = self._run, self._run.latest, self._run.problem
        if run.constraints.repeat:
            finer = self._repeated(run.constraints.repeat)
        else:
            wanted = next_pass.next_leak(run)
            run.constraints = replace(run.constraints, largest_leak=min(wanted, run.constraints.largest_leak))
            precision = work.settings.precision / next_pass.refinement_after(run)
            finer = Pass(self._strategy(precision, method_after(problem, work.settings), coarser=work.settings), False)
        if run.previous is not None:
            run.differences.append(difference(problem, work, run.previous))
        run.previous, run.current, run.smaller_bonds, run.same_modes = work.as_trial(), finer, None, None

    def _plan_for_observers(self) -> bool:
        """The state is good enough, but not what the observers asked for."""
        run, missed = self._run, observers.shortfalls(self._run)
        if run.smaller_bonds is not None:
            return False
        if cost := next_pass.cost_of_observers(run, missed[0].factor):
            run.cost_of_tol = cost
            return False
        if run.same_modes is None or not all(miss.quantity.of_modes for miss in missed):
            self._plan_finer_pass()
        else:  # Other modes would have another negativity, so these stay, and so does the pass that shows their error.
            finer = Pass(self._on_the_same_modes(1 / passes.REFINEMENT), trial=False)
            run.same_modes, run.current = run.latest.as_trial(), finer
        return True
