"""The one time loop: it carries a pass through the plan, measures at the outputs and guards against blow-up."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pmtn.checks import Array
from pmtn.errors import InstabilityError
from pmtn.methods.stepper import Flow, Step
from pmtn.network import system
from pmtn.network.joint import Joint
from pmtn.observables.meter import Meter
from pmtn.observables.state import Provenance, State
from pmtn.runs.plan import Leg
from pmtn.runs.progress import Cursor, Pass, Run, Watch
from pmtn.schedule import rate_of_change
from pmtn.sites.wiring import Wiring
from pmtn.solvers.engine import Engine
from pmtn.solvers.settling import settled_state

# An element of the reduced state. A poor expansion is run as asked for longer than an unstable cutoff.
_BLOWN_UP, _BLOWN_UP_AT_FIXED_CUTOFFS = 1e3, 3.0
_OUTPUTS_PER_STEP = 32  # slow observers must not hold up a checkpoint for long

Output = tuple[dict[str, Any], dict[str, Any]]  # a row of the records, and the observed values


class TimeLoop:
    """`tick` is called whenever the run is in a state that could be saved."""

    def __init__(self, run: Run, work: Pass, engine: Engine, tick: Callable[[Pass], None]) -> None:
        self._run, self._pass, self._engine, self._tick = run, work, engine, tick
        self._offsets = run.plan.offsets
        self._meter: Meter | None = None
        rates = [rate for now in engine.schedule.snapshots for rate, _ in now.lindblad]
        self._is_bounded = run.hermitian and all(rate.real >= 0 for rate in rates)
        self._latest: State | None = None
        self._thermodynamics = run.plan.kind == "evolve"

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
                self._step(work.cursor, plan.legs[work.leg])
            self._tick(work)

    def _begin(self, number: int, watch: Watch) -> None:
        leg, work = self._run.plan.legs[number], self._pass
        joint = work.trunk if leg.start is None else self._engine.product_state(leg.start)
        assert joint is not None
        if leg.action is not None:
            joint = joint.acted(system.in_hermitian_basis(system.sandwich(*leg.action)))
        cursor = self._engine.cursor(leg.times[0], joint, watch)
        outputs = [self._measure(number, leg.times[0], joint, cursor.integrals, watch)]
        self._commit(number, cursor, outputs)

    def _step(self, before: Cursor, leg: Leg) -> None:
        pending = leg.times[self._pass.filled - self._offsets[self._pass.leg] :]
        step, flow, after = self._engine.advance(before, pending[0], pending[:_OUTPUTS_PER_STEP][-1])
        outputs = []
        for t in pending[: np.searchsorted(pending, step.end)]:
            assert step.at is not None
            integrals = before.integrals + self._integrals(step, flow, t)
            outputs.append(self._measure(self._pass.leg, t, step.at(t), integrals, after.watch))
        after = replace(after, integrals=before.integrals + self._integrals(step, flow, step.end))
        if step.end == pending[len(outputs)]:
            outputs.append(self._measure(self._pass.leg, step.end, step.state, after.integrals, after.watch))
        self._commit(self._pass.leg, after, outputs)

    def _commit(self, leg: int, cursor: Cursor, outputs: list[Output]) -> None:
        """All at once, so that an observer that raises leaves the pass as it was before the step."""
        work = self._pass
        work.leg, work.cursor = leg, cursor
        for row, observed in outputs:
            work.append(row, observed, int(self._offsets[-1]))
        if outputs:
            work.state = self._latest

    def _meter_for(self, joint: Joint) -> Meter:
        self._meter = self._meter or Meter(self._engine.wiring, joint.sites, len(self._run.model.baths))
        return self._meter

    def _integrals(self, step: Step, flow: Flow, until: float) -> Array | float:
        if self._pass.trial or not self._thermodynamics:
            return 0.0
        model, total = self._run.model, np.zeros(len(self._run.model.baths) + 1, dtype=complex)
        for t, weight, joint in step.nodes(until):
            terms = self._engine.terms(t, flow.piece)
            moving = terms.fast_fields and model._constant_channels is None
            change = rate_of_change(model, flow.piece, t, 0.0) if moving else None
            reading = self._meter_for(joint).read(joint.moments, terms, change)
            total += weight * np.append(reading.heat_current, reading.lindblad_power)
        return total

    def _measure(self, number: int, t: float, joint: Joint, integrals: Array, watch: Watch) -> Output:
        run, engine, meter = self._run, self._engine, self._meter_for(joint)
        moments = joint.moments
        reduced = system.to_matrices(moments[0])
        limit = _BLOWN_UP if all(site.recipe.open for site in joint.sites) else _BLOWN_UP_AT_FIXED_CUTOFFS
        if not np.abs(reduced).max() < (limit if self._is_bounded else np.inf):
            raise InstabilityError(
                f"the reduced state reached {np.abs(reduced).max():.1e} at t = {t:g}. Truncated modes can be "
                "unstable: leave the cutoffs open, or give the physical bath in place of its expansion"
            )
        top, beyond = meter.top_levels(moments)
        row = {
            "states": reduced,
            "bond_dimension": max(joint.bonds, default=0),
            "discarded_weight": watch.discarded,
            "norm": joint.norm(),
            "top_level_weight": top,
            "missing_weight": beyond,
        }
        if not self._thermodynamics:
            return row, {}
        leg, first = run.plan.legs[number], run.plan.legs[0]
        piece = engine.schedule.piece_at(t)
        wiring, terms = engine.wiring, engine.terms(t, piece if piece.inside(t) == t else None)
        if leg.start is not None and t == leg.times[0]:
            wiring = _before_any_transient(wiring)
            terms = wiring.terms(terms.snapshot)
        change = rate_of_change(run.model, piece, t, engine.settings.scales.horizon)
        row |= vars(meter.read(moments, terms, change)) | {"integrals": integrals}
        age = t - first.times[0] + (run.plan.initial._provenance.age if run.plan.initial else 0)
        provenance = Provenance(run.tol, math.nan, age)
        state = State(float(t), joint, wiring, terms.snapshot, change, len(run.model.baths), run.hermitian, provenance)
        self._latest = state
        # A trial pass tries the observers once, so that a faulty one fails before the work.
        observed = self._pass.filled == 0 if self._pass.trial else leg is run.plan.legs[-1]
        return row, {name: observer(state) for name, observer in run.observers.items() if observed}


def _before_any_transient(wiring: Wiring) -> Wiring:
    """Without the terminators that the solver added: the fast terms they stand for have not built up yet."""
    given = (attachment.link.environment.terminator for attachment in wiring.attachments)
    return replace(wiring, terminators=tuple(given))
