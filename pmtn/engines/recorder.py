"""What a pass measures at an output: its records, and the values of the observers."""

import math
import weakref
from dataclasses import dataclass

import numpy as np

from pmtn.engines.engine import Engine
from pmtn.engines.passes import Indicators, Observation, Pass
from pmtn.methods.stepper import Flow, Step
from pmtn.model.dynamics import Snapshot
from pmtn.network.joint import Joint
from pmtn.observables.embedded import EmbeddedState, Provenance
from pmtn.observables.meter import Meter, rows_of_top_levels, with_missing_weights
from pmtn.observables.quantities import ENTANGLEMENT, Quantity, kept_value
from pmtn.observables.state import Observer, State
from pmtn.sites.embedding import Embedding, Terms
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support.errors import InstabilityError, NeedsPseudomodesError, collected_warnings
from pmtn.support.types import Array, Dims
from pmtn.survey.plan import Branch

# A state has blown up once an element exceeds these. A poor expansion is run as asked for longer than a fixed cutoff.
_BLOWN_UP = 1e3
_BLOWN_UP_AT_FIXED_CUTOFFS = 3.0
_COMPARED_TIMES = 25  # A trial pass calls the observers so many times, or half as often for entanglement.
_MOST_WARNINGS = 5  # that observers caused, and that differ

_ENERGIES: tuple[str, ...] = ("energy", "interaction_energy", "integrals")
_POWERS = ("power", "lindblad_power", "system_heat_current", "heat_current", "mode_currents")


@dataclass(frozen=True, eq=False)
class Output:
    row: dict[str, Array]
    state: EmbeddedState | None = None


class Recorder:
    state_class = EmbeddedState

    def __init__(self, engine: Engine, work: Pass) -> None:
        problem = engine.problem
        self._problem, self._pass, self._engine = problem, work, engine
        self._meter: Meter | None = None
        self._tops: Array | None = None
        rates = [rate for now in engine.schedule.snapshots for rate, _ in now.lindblad]
        self._is_bounded = problem.hermitian and all(rate.real >= 0 for rate in rates)
        self._thermodynamics = problem.plan.kind == "evolve"
        self._first_observed, self._end = map(int, problem.plan.offsets[-2:])
        self._compared = np.unique(
            np.linspace(self._first_observed, self._end - 1, _COMPARED_TIMES).round().astype(int)
        )

    @property
    def powers_of_frequency(self) -> dict[str, int]:
        """The unit of each thermodynamic record that varies smoothly."""
        energies = _ENERGIES[:-1] if self._pass.trial else _ENERGIES
        energies += ("particle_current",) * bool(self._problem.model.lead_channels)
        return dict.fromkeys(energies, 1) | dict.fromkeys(_POWERS, 2) if self._thermodynamics else {}

    def _meter_for(self, joint: Joint) -> Meter:
        self._meter = self._meter or Meter(self._engine.embedding, joint.sites, len(self._problem.model.baths))
        return self._meter

    def integrals(self, step: Step[Joint], flow: Flow, until: float) -> Array | float:
        """Return each bath's heat and the Lindblad terms' work, from the start of `step`."""
        if not self._thermodynamics:
            return 0.0
        model, total = self._problem.model, np.zeros(len(self._problem.model.baths) + 1, dtype=complex)
        for t, weight, joint in step.nodes(until):
            terms = self._engine.terms(t, flow.piece)
            moving = model.has_driven_coupling and any(self._engine.embedding.terminators)
            total += weight * self._flows(joint, terms, self._engine.rate_of_change(t, flow.piece) if moving else None)
        return total

    def _flows(self, joint: Joint, terms: Terms, change: Snapshot | None) -> Array:
        reading = self._meter_for(joint).read(joint.moments, terms, change)
        return np.append(reading.heat_current, reading.lindblad_power)

    def measure(self, branch: Branch, t: float, joint: Joint, integrals: Array, indicators: Indicators) -> Output:
        problem, moments = self._problem, joint.moments
        row = self._common_row(
            t, joint, self._engine.embedding.matrix_of(moments[0]), self._top_levels(joint), indicators
        )
        if not self._thermodynamics:
            return Output(row)
        embedding, terms, change = self._operators(branch, t)
        if embedding is not self._engine.embedding:
            terms = embedding.terms(terms.snapshot)
        row |= self._meter_for(joint).read(moments, terms, change).records | {"integrals": integrals}
        baths, provenance = len(problem.model.baths), self._provenance(t, problem.model.dims)
        return Output(
            row,
            self.state_class(float(t), joint, embedding, terms.snapshot, change, baths, problem.hermitian, provenance),
        )

    def _top_levels(self, joint: Joint) -> tuple[Array, Array]:
        """Return the weight of each Fock mode's top level, and its extrapolation to the first missing level."""
        self._tops = rows_of_top_levels(joint.sites) if self._tops is None else self._tops
        return with_missing_weights(*(np.linalg.norm(joint.moments[self._tops + shift], axis=1) for shift in (0, 1)))

    def _common_row(
        self, t: float, joint: Joint, states: Array, top_levels: tuple[Array, Array], indicators: Indicators
    ) -> dict[str, Array]:
        limit = _BLOWN_UP if all(site.is_open for site in joint.sites) else _BLOWN_UP_AT_FIXED_CUTOFFS
        if not np.abs(states).max() < (limit if self._is_bounded else np.inf):
            raise InstabilityError(
                f"the reduced state reached {np.abs(states).max():.1e} at t = {t:g}. Truncated modes can be "
                "unstable: leave the cutoffs open, or give the physical bath in place of its expansion"
            )
        return {
            "states": states,
            "bond_dimension": np.array(max(joint.bonds, default=0)),
            "discarded_weight": np.array(indicators.discarded),
            "norm": np.array(joint.norm()),
            "top_level_weight": top_levels[0],
            "missing_weight": top_levels[1],
        }

    def _operators(self, branch: Branch, t: float) -> tuple[Embedding, Terms, Snapshot | None]:
        """Return the embedding that holds at `t`, the engine's terms, and their rate of change."""
        engine, piece = self._engine, self._engine.schedule.piece_at(t)
        is_first = branch.start is not None and t == branch.times[0]
        return (
            engine.embedding.before_any_transient() if is_first else engine.embedding,
            engine.terms(t, piece if piece.inside(t) == t else None),
            engine.rate_of_change(t, piece),
        )

    def _provenance(self, t: float, dims: Dims) -> Provenance:
        plan = self._problem.plan
        age = t - plan.branches[0].times[0] + (plan.initial.provenance.age if plan.initial else 0)
        return Provenance(
            self._problem.tol,
            math.nan,
            age,
            self._engine.settings.scales.frequency,
            dims,
            polarization=self._problem.polarization,
            most_fermions=self._engine.strategy.most_fermions,
        )

    def next_observed(self, row: int) -> int:
        """Return the first output from `row` on at which the observers are called."""
        if not self._problem.observers:
            return self._end
        if self._pass.trial:
            is_dear = bool(self._pass.compared) and _has_entanglement(self._pass.compared[0].quantities)
            rows = self._compared[::-2][::-1] if is_dear else self._compared
            return int(rows[np.searchsorted(rows, row)])
        return max(row, self._first_observed)

    def observe(self, row: int, output: Output) -> Observation | None:
        if output.state is None or self.next_observed(row) != row:
            return None
        quantities: dict[str, list[Quantity]] = {name: [] for name in self._problem.observers}
        with collected_warnings() as messages:
            values = {name: _observed(f, output.state, quantities[name]) for name, f in self._problem.observers.items()}
        if self._engine.limits.stops_for_entanglement and _has_entanglement(quantities):
            raise Blocked(Obstacle.ENTANGLEMENT)
        return Observation(row, values, quantities, messages)

    def keep(self, observation: Observation | None) -> None:
        if observation is None:
            return
        work = self._pass
        if observation.row in self._compared:
            work.compared.append(observation)
        if not work.trial:
            work.warnings = list(dict.fromkeys(work.warnings + observation.warnings))[:_MOST_WARNINGS]
            for name, value in observation.values.items():
                work.observed.setdefault(name, []).append(value)


def _has_entanglement(quantities: dict[str, list[Quantity]]) -> bool:
    return any(each.name in ENTANGLEMENT for asked in quantities.values() for each in asked)


def _observed(observer: Observer, state: EmbeddedState, asked: list[Quantity]) -> object:
    shown = State(state, asked)
    value, reference = observer(shown), weakref.ref(shown)
    del shown
    if state.embedding.lacks_pseudomodes and reference() is not None:  # The observer kept it.
        raise NeedsPseudomodesError
    return kept_value(value)
