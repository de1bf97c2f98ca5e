"""Spectra of steady-state correlations: from the resolvent where the state is small, else by following them."""

from typing import Literal, overload

from numpy.typing import ArrayLike

from pmtn.algorithms.spectra.in_time import spectrum_in_time
from pmtn.algorithms.spectra.request import Request
from pmtn.algorithms.spectra.resolvent import spectrum_by_resolvent
from pmtn.methods.choices import Exact, Method
from pmtn.model.periodicity import checked_period
from pmtn.solvers.correlations import normalized
from pmtn.solvers.model import Model, dynamics_of
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.progress import checked_progress
from pmtn.support.types import Array, OperatorLike

_WARNING_MARGIN = 3.0


@overload
def spectrum(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    omegas: ArrayLike,
    *,
    tol: float = ...,
    method: Method | None = ...,
    progress: bool | None = ...,
    period: float | None = ...,
    full_output: Literal[False] = ...,
) -> Array: ...
@overload
def spectrum(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    omegas: ArrayLike,
    *,
    tol: float = ...,
    method: Method | None = ...,
    progress: bool | None = ...,
    period: float | None = ...,
    full_output: Literal[True],
) -> tuple[Array, float]: ...
def spectrum(
    model: Model,
    a: OperatorLike,
    b: OperatorLike,
    omegas: ArrayLike,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
    period: float | None = None,
    full_output: bool = False,
) -> Array | tuple[Array, float]:
    """S(omega) = the integral over all tau of exp(i omega tau) [<a(tau) b(0)> - <a><b>] in the steady state.

    With this sign S(omega) = exp(beta omega) S(-omega) in equilibrium, and b = a† gives absorption at
    positive frequencies; S is then real.

    Parameters
    ----------
    tol
        The relative error wanted in each value, however narrow the lines. Values below the background between
        the lines are held to `tol` times that background.
    period
        That of the model's drives, which is otherwise taken from them or searched for. S is then the average over the
        limit cycle, without the elastic lines at multiples of the drive's frequency.
    full_output
        Whether to return `(values, error_estimate)`, with the estimated largest error of any value.

    Examples
    --------
    A qubit that decays at the rate 0.5 absorbs in a Lorentzian line of that width:

    >>> model = pmtn.Model(sigma_z / 2, lindblad=[(0.5, sigma_minus)])
    >>> pmtn.spectrum(model, sigma_minus, sigma_plus, [1.0, 1.25]).round(3)
    array([8., 4.])
    """
    dynamics = dynamics_of(model)
    if period is not None or dynamics.drives:
        period = checked_period(dynamics, period, 0.0)
    omegas, tol = checks.number_array("omegas", omegas, real=True), checks.tolerance("tol", tol)
    (unit_a, norm_a), (unit_b, norm_b) = normalized(dynamics.operator("a", a)), normalized(dynamics.operator("b", b))
    request = Request.of(dynamics, unit_a, unit_b, omegas.ravel(), tol, period if dynamics.drives else None)
    progress, answer = checked_progress(progress), None
    if method is None or isinstance(method, Exact):
        answer = spectrum_by_resolvent(request, progress)
    if answer is None:
        answer = spectrum_in_time(request, method, progress)
    misses = request.misses(answer.values, answer.errors)
    if misses.max(initial=0) > _WARNING_MARGIN:
        worst = int(misses.argmax())
        warn_accuracy(
            f"the spectrum is {norm_a * norm_b * abs(answer.values[worst]):.3g} at omega = {request.omegas[worst]:g}, "
            f"with an estimated error of {norm_a * norm_b * answer.errors[worst]:.1e}: {answer.limit}"
        )
    values = norm_a * norm_b * answer.values[: omegas.size].reshape(omegas.shape)
    values = values.real if request.is_mirrored else values
    return (values, float(norm_a * norm_b * answer.errors[: omegas.size].max(initial=0))) if full_output else values
