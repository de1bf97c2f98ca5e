"""The state of system and modes at one time."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.dissipatons import Dissipatons
from pmtn.checks import Array
from pmtn.errors import warn_accuracy
from pmtn.inputs import as_operator, is_hermitian
from pmtn.model import Snapshot
from pmtn.network.joint import Chain, Joint
from pmtn.network.system import to_matrices
from pmtn.observables import entanglement
from pmtn.observables.interaction import Field, vacuum_correlations, weighted_state
from pmtn.observables.meter import Meter, Reading
from pmtn.sites import export
from pmtn.sites.wiring import Wiring


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a state came from, for a run that goes on from it.

    `age` is the time since the bath was thermal, and `start` the system's state then, if no other model
    has acted since.
    """

    tol: float
    error_estimate: float
    age: float
    start: Array | None = None
    model: Any = None


def expectation(states: Array, operator: Any, hermitian: bool) -> Any:
    """tr[operator rho] for the last two axes; real if both are Hermitian by physics."""
    matrix = as_operator("op", operator, states.shape[-1])
    values = np.einsum("ij,...ji->...", matrix, states)
    return values.real if hermitian and is_hermitian(matrix) else values


def populations(states: Array) -> Array:
    """The eigenvalues of the Hermitian part of the last two axes, lowest first."""
    return np.linalg.eigvalsh((states + states.conj().swapaxes(-1, -2)) / 2)


@dataclass(frozen=True, eq=False)
class State:
    """The system together with its modes, as given to observers and found in `Result.final_state`.

    It can be the `rho0` of a later run with the same baths. A steady state has the `time` infinity.
    """

    time: float
    _joint: Joint
    _wiring: Wiring
    _now: Snapshot
    _change: Snapshot | None
    _bath_count: int
    _hermitian: bool
    _provenance: Provenance

    @property
    def error_estimate(self) -> float:
        """As for the run that made this state; NaN while the run is going on."""
        return self._provenance.error_estimate

    @cached_property
    def _chain(self) -> Chain:
        return self._joint.as_chain()

    @cached_property
    def _reading(self) -> Reading:
        meter = Meter(self._wiring, self._joint.sites, self._bath_count)
        return meter.read(self._joint.moments, self._wiring.terms(self._now), self._change)

    @cached_property
    def _fock(self) -> tuple[list[tuple[int, int]], list[Array]]:
        return export.fock_tensors(self._chain)

    def _real(self, value: complex) -> Any:
        return float(value.real) if self._hermitian else complex(value)

    def reduced(self) -> Array:
        """The system's density matrix."""
        return to_matrices(self._joint.moments[0])

    def trace(self) -> float:
        return self._real(np.trace(self.reduced()))

    def mode_state(self, bath: int, n: int) -> Array:
        """The reduced density matrix of pseudomode `n` of a bath. It need not be Hermitian or positive."""
        bath = checks.index("bath", bath, self._bath_count)
        links = [i for i, attachment in enumerate(self._wiring.attachments) if attachment.bath == bath]
        export.require_pseudomodes([self._wiring.modes[link] for link in links])
        modes = [(link, mode) for link in links for mode in range(len(self._wiring.modes[link]))]
        return export.mode_state(self._chain, *modes[checks.index("n", n, len(modes))])

    def expect(self, op: Any, baths: Iterable[int | tuple[int, int]] = ()) -> Any:
        """tr[op X ... X rho], with one bath operator X per entry of `baths`.

        An entry is a bath's number or, for a bath with several couplings, a pair (bath, coupling).
        """
        if not isinstance(baths, Iterable):
            raise TypeError(f"baths must be a sequence of bath numbers, got {baths!r}")
        fields = [self._field(entry) for entry in baths]
        if not fields:
            return expectation(self.reduced(), op, self._hermitian)[()]
        vacuum = self._vacuum(fields)
        vector = weighted_state(self._chain, fields, self._wiring.terms(self._now).fast_fields, vacuum)
        # The two quadratures of one link do not commute, so their product is not Hermitian.
        quadratures = any(not a.link.is_real and a.channels[0] in f for a in self._wiring.attachments for f in fields)
        hermitian = self._hermitian and not (quadratures and any(field != fields[0] for field in fields))
        return expectation(to_matrices(vector), op, hermitian)[()]

    def _field(self, entry: Any) -> Field:
        several = isinstance(entry, tuple | list) and len(entry) == 2
        bath = checks.index("an entry of baths", entry[0] if several else entry, self._bath_count)
        field: Field = {}
        for attachment in self._wiring.attachments:
            if attachment.bath == bath:
                mixing = attachment.link.mixing
                if mixing.shape[1] > 1 and not several:
                    raise ValueError(f"baths must name a coupling of bath {bath} as (bath, coupling), got {entry!r}")
                coupling = checks.index("a coupling in baths", entry[1] if several else 0, mixing.shape[1])
                field |= dict(zip(attachment.channels, mixing[:, coupling], strict=True))
        return field

    def _vacuum(self, fields: list[Field]) -> Array:
        """C(0) of the baths themselves, which an expansion chosen for the system's sake need not keep."""
        vacuum = vacuum_correlations(self._joint.sites, len(self._now.channels))
        for attachment, modes in zip(self._wiring.attachments, self._wiring.modes, strict=True):
            link, channels = attachment.link, attachment.channels
            if link.anomalous or sum(channels[0] in field for field in fields) < 2:
                continue
            if link.environment._singular_at_zero:
                warn_accuracy(f"<X^2> of bath {attachment.bath} diverges; the value depends on its expansion")
                continue
            missing = link.environment.correlation(0.0) - modes.correlation(0.0)
            phases = 1j ** np.arange(len(channels))
            missing = link.weight * (link.stretch * missing.real + 1j * missing.imag)
            vacuum[np.ix_(channels, channels)] += missing * np.outer(phases, phases.conj())
        return vacuum

    def _per_bath(self, values: Array, bath: int) -> float:
        return self._real(values[checks.index("bath", bath, self._bath_count)])

    def heat_current(self, bath: int = 0) -> float:
        """d<H_bath>/dt, positive into the bath."""
        return self._per_bath(self._reading.heat_current, bath)

    def system_heat_current(self, bath: int = 0) -> float:
        """i<[H_s, Q X]>, positive out of the system."""
        return self._per_bath(self._reading.system_heat_current, bath)

    def interaction_energy(self, bath: int = 0) -> float:
        """<Q X>."""
        return self._per_bath(self._reading.interaction_energy, bath)

    def _settling(self, tol: float | None) -> tuple[list[Array], float]:
        tol = self._provenance.tol / 5 if tol is None else checks.positive("tol", tol)
        export.require_pseudomodes(self._wiring.modes)
        return self._fock[1], tol

    def trace_norm(self, *, tol: float | None = None) -> float:
        """The sum of the singular values of the joint matrix, which is 1 for a physical state.

        Like `negativity` and `mutual_information`, it is refined until it changes by less than `tol`,
        by default a fifth of the run's.
        """
        return entanglement.trace_norm(*self._settling(tol))

    def negativity(self, *, tol: float | None = None) -> float:
        """(|rho^T_s|_tr - 1)/2 between system and pseudomodes: a qualitative sign of system-bath entanglement."""
        return entanglement.negativity(*self._settling(tol))

    def mutual_information(self, *, tol: float | None = None) -> complex:
        """S(system) + S(modes) - S(joint) from complex eigenvalues; it too belongs to the chosen pseudomodes."""
        return entanglement.mutual_information(*self._settling(tol))

    @property
    def bond_dimensions(self) -> tuple[int, ...]:
        """Along the chain, starting next to the system."""
        return self._chain.bonds

    @property
    def mps(self) -> Any:
        """A quimb `MatrixProductState`: the system, then the sites, each vectorized row by row."""
        return export.chain_mps(self._chain)

    def to_dense(self) -> Array:
        """The joint density matrix: system first, then the pseudomodes in the user's order."""
        advice = "use reduced(), mode_state() or .mps"
        if any(isinstance(modes, Dissipatons) for modes in self._wiring.modes):
            size = 16 * self._now.hamiltonian.size * math.prod(site.dimension for site in self._joint.sites)
            checks.fits_in_memory("to_dense()", size, advice)
        export.require_pseudomodes(self._wiring.modes)
        labels, tensors = self._fock
        dimension = math.prod(tensor.shape[1] for tensor in tensors)
        checks.fits_in_memory("to_dense()", 32 * dimension**2, advice)
        flat = export.quimb_mps([tensor.reshape(len(tensor), -1, tensor.shape[3]) for tensor in tensors]).to_dense()
        order = [0, *(1 + labels.index(label) for label in sorted(labels))]
        legs = np.asarray(flat).reshape([size for tensor in tensors for size in tensor.shape[1:3]])
        return legs.transpose([2 * i for i in order] + [2 * i + 1 for i in order]).reshape(dimension, dimension)

    def __repr__(self) -> str:
        when = f"t = {self.time:g}" if math.isfinite(self.time) else "steady"
        modes = sum(map(len, self._wiring.modes))
        return f"State({when}, {len(self._now.hamiltonian)} levels, {modes} modes, trace {self.trace():.6g})"
