"""Time-dependent operators."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.inputs import as_operator, is_function, is_qobj


class Drive:
    """An operator, or a Lindblad rate, that depends on time.

    Parameters
    ----------
    f
        `f(t)` gives the value at time t.
    breakpoints
        Times at which `f` or its slope jumps; steps never straddle one. The solver also looks for
        jumps by sampling `f` a few thousand times, so declare at least those of very short pulses.
    """

    def __init__(self, f: Callable[[float], Any], breakpoints: Iterable[float] = ()) -> None:
        if not is_function(f):
            raise TypeError(f"f must be a function of time, got {f!r}")
        if not isinstance(breakpoints, Iterable):
            raise TypeError(f"breakpoints must be a sequence of times, got {breakpoints!r}")
        self.f = f
        self.breakpoints: Array = np.unique(checks.number_array("breakpoints", list(breakpoints), real=True))

    def __call__(self, t: float) -> Any:
        return self.f(t)

    def __repr__(self) -> str:
        name = getattr(self.f, "__name__", type(self.f).__name__)
        return f"Drive({name}, {len(self.breakpoints)} breakpoints)"


def as_drive(name: str, value: Any) -> Drive | None:
    """`value` as a Drive if it is a function, a QobjEvo or QuTiP's list form; None if it is constant."""
    if isinstance(value, Drive):
        return value
    if is_function(value):
        return Drive(value)
    if is_list_form(value):
        return _from_list_form(name, value)
    return None


def is_list_form(value: Any) -> bool:
    """Whether `value` is like [H0, [H1, f]] rather than the rows of a matrix."""
    return isinstance(value, list | tuple) and any(is_qobj(term) or _has_coefficient(term) for term in value)


def _has_coefficient(term: Any) -> bool:
    return isinstance(term, list | tuple) and len(term) == 2 and (is_qobj(term[0]) or getattr(term[0], "ndim", 0) == 2)


def _from_list_form(name: str, terms: Any) -> Drive:
    operators: list[Array] = []
    coefficients = []
    for i, term in enumerate(terms):
        operator, coefficient = term if _has_coefficient(term) else (term, 1.0)
        operators.append(as_operator(f"{name}[{i}]", operator, len(operators[0]) if operators else None))
        coefficients.append(_coefficient(f"the coefficient of {name}[{i}]", coefficient))
    return Drive(lambda t: sum(f(t) * operator for f, operator in zip(coefficients, operators, strict=True)))


def _coefficient(name: str, value: Any) -> Callable[[float], complex]:
    if isinstance(value, str | np.ndarray | list):
        raise TypeError(f"{name} must be a function of t; wrap strings and arrays in a qutip.QobjEvo")
    if not callable(value):
        constant = checks.complex_number(name, value)
        return lambda t: constant
    if inspect.isfunction(value):
        parameters = inspect.signature(value).parameters
        if list(parameters)[1:] == ["args"] and parameters["args"].default is inspect.Parameter.empty:
            return lambda t: value(t, {})
    return value
