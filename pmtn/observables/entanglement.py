"""Trace norm, negativity and mutual information of system and modes, without the dense matrix.

These are unchanged by isometries on the modes' ket and bra spaces. So the modes are merged, from the far
end, into one block that keeps only its leading directions, and more are kept until the value settles.
Tensors have the legs (left, ket, bra, right), and states (system ket, modes ket, system bra, modes bra).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from pmtn.network.diagonals import Diagonals, as_dense
from pmtn.observables.condensing import condensed, leading_part, left_canonical
from pmtn.observables.large_mode import large_mode_trace_norm
from pmtn.support import round_off
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import measurements

Tensors = Sequence[Array | Diagonals]


def _converged(name: str, parts: Tensors, measure: Callable[[Array], complex], shared: bool, tol: float) -> complex:
    """Return `measure` of the joint state, keeping more directions of the modes until it changes by at most `tol`."""
    if (
        len(parts) == 2
        and isinstance(parts[1], np.ndarray)
        and parts[0].shape[1] * parts[1].shape[1] <= measurements.LARGEST_UNCOMPRESSED_MATRIX
    ):
        return measure(np.tensordot(as_dense(parts[0])[0], parts[1][..., 0], 1).transpose(0, 2, 1, 3))
    tensors = left_canonical(list(map(as_dense, parts)))
    dimension, modes = tensors[0].shape[1], math.prod(tensor.shape[1] for tensor in tensors[1:])
    rank, ratio = measurements.FIRST_RANK, measurements.AMPLITUDE_RATIO_PER_ROUND
    faintest = 0.0 if modes <= rank else tol / ratio**2

    def measured(block: Array) -> complex:
        return measure(np.tensordot(tensors[0][0], block, 1).transpose(0, 2, 1, 3))

    while True:
        block, exact = condensed(tensors[1:], rank, faintest, shared)
        if exact:
            return measured(block)
        value, change, is_full = _on_leading_parts(block, measured, rank, faintest, shared, tol)
        if change <= tol:
            return value
        rank, faintest = (2 * rank, faintest) if is_full else (rank, faintest / ratio**2)
        if rank * dimension > measurements.LARGEST_COMPRESSED_MATRIX:
            warn_accuracy(f"the {name} did not settle: its last change was {change:.1e}, and tol is {tol:.1e}")
            return value


def _on_leading_parts(
    block: Array, measure: Callable[[Array], complex], rank: int, faintest: float, shared: bool, tol: float
) -> tuple[complex, float, bool]:
    """Return the measure of ever larger parts of `block`, its last change, and whether `rank` limited the last part.

    The noise of truncated bonds would add up, so fainter directions are taken in only while they matter.
    """
    ratio, change = measurements.AMPLITUDE_RATIO_PER_ROUND, math.inf
    previous: complex | None = None
    shape: tuple[int, ...] = ()
    for power in range(2, -1, -1):
        part = leading_part(block, rank, faintest * ratio**power, shared)
        if part.shape == shape and power:  # Its value would agree, and show nothing.
            continue
        shape, is_full = part.shape, max(part.shape[1:]) > 2 * rank // 3
        if is_full:
            previous = measure(leading_part(block, 2 * rank // 3, faintest * ratio ** (power + 1), shared))
        value = measure(part)
        change, previous = math.inf if previous is None else abs(value - previous), value
        if change <= tol or max(part.shape[1:]) == rank:
            break
    return value, change, is_full


def _matrix(state: Array) -> Array:
    return state.reshape(state.shape[0] * state.shape[1], -1)


def _trace_norm(state: Array) -> float:
    return float(np.linalg.svd(_matrix(state), compute_uv=False).sum())


def entropy(matrix: Array, tol: float) -> complex:
    """Return -sum e ln e over the complex eigenvalues e, whose error is `tol`, with the principal logarithm."""
    values = np.linalg.eigvals(matrix).astype(complex)
    values = values[values != 0]
    # Noise must not choose the side of the branch cut for a negative eigenvalue.
    noise = np.maximum(np.minimum(measurements.BRANCH_CUT_ANGLE * -values.real, tol), round_off.ARITHMETIC)
    values = np.where(np.abs(values.imag) < noise, values.real, values)
    return complex(-np.sum(values * np.log(values)))


def _trace_norm_of(name: str, tensors: Tensors, tol: float) -> float:
    banded = large_mode_trace_norm(name, tensors, tol)
    if banded is not None:
        return banded
    return _converged(name, tensors, _trace_norm, False, tol).real


def trace_norm(tensors: Tensors, tol: float) -> float:
    return _trace_norm_of("trace norm", tensors, tol)


def negativity(tensors: Tensors, tol: float) -> float:
    """Return the negativity (Vidal and Werner, 2002), from the singular values of the partial transpose."""
    transposed = as_dense(tensors[0]).swapaxes(1, 2)
    return (_trace_norm_of("negativity", [transposed, *tensors[1:]], 2 * tol) - 1) / 2


def mutual_information(tensors: Tensors, tol: float) -> complex:
    def measure(state: Array) -> complex:
        system, modes = np.einsum("imjm->ij", state), np.einsum("imin->mn", state)
        return entropy(system, tol) + entropy(modes, tol) - entropy(_matrix(state), tol)

    return _converged("mutual information", tensors, measure, True, tol)
