"""Small functions on the tensors of a matrix product state."""

from collections.abc import Sequence

import numpy as np

from pmtn.network.truncation import Truncation
from pmtn.support.types import Array


def absorb_left(matrix: Array, tensor: Array) -> Array:
    """Multiply `matrix` into the left leg of `tensor`."""
    return (matrix @ tensor.reshape(len(tensor), -1)).reshape(len(matrix), *tensor.shape[1:])


def absorb_right(tensor: Array, matrix: Array) -> Array:
    """Multiply `matrix` into the right leg of `tensor`."""
    return (tensor.reshape(-1, len(matrix)) @ matrix).reshape(*tensor.shape[:-1], -1)


def left_canonical(tensors: Sequence[Array], truncation: Truncation | None = None) -> list[Array]:
    """Return the same state with its norm in the last tensor. Truncating needs a right-canonical input."""
    result = list(tensors)
    for i in range(len(result) - 1):
        left, physical, right = result[i].shape
        matrix = result[i].reshape(left * physical, right)
        isometry, rest = truncation.split(matrix) if truncation else np.linalg.qr(matrix)
        result[i], result[i + 1] = isometry.reshape(left, physical, -1), absorb_left(rest, result[i + 1])
    return result


def mirrored(tensors: Sequence[Array]) -> list[Array]:
    """Return the chain read from right to left."""
    return [np.ascontiguousarray(tensor.T) for tensor in reversed(tensors)]


def right_canonical(tensors: Sequence[Array], truncation: Truncation | None = None) -> list[Array]:
    """Return the same state with its norm in the first tensor. Truncating needs a left-canonical input."""
    return mirrored(left_canonical(mirrored(tensors), truncation))


def compressed(tensors: Sequence[Array], truncation: Truncation) -> list[Array]:
    """Return the state with its bonds truncated, in right-canonical form."""
    return right_canonical(left_canonical(tensors), truncation)


def linear_combination(weights: Sequence[complex], states: Sequence[Sequence[Array]]) -> list[Array]:
    """Return the weighted sum of `states` as one MPS, whose bond dimensions are the sums of theirs."""
    firsts = [weight * state[0] for weight, state in zip(weights, states, strict=True)]
    if len(states[0]) == 1:
        return [np.sum(firsts, axis=0)]
    result = [np.concatenate(firsts, axis=2)]
    for blocks in list(zip(*states, strict=True))[1:-1]:
        shape = sum(b.shape[0] for b in blocks), blocks[0].shape[1], sum(b.shape[2] for b in blocks)
        tensor, left, right = np.zeros(shape, dtype=np.result_type(*blocks)), 0, 0
        for block in blocks:
            tensor[left : left + block.shape[0], :, right : right + block.shape[2]] = block
            left, right = left + block.shape[0], right + block.shape[2]
        result.append(tensor)
    return [*result, np.concatenate([state[-1] for state in states], axis=0)]


def overlap(bra: Sequence[Array], ket: Sequence[Array]) -> complex:
    environment = np.ones((1, 1))
    for a, b in zip(bra, ket, strict=True):
        environment = a.reshape(-1, a.shape[2]).conj().T @ absorb_left(environment, b).reshape(-1, b.shape[2])
    return complex(environment[0, 0])


def amplitudes(tensors: Sequence[Array]) -> list[Array]:
    """Return, for each tensor after the first, the norm of the state's component along each of its basis states.

    Those tensors must be right-canonical.
    """
    found, first = [], tensors[0][0]
    gram = first.conj().T @ first
    for tensor in tensors[1:]:
        weighted = absorb_left(gram, tensor)
        found.append(np.sqrt(np.abs(np.einsum("ldr,ldr->d", tensor.conj(), weighted))))
        gram = tensor.reshape(-1, tensor.shape[2]).conj().T @ weighted.reshape(-1, tensor.shape[2])
    return found


def from_dense(tensor: Array, truncation: Truncation) -> list[Array]:
    """Split a tensor with legs (left, physical, ..., physical, right) into one per physical leg."""
    tensors = []
    while tensor.ndim > 3:
        isometry, rest = truncation.split(tensor.reshape(tensor.shape[0] * tensor.shape[1], -1))
        tensors.append(isometry.reshape(*tensor.shape[:2], -1))
        tensor = rest.reshape(-1, *tensor.shape[2:])
    return [*tensors, tensor]


def from_occupations(tensor: Array, occupations: Array, truncation: Truncation, legs: int = 2) -> list[Array]:
    """Split a site's tensor into one per mode, with the legs (left, first level, second level, right).

    The site's basis states are the rows of `occupations`, which has two columns per mode, or for a ket one of `legs`.
    """
    tensors: list[Array] = []
    while True:
        tails, tail_of = np.unique(occupations[:, legs:], axis=0, return_inverse=True)
        levels = occupations[:, :legs].max(axis=0) + 1
        spread = np.zeros((len(tensor), levels.prod(), len(tails), tensor.shape[2]), dtype=tensor.dtype)
        spread[:, np.ravel_multi_index(tuple(occupations[:, :legs].T), levels), tail_of.ravel()] = tensor
        if not tails.size:
            return [*tensors, spread.reshape(len(spread), *levels, -1)]
        head, tensor = from_dense(spread, truncation)
        tensors.append(head.reshape(len(head), *levels, -1))
        occupations = tails


def embedded(tensor: Array, places: Array, dimension: int, axis: int) -> Array:
    """Return `tensor` with its entries along `axis` moved to `places` of a longer axis."""
    result = np.zeros((*tensor.shape[:axis], dimension, *tensor.shape[axis + 1 :]), dtype=tensor.dtype)
    result[(slice(None),) * axis + (places,)] = tensor
    return result


def resized(tensor: Array, sizes: Sequence[int]) -> Array:
    """Return `tensor` with its physical legs cut, or padded with zeros, to `sizes`."""
    cut = tensor[:, *map(slice, sizes)]
    missing = np.subtract(sizes, cut.shape[1:-1])
    return np.pad(cut, [(0, 0), *((0, count) for count in missing), (0, 0)]) if missing.any() else cut


def reordered(tensors: Sequence[Array], keys: Sequence[int], truncation: Truncation) -> list[Array]:
    """Return the same state with its physical legs sorted by `keys`, through swaps of neighbours."""
    result, keys = list(tensors), list(keys)
    for last in range(1, len(result)):
        for i in range(last, 0, -1):
            if keys[i - 1] <= keys[i]:
                break
            swapped = np.tensordot(result[i - 1], result[i], 1).transpose(0, 2, 1, 3)
            result[i - 1 : i + 1], keys[i - 1 : i + 1] = from_dense(swapped, truncation), (keys[i], keys[i - 1])
    return result


def real_part(tensors: Sequence[Array]) -> list[Array]:
    """Return the real part of the state as an MPS of real tensors, with up to twice the bond dimension."""
    if not any(np.iscomplexobj(tensor) and tensor.imag.any() for tensor in tensors):
        return [tensor.real for tensor in tensors]
    doubled = [
        np.concatenate([np.concatenate([a.real, a.imag], 2), np.concatenate([-a.imag, a.real], 2)]) for a in tensors
    ]
    doubled[0] = doubled[0][:1]
    return [*doubled[:-1], doubled[-1][..., :1]]
