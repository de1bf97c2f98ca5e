"""Two ways to solve the equations of a spectrum: by factorizing them, or by iterating on a wide hierarchy."""

from collections.abc import Callable

import numpy as np

from pmtn.algorithms.spectra.request import Request
from pmtn.linalg.resolvent import Factors, shifted_solutions
from pmtn.network.equations import Equations
from pmtn.support.types import Array, Sparse
from pmtn.tuning import steady_states as tuning

_WATCHED_FREQUENCIES = 64  # Their solutions decide which levels to add.


class TooLarge(Exception):
    """The spectrum is found sooner by following the correlation in time."""


class Factorized:
    """`entries` counts those of the factors, once the steady state is known."""

    def __init__(self, generator: Sparse) -> None:
        self._generator, self.entries = generator.astype(complex), 0

    def steady(self, source: Array, precision: float) -> Array:
        factors = Factors(-self._generator)
        self.entries = factors.entries
        return factors(source.astype(complex))

    def read_at(
        self, request: Request, sign: complex, start: Array, covector: Array, accuracy: float, tick: Callable[[], None]
    ) -> tuple[Array, Array]:
        """Return `covector` (sign omega - L)^-1 `start` at the request's frequencies, and some solutions as columns."""
        values, watched = np.zeros(len(request.omegas), dtype=complex), []
        tol = max(1e-5 * accuracy, 1e-13)
        for places, basis, coefficients in shifted_solutions(self._generator, start, sign * request.omegas, tol):
            values[places] = covector @ basis @ coefficients
            watched.append(basis @ coefficients[:, :: 1 + len(places) // _WATCHED_FREQUENCIES])
            tick()
        return values, np.hstack(watched)


class Iterated:
    """It has the calls of `Factorized`."""

    entries = 0

    def __init__(self, equations: Equations, drain: Array) -> None:
        self._solver = equations.solver(drain)

    def steady(self, source: Array, precision: float) -> Array:
        solution, error = self._solver.solve(0.0, source, 0 * source, tuning.FINER_SOLUTION * precision)
        if not tuning.ERROR_OVER_RESIDUAL * error < precision:
            raise TooLarge
        return solution

    def read_at(
        self, request: Request, sign: complex, start: Array, covector: Array, accuracy: float, tick: Callable[[], None]
    ) -> tuple[Array, Array]:
        def allowed(values: Array) -> Array:
            shares = np.where(np.arange(len(values)) < len(values) - request.added, accuracy / 3, tuning.ROUGH_SPECTRUM)
            return shares * np.maximum(np.abs(values.real), request.background(values.real))

        values, miss, solutions = self._solver.read_at(sign * request.omegas, start, covector, allowed, tick)
        if not miss < 3:
            raise TooLarge
        return values, np.transpose([each for n, each in solutions.items() if n < len(values) - request.added])
