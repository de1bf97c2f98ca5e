"""Ensembles of trajectories: making, reading, saving and extending them."""

import math
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pmtn import checks, extras
from pmtn.checks import Array
from pmtn.errors import CheckpointError, warn_accuracy
from pmtn.inputs import as_operator, is_hermitian
from pmtn.jumps.batches import Job, Tally
from pmtn.jumps.equation import Equation, MasterEquation
from pmtn.jumps.process import UNRAVELINGS
from pmtn.model import Dynamics, OpenSystem
from pmtn.observables.state import expectation
from pmtn.progress import Progress, Task, checked_progress
from pmtn.runs.fingerprint import Fingerprint, first_difference, model_fingerprint
from pmtn.schedule import survey
from pmtn.storage import tree
from pmtn.storage.files import write_new
from pmtn.storage.records import lacks_functions, with_records
from pmtn.workers import Workers

_LARGEST_VECTOR = 2**14  # beyond it, matrix product states
_DEFAULT_SVD_TOL = 1e-5
_BATCH_ENTRIES = 2**15  # small enough for the processor's cache
_CHAIN_BATCH = 128
_NOISY = 0.1


@dataclass(frozen=True, eq=False)
class Trajectories:
    """Means over jump trajectories, with their standard errors."""

    times: Array
    seed: int
    rates: str
    _model: Any
    _fingerprint: Fingerprint
    _rho0: Array
    _svd_tol: float | None
    _hermitian: bool
    _tally: Tally

    @property
    def count(self) -> int:
        return self._tally.count

    @property
    def states(self) -> Array:
        """The mean reduced state at each time."""
        return (
            np.ascontiguousarray(self._tally.mean)
            .view(complex)[:, : self._rho0.size]
            .reshape(-1, *self._rho0.shape)
            .copy()
        )

    @property
    def trace(self) -> Array:
        """The mean trace, which should be 1."""
        return self.expect(np.eye(len(self._rho0)))

    @property
    def jumps(self) -> list[Array]:
        """For each trajectory, the rows (time, channel).

        Channels count the Lindblad terms, then the terminators, then each mode's b and, if it is filled, b†.
        -1 ends a trajectory.
        """
        if self._tally.jumps is None:
            raise ValueError("jumps are kept only with trajectories(..., record=True)")
        return self._tally.jumps

    @property
    def growth_rate(self) -> float:
        """Lambda, the rate at which the weights of the `cptp` unraveling grow; 0 for the others."""
        return self._tally.largest_growth

    def expect(self, op: Any) -> Array:
        """The mean of tr[op rho]; real if `op` is Hermitian and the equation keeps the state so."""
        return expectation(self.states, op, self._hermitian, self._model.dims)

    def standard_error(self, op: Any) -> Array:
        """Of `expect(op)`; for complex values, of their distance from the truth."""
        matrix = as_operator("op", op, len(self._rho0), self._model.dims)
        return self._error(matrix.T.ravel(), self._hermitian and is_hermitian(matrix))

    def _current_weights(self, bath: int) -> Array:
        columns, first = self._tally.mean.shape[1] // 2, self._rho0.size
        return np.eye(1, columns, first + checks.index("bath", bath, columns - first))[0]

    def heat_current(self, bath: int = 0) -> Array:
        """The mean current into the bath."""
        values = np.ascontiguousarray(self._tally.mean).view(complex) @ self._current_weights(bath)
        return values.real if self._hermitian else values

    def heat_current_error(self, bath: int = 0) -> Array:
        """The standard error of `heat_current(bath)`."""
        return self._error(self._current_weights(bath), self._hermitian)

    def _error(self, weights: Array, real: bool) -> Array:
        parts = [weights.conj().astype(complex).view(float)] + [(1j * weights.conj()).view(float)] * (not real)
        squares = self._tally.squares[:, : len(parts[0]), : len(parts[0])]
        variance = (
            sum(part @ squares @ part for part in parts) / (self.count - 1)
            if self.count > 1
            else np.inf + squares[:, 0, 0]
        )
        return np.sqrt(np.maximum(variance, 0) / self.count)

    @property
    def reliable_until(self) -> float:
        """The last time before the growing variance makes the mean meaningless, or the last time of all.

        That is when the standard error of the trace or of an element of the state passes 0.1 (for small
        counts, 2/sqrt(count)), or the trace is off by more than its error explains.
        """
        if self.count == 1:
            return float(self.times[0])
        trace_error = self._error(np.eye(len(self._rho0)).ravel(), real=False)
        squares = np.einsum("tii->ti", self._tally.squares)[:, : 2 * self._rho0.size].max(axis=1)
        noise = np.maximum(trace_error, np.sqrt(squares / (self.count - 1) / self.count))
        off = np.abs(np.trace(self.states, axis1=1, axis2=2) - 1)
        fine = (noise <= max(_NOISY, 2 / math.sqrt(self.count))) & (off <= np.maximum(4.5 * trace_error, 0.02))
        return float(self.times[-1] if fine.all() else self.times[max(fine.argmin() - 1, 0)])

    def extend(
        self,
        count: int,
        *,
        model: Any = None,
        workers: int | None = None,
        executor: Any = None,
        progress: bool | None = None,
    ) -> "Trajectories":
        """The ensemble with `count` more trajectories: the same as if they had been asked for at once.

        `model` hands back the functions of an ensemble that was loaded from a file.
        """
        count, pool = checks.integer("count", count, 1), Workers(workers, executor)
        span = self.times[0], self.times[-1]
        model = self._model if model is None else _dynamics_of(model)
        if lacks_functions(model):
            raise CheckpointError("the ensemble's model has functions, which a file cannot hold; pass it as `model`")
        if differing := first_difference(self._fingerprint, model_fingerprint(model, span)):
            raise CheckpointError(f"model is not the ensemble's: {differing} differs")
        record = self._tally.jumps is not None
        job = Job(
            Equation(model),
            survey(model, *span),
            self._rho0,
            self.times,
            self.seed,
            self.rates,
            self._svd_tol,
            record,
        )
        return replace(self, _model=model, _tally=_run(job, pool, count, self._tally, progress))._with_warning()

    def _with_warning(self) -> "Trajectories":
        if (until := self.reliable_until) < self.times[-1]:
            warn_accuracy(
                f"the mean of {self.count} trajectories is reliable only until t = {until:g}; the window grows with "
                "the logarithm of count, so use evolve for long times"
            )
        return self

    def save(self, path: Any, *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `load` reads."""
        write_new(
            path,
            tree.serialized("trajectories", self, {"times": self.times, "states": self.states}, ENSEMBLES),
            overwrite,
        )

    def plot(self, ax: Any = None) -> Any:
        """The populations and the trace, with bands of two standard errors."""
        ax, one = extras.axes(ax), np.eye(len(self._rho0))
        for label, op in [*((f"level {i}", np.diag(row)) for i, row in enumerate(one)), ("trace", one)]:
            mean, band = self.expect(op).real, 2 * self.standard_error(op)
            ax.plot(self.times, mean, label=label)
            ax.fill_between(self.times, mean - band, mean + band, alpha=0.25)
        ax.axvline(self.reliable_until, color="grey", linestyle=":", label="reliable until")
        ax.set(xlabel="time", ylabel="population", ylim=(-0.3, 1.5))
        ax.legend()
        return ax

    def __repr__(self) -> str:
        return (
            f"Trajectories({self.count}, rates {self.rates!r}, seed {self.seed}; t = {self.times[0]:g} to "
            f"{self.times[-1]:g}, reliable until {self.reliable_until:g})"
        )


ENSEMBLES = with_records({Trajectories: None, Tally: None, MasterEquation: ("hamiltonian", "lindblad")})


def _dynamics_of(model: object) -> Dynamics:
    if not isinstance(model, OpenSystem):
        raise TypeError(f"model must be a pmtn.Model or pmtn.MasterEquation, got {model!r}")
    return Dynamics(model)


def _run(job: Job, pool: Workers, count: int, tally: Tally | None, progress: bool | None) -> Tally:
    """Batches are fixed by the problem alone and merged in order, so the workers cannot change the answer."""
    dimension = len(job.rho0) * math.prod(len(site.initial) for site in job.equation.sites)
    size = _CHAIN_BATCH if job.svd_tol else max(_BATCH_ENTRIES // max(dimension, 16), 8)
    first = tally.count if tally else 0
    batches = [range(start, min(start + size, first + count)) for start in range(first, first + count, size)]
    ready, merged = {}, 0
    task = Task(f"{count} trajectories", "lower count, end earlier or use more workers")
    with Progress(checked_progress(progress), task) as shown, closing(pool.each(job, batches)) as outcomes:
        for i, outcome in outcomes:
            if isinstance(outcome, Exception):
                raise outcome
            ready[i] = outcome
            while merged in ready:
                tally = tally.merged(ready.pop(merged)) if tally else ready.pop(merged)
                merged += 1
            shown.show(task, (merged + len(ready)) / len(batches))
    assert tally is not None
    return tally


def trajectories(
    model: OpenSystem,
    rho0: Any,
    times: Any,
    *,
    count: int,
    seed: int,
    rates: str = "optimal",
    workers: int | None = None,
    executor: Any = None,
    record: bool = False,
    svd_tol: float | None = None,
    progress: bool | None = None,
) -> Trajectories:
    """Unravel the master equation into quantum jumps of two vectors.

    Parameters
    ----------
    model
        A `Model` whose baths are pseudomodes with cutoffs, or a `MasterEquation`.
    rho0, times
        As for `evolve`.
    count, seed
        The errors fall as 1/sqrt(count). One seed gives one answer, for any number of workers.
    rates
        The unraveling: "optimal", "norm", "breuer" or "cptp". The first two last longest.
    workers, executor
        As for `converge`.
    record
        Whether to keep each trajectory's jumps, in `.jumps`.
    svd_tol
        Hold the vectors as matrix product states cut at this relative singular value. None does so, with
        1e-5, only if they have more than 16384 entries.
    progress
        As for `evolve`.
    """
    dynamics = _dynamics_of(model)
    if rates not in UNRAVELINGS:
        raise ValueError(f"rates must be one of {UNRAVELINGS}, got {rates!r}")
    times, count, seed = (
        checks.increasing("times", times),
        checks.integer("count", count, 1),
        checks.integer("seed", seed, 0),
    )
    rho0 = dynamics.density_matrix("rho0", rho0, times[0])
    pool, equation, schedule = Workers(workers, executor), Equation(dynamics), survey(dynamics, times[0], times[-1])
    if svd_tol is not None:
        svd_tol = checks.tolerance("svd_tol", svd_tol)
    elif len(rho0) * math.prod(len(site.initial) for site in equation.sites) > _LARGEST_VECTOR:
        svd_tol = _DEFAULT_SVD_TOL
    size = 200 * len(times) * (rho0.size + len(dynamics.baths)) ** 2
    checks.fits_in_memory("the covariances behind standard_error", size, "ask for fewer times")
    hermitian = all(
        is_hermitian(now.hamiltonian) and not any(rate.imag for rate, _ in now.lindblad) for now in schedule.snapshots
    )
    tally = _run(Job(equation, schedule, rho0, times, seed, rates, svd_tol, bool(record)), pool, count, None, progress)
    fingerprint = model_fingerprint(dynamics, (times[0], times[-1]))
    return Trajectories(times, seed, rates, dynamics, fingerprint, rho0, svd_tol, hermitian, tally)._with_warning()
