"""Response functions on a grid of delays."""

import math
from collections.abc import Iterable, Sequence
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.response.pathways import Pathways, Stage, action_of
from pmtn.algorithms.response.routes import finer_responses
from pmtn.methods.choices import Method
from pmtn.observables.state import State
from pmtn.solvers.correlations import beginning_of, normalized
from pmtn.solvers.model import Model, suited_dynamics, suited_start
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.progress import checked_progress
from pmtn.support.types import Array, OperatorLike

Actions = Iterable[tuple[OperatorLike, Literal["left", "right", "commutator"]]]

_BYTES_PER_VALUE = 100  # in two passes, their difference and the answer


def _checked_actions(actions: Actions) -> list[tuple[OperatorLike, str]]:
    entries = list(actions) if isinstance(actions, Iterable) else []
    if not entries:
        raise TypeError(f"actions must be pairs of an operator and a side, at least one, got {actions!r}")
    for entry in entries:
        is_pair = isinstance(entry, tuple | list) and len(entry) == 2 and isinstance(entry[1], str)
        if not (is_pair and entry[1] in ("left", "right", "commutator")):
            raise TypeError(f'actions must be pairs of an operator and "left", "right" or "commutator", got {entry!r}')
    return [(operator, side) for operator, side in entries]


def checked_delays(name: str, delays: ArrayLike) -> tuple[Array, Array]:
    """Return the distinct delays in increasing order, and the place of each given one among them."""
    given = checks.number_array(name, delays, real=True)
    if given.ndim > 1 or not given.size or given.min() < 0:
        raise ValueError(f"{name} must be one or a list of times, none negative, got {given}")
    return np.unique(given.ravel(), return_inverse=True)


@overload
def response(
    model: Model,
    rho0: OperatorLike | State | None,
    actions: Actions,
    readout: OperatorLike,
    delays: Sequence[ArrayLike],
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[False] = False,
) -> Array: ...


@overload
def response(
    model: Model,
    rho0: OperatorLike | State | None,
    actions: Actions,
    readout: OperatorLike,
    delays: Sequence[ArrayLike],
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[True],
) -> tuple[Array, float]: ...


def response(
    model: Model,
    rho0: OperatorLike | State | None,
    actions: Actions,
    readout: OperatorLike,
    delays: Sequence[ArrayLike],
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """tr[readout rho] after a row of actions and waits, for every combination of the waits, with one axis per action.

    Parameters
    ----------
    rho0
        The system's state at time 0, a `State`, or None for the steady state. The first action meets it at once.
    actions
        Pairs of an operator A and a side: "left" gives A rho, "right" gives rho A, and "commutator" gives [A, rho].
    delays
        For each action, the list of waits that may follow it, in any order.
    tol
        The error wanted, relative to the product of the norms of all operators.
    full_output
        Whether to return `(values, error_estimate)`, with the estimated largest error of any value.

    Examples
    --------
    A qubit is excited from both sides, and decays at the rate 0.5 for either of two waits:

    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> actions = [(sigma_plus, "left"), (sigma_minus, "right")]
    >>> pmtn.response(model, [0, 1], actions, sigma_plus @ sigma_minus, [[0], [0, 2]]).real.round(3)
    array([[1.   , 0.368]])
    """
    entries, tol, progress = _checked_actions(actions), checks.tolerance("tol", tol), checked_progress(progress)
    if not isinstance(delays, Iterable) or len(delays := list(delays)) != len(entries):
        raise ValueError(f"delays must have a list of waits for each of the {len(entries)} actions, got {delays!r}")
    waits, places = zip(*(checked_delays(f"delays[{i}]", own) for i, own in enumerate(delays)), strict=True)
    checks.fits_in_memory("the response", _BYTES_PER_VALUE * math.prod(map(len, places)), "ask for fewer delays")
    rho0 = suited_start(model, method, rho0)
    t = rho0.time if isinstance(rho0, State) and rho0.time < math.inf else 0.0
    dynamics = suited_dynamics(model, method, rho0, t)
    (read, scale), stages = normalized(dynamics.any_operator("readout", readout, t)), []
    for i, (operator, side) in enumerate(entries):
        matrix, norm = normalized(dynamics.any_operator(f"actions[{i}]", operator, t))
        stages.append(Stage((action_of(matrix, dynamics.identity(t), side),), waits[i]))
        scale *= norm
    weights = np.ones((1,) * (len(stages) + 2))
    pathways = Pathways(dynamics, beginning_of(dynamics, rho0, t), t, tuple(stages), (read,), weights, method)
    found = refined(Attempt(own, own.error / tol) for own in finer_responses(pathways, tol, progress)).answer
    missed = f"the estimated error of the response is {found.error:.1e}, above tol; finer settings stopped helping"
    warn_accuracy(*(found.warnings or [missed] * (found.error > tol)))
    values = scale * found.values[0][np.ix_(*places)]
    return (values, scale * found.error) if full_output else values
