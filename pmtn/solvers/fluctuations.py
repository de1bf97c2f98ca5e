"""The statistics of the heat or the charge that goes into a bath, between two measurements of it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from pmtn.algorithms.counting.distributions import charge_probabilities, heat_density
from pmtn.algorithms.counting.statistics import characteristic_values, cumulants_of
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.periodicity import checked_period
from pmtn.observables.state import State
from pmtn.solvers.model import Model, dynamics_of
from pmtn.support import checks
from pmtn.support.progress import checked_progress
from pmtn.support.types import Array, OperatorLike
from pmtn.survey.countable import require_stationary_baths
from pmtn.survey.counting import Counted, Counting
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.tuning import counting as tuning
from pmtn.tuning import passes

Baths = int | Sequence[int]

_HIGHEST_ORDER = 4


def _checked(model: Model, bath: Baths, of: Counted, tol: float) -> tuple[Dynamics, Counting]:
    dynamics = dynamics_of(model)
    if not (isinstance(of, str) and of in ("heat", "charge")):
        raise ValueError(f'of must be "heat" or "charge", got {of!r}')
    if not dynamics.baths:
        raise ValueError("the model has no bath or lead to count; the jumps of Lindblad terms cannot be counted")
    given = list(bath) if isinstance(bath, Iterable) and np.ndim(bath) else [bath]
    baths = tuple(checks.index("bath", each, len(dynamics.baths)) for each in given)
    if not baths or len(set(baths)) < len(baths):
        raise ValueError(f"bath must be the number of a bath, or several distinct ones, got {bath!r}")
    require_stationary_baths(dynamics, counting := Counting(baths, of, checks.tolerance("tol", tol)))
    return dynamics, counting


def _checked_order(order: int) -> int:
    if (order := checks.integer("order", order, 1)) > _HIGHEST_ORDER:
        raise ValueError(f"order must be at most {_HIGHEST_ORDER}, got {order}")
    return order


def _product_start(model: Dynamics, rho0: OperatorLike, t: float) -> Array:
    if isinstance(rho0, State):
        raise TypeError(
            "rho0 must be a state of the system alone, since the first measurement of a bath would change a correlated "
            "state; for the steady state use cumulant_rates"
        )
    return model.density_matrix("rho0", rho0, t)


@overload
def cumulants(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[False] = False,
) -> Array: ...


@overload
def cumulants(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[True],
) -> tuple[Array, float]: ...


def cumulants(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """The mean, the variance and the higher cumulants of what has gone into a bath, as an array (times, order).

    The bath is measured at `times[0]`, and again at the later time.

    Parameters
    ----------
    rho0
        The system's density matrix or ket at `times[0]`, when each bath is thermal.
    bath, of
        The number of the bath, and "heat" or, for a lead, "charge". The heat of a lead is its energy less mu times
        its charge. Several numbers count those baths together, such as the two spins of one electrode.
    order
        The highest cumulant, up to 4. Raises ValueError if it diverges for this bath.
    tol
        The error wanted in each cumulant, relative to its largest value. One that is small beside the variance is
        held to the scale of that.
    full_output
        Whether to return `(values, error_estimate)`, with the estimated largest error of any value.

    Examples
    --------
    A constant force displaces a mode of the frequency 2. After half a period it holds one quantum on average, with the
    Poisson statistics of a coherent state:

    >>> mode = pmtn.DiscreteModes([2.0], [0.25], temperature=0)
    >>> model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, mode)])
    >>> pmtn.cumulants(model, [1, 0], [0, np.pi / 2], order=3)[-1].round(2)
    array([2., 4., 8.])
    """
    (dynamics, counting), times = _checked(model, bath, of, tol), checks.increasing("times", times)
    counting, progress = replace(counting, order=_checked_order(order)), checked_progress(progress)
    plan = Plan("counting", (Branch(times, _product_start(dynamics, rho0, times[0])),))
    values, error = cumulants_of(Problem.of(dynamics, plan, tol, method), counting, progress)
    return (values, error) if full_output else values


@overload
def cumulant_rates(
    model: Model,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    period: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[False] = False,
) -> Array: ...


@overload
def cumulant_rates(
    model: Model,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    period: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[True],
) -> tuple[Array, float]: ...


def cumulant_rates(
    model: Model,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    order: int = 2,
    period: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """The cumulants per time in the steady state or on the limit cycle: the current, its noise, and so on.

    The arguments are as for `cumulants`. The `period` of a driven model is found if it is not given.

    Examples
    --------
    Between a full and an empty lead, a level passes half of Gamma per time, with the Fano factor 1/2:

    >>> (d,) = pmtn.operators.fermion_modes(1)
    >>> leads = [pmtn.Lead(d, pmtn.Lorentzian(0.01, 10, mu=mu, center=0, temperature=1)) for mu in (20, -20)]
    >>> model = pmtn.Model(np.zeros((2, 2)), leads)
    >>> current, noise = pmtn.cumulant_rates(model, bath=1, of="charge", tol=1e-3)
    >>> print(f"{current:.4f} {noise / current:.2f}")
    0.0050 0.50
    """
    dynamics, counting = _checked(model, bath, of, tol)
    counting, progress = replace(counting, order=_checked_order(order), is_rate=True), checked_progress(progress)
    period = checked_period(dynamics, period, 0.0) if dynamics.drives or period is not None else None
    plan = Plan("counting", (Branch(np.zeros(1)),), settles=True, period=period if dynamics.drives else None)
    values, error = cumulants_of(Problem.of(dynamics, plan, tol, method), counting, progress)
    return (values[0], error) if full_output else values[0]


@overload
def characteristic_function(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    chis: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[False] = False,
) -> Array: ...


@overload
def characteristic_function(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    chis: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[True],
) -> tuple[Array, float]: ...


def characteristic_function(
    model: Model,
    rho0: OperatorLike,
    times: ArrayLike,
    chis: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """<exp(i chi Q)> for the heat or charge Q that has gone into a bath, as an array (times, chis).

    `chis` may be complex, as in the fluctuation relations. `tol` is the absolute error wanted, or the relative one
    where the value is above 1. The other arguments are as for `cumulants`.

    Examples
    --------
    From a fully mixed system, <exp(-beta Q)> is 1:

    >>> model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Ohmic(0.1, 1.0, beta=2))])
    >>> values = pmtn.characteristic_function(model, np.eye(2) / 2, [0, 2], [2j], tol=1e-3)
    >>> print(f"{values[-1, 0].real:.2f}")
    1.00
    """
    (dynamics, counting), times = _checked(model, bath, of, tol), checks.increasing("times", times)
    chis, start = checks.number_array("chis", chis), _product_start(dynamics, rho0, times[0])
    counting, progress = replace(counting, chis=chis.ravel()), checked_progress(progress)
    values, error = characteristic_values(dynamics, start, times, counting, method, progress)
    values = values.reshape(len(times), *chis.shape)
    return (values, error) if full_output else values


@overload
def distribution(
    model: Model,
    rho0: OperatorLike,
    t: float,
    values: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    resolution: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[False] = False,
) -> Array: ...


@overload
def distribution(
    model: Model,
    rho0: OperatorLike,
    t: float,
    values: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    resolution: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: Literal[True],
) -> tuple[Array, float]: ...


def distribution(
    model: Model,
    rho0: OperatorLike,
    t: float,
    values: ArrayLike,
    *,
    bath: Baths = 0,
    of: Counted = "heat",
    resolution: float | None = None,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """The probability density of the heat that goes into a bath from time 0 to `t`, or the probabilities of charges.

    Parameters
    ----------
    values
        The heats, or the integer charges.
    resolution
        The standard deviation of the Gaussian by which the density is smoothed. The default is a fiftieth of the range
        of `values`, or their spacing if that is wider. A finer one takes longer.
    tol
        The absolute error wanted in a probability. For a density it is relative to the height of that Gaussian.

    The other arguments are as for `cumulants`.

    Examples
    --------
    An empty level below the chemical potential takes one electron from its lead:

    >>> (d,) = pmtn.operators.fermion_modes(1)
    >>> lead = pmtn.Lead(d, pmtn.Lorentzian(1.0, 5.0, mu=20, center=0, temperature=2))
    >>> pmtn.distribution(pmtn.Model(np.zeros((2, 2)), [lead]), [1, 0], 10, [-1, 0], of="charge", tol=1e-3).round(2)
    array([1., 0.])
    """
    (dynamics, counting), progress = _checked(model, bath, of, tol), checked_progress(progress)
    times, start = np.unique([0, checks.non_negative("t", t)]), _product_start(dynamics, rho0, 0.0)
    wanted = checks.number_array("values", values, real=True)

    def characteristic(chis: Array) -> tuple[Array, float]:
        found, error = characteristic_values(
            dynamics, start, times, replace(counting, chis=chis + 0j), method, progress
        )
        return found[-1], error

    if of == "heat":
        found, error = heat_density(characteristic, wanted, _resolution(resolution, wanted), tol)
    else:
        if resolution is not None or (wanted != wanted.round()).any():
            raise ValueError(f"charges must be integers and take no resolution, got {wanted} and {resolution}")
        rough = replace(counting, order=2, tol=passes.COARSEST_PRECISION)
        problem = Problem.of(dynamics, Plan("counting", (Branch(times, start),)), rough.tol, method)
        mean, variance = cumulants_of(problem, rough, progress)[0][-1].real
        found, error = charge_probabilities(characteristic, wanted, mean, variance, tol)
    return (found, error) if full_output else found


def _resolution(given: float | None, heats: Array) -> float:
    if given is not None:
        return checks.positive("resolution", given)
    if len(distinct := np.unique(heats)) < 2:
        raise ValueError(f"resolution must be given, since values has no range to take it from; got {heats}")
    return max(tuning.DEFAULT_RESOLUTION * float(np.ptp(distinct)), float(np.median(np.diff(distinct))))
