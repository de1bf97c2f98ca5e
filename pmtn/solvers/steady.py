"""Steady states and limit cycles."""

from typing import Unpack

from numpy.typing import ArrayLike

from pmtn.accuracy.run import Run
from pmtn.algorithms.final_state import settled
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.periodicity import checked_period
from pmtn.observables.state import State
from pmtn.solvers import running
from pmtn.solvers.model import Model, suited_dynamics
from pmtn.solvers.result import Result
from pmtn.support import checks
from pmtn.support.progress import checked_progress
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem


def require_constant(model: Dynamics, wanted: str) -> None:
    if model.drives:
        raise ValueError(f"model is driven, so it has no steady state{wanted}")


def steady_state(
    model: Model, *, tol: float = 1e-4, method: Method | None = None, progress: bool | None = None
) -> State:
    """The state in which system and baths end, with its heat currents.

    Raises ValueError if the model is driven, or if the end depends on the beginning.

    Examples
    --------
    Decay that is three times faster than excitation leaves a quarter of the population excited:

    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.3, sigma_minus), (0.1, sigma_plus)])
    >>> pmtn.steady_state(model).reduced().diagonal().real.round(3)
    array([0.25, 0.75])
    """
    dynamics = suited_dynamics(model, method, None, 0.0, is_steady=True)
    require_constant(dynamics, "; for a periodic drive use limit_cycle")
    return State(settled(dynamics, tol, method, checked_progress(progress), thermalizes=False))


def limit_cycle(
    model: Model,
    period: float | None,
    times: ArrayLike,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    **options: Unpack[running.Options],
) -> Result:
    """The periodic state in which a periodically driven model ends, at `times`.

    With `period` None, it is taken from the drives, or searched for. `options` are `checkpoint`,
    `checkpoint_every`, `overwrite` and `progress`, as for `evolve`.

    Examples
    --------
    A drive that rotates with the qubit, and is as strong as its decay, keeps a third of it excited:

    >>> hamiltonian = lambda t: (sigma_z + np.cos(t) * sigma_x + np.sin(t) * sigma_y) / 2
    >>> cycle = pmtn.limit_cycle(pmtn.Model(hamiltonian, lindblad=[sigma_minus]), 2 * np.pi, [0, 1], tol=1e-3)
    >>> cycle.states[:, 0, 0].real.round(2)
    array([0.33, 0.33])
    """
    times = checks.increasing("times", times)
    dynamics = suited_dynamics(model, method, None, times[0])
    period = checked_period(dynamics, period, times[0])
    run = Run(Problem.of(dynamics, Plan("evolve", (Branch(times),), settles=True, period=period), tol, method))
    return running.result_of(running.carry_out(run, **options))
