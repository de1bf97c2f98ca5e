"""A spectrum from the generator L itself, so that no line is too narrow:

    S(w) = tr[a (-iw - L)^-1 (b - <b>) rho] + tr[b (iw - L)^-1 rho (a - <a>)].

Under a periodic drive rho(t) = sum rho_n exp(i n W t). The harmonics n become part of the system's leg, L gains
the term -i n W, and the average over a period is the harmonic 0.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.spectra.linear_solvers import Factorized, Iterated, TooLarge
from pmtn.algorithms.spectra.request import Answer, Request
from pmtn.algorithms.steady_states import settled_state
from pmtn.engines.engine import Engine
from pmtn.engines.factory import new_engine
from pmtn.engines.threads import own_threads
from pmtn.methods.choices import Exact
from pmtn.network import superoperators
from pmtn.network.equations import Equations, hierarchy_levels, trace_covector, unknowns_solved_exactly
from pmtn.network.joint import Dense
from pmtn.network.liouvillian import kronecker_sum, site_operators
from pmtn.network.site import Site
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints
from pmtn.support import round_off
from pmtn.support.errors import warn_accuracy
from pmtn.support.legendre import PanelRule
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.survey.plan import Branch
from pmtn.tuning import leaks, passes
from pmtn.tuning import steady_states as tuning

_RULE = PanelRule(12)
_TASK = Task("spectrum", "loosen tol, or ask for fewer frequencies")


def spectrum_by_resolvent(request: Request, progress: bool | None) -> Answer | None:
    """Return the spectrum, or None if the state grows too large to be factorized."""
    try:
        with Progress(progress, _TASK) as shown, own_threads():
            answer, settings = refined(_attempts(request, shown)).answer
    except TooLarge:
        return None
    _watch_given_cutoffs(request, settings)
    return answer


def _attempts(request: Request, shown: Progress) -> Iterator[Attempt[tuple[Answer, Settings]]]:
    problem, lowest = request.problem(Exact()), np.abs(request.omegas[request.omegas != 0]).min()
    horizon = float(np.clip(3 / lowest, request.scales.horizon, tuning.LONGEST_HORIZON * request.scales.horizon))
    coarser, lifetime, factor = None, 0.0, passes.REFINEMENT
    constraints = Constraints(may_be_sparse=False, may_rotate=False)
    strategies = request.finer_strategies(problem, constraints, horizon, lambda: factor)
    for number, strategy in enumerate(strategies):
        harmonics = 0 if request.period is None else int(tuning.FIRST_HARMONICS * 1.5**number)
        tick = shown.creeping(_TASK, 1 - 0.7**number, 1 - 0.7 ** (number + 1))
        resolvent = _Resolvent(request, new_engine(problem, strategy), harmonics, not number, tick)
        values, lifetime = resolvent.converged(lifetime)
        # More harmonics need not be much better.
        share = max(passes.FIRST_SHARE, passes.SHARE_MARGIN / (factor - 1), float(request.period is not None))
        errors = np.full(len(values), np.inf) if coarser is None else share * np.abs(values - coarser)
        errors = np.maximum(errors, strategy.settings.expansion_error * np.abs(values))
        miss = math.inf if coarser is None else request.misses(values, errors).max(initial=0)
        yield Attempt((Answer(values, errors, "finer settings stopped helping"), strategy.settings), miss)
        if coarser is not None and strategy.settings.precision < passes.REFINEMENT**2 * round_off.ARITHMETIC:
            return
        is_close = miss < passes.REFINEMENT / 2 and not resolvent.is_factorized()
        coarser, factor = values, passes.LAST_REFINEMENT if is_close else passes.REFINEMENT


def _watch_given_cutoffs(request: Request, settings: Settings) -> None:
    """Make a short run, which warns if a cutoff that the user gave is too low."""
    if settings.has_given_cutoffs:
        one, times = np.eye(len(request.a)), np.linspace(0, request.scales.horizon / 3, 11)
        branches = Branch(times[:1]), Branch(times, action=(request.b, one))
        warn_accuracy(*request.correlations(branches, request.tol, Exact(), progress=False).warnings)


@dataclass(frozen=True, eq=False)
class _Solution:
    """`amplitudes` is the largest weight that any of the solutions has in each state of the sites."""

    values: Array
    amplitudes: Array
    variance: float


class _Settled(NamedTuple):
    sites: tuple[Site, ...]
    solver: Factorized | Iterated
    steady: Array
    trace: Array


class _Stage(Enum):
    """The hierarchy grows first for the steady state, and then for a rough spectrum if that is cheaper."""

    STEADY = auto()
    ROUGH = auto()
    FINAL = auto()


class _Resolvent:
    """The resolvent for one strategy. Its vectors have the legs (all sites, harmonic, system)."""

    def __init__(
        self, request: Request, engine: Engine, harmonics: int, is_first: bool, tick: Callable[[], None]
    ) -> None:
        self._request, self._harmonics, self._size = request, harmonics, request.a.size
        self._engine, self._fill, self._tick = engine, tuning.FIRST_FILL, tick
        self._known: _Settled | None = None
        self._sites = tuple(engine.first_sites())
        self.is_factorized()
        if is_first:  # This refuses a model that has no single steady state.
            self._sites = settled_state(engine, 0.0, request.period, tick)[0].sites
        self._free, *self._couplings = self._system_terms()

    def is_factorized(self) -> bool:
        """Return whether the generator is small enough to be factorized, or raise if it cannot be solved at all."""
        site_states, width = math.prod(site.dimension for site in self._sites), self._size * (2 * self._harmonics + 1)
        if unknowns_solved_exactly(self._sites, width) or not self._sites:
            if self._fill * min(site_states * width, 10**9) ** tuning.FILL_POWER > tuning.LARGEST_FACTORS:
                raise TooLarge
            return True
        if site_states > tuning.MOST_RESOLVENT_STATES or site_states * width > tuning.LARGEST_RESOLVENT:
            raise TooLarge
        return width * np.bincount(hierarchy_levels(self._sites)).max() <= tuning.WIDEST_FACTORIZED_SPECTRUM

    def _system_terms(self) -> list[Array]:
        """Return the free generator and each coupling term, on the legs (harmonic, system)."""
        period, engine, count = self._request.period, self._engine, self._harmonics
        if period is None:
            matrices = engine.terms(0.0).free, *engine.terms(0.0).couplings.terms
            return [scipy.sparse.csr_array(own).toarray() for own in matrices]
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
        engine = self._engine
        for stage in _Stage:
            request = self._request.thinned() if stage is _Stage.ROUGH else self._request
            while stage is not _Stage.ROUGH or not self.is_factorized():
                solution = self._solve(request, stage)
                # A line of width 1/lifetime has the wings variance / (lifetime detuning²).
                if stage is not _Stage.STEADY:
                    wings = request.background(solution.values) * request.frequency**2
                    lifetime = solution.variance / wings if wings > 1e-13 * request.frequency else 0.0
                # Leaks add up for as long as a line lasts.
                weight = np.sqrt(max(lifetime / engine.settings.scales.horizon, 1))
                shape = [site.dimension for site in self._sites]
                growth = engine.examine([Dense(self._sites, weight * solution.amplitudes.reshape(*shape, 1))])
                is_dear = stage is _Stage.FINAL and not self.is_factorized()
                if growth.excess <= leaks.TOLERATED_EXCESS * is_dear:
                    break
                self._sites = tuple(growth.larger.get(i, site) for i, site in enumerate(self._sites))
        return solution.values, lifetime

    def _equations(self) -> Equations:
        free, operators = site_operators(self._sites)
        pairs = [(free, np.eye(len(self._free))), (scipy.sparse.eye_array(free.shape[0], format="csr"), self._free)]
        pairs += [(operator, self._couplings[term]) for term, operator in operators.items()]
        return Equations.on_sites(kronecker_sum(pairs), self._sites)

    def _settled(self) -> _Settled:
        """Return the solver for the present sites, with their steady state."""
        if self._known is not None and self._known.sites is self._sites:
            return self._known
        request, one, is_factorized = self._request, np.eye(len(self._request.a)), self.is_factorized()
        equations, trace = self._equations(), trace_covector(self._sites)
        shape, first = (len(trace), 2 * self._harmonics + 1, self._size), np.eye(self._size)[0]
        # Each harmonic's trace is made to decay. That makes the generator invertible, and spares traceless vectors.
        drain = request.frequency * np.kron(np.eye(shape[1]), np.outer(first, np.arange(self._size) < len(one)))
        source = equations.placing @ (request.frequency * np.kron(np.eye(shape[1])[self._harmonics], first))
        solver = Factorized(equations.drained(drain)) if is_factorized else Iterated(equations, drain)
        steady = solver.steady(source, self._engine.settings.precision).reshape(shape)
        self._fill = solver.entries / source.size**tuning.FILL_POWER or self._fill
        self._known = _Settled(self._sites, solver, steady, trace)
        return self._known

    def _solve(self, request: Request, stage: _Stage) -> _Solution:
        (_, solver, steady, trace), one = self._settled(), np.eye(len(request.a))
        amplitudes, values, variance = np.linalg.norm(steady, axis=(1, 2)), np.zeros(len(request.omegas), complex), 0.0
        sides = [(request.a, (request.b, one), -1j), (request.b, (one, request.a), 1j)]
        for readout, action, sign in [] if stage is _Stage.STEADY else sides[: 2 - request.is_mirrored]:
            start = self._fluctuation(steady, trace, action)
            covector = np.zeros(steady.shape, dtype=complex)
            covector[:, self._harmonics] = np.outer(trace, superoperators.to_vector(readout.conj().T).conj())
            variance, size = abs(np.sum(covector * start)), np.linalg.norm(np.tensordot(trace, start, 1))
            accuracy = self._engine.settings.precision if stage is _Stage.FINAL else tuning.ROUGH_SPECTRUM
            own, solutions = solver.read_at(request, sign, start.ravel(), covector.ravel(), accuracy, self._tick)
            values += own
            amplitudes = np.maximum(amplitudes, self._weights(solutions, trace, float(size) / request.frequency))
        return _Solution(2 * values.real + 0j if request.is_mirrored else values, amplitudes, variance)

    def _weights(self, solutions: Array, trace: Array, smallest: float) -> Array:
        """Return the largest weight in each state of the sites, with each solution scaled like a density matrix."""
        solutions = solutions.reshape(len(trace), len(self._free), -1)
        sizes = np.maximum(np.linalg.norm(np.tensordot(trace, solutions, 1), axis=0), smallest or 1)
        return (np.linalg.norm(solutions, axis=1) / sizes).max(axis=1, initial=0)

    def _fluctuation(self, steady: Array, trace: Array, action: tuple[Array, Array]) -> Array:
        """Return (b - <b>(t)) rho(t), or the like from the right."""
        acted = (steady.reshape(-1, self._size) @ self._engine.embedding.insertion(*action).T).reshape(steady.shape)
        means = np.tensordot(trace, acted, 1)[:, : len(self._request.a)].sum(axis=1)
        n, count = np.arange(len(means)), self._harmonics
        product = np.pad(means, count)[np.subtract.outer(n, n) + 2 * count]
        return acted - product @ steady
