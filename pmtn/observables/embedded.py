"""A joint vector with all that is needed to measure it, and to say how far the values can be trusted."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import NamedTuple, Self, cast

import numpy as np

from pmtn.baths.modes.pseudomodes import Pseudomodes, are_physical, hopping_matrix
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.model.fingerprint import Fingerprint
from pmtn.model.lattice.lattice import Operator, adjoint, any_operator, dense, norm_of
from pmtn.model.lattice.states import LatticeDensity
from pmtn.network import mps
from pmtn.network.diagonals import Diagonals
from pmtn.network.joint import Chain, Joint
from pmtn.network.site import ModeKey
from pmtn.network.superoperators import superoperator, to_matrices
from pmtn.observables import export
from pmtn.observables.interaction import Field, vacuum_correlations, weighted_state
from pmtn.observables.meter import Meter, Reading
from pmtn.observables.quantities import distance
from pmtn.observables.subsystems import known_dims, partial_trace
from pmtn.sites.embedding import Embedding
from pmtn.support import round_off
from pmtn.support.errors import CheckpointError, NeedsPseudomodesError, collected_warnings, warn_accuracy
from pmtn.support.inputs import is_hermitian
from pmtn.support.types import Array, Dims


def expectation(states: Array, operator: object, hermitian: bool, dims: Dims) -> Array:
    """Return tr[operator rho] over the last two axes, as real numbers if `hermitian` and the operator is too."""
    matrix = dense(any_operator("op", operator, states.shape[-1], dims))
    values = np.einsum("ij,...ji->...", matrix, states)
    return values.real if hermitian and is_hermitian(matrix) else values


def populations(states: Array) -> Array:
    """Return the eigenvalues of the Hermitian part of the last two axes, lowest first."""
    return np.linalg.eigvalsh((states + states.conj().swapaxes(-1, -2)) / 2)


@dataclass(frozen=True, eq=False)
class Comparison:
    """The same state from a coarser pass. A value's error is about `share` times its change between the passes."""

    state: "EmbeddedState"
    share: float
    same_modes: bool


class Operation(NamedTuple):
    """Kraus operators that have acted on the system, and the probability of that outcome."""

    operators: tuple[Operator, ...]
    probability: float


@dataclass(frozen=True, eq=False)
class Stretch:
    """One of the runs that led to a state.

    With `settles`, the run began in its own steady state, or in its steady cycle if it has a `period`. The
    `operations` came after its end.
    """

    model: Dynamics
    fingerprint: Fingerprint
    span: tuple[float, float]
    settles: bool
    period: float | None
    sectors: tuple[tuple[float, Array], ...]
    thermalizes: bool
    operations: tuple[Operation, ...] = ()


@dataclass(frozen=True, eq=False)
class Origin:
    """The record from which a state can be computed again.

    `start` is the system's state when the baths were thermal, if they ever were, and `stretches` are the runs since.
    """

    start: Array | LatticeDensity | None
    stretches: tuple[Stretch, ...]

    @property
    def operations(self) -> list[Operation]:
        return [operation for stretch in self.stretches for operation in stretch.operations]

    def followed_by(self, operation: Operation) -> "Origin":
        *earlier, last = self.stretches
        return replace(self, stretches=(*earlier, replace(last, operations=(*last.operations, operation))))

    @property
    def is_unchanged(self) -> bool:
        """Whether the models are still what they were. A drive's function may have changed, or a file may lack it."""
        try:
            return not any(stretch.fingerprint.difference_from(stretch.model) for stretch in self.stretches)
        except CheckpointError:
            return False


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a state came from, for its error estimates and for a run that goes on from it.

    `age` is the time since the baths were thermal, and `frequency` the run's highest. `ancestor` is the state that
    the run began with, whose errors it inherits. `polarization` and `most_fermions` are as in `Run`.
    `probability` is that of the last operation on the system, if no run has followed it.
    """

    tol: float
    error_estimate: float
    age: float
    frequency: float = 0.0
    dims: Dims = None
    comparisons: tuple[Comparison, ...] = ()
    ancestor: "EmbeddedState | None" = None
    origin: Origin | None = None
    polarization: Array | None = None
    most_fermions: float | None = None
    probability: float | None = None


@dataclass(frozen=True, eq=False)
class EmbeddedState:
    """A joint state with its embedding.

    `now` holds the model's operators at `time`, and `change` their time derivatives if there is a drive.
    """

    time: float
    joint: Joint
    embedding: Embedding
    now: Snapshot
    change: Snapshot | None
    bath_count: int
    hermitian: bool
    provenance: Provenance

    is_lattice = False

    @cached_property
    def chain(self) -> Chain:
        return self.joint.as_chain()

    @property
    def bonds(self) -> tuple[int, ...]:
        # The first tensor of a lattice holds only the norm.
        return self.chain.bonds[1:] if self.is_lattice else self.chain.bonds

    @cached_property
    def reading(self) -> Reading:
        meter = Meter(self.embedding, self.joint.sites, self.bath_count)
        return meter.read(self.joint.moments, self.embedding.terms(self.now), self.change)

    @cached_property
    def fock_tensors(self) -> tuple[list[ModeKey], list[Array | Diagonals]]:
        self.require_pseudomodes(range(len(self.embedding.modes)))
        return export.fock_tensors(self.chain, self.embedding.cutoffs)

    @cached_property
    def hilbert_tensors(self) -> list[Array | Diagonals]:
        self.require_pseudomodes(range(len(self.embedding.modes)))
        return export.hilbert_tensors(self.chain, self.embedding.cutoffs, one_basis=False)

    def tensors_in_one_basis(self) -> list[Array | Diagonals]:
        if not any(site.has_two_bases for site in self.joint.sites):
            return self.hilbert_tensors
        self.require_pseudomodes(range(len(self.embedding.modes)))
        return export.hilbert_tensors(self.chain, self.embedding.cutoffs, one_basis=True)

    @property
    def frequency(self) -> float:
        return max(self.provenance.frequency, self.now.splitting)

    @property
    def is_physical(self) -> bool:
        """Whether the system and its modes obey an ordinary Lindblad equation, as far as this moment shows."""
        rates = [rate for rate, _ in self.now.lindblad] + list(self.embedding.terminators)
        pairs = zip(self.embedding.components, self.embedding.modes, strict=True)
        return all(rate == abs(rate) for rate in rates) and all(
            isinstance(modes, Pseudomodes)
            and part.weight == abs(part.weight)
            and are_physical(modes, hopping_matrix(modes))
            for part, modes in pairs
        )

    def require_pseudomodes(self, components: Sequence[int]) -> None:
        chosen = (self.embedding.modes[number] for number in components)
        if any(len(modes) and not isinstance(modes, Pseudomodes) for modes in chosen):
            raise NeedsPseudomodesError

    def reduced(self) -> Array:
        return to_matrices(self.joint.moments[0])

    def trace(self) -> complex:
        return np.trace(self.reduced())

    def mode_state(self, mode: ModeKey) -> Array:
        return self._within_its_cutoff(mode, export.mode_state(self.chain, mode))

    def _within_its_cutoff(self, mode: ModeKey, matrix: Array) -> Array:
        cutoff = self.embedding.cutoffs.get(mode)
        return matrix if cutoff is None else mps.resized(matrix[None, :, :, None], [cutoff, cutoff])[0, :, :, 0]

    def site_state(self, sites: Sequence[int]) -> Array:
        return partial_trace(self.reduced(), known_dims(self.provenance.dims), sites)

    def operator(self, value: object, name: str = "op") -> Operator:
        return dense(any_operator(name, value, len(self.now.hamiltonian), self.provenance.dims))

    def after(self, operators: Sequence[Operator]) -> Self:
        """Return the normalized state after the sum of K rho K†, with the same done to its coarser passes."""
        operators = list(map(self._in_own_form, operators))
        effect = reduce(add, (adjoint(k) @ k for k in operators))
        probability = float((self.interaction_term(effect, ()) / (1 if self.is_lattice else self.trace())).real)
        if not probability > round_off.ACCUMULATED * norm_of(effect):
            raise ValueError(
                f"operators must describe an outcome that can happen, but its probability is {probability:.1e}"
            )
        state = replace(self, joint=self._sandwiched([k / math.sqrt(probability) for k in operators]))
        before, compared = self.provenance, []
        for other in before.comparisons:
            with suppress(ValueError):  # A coarser pass may miss a rare outcome.
                compared.append(replace(other, state=other.state.after(operators)))
        origin = before.origin and before.origin.followed_by(Operation(tuple(operators), probability))
        provenance = replace(before, comparisons=tuple(compared), origin=origin, probability=probability)
        # A rare outcome magnifies the error. The passes show by how much, and else the worst is assumed.
        error = before.error_estimate * (1 if compared else max(norm_of(effect) / probability, 1))
        seen = (other.share * distance(state.local_states(), other.state.local_states()) for other in compared)
        return replace(state, provenance=replace(provenance, error_estimate=max([error, *seen])))

    def _in_own_form(self, operator: Operator) -> Operator:
        return dense(operator)

    def _sandwiched(self, operators: Sequence[Operator]) -> Joint:
        """A fermionic operator anticommutes with the leads, as in `dissipator_sides`."""
        embedding, matrices = self.embedding, list(map(dense, operators))
        if not all(signs := [embedding.sign_of(k) for k in matrices]):
            raise ValueError("in a model with a Lead, each of operators must keep the fermionic parity or flip it")
        graded = [k if sign > 0 else k @ embedding.parity for k, sign in zip(matrices, signs, strict=True)]
        return self.joint.acted(superoperator([(1, k, k.conj().T) for k in graded], embedding.is_sparse))

    def local_states(self) -> Array:
        """Return what `tol` refers to."""
        return self.reduced()

    def error_of(self, measure: Callable[["EmbeddedState"], object], value: object, of_modes: bool) -> float:
        """Estimate the error of `value = measure(self)` from coarser passes; see `Quantity` for `of_modes`."""
        ancestor = self.provenance.ancestor
        with collected_warnings():
            comparable = [c for c in self.provenance.comparisons if c.same_modes or not of_modes]
            own = max((c.share * distance(value, measure(c.state)) for c in comparable), default=0.0)
            return own + (ancestor.error_of(measure, measure(ancestor), of_modes) if ancestor else 0.0)

    def unit_of(self, field: Field) -> float:
        """Return the scale for errors of a bath's X: a third of its noise, or the system's energy over |Q|."""
        noise = math.hypot(*(part.noise for part in self.embedding.components if part.channels[0] in field))
        coupling = max((float(np.linalg.norm(self.now.channels[c], 2)) for c in field), default=0.0)
        return max(noise / 3, self.frequency / 2 / (coupling or 1))

    def interaction_term(self, operator: Operator, fields: Sequence[Field]) -> complex:
        """Return tr[operator X ... X rho], with one X for each of `fields`."""
        if not fields:
            return cast(complex, expectation(self.reduced(), operator, self.hermitian, None)[()])
        # The two quadratures of one component do not commute, so their product is not Hermitian.
        quadratures = any(
            not part.is_real and part.channels[0] in f for part in self.embedding.components for f in fields
        )
        hermitian = self.hermitian and not (quadratures and any(field != fields[0] for field in fields))
        value = self._weighted_by(operator, fields)
        return value.real if hermitian and is_hermitian(dense(operator)) else value

    def _weighted_by(self, operator: Operator, fields: Sequence[Field]) -> complex:
        vector = weighted_state(self.chain, fields, self.embedding.terms(self.now).fast_fields, self._vacuum(fields))
        return cast(complex, expectation(to_matrices(vector), operator, False, None)[()])

    def _vacuum(self, fields: Sequence[Field]) -> Array:
        """Return C(0) of the true baths, which an expansion that was chosen for the system's dynamics may miss."""
        vacuum = vacuum_correlations(self.joint.sites, len(self.now.channels))
        for component, modes in zip(self.embedding.components, self.embedding.modes, strict=True):
            channels = component.channels
            if component.anomalous or sum(channels[0] in field for field in fields) < 2:
                continue
            if component.environment.singular_at_zero:
                warn_accuracy(f"<X^2> of bath {component.bath} diverges; the value depends on its expansion")
                continue
            missing = component.environment.correlation(0.0) - modes.correlation(0.0)
            vacuum[np.ix_(channels, channels)] += component.scaled(complex(missing))
        return vacuum
