"""Steps on the whole vector: a Krylov exponential while the generator rests, else Runge-Kutta of order 8."""

import math
from collections.abc import Callable

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.methods.stepper import Flow, Step, Stride, next_end
from pmtn.network.joint import Dense
from pmtn.network.krylov import LARGEST_BASIS, Propagator
from pmtn.network.liouvillian import SystemTerms, kronecker_sum, site_operators
from pmtn.network.site import Site
from pmtn.support.errors import InstabilityError
from pmtn.support.types import Array, Sparse

_FUSED_ENTRIES = 6  # per row of a system's term, beyond which a dense product is faster
LARGEST_DENSE = 3000  # entries of a state with dense sites, up to which its generator is worth factorizing
_STIFF = 40.0  # the fastest rate times the step, beyond which it is
_SHIFTS_PER_STEP = 12.0
_SHIFT_RATIO = 4.0  # between shifts: more saves factorizations, and costs basis vectors


class WholeGenerator:
    """The generator on arrays with the legs (all sites, system)."""

    def __init__(self, sites: tuple[Site, ...], terms: SystemTerms) -> None:
        self.sites, self._couplings = sites, terms.couplings
        self._free, operators = site_operators(sites)
        self._operators = {term: operator for term, operator in operators.items() if operator.nnz}
        self._fused: dict[np.dtype[np.inexact], Sparse] = {}
        self._factors: tuple[SystemTerms, float, Callable[[Array], Array]] | None = None
        self.is_dense = len(sites) == 1 and sites[0].is_dense
        if self.is_dense:
            self._free = self._free.toarray()
            self._operators = {term: operator.toarray() for term, operator in self._operators.items()}
        self._fusable = not self.is_dense and all(
            np.count_nonzero(np.abs(s) > 1e-15 * np.abs(s).max()) <= _FUSED_ENTRIES * len(s)
            for s in terms.couplings.terms
        )

    def matrix(self, terms: SystemTerms, *, with_system: bool) -> Sparse:
        pairs = [(self._free, np.eye(len(terms.free)))]
        pairs += [(operator, terms.couplings.terms[term]) for term, operator in self._operators.items()]
        if with_system:
            pairs.append((scipy.sparse.eye_array(self._free.shape[0], format="csr"), terms.free))
        return kronecker_sum([(scipy.sparse.csr_array(operator), system) for operator, system in pairs])

    def dense(self, terms: SystemTerms) -> Array:
        pairs = [(self._free, np.eye(len(terms.free))), (np.eye(self._free.shape[0]), terms.free)]
        pairs += [(operator, terms.couplings.terms[term]) for term, operator in self._operators.items()]
        sides, system = (np.array(parts) for parts in zip(*pairs, strict=True))
        size = len(sides[0]) * len(system[0])
        return np.tensordot(sides, system, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)

    def shifted_inverse(self, terms: SystemTerms, shift: float) -> Callable[[Array], Array]:
        """(1 - shift L)^-1, for a dense site."""
        if self._factors is None or self._factors[0] is not terms or self._factors[1] != shift:
            matrix = -shift * self.dense(terms)
            matrix[np.diag_indices_from(matrix)] += 1
            factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)

            def solve(vector: Array) -> Array:
                if np.iscomplexobj(vector) and not np.iscomplexobj(matrix):
                    return solve(vector.real) + 1j * solve(vector.imag)
                return scipy.linalg.lu_solve(factors, vector.ravel(), trans=1, check_finite=False)

            self._factors = terms, shift, solve
        return self._factors[2]

    def __call__(self, terms: SystemTerms, vector: Array) -> Array:
        if self._fusable and terms.couplings is self._couplings:
            if vector.dtype not in self._fused:
                matrix = self.matrix(terms, with_system=False)
                self._fused[vector.dtype] = matrix.astype(np.result_type(matrix.dtype, vector), copy=False)
            return (self._fused[vector.dtype] @ vector.ravel()).reshape(vector.shape) + vector @ terms.free.T
        result = vector @ terms.free.T + self._free @ vector
        for term, operator in self._operators.items():
            result = result + operator @ (vector @ terms.couplings.terms[term].T)
        return result


class ExactStepper:
    """`tol` is the error allowed per unit time."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._generator: WholeGenerator | None = None

    def step(self, state: Dense, flow: Flow, stride: Stride) -> Step[Dense]:
        t, stop, proposal = stride.start, stride.stop, stride.proposal
        if self._generator is None or self._generator.sites != state.sites:
            self._generator = WholeGenerator(state.sites, flow.terms(t))
        generator, shape = self._generator, state.tensor.shape
        vector = state.tensor.reshape(-1, shape[-1])
        tol = self._tol / max(state.norm(), 1.0)

        def wrap(result: Array) -> Dense:
            return Dense(state.sites, result.reshape(shape))

        if not flow.piece.constant:
            end = next_end(t, stride.target, min(proposal, flow.piece.longest_step(t)))
            return _runge_kutta(lambda s, y: generator(flow.terms(s), y), vector, t, end, proposal, tol, wrap)
        terms, end = flow.terms(t), min(stop, t + proposal)
        propagator = _stiff_propagator(generator, terms, vector, end - t, tol)
        if propagator is None:
            first_check = 6 if end == stop or stride.count < 2 else LARGEST_BASIS - 5
            propagator = Propagator(lambda y: generator(terms, y), vector, end - t, tol * (end - t), first_check)
        length = propagator.reach
        if length < end - t:
            end, proposal = t + length, 1.5 * length
        elif end < stop:
            proposal = (1.5 if propagator.size == LARGEST_BASIS else 3) * length
        return Step(
            end,
            wrap(propagator.at(length)),
            proposal,
            nodes=lambda s: [((t + s) / 2, s - t, wrap(propagator.mean(s - t)))],
            at=lambda s: wrap(propagator.at(s - t)),
            error=self._tol * length,
        )


def _stiff_propagator(
    generator: WholeGenerator, terms: SystemTerms, vector: Array, length: float, tol: float
) -> Propagator | None:
    """By shift and invert, for `length` or a part of it; None where that is no faster."""
    if not generator.is_dense or vector.size > LARGEST_DENSE:
        return None
    while length * generator.sites[0].fastest_rate > _STIFF:
        shift = _SHIFT_RATIO ** round(math.log(length / _SHIFTS_PER_STEP, _SHIFT_RATIO))
        propagator = Propagator(generator.shifted_inverse(terms, shift), vector, length, tol * length, 10, shift)
        if propagator.reach:
            return propagator
        length /= 2
    return None


def _runge_kutta(
    slope: Callable[[float, Array], Array],
    vector: Array,
    t: float,
    end: float,
    proposal: float,
    tol: float,
    wrap: Callable[[Array], Dense],
) -> Step[Dense]:
    """One accepted step of Dormand and Prince's pair, whose stages also integrate the currents."""
    from scipy.integrate import DOP853 as scheme

    norm, first = np.linalg.norm(vector), slope(t, vector)
    while True:
        dt, slopes, stages = end - t, np.empty((scheme.n_stages, vector.size), dtype=first.dtype), [vector]
        slopes[0] = first.ravel()
        for i in range(1, scheme.n_stages):
            stages.append(vector + (dt * scheme.A[i, :i] @ slopes[:i]).reshape(vector.shape))
            latest = slope(t + scheme.C[i] * dt, stages[i]).ravel()
            slopes = slopes.astype(np.result_type(slopes, latest), copy=False)  # a rate may turn complex
            slopes[i] = latest
        fifth, third = (np.linalg.norm(dt * weights[:-1] @ slopes) for weights in (scheme.E5, scheme.E3))
        error = fifth * (fifth / np.hypot(fifth, third / 10)) / norm if fifth else 0.0
        excess = error / max(tol * dt, 1e-15) if np.isfinite(error) else 1e6
        factor = float(np.clip(0.85 * max(excess, 1e-9) ** (-1 / 8), 0.2, 4))
        if excess <= 1:
            break
        end = t + factor * dt
        proposal = end - t
        if proposal < 4 * np.spacing(abs(t)):
            raise InstabilityError(f"the step shrank to nothing at t = {t:g}; is the drive finite there?")
    nodes = [(t + c * dt, b * dt, wrap(y)) for c, b, y in zip(scheme.C, scheme.B, stages, strict=True) if b]
    result = vector + (dt * scheme.B @ slopes).reshape(vector.shape)
    proposal = max(factor * dt, proposal if factor > 1 else 0)
    return Step(end, wrap(result), proposal, lambda _: nodes, error=float(error))
