"""The one time loop: it carries a pass through the plan, and decides at which times to measure."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmtn.checks import Array
from pmtn.methods.choices import Exact
from pmtn.network import system
from pmtn.runs.plan import Leg
from pmtn.runs.progress import Cursor, Pass, Run, Watch
from pmtn.solvers import interpolation
from pmtn.solvers.engine import Engine
from pmtn.solvers.recorder import Output, Recorder
from pmtn.solvers.settling import settled_state

_OUTPUTS_PER_STEP = 32  # slow observers must not hold up a checkpoint for long
_FIRST_WINDOW = 2.0  # radians of the system's motion
_WIDENING = 1.005  # per measured output, so that a failed window is tried again only after many


class TimeLoop:
    """`tick` is called whenever the run is in a state that could be saved."""

    def __init__(self, run: Run, work: Pass, engine: Engine, tick: Callable[[Pass], None]) -> None:
        self._run, self._pass, self._engine, self._tick = run, work, engine, tick
        self._offsets = run.plan.offsets
        self._recorder = Recorder(run, work, engine)
        self._stencil = interpolation.CHEBYSHEV if engine.exact else interpolation.EVEN

    def finish(self) -> None:
        work, plan = self._pass, self._run.plan
        if work.trunk is None and plan.initial is not None:
            work.trunk = self._engine.adopted(plan.initial._joint)
        if work.trunk is None and plan.settles:
            work.trunk, work.settling_error = settled_state(
                self._engine, plan.span[0], plan.period, lambda: self._tick(work)
            )
        while work.filled < self._offsets[-1]:
            if work.cursor is None:
                self._begin(0, Watch())
            elif work.filled == self._offsets[work.leg + 1]:
                if plan.legs[work.leg].keep:
                    work.trunk = work.cursor.joint
                self._begin(work.leg + 1, work.cursor.watch)
            else:
                self._go_on(work.cursor, plan.legs[work.leg])
            self._tick(work)

    def _begin(self, number: int, watch: Watch) -> None:
        leg, work = self._run.plan.legs[number], self._pass
        joint = work.trunk if leg.start is None else self._engine.product_state(leg.start)
        assert joint is not None
        if leg.action is not None:
            joint = joint.acted(system.in_hermitian_basis(system.sandwich(*leg.action)))
        scales = self._engine.settings.scales
        window = _FIRST_WINDOW / (scales.frequency + 10 / scales.horizon)
        cursor = replace(self._engine.cursor(leg.times[0], joint, watch), window=window)
        self._commit(number, cursor, [self._recorder.measure(leg, leg.times[0], joint, cursor.integrals, watch)])

    def _go_on(self, cursor: Cursor, leg: Leg) -> None:
        pending = leg.times[self._pass.filled - self._offsets[self._pass.leg] :]
        count = self._outputs_in_window(cursor, leg, pending)
        if count >= 1.5 * len(self._stencil.points):
            self._interpolate(cursor, leg, pending[:count])
            return
        cursor, outputs = self._step(cursor, leg, pending[:_OUTPUTS_PER_STEP])
        window = min(cursor.window * _WIDENING ** len(outputs), self._engine.settings.scales.horizon)
        self._commit(self._pass.leg, replace(cursor, window=window), outputs)

    def _step(self, before: Cursor, leg: Leg, times: Array) -> tuple[Cursor, list[Output]]:
        """One step, with a measurement at each of `times` that it reaches."""
        if leg.start is not None and self._run.plan.kind == "evolve":
            before = replace(
                before, proposal=min(before.proposal, self._engine.transient_step(before.time - leg.times[0]))
            )
        recorder, (step, flow, after) = self._recorder, self._engine.advance(before, times[0], times[-1])
        outputs = []
        for t in times[: np.searchsorted(times, step.end)]:
            assert step.at is not None
            # A trial pass is compared by its final integrals alone.
            integrals = before.integrals + (0 if self._pass.trial else recorder.integrals(step, flow, t))
            outputs.append(recorder.measure(leg, t, step.at(t), integrals, after.watch))
        after = replace(after, integrals=before.integrals + recorder.integrals(step, flow, step.end))
        if step.end == times[len(outputs)]:
            outputs.append(recorder.measure(leg, step.end, step.state, after.integrals, after.watch))
        return after, outputs

    def _outputs_in_window(self, cursor: Cursor, leg: Leg, pending: Array) -> int:
        """How many outputs are left to one polynomial: up to the next that is observed, and across no jump."""
        piece = self._engine.schedule.piece_at(cursor.time)
        if cursor.time == leg.times[0] or piece.inside(cursor.time) != cursor.time:
            return 0
        count = int(np.searchsorted(pending, piece.inside(cursor.time + cursor.window), side="right"))
        return min(count, self._recorder.next_observed(self._pass.filled) - self._pass.filled + 1)

    def _interpolate(self, before: Cursor, leg: Leg, times: Array) -> None:
        """All of `times` from a few measurements; or none of them, and a narrower window."""
        work, start, end = self._pass, before.time, times[-1]
        nodes = self._stencil.times(start, end)
        cursor, outputs = before, [self._recorder.measure(leg, start, before.joint, before.integrals, before.watch)]
        while len(outputs) < len(nodes):
            cursor, reached = self._step(cursor, leg, nodes[len(outputs) :])
            outputs += reached
            self._tick(work)
        rows = [output.row for output in outputs]
        curve = interpolation.Interpolant(self._stencil, start, end, rows, self._allowed_errors(rows))
        window = (end - start) * float(np.clip(0.8 * max(curve.excess, 1e-9) ** (-1 / self._stencil.degree), 0.3, 2))
        if not curve.excess <= 1:
            work.cursor = replace(before, window=min(window, (end - start) / 1.5))
            return
        window = max(window, before.window) if curve.excess < 0.01 else window
        self._commit(work.leg, replace(cursor, window=window), outputs[-1:], curve(times[:-1]))

    def _allowed_errors(self, rows: list[dict[str, Array]]) -> dict[str, float]:
        settings = self._engine.settings
        error = settings.step_tol if isinstance(settings.method, Exact) else settings.precision / 3
        frequency = settings.scales.frequency + 1 / settings.scales.horizon
        allowed = {"states": error}
        for name, power in self._recorder.powers_of_frequency.items():
            allowed[name] = 10 * error * max(frequency**power, *(np.abs(row[name]).max(initial=0) for row in rows))
        return allowed

    def _commit(self, leg: int, cursor: Cursor, outputs: list[Output], before: dict[str, Array] | None = None) -> None:
        """All at once, so that an observer that raises leaves the pass as it was. `before` holds interpolated rows."""
        work, capacity = self._pass, int(self._offsets[-1])
        first = work.filled + (len(before["states"]) if before else 0)
        observations = [self._recorder.observe(first + i, output) for i, output in enumerate(outputs)]
        work.leg, work.cursor = leg, cursor
        if before:
            work.append(before, capacity)
        if outputs:
            work.append({name: np.array([output.row[name] for output in outputs]) for name in outputs[0].row}, capacity)
            work.state = outputs[-1].state
        for observation in observations:
            self._recorder.keep(observation)
