"""Ordinary runs with a pulse: to choose the baths' modes for it, and to check its value."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.algorithms.continuation import renew_initial_state
from pmtn.algorithms.evolution import complete
from pmtn.algorithms.pulses.adjoint import Adjoint
from pmtn.algorithms.pulses.pulse import Objective, driven
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.engines.factory import new_engine
from pmtn.methods.choices import Exact
from pmtn.model.bath import without_reductions
from pmtn.model.dynamics import Dynamics
from pmtn.model.schedule import Schedule
from pmtn.observables.embedded import EmbeddedState
from pmtn.strategy.strategy import Constraints
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.survey.scales import scales_of

_MARGIN = 1.6  # The modes serve a frequency so much above the pulse's, so that they seldom have to be made again.
_STIRRING = 2.0  # Each control turns so many radians over the whole pulse, in the run that chooses the modes.
_OUTPUTS = 9  # The passes of a run with the pulse are compared at so many times.


@dataclass(frozen=True, eq=False)
class PulseTask:
    """A model without its controls, and what a pulse on it is meant to achieve.

    An `initial` joint state, if there is one, replaces the start of the objective.
    """

    model: Dynamics
    schedule: Schedule
    controls: Array
    edges: Array
    objective: Objective
    initial: EmbeddedState | None

    @property
    def duration(self) -> float:
        return float(self.edges[-1] - self.edges[0])

    @property
    def spreads(self) -> Array:
        """The spread of each control's eigenvalues, or 1 if they are all equal."""
        spreads = np.ptp(np.linalg.eigvalsh(self.controls), axis=1)
        return np.where(spreads > 0, spreads, 1.0)

    def frequency(self, amplitudes: Array) -> float:
        """Return the highest frequency at which the system moves under this pulse."""
        terms, snapshots = np.tensordot(amplitudes, self.controls, 1), self.schedule.snapshots
        splitting = max(np.ptp(np.linalg.eigvalsh(now.hamiltonian + terms), axis=1).max() for now in snapshots)
        return float(splitting + self.schedule.frequency + max(now.damping for now in snapshots))

    def prepared(self, amplitudes: Array, tol: float, progress: bool | None) -> tuple[Adjoint, float]:
        """Return the means to compute gradients, and the highest frequency that its modes serve.

        A small constant is added to the pulse that chooses the modes, lest it happen to leave the baths alone.
        """
        environments = [part.environment for part in self.model.components]
        given = [each.reductions[-1].scope.frequency for each in environments if isinstance(each, ReducedEnvironment)]
        stirring = (
            np.random.default_rng(0).choice([-1, 1], amplitudes.shape[1]) * _STIRRING / self.spreads / self.duration
        )
        stirred = amplitudes + stirring * (not given)
        frequency = max(self.frequency(stirred), self.frequency(amplitudes))
        frequency = max(frequency, min(given)) if given else _MARGIN * frequency
        scales = replace(scales_of(self.model, self.schedule, self.duration), frequency=frequency)
        problem = self._problem(stirred, self._typical_start()[None], tol, Exact(), self.model)
        run = Run(problem, Constraints(serves=scales, may_be_sparse=False, may_rotate=False))
        renew_initial_state(run, progress)
        warn_accuracy(*complete(run, progress).warnings)
        without_controls = replace(run.problem, model=self.model, known_schedule=self.schedule)
        # Any pulse may follow, so nothing limits the excitations of the baths.
        engine = new_engine(without_controls, replace(run.latest.strategy, excitations=math.inf))
        state, sites = run.problem.plan.initial, run.latest.reached.joint.sites
        initial = None if state is None else state.joint.as_dense()
        return Adjoint(engine, sites, self.controls, self.edges, self.objective, initial), frequency

    def _typical_start(self) -> Array:
        """Return the one start, or for a gate a superposition of all that it acts on."""
        starts = self.objective.starts
        if len(starts) == 1:
            return starts[0]
        ket = np.linalg.eigh(np.tensordot(np.cos(np.arange(len(starts)) ** 2.0) + 0.5, starts, 1))[1][:, -1]
        return np.outer(ket, ket.conj())

    def _problem(self, amplitudes: Array, starts: Array, tol: float, method: Exact | None, model: Dynamics) -> Problem:
        times = np.linspace(self.edges[0], self.edges[-1], _OUTPUTS)
        branches = tuple(Branch(times, start if self.initial is None else None, keep=False) for start in starts)
        plan = Plan("dynamical_map", branches, self.initial)
        return Problem.of(Dynamics(driven(model.system, self.controls, self.edges, amplitudes)), plan, tol, method)

    def checked(self, amplitudes: Array, tol: float, progress: bool | None) -> tuple[float, float, list[str]]:
        """Return the value from a run on new modes or on those of `initial`, its estimated error, and its warnings."""
        system = copy(self.model.system)
        system.baths = [without_reductions(bath) for bath in system.baths]
        run = Run(self._problem(amplitudes, self.objective.starts, tol, None, Dynamics(system)))
        renew_initial_state(run, progress)
        complete(run, progress)
        value = self.objective.value(run.latest.column("states")[_OUTPUTS - 1 :: _OUTPUTS])
        return value, float(run.estimate.states * np.abs(self.objective.readouts).sum()), run.warnings
