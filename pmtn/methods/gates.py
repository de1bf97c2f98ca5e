"""The propagator of one site together with its coupling to the system.

A gate takes legs (left, system, site, right) to (left, site, system, right), so it also swaps.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.checks import Array
from pmtn.network.krylov import exponential
from pmtn.network.site import Site, Sparse, act
from pmtn.network.system import Couplings, real_if_possible
from pmtn.operators import destroy
from pmtn.sites.fock import Fock
from pmtn.sites.layout import SMALL_CUTOFF

Gate = Callable[[Array], Array]

_DENSE_SITE = 200
_DENSE_PAIR = 400
_FUSED_PAIR = 128


def make_gate(site: Site, couplings: Couplings, dt: float, tol: float) -> Gate:
    size = len(couplings.terms[0])
    recipe = site.recipe
    large_mode = isinstance(recipe, Fock) and max(recipe.cutoffs) > SMALL_CUTOFF
    if len(site.channels) == 1 and large_mode and len(recipe.modes) == 1:
        return _factored_gate(recipe, couplings, dt, tol)
    if len(site.channels) == 1 and not large_mode and site.dimension <= _DENSE_SITE:
        return _eigenbasis_gate(site, couplings, dt)
    if size * site.dimension <= _DENSE_PAIR and not large_mode:
        generator = np.kron(np.eye(size), site.generator.toarray())
        for term, operator in site.operators.items():
            generator = generator + np.kron(couplings.terms[term], operator.toarray())
        matrix = scipy.linalg.expm(dt * generator).reshape(size, site.dimension, -1)
        return fused_gate(matrix.transpose(1, 0, 2))
    return _krylov_gate(site, couplings, dt, tol)


def fused_gate(matrix: Array) -> Gate:
    """From a matrix with the legs (site, system, system and site)."""
    dimension, size, _ = matrix.shape
    flat = np.ascontiguousarray(matrix.reshape(dimension * size, -1))

    def gate(theta: Array) -> Array:
        left, right = theta.shape[0], theta.shape[3]
        return (flat @ theta.reshape(left, -1, right)).reshape(left, dimension, size, right)

    return gate


def _in_eigenbasis(rotation: Array, real: bool, apply: Callable[[Array], Array]) -> Gate:
    """From a map on the legs (pair of Q's eigenvalues, site, all else)."""
    inverse = rotation.conj().T

    def gate(theta: Array) -> Array:
        left, size, dimension, right = theta.shape
        rotated = rotation @ theta.transpose(1, 2, 0, 3).reshape(size, -1)
        result = inverse @ apply(rotated.reshape(size, dimension, -1)).reshape(size, -1)
        if real and not np.iscomplexobj(theta):
            result = result.real
        return result.reshape(size, dimension, left, right).transpose(2, 1, 0, 3)

    return gate


def _eigenbasis_gate(site: Site, couplings: Couplings, dt: float) -> Gate:
    """For one Hermitian Q: exp(dt (L - i q X_l + i q' X_r)) for each distinct pair (q, q')."""
    (channel,) = site.channels
    values, rotation = couplings.eigenbasis(channel)
    distinct, which = np.unique(np.round(values / (np.abs(values).max() or 1), 13), return_inverse=True)
    q = np.array([values[which == k][0] for k in range(len(distinct))])[:, None, None, None]
    q_bra = q.swapaxes(0, 1)
    mean, difference = (site.operators[2 * channel + side].toarray() for side in (0, 1))
    generators = site.generator.toarray() - 1j * (q - q_bra) * mean + (q + q_bra) * difference
    blocks = scipy.linalg.expm(dt * generators)[which[:, None], which].reshape(-1, *mean.shape)
    real = not np.issubdtype(site.dtype, np.complexfloating)
    if len(blocks) * site.dimension > _FUSED_PAIR:
        return _in_eigenbasis(rotation, real, lambda theta: blocks @ theta)
    projectors = rotation.conj()[:, :, None] * rotation[:, None, :]
    matrix = np.tensordot(blocks, projectors, (0, 0)).transpose(0, 2, 3, 1)  # (site, system, system, site)
    return fused_gate((matrix.real if real else matrix).reshape(site.dimension, len(blocks), -1))


def _factored_gate(recipe: Fock, couplings: Couplings, dt: float, tol: float) -> Gate:
    """For a large mode: the Hamiltonian part on ket and bra apart, split around the banded damping."""
    values, rotation = couplings.eigenbasis(recipe.channels[0])
    (cutoff,), d = recipe.cutoffs, len(values)
    lowering = destroy(cutoff).real
    energies = recipe.pseudomodes[0].omega * np.diag(np.arange(cutoff))
    energies = energies + recipe.couplings[0] * values[:, None, None] * (lowering + lowering.T)
    kets, bras = scipy.linalg.expm(-0.5j * dt * energies), scipy.linalg.expm(0.5j * dt * energies)
    for side in (kets, bras):
        side[np.abs(side) < 1e-20] = 0  # their products would be denormal numbers, which are slow
    damping, inverse = _sparse_exponential(dt * recipe.damping(0), tol / 10), rotation.conj().T

    def rotate_sides(theta: Array) -> Array:
        """On the legs (q, q', ket, all else, bra)."""
        theta = kets[:, None] @ theta.reshape(d, d, cutoff, -1)
        return theta.reshape(d, d, -1, cutoff) @ bras

    def gate(theta: Array) -> Array:
        left, size, _, right = theta.shape
        theta = theta.reshape(left, size, cutoff, cutoff, right).transpose(1, 2, 0, 4, 3)
        theta = rotate_sides(rotation @ theta.reshape(size, -1)).reshape(size, cutoff, -1, cutoff)
        theta = damping @ theta.transpose(1, 3, 0, 2).reshape(cutoff**2, -1)
        theta = rotate_sides(np.ascontiguousarray(theta.reshape(cutoff, cutoff, size, -1).transpose(2, 0, 3, 1)))
        theta = (inverse @ theta.reshape(size, -1)).reshape(size, cutoff, left, right, cutoff)
        return theta.transpose(2, 1, 4, 0, 3).reshape(left, cutoff**2, size, right)

    return gate


def _sparse_exponential(generator: Sparse, tol: float) -> Sparse:
    """exp(generator) by scaling and squaring, dropping entries that do not matter so that it stays banded."""

    def pruned(matrix: Sparse) -> Sparse:
        matrix.data[np.abs(matrix.data) < tol / 2**squarings] = 0
        matrix.eliminate_zeros()
        return matrix

    squarings = max(int(np.ceil(np.log2(max(abs(generator).sum(axis=0).max(), 1.0)))), 0)
    small = scipy.sparse.csr_array(generator / 2**squarings)
    result = term = scipy.sparse.eye_array(small.shape[0], format="csr")
    for order in range(1, 19):
        term = pruned(small @ term / order)
        result = result + term
    for _ in range(squarings):
        result = pruned(result @ result)
    result.data = real_if_possible(result.data)
    return result


def _krylov_gate(site: Site, couplings: Couplings, dt: float, tol: float) -> Gate:
    def action(theta: Array) -> Array:
        """On the legs (site, all else, system)."""
        result = act(site.generator, theta)
        for term, operator in site.operators.items():
            mixed = theta.reshape(-1, theta.shape[2]) @ couplings.terms[term].T
            result = result + act(operator, mixed.reshape(theta.shape))
        return result

    def gate(theta: Array) -> Array:
        left, size, dimension, right = theta.shape
        result = exponential(action, theta.transpose(2, 0, 3, 1).reshape(dimension, -1, size), dt, tol)
        return result.reshape(dimension, left, right, size).transpose(1, 0, 3, 2)

    return gate
