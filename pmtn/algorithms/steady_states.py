"""The joint steady state, or limit cycle, without waiting for the slowest relaxation."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pmtn.algorithms.stationary import stationary_state
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.engines.engine import Engine
from pmtn.engines.passes import Indicators
from pmtn.network import superoperators
from pmtn.network.joint import Joint
from pmtn.network.truncation import Truncation
from pmtn.survey.plan import Sectors
from pmtn.tuning import steady_states as tuning

_NOT_UNIQUE = (
    "the steady state is not unique: {}, so it depends on the initial state. "
    "Use evolve with that state, or add a term that breaks the symmetry"
)


def settled_state(
    engine: Engine, start: float, period: float | None, tick: Callable[[], None], from_two_starts: bool = True
) -> tuple[Joint, float]:
    """Return the state that returns to itself at the time `start`, and an estimate of how far from that it is.

    A mode may relax so slowly that the state seems to rest. Then its residual over that rate is still large, and two
    starts end that far apart. The second start may be left out once a coarser pass has shown no such mode.
    """
    if _has_only_undamped_modes(engine):
        raise ValueError(
            "the model has no steady state: its modes are undamped, so it oscillates for ever. Use evolve, or give "
            "them a `gamma`"
        )
    starts = engine.two_starts()
    if engine.conserves_something():
        raise ValueError(_NOT_UNIQUE.format("an operator commutes with the Hamiltonian and all couplings"))
    joint = engine.product_state(starts[0])
    if period is None:
        joint, error, ambiguity = stationary_state(engine, joint, starts[1], (), tick)
        if error < math.inf:
            if ambiguity > tuning.LARGEST_AMBIGUITY:
                raise ValueError(_NOT_UNIQUE.format("something is conserved, to within round-off"))
            return joint, error + ambiguity * (ambiguity > tuning.CLEAR_OF_THE_SHIFT)
    joint, error = extrapolated(engine, joint, start, period, tick)
    if not from_two_starts:
        return joint, error
    second, second_error = extrapolated(engine, engine.restarted(starts[1], joint), start, period, tick)
    gap = _distance(engine, joint, second)
    if gap > max(30 * (engine.settings.precision + error + second_error), 1e-3):
        raise ValueError(
            f"two initial states end {gap:.2g} apart: either the steady state is not unique, or they relax too slowly "
            "to tell. Use evolve with the initial state"
        )
    return joint, max(error, gap)


def settled_in_sectors(engine: Engine, sectors: Sectors, tick: Callable[[], None]) -> tuple[Joint, float]:
    """Return the steady state and its error, where each sector has a steady state of its own and a given weight."""
    start = np.sum([weight * projector / np.trace(projector) for weight, projector in sectors], axis=0)
    joint, error, _ = stationary_state(engine, engine.product_state(start), start, sectors, tick)
    return (joint, error) if error < math.inf else extrapolated(engine, joint, 0.0, None, tick)


def _distance(engine: Engine, a: Joint, b: Joint) -> float:
    return float(np.abs(engine.recorded(a) / engine.trace(a) - engine.recorded(b) / engine.trace(b)).max())


def _has_only_undamped_modes(engine: Engine) -> bool:
    """Return whether there are modes that act on the system, and neither they nor anything else take energy away."""
    acting = [modes for modes in engine.embedding.modes if modes.terminator or modes.noise]
    has_jumps = any(rate for now in engine.schedule.snapshots for rate, _ in now.lindblad)
    are_undamped = (
        isinstance(m, Pseudomodes) and not m.terminator and not any(each.gamma for each in m) for m in acting
    )
    return bool(acting) and not has_jumps and all(are_undamped)


def extrapolated(
    engine: Engine, joint: Joint, start: float, period: float | None, tick: Callable[[], None]
) -> tuple[Joint, float]:
    """Return the mixture that moves least, of the states after equal stretches of time, and its last change.

    This is reduced rank extrapolation (Eddy 1979; Mešina 1977). Each cycle removes as many slow modes as it has
    stretches. One that gains little doubles the stretch.
    """
    settings = engine.settings
    stretch = period or settings.scales.horizon / tuning.STRETCHES
    count = min(len(engine.recorded(joint)) + 4, tuning.MOST_STRETCHES)
    repeats = max(round(settings.scales.horizon / tuning.STRETCHES / stretch), 1)
    cursor, change = engine.cursor(start, joint, Indicators()), np.inf
    for _ in range(tuning.MOST_EXTRAPOLATIONS):
        states: list[Joint] = []
        for _ in range(count + 1):
            for _ in range(repeats):
                cursor = replace(cursor, time=start)
                while cursor.time < start + stretch:
                    cursor = engine.advance(cursor, start + stretch, start + stretch)[2]
                    tick()
                cursor = replace(cursor, joint=engine.renormalized(cursor.joint))
            states = [state.on_larger_sites(dict(enumerate(cursor.joint.sites))) for state in states] + [cursor.joint]
            if len(states) > 2 and (mixture := _StillestMixture(states)).residual < tuning.AT_REST * settings.precision:
                return mixture.state(engine), settings.precision / 30
        best = mixture.state(engine)
        previous, change = change, _distance(engine, best, joint)
        joint, cursor = best, replace(cursor, joint=best)
        if change < settings.precision / 3:
            break
        repeats *= 2 if change > previous / 5 else 1
    return joint, change


class _StillestMixture:
    """The mixture of `states` that moves least in one stretch. `residual` is that move, relative to the state."""

    def __init__(self, states: list[Joint]) -> None:
        self._last, kind = states[-1], type(states[0])
        self._moves = [kind.combination([-1, 1], pair, Truncation()) for pair in pairwise(states)]
        gram = superoperators.real_if_possible(np.array([[a.overlap(b) for b in self._moves] for a in self._moves]))
        lengths = np.sqrt(gram.diagonal().real) + 1e-15 * self._last.norm()
        scaled = gram / np.outer(lengths, lengths) + 1e-13 * np.eye(len(gram))
        weights = np.linalg.solve(scaled, 1 / lengths) / lengths
        self._weights, self.residual = weights / weights.sum(), float(abs(weights.sum()) ** -0.5 / self._last.norm())

    def state(self, engine: Engine) -> Joint:
        """Adding up the small moves, rather than the states, keeps large weights from amplifying truncation."""
        truncation = engine.truncation(self._last)
        result, kind, finer = self._last, type(self._last), Truncation(truncation.tol / 100, truncation.max_bond)
        for weight, move in zip(np.cumsum(self._weights)[:-1], self._moves[1:], strict=True):
            result = kind.combination([1, -weight], [result, move], finer)
        return kind.combination([1 / engine.trace(result)], [result], truncation)
