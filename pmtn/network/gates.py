"""The propagator of one site together with its coupling to the system.

A gate takes legs (left, system, site, right) to (left, site, system, right), so it also swaps.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.linalg.dense import product
from pmtn.linalg.krylov import exponential
from pmtn.linalg.sparse import act
from pmtn.network.superoperators import Couplings
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels

Gate = Callable[[Array], Array]


def general_gate(generator: Sparse, operators: dict[int, Sparse], couplings: Couplings, dt: float, tol: float) -> Gate:
    """Return the gate exp(dt (L + sum over terms of S ⊗ O)) of a site with the `generator` L and the `operators` O."""
    size, dimension = len(couplings.terms[min(operators)]), generator.shape[0]
    if len(operators) == 2 and couplings.has_eigenbasis and dimension <= kernels.LARGEST_EIGENBASIS_GATE:
        return eigenbasis_gate(generator, operators, couplings, dt)
    if size * dimension > kernels.LARGEST_DENSE_GATE:
        return krylov_gate(generator, operators, couplings, dt, tol)
    whole = np.kron(np.eye(size), generator.toarray())
    for term, operator in operators.items():
        whole = whole + np.kron(couplings.terms[term], operator.toarray())
    return fused_gate(scipy.linalg.expm(dt * whole).reshape(size, dimension, -1).transpose(1, 0, 2))


def fused_gate(matrix: Array) -> Gate:
    """Return the gate that multiplies by `matrix`, whose legs are (site out, system out, system and site in)."""
    dimension, size, _ = matrix.shape
    flat = np.ascontiguousarray(matrix.reshape(dimension * size, -1))

    def gate(theta: Array) -> Array:
        left, right = theta.shape[0], theta.shape[3]
        return (flat @ theta.reshape(left, -1, right)).reshape(left, dimension, size, right)

    return gate


def in_eigenbasis(rotation: Array, apply: Callable[[Array], Array]) -> Gate:
    """Return the gate that rotates the system to the eigenbasis of Q, calls `apply`, and rotates back.

    `apply` acts on the legs (pair of Q's eigenvalues, site, all else).
    """
    inverse = rotation.conj().T

    def gate(theta: Array) -> Array:
        left, size, dimension, right = theta.shape
        rotated = rotation @ theta.transpose(1, 2, 0, 3).reshape(size, -1)
        result = inverse @ apply(rotated.reshape(size, dimension, -1)).reshape(size, -1)
        return result.reshape(size, dimension, left, right).transpose(2, 1, 0, 3)

    return gate


def distinct_values(couplings: Couplings, channel: int) -> tuple[Array, Array, Array]:
    """Return Q's distinct eigenvalues, which of them each eigenvector has, and the rotation to its eigenbasis."""
    values, rotation = couplings.eigenbasis(channel)
    rounded = np.round(values / (np.abs(values).max() or 1), 13)
    _, first, which = np.unique(rounded, return_index=True, return_inverse=True)
    return values[first], which, rotation


def _real_gate(rotation: Array, blocks: Array) -> Gate:
    """Return the gate of a real site in real arithmetic, which takes a third of the work.

    The block of a pair (q, q) is real, and that of (q', q) is the conjugate of that of (q, q').
    """
    levels, dimension = math.isqrt(len(blocks)), blocks.shape[1]
    diagonal, upper = np.arange(levels) * (levels + 1), np.flatnonzero(np.triu(np.ones((levels, levels)), 1))
    parts = 2**0.5 * np.stack([rotation[upper].real, rotation[upper].imag], axis=1)
    rows, mixing = np.vstack([rotation[diagonal].real, *parts]), blocks[upper]
    matrices = [
        *np.ascontiguousarray(blocks[diagonal].real),
        *np.block([[mixing.real, -mixing.imag], [mixing.imag, mixing.real]]),
    ]
    edges = np.cumsum([0, *map(len, matrices)])

    def gate(theta: Array) -> Array:
        left, size, _, right = theta.shape
        rotated = (rows @ theta.transpose(1, 2, 0, 3).reshape(size, -1)).reshape(size * dimension, -1)
        for matrix, start, stop in zip(matrices, edges, edges[1:], strict=False):
            rotated[start:stop] = product(matrix, rotated[start:stop])
        return (rows.T @ rotated.reshape(size, -1)).reshape(size, dimension, left, right).transpose(2, 1, 0, 3)

    return gate


def eigenbasis_gate(generator: Sparse, operators: dict[int, Sparse], couplings: Couplings, dt: float) -> Gate:
    """Return the gate for a single Hermitian coupling Q.

    It is exp(dt (L - i q X_l + i q' X_r)) for each pair (q, q') of Q's eigenvalues.
    """
    channel, dimension = min(operators) // 2, generator.shape[0]
    values, which, rotation = distinct_values(couplings, channel)
    q = values[:, None, None, None]
    q_bra = q.swapaxes(0, 1)
    mean, difference = (operators[2 * channel + side].toarray() for side in (0, 1))
    generators = generator.toarray() - 1j * (q - q_bra) * mean + (q + q_bra) * difference
    blocks = scipy.linalg.expm(dt * generators)[which[:, None], which].reshape(-1, *mean.shape)
    real = not any(map(np.iscomplexobj, (generator, mean, difference)))
    if len(blocks) * dimension > kernels.LARGEST_FUSED_GATE:
        return _real_gate(rotation, blocks) if real else in_eigenbasis(rotation, lambda theta: blocks @ theta)
    projectors = rotation.conj()[:, :, None] * rotation[:, None, :]
    matrix = np.tensordot(blocks, projectors, (0, 0)).transpose(0, 2, 3, 1)  # (site, system, system, site)
    return fused_gate((matrix.real if real else matrix).reshape(dimension, len(blocks), -1))


def krylov_gate(generator: Sparse, operators: dict[int, Sparse], couplings: Couplings, dt: float, tol: float) -> Gate:
    """Return a gate that computes a Krylov exponential each time, for sites too large for dense matrices."""

    def action(theta: Array) -> Array:
        """Apply the generator to a tensor with the legs (site, all else, system)."""
        result = act(generator, theta)
        for term, operator in operators.items():
            mixed = theta.reshape(-1, theta.shape[2]) @ couplings.terms[term].T
            result = result + act(operator, mixed.reshape(theta.shape))
        return result

    def gate(theta: Array) -> Array:
        left, size, dimension, right = theta.shape
        result = exponential(action, theta.transpose(2, 0, 3, 1).reshape(dimension, -1, size), dt, tol)
        return result.reshape(dimension, left, right, size).transpose(1, 0, 3, 2)

    return gate
