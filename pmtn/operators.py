"""Common operators as read-only arrays. The first basis state is "up", with sigma_z = +1."""

import numpy as np

from pmtn.support import checks
from pmtn.support.types import Array

__all__ = [
    "destroy",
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
