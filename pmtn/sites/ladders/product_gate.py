"""The gate of a large pseudomode in its damping basis, whose two ladders evolve apart for each pair (q, q')."""

import numpy as np
import scipy.linalg

from pmtn.network.gates import Gate, in_eigenbasis
from pmtn.network.superoperators import Couplings
from pmtn.operators import destroy
from pmtn.sites.ladders.blocks import Block
from pmtn.support.types import Array


def product_gate(block: Block, occupations: Array, couplings: Couplings, dt: float) -> Gate:
    """Return the gate, which acts on the rectangle of levels around `occupations` and drops what leaves those."""
    values, rotation = couplings.eigenbasis(block.channels[0])
    q, q_bra = (side.reshape(-1, 1, 1) for side in np.meshgrid(values, values, indexing="ij"))
    sizes, factors = occupations.max(axis=0) + 1, []
    for k, size in enumerate(sizes):
        b, source = destroy(size).real, q * block.left[0, k] - q_bra * block.right[0, k]
        generators = -block.decay[k, k] * b.T @ b - 1j * ((q - q_bra) * block.lower[0, k] * b + source * b.T)
        factor = scipy.linalg.expm(dt * generators)
        factors.append(np.where(np.abs(factor) < 1e-20, 0, factor))  # products of those would be slow denormals
    (first, second), places = factors, np.ravel_multi_index(tuple(occupations.T), sizes)

    def apply(theta: Array) -> Array:
        result, box = np.empty(theta.shape, dtype=complex), np.zeros((sizes.prod(), theta.shape[2]), dtype=complex)
        for pair, part in enumerate(theta):
            box[places] = part
            moved = second[pair] @ (first[pair] @ box.reshape(sizes[0], -1)).reshape(*sizes, -1)
            result[pair] = moved.reshape(box.shape)[places]
        return result

    return in_eigenbasis(rotation, apply)
