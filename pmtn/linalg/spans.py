"""Many vectors that lie in a small subspace: their images under sparse maps, and their motion in time.

A real subspace holds complex vectors too, so that the motion under a real generator needs only real arithmetic.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
import scipy.linalg

from pmtn.linalg.krylov import Propagator
from pmtn.support import checks
from pmtn.support.types import Array, Sparse

GRAM_ERROR = 1e-7  # Directions that a map shrinks by more than this are lost in the round-off of its Gram matrix.

_VECTORS_OF_A_BATCH = 32  # They are orthogonalized together, which is much faster than one by one.
_WORK_OF_AN_EXPONENTIAL = 3.0  # per cubed size of the matrix, in units of a sparse product's work per entry
_OVERHEAD_OF_A_PRODUCT = 30_000  # in the same units


@dataclass(frozen=True, eq=False)
class Span:
    """The vectors `basis @ coefficients`. The basis has orthogonal columns, and `coefficients` any further axes."""

    basis: Array
    coefficients: Array


@dataclass(frozen=True, eq=False)
class Image:
    """The vectors `columns @ coefficients`. The columns are orthogonal, as long as they matter, and built on demand."""

    maps: Sequence[Sparse]
    basis: Array
    mixing: Array  # (map, column of the basis, own column)
    coefficients: Array

    @classmethod
    def of(cls, maps: Sequence[Sparse], basis: Array, coefficients: Array, error: float) -> "Image":
        """Compress the sum over j of `maps[j] @ basis @ coefficients[j]`, so that no vector changes by over `error`."""
        gram = np.block([[_overlaps(a, image, basis) for a in maps] for image in (b @ basis for b in maps)])
        squares, directions = np.linalg.eigh(gram.conj().T)
        is_kept = squares > GRAM_ERROR**2 * squares.max(initial=1.0)
        lengths, directions = np.sqrt(squares[is_kept]), directions[:, is_kept]
        flat = _product(
            lengths[:, None] * directions.conj().T, coefficients.reshape(len(gram), math.prod(coefficients.shape[2:]))
        )
        principal = _principal_axes(flat if np.iscomplexobj(gram) else flat.view(float))[0]
        flat = _product(principal.conj().T, flat)
        tails = np.cumsum(np.abs(flat[::-1]) ** 2, axis=0).max(axis=1, initial=0)
        count = int(np.count_nonzero(tails > error**2))
        sizes = np.abs(flat[:count]).max(axis=1, initial=0)
        mixing = (directions / lengths @ principal[:, :count] * sizes).reshape(len(maps), basis.shape[1], count)
        return cls(maps, basis, mixing, (flat[:count] / sizes[:, None]).reshape(count, *coefficients.shape[2:]))

    def __len__(self) -> int:
        return len(self.coefficients)

    @property
    def size(self) -> int:
        """The length of each vector."""
        return int(self.maps[0].shape[0])

    def columns(self, part: slice) -> Array:
        return reduce(add, (a @ (self.basis @ own[:, part]) for a, own in zip(self.maps, self.mixing, strict=True)))


def _overlaps(a: Sparse, image: Array, basis: Array) -> Array:
    """Return image† a basis, with the large product on the side of the basis."""
    return (a.conj().T @ image).conj().T @ basis


def _product(matrix: Array, values: Array) -> Array:
    """Return `matrix @ values` for complex values, at half the work if the matrix is real."""
    values = np.ascontiguousarray(values, complex)
    return matrix @ values if np.iscomplexobj(matrix) else (matrix @ values.view(float)).view(complex)


def _principal_axes(vectors: Array) -> tuple[Array, Array]:
    """Return the left singular vectors and the singular values of a wide matrix."""
    if not vectors.size:
        return np.zeros((len(vectors), 0)), np.zeros(0)
    return np.linalg.svd(np.transpose(np.linalg.qr(vectors.T, mode="r")), full_matrices=False)[:2]


def moved(generator: Sparse, vectors: Array, times: Array, error: float) -> Iterator[Array]:
    """Yield exp(t generator) vectors for each of the increasing `times`, within about `error`."""
    now, size, speed = 0.0, len(vectors), abs(generator).sum(axis=1).max()
    work_per_time = speed * (generator.nnz * vectors.shape[1] + _OVERHEAD_OF_A_PRODUCT)
    step, reach = None, times[-1]
    for t in times:
        while t > now + (step.reach if step else 0.0):
            if step:
                now, vectors, reach, step = now + step.reach, step.at(step.reach), 2 * step.reach, None
            if work_per_time * (t - now) > _WORK_OF_AN_EXPONENTIAL * size**3:
                now, vectors = t, scipy.linalg.expm((t - now) * generator.toarray()) @ vectors
            elif t > now:
                duration = min(reach, times[-1] - now) * (1 + 1e-12)
                tol = error / max(float(np.linalg.norm(vectors)), error) * duration / times[-1]
                step = Propagator(generator.dot, vectors, duration, tol)
        yield step.at(t - now) if step else vectors


def spanned(groups: Iterable[Array], size: int, error: float, tick: Callable[[], None]) -> Span:
    """Return the span of the columns of all `groups`, side by side, without holding them all."""
    blocks, coefficients = list[Array](), list[Array]()
    for batch in _batches(groups):
        overlaps = _projected_out(batch, blocks)
        axes, lengths = _principal_axes(batch.conj().T)
        new = batch @ (axes[:, lengths > error] / lengths[lengths > error])
        if new.size:
            _projected_out(new, blocks)  # Dividing by small lengths has magnified the round-off.
            blocks.append(np.linalg.qr(new)[0])
            overlaps.append(blocks[-1].conj().T @ batch)
            checks.fits_in_memory("the states of all delays", 2 * sum(b.nbytes for b in blocks), "loosen tol")
        coefficients.append(np.vstack([np.zeros((0, batch.shape[1])), *overlaps]))
        tick()
    basis = np.hstack([np.zeros((size, 0)), *blocks])
    padded = (np.pad(own, ((0, basis.shape[1] - len(own)), (0, 0))) for own in coefficients)
    return Span(basis, np.hstack([np.zeros((basis.shape[1], 0)), *padded]))


def _batches(groups: Iterable[Array]) -> Iterator[Array]:
    waiting = []
    for group in groups:
        waiting.append(group)
        if len(waiting) * group.shape[1] >= _VECTORS_OF_A_BATCH:
            yield np.hstack(waiting)
            waiting = []
    if waiting:
        yield np.hstack(waiting)


def _projected_out(vectors: Array, blocks: Sequence[Array]) -> list[Array]:
    """Take from `vectors` what lies in the orthonormal `blocks`, and return the overlaps."""
    overlaps = []
    for block in blocks:
        overlaps.append(block.conj().T @ vectors)
        vectors -= block @ overlaps[-1]
    return overlaps
