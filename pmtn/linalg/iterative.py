"""Solutions of (z - A) x = v for the generator of a hierarchy, which may be too large to factorize.

A single z is solved by restarted GMRES (Saad and Schultz, 1986), and many z in a reduced basis of such solutions.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.linalg.resolvent import Factors
from pmtn.linalg.sparse import times_vector
from pmtn.linalg.sweeps import Levels, Sweep, level_factors
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


class Solution(NamedTuple):
    """`error` is the preconditioned residual, times the factor by which earlier residuals understated their error."""

    vector: Array
    error: float


class Readings(NamedTuple):
    """`values` at many z, their largest error over the allowed one, and the `solutions` by their points' numbers."""

    values: Array
    miss: float
    solutions: dict[int, Array]


class ShiftedSolver:
    """Solves (z - `matrix`) x = v. Each unknown has a level in the hierarchy, and its auxiliary matrix in `groups`."""

    def __init__(self, matrix: Sparse, levels: Array, groups: Array) -> None:
        self._order = np.argsort(levels, kind="stable")
        self._places = np.argsort(self._order)
        self._matrix = scipy.sparse.csr_array(matrix)[self._order][:, self._order]
        is_narrow = np.bincount(levels).max() <= kernels.WIDEST_FACTORIZED_LEVEL
        tiers = 0 * levels if is_narrow else np.maximum(levels[self._order] - 1, 0)
        self._levels, self._drop = Levels(self._matrix, tiers, groups[self._order]), kernels.FIRST_DROP
        self._latest: tuple[tuple[complex, np.dtype[np.inexact]], Sweep] | None = None
        self._higher: dict[tuple[complex, np.dtype[np.inexact]], list[Factors]] = {}

    def _sweep(self, z: complex, kind: np.dtype[np.inexact]) -> Sweep:
        """The factors of the higher tiers are those of a nearby z, if there is one."""
        if self._latest is None or self._latest[0] != (z, kind):
            levels, known = self._levels, (key for key in self._higher if key[1] == kind)
            key = min(known, key=lambda key: abs(key[0] - z), default=None)
            if key is None or abs(key[0] - z) > levels.width:
                self._higher = dict(list(self._higher.items())[1 - kernels.REMEMBERED_FACTORS :])
                key, tiers = (z, kind), range(1, len(levels.parts))
                self._higher[key] = [level_factors(levels, n, z, self._drop, kind) for n in tiers]
            self._latest = (z, kind), Sweep(levels, [level_factors(levels, 0, z, 0.0, kind), *self._higher[key]])
        return self._latest[1]

    def _improve(self) -> bool:
        """Factorize the whole matrix if that is affordable, or else each level more completely. Return if it did."""
        if len(self._order) <= kernels.LARGEST_WHOLE_FACTORIZATION:
            self._levels = Levels(self._matrix, 0 * self._order, self._order)
        elif self._drop == kernels.LAST_DROP:
            return False
        self._drop, self._latest, self._higher = kernels.LAST_DROP, None, {}
        return True

    def solve(self, z: complex, vector: Array, guess: Array, tol: float) -> Solution:
        """Return the solution, whose error is below `tol` if GMRES has converged."""
        solution, error = self._solved(z, vector[self._order], guess[self._order], tol, is_relative=False)
        return Solution(solution[self._places], error)

    def _solved(self, z: complex, vector: Array, guess: Array, tol: float, is_relative: bool) -> Solution:
        from scipy.sparse.linalg import LinearOperator, gmres

        kind = np.result_type(z, vector, guess, self._matrix.dtype)
        vector, solution = vector.astype(kind), guess.astype(kind)

        def image(x: Array) -> Array:
            return self._sweep(z, kind)(z * x - times_vector(self._matrix, x))

        operator, errors = LinearOperator(self._matrix.shape, image, dtype=kind), [np.inf]
        understated, aim, is_checked = 1.0, 0.0, is_relative
        for _ in range(kernels.GMRES_RESTARTS):
            if len(self._levels.parts) == 1:
                return Solution(self._sweep(z, kind)(vector), 0.0)
            residual = self._sweep(z, kind)(vector - z * solution + times_vector(self._matrix, solution))
            errors.append(float(np.linalg.norm(residual)))
            allowed = tol * (float(np.linalg.norm(solution)) or errors[-1]) if is_relative else tol
            allowed /= understated
            is_stuck = len(errors) > 3 and errors[-1] > errors[-3] / 2
            # One more cycle shows whether the last of the residual hides a slow motion.
            if not is_checked and kernels.FAINTEST_CHECKED_RESIDUAL * allowed < errors[-1] <= allowed:
                is_checked, allowed = True, kernels.GAIN_OF_A_CHECK * errors[-1]
            elif errors[-1] <= allowed or is_stuck or not np.isfinite(errors[-1]):
                break
            elif errors[-1] > max(kernels.GAIN_OF_A_RESTART * errors[-2], 2 * aim) and self._improve():
                errors = [np.inf]
                continue
            aim = allowed / 2
            change = gmres(operator, residual, rtol=0, atol=aim, restart=kernels.GMRES_BASIS, maxiter=1)[0]
            # A slow motion that the preconditioner misses has a small residual and a large error.
            solution, understated = solution + change, max(understated, float(np.linalg.norm(change)) / errors[-1])
        return Solution(solution, understated * errors[-1])

    def read_at(
        self,
        points: Array,
        vector: Array,
        covector: Array,
        allowed: Callable[[Array], Array],
        tick: Callable[[], None],
        guesses: Iterable[Array] = (),
    ) -> Readings:
        """Return `covector` @ x(z) at all `points`. `allowed` gives the error that each of such values may have.

        Each round runs GMRES at the point where the span of the earlier solutions leaves the largest residual. It stops
        when two rounds in a row have changed the values by less than is allowed. The span begins with `guesses`.
        """
        vector, covector, matrix = vector[self._order], covector[self._order], self._matrix
        span = _Span(matrix, is_real=not np.iscomplexobj(vector) and not np.iscomplexobj(matrix))
        scales = 1 / (np.abs(matrix.diagonal()) + np.abs(points).max() / 10)
        for guess in guesses:
            span.add(guess[self._order])
        coefficients = np.zeros((len(points), 0))
        if len(span.basis):
            coefficients = _least_residuals(span.basis * scales, span.images * scales, vector * scales, points)[0]
        values, waiting = np.zeros(len(points), complex), np.ones(len(points))
        solutions: dict[int, Array] = {}
        changes, unsolved = [np.inf] * 2, 0.0
        strictness = allowed(np.ones(len(points)))
        chosen = int(np.median(np.flatnonzero(strictness == strictness.min())))
        while waiting.any() and max(changes[-2:]) > 1 and len(solutions) < kernels.MOST_REDUCED_BASIS_SOLUTIONS:
            tol = strictness[chosen] / kernels.FINER_THAN_THE_VALUES
            solution, error = self._solved(
                points[chosen], vector, coefficients[chosen] @ span.basis, tol, is_relative=True
            )
            solutions[chosen] = solution[self._places]
            waiting[chosen], size = 0, float(np.linalg.norm(solution)) or 1.0
            unsolved = max(unsolved, error / size / tol / kernels.FINER_THAN_THE_VALUES)
            span.add(solution)
            coefficients, residuals = _least_residuals(
                span.basis * scales, span.images * scales, vector * scales, points
            )
            before, values = values, coefficients @ (span.basis @ covector)
            limits = np.maximum(allowed(values), 1e-300)
            changes.append(float((np.abs(values - before) / limits).max()))
            chosen = int((waiting * (residuals / strictness + 1e-300)).argmax())
            tick()
        return Readings(values, unsolved + (max(changes[-2:]) if waiting.any() else 0.0), solutions)


class _Span:
    """An orthonormal `basis` of solutions, as rows, with their `images` under `matrix`."""

    def __init__(self, matrix: Sparse, is_real: bool) -> None:
        self._matrix, self._is_real = matrix, is_real
        self.basis, self.images = np.zeros((2, 0, matrix.shape[0]), dtype=float if is_real else complex)

    def add(self, solution: Array) -> None:
        """Real equations have the conjugate solution at the conjugate of z, which thereby joins the span too."""
        for direction in (solution.real, solution.imag) if self._is_real else (solution,):
            for _ in range(2):
                direction = direction - (self.basis @ direction.conj()).conj() @ self.basis
            if (length := np.linalg.norm(direction)) > round_off.ARITHMETIC * np.linalg.norm(solution):
                self.basis = np.vstack([self.basis, direction / length])
                self.images = np.vstack([self.images, times_vector(self._matrix, self.basis[-1])])


def _least_residuals(basis: Array, images: Array, vector: Array, points: Array) -> tuple[Array, Array]:
    """Return, for each z, the c that minimizes |(z basis - images) c - vector|, and that minimum."""
    count, rows = len(basis), np.vstack([basis, images, vector])
    small = np.asarray(np.linalg.qr(rows.T, mode="r"))
    coefficients, residuals = np.zeros((len(points), count), dtype=complex), np.zeros(len(points))
    for chunk in np.array_split(np.arange(len(points)), 1 + len(points) * count**2 // 10**6):
        matrices = points[chunk, None, None] * small[:, :count] - small[:, count:-1]
        coefficients[chunk] = np.linalg.pinv(matrices) @ small[:, -1]
        residuals[chunk] = np.linalg.norm(np.einsum("zij,zj->zi", matrices, coefficients[chunk]) - small[:, -1], axis=1)
    return coefficients, residuals
