"""The trace norm where one mode fills so many levels that it cannot be compressed to a few directions.

The joint matrix is then banded in that mode's level. Its entries are small blocks on the system and on all other modes.
"""

from collections.abc import Sequence

import numpy as np

from pmtn.network import mps
from pmtn.network.diagonals import Diagonals, as_dense
from pmtn.network.truncation import Truncation
from pmtn.observables.banded_norm import banded_trace_norm
from pmtn.observables.condensing import condensed
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import measurements

_SMALLEST_SCHMIDT_VALUE = 1e-7  # relative to the largest
_TRACE_NORM_OVER_SCHMIDT_VALUE = 300  # how much more a faint part may weigh in the trace norm


def large_mode_trace_norm(name: str, tensors: Sequence[Array | Diagonals], tol: float) -> float | None:
    """Return the trace norm, or None unless exactly one mode is large and its band is narrow."""
    large = [i for i, tensor in enumerate(tensors) if i and _may_be_a_large_band(tensor, tol)]
    if len(large) != 1:
        return None
    mode = tensors[large[0]]
    mode = mode if isinstance(mode, Diagonals) else Diagonals.of(mode)
    front, block = _mode_and_rest([*tensors[: large[0]], mode, *tensors[large[0] + 1 :]], large[0], tol)
    # What is left out of the band, of the levels and of the other modes changes the norm by less than its own size.
    weights = np.linalg.norm(front, axis=2)
    by_offset = weights.sum(axis=1)
    band = _kept(by_offset[mode.band :] + by_offset[mode.band :: -1], tol) - 1
    levels = _kept(weights.sum(axis=0), tol / 2)
    if band > measurements.WIDEST_BAND * levels:
        return None
    most = max(int((measurements.MOST_BANDED_WORK / levels / (2 * band + 1) ** 2) ** (1 / 3) / block.shape[1]), 1)
    size = float(weights.sum())
    rest, dropped = _leading_part(block, tol / size, most)
    if dropped * size > 5 * tol:
        warn_accuracy(f"the {name} did not settle: it leaves out a weight of {dropped:.1e}, and tol is {tol:.1e}")
    norms = np.linalg.norm(block.reshape(len(block), -1), axis=1)
    rest = rest.reshape(len(rest), rest.shape[1] * rest.shape[2], -1) / norms[:, None, None]
    diagonals = np.tensordot(front[mode.band - band : mode.band + band + 1, :levels], rest, 1)
    return banded_trace_norm(diagonals, tol / 2)


def _may_be_a_large_band(tensor: Array | Diagonals, tol: float) -> bool:
    levels = tensor.shape[1]
    if levels <= measurements.LARGE_MODE_LEVELS or isinstance(tensor, Diagonals):
        return levels > measurements.LARGE_MODE_LEVELS
    far = tensor[:, 0, round(measurements.WIDEST_BAND * levels) :]
    return bool(np.linalg.norm(far) <= tol * np.linalg.norm(tensor))


def _kept(weights: Array, allowed: float) -> int:
    """Return how many of the first `weights` must be kept for the rest to add up to at most `allowed`."""
    return max(int(np.count_nonzero(np.cumsum(weights[::-1]) > allowed)), 1)


def _mode_and_rest(tensors: Sequence[Array | Diagonals], place: int, tol: float) -> tuple[Array, Array]:
    """Return the Schmidt decomposition between the mode at `place` and all else, with its weights in both factors.

    The legs are (diagonal, level, Schmidt) and (Schmidt, system ket, modes ket, system bra, modes bra).
    """
    mode = tensors[place]
    assert isinstance(mode, Diagonals)
    left, offsets, levels, right = mode.tensor.shape
    smallest = max(tol / _TRACE_NORM_OVER_SCHMIDT_VALUE, _SMALLEST_SCHMIDT_VALUE)
    # Few combinations of its elements occur, and in their basis the mode is small enough to be moved.
    columns = mode.tensor.transpose(1, 2, 0, 3).reshape(-1, left * right)
    scales = np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    basis, core = Truncation(3 * smallest).split(columns / scales)
    others = [as_dense(tensor) for i, tensor in enumerate(tensors) if i != place]
    flat = [tensor.reshape(len(tensor), -1, tensor.shape[3]) for tensor in others]
    flat.insert(place, (core * scales).reshape(-1, left, right).transpose(1, 0, 2))
    flat = mps.reordered(flat, [-1 if i == place else i for i in range(len(flat))], Truncation())
    first, *flat = mps.left_canonical(flat)
    system, *modes = (t.reshape(len(t), *old.shape[1:3], -1) for t, old in zip(flat, others, strict=True))
    block, _ = condensed(modes, measurements.DIRECTIONS_BESIDE_LARGE_MODE, tol / 4, shared=False)
    rest = np.tensordot(system, block, 1).transpose(0, 1, 3, 2, 4)
    mixing, schmidt = Truncation(smallest).split(rest.reshape(len(rest), -1))
    front = basis @ (first[0] @ mixing * np.linalg.norm(schmidt, axis=1))
    return front.reshape(offsets, levels, -1), schmidt.reshape(-1, *rest.shape[1:])


def _leading_part(block: Array, tol: float, most: int) -> tuple[Array, float]:
    """Project `block` on up to `most` directions of the modes' ket and bra. Also return the relative weight lost."""
    dropped = 0.0
    for axis in (2, 4):
        rows = np.moveaxis(block, axis, 0)
        vectors, values, _ = np.linalg.svd(rows.reshape(len(rows), -1), full_matrices=False)
        values = values / np.linalg.norm(values)
        count = min(_kept(values, tol), most)
        dropped = max(dropped, float(values[count:].sum()))
        block = np.moveaxis(np.tensordot(vectors[:, :count].conj().T, rows, 1), 0, axis)
    return block, dropped
