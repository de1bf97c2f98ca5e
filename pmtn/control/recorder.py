"""What a pass measures at an output: its records, and the values of the observers."""

import math
import weakref
from dataclasses import dataclass

import numpy as np

from pmtn.control.engine import Engine
from pmtn.control.plan import Branch
from pmtn.control.run import Indicators, Observation, Pass, Run
from pmtn.methods.stepper import Flow, Step
from pmtn.model.schedule import rate_of_change
from pmtn.network import superoperators
from pmtn.network.joint import Joint
from pmtn.observables.embedded import EmbeddedState, Provenance
from pmtn.observables.meter import Meter
from pmtn.observables.quantities import Quantity, kept_value
from pmtn.observables.state import Observer, State
from pmtn.support.errors import InstabilityError, NeedsPseudomodesError, collected_warnings
from pmtn.support.types import Array

# An element of the reduced state. A poor expansion is run as asked for longer than an unstable cutoff.
_BLOWN_UP, _BLOWN_UP_AT_FIXED_CUTOFFS = 1e3, 3.0
_COMPARED_TIMES = 25  # at which a trial pass calls the observers
_MOST_WARNINGS = 5  # that observers caused, and that differ

_ENERGIES = ("energy", "interaction_energy", "integrals")
_POWERS = ("power", "lindblad_power", "system_heat_current", "heat_current", "mode_currents")


@dataclass(frozen=True, eq=False)
class Output:
    row: dict[str, Array]
    state: EmbeddedState | None = None


class Recorder:
    def __init__(self, run: Run, work: Pass, engine: Engine) -> None:
        self._run, self._pass, self._engine = run, work, engine
        self._meter: Meter | None = None
        rates = [rate for now in engine.schedule.snapshots for rate, _ in now.lindblad]
        self._is_bounded = run.hermitian and all(rate.real >= 0 for rate in rates)
        self._thermodynamics = run.plan.kind == "evolve"
        self._first_observed, self._end = map(int, run.plan.offsets[-2:])
        self._compared = np.unique(
            np.linspace(self._first_observed, self._end - 1, _COMPARED_TIMES).round().astype(int)
        )

    @property
    def powers_of_frequency(self) -> dict[str, int]:
        """The unit of each thermodynamic record that varies smoothly."""
        energies = _ENERGIES[:-1] if self._pass.trial else _ENERGIES
        return dict.fromkeys(energies, 1) | dict.fromkeys(_POWERS, 2) if self._thermodynamics else {}

    def _meter_for(self, joint: Joint) -> Meter:
        self._meter = self._meter or Meter(self._engine.embedding, joint.sites, len(self._run.model.baths))
        return self._meter

    def integrals(self, step: Step[Joint], flow: Flow, until: float) -> Array | float:
        """Each bath's heat and the Lindblad terms' work, from the start of `step`."""
        if not self._thermodynamics:
            return 0.0
        model, total = self._run.model, np.zeros(len(self._run.model.baths) + 1, dtype=complex)
        for t, weight, joint in step.nodes(until):
            terms = self._engine.terms(t, flow.piece)
            moving = terms.fast_fields and model.has_driven_coupling
            change = rate_of_change(model, flow.piece, t, 0.0) if moving else None
            reading = self._meter_for(joint).read(joint.moments, terms, change)
            total += weight * np.append(reading.heat_current, reading.lindblad_power)
        return total

    def measure(self, branch: Branch, t: float, joint: Joint, integrals: Array, indicators: Indicators) -> Output:
        run, engine, meter = self._run, self._engine, self._meter_for(joint)
        moments = joint.moments
        reduced = superoperators.to_matrices(moments[0])
        limit = _BLOWN_UP if all(site.is_open for site in joint.sites) else _BLOWN_UP_AT_FIXED_CUTOFFS
        if not np.abs(reduced).max() < (limit if self._is_bounded else np.inf):
            raise InstabilityError(
                f"the reduced state reached {np.abs(reduced).max():.1e} at t = {t:g}. Truncated modes can be "
                "unstable: leave the cutoffs open, or give the physical bath in place of its expansion"
            )
        top, beyond = meter.top_levels(moments)
        row = {
            "states": reduced,
            "bond_dimension": np.array(max(joint.bonds, default=0)),
            "discarded_weight": np.array(indicators.discarded),
            "norm": np.array(joint.norm()),
            "top_level_weight": top,
            "missing_weight": beyond,
        }
        if not self._thermodynamics:
            return Output(row)
        piece = engine.schedule.piece_at(t)
        embedding, terms = engine.embedding, engine.terms(t, piece if piece.inside(t) == t else None)
        if branch.start is not None and t == branch.times[0]:
            embedding = embedding.before_any_transient()
            terms = embedding.terms(terms.snapshot)
        change = rate_of_change(run.model, piece, t, engine.settings.scales.horizon)
        row |= vars(meter.read(moments, terms, change)) | {"integrals": integrals}
        age = t - run.plan.branches[0].times[0] + (run.plan.initial.provenance.age if run.plan.initial else 0)
        provenance = Provenance(run.tol, math.nan, age, dims=run.model.dims, frequency=engine.settings.scales.frequency)
        state = EmbeddedState(
            float(t), joint, embedding, terms.snapshot, change, len(run.model.baths), run.hermitian, provenance
        )
        return Output(row, state)

    def next_observed(self, row: int) -> int:
        """The first output from `row` on at which the observers are called."""
        if not self._run.observers:
            return self._end
        if self._pass.trial:
            return int(self._compared[np.searchsorted(self._compared, row)])
        return max(row, self._first_observed)

    def observe(self, row: int, output: Output) -> Observation | None:
        if output.state is None or self.next_observed(row) != row:
            return None
        quantities: dict[str, list[Quantity]] = {name: [] for name in self._run.observers}
        with collected_warnings() as messages:
            values = {name: _observed(f, output.state, quantities[name]) for name, f in self._run.observers.items()}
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


def _observed(observer: Observer, state: EmbeddedState, asked: list[Quantity]) -> object:
    shown = State(state, asked)
    value, reference = observer(shown), weakref.ref(shown)
    del shown
    if state.embedding.has_stand_ins and reference() is not None:  # it was kept, and may yet be asked for its modes
        raise NeedsPseudomodesError
    return kept_value(value)
