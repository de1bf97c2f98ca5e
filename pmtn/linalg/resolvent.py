"""Solutions of (z - A) x = v for many z, from a few sparse factorizations.

They are found in a rational Krylov space (Ruhe, 1984), whose next shift is the z with the largest residual.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.support import round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


class Factors:
    """A sparse LU factorization, which returns matrix^-1 v when called on v.

    Its ordering suits the symmetric sparsity pattern of a generator. With `drop` it is incomplete, and leaves out
    entries that are smaller than this in their column.
    """

    def __init__(self, matrix: Sparse, drop: float = 0.0) -> None:
        from scipy.sparse.linalg import spilu, splu

        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01, "options": {"SymmetricMode": True}}
        factors = None
        if drop:
            with suppress(RuntimeError):  # What it leaves out may make a pivot vanish.
                factors = spilu(matrix.tocsc(), drop_tol=drop, drop_rule="basic", **options)
        self._factors = splu(matrix.tocsc(), **options) if factors is None else factors
        self.entries: int = self._factors.nnz

    def __call__(self, vector: Array) -> Array:
        return self._factors.solve(vector)


def shifted_solutions(matrix: Sparse, vector: Array, points: Array, tol: float) -> Iterator[tuple[Array, Array, Array]]:
    """Yield triples (indices of points, basis, coefficients) until all `points` are solved.

    The columns of basis @ coefficients are the solutions at those points.

    The residuals are at most `tol` times the vector's norm, or round-off.
    """
    waiting, norm = np.arange(len(points)), np.linalg.norm(vector)
    one = scipy.sparse.eye_array(len(vector))
    while len(waiting):
        basis, shifts = (vector / (norm or 1))[:, None].astype(complex), points[:0]
        coefficients, residuals = np.zeros((1, len(waiting))), np.full(len(waiting), float(norm > 0))
        worst = len(waiting) // 2
        while residuals[worst] > tol and basis.shape[1] < kernels.RATIONAL_KRYLOV_BASIS:
            shifts = np.append(shifts, points[waiting[worst]])
            basis = _extended(basis, Factors(shifts[-1] * one - matrix))
            coefficients, residuals = _projected_solutions(matrix, basis, points[waiting])
            residuals[np.isin(points[waiting], shifts)] = 0  # At a shift the solution is exact, up to round-off.
            worst = int(np.nan_to_num(residuals, nan=np.inf).argmax())
        done = residuals <= tol
        yield waiting[done], basis, norm * coefficients[:, done]
        waiting = waiting[~done]


def _extended(basis: Array, solve: Callable[[Array], Array]) -> Array:
    """Return `basis` extended by the powers of the resolvent `solve` on its first vector."""
    size, count = basis.shape
    rows = np.concatenate([basis.T, np.zeros((min(kernels.RATIONAL_KRYLOV_VECTORS_PER_SHIFT, size - count), size))])
    latest = rows[0]
    while count < len(rows):
        latest = solve(latest)
        before = np.linalg.norm(latest)
        for _ in range(2):
            latest = latest - (rows[:count] @ latest.conj()).conj() @ rows[:count]
        length = np.linalg.norm(latest)
        if not length > round_off.ARITHMETIC * before:
            break
        rows[count] = latest = latest / length
        count += 1
    return rows[:count].T


def _projected_solutions(matrix: Sparse, basis: Array, points: Array) -> tuple[Array, Array]:
    """Return the Galerkin solutions, as columns, and their residual norms, with the first basis vector as v."""
    images = matrix @ basis
    projected = basis.conj().T @ images
    triangle, rotation = scipy.linalg.schur(projected, output="complex")
    rotated = np.zeros((len(triangle), len(points)), dtype=complex)
    with np.errstate(all="ignore"):
        for i in reversed(range(len(triangle))):
            rotated[i] = (rotation[0, i].conj() + triangle[i, i + 1 :] @ rotated[i + 1 :]) / (points - triangle[i, i])
    coefficients = rotation @ rotated
    outside = np.linalg.qr(images - basis @ projected, mode="r")
    return coefficients, np.linalg.norm(outside @ coefficients, axis=0)
