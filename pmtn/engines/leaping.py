"""When the time loop leaps over many periods, and how it gets its outputs from a leap."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pmtn.engines.engine import Engine, Growth
from pmtn.engines.leaps import Leap, Passage
from pmtn.engines.passes import Cursor
from pmtn.engines.recorder import Recorder
from pmtn.network.joint import Flat, Joint
from pmtn.support import checks
from pmtn.support.types import Array
from pmtn.tuning import steps

_SAME_PHASE = 1e-10  # of the period


@dataclass(frozen=True)
class Stretch:
    """So many `periods` of one length, for which a basis of up to `most` vectors is worth building."""

    period: float
    periods: int
    most: int


def stretch_ahead(engine: Engine, cursor: Cursor, pending: Array) -> Stretch | None:
    """Return the stretch from the cursor towards the `pending` outputs, if a leap over it promises to pay."""
    t, done, cycle = cursor.time, cursor.indicators.steps, engine.schedule.cycle
    if not isinstance(cursor.joint, Flat) or done < cursor.leap_after:
        return None
    if cycle is not None and cycle.start + cycle.period <= t < cycle.end:
        period, end, most = cycle.period, cycle.end, steps.MOST_PERIODS_IN_A_BASIS
    elif (piece := engine.schedule.piece_at(t)).constant:
        period, end = _period_of_steps(cursor.proposal / steps.PROPOSAL_OVER_REACH, pending), piece.end
        most = min(done + steps.STEPS_BEFORE_A_LEAP, steps.MOST_STEPS_IN_A_BASIS)
    else:
        return None
    periods = int((min(end, pending[-1]) - t) / period * (1 + 1e-14))
    outputs = int(np.searchsorted(pending, t + periods * period))
    room = int(checks.memory_limit() / 4 / (16 * (steps.PHASES_OF_A_LEAP + 2) * cursor.joint.size))
    most = min(most, periods // 2, room)
    is_worthwhile = most >= steps.SMALLEST_BASIS and outputs <= steps.MOST_OUTPUTS_PER_PERIOD * periods
    return Stretch(period, periods, most) if is_worthwhile else None


def _period_of_steps(length: float, pending: Array) -> float:
    """Return about `length`, such that evenly spaced outputs fall on few phases of it."""
    spacing = float(pending[-1] - pending[0]) / max(len(pending) - 1, 1)
    if not spacing:
        return length
    return spacing / math.ceil(spacing / length) if spacing > length else spacing * math.floor(length / spacing)


class Leaping:
    """One leap from `cursor`. `tick` is called after each period that is marched through."""

    def __init__(
        self,
        engine: Engine,
        recorder: Recorder,
        cursor: Cursor,
        stretch: Stretch,
        pending: Array,
        tick: Callable[[], None],
    ) -> None:
        assert isinstance(cursor.joint, Flat)
        self._engine, self._recorder, self._start, self._joint = engine, recorder, cursor, cursor.joint
        self._period, self._indicators, self._proposal = stretch.period, cursor.indicators, cursor.proposal
        self._phases = self._phases_for(pending[pending <= cursor.time + stretch.periods * stretch.period])
        self._leap, self._tick = Leap(self._through_a_period, cursor.joint.vector), tick
        self.cursor = self._built(stretch)

    def _phases_for(self, times: Array) -> Array:
        """Return the phases of the outputs if they are few, and else evenly spaced ones, as shares of the period."""
        shares = np.sort((times - self._start.time) / self._period % 1)
        shares = shares[np.diff(shares, prepend=0) > _SAME_PHASE]
        shares = shares[shares < 1 - _SAME_PHASE]
        return (
            np.linspace(0, 1, steps.PHASES_OF_A_LEAP + 1)
            if len(shares) >= steps.PHASES_OF_A_LEAP
            else np.r_[0, shares, 1]
        )

    def _march(self, vector: Array, start: float, times: Array) -> Passage:
        """Carry `vector` to each of `times`, on the levels that it has."""
        cursor = replace(self._start, time=start, joint=self._joint.with_vector(vector), proposal=self._proposal)
        total = 0 * cursor.integrals
        vectors, integrals = [vector], [total]
        while len(vectors) <= len(times):
            step, flow, cursor = self._engine.advance(cursor, times[len(vectors) - 1], times[-1], may_grow=False)
            for t in times[len(vectors) - 1 : np.searchsorted(times, step.end)]:
                assert step.at is not None
                vectors.append(_vector(step.at(t)))
                integrals.append(total + self._recorder.integrals(step, flow, t))
            total = total + self._recorder.integrals(step, flow, step.end)
            if step.end == times[len(vectors) - 1]:
                vectors.append(_vector(step.state))
                integrals.append(total)
        self._indicators = replace(
            self._indicators, steps=self._indicators.steps + cursor.indicators.steps - self._start.indicators.steps
        )
        return Passage(np.array(vectors), np.array(integrals))

    def _through_a_period(self, vector: Array) -> Passage:
        passage = self._march(vector, self._start.time, self._start.time + self._period * self._phases[1:])
        self._tick()
        return passage

    def _allowed(self, periods: int) -> float:
        settings = self._engine.settings
        return settings.step_tol * max(periods * self._period / settings.scales.horizon, steps.LEAST_SHARE_OF_A_LEAP)

    def _growth_after(self, periods: int) -> Growth:
        samples = [self._leap.at(periods, phase)[0] for phase in sorted({0, (len(self._phases) - 1) // 2})]
        return self._engine.examine(list(map(self._joint.with_vector, samples)), self._start.time)

    def _growth_ahead(self, periods: int) -> Growth:
        """Look as far as the basis is roughly right. Further on, its errors would ask for levels of their own."""
        allowed = steps.ERROR_OF_A_LOOK_AHEAD * math.sqrt(self._engine.settings.level_tol)
        return self._growth_after(self._leap.reach(periods, lambda _: allowed)[0])

    def _built(self, stretch: Stretch) -> Cursor:
        """Build the basis, and return the place that it reaches. It stops early if the hierarchy will have to grow."""
        leap, size, ahead = self._leap, 0, Growth()
        while True:
            size = min(size + max(size // 4, 2), stretch.most)
            while leap.size < size and not leap.is_complete:
                leap.extend()
            periods, error = leap.reach(stretch.periods, self._allowed)
            if periods == stretch.periods or size == stretch.most or leap.is_complete:
                break
            if size >= steps.SMALLEST_BASIS and (ahead := self._growth_ahead(stretch.periods)).excess:
                break
        # The leap ends where its hierarchy still suffices, and that then grows for the furthest time that was seen.
        counts, fixed_leak, open_leak, good = (
            sorted({periods >> n for n in range(steps.CHECKS_OF_A_LEAP)} - {0}),
            0.0,
            0.0,
            0,
        )
        for count in counts:
            growth, length = self._growth_after(count), (count - good) * self._period
            if not self._engine.tolerates(growth, length):
                ahead = (
                    ahead if ahead.excess else max(growth, self._growth_after(periods), key=lambda each: each.excess)
                )
                break
            good, ahead = count, ahead if ahead.excess else growth
            fixed_leak, open_leak = fixed_leak + growth.fixed_leak * length, open_leak + growth.open_leak * length
        before, length = self._indicators, good * self._period
        indicators = replace(
            before,
            longest_step=max(before.longest_step, length),
            step_error=before.step_error
            + error
            + self._engine.settings.step_tol * length / self._engine.settings.scales.horizon,
            fixed_leak=before.fixed_leak + fixed_leak,
            open_leak=before.open_leak + open_leak,
        )
        self.growth, (vector, integrals) = ahead, leap.at(good)
        has_paid = good >= 2 * leap.size
        return replace(
            self._start,
            time=self._start.time + length,
            joint=self._joint.with_vector(vector),
            indicators=indicators,
            integrals=self._start.integrals + integrals,
            leap_after=indicators.steps
            + (0 if has_paid else steps.STEPS_BEFORE_A_LEAP if ahead.excess else indicators.steps // 2),
        )

    def at(self, t: float) -> tuple[Joint, Array]:
        """Return the state at a time that the leap has passed, and the integrals up to then."""
        periods, share = divmod((t - self._start.time) / self._period + _SAME_PHASE, 1)
        phase = int(np.searchsorted(self._phases, share + _SAME_PHASE)) - 1
        phase, periods = (0, periods + 1) if phase == len(self._phases) - 1 else (phase, periods)
        vector, integrals = self._leap.at(int(periods), phase)
        if share - self._phases[phase] > 3 * _SAME_PHASE:
            start, end = self._start.time + self._period * np.array([self._phases[phase], share - _SAME_PHASE])
            passage = self._march(vector, start, np.array([end]))
            vector, integrals = passage.vectors[-1], integrals + passage.integrals[-1]
        return self._joint.with_vector(vector), self._start.integrals + integrals


def _vector(joint: Joint) -> Array:
    assert isinstance(joint, Flat)
    return joint.vector
