"""Multi-time correlations and dynamical maps, as plans of several legs."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.methods.choices import Method
from pmtn.model import Dynamics, Model
from pmtn.network.system import hermitian_basis, to_matrices
from pmtn.observables.state import State
from pmtn.runs.plan import Leg, Plan
from pmtn.solvers import running
from pmtn.solvers.steady import require_constant


def normalized(matrix: Array) -> tuple[Array, float]:
    """The operator with norm 1, so that `tol` is relative to the norms, and its norm."""
    norm = float(np.linalg.norm(matrix, 2))
    return matrix / (norm or 1), norm


def _beginning(model: Dynamics, rho0: Any, first: float) -> tuple[list[Leg], dict[str, Any]]:
    """The leg up to the time `first`, if one is needed, and the plan's arguments for its trunk."""
    if rho0 is None:
        require_constant(model, "; give rho0")
        return [], {"settles": True}
    start = rho0.time if isinstance(rho0, State) else 0.0
    if first < start < math.inf:
        raise ValueError(f"the times t must not be before that of rho0, {start:g}, got {first:g}")
    times = np.unique([start if start < math.inf else min(first, 0.0), first])
    if isinstance(rho0, State):
        running.require_same_baths(model, rho0, times[0])
        return [Leg(times)], {"initial": rho0}
    return [Leg(times, model.density_matrix("rho0", rho0, 0.0))], {}


def _action(operator: Array, side: str) -> tuple[Array, Array]:
    one = np.eye(len(operator))
    return (operator, one) if side == "left" else (one, operator)


def correlation(
    model: Model,
    rho0: Any,
    a: Any,
    b: Any,
    taus: Any,
    *,
    t: Any = 0.0,
    tol: float = 1e-4,
    side: str = "left",
    method: Method | None = None,
    **options: Any,
) -> Array:
    """<a(t + tau) b(t)>, to `tol` times the norms of a and b.

    Parameters
    ----------
    rho0
        The system's state at time 0, a `State`, or None for the steady state.
    taus
        Delays, none negative, in any order.
    t
        One time, or several: the result then has a row for each, and the way to them is gone only once.
    side
        "right" lets b act from the right, which gives <b(t) a(t + tau)>.
    options
        `checkpoint`, `checkpoint_every`, `overwrite` and `progress`, as for `evolve`.
    """
    dynamics = running.dynamics_of(model)
    taus, starts = checks.number_array("taus", taus, real=True), checks.number_array("t", t, real=True)
    if not taus.size or taus.min() < 0 or not starts.size:
        raise ValueError(f"taus must be delays of at least 0, and t must not be empty; got {taus} and {starts}")
    if side not in ("left", "right"):
        raise ValueError(f'side must be "left" or "right", got {side!r}')
    distinct, start_of = np.unique(starts * (rho0 is not None), return_inverse=True)
    legs, trunk = _beginning(dynamics, rho0, distinct[0])
    a, (b, norm) = dynamics.operator("a", a, distinct[0]), normalized(dynamics.operator("b", b, distinct[0]))
    rows = []
    for i, start in enumerate(distinct):
        if i:
            legs.append(Leg(distinct[i - 1 : i + 1]))
        times = np.union1d([start], start + taus)
        rows.append(sum(len(leg.times) for leg in legs) + np.searchsorted(times, start + taus))
        legs.append(Leg(times, action=_action(b, side), keep=False))
    selection = np.array(rows)[start_of.reshape(starts.shape)]
    plan = Plan("correlation", tuple(legs), readout=norm * a, selection=np.asarray(selection), **trunk)
    return running.carry_out(running.new_run(dynamics, plan, tol, method), **options)


def multi_time(
    model: Model,
    rho0: Any,
    operators: Iterable[Any],
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    **options: Any,
) -> complex:
    """<s_k(t_k) ... s_1(t_1)> for `operators` = [(t1, s1), ..., (tk, sk)], in the order of time.

    An entry (t, s, "right") acts on the state from the right. The other arguments are as for `correlation`.
    """
    dynamics = running.dynamics_of(model)
    entries = list(operators) if isinstance(operators, Iterable) else []
    for entry in entries or [None]:
        if not (isinstance(entry, tuple | list) and len(entry) >= 2 and list(entry[2:]) in ([], ["left"], ["right"])):
            raise TypeError(f'operators must be a list of (t, operator) or (t, operator, "right"), got {entry!r}')
    times = checks.number_array("the times in operators", [entry[0] for entry in entries], real=True)
    if (np.diff(times) < 0).any():
        raise ValueError(f"the times in operators must not decrease, got {times}")
    legs, trunk = _beginning(dynamics, rho0, times[0])
    dimension, scale = dynamics.levels(times[0]), 1.0
    for i, (_, operator, *side) in enumerate(entries):
        matrix, norm = normalized(dynamics.operator(f"operators[{i}]", operator, times[0]))
        legs.append(Leg(np.unique(times[i : i + 2]), action=_action(matrix, (*side, "left")[0])))
        scale *= norm
    plan = Plan("multi_time", tuple(legs), readout=scale * np.eye(dimension), selection=np.array(-1), **trunk)
    return complex(running.carry_out(running.new_run(dynamics, plan, tol, method), **options))


def dynamical_map(
    model: Model, times: Any, *, tol: float = 1e-4, method: Method | None = None, **options: Any
) -> Array:
    """The maps from the system's state at `times[0]` to that at each time, as an array (times, d², d²).

    They act on row-major vectors: rho(t) = (maps[i] @ rho0.ravel()).reshape(d, d). `options` are as for
    `correlation`.
    """
    dynamics = running.dynamics_of(model)
    times = checks.increasing("times", times)
    dimension = dynamics.levels(times[0])
    running.require_room((len(times) + 1) * dimension**2, dimension)
    inputs = to_matrices(np.eye(dimension**2))
    selection = np.arange(len(times))[:, None] + len(times) * np.arange(len(inputs))
    readout = np.eye(dimension**2) @ hermitian_basis(dimension).conj().T
    plan = Plan(
        "dynamical_map",
        tuple(Leg(times, start, keep=False) for start in inputs),
        readout=readout,
        selection=selection,
    )
    return running.carry_out(running.new_run(dynamics, plan, tol, method), **options)
