"""The one time loop: it carries a pass through the plan, and decides at which times to measure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmtn.engines import interpolation
from pmtn.engines.engine import Engine
from pmtn.engines.factory import new_recorder
from pmtn.engines.leaping import Leaping, Stretch, stretch_ahead
from pmtn.engines.passes import STATE_RECORDS, Cursor, Indicators, Pass
from pmtn.engines.recorder import Output
from pmtn.engines.rotating import in_frame, in_laboratory, states_in_laboratory
from pmtn.network.joint import Joint
from pmtn.support.types import Array
from pmtn.survey.plan import Branch
from pmtn.tuning import steps

_OUTPUTS_PER_STEP = 32  # slow observers must not hold up a checkpoint for long


class TimeLoop:
    """`tick` is called whenever the pass is in a state that could be saved."""

    def __init__(self, engine: Engine, work: Pass, tick: Callable[[Pass], None]) -> None:
        self._plan, self._pass, self._engine, self._tick = engine.problem.plan, work, engine, tick
        self._offsets, self._stencil = self._plan.offsets, engine.stencil
        self._recorder = new_recorder(engine, work)
        self._parents: dict[int, Joint] = {}

    def finish(self) -> None:
        work, plan = self._pass, self._plan
        while work.filled < self._offsets[-1]:
            if work.cursor is None:
                self._begin(0, Indicators())
            elif work.filled == self._offsets[work.branch + 1]:
                if plan.branches[work.branch].keep:
                    work.trunk = work.cursor.joint
                if work.branch in plan.last_children:
                    self._parents[work.branch] = work.cursor.joint
                self._begin(work.branch + 1, work.cursor.indicators)
            else:
                self._go_on(work.cursor, plan.branches[work.branch])
            self._tick(work)

    def _begin(self, number: int, indicators: Indicators) -> None:
        branch, work, engine = self._plan.branches[number], self._pass, self._engine
        start = branch.times[0]
        joint = work.trunk if branch.start is None else engine.product_state(in_frame(engine, branch.start, start))
        if (parent := branch.parent) is not None:
            joint = self._parents.pop(parent) if self._plan.last_children[parent] == number else self._parents[parent]
        assert joint is not None
        if branch.action is not None:
            left, right = (in_frame(engine, side, start) for side in branch.action)
            joint = engine.acted(joint, left, right, self._plan.actions_before(number))
        scales = self._engine.settings.scales
        window = steps.FIRST_WINDOW / (scales.frequency + 10 / scales.horizon)
        cursor = self._engine.cursor(branch.times[0], joint, indicators)
        cursor = replace(cursor, window=window, leap_after=indicators.steps + steps.STEPS_BEFORE_A_LEAP)
        self._commit(
            number, cursor, [self._recorder.measure(branch, branch.times[0], joint, cursor.integrals, indicators)]
        )

    def _go_on(self, cursor: Cursor, branch: Branch) -> None:
        pending = branch.times[self._pass.filled - self._offsets[self._pass.branch] :]
        ahead = pending[:_OUTPUTS_PER_STEP] if self._engine.problem.observers else pending
        if (stretch := stretch_ahead(self._engine, cursor, ahead)) is not None:
            self._leap(cursor, branch, stretch, ahead)
            return
        count = self._outputs_in_window(cursor, branch, pending)
        if count >= steps.WORTH_INTERPOLATING * len(self._stencil.points):
            self._interpolate(cursor, branch, pending[:count])
            return
        cursor, outputs = self._step(cursor, branch, pending[:_OUTPUTS_PER_STEP])
        window = min(cursor.window * steps.WINDOW_WIDENING ** len(outputs), self._engine.settings.scales.horizon)
        self._commit(self._pass.branch, replace(cursor, window=window), outputs)

    def _step(self, before: Cursor, branch: Branch, times: Array) -> tuple[Cursor, list[Output]]:
        """Take one step, with a measurement at each of `times` that it reaches."""
        if branch.start is not None and self._plan.kind == "evolve":
            before = replace(
                before, proposal=min(before.proposal, self._engine.transient_step(before.time - branch.times[0]))
            )
        recorder, (step, flow, after) = self._recorder, self._engine.advance(before, times[0], times[-1])
        outputs = []
        for t in times[: np.searchsorted(times, step.end)]:
            assert step.at is not None
            # A trial pass is compared by its final integrals alone.
            integrals = before.integrals + (0 if self._pass.trial else recorder.integrals(step, flow, t))
            outputs.append(recorder.measure(branch, t, step.at(t), integrals, after.indicators))
        after = replace(after, integrals=before.integrals + recorder.integrals(step, flow, step.end))
        if step.end == times[len(outputs)]:
            outputs.append(recorder.measure(branch, step.end, step.state, after.integrals, after.indicators))
        return after, outputs

    def _leap(self, before: Cursor, branch: Branch, stretch: Stretch, pending: Array) -> None:
        leap = Leaping(self._engine, self._recorder, before, stretch, pending, lambda: self._tick(self._pass))
        after, outputs = leap.cursor, []
        # An output within round-off of the end is the end.
        if (near := np.abs(pending - after.time) <= 1e-10 * stretch.period + 8 * np.spacing(abs(after.time))).any():
            after = replace(after, time=float(pending[near][-1]))
        for t in pending[pending <= after.time]:
            outputs.append(self._recorder.measure(branch, t, *leap.at(t), after.indicators))
            self._tick(self._pass)
        self._commit(self._pass.branch, replace(after, joint=leap.growth.enlarged(after.joint)), outputs)

    def _outputs_in_window(self, cursor: Cursor, branch: Branch, pending: Array) -> int:
        """Return how many outputs one polynomial may serve. It ends at an observed output or a jump of the drive."""
        piece = self._engine.schedule.piece_at(cursor.time)
        if cursor.time == branch.times[0] or piece.inside(cursor.time) != cursor.time:
            return 0
        count = int(np.searchsorted(pending, piece.inside(cursor.time + cursor.window), side="right"))
        return min(count, self._recorder.next_observed(self._pass.filled) - self._pass.filled + 1)

    def _interpolate(self, before: Cursor, branch: Branch, times: Array) -> None:
        """Record all of `times` from a few measurements. If they do not suffice, record none and narrow the window."""
        work, start, end = self._pass, before.time, times[-1]
        nodes = self._stencil.times(start, end)
        cursor, outputs = (
            before,
            [self._recorder.measure(branch, start, before.joint, before.integrals, before.indicators)],
        )
        while len(outputs) < len(nodes):
            cursor, reached = self._step(cursor, branch, nodes[len(outputs) :])
            outputs += reached
            self._tick(work)
        rows = [output.row for output in outputs]
        curve = interpolation.Interpolant(self._stencil, start, end, rows, self._allowed_errors(rows))
        factor = 0.8 * max(curve.excess, 1e-9) ** (-1 / self._stencil.degree)
        window = (end - start) * min(max(factor, 0.3), 2)
        if not curve.excess <= 1:
            work.cursor = replace(before, window=min(window, (end - start) / 1.5))
            return
        window = max(window, before.window) if curve.excess < 0.01 else window
        self._commit(work.branch, replace(cursor, window=window), outputs[-1:], curve(times[:-1]))

    def _allowed_errors(self, rows: list[dict[str, Array]]) -> dict[str, float]:
        settings = self._engine.settings
        error = self._engine.interpolation_error
        frequency = settings.scales.frequency + 1 / settings.scales.horizon
        allowed: dict[str, float] = {name: error for name in STATE_RECORDS if name in rows[0]}
        for name, power in self._recorder.powers_of_frequency.items():
            allowed[name] = (
                steps.THERMODYNAMIC_SLACK
                * error
                * max(frequency**power, *(np.abs(row[name]).max(initial=0) for row in rows))
            )
        return allowed

    def _commit(
        self, branch: int, cursor: Cursor, outputs: list[Output], before: dict[str, Array] | None = None
    ) -> None:
        """Store all at once, so that an observer that raises changes nothing. `before` has interpolated rows."""
        work, engine, capacity = self._pass, self._engine, int(self._offsets[-1])
        first = work.filled + (len(before["states"]) if before else 0)
        shown = [
            replace(output, state=in_laboratory(engine, output.state))
            if output is outputs[-1] or self._recorder.next_observed(row) == row
            else output
            for row, output in enumerate(outputs, first)
        ]
        observations = [self._recorder.observe(row, output) for row, output in enumerate(shown, first)]
        work.branch, work.cursor = branch, cursor
        measured = (
            {name: np.array([output.row[name] for output in outputs]) for name in outputs[0].row} if outputs else None
        )
        for rows in filter(None, (before, measured)):
            times = self._plan.branches[branch].times[work.filled - self._offsets[branch] :][: len(rows["states"])]
            work.append(rows | {"states": states_in_laboratory(engine, rows["states"], times)}, capacity)
        if outputs:
            work.state = shown[-1].state
        for observation in observations:
            self._recorder.keep(observation)
