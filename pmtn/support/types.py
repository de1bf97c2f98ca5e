"""The types of arrays, and of the many forms in which users give operators."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, Protocol, TypeAlias, TypeVar

import scipy.sparse
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]  # real wherever the physics allows, so the dtype is known only at run time
Sparse: TypeAlias = scipy.sparse.csr_array
Value = TypeVar("Value")
PathLike: TypeAlias = str | os.PathLike[str]
Dims: TypeAlias = tuple[int, ...] | None  # the tensor structure of a QuTiP object


class QobjLike(Protocol):
    """What pmtn uses of QuTiP's `Qobj`."""

    @property
    def dims(self) -> list[list[int]]: ...
    @property
    def type(self) -> str: ...
    @property
    def superrep(self) -> str | None: ...
    def full(self) -> Array: ...


class SparseLike(Protocol):
    def toarray(self) -> Array: ...


class LatticeLike(Protocol):
    """An operator or a state of a `Lattice`."""

    @property
    def dims(self) -> tuple[int, ...]: ...
    def to_dense(self) -> Array: ...


class QutipEnvironment(Protocol):
    """One of QuTiP's bosonic environments or HEOM baths."""

    T: float | None

    def correlation_function(self, t: Array) -> Array: ...
    def spectral_density(self, w: Array) -> Array: ...
    def power_spectrum(self, w: Array) -> Array: ...


class DaskClient(Protocol):
    def get_executor(self, **options: object) -> Executor: ...


OperatorLike: TypeAlias = ArrayLike | QobjLike | SparseLike | LatticeLike
RateLike: TypeAlias = complex | Callable[..., object]
# Constant, a function of time (which a Drive and a QobjEvo are), or QuTiP's list form.
DrivenOperatorLike: TypeAlias = OperatorLike | Callable[..., object] | Sequence[object]
# A function of frequency or of time, which takes arrays or only numbers.
Curve: TypeAlias = Callable[[Array], ArrayLike] | Callable[[float], complex]
Cutoffs: TypeAlias = int | Sequence[int | None] | None
