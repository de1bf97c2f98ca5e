"""Objects whose parameters a user may assign to at any time, and the copies that a run takes of them."""

import pickle
from collections.abc import Callable
from contextvars import ContextVar
from copy import deepcopy
from functools import wraps
from types import FunctionType
from typing import Generic, Self, TypeVar, cast

import numpy as np

Value = TypeVar("Value")
Owner = TypeVar("Owner", bound="Adjustable")

_DERIVED = "_derived"
_within_cloudpickle = ContextVar("within_cloudpickle", default=False)


class Adjustable:
    """An object whose parameters may be assigned. Whatever is `derived` from them is then computed anew."""

    _is_frozen = False

    def _forget_derived(self) -> None:
        vars(self)[_DERIVED] = {}

    def __copy__(self) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        vars(copy)[_DERIVED] = {}
        return copy

    def __getstate__(self) -> dict[str, object]:
        """Return the parameters, with lambdas and closures wrapped so that pickle can hold them."""
        state = parameters_of(self)
        if _within_cloudpickle.get():
            return state
        return {name: _Pickled(value) if _is_local_function(value) else value for name, value in state.items()}


def parameters_of(value: Adjustable) -> dict[str, object]:
    return {name: part for name, part in vars(value).items() if name not in (_DERIVED, "_is_frozen")}


def are_equal(a: object, b: object) -> bool:
    """Return whether two values have equal parameters throughout. Functions must be the same object."""
    if a is b or type(a) is not type(b):
        return a is b
    if isinstance(a, Adjustable) and isinstance(b, Adjustable):
        return are_equal(tuple(sorted(parameters_of(a).items())), tuple(sorted(parameters_of(b).items())))
    if isinstance(a, tuple) and isinstance(b, tuple):
        return len(a) == len(b) and all(map(are_equal, a, b))
    if isinstance(a, np.ndarray) and isinstance(b, np.ndarray):
        return np.array_equal(a, b)
    return isinstance(a, int | float | complex | str) and a == b


def _is_local_function(value: object) -> bool:
    if isinstance(value, tuple):
        return any(map(_is_local_function, value))
    return isinstance(value, FunctionType) and "<" in value.__qualname__


class _Pickled:
    """A wrapper that pickles its value with cloudpickle, and is unpickled or copied as the bare value."""

    def __init__(self, value: object) -> None:
        self._value = value

    def __deepcopy__(self, memo: dict[int, object]) -> object:
        return deepcopy(self._value, memo)

    def __reduce__(self) -> tuple[Callable[[bytes], object], tuple[bytes]]:
        import cloudpickle

        token = _within_cloudpickle.set(True)  # the function may refer to its owner
        try:
            return pickle.loads, (cloudpickle.dumps(self._value),)
        finally:
            _within_cloudpickle.reset(token)


def frozen(value: Value, copies: dict[int, Adjustable] | None = None) -> Value:
    """Return a copy that later assignments do not reach. Parts that were shared stay shared, through `copies`."""
    copies = {} if copies is None else copies
    if isinstance(value, tuple):
        return cast(Value, tuple(frozen(entry, copies) for entry in value))
    if isinstance(value, np.ndarray) and value.flags.writeable:
        return cast(Value, value.copy())
    if not isinstance(value, Adjustable):
        return value
    if id(value) not in copies:
        known = vars(value).setdefault(_DERIVED, {})
        copy = copies[id(value)] = object.__new__(type(value))
        vars(copy).update({name: frozen(part, copies) for name, part in vars(value).items()}, _is_frozen=True)
        vars(copy)[_DERIVED] = {} if any(map(_may_change_unnoticed, vars(value).values())) else known
    return cast(Value, copies[id(value)])


def as_it_stands(value: Owner) -> Owner:
    """Return a frozen copy of `value`, or `value` if it is one, so that nothing derived from it is out of date."""
    return value if vars(value).get("_is_frozen") else frozen(value)


def _may_change_unnoticed(part: object) -> bool:
    if isinstance(part, tuple):
        return any(map(_may_change_unnoticed, part))
    if isinstance(part, np.ndarray):
        return part.flags.writeable
    return isinstance(part, Adjustable) or (callable(part) and not isinstance(part, FixedFunction))


class FixedFunction:
    """A function that always gives the same values, unlike a closure."""


class Parameter(Generic[Value]):
    """An attribute that passes through `check(name, value)` whenever it is set."""

    def __init__(self, check: Callable[[str, object], Value]) -> None:
        self._check = check

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, instance: Adjustable | None, owner: type | None = None) -> Value:
        return cast(Value, self if instance is None else vars(instance)[self._name])

    def __set__(self, instance: Adjustable, value: object) -> None:
        vars(instance)[self._name] = self._check(self._name, value)
        vars(instance)[_DERIVED] = {}  # a new dict, since frozen copies may share the old one


def derived(method: Callable[[Owner], Value]) -> Callable[[Owner], Value]:
    """Keep what `method` returns until a parameter is assigned."""

    @wraps(method)
    def remembered(self: Owner) -> Value:
        known = vars(self).setdefault(_DERIVED, {})
        if method.__qualname__ not in known:
            known[method.__qualname__] = method(self)
        return known[method.__qualname__]

    return remembered
