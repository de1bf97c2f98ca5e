"""Common operators as read-only arrays. The first basis state is "up", with sigma_z = +1."""

from functools import reduce

import numpy as np

from pmtn.support import checks
from pmtn.support.types import Array

__all__ = [
    "destroy",
    "fermion_modes",
    "projector",
    "sigma_minus",
    "sigma_plus",
    "sigma_x",
    "sigma_y",
    "sigma_z",
]


def _constant(rows: list[list[complex]]) -> Array:
    matrix = np.array(rows, dtype=complex)
    matrix.flags.writeable = False
    return matrix


sigma_x = _constant([[0, 1], [1, 0]])
sigma_y = _constant([[0, -1j], [1j, 0]])
sigma_z = _constant([[1, 0], [0, -1]])
sigma_plus = _constant([[0, 1], [0, 0]])
sigma_minus = _constant([[0, 0], [1, 0]])


def destroy(levels: int) -> Array:
    """The annihilation operator of an oscillator with `levels` levels."""
    return np.diag(np.sqrt(np.arange(1, checks.integer("levels", levels, 1))), 1).astype(complex)


def projector(dimension: int, state: int) -> Array:
    """The projector on basis state number `state`, counted from 0."""
    matrix = np.zeros((checks.integer("dimension", dimension, 1),) * 2, dtype=complex)
    state = checks.index("state", state, dimension)
    matrix[state, state] = 1
    return matrix


def fermion_modes(n: int) -> list[Array]:
    """The annihilation operators of `n` fermionic modes. State 0 is the vacuum, and the first mode varies slowest."""
    n = checks.integer("n", n, 1)
    checks.fits_in_memory(f"{n} fermionic modes", 16.0 * n * 4.0 ** min(n, 100), "use fewer")
    return [
        reduce(np.kron, [sigma_z] * i + [destroy(2)] + [np.eye(2)] * (n - 1 - i), np.ones((1, 1))) for i in range(n)
    ]
