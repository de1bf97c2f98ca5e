"""Time-dependent operators."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from operator import add
from typing import TypeGuard, cast

import numpy as np

from pmtn.model.cycles import common_period
from pmtn.model.lattice.lattice import Operator, any_operator
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.support import checks
from pmtn.support.inputs import (
    TIME_DEPENDENT_LIOUVILLIAN,
    common_dims,
    is_function,
    is_qobj,
    is_superoperator,
    subsystem_dims,
)
from pmtn.support.parameters import Adjustable, Parameter
from pmtn.support.types import Array


def _checked_function(name: str, f: object) -> Callable[[float], object]:
    if not is_function(f):
        raise TypeError(f"{name} must be a function of time, got {f!r}")
    if is_superoperator(f):
        raise ValueError(f"a drive must be an operator, got a superoperator{TIME_DEPENDENT_LIOUVILLIAN}")
    return _WithArgs(f) if _needs_args(f) else f


def _checked_breakpoints(name: str, times: object) -> Array:
    if not isinstance(times, Iterable):
        raise TypeError(f"{name} must be a sequence of times, got {times!r}")
    return np.unique(checks.number_array(name, list(times), real=True))


class Drive(Adjustable):
    """An operator, or a Lindblad rate, that depends on time.

    Parameters
    ----------
    f
        `f(t)` gives the value at time t.
    breakpoints
        Times at which `f` or its slope jumps; steps never straddle one. The solver also looks for
        jumps by sampling `f` a few thousand times, so declare at least those of very short pulses.
    period
        The time after which `f` repeats itself; its breakpoints then repeat too. A long run looks for a period
        anyway, but `limit_cycle` and `spectrum` can take it from here.

    Examples
    --------
    A square pulse of the area pi, which ends at t = 1:

    >>> pulse = pmtn.Drive(lambda t: np.pi / 2 * sigma_x * (t < 1), breakpoints=[1])
    >>> print(f"{pulse(0.5)[0, 1].real:.2f} {pulse(1.5)[0, 1].real:.2f}")
    1.57 0.00
    """

    f, breakpoints = Parameter(_checked_function), Parameter(_checked_breakpoints)

    def __init__(
        self, f: Callable[..., object], breakpoints: Iterable[float] = (), *, period: float | None = None
    ) -> None:
        self.f, self.breakpoints, self.period = f, breakpoints, period

    @property
    def period(self) -> float | None:
        return vars(self).get("_period")

    @period.setter
    def period(self, period: float | None) -> None:
        if period is None:  # A stored None would change the digest by which a sweep's store recognizes the drive.
            vars(self).pop("_period", None)
        else:
            self._period = checks.positive("period", period)

    def __call__(self, t: float) -> object:
        return self.f(t)

    def __repr__(self) -> str:
        name = getattr(self.f, "__name__", type(self.f).__name__)
        period = "" if self.period is None else f", period {self.period:g}"
        return f"Drive({name}, {len(self.breakpoints)} breakpoints{period})"


def with_function(drive: Drive, f: Callable[[float], object]) -> Drive:
    """Return a drive for a function that is derived from that of `drive`."""
    return Drive(f, drive.breakpoints, period=drive.period)


def breakpoints_between(drives: Iterable[Drive], start: float, end: float) -> Array:
    """Return the breakpoints of all `drives` that lie strictly between two times, in their order."""
    found = [np.zeros(0)]
    for drive in drives:
        points, period = drive.breakpoints, drive.period
        if period is not None:
            points = np.add.outer(period * np.arange(start // period, end // period + 1), np.unique(points % period))
        found.append(points.ravel())
    points = np.unique(np.concatenate(found))
    return points[(points > start) & (points < end)]


def declared_period(drives: Sequence[Drive]) -> float | None:
    """Return the period that all `drives` have in common, if each says its own."""
    periods = [drive.period for drive in drives if drive.period is not None]
    return common_period(periods) if periods and len(periods) == len(drives) else None


def as_drive(name: str, value: object) -> Drive | None:
    """`value` as a Drive if it is a function, a QobjEvo or QuTiP's list form; None if it is constant."""
    if isinstance(value, Drive):
        return value
    if is_function(value):
        return Drive(value)
    if is_list_form(value):
        terms = _ListForm(name, value)
        return Drive(terms, terms.breakpoints, period=terms.period)
    return None


def is_list_form(value: object) -> TypeGuard[Sequence[object]]:
    """Whether `value` is like [H0, [H1, f]] rather than the rows of a matrix."""
    return isinstance(value, list | tuple) and any(_is_object(term) or has_coefficient(term) for term in value)


def _is_object(operator: object) -> bool:
    return is_qobj(operator) or isinstance(operator, LatticeOperator)


def has_coefficient(term: object) -> TypeGuard[Sequence[object]]:
    return (
        isinstance(term, list | tuple) and len(term) == 2 and (_is_object(term[0]) or getattr(term[0], "ndim", 0) == 2)
    )


class _ListForm(Adjustable):
    """The sum of QuTiP's [H0, [H1, f], ...]."""

    def __init__(self, name: str, terms: Sequence[object]) -> None:
        operators, coefficients = zip(*(term if has_coefficient(term) else (term, 1.0) for term in terms), strict=True)
        dims = common_dims(f"the terms of {name}", map(subsystem_dims, operators))
        first = any_operator(f"{name}[0]", operators[0])
        levels = None if isinstance(first, LatticeOperator) else len(first)
        self.dims = None if dims is None else [list(dims)] * 2
        self._operators = tuple(any_operator(f"{name}[{i}]", operator, levels) for i, operator in enumerate(operators))
        self._coefficients = tuple(
            as_coefficient(f"the coefficient of {name}[{i}]", f) for i, f in enumerate(coefficients)
        )

    @property
    def period(self) -> float | None:
        return declared_period([f for f in self._coefficients if isinstance(f, Drive)])

    @property
    def breakpoints(self) -> Array:
        drives = [f for f in self._coefficients if isinstance(f, Drive)]
        repeated = () if self.period is None else breakpoints_between(drives, 0.0, self.period)
        return np.concatenate([repeated, *(f.breakpoints for f in drives)])

    def __call__(self, t: float) -> Operator:
        values = (cast(complex, f(t)) if callable(f) else f for f in self._coefficients)
        return reduce(add, (value * operator for value, operator in zip(values, self._operators, strict=True)))


def as_coefficient(name: str, value: object) -> complex | Drive:
    if isinstance(value, str | np.ndarray | list):
        raise TypeError(f"{name} must be a function of t; wrap strings and arrays in a qutip.QobjEvo")
    if isinstance(value, Drive):
        return value
    return Drive(value) if callable(value) else checks.complex_number(name, value)


def _needs_args(f: Callable[..., object]) -> bool:
    """Whether `f` has QuTiP's older signature f(t, args)."""
    try:
        _, *others = inspect.signature(f).parameters.values()
    except (TypeError, ValueError):
        return False
    return [(p.default, p.kind) for p in others] == [(inspect.Parameter.empty, inspect.Parameter.POSITIONAL_OR_KEYWORD)]


class _WithArgs(Adjustable):
    def __init__(self, f: Callable[[float, dict[str, object]], object]) -> None:
        self._f = f

    def __call__(self, t: float) -> object:
        try:
            return self._f(t, {})
        except KeyError as error:
            raise ValueError(
                f"a function f(t, args) needs args[{error}], and pmtn has no args; "
                "bind them with qutip.QobjEvo(..., args=...) or functools.partial"
            ) from error
