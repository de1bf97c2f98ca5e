"""The steady state from linear equations, on a hierarchy that grows to fit their solution.

The equations are (z - L) x = z x0 with the trace held at 1, which is one implicit step of the length 1/z from x0.
Whatever relaxes more slowly than z keeps its start, and so shows itself.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.engines.engine import Engine, SystemState
from pmtn.network import superoperators
from pmtn.network.equations import Equations
from pmtn.network.joint import Flat, Joint
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support.types import Array, Sparse
from pmtn.survey.plan import Sectors
from pmtn.tuning import steady_states as tuning

_SHIFTS = 1e-12, 1e-18, 1e-24, 1e-30  # z over the fastest rate; the first is safely above round-off


class Stationary(NamedTuple):
    """`error` is that of `joint`. `ambiguity` is how far another start, or round-off, would move the state."""

    joint: Joint
    error: float
    ambiguity: float


def stationary_state(
    engine: Engine, joint: Joint, other_start: SystemState, sectors: Sectors, tick: Callable[[], None]
) -> Stationary:
    """Return the state that `joint` ends in. Its error is infinite if the engine has no equations that can be solved.

    Each of the `sectors` keeps its weight.
    """
    best = _at_shift(engine, joint, other_start, sectors, _SHIFTS[0], tick)
    for shift in _SHIFTS[1:]:
        if best.error < math.inf and (
            best.ambiguity > tuning.CLEAR_OF_THE_SHIFT or best.error > engine.settings.precision / 10
        ):
            finer = _at_shift(engine, best.joint, other_start, sectors, shift, tick)
            best = min(best, finer, key=lambda each: (each.ambiguity > tuning.CLEAR_OF_THE_SHIFT, each.error))
    return best


def _at_shift(
    engine: Engine, joint: Joint, other_start: SystemState, sectors: Sectors, shift: float, tick: Callable[[], None]
) -> Stationary:
    settings = engine.settings
    while isinstance(joint, Flat) and (equations := engine.equations(joint)) is not None:
        if joint.size > max(engine.limits.size_worth_reducing, tuning.LARGEST_FACTORIZATION):
            raise Blocked(Obstacle.LARGE_HIERARCHY)
        step = _ImplicitStep(engine, equations, sectors, shift)
        solved, error = step.after(joint)
        tick()
        if not error < settings.precision:
            break
        # What the other start leaves behind may only lack the levels through which it would decay. A few will do.
        left = step.left_from(engine.restarted(other_start, solved), solved)
        growth = engine.examine([solved, solved.with_vector(tuning.WEIGHT_OF_A_PROBE * settings.precision**0.5 * left)])
        if not growth.excess:
            changes = np.column_stack([left, step.round_off(solved), solved.vector - joint.vector])
            of_start, of_round_off, moved = map(float, np.abs(equations.tracing @ changes).max(axis=0))
            error += growth.open_leak * settings.scales.horizon + of_round_off + of_start * moved
            return Stationary(solved, error, max(of_start, of_round_off))
        joint = growth.enlarged(solved)
    return Stationary(joint, math.inf, math.inf)


class _ImplicitStep:
    def __init__(self, engine: Engine, equations: Equations, sectors: Sectors, shift: float) -> None:
        self._precision = engine.settings.precision
        rate, self._generator = 1 / engine.settings.scales.horizon, equations.generator
        drain, source = trace_drain(engine.problem.levels, sectors)
        self._solver = equations.solver(rate * drain)
        self._source, self._z = (
            rate * (equations.placing @ source),
            shift * np.abs(self._generator.data).max(initial=rate),
        )

    def after(self, joint: Flat) -> tuple[Flat, float]:
        vector, error = self._solver.solve(
            self._z, self._source + self._z * joint.vector, joint.vector, tuning.FINER_SOLUTION * self._precision
        )
        return joint.with_vector(vector), tuning.ERROR_OVER_RESIDUAL * error

    def _response(self, force: Array) -> Array:
        return self._solver.solve(self._z, force, 0 * force, self._precision / 100).vector

    def left_from(self, start: Joint, solved: Flat) -> Array:
        """Return by what the step would miss `solved`, if it began in `start`."""
        assert isinstance(start, Flat)
        return self._response(self._z * (start.vector - solved.vector))

    def round_off(self, solved: Flat) -> Array:
        """Return about how `solved` would move if the generator were rounded otherwise."""
        signs = np.random.default_rng(0).normal(size=solved.size)
        return self._response(4 * np.finfo(float).eps * signs * (abs(self._generator) @ np.abs(solved.vector)))


def trace_drain(levels: int, sectors: Sectors) -> tuple[Sparse, Array]:
    """Return a superoperator D and a vector s, such that D rho = s gives each sector its weight and no coherence.

    Each weight stands in one equation alone. In all of them it would drown rates that are far slower.
    """
    sparse, pairs = scipy.sparse.csr_array, sectors or ((1.0, np.eye(levels)),)
    drain, source = sparse((levels**2, levels**2)), np.zeros(levels**2)
    for weight, projector in pairs:
        ket = projector[:, projector.diagonal().real.argmax()]
        holder = superoperators.to_vector(np.outer(ket, ket.conj()) / np.vdot(ket, ket))
        drain = drain + sparse(holder[:, None]) @ sparse(superoperators.to_vector(projector)[None])
        source = source + weight * holder
    if sectors:
        within = superoperators.sparse_superoperator([(1, projector, projector) for _, projector in sectors])
        drain = drain + scipy.sparse.eye_array(levels**2) - within
    return drain, source
