"""The exponential of a non-Hermitian operator on a vector, by Arnoldi's method with error control (Saad, 1992)."""

import math
from collections.abc import Callable
from functools import reduce
from operator import add

import numpy as np
import scipy.linalg

from pmtn.support.errors import InstabilityError
from pmtn.support.threads import in_threads, slices_of
from pmtn.support.types import Array
from pmtn.tuning import kernels

Action = Callable[[Array], Array]


def largest_basis(entries: int) -> int:
    """Return the most vectors of a basis. Long ones are not fully orthogonalized, so more of them cost no more each."""
    return kernels.LONG_KRYLOV_BASIS if entries > kernels.LONGEST_FULLY_ORTHOGONALIZED else kernels.KRYLOV_BASIS


class Propagator:
    """Gives exp(t A) v for any t between 0 and `reach`, from one Krylov basis.

    `reach` is all of `duration`, which may be negative, or as much of it as the basis covers. The error, relative to
    |v|, is at most `tol` times `reach / duration`. It is first checked at `first_check` basis vectors.

    With a `shift` s, `action` must apply (1 - s A)^-1. This is the shift-and-invert method (Moret and Novati, 2004; van
    den Eshof and Hochbruck, 2006), whose basis does not grow with the rates of stiff modes. It suits only durations of
    several s, so `reach` is then either all of `duration` or 0.
    """

    def __init__(
        self, action: Action, vector: Array, duration: float, tol: float, first_check: int = 4, shift: float = 0.0
    ) -> None:
        self._shape = vector.shape
        self._norm = float(np.linalg.norm(vector))
        self._duration, self._tol, self._shift = duration, tol, shift
        self.reach = duration
        self._known: tuple[float, Array] | None = None
        if not np.isfinite(self._norm):
            raise InstabilityError("the state is no longer finite; change the cutoffs, or leave them open")
        first = vector / (self._norm or 1.0)
        image = action(first).ravel()
        most, self._parts = (
            min(largest_basis(vector.size), vector.size),
            slices_of(vector.size, kernels.ENTRIES_OF_A_TASK),
        )
        basis = np.empty((most + 1, vector.size), dtype=np.result_type(first, image))
        hessenberg = np.zeros((most + 1, most + 1), dtype=basis.dtype)
        basis[0] = first.ravel()
        for size in range(1, most + 1):
            known = basis[:size]
            # Any basis will do, since the error is judged by the residual; for long vectors a full
            # orthogonalization would cost more than the products.
            recent = (
                known[-kernels.INCOMPLETE_ORTHOGONALIZATION :]
                if vector.size > kernels.LONGEST_FULLY_ORTHOGONALIZED
                else known
            )
            overlaps, rest = self._orthogonalized(image, recent, basis[size])
            hessenberg[size - len(recent) : size, size - 1], hessenberg[size, size - 1] = overlaps, rest
            self._known = None
            self._basis, self._hessenberg = known, hessenberg[: size + 1, : size + 1]
            due = size == most or (size >= first_check and (size - first_check) % (2 + size // 8) == 0)
            is_closed = rest * abs(duration) <= 1e-3 * tol * (shift or 1.0)
            if shift and (due or is_closed):
                self._hessenberg = _unshifted(self._hessenberg, shift)
            if is_closed or (due and self._excess(duration) <= 1):
                return
            if size < most:
                basis[size] *= 1 / rest
                image = action(basis[size].reshape(self._shape)).ravel()
        if shift:
            self.reach = 0.0
        else:
            self._shorten()

    @property
    def size(self) -> int:
        return len(self._basis)

    def _orthogonalized(self, image: Array, recent: Array, rest: Array) -> tuple[Array, float]:
        """Set `rest` to the part of `image` that is orthogonal to `recent`. Return the overlaps, and its norm."""
        overlaps = reduce(add, in_threads(lambda part: recent[:, part] @ image[part].conj(), self._parts)).conj()

        def squared_norm(part: slice) -> float:
            left = np.subtract(image[part], overlaps @ recent[:, part], out=rest[part])
            return float(np.vdot(left, left).real)

        return overlaps, math.sqrt(sum(in_threads(squared_norm, self._parts)))

    def _coefficients(self, t: float) -> Array:
        """Return the solution's coefficients in the basis, followed by the integrated residual."""
        with np.errstate(all="ignore"):
            return scipy.linalg.expm(t * self._hessenberg)[:, 0]

    def _excess(self, t: float) -> float:
        """Return the ratio of the error at `t` to the error that is allowed there."""
        halvings = kernels.SHIFT_INVERT_HALVINGS if self._shift else 1
        with np.errstate(all="ignore"):
            powers = [scipy.linalg.expm(t / 2**halvings * self._hessenberg)]
            for _ in range(halvings):
                powers.append(powers[-1] @ powers[-1])
        self._known = t, powers[-1][:, 0]
        error = np.abs([power[-1, 0] for power in powers]).max()
        return float(error) / float(max(self._tol * t / self._duration, 1e-15)) if np.isfinite(error) else np.inf

    def _shorten(self) -> None:
        """Set `reach` to about the longest time that meets the tolerance, by bisection."""
        good, bad = 0.0, self._duration
        guess = np.sign(bad) * min(abs(bad) / 1.5, 100 / np.abs(self._hessenberg).max())
        while not good or abs(bad) > 1.25 * abs(good):
            if self._excess(guess) <= 1:
                good = guess
            else:
                bad = guess
            guess = np.sign(bad) * min(np.sqrt(good * bad), 2 * abs(good)) if good else bad / 2
        self.reach = float(good)

    def _combine(self, coefficients: Array) -> Array:
        weights = self._norm * coefficients[: self.size]
        return np.concatenate(in_threads(lambda part: weights @ self._basis[:, part], self._parts)).reshape(self._shape)

    def at(self, t: float) -> Array:
        """Return exp(t A) v."""
        return self._combine(self._known[1] if self._known and self._known[0] == t else self._coefficients(t))

    def mean(self, t: float) -> Array:
        """Return the average of the solution from 0 to `t`."""
        augmented = t * self._hessenberg
        augmented[-1] = 0
        augmented[0, -1] = 1
        return self._combine(scipy.linalg.expm(augmented)[:, -1])


def _unshifted(hessenberg: Array, shift: float) -> Array:
    """Turn the projection H of (1 - s A)^-1 into that of A, (1 - H^-1)/s, with its residual in the last row."""
    inverse, result = np.linalg.inv(hessenberg[:-1, :-1]), np.zeros_like(hessenberg)
    result[:-1, :-1] = np.eye(len(inverse)) - inverse
    result[-1, :-1] = hessenberg[-1, -2] * inverse[-1]
    return result / shift


def exponential(action: Action, vector: Array, duration: float, tol: float) -> Array:
    """Return exp(duration A) v, computed in as many substeps as the tolerance needs."""
    left = duration
    while True:
        propagator = Propagator(action, vector, left, tol * left / duration)
        vector = propagator.at(propagator.reach)
        if propagator.reach == left:
            return vector
        left -= propagator.reach
