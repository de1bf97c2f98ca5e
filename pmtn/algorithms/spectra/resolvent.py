"""A spectrum from the generator L itself, so that no line is too narrow:

    S(w) = tr[a (-iw - L)^-1 (b - <b>) rho] + tr[b (iw - L)^-1 rho (a - <a>)].

Under a periodic drive rho(t) = sum rho_n exp(i n W t). The harmonics n become part of the system's leg, L gains
the term -i n W, and the average over a period is the harmonic 0.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.spectra.request import Answer, Request
from pmtn.algorithms.steady_states import settled_state
from pmtn.engines.engine import Engine
from pmtn.engines.factory import new_engine
from pmtn.engines.threads import BlasThreads
from pmtn.linalg.resolvent import Factors, shifted_solutions
from pmtn.methods.choices import Exact
from pmtn.network import superoperators
from pmtn.network.joint import Dense
from pmtn.network.liouvillian import kronecker_sum, site_operators
from pmtn.network.site import Site
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints
from pmtn.support import round_off
from pmtn.support.errors import warn_accuracy
from pmtn.support.legendre import PanelRule
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array, Sparse
from pmtn.survey.plan import Branch
from pmtn.tuning import passes
from pmtn.tuning import steady_states as tuning

_RULE = PanelRule(12)
_WATCHED_FREQUENCIES = 64  # Their solutions decide which levels to add.
_TASK = Task("spectrum", "loosen tol, or ask for fewer frequencies")


class _TooLarge(Exception):
    pass


def spectrum_by_resolvent(request: Request, progress: bool | None) -> Answer | None:
    """Return the spectrum, or None if the state grows too large to be factorized."""
    try:
        with Progress(progress, _TASK) as shown, BlasThreads():
            answer, settings = refined(_attempts(request, shown)).answer
    except _TooLarge:
        return None
    _watch_given_cutoffs(request, settings)
    return answer


def _attempts(request: Request, shown: Progress) -> Iterator[Attempt[tuple[Answer, Settings]]]:
    problem, lowest = request.problem(Exact()), np.abs(request.omegas[request.omegas != 0]).min()
    horizon = float(np.clip(3 / lowest, request.scales.horizon, tuning.LONGEST_HORIZON * request.scales.horizon))
    share = passes.FIRST_SHARE if request.period is None else 1.0  # More harmonics need not be much better.
    coarser, lifetime = None, 0.0
    for number, strategy in enumerate(request.finer_strategies(problem, Constraints(may_be_sparse=False), horizon)):
        harmonics = 0 if request.period is None else int(tuning.FIRST_HARMONICS * 1.5**number)
        resolvent = _Resolvent(request, new_engine(problem, strategy), harmonics, is_first=not number)
        values, lifetime = resolvent.converged(lifetime)
        shown.show(_TASK, 1 - 0.7 ** (number + 1))
        errors = np.full(len(values), np.inf) if coarser is None else share * np.abs(values - coarser)
        errors = np.maximum(errors, strategy.settings.expansion_error * np.abs(values))
        miss = math.inf if coarser is None else request.misses(values, errors).max(initial=0)
        yield Attempt((Answer(values, errors, "finer settings stopped helping"), strategy.settings), miss)
        if coarser is not None and strategy.settings.precision < passes.REFINEMENT**2 * round_off.ARITHMETIC:
            return
        coarser = values


def _watch_given_cutoffs(request: Request, settings: Settings) -> None:
    """Make a short run, which warns if a cutoff that the user gave is too low."""
    if any(cutoff for modes in settings.modes for cutoff in (*modes.cutoffs, getattr(modes, "depth", None))):
        one, times = np.eye(len(request.a)), np.linspace(0, request.scales.horizon / 3, 11)
        branches = Branch(times[:1]), Branch(times, action=(request.b, one))
        warn_accuracy(*request.correlations(branches, request.tol, Exact(), progress=False).warnings)


@dataclass(frozen=True, eq=False)
class _Solution:
    """`amplitudes` is the largest weight that any of the solutions has in each state of the sites."""

    values: Array
    amplitudes: Array
    variance: float


class _Resolvent:
    """The resolvent for one strategy. Its vectors have the legs (all sites, harmonic, system)."""

    def __init__(self, request: Request, engine: Engine, harmonics: int, is_first: bool) -> None:
        self._request, self._harmonics, self._size = request, harmonics, request.a.size
        self._engine, self._fill = engine, tuning.FIRST_FILL
        self._sites = tuple(engine.first_sites())
        self._require_small()
        if is_first:  # This refuses a model that has no single steady state.
            self._sites = settled_state(engine, 0.0, request.period, lambda: None)[0].sites
        self._free, *self._couplings = self._system_terms()

    def _require_small(self) -> None:
        site_states = math.prod(site.dimension for site in self._sites)
        size = min(site_states * self._size * (2 * self._harmonics + 1), 10**9)
        if self._fill * size**tuning.FILL_POWER > tuning.LARGEST_FACTORS:
            raise _TooLarge

    def _system_terms(self) -> list[Array]:
        """Return the free generator and each coupling term, on the legs (harmonic, system)."""
        period, engine, count = self._request.period, self._engine, self._harmonics
        if period is None:
            return [engine.terms(0.0).free, *engine.terms(0.0).couplings.terms]
        orders, coefficients = np.arange(-2 * count, 2 * count + 1), np.zeros(())
        for piece in engine.schedule.pieces:
            even = np.linspace(piece.start, piece.end, 2 + int(2 * count * (piece.end - piece.start) / period))
            edges = np.union1d(piece.windows, even)
            times = _RULE.points(edges[:-1], edges[1:]).ravel()
            phases = (
                np.exp(-2j * np.pi * np.outer(orders, times) / period) * np.outer(np.diff(edges), _RULE.weights).ravel()
            )
            samples = [[terms.free, *terms.couplings.terms] for terms in (engine.terms(t, piece) for t in times)]
            coefficients = coefficients + np.tensordot(phases / 2 / period, samples, 1)  # (order, term, out, in)
        sizes = np.abs(coefficients)
        coefficients = np.where(sizes > 1e-12 * sizes.max(axis=(0, 2, 3), keepdims=True), coefficients, 0)
        n = np.arange(-count, count + 1)
        blocks = coefficients[np.subtract.outer(n, n) + 2 * count].transpose(2, 0, 3, 1, 4)
        free, *couplings = blocks.reshape(len(blocks), len(n) * self._size, -1)
        return [free - np.diag(np.repeat(2j * np.pi * n / period, self._size)), *couplings]

    def converged(self, lifetime: float) -> tuple[Array, float]:
        """Return the spectrum once the levels suffice for lines that last `lifetime`, and the lifetime it shows."""
        request, engine = self._request, self._engine
        for only_steady in (True, False):
            while True:
                self._require_small()
                solution = self._solve(only_steady)
                if not only_steady:  # A line of width 1/lifetime has the wings variance / (lifetime detuning²).
                    wings = request.background(solution.values) * request.frequency**2
                    lifetime = solution.variance / wings if wings > 1e-13 * request.frequency else 0.0
                # Leaks add up for as long as a line lasts.
                weight = np.sqrt(max(lifetime / engine.settings.scales.horizon, 1))
                shape = [site.dimension for site in self._sites]
                larger = engine.examine([Dense(self._sites, weight * solution.amplitudes.reshape(*shape, 1))]).larger
                if not larger:
                    break
                self._sites = tuple(larger.get(i, site) for i, site in enumerate(self._sites))
        return solution.values, lifetime

    def _generator(self, sites: tuple[Site, ...], trace: Array) -> Sparse:
        """Return L with each harmonic's trace made to decay. That makes it invertible, and spares traceless vectors."""
        free, operators = site_operators(sites)
        pairs = [(free, np.eye(len(self._free))), (scipy.sparse.eye_array(len(trace), format="csr"), self._free)]
        pairs += [(operator, self._couplings[term]) for term, operator in operators.items()]
        first = int(np.abs(trace).argmax())
        tracing = scipy.sparse.csr_array(np.eye(len(trace), 1, -first)) @ scipy.sparse.csr_array(trace[None])
        levels = np.arange(self._size) < len(self._request.a)
        draining = np.kron(np.eye(2 * self._harmonics + 1), np.outer(np.eye(self._size)[0], levels))
        return kronecker_sum([*pairs, (tracing, -self._request.frequency * draining)]).astype(complex)

    def _solve(self, only_steady: bool) -> _Solution:
        request, one = self._request, np.eye(len(self._request.a))
        trace: Array = np.ones(1)
        for site in self._sites:
            trace = np.kron(trace, site.matrices.trace)
        generator, shape = self._generator(self._sites, trace), (len(trace), 2 * self._harmonics + 1, self._size)
        source = np.zeros(shape, dtype=complex)
        source[np.abs(trace).argmax(), self._harmonics, 0] = -request.frequency
        factors = Factors(generator)
        steady, self._fill = factors(source.ravel()).reshape(shape), factors.entries / source.size**tuning.FILL_POWER
        amplitudes, values, variance = np.linalg.norm(steady, axis=(1, 2)), np.zeros(len(request.omegas), complex), 0.0
        sides = [(request.a, (request.b, one), -1j), (request.b, (one, request.a), 1j)]
        for readout, action, sign in [] if only_steady else sides[: 2 - request.is_mirrored]:
            start = self._fluctuation(steady, trace, action)
            covector = np.zeros(shape, dtype=complex)
            covector[:, self._harmonics] = np.outer(trace, superoperators.to_vector(readout.conj().T).conj())
            variance, size = abs(np.sum(covector * start)), np.linalg.norm(np.tensordot(trace, start, 1))
            tol = max(1e-5 * self._engine.settings.precision, 1e-13)
            for places, basis, coefficients in shifted_solutions(generator, start.ravel(), sign * request.omegas, tol):
                values[places] += covector.ravel() @ basis @ coefficients
                some = (basis @ coefficients[:, :: 1 + len(places) // _WATCHED_FREQUENCIES]).reshape(len(trace), -1)
                amplitudes = np.maximum(amplitudes, self._weights(some, trace, float(size) / request.frequency))
        return _Solution(2 * values.real + 0j if request.is_mirrored else values, amplitudes, variance)

    def _weights(self, solutions: Array, trace: Array, smallest: float) -> Array:
        """Return the largest weight in each state of the sites, with each solution scaled like a density matrix."""
        solutions = solutions.reshape(len(trace), len(self._free), -1)
        sizes = np.maximum(np.linalg.norm(np.tensordot(trace, solutions, 1), axis=0), smallest or 1)
        return (np.linalg.norm(solutions, axis=1) / sizes).max(axis=1, initial=0)

    def _fluctuation(self, steady: Array, trace: Array, action: tuple[Array, Array]) -> Array:
        """Return (b - <b>(t)) rho(t), or the like from the right."""
        acted = steady @ self._engine.embedding.insertion(*action).T
        means = np.tensordot(trace, acted, 1)[:, : len(self._request.a)].sum(axis=1)
        n, count = np.arange(len(means)), self._harmonics
        product = np.pad(means, count)[np.subtract.outer(n, n) + 2 * count]
        return acted - product @ steady
