"""What a run is asked for, with what the survey of its model has found."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.reduction.reduction import distinct_eigenvalues
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import Fingerprint
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.model.lattice.lattice import dense
from pmtn.model.parity import find_parity, require_fermionic_terms
from pmtn.model.polarizing import polarization_of
from pmtn.model.schedule import Schedule, survey
from pmtn.observables.state import Observer
from pmtn.support import checks
from pmtn.support.types import Array
from pmtn.survey.plan import Plan
from pmtn.survey.scales import Scales, scales_of
from pmtn.tuning import steps

_FAINTEST_COHERENCE = 1e-12
_COPIES_OF_THE_OUTPUTS = 5  # two passes, their difference and the answer


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, what to compute for it, and how accurately.

    Attributes
    ----------
    method
        The method as the user gave it, or None.
    hermitian
        Whether the state stays Hermitian, which it does unless a Lindblad rate is complex.
    pairs
        On a lattice, the pairs of sites that the Hamiltonian joins. Their states are recorded.
    polarization
        For each coupling, the mean around which its bath was at rest in the beginning. None if a file does not say.
    known_schedule
        The survey of the drives. A file does not hold it.
    """

    model: Dynamics
    plan: Plan
    tol: float
    method: Method | None
    observers: Mapping[str, Observer]
    fingerprint: Fingerprint
    hermitian: bool
    pairs: tuple[tuple[int, ...], ...]
    polarization: Array | None
    known_schedule: Schedule | None = None

    @classmethod
    def of(
        cls,
        model: Dynamics,
        plan: Plan,
        tol: float,
        method: Method | None,
        observers: Mapping[str, Observer] | None = None,
        schedule: Schedule | None = None,
    ) -> "Problem":
        """Check the request and survey the model, unless its `schedule` is given."""
        if method is not None and not isinstance(method, Method):
            raise TypeError(f"method must be TEBD(), TDVP(), Exact() or None, got {method!r}")
        tol, initial = checks.tolerance("tol", tol), plan.initial
        require_room(int(plan.offsets[-1]), model.levels(plan.span[0]))
        schedule = schedule or _surveyed(model, plan)
        has_real_rates = not any(rate.imag for now in schedule.snapshots for rate, _ in now.lindblad)
        terms = (p for now in schedule.snapshots if isinstance(now, LatticeSnapshot) for p in now.whole.products)
        inherited = None if initial is None else initial.provenance.polarization
        return cls(
            model,
            plan,
            tol,
            method,
            dict(observers or {}),
            Fingerprint.of(model, plan.span),
            hermitian=has_real_rates and (initial is None or initial.hermitian),
            pairs=tuple(sorted({term.sites for term in terms if len(term.sites) == 2})),
            polarization=polarization_of(model.system) if inherited is None else inherited,
            known_schedule=schedule,
        )

    @cached_property
    def schedule(self) -> Schedule:
        return self.known_schedule or _surveyed(self.model, self.plan)

    @cached_property
    def scales(self) -> Scales:
        start, end = self.plan.span
        scales, counting = scales_of(self.model, self.schedule, end - start), self.plan.counting
        # The channels of a counting field set no scale of their own.
        added = len(scales.norms) * counting.added_channels if counting else 0
        return replace(scales, norms=np.pad(scales.norms, (0, added)))

    @property
    def levels(self) -> int:
        """The number of the system's levels. It is 1 for a lattice, whose sites are part of the chain."""
        return self.model.levels(self.plan.span[0])

    @property
    def period(self) -> float | None:
        """That of the drives, if they are periodic throughout the run."""
        cycle = self.schedule.cycle
        is_whole = cycle is not None and cycle.start <= self.plan.span[0] and cycle.end >= self.plan.span[1]
        return cycle.period if cycle is not None and is_whole and self.plan.period is None else self.plan.period

    def marched_time(self, duration: float) -> float:
        """Return about how much of `duration` a whole vector steps through, since it leaps over later periods."""
        cycle = self.schedule.cycle
        if cycle is None:
            return duration
        leapt = max(cycle.end - cycle.start - steps.MOST_PERIODS_IN_A_BASIS * cycle.period, 0)
        return duration * (1 - leapt / (self.plan.span[1] - self.plan.span[0]))

    def coupling_eigenvalues(self, component: Component) -> tuple[float, ...]:
        """Return the distinct eigenvalues of a bath's first coupling, at the beginning of the run."""
        return distinct_eigenvalues(self.schedule.snapshots[0].channels[component.channels[0]])

    @cached_property
    def parity(self) -> Array | None:
        """The fermionic parity of a model with leads. Raises ValueError if anything in the problem breaks it."""
        if not self.model.lead_channels:
            return None
        plan = self.plan
        starts = [branch.start for branch in plan.branches if isinstance(branch.start, np.ndarray)]
        states = [] if plan.kind == "dynamical_map" else starts + [projector for _, projector in plan.sectors]
        if plan.initial is not None:  # The odd part of its state is an error, and no coherence.
            reduced, own = plan.initial.reduced(), plan.initial.embedding.parity
            reduced = reduced if own is None else (reduced + own @ reduced @ own) / 2
            states.append(np.where(np.abs(reduced) > _FAINTEST_COHERENCE, reduced, 0))
        # A drive may have a value of its own at either end, where the energy is measured.
        ends = map(self.model.at, plan.span) if plan.kind == "evolve" and self.model.drives else ()
        inserted = {id(a): dense(a) for branch in plan.branches for a in branch.action or ()}
        require_fermionic_terms(self.model.baths)
        return find_parity([*self.schedule.snapshots, *ends], self.model.lead_channels, states, list(inserted.values()))


def _surveyed(model: Dynamics, plan: Plan) -> Schedule:
    start, end = plan.span
    return survey(model, start, max(end, start + (plan.period or 0)), finds_cycle=True)


def require_room(outputs: int, levels: int) -> None:
    size = 16 * _COPIES_OF_THE_OUTPUTS * outputs * levels**2
    checks.fits_in_memory(f"{outputs} states of {levels} levels", size, "ask for fewer times, or use fewer levels")
