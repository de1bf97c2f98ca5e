"""Accuracy control: passes of rising precision, until two in a row agree."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from pmtn.errors import InstabilityError, NeedsPseudomodesError
from pmtn.methods.choices import TEBD, Exact, Method
from pmtn.progress import Progress
from pmtn.runs.progress import Pass, Run
from pmtn.runs.settings import Scales, Settings
from pmtn.schedule import Schedule, survey
from pmtn.solvers import verdict
from pmtn.solvers.advice import PREPARING, share_done, task_of
from pmtn.solvers.choosing import (
    choose_settings,
    error_of_modes,
    leaves_anything_open,
    scales_of,
    settling_time,
)
from pmtn.solvers.engine import Engine, Outgrown
from pmtn.solvers.threads import BlasThreads
from pmtn.solvers.time_loop import TimeLoop

_FIRST_PRECISION = 2.0  # times tol
_COARSEST = 1e-2
_REFINEMENT = 10.0
_MOST_PASSES = 7
_MOST_PASSES_FOR_OBSERVERS = 4
_FINEST = 1e-13
_MOST_BLOW_UPS = 2
# A tol below this is approached pass by pass, and given up if the work is seen to grow out of all proportion.
_CAUTIOUS = 2e-8
_LARGEST_GROWTH = 100.0
_LONG_WORK = 3e8  # steps times entries of the state: some minutes


class Control:
    """Brings a new or a restored run to its end. `save` is offered every state that could be restored."""

    def __init__(self, run: Run, progress: bool | None = None, save: Callable[[], None] | None = None) -> None:
        self._run, self._progress, self._save = run, progress, save
        start, end = run.plan.span
        self._schedule: Schedule = survey(run.model, start, max(end, start + (run.plan.period or 0)))
        self._scales = scales_of(run.model, self._schedule, end - start)
        run.hermitian = all(rate.imag == 0 for now in self._schedule.snapshots for rate, _ in now.lindblad)

    def complete(self) -> None:
        run = self._run
        with ExitStack() as stack:
            self._bar = stack.enter_context(Progress(self._progress, PREPARING))
            self._threads = stack.enter_context(BlasThreads())
            self._clock = time.perf_counter()
            self._refine()
        run.warnings, run.finished = run.warnings + verdict.complaints(run), True

    def _refine(self) -> None:
        run = self._run
        if run.current is None or self._outlived_its_modes():
            self._start_over(min(_FIRST_PRECISION * run.tol, _COARSEST), run.method, feel_the_way=True)
        while True:
            assert run.current is not None
            settings = run.current.settings
            try:
                for work in run.passes:
                    self._finish(work)
            except NeedsPseudomodesError:
                if run.pseudomodes or run.repeat or run.plan.initial is not None:
                    raise
                run.pseudomodes = True
                self._start_over(settings.precision, run.method)
            except Outgrown:
                if run.previous is None or run.previous.filled < run.plan.offsets[-1]:
                    self._start_over(settings.precision, TEBD())
                else:
                    run.current = self._new_pass(settings.precision, TEBD(), trial=False)
            except InstabilityError:
                run.blow_ups += 1
                if run.blow_ups > _MOST_BLOW_UPS or run.repeat or not self._levels_are_open(run.current):
                    raise
                self._start_over(settings.precision / _REFINEMENT, self._method())
            else:
                if not self._plan_next_pass():
                    return

    def _outlived_its_modes(self) -> bool:
        """Whether times were added for which the expansions of the baths are no longer good enough."""
        run = self._run
        assert run.current is not None
        settings = run.current.settings
        if run.plan.settles or run.plan.initial is not None or self._scales.horizon <= settings.scales.horizon:
            return False
        return error_of_modes(run, settings.modes, self._scales) > max(run.tol / 3, settings.expansion_error)

    @staticmethod
    def _levels_are_open(work: Pass) -> bool:
        return work.cursor is not None and any(site.recipe.open for site in work.cursor.joint.sites)

    def _method(self) -> Method | None:
        """The method of the next pass: the user's, or TEBD once the whole vector has been outgrown."""
        run = self._run
        if run.method is None and run.current is not None and not isinstance(run.current.settings.method, Exact):
            return TEBD()
        return run.method

    def _scales_for(self, precision: float) -> Scales:
        plan = self._run.plan
        if not plan.settles:
            return self._scales
        # A settled state has no horizon of its own; a growing one lets the comparison of passes check it.
        horizon = settling_time(self._run.model, self._scales) * (_FIRST_PRECISION * self._run.tol / precision) ** 0.3
        start, end = plan.span
        return replace(self._scales, horizon=max(horizon, end - start))

    def _new_pass(self, precision: float, method: Method | None, trial: bool, modes_of: Settings | None = None) -> Pass:
        self._bar.show(PREPARING, 0.0)
        scales = self._scales_for(precision) if modes_of is None else modes_of.scales
        return Pass(choose_settings(self._run, scales, precision, method, modes_of), trial)

    def _start_over(self, precision: float, method: Method | None, feel_the_way: bool = False) -> None:
        run = self._run
        run.previous, run.audit, run.twin, run.differences, run.shortfalls = None, None, None, [], []
        if run.repeat is not None:
            precision, method = run.repeat.precision * _REFINEMENT, method or type(run.repeat.method)()
        run.current = self._new_pass(precision, method, trial=True)
        if not leaves_anything_open(run, run.current.settings):
            run.current = Pass(run.repeat or run.current.settings, trial=False)
        elif feel_the_way and precision < _CAUTIOUS and run.method is None and run.repeat is None:
            decades = math.ceil(math.log(_CAUTIOUS / precision, _REFINEMENT) - 1e-9)
            run.current = self._new_pass(precision * _REFINEMENT**decades, method, trial=True)

    def _finish(self, work: Pass) -> None:
        run = self._run
        if work.filled < run.plan.offsets[-1]:
            may_switch = run.method is None and run.plan.initial is None and work is run.current
            self._threads.suit(work)
            self._task = task_of(run, work)
            TimeLoop(run, work, Engine(run.model, self._schedule, work.settings, may_switch), self._tick).finish()

    def _tick(self, work: Pass) -> None:
        now = time.perf_counter()
        self._run.seconds, self._clock = self._run.seconds + now - self._clock, now
        self._bar.show(self._task, share_done(self._run, work))
        self._threads.suit(work)
        if self._save is not None:
            self._save()

    def _plan_next_pass(self) -> bool:
        run, work = self._run, self._run.current
        assert work is not None and work.cursor is not None
        settings, watch = work.settings, work.cursor.watch
        if not work.trial and run.audit is None and self._bond_limit_matters(work):
            smaller = max(2 * int(work.column("bond_dimension").max()) // 3, 1)
            assert not isinstance(settings.method, Exact)
            run.audit = Pass(replace(settings, method=replace(settings.method, max_bond=smaller)), trial=True)
            return True
        if not work.trial and run.twin is None and self._needs_twin(work):
            run.twin = self._new_pass(settings.precision * _REFINEMENT, self._method(), True, modes_of=settings)
            return True
        verdict.estimate_errors(run)
        if not work.trial and (run.repeat or run.previous is None or watch.open_leak):
            return False
        if not work.trial and not self._worth_refining():
            missed = verdict.shortfalls(run)
            if not self._observers_can_gain(missed):
                return False
            run.shortfalls.append(missed[0].factor)
            if run.twin is not None and all(miss.quantity.of_modes for miss in missed):
                # Other modes would have another negativity, so these stay, and so does what shows their error.
                finer = self._new_pass(settings.precision / _REFINEMENT, self._method(), False, modes_of=settings)
                run.twin, run.current, run.audit = _as_trial(work), finer, None
                return True
        finer = (
            Pass(run.repeat, False)
            if run.repeat
            else self._new_pass(settings.precision / _REFINEMENT, self._method(), False)
        )
        if run.previous is not None:
            run.differences.append(verdict.difference(work, run.previous))
        run.previous, run.current, run.audit, run.twin = _as_trial(work), finer, None, None
        return True

    def _needs_twin(self, work: Pass) -> bool:
        run = self._run
        return run.plan.kind == "evolve" and run.previous is not None and not verdict.share_modes(work, run.previous)

    def _observers_can_gain(self, missed: list[verdict.Shortfall]) -> bool:
        run, factors = self._run, self._run.shortfalls
        assert run.current is not None
        if not missed or run.error_estimate > run.tol or run.audit or run.current.settings.precision < _FINEST:
            return False
        return len(factors) < _MOST_PASSES_FOR_OBSERVERS and (len(factors) < 2 or missed[0].factor < factors[-2] / 2)

    def _bond_limit_matters(self, work: Pass) -> bool:
        assert work.cursor is not None
        chosen = getattr(self._run.method, "svd_tol", None) is None
        return chosen and work.cursor.watch.capped > 3 * getattr(work.settings.method, "svd_tol", math.inf)

    def _worth_refining(self) -> bool:
        run, work = self._run, self._run.current
        assert work is not None and run.previous is not None
        changes = [*run.differences, verdict.difference(work, run.previous)]
        if len(changes) >= _MOST_PASSES - 1 or work.settings.precision < _FINEST:
            return False
        if run.error_estimate <= run.tol:
            # Currents converge later than the state, and get one more pass for it.
            return run.current_error > verdict.record_tolerance(run, "heat_current") and len(changes) < 2
        if run.audit is not None and verdict.difference(work, run.audit) > run.tol:
            return False
        if work.settings.precision > _FIRST_PRECISION * run.tol * (1 + 1e-9) and run.method is None:
            effort, earlier = verdict.effort(work), verdict.effort(run.previous)
            growth = (effort / earlier) ** math.log(5 * work.settings.precision / run.tol, _REFINEMENT)
            if growth > _LARGEST_GROWTH and growth * effort > _LONG_WORK:
                run.growth_to_tol = growth
                return False
        beyond_reach = work.settings.expansion_error > max(run.tol, 3 * work.settings.precision)
        inherited = run.plan.initial is not None and run.plan.initial.error_estimate > run.tol
        if (beyond_reach or inherited) and changes[-1] < run.error_estimate / 2:
            return False
        return not (len(changes) >= 3 and changes[-1] > changes[-3] / 2)


def _as_trial(work: Pass) -> Pass:
    work.trial, work.observed, work.warnings = True, {}, []
    return work
