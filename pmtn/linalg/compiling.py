"""How loops are compiled. Importing this module loads numba, so only large runs do."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, cast

import numba

from pmtn.support.types import Value

Arguments = ParamSpec("Arguments")


def compiled(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Compile `function` on its first call, and keep the result on disk if a folder for that can be written."""
    try:
        jitted = numba.njit(cache=True, nogil=True)(function)
    except RuntimeError:
        jitted = numba.njit(nogil=True)(function)
    return cast(Callable[Arguments, Value], jitted)


def kernel(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Compile a function that Python calls. A signal's exception is passed on, where numba raises a SystemError."""
    jitted = compiled(function)

    @wraps(function)
    def interruptible(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        try:
            return jitted(*arguments, **options)
        except SystemError as error:
            cause: BaseException = error
            while isinstance(cause, SystemError) and cause.__cause__ is not None:
                cause = cause.__cause__
            raise cause from None

    return interruptible
