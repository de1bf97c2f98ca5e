"""The truncation of bonds. Large matrices of low rank get a randomized SVD (Halko, Martinsson and Tropp, 2011)."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy.linalg
from scipy.linalg import blas, lapack

from pmtn.linalg.dense import product
from pmtn.support.errors import InstabilityError
from pmtn.support.types import Array
from pmtn.tuning import kernels

# This is finer than other round-off thresholds, since the way from the damping basis to Fock space magnifies a cut.
_FINEST_TOL = 1e-14
# A Gram matrix A†A resolves the singular values of A only down to the root of the machine precision.
GRAM_ROUND_OFF = 3e-8
_FINEST_GRAM_TOL = 2e-7  # safely above `GRAM_ROUND_OFF`


@lru_cache(maxsize=8)
def _random_vectors(length: int, count: int) -> Array:
    return np.random.default_rng(0).normal(size=(length, count))


def _leading_span(matrix: Array, count: int) -> Array:
    """Return columns that about span the first `count` left singular vectors.

    They come from fixed random vectors and one power iteration.
    """
    rounded = (1 << int(size - 1).bit_length() for size in (matrix.shape[1], count))
    images = product(matrix, _random_vectors(*rounded)[: matrix.shape[1], :count])
    # LU factors keep the columns independent, at less cost than a QR decomposition.
    images = scipy.linalg.lu(images, permute_l=True, check_finite=False)[0]
    back = scipy.linalg.lu(product(matrix.T, images.conj()), permute_l=True, check_finite=False)[0]
    return scipy.linalg.qr(product(matrix, back.conj()), mode="economic", check_finite=False)[0]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin SVD, falling back on LAPACK's slower driver if the fast one fails."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        _require_finite(matrix)
        return scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def leading_directions(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return estimates of the first `count` or more singular values, and their right vectors as rows."""
    if kernels.MATRIX_OVER_SKETCH * (count + kernels.SKETCH_OVERSAMPLING) < min(matrix.shape):
        matrix = _leading_span(matrix, count + kernels.SKETCH_OVERSAMPLING).conj().T @ matrix
    return svd(matrix)[1:]


def _eigenpairs_of_gram(matrix: Array, wide: bool) -> tuple[Array, Array]:
    """Diagonalize the conjugate of A A† if `wide`, and else that of A†A, which BLAS gives without a copy of A.

    The routines are called directly, since most bonds are so small that NumPy's wrappers would take as long.
    """
    is_complex = matrix.dtype.kind == "c"
    if matrix.size * min(matrix.shape) > kernels.SMALLEST_GRAM_BY_NUMPY:  # It lets other threads run meanwhile.
        squares, vectors = np.linalg.eigh(matrix.conj() @ matrix.T if wide else matrix.T @ matrix.conj())
        if not squares[-1] > 0:
            raise np.linalg.LinAlgError
        return squares, vectors
    gram, eigenpairs = (blas.zherk, lapack.zheevd) if is_complex else (blas.dsyrk, lapack.dsyevd)
    squares, vectors, failed = eigenpairs(gram(1.0, matrix.T, trans=2 * wide, lower=1), lower=1, overwrite_a=1)
    if failed or not squares[-1] > 0:
        raise np.linalg.LinAlgError
    return squares, vectors


def _require_finite(matrix: Array) -> None:
    if not np.isfinite(matrix).all():
        raise InstabilityError("the state is no longer finite; change the cutoffs, or leave them open")


@dataclass
class Truncation:
    """Cuts singular values below `tol` times the largest, and keeps account of what it cut.

    `discarded` sums the relative squared weight; `capped` is the largest relative singular value
    that only `max_bond` removed.
    """

    tol: float = _FINEST_TOL
    max_bond: int | None = None
    discarded: float = 0.0
    capped: float = 0.0

    def split(self, matrix: Array, expected: int = 0) -> tuple[Array, Array]:
        """Return an isometry and a remainder whose product approximates `matrix`.

        `expected` is a guess of the rank, which allows a randomized SVD.
        """
        size = round(kernels.SKETCH_OVER_RANK * expected) + 2 * kernels.SKETCH_OVERSAMPLING
        while expected and kernels.MATRIX_OVER_SKETCH * size < min(matrix.shape):
            span = _leading_span(matrix, size)
            trial = replace(self)
            isometry, rest = trial.split(product(span.conj().T, matrix))
            if len(rest) <= size - kernels.SKETCH_OVERSAMPLING:
                self.discarded, self.capped = trial.discarded, trial.capped
                return span @ isometry, rest
            size = round(1.6 * size)
        if self.tol >= _FINEST_GRAM_TOL and matrix.size >= 200:
            try:
                return self._split_by_gram(matrix)
            except np.linalg.LinAlgError:
                pass
        left, values, right = svd(matrix)
        rank = self._rank(values)
        return left[:, :rank], values[:rank, None] * right[:rank]

    def _split_by_gram(self, matrix: Array) -> tuple[Array, Array]:
        wide = matrix.shape[0] <= matrix.shape[1]
        squares, vectors = _eigenpairs_of_gram(matrix, wide)
        values = np.sqrt(np.maximum(squares[::-1], 0))
        rank = self._rank(values)
        kept = np.ascontiguousarray(vectors[:, : -rank - 1 : -1])
        if wide:
            return kept.conj(), product(kept.T, matrix)
        return product(matrix, kept.conj() / values[:rank]), values[:rank, None] * kept.T

    def _rank(self, values: Array) -> int:
        if not values[0] > 0:
            _require_finite(values)
            return 1
        sizes = values.tolist()  # plain floats are faster for the few values of most bonds
        smallest = max(self.tol, _FINEST_TOL) * sizes[0]
        rank = max(sum(size > smallest for size in sizes), 1)
        if self.max_bond is not None and rank > self.max_bond:
            rank = self.max_bond
            self.capped = max(self.capped, sizes[rank] / sizes[0])
        self.discarded += (math.hypot(*sizes[rank:]) / math.hypot(*sizes)) ** 2
        return rank
