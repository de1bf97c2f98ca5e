"""The state of system and modes at one time."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.dissipatons import Dissipatons
from pmtn.checks import Array, Value
from pmtn.errors import collected_warnings, warn_accuracy
from pmtn.inputs import Dims, as_operator, is_hermitian
from pmtn.model import Snapshot
from pmtn.network.joint import Chain, Joint
from pmtn.network.system import to_matrices
from pmtn.observables import entanglement
from pmtn.observables.interaction import Field, vacuum_correlations, weighted_state
from pmtn.observables.meter import CURRENT_MARGIN, Meter, Reading, thermodynamic_unit
from pmtn.observables.quantities import Quantity, distance
from pmtn.sites import export
from pmtn.sites.wiring import Wiring


@dataclass(frozen=True, eq=False)
class Comparison:
    """The same state from a coarser pass. A value's error is about `share` of its difference from that one's."""

    state: "State"
    share: float
    same_modes: bool


@dataclass(frozen=True, eq=False)
class Provenance:
    """Where a state came from, for its error estimates and for a run that goes on from it.

    `age` is the time since the bath was thermal, and `start` the system's state then, if no other model
    has acted since; that `model` had the `fingerprint` on that span of time. `ancestor` is the state that the run
    began with, whose errors it inherits.
    """

    tol: float
    error_estimate: float
    age: float
    start: Array | None = None
    model: Any = None
    dims: Dims = None
    fingerprint: tuple[tuple[float, float], dict[str, Array]] | None = None
    comparisons: tuple[Comparison, ...] = ()
    ancestor: "State | None" = None
    frequency: float = 0.0  # the highest in the run


def expectation(states: Array, operator: Any, hermitian: bool, dims: Dims) -> Any:
    """tr[operator rho] for the last two axes; real if both are Hermitian by physics."""
    matrix = as_operator("op", operator, states.shape[-1], dims)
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

    @cached_property
    def _asked(self) -> list[Quantity]:
        """What observers have asked for, so that the run can compare it between passes."""
        return []

    def _checked(self, name: str, measure: Callable[["State"], Value], allowed: float, of_modes: bool = False) -> Value:
        """`measure(self)`, with a warning if the run's coarser passes show it to be off by more than `allowed`."""
        value = measure(self)
        if math.isnan(self.error_estimate):
            self._asked.append(Quantity(name, np.array(value), allowed, of_modes))
        elif (error := self._error(measure, value, of_modes)) > allowed:
            warn_accuracy(
                f"the {name} has an estimated error of {error:.1e}, above the {allowed:.1e} that tol stands for; "
                "measure it through `observe`, which refines the run for it, or lower tol"
            )
        return value

    def _error(self, measure: Callable[["State"], object], value: object, of_modes: bool) -> float:
        provenance, ancestor = self._provenance, self._provenance.ancestor
        with collected_warnings():
            comparable = [c for c in provenance.comparisons if c.same_modes or not of_modes]
            own = max((c.share * distance(value, measure(c.state)) for c in comparable), default=0.0)
            return own + (ancestor._error(measure, measure(ancestor), of_modes) if ancestor else 0.0)

    def __deepcopy__(self, memo: dict[int, object]) -> "State":
        return self  # it never changes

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
        link, mode = modes[checks.index("n", n, len(modes))]
        return self._checked(
            "state of a mode", lambda state: export.mode_state(state._chain, link, mode), self._provenance.tol, True
        )

    def expect(self, op: Any, baths: Iterable[int | tuple[int, int]] = ()) -> Any:
        """tr[op X ... X rho], with one bath operator X per entry of `baths`.

        An entry is a bath's number or, for a bath with several couplings, a pair (bath, coupling).
        """
        if not isinstance(baths, Iterable):
            raise TypeError(f"baths must be a sequence of bath numbers, got {baths!r}")
        fields = [self._field(entry) for entry in baths]
        op = as_operator("op", op, len(self._now.hamiltonian), self._provenance.dims)
        if not fields:
            return expectation(self.reduced(), op, self._hermitian, None)[()]
        allowed = self._provenance.tol * np.linalg.norm(op, 2) * math.prod(map(self._unit_of, fields))
        return self._checked("interaction term", lambda state: state._interaction(op, fields), float(allowed))

    @property
    def _frequency(self) -> float:
        return max(self._provenance.frequency, float(np.ptp(np.linalg.eigvalsh(self._now.hamiltonian))))

    def _unit_of(self, field: Field) -> float:
        """The size against which the error of a bath's X counts: a third of its noise, or the system's energy."""
        links = [a.link for a in self._wiring.attachments if a.channels[0] in field]
        noise = math.hypot(*(link.noise for link in links))
        coupling = max((float(np.linalg.norm(self._now.channels[c], 2)) for c in field), default=0.0)
        return max(noise / 3, self._frequency / 2 / (coupling or 1))

    def _interaction(self, op: Array, fields: list[Field]) -> Any:
        vacuum = self._vacuum(fields)
        vector = weighted_state(self._chain, fields, self._wiring.terms(self._now).fast_fields, vacuum)
        # The two quadratures of one link do not commute, so their product is not Hermitian.
        quadratures = any(not a.link.is_real and a.channels[0] in f for a in self._wiring.attachments for f in fields)
        hermitian = self._hermitian and not (quadratures and any(field != fields[0] for field in fields))
        return expectation(to_matrices(vector), op, hermitian, None)[()]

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
            if link.environment.singular_at_zero:
                warn_accuracy(f"<X^2> of bath {attachment.bath} diverges; the value depends on its expansion")
                continue
            missing = link.environment.correlation(0.0) - modes.correlation(0.0)
            phases = 1j ** np.arange(len(channels))
            missing = link.weight * (link.stretch * missing.real + 1j * missing.imag)
            vacuum[np.ix_(channels, channels)] += missing * np.outer(phases, phases.conj())
        return vacuum

    def _per_bath(self, name: str, bath: int) -> float:
        bath = checks.index("bath", bath, self._bath_count)
        size = abs(getattr(self._reading, name)[bath])
        norms = self._wiring.terms(self._now).couplings.norms
        allowed = self._provenance.tol * thermodynamic_unit(name, size, self._frequency, norms, self._wiring.modes)
        allowed *= 1 if name == "interaction_energy" else CURRENT_MARGIN
        return self._real(
            self._checked(name.replace("_", " "), lambda state: getattr(state._reading, name)[bath], allowed)
        )

    def heat_current(self, bath: int = 0) -> float:
        """d<H_bath>/dt, positive into the bath."""
        return self._per_bath("heat_current", bath)

    def system_heat_current(self, bath: int = 0) -> float:
        """i<[H_s, Q X]>, positive out of the system."""
        return self._per_bath("system_heat_current", bath)

    def interaction_energy(self, bath: int = 0) -> float:
        """<Q X>."""
        return self._per_bath("interaction_energy", bath)

    def _entanglement(self, name: str, measure: Callable[[list[Array], float], Value], tol: float | None) -> Value:
        allowed = self._provenance.tol
        tol = allowed / 5 if tol is None else checks.positive("tol", tol)
        export.require_pseudomodes(self._wiring.modes)
        return self._checked(name, lambda state: measure(state._fock[1], tol), max(allowed, tol), of_modes=True)

    def trace_norm(self, *, tol: float | None = None) -> float:
        """The sum of the singular values of the joint matrix, which is 1 for a physical state.

        Like `negativity` and `mutual_information`, it is refined until it changes by less than `tol`,
        by default a fifth of the run's.
        """
        return self._entanglement("trace norm", entanglement.trace_norm, tol)

    def negativity(self, *, tol: float | None = None) -> float:
        """(|rho^T_s|_tr - 1)/2 between system and pseudomodes: a qualitative sign of system-bath entanglement."""
        return self._entanglement("negativity", entanglement.negativity, tol)

    def mutual_information(self, *, tol: float | None = None) -> complex:
        """S(system) + S(modes) - S(joint) from complex eigenvalues; it too belongs to the chosen pseudomodes."""
        return self._entanglement("mutual information", entanglement.mutual_information, tol)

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
