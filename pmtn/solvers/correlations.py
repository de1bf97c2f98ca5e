"""Multi-time correlations and dynamical maps, as plans of several branches."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal, TypeVar, Unpack, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import require_same_baths
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.lattice import Operator, norm_of
from pmtn.network.superoperators import hermitian_basis, to_matrices
from pmtn.observables.state import State, embedded
from pmtn.solvers import running
from pmtn.solvers.model import Model, dynamics_of, suited_dynamics, suited_start
from pmtn.solvers.steady import require_constant
from pmtn.support import checks
from pmtn.support.types import Array, OperatorLike
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem, require_room

Side = Literal["left", "right"]
Form = TypeVar("Form", bound=Operator)


def normalized(operator: Form) -> tuple[Form, float]:
    """Return the operator with norm 1, so that `tol` is relative to the norms, and its norm."""
    norm = norm_of(operator)
    return cast(Form, operator / (norm or 1)), norm


def beginning_of(model: Dynamics, rho0: OperatorLike | State | None, first: float) -> Plan:
    """Return a plan that reaches the time `first`."""
    if rho0 is None:
        require_constant(model, "; give rho0")
        return Plan("correlation", (), settles=True)
    start = rho0.time if isinstance(rho0, State) else 0.0
    if first < start < math.inf:
        raise ValueError(f"the times t must not be before that of rho0, {start:g}, got {first:g}")
    times = np.unique([start if start < math.inf else min(first, 0.0), first])
    if isinstance(rho0, State):
        require_same_baths(model, embedded(rho0), times[0])
        return Plan("correlation", (Branch(times),), initial=embedded(rho0))
    return Plan("correlation", (Branch(times, model.start("rho0", rho0, 0.0)),))


def _estimated_array(run: Run, options: running.Options) -> tuple[Array, float]:
    """Carry the run out. Return its answer, and the estimated largest error of an entry."""
    values, readout = running.array_of(running.carry_out(run, **options)), run.problem.plan.readout
    assert readout is not None
    # An entry of a map mixes the outputs for two Hermitian inputs.
    return values, float(
        run.estimate.states * (math.sqrt(2) if run.problem.plan.kind == "dynamical_map" else norm_of(readout))
    )


def _action(operator: Operator, one: Operator, side: str) -> tuple[Operator, Operator]:
    return (operator, one) if side == "left" else (one, operator)


@overload
def correlation(
    model: Model,
    rho0: OperatorLike | State | None,
    a: OperatorLike,
    b: OperatorLike,
    taus: ArrayLike,
    *,
    t: ArrayLike = ...,
    tol: float = ...,
    side: Side = ...,
    method: Method | None = ...,
    full_output: Literal[False] = ...,
    **options: Unpack[running.Options],
) -> Array: ...
@overload
def correlation(
    model: Model,
    rho0: OperatorLike | State | None,
    a: OperatorLike,
    b: OperatorLike,
    taus: ArrayLike,
    *,
    t: ArrayLike = ...,
    tol: float = ...,
    side: Side = ...,
    method: Method | None = ...,
    full_output: Literal[True],
    **options: Unpack[running.Options],
) -> tuple[Array, float]: ...
def correlation(
    model: Model,
    rho0: OperatorLike | State | None,
    a: OperatorLike,
    b: OperatorLike,
    taus: ArrayLike,
    *,
    t: ArrayLike = 0.0,
    tol: float = 1e-4,
    side: Side = "left",
    method: Method | None = None,
    full_output: bool = False,
    **options: Unpack[running.Options],
) -> Array | tuple[Array, float]:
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
    full_output
        Whether to return `(values, error_estimate)`, with the estimated largest error of any value.
    options
        `checkpoint`, `checkpoint_every`, `overwrite` and `progress`, as for `evolve`.

    Examples
    --------
    The dipole of a decaying qubit has a correlation of the size exp(-0.25 tau):

    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> abs(pmtn.correlation(model, None, sigma_minus, sigma_plus, [0, 4])).round(3)
    array([1.   , 0.368])
    """
    taus, starts = checks.number_array("taus", taus, real=True), checks.number_array("t", t, real=True)
    if not taus.size or taus.min() < 0 or not starts.size:
        raise ValueError(f"taus must be delays of at least 0, and t must not be empty; got {taus} and {starts}")
    if side not in ("left", "right"):
        raise ValueError(f'side must be "left" or "right", got {side!r}')
    distinct, start_of = np.unique(starts * (rho0 is not None), return_inverse=True)
    rho0 = suited_start(model, method, rho0)
    dynamics = suited_dynamics(model, method, rho0, distinct[0])
    beginning, one = beginning_of(dynamics, rho0, distinct[0]), dynamics.identity(distinct[0])
    branches = list(beginning.branches)
    readout = dynamics.any_operator("a", a, distinct[0])
    kick, norm = normalized(dynamics.any_operator("b", b, distinct[0]))
    require_room(len(distinct) * (taus.size + 1), dynamics.levels(distinct[0]))
    rows = []
    for i, start in enumerate(distinct):
        if i:
            branches.append(Branch(distinct[i - 1 : i + 1]))
        times = np.union1d([start], start + taus)
        rows.append(sum(len(branch.times) for branch in branches) + np.searchsorted(times, start + taus))
        branches.append(Branch(times, action=_action(kick, one, side), keep=False))
    selection = np.array(rows)[start_of.reshape(starts.shape)]
    plan = replace(beginning, branches=tuple(branches), readout=norm * readout, selection=np.asarray(selection))
    values, error = _estimated_array(Run(Problem.of(dynamics, plan, tol, method)), options)
    return (values, error) if full_output else values


@overload
def multi_time(
    model: Model,
    rho0: OperatorLike | State | None,
    operators: Iterable[tuple[float, OperatorLike] | tuple[float, OperatorLike, Side]],
    *,
    tol: float = ...,
    method: Method | None = ...,
    full_output: Literal[False] = ...,
    **options: Unpack[running.Options],
) -> complex: ...
@overload
def multi_time(
    model: Model,
    rho0: OperatorLike | State | None,
    operators: Iterable[tuple[float, OperatorLike] | tuple[float, OperatorLike, Side]],
    *,
    tol: float = ...,
    method: Method | None = ...,
    full_output: Literal[True],
    **options: Unpack[running.Options],
) -> tuple[complex, float]: ...
def multi_time(
    model: Model,
    rho0: OperatorLike | State | None,
    operators: Iterable[tuple[float, OperatorLike] | tuple[float, OperatorLike, Side]],
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    full_output: bool = False,
    **options: Unpack[running.Options],
) -> complex | tuple[complex, float]:
    """<s_k(t_k) ... s_1(t_1)> for `operators` = [(t1, s1), ..., (tk, sk)], in the order of time.

    An entry (t, s, "right") acts on the state from the right. The other arguments are as for `correlation`.

    Examples
    --------
    A qubit that is excited at t = 1 is still so at t = 3 with the probability 1/e:

    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> operators = [(1, sigma_plus), (1, sigma_minus, "right"), (3, sigma_plus @ sigma_minus)]
    >>> round(pmtn.multi_time(model, [0, 1], operators).real, 3)
    0.368
    """
    entries: list[Sequence[Any]] = list(operators) if isinstance(operators, Iterable) else []
    for entry in entries or [()]:
        if not (isinstance(entry, tuple | list) and len(entry) >= 2 and list(entry[2:]) in ([], ["left"], ["right"])):
            raise TypeError(f'operators must be a list of (t, operator) or (t, operator, "right"), got {entry!r}')
    times = checks.number_array("the times in operators", [entry[0] for entry in entries], real=True)
    if (np.diff(times) < 0).any():
        raise ValueError(f"the times in operators must not decrease, got {times}")
    rho0 = suited_start(model, method, rho0)
    dynamics = suited_dynamics(model, method, rho0, times[0])
    beginning = beginning_of(dynamics, rho0, times[0])
    branches = list(beginning.branches)
    one, scale = dynamics.identity(times[0]), 1.0
    for i, (_, operator, *side) in enumerate(entries):
        matrix, norm = normalized(dynamics.any_operator(f"operators[{i}]", operator, times[0]))
        branches.append(Branch(np.unique(times[i : i + 2]), action=_action(matrix, one, (*side, "left")[0])))
        scale *= norm
    plan = replace(
        beginning,
        kind="multi_time",
        branches=tuple(branches),
        readout=scale * one,
        selection=np.array(-1),
    )
    value, error = _estimated_array(Run(Problem.of(dynamics, plan, tol, method)), options)
    return (complex(value), error) if full_output else complex(value)


@overload
def dynamical_map(
    model: Model,
    times: ArrayLike,
    *,
    tol: float = ...,
    method: Method | None = ...,
    full_output: Literal[False] = ...,
    **options: Unpack[running.Options],
) -> Array: ...
@overload
def dynamical_map(
    model: Model,
    times: ArrayLike,
    *,
    tol: float = ...,
    method: Method | None = ...,
    full_output: Literal[True],
    **options: Unpack[running.Options],
) -> tuple[Array, float]: ...
def dynamical_map(
    model: Model,
    times: ArrayLike,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    full_output: bool = False,
    **options: Unpack[running.Options],
) -> Array | tuple[Array, float]:
    """The maps from the system's state at `times[0]` to that at each time, as an array (times, d², d²).

    They act on row-major vectors: rho(t) = (maps[i] @ rho0.ravel()).reshape(d, d). `full_output` and `options`
    are as for `correlation`.

    Examples
    --------
    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> maps = pmtn.dynamical_map(model, [0, 2])
    >>> (maps[1] @ np.diag([1, 0]).ravel()).reshape(2, 2).diagonal().real.round(3)
    array([0.368, 0.632])
    """
    dynamics = dynamics_of(model)
    times = checks.increasing("times", times)
    dimension = dynamics.levels(times[0])
    require_room((len(times) + 1) * dimension**2, dimension)
    inputs = to_matrices(np.eye(dimension**2))
    selection = np.arange(len(times))[:, None] + len(times) * np.arange(len(inputs))
    readout = np.eye(dimension**2) @ hermitian_basis(dimension).conj().T
    plan = Plan(
        "dynamical_map",
        tuple(Branch(times, start, keep=False) for start in inputs),
        readout=readout,
        selection=selection,
    )
    values, error = _estimated_array(Run(Problem.of(dynamics, plan, tol, method)), options)
    return (values, error) if full_output else values
