"""Time evolution."""

from collections.abc import Mapping
from dataclasses import replace

from numpy.typing import ArrayLike

from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import check_replay, continued_run
from pmtn.methods.choices import Exact, Method
from pmtn.model.fingerprint import bath_signatures, first_difference
from pmtn.observables.state import Observer, State, embedded
from pmtn.solvers import running
from pmtn.solvers.model import Model, evolving_dynamics, suited_dynamics, suited_start
from pmtn.solvers.result import Result
from pmtn.storage.checkpoints import DEFAULT_INTERVAL
from pmtn.strategy.choosing import repeating
from pmtn.strategy.settings import Settings
from pmtn.support import checks
from pmtn.support.inputs import is_function, qutip_classes
from pmtn.support.types import OperatorLike, PathLike
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem


def evolve(
    model: Model,
    rho0: OperatorLike | State,
    times: ArrayLike,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    observe: Mapping[str, Observer] | None = None,
    checkpoint: PathLike | None = None,
    checkpoint_every: float = DEFAULT_INTERVAL,
    progress: bool | None = None,
    overwrite: bool = False,
    settings: Settings | None = None,
) -> Result:
    """Evolve a system with its baths, choosing all that was left open so as to reach `tol`.

    Parameters
    ----------
    model
        The system and its baths.
    rho0
        The system's density matrix or ket at `times[0]`, when each bath is in its initial state; or a
        `State` at that time from an earlier run with the same baths, or a steady state. On a lattice, a
        `Lattice.product` or quimb's MPS.
    times
        Increasing output times, spaced in any way.
    tol
        The largest absolute error wanted in any element of the reduced density matrix; on a lattice, of that of
        each site and of each pair that the Hamiltonian joins.
    method
        `TEBD()`, `TDVP()` or `Exact()`. None picks the fastest.
    observe
        {name: f}, with f(state) evaluated at every time and found as `result[name]`.
    checkpoint, checkpoint_every, overwrite
        An HDF5 file to keep the run in, the seconds between writes, and whether it may exist already.
    progress
        Whether to show a bar. None shows one on a terminal or in a notebook when the run is long. Unless it is
        False, a long run also logs its remaining time, and what would shorten it.
    settings
        `result.settings` of an earlier run of this model, to repeat it.

    Examples
    --------
    An Ohmic bath at T = 0 dephases a qubit like (1 + t²)^(-alpha / 2 pi):

    >>> bath = pmtn.Bath(sigma_z / 2, pmtn.Ohmic(alpha=np.pi, omega_c=1.0, temperature=0))
    >>> result = pmtn.evolve(pmtn.Model(0 * sigma_z, [bath]), np.ones(2) / 2**0.5, [0, 1, 2])
    >>> result.expect(sigma_x).round(3)
    array([1.   , 0.707, 0.447])
    """
    times, observers = checks.increasing("times", times), checked_observers(observe)
    rho0 = suited_start(model, method, rho0)
    if isinstance(settings, Settings):
        dynamics = suited_dynamics(model, Exact() if settings.method == Exact() else settings.asked, rho0, times[0])
    else:
        dynamics = evolving_dynamics(model, method, rho0, times)
    if isinstance(rho0, State):
        run = continued_run(dynamics, embedded(rho0), times, tol, method, observers)
    else:
        plan = Plan("evolve", (Branch(times, dynamics.start("rho0", rho0, times[0])),))
        run = Run(Problem.of(dynamics, plan, tol, method, observers))
    if settings is not None:
        _repeat(run, settings)
    running.carry_out(run, checkpoint, checkpoint_every, progress, overwrite)
    if isinstance(rho0, State):
        check_replay(run, embedded(rho0))
    return running.result_of(run)


def checked_observers(observe: object) -> dict[str, Observer]:
    if observe is None:
        return {}
    if not isinstance(observe, Mapping) or not all(
        isinstance(k, str) and is_function(f) and "QobjEvo" not in qutip_classes(f) for k, f in observe.items()
    ):
        raise TypeError(f"observe must be a dict from names to functions of a State, got {observe!r}")
    return dict(observe)


def _repeat(run: Run, settings: object) -> None:
    problem = run.problem
    if not isinstance(settings, Settings):
        raise TypeError(f"settings must be the `settings` of a result, got {settings!r}")
    if problem.method is not None or problem.plan.initial is not None:
        raise ValueError(
            "settings already hold the method and the modes, so leave out method and give rho0 as a matrix"
        )
    if first_difference(settings.baths, bath_signatures(problem.model.components)):
        raise ValueError("settings must come from a run with the same baths")
    run.problem = replace(problem, method=settings.asked)
    run.constraints = repeating(run.problem, settings)
