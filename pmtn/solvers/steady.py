"""Steady states and limit cycles."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.methods.choices import Method
from pmtn.model import Dynamics, Model
from pmtn.observables.state import State
from pmtn.runs.plan import Leg, Plan
from pmtn.solvers import running
from pmtn.solvers.result import Result


def require_constant(model: Dynamics, wanted: str) -> None:
    if model.drives:
        raise ValueError(f"model is driven, so it has no steady state{wanted}")


def steady_state(
    model: Model, *, tol: float = 1e-4, method: Method | None = None, progress: bool | None = None
) -> State:
    """The state in which system and baths end, with its heat currents.

    Raises ValueError if the model is driven, or if the end depends on the beginning.
    """
    dynamics = running.dynamics_of(model)
    require_constant(dynamics, "; for a periodic drive use limit_cycle")
    run = running.new_run(dynamics, Plan("evolve", (Leg(np.zeros(1)),), settles=True), tol, method)
    result = running.carry_out(run, progress=progress)
    provenance = replace(result.final_state._provenance, age=result.settings.scales.horizon)
    return replace(result.final_state, time=math.inf, _provenance=provenance)


def limit_cycle(
    model: Model,
    period: float,
    times: Any,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    **options: Any,
) -> Result:
    """The periodic state in which a periodically driven model ends, at `times`.

    `options` are `checkpoint`, `checkpoint_every`, `overwrite` and `progress`, as for `evolve`.
    """
    dynamics = running.dynamics_of(model)
    period, times = checks.positive("period", period), checks.increasing("times", times)
    require_periodic(dynamics, period, times[0])
    run = running.new_run(dynamics, Plan("evolve", (Leg(times),), settles=True, period=period), tol, method)
    return running.carry_out(run, **options)


def require_periodic(model: Dynamics, period: float, start: float) -> None:
    times = start + period * (np.arange(64) + 0.381966) / 64
    first, second = ([model.at(t + shift) for t in times] for shift in (0, period))
    for part in (lambda s: s.hamiltonian, lambda s: s.channels, lambda s: [rate for rate, _ in s.lindblad]):
        a, b = np.array([part(now) for now in first]), np.array([part(now) for now in second])
        if np.abs(a - b).max(initial=0) > 1e-7 * np.abs(a).max(initial=0):
            raise ValueError(f"period must be a period of the model's drives, got {period:g}")
