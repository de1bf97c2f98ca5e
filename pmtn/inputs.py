"""Operators and states as users give them, turned into checked complex arrays."""

from typing import Any

import numpy as np
import scipy.sparse

from pmtn import checks
from pmtn.checks import Array

_ROUND_OFF = 1e-10
_STATE_SLACK = 1e-6  # states are often typed in, or come from another solver


def is_qobj(value: Any) -> bool:
    return hasattr(value, "full") and hasattr(value, "dims")


def is_function(value: Any) -> bool:
    """A Qobj is callable too, but is an operator."""
    return callable(value) and not is_qobj(value)


def subsystem_dims(value: Any) -> tuple[int, ...] | None:
    """The tensor structure of a QuTiP object; None for anything else."""
    dims = getattr(value, "dims", None)
    return tuple(dims[0]) if isinstance(dims, list) else None


def _dense(name: str, value: Any) -> Array:
    if is_qobj(value):
        if value.type not in ("oper", "ket", "scalar"):
            raise ValueError(f"{name} must be an operator or a ket, got a Qobj of type {value.type!r}")
        value = value.full()
    elif scipy.sparse.issparse(value):
        value = value.toarray()
    return checks.number_array(name, value)


def is_hermitian(matrix: Array, slack: float = _ROUND_OFF) -> bool:
    return bool(np.abs(matrix - matrix.conj().T).max() <= slack * np.abs(matrix).max())


def as_operator(name: str, value: Any, dimension: int | None = None) -> Array:
    matrix = _dense(name, value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    if dimension is not None and len(matrix) != dimension:
        raise ValueError(f"{name} must have the system's shape {(dimension,) * 2}, got {matrix.shape}")
    matrix.flags.writeable = False
    return matrix


def as_hermitian(name: str, value: Any, dimension: int | None = None, advice: str = "") -> Array:
    matrix = as_operator(name, value, dimension)
    if not is_hermitian(matrix):
        defect = np.abs(matrix - matrix.conj().T).max()
        raise ValueError(f"{name} must be Hermitian, but differs from its adjoint by {defect:.3g}{advice}")
    return matrix


def as_density_matrix(name: str, value: Any, dimension: int) -> Array:
    """A density matrix from a density matrix or a ket, flat or column."""
    state = _dense(name, value)
    if state.shape in ((dimension,), (dimension, 1)):
        norm = np.linalg.norm(state)
        if abs(norm - 1) > _STATE_SLACK:
            raise ValueError(f"{name} must have norm 1 (trace 1), got a ket of norm {norm:.9g}")
        return np.outer(state, state.conj())
    if state.shape != (dimension, dimension):
        raise ValueError(
            f"{name} must be a ket of length {dimension} or a density matrix of shape "
            f"{(dimension,) * 2}, got shape {state.shape}"
        )
    if abs(np.trace(state) - 1) > _STATE_SLACK:
        raise ValueError(f"{name} must have trace 1, got {np.real_if_close(np.trace(state)):.9g}")
    if not is_hermitian(state, _STATE_SLACK):
        raise ValueError(f"{name} must be Hermitian, got\n{state}")
    lowest = np.linalg.eigvalsh(state)[0]
    if lowest < -100 * _STATE_SLACK:
        raise ValueError(f"{name} must be positive, got an eigenvalue {lowest:.3g}")
    return (state + state.conj().T) / 2
