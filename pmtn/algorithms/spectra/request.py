"""What is asked of a spectrum, and what its accuracy means."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.parity import sign_of
from pmtn.model.schedule import Schedule, survey
from pmtn.strategy.choosing import first_precision, new_strategy
from pmtn.strategy.strategy import Constraints, Strategy
from pmtn.support.types import Array
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales, scales_of, settling_time
from pmtn.tuning import passes, steady_states

_BACKGROUND = np.linspace(-1.93, 1.81, 16)  # frequencies in units of the system's, chosen to avoid its lines
_ROUND_OFF = 1e-12


@dataclass(frozen=True, eq=False)
class Request:
    """The spectrum of <a(tau) b(0)>, where both operators have the norm 1.

    The last of `omegas` are `added` to the user's, and show the background between the lines up to `frequency`.
    """

    model: Dynamics
    a: Array
    b: Array
    omegas: Array
    tol: float
    period: float | None
    schedule: Schedule
    scales: Scales
    frequency: float
    added: int = len(_BACKGROUND)

    @classmethod
    def of(cls, model: Dynamics, a: Array, b: Array, omegas: Array, tol: float, period: float | None) -> "Request":
        schedule = survey(model, 0.0, period or 0.0)
        scales = scales_of(model, schedule, 0.0)
        # The baths need not feel a splitting that commutes with their couplings, but the spectrum shows it.
        scales = replace(scales, frequency=max(scales.frequency, schedule.splitting))
        scales = Scales(settling_time(model, scales), scales.frequency, scales.norms)
        frequency = scales.frequency or steady_states.SETTLING_TIMES / scales.horizon
        return cls(model, a, b, np.append(omegas, frequency * _BACKGROUND), tol, period, schedule, scales, frequency)

    def thinned(self) -> "Request":
        """Return it with a few of the added frequencies, which show about what all of them need."""
        return replace(self, omegas=np.append(self.omegas[: -self.added], self.omegas[-self.added :][2::5]), added=3)

    @property
    def is_mirrored(self) -> bool:
        """Whether b = a†, so that negative delays give the conjugate of positive ones."""
        return bool(np.allclose(self.a.conj().T, self.b, rtol=0, atol=1e-12))

    def problem(self, method: Method | None, readout: Array | None = None) -> Problem:
        """Return a problem whose plan says only which operators act on the steady state."""
        one = np.eye(len(self.a))
        branches = tuple(Branch(np.zeros(1), action=each, keep=False) for each in ((self.b, one), (one, self.a)))
        plan = Plan("correlation", branches, settles=True, period=self.period, readout=readout)
        return Problem.of(self.model, plan, self.tol, method, schedule=self.schedule)

    @property
    def is_odd(self) -> bool:
        """Whether the model has leads, and `b` changes the number of fermions by an odd one."""
        parity = self.problem(None).parity
        return parity is not None and sign_of(self.b, parity) < 0

    def finer_strategies(
        self,
        problem: Problem,
        constraints: Constraints,
        horizon: float,
        refinement: Callable[[], float] = lambda: passes.REFINEMENT,
    ) -> Iterator[Strategy]:
        """Yield strategies of ever finer precision. The horizon grows too, so that comparing checks it as well."""
        precision, coarser = first_precision(self.tol), None
        while True:
            scales = replace(self.scales, horizon=horizon)
            strategy = new_strategy(problem, constraints, scales, precision, problem.method, coarser=coarser)
            yield strategy
            factor, coarser = refinement(), strategy.settings
            precision, horizon = precision / factor, horizon * factor**passes.HORIZON_GROWTH

    def correlations(self, branches: Sequence[Branch], tol: float, method: Method | None, progress: bool | None) -> Run:
        """Return a finished run of `branches` from the steady state or the limit cycle."""
        plan = Plan("correlation", tuple(branches), settles=True, period=self.period)
        return complete(Run(Problem.of(self.model, plan, tol, method)), progress)

    def background(self, values: Array) -> float:
        return float(np.quantile(np.abs(values[-self.added :]), 0.75))

    def misses(self, values: Array, errors: Array) -> Array:
        """Return the error at each of the user's frequencies, over what is allowed there."""
        allowed = self.tol * np.maximum(np.abs(values), self.background(values)) + _ROUND_OFF / self.frequency
        return np.nan_to_num(errors / allowed, nan=np.inf)[: -self.added]


@dataclass(frozen=True, eq=False)
class Answer:
    """A spectrum with the error of each value. `limit` says what kept the errors from being smaller."""

    values: Array
    errors: Array
    limit: str
