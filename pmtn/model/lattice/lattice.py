"""The sites of a system, from which its operators and states are made."""

import math
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, cast

import numpy as np

from pmtn.model.lattice.from_quimb import operator_from_quimb, quimb_kind, spin_hamiltonian
from pmtn.model.lattice.operators import LatticeOperator, Product, is_hermitian_sum, norm_bound, split_matrix
from pmtn.model.lattice.states import LatticeDensity
from pmtn.support import checks
from pmtn.support.inputs import as_density_matrix, as_hermitian, as_operator, common_dims
from pmtn.support.types import Array, Dims, OperatorLike

if TYPE_CHECKING:
    from quimb.tensor import SpinHam1D

Operator = Array | LatticeOperator
Sites = int | Iterable[int]


class Lattice:
    """A system of many sites, whose operators and states are never stored as dense matrices.

    Parameters
    ----------
    dims
        The dimension of each site. Neighbours in this list are the cheapest to couple.

    Examples
    --------
    An Ising chain in a transverse field:

    >>> sites = pmtn.Lattice([2] * 20)
    >>> field = sum(sites.on(i, sigma_x) for i in range(20))
    >>> field + sum(sites.on(i, sigma_z) @ sites.on(i + 1, sigma_z) for i in range(19))
    LatticeOperator(39 terms on 20 of 20 sites)
    """

    def __init__(self, dims: Iterable[int]) -> None:
        if not isinstance(dims, Iterable) or not (given := list(dims)):
            raise TypeError(f"dims must list the dimension of each site, like [2] * 20, got {dims!r}")
        self._dims = tuple(checks.integer(f"dims[{i}]", levels, 1) for i, levels in enumerate(given))

    @property
    def dims(self) -> tuple[int, ...]:
        return self._dims

    def __len__(self) -> int:
        return len(self._dims)

    def on(self, site: Sites, operator: OperatorLike) -> LatticeOperator:
        """Return `operator` on one site, or on several if it is a matrix on their product in the order given.

        Examples
        --------
        >>> sites = pmtn.Lattice([2, 2])
        >>> np.allclose(sites.on(1, sigma_z).to_dense(), np.kron(np.eye(2), sigma_z))
        True
        >>> np.allclose(sites.on((1, 0), np.kron(sigma_z, sigma_x)).to_dense(), np.kron(sigma_x, sigma_z))
        True
        """
        sites = checked_sites("site", site, len(self))
        matrix = as_operator("operator", operator)
        if len(matrix) != (levels := math.prod(self._dims[i] for i in sites)):
            raise ValueError(f"operator must have the shape {(levels,) * 2} on the site {site}, got {matrix.shape}")
        if len(sites) > 1:
            return split_matrix(matrix, sites, self._dims)
        return LatticeOperator.of(self._dims, [(1, Product(sites, (matrix,)))])

    def operator(self, source: object) -> LatticeOperator:
        """Convert quimb's `SpinHam1D`, `LocalHam1D` or `MatrixProductOperator` to an operator on this lattice."""
        if quimb_kind(source) == "SpinHam1D":
            return spin_hamiltonian(cast("SpinHam1D", source), self._dims)
        if (operator := operator_from_quimb("source", source, self._dims)) is None:
            raise TypeError(f"source must be quimb's SpinHam1D, LocalHam1D or MatrixProductOperator, got {source!r}")
        common_dims("source and the lattice", [operator.dims, self._dims])
        return operator

    def product(self, states: Iterable[OperatorLike]) -> LatticeDensity:
        """Return the product state with each site in its own ket or density matrix.

        Examples
        --------
        >>> state = pmtn.Lattice([2, 2]).product([[1, 0], np.eye(2) / 2])
        >>> state.to_dense().diagonal().real.tolist()
        [0.5, 0.5, 0.0, 0.0]
        """
        if not isinstance(states, Iterable) or len(given := list(states)) != len(self):
            raise ValueError(f"states must list a ket or a density matrix for each of the {len(self)} sites")
        pairs = enumerate(zip(given, self._dims, strict=True))
        matrices = (as_density_matrix(f"states[{i}]", state, levels, None) for i, (state, levels) in pairs)
        return LatticeDensity(tuple(matrix[None, :, :, None] for matrix in matrices))

    def __repr__(self) -> str:
        return f"Lattice([{self._dims[0]}] * {len(self)})" if len(set(self._dims)) == 1 else f"Lattice({[*self._dims]})"


def checked_sites(name: str, sites: object, count: int) -> tuple[int, ...]:
    given = list(sites) if isinstance(sites, Iterable) and np.iterable(sites) else [sites]
    numbers = tuple(checks.index(name, site, count) for site in given)
    if not numbers or len(set(numbers)) < len(numbers):
        raise ValueError(f"{name} must be one site or several that differ, got {sites!r}")
    return numbers


def on_lattice(name: str, value: object, dims: Dims = None) -> LatticeOperator | None:
    """Return `value` as a lattice operator if it is one of pmtn's or quimb's, and else None."""
    operator = value if isinstance(value, LatticeOperator) else operator_from_quimb(name, value, dims)
    if operator is not None:
        common_dims(f"{name} and the model", [operator.dims, dims])
    return operator


def lattice_operator(name: str, value: object, dims: Dims) -> LatticeOperator:
    if (operator := on_lattice(name, value, dims)) is None:
        raise TypeError(f"{name} must be an operator on the model's lattice, as from Lattice.on, got {value!r}")
    return operator


def any_operator(name: str, value: object, dimension: int | None = None, dims: Dims = None) -> Operator:
    return on_lattice(name, value, dims) or as_operator(name, value, dimension, dims)


def any_hermitian(
    name: str, value: object, dimension: int | None = None, dims: Dims = None, *, advice: str = ""
) -> Operator:
    if (operator := on_lattice(name, value, dims)) is None:
        return as_hermitian(name, value, dimension, dims, advice=advice)
    if not is_hermitian_sum(operator):
        raise ValueError(f"{name} must be Hermitian, but differs from its adjoint{advice}")
    return operator


def dense(operator: Operator) -> Array:
    return operator.to_dense() if isinstance(operator, LatticeOperator) else operator


def one_or_several(name: str, value: object) -> list[object]:
    """Return the operators in `value`, which is a single one if its entries are rows of numbers."""
    is_list = isinstance(value, list | tuple | Iterator) or (isinstance(value, np.ndarray) and value.ndim == 3)
    if not (entries := list(value) if is_list and isinstance(value, Iterable) else [value]):
        raise ValueError(f"{name} must not be empty")
    are_rows = is_list and isinstance(entries[0], list | tuple | np.ndarray) and np.ndim(entries[0]) == 1
    return [entries] if are_rows else entries


def adjoint(operator: Operator) -> Operator:
    return operator.dag() if isinstance(operator, LatticeOperator) else operator.conj().T


def norm_of(operator: Operator) -> float:
    """Return the spectral norm, or on a lattice its upper bound, the sum of the norms of the terms."""
    return norm_bound(operator) if isinstance(operator, LatticeOperator) else float(np.linalg.norm(operator, 2))
