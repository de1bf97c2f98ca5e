"""The state from which the cumulants grow at a steady rate.

It is the eigenvector of the generator with the counting field that continues the steady state, and its eigenvalue
generates the rates. Both follow order by order (Flindt et al., Phys. Rev. Lett. 100, 150601, 2008).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pmtn.algorithms.stationary import trace_drain
from pmtn.algorithms.steady_states import extrapolated, settled_state
from pmtn.engines.counting import CountingEngine
from pmtn.engines.factory import new_engine
from pmtn.network.equations import Equations
from pmtn.network.joint import Flat, Joint
from pmtn.support.types import Array
from pmtn.tuning import counting as tuning
from pmtn.tuning import passes, steady_states

# Elements that nothing feeds or damps, like the coherence of a level at 0, would make the equations singular.
_SHIFT = 1e-24


def settled_with_counting(
    engine: CountingEngine, tick: Callable[[], None], from_two_starts: bool
) -> tuple[Joint, float]:
    """Return that state and its error. The model settles without counting first, which shows whether it can."""
    problem, plan = engine.problem, engine.problem.plan
    plain = new_engine(replace(problem, plan=replace(plan, counting=None)), engine.strategy, engine.limits)
    steady, unsettled = settled_state(plain, plan.span[0], plan.period, tick, from_two_starts)
    joint, error = engine.lifted(steady), math.inf
    if plan.period is None:
        joint, error = _by_equations(engine, joint, tick)
    if error == math.inf:
        joint, error = extrapolated(engine, joint, plan.span[0], plan.period, tick)
    return joint, max(error, unsettled)


def _by_equations(engine: CountingEngine, joint: Joint, tick: Callable[[], None]) -> tuple[Joint, float]:
    """The error is infinite if the engine has no equations that can be solved."""
    counting, precision, share = engine.counting, engine.settings.precision, 1.0
    while isinstance(joint, Flat) and (equations := engine.equations(joint)) is not None:
        vector, rates, error = _eigenvector(engine, equations, joint.vector, share * precision)
        tick()
        if not error < precision:
            break
        joint, before = joint.with_vector(vector), share
        # A small noise flows through elements of a small amplitude, and the leak is quadratic in that.
        allowed = counting.allowed(rates[None] * counting.factorials).min()
        share = min(allowed / (counting.tol * tuning.FAINT_CUMULANT * counting.typical), 1)
        is_cheap = joint.size < passes.CHEAP_STEADY_STATE * counting.copies
        growth = engine.examine([joint], weight=share ** (-tuning.POWER_OF_A_SMALL_NOISE / 2) if is_cheap else 1.0)
        if not growth.excess and share > before / passes.REFINEMENT:
            return joint, error / share + growth.open_leak * engine.settings.scales.horizon
        joint = growth.enlarged(joint)
    return joint, math.inf


def _eigenvector(
    engine: CountingEngine, equations: Equations, guess: Array, precision: float
) -> tuple[Array, Array, float]:
    """Return it with the trace 1, the series of its eigenvalue without the constant, and the error."""
    copies, levels, rate = engine.counting.copies, engine.problem.levels, 1 / engine.settings.scales.horizon
    first, whole = slice(None, None, copies), equations.generator.tocsr()
    generators = [whole[n::copies][:, first] for n in range(copies)]
    tracing, placing = (side.tocsr()[first][:, first] for side in (equations.tracing, equations.placing))
    plain = Equations(generators[0], equations.levels[first], equations.groups[first], tracing, placing)
    drain, source = trace_drain(levels, ())
    solver, force = plain.solver(rate * drain), rate * (placing @ source)
    vectors: list[Array] = []
    rates, errors = [], []
    for n in range(copies):
        if n:
            force = np.sum([generators[k] @ vectors[n - k] for k in range(1, n + 1)], axis=0)
            rates.append((tracing @ force)[:levels].sum())
            force = force - np.dot(rates, vectors[::-1])
        vector, error = solver.solve(_SHIFT * rate, force, guess[n::copies], steady_states.FINER_SOLUTION * precision)
        vectors.append(vector)
        errors.append(error)
    return np.transpose(vectors).ravel(), np.array(rates), steady_states.ERROR_OVER_RESIDUAL * max(errors)
