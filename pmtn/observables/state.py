"""The state of system and modes at one time, as users and their observers see it."""

import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, cast

import numpy as np

from pmtn.baths.components import require_chemical_potential, require_lead
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.model.lattice.lattice import Sites, checked_sites, norm_of, one_or_several
from pmtn.network import mps
from pmtn.network.diagonals import as_dense
from pmtn.network.superoperators import Couplings
from pmtn.observables import entanglement, export
from pmtn.observables.embedded import EmbeddedState
from pmtn.observables.entanglement import Tensors
from pmtn.observables.interaction import Field
from pmtn.observables.quantities import Quantity, margin_of
from pmtn.observables.subsystems import checked_blocks, known_dims, negativity_between
from pmtn.observables.tolerances import CURRENT_MARGIN, steady_current_tolerance, thermodynamic_unit
from pmtn.support import checks, extras
from pmtn.support.errors import NeedsPseudomodesError, warn_accuracy
from pmtn.support.types import Array, OperatorLike, QobjLike, Value
from pmtn.tuning import measurements

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductState


class State:
    """The joint state of the system and its modes at one time.

    Observers receive one, and `Result.final_state` is one. It can be the `rho0` of a later run with the same baths.
    Quantities that are physically real are returned as floats, unless a Lindblad rate is complex.

    Examples
    --------
    An undamped mode dephases a qubit, whose coherence falls to exp(-8 lam2)/2 in half a period.

    >>> modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1 / 8)])
    >>> model = pmtn.Model(np.zeros((2, 2)), pmtn.Bath(sigma_z, modes))
    >>> state = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, np.pi], tol=1e-3).final_state
    >>> print(f"{state.time:.2f} {state.trace():.2f} {abs(state.reduced()[0, 1]):.2f}")
    3.14 1.00 0.18
    """

    def __init__(
        self,
        state: EmbeddedState,
        asked: list[Quantity] | None = None,
        with_modes: Callable[[], EmbeddedState] | None = None,
    ) -> None:
        """Wrap `state`. During a run, each quantity that is asked for is added to `asked`, to compare passes.

        If the run used equivalent dissipatons, `with_modes` repeats it with the pseudomodes when they are first needed.
        """
        self._state, self._asked, self._with_modes = state, asked, with_modes

    def _whole(self) -> EmbeddedState:
        """Return the state with its pseudomodes, repeating the run if it used equivalent dissipatons."""
        if self._state.embedding.lacks_pseudomodes:
            if self._with_modes is None:
                raise NeedsPseudomodesError
            self._state, self._with_modes = self._with_modes(), None
        return self._state

    @property
    def time(self) -> float:
        """The time of the state, which is infinite for a steady state."""
        return self._state.time

    @property
    def error_estimate(self) -> float:
        """The error estimate of the run that made this state, or NaN while that run is going on."""
        return self._state.provenance.error_estimate

    def __deepcopy__(self, memo: dict[int, object]) -> "State":
        # The embedded state is immutable, so copies may share it.
        return State(self._state if self._with_modes else self._whole(), None, self._with_modes)

    def _checked(
        self, name: str, measure: Callable[[EmbeddedState], Value], allowed: float, of_modes: bool = False
    ) -> Value:
        """Return `measure` of the state, with a warning if coarser passes show an error above `allowed`."""
        value = measure(self._state)
        if self._asked is not None:
            self._asked.append(Quantity(name, np.array(value), allowed, of_modes))
            return value
        error = margin_of(name) * self._state.error_of(measure, value, of_modes)
        if error > allowed:
            warn_accuracy(
                f"the {name} has an estimated error of {error:.1e}, above the {allowed:.1e} that tol stands for; "
                "measure it through `observe`, which refines the run for it, or lower tol"
            )
        return value

    def _real(self, value: complex) -> float:
        return float(value.real) if self._state.hermitian else cast(float, complex(value))

    def reduced(self) -> Array:
        """Return the system's density matrix."""
        return self._state.reduced()

    def to_qutip(self) -> QobjLike:
        """Return the system's density matrix as QuTiP's `Qobj`, with the model's dims."""
        return extras.qobj(self.reduced(), self._state.provenance.dims)

    def trace(self) -> float:
        """Return the trace of the state, which is 1 up to the numerical error."""
        return self._real(self._state.trace())

    def after(self, operators: OperatorLike | Iterable[OperatorLike]) -> "State":
        """Return the normalized state after the sum of K rho K† on the system, with the baths as they were.

        One operator is a pulse or the outcome of a measurement, and several are a channel. A run can go on from it.

        Examples
        --------
        A qubit that has decayed for one lifetime is still found excited with the probability 1/e:

        >>> model = pmtn.Model(sigma_z / 2, lindblad=[(1, sigma_minus)])
        >>> found = pmtn.evolve(model, [1, 0], [0, 1]).final_state.after(np.diag([1, 0]))
        >>> print(f"{found.probability:.3f} {found.expect(sigma_z):.3f}")
        0.368 1.000
        """
        state = self._whole()
        acted = state.after([state.operator(each, "operators") for each in one_or_several("operators", operators)])
        if acted.provenance.error_estimate > acted.provenance.tol >= state.provenance.error_estimate:
            warn_accuracy(
                f"the state after an outcome of the probability {acted.provenance.probability:.1e} has an estimated "
                f"error of {acted.provenance.error_estimate:.1e}; lower the tol of the run before it"
            )
        return State(acted, self._asked)

    @property
    def probability(self) -> float:
        """The trace that `after` found before it normalized this state, or 1 if it comes from a run."""
        return self._state.provenance.probability or 1.0

    def site_state(self, sites: Sites) -> Array:
        """Return the reduced density matrix of one or several sites of a lattice.

        Parameters
        ----------
        sites
            The number of a site, or several numbers in the order that their factors should have.

        Examples
        --------
        The second of two spins is rotated, so the population of its first level is cos²(t).

        >>> sites = pmtn.Lattice([2, 2])
        >>> model = pmtn.Model(sites.on(1, sigma_x))
        >>> state = pmtn.evolve(model, sites.product([[1, 0], [1, 0]]), [0, np.pi / 3]).final_state
        >>> print(f"{state.site_state(1)[0, 0].real:.2f}")
        0.25
        """
        chosen = checked_sites("sites", sites, len(known_dims(self._state.provenance.dims)))
        return self._checked("state of sites", lambda state: state.site_state(chosen), self._state.provenance.tol)

    def site_negativity(self, a: Sites, b: Sites) -> float:
        """Return the negativity between two sites of a lattice, or two small blocks. This is a true entanglement."""
        (sites, levels), tol = checked_blocks(a, b, known_dims(self._state.provenance.dims)), self._state.provenance.tol
        return float(
            self._checked("negativity of sites", lambda s: negativity_between(s.site_state(sites), levels), tol)
        )

    def mode_state(self, bath: int, n: int) -> Array:
        """Return the reduced density matrix of one pseudomode, in its Fock basis.

        It need not be Hermitian or positive, unless the modes are physical.

        Parameters
        ----------
        bath
            The number of the bath in the model.
        n
            The number of the mode in that bath.

        Examples
        --------
        The mode is displaced to |alpha|² = 4 lam2 = 1/2, so its vacuum has the population exp(-1/2).

        >>> modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1 / 8)])
        >>> model = pmtn.Model(np.zeros((2, 2)), pmtn.Bath(sigma_z, modes))
        >>> state = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, np.pi], tol=1e-3).final_state
        >>> print(f"{state.mode_state(0, 0)[0, 0].real:.2f}")
        0.61
        """
        bath, embedding = checks.index("bath", bath, self._state.bath_count), self._state.embedding
        numbers = [i for i, component in enumerate(embedding.components) if component.bath == bath]
        self._whole().require_pseudomodes(numbers)
        modes = [(number, mode) for number in numbers for mode in range(len(embedding.modes[number]))]
        mode, tol = modes[checks.index("n", n, len(modes))], self._state.provenance.tol
        return self._checked("state of a mode", lambda s: s.mode_state(mode), tol, of_modes=True)

    def expect(self, op: OperatorLike, baths: Iterable[int | tuple[int, int]] = ()) -> complex:
        """Return tr[op X ... X rho], with one bath operator X for each entry of `baths`.

        The value is real if that product of operators is Hermitian.

        Parameters
        ----------
        op
            An operator of the system.
        baths
            Each entry is a bath's number or, for a bath with several couplings, a pair (bath, coupling).

        Examples
        --------
        After half a period of an undamped mode, <sigma_z X> is -4 lam2/omega.

        >>> modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1 / 8)])
        >>> model = pmtn.Model(np.zeros((2, 2)), pmtn.Bath(sigma_z, modes))
        >>> state = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, np.pi], tol=1e-3).final_state
        >>> print(f"{state.expect(sigma_z, baths=[0]):.2f}")
        -0.50
        """
        if not isinstance(baths, Iterable):
            raise TypeError(f"baths must be a sequence of bath numbers, got {baths!r}")
        state, fields = self._state, [self._field(entry) for entry in baths]
        operator = state.operator(op)
        if not fields and not state.is_lattice:
            return state.interaction_term(operator, fields)
        allowed = state.provenance.tol * norm_of(operator) * math.prod(map(state.unit_of, fields))
        name = "interaction term" if fields else "expectation value"
        return self._checked(name, lambda each: each.interaction_term(operator, fields), allowed)

    def _field(self, entry: object) -> Field:
        given, coupling = entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, None)
        bath = checks.index("an entry of baths", given, self._state.bath_count)
        field: Field = {}
        for component in self._state.embedding.components:
            if component.bath == bath:
                if component.is_lead:
                    raise ValueError(f"baths must name bosonic baths, but bath {bath} is a lead; see its currents")
                mixing = component.mixing
                if mixing.shape[1] > 1 and coupling is None:
                    raise ValueError(f"baths must name a coupling of bath {bath} as (bath, coupling), got {entry!r}")
                column = checks.index("a coupling in baths", coupling or 0, mixing.shape[1])
                field |= dict(zip(component.channels, mixing[:, column], strict=True))
        return field

    def _per_bath(self, name: str, bath: int, margin: float) -> float:
        state, bath = self._state, checks.index("bath", bath, self._state.bath_count)

        def measure(each: EmbeddedState) -> complex:
            return getattr(each.reading, name)[bath]

        norms, tol = Couplings(state.now.channels).norms, state.provenance.tol
        allowed = tol * thermodynamic_unit(name, abs(measure(state)), state.frequency, norms, state.embedding.modes)
        if state.time == math.inf:
            largest = np.abs(getattr(state.reading, name)).max()
            allowed = min(allowed, steady_current_tolerance(name, largest, tol, state))
        return self._real(self._checked(name.replace("_", " "), measure, margin * allowed))

    def heat_current(self, bath: int = 0) -> float:
        """Return the heat current d<H_bath>/dt, which is positive into the bath.

        For a lead, mu times the particle current is subtracted.

        Parameters
        ----------
        bath
            The number of the bath in the model.

        Examples
        --------
        Under pure dephasing the current is -2 Im C(t), which here is 2 lam2 sin(t).

        >>> modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1 / 8)])
        >>> model = pmtn.Model(np.zeros((2, 2)), pmtn.Bath(sigma_z, modes))
        >>> state = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, np.pi / 2], tol=1e-3).final_state
        >>> print(f"{state.heat_current():.2f}")
        0.25
        """
        require_chemical_potential(self._state.embedding.components, bath)
        return self._per_bath("heat_current", bath, CURRENT_MARGIN)

    def particle_current(self, bath: int = 0) -> float:
        """Return the particle current d<N>/dt of a lead, which is positive into the lead."""
        require_lead(self._state.embedding.components, checks.index("bath", bath, self._state.bath_count))
        return self._per_bath("particle_current", bath, CURRENT_MARGIN)

    def system_heat_current(self, bath: int = 0) -> float:
        """Return the energy current i<[H_s, Q X]> due to one bath, which is positive out of the system."""
        return self._per_bath("system_heat_current", bath, CURRENT_MARGIN)

    def interaction_energy(self, bath: int = 0) -> float:
        """Return the interaction energy <Q X> with one bath."""
        return self._per_bath("interaction_energy", bath, 1.0)

    def _entanglement(self, name: str, measure: Callable[[Tensors, float], Value], tol: float | None) -> Value:
        tol = None if tol is None else checks.positive("tol", tol)
        allowed = self._whole().provenance.tol
        tol = tol or allowed / 5 / margin_of(name)

        def measured(state: EmbeddedState) -> Value:
            return measure(state.tensors_in_one_basis() if name == "mutual information" else state.hilbert_tensors, tol)

        return self._checked(name, measured, max(allowed, tol), of_modes=True)

    def trace_norm(self, *, tol: float | None = None) -> float:
        """Return the sum of the singular values of the joint matrix, which is 1 for a physical state.

        Like `negativity` and `mutual_information`, it is refined until it changes by less than `tol`,
        by default a fifth of the run's or less.
        """
        return self._entanglement("trace norm", entanglement.trace_norm, tol)

    def negativity(self, *, tol: float | None = None) -> float:
        """Return the negativity (|rho^T_s|_tr - 1)/2 between the system and its pseudomodes.

        T_s is the partial transpose on the system. The value depends on the choice of pseudomodes, and is a true
        entanglement only if they are physical, like those of `physical_modes`. It warns if they are far from that.

        Parameters
        ----------
        tol
            The value is refined until it changes by less than this. The default is a fifth of the run's `tol`.

        Examples
        --------
        The qubit is entangled with two coherent states of overlap 1/e, which gives sqrt(1 - 1/e²)/2.

        >>> modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1 / 8)])
        >>> model = pmtn.Model(np.zeros((2, 2)), pmtn.Bath(sigma_z, modes))
        >>> state = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, np.pi], tol=1e-3).final_state
        >>> print(f"{state.negativity():.3f}")
        0.465
        """
        value, limit = self._entanglement("negativity", entanglement.negativity, tol), measurements.LARGEST_TRACE_NORM
        # The transpose seldom lowers the trace norm, so a small negativity needs no look at it.
        if 2 * value + 1 > 0.9 * limit and entanglement.trace_norm(self._state.hilbert_tensors, 0.02) > limit:
            warn_accuracy(
                f"the negativity means little: the joint state has a trace norm above {limit}, where a physical one "
                "has 1. Use physical_modes, or pmtn.entanglement for the real bath"
            )
        return value

    def mutual_information(self, *, tol: float | None = None) -> complex:
        """Return S(system) + S(modes) - S(joint), from complex eigenvalues. It depends on the choice of pseudomodes.

        For physical modes it is real.
        """
        state, imaginary_parts = self._whole(), []

        def real_part(tensors: Tensors, tol: float) -> complex:
            value = entanglement.mutual_information(tensors, tol)
            imaginary_parts.append(abs(value.imag))
            return complex(value.real)

        if not state.is_physical:
            return self._entanglement("mutual information", entanglement.mutual_information, tol)
        value = self._entanglement("mutual information", real_part, tol)
        # Its imaginary part comes from negative eigenvalues, which are errors even if all passes agree on them.
        error = measurements.ERROR_PER_IMAGINARY_PART * imaginary_parts[0]
        if error > (allowed := max(state.provenance.tol, tol or 0)):
            warn_accuracy(
                f"the mutual information has an estimated error of {error:.1e}, above the {allowed:.1e} that tol "
                "stands for: the joint state has negative eigenvalues, so lower tol"
            )
        return value

    @property
    def bond_dimensions(self) -> tuple[int, ...]:
        """The bond dimensions along the chain, starting next to the system. With undamped modes they are the ket's."""
        return self._whole().bonds

    @property
    def mps(self) -> "MatrixProductState":
        """A quimb `MatrixProductState` of the system, then the sites, each vectorized row by row.

        On a lattice each site of the system is followed by those of its baths.
        """
        state = self._whole()
        cutoffs = state.embedding.cutoffs
        size = (
            16 * max(state.chain.bonds, default=1) * state.now.hamiltonian.size * max(cutoffs.values(), default=0) ** 2
        )
        checks.fits_in_memory(".mps", size, "lower the cutoffs, or use mode_state()")
        are_pseudomodes = all(isinstance(modes, Pseudomodes) for modes in state.embedding.modes)
        return export.chain_mps(state.chain, cutoffs, state.is_lattice, are_pseudomodes)

    def to_dense(self) -> Array:
        """Return the joint density matrix, with the system first and then the pseudomodes in the user's order."""
        state, advice = self._whole(), "use reduced(), mode_state() or .mps"
        try:
            modes, parts = state.fock_tensors
        except NeedsPseudomodesError:  # pseudomodes would be larger still
            size = 16 * state.now.hamiltonian.size * math.prod(site.dimension for site in state.joint.sites)
            checks.fits_in_memory("to_dense()", size, advice)
            raise
        cutoffs = state.embedding.cutoffs
        sizes = [cutoffs.get(mode) or part.shape[1] for mode, part in zip([(-1, -1), *modes], parts, strict=True)]
        dimension = math.prod(sizes)
        checks.fits_in_memory("to_dense()", 32 * dimension**2, advice)
        tensors = [mps.resized(as_dense(part), [size, size]) for part, size in zip(parts, sizes, strict=True)]
        flat = export.quimb_mps([tensor.reshape(len(tensor), -1, tensor.shape[3]) for tensor in tensors]).to_dense()
        order = [0, *(1 + modes.index(mode) for mode in sorted(modes))]
        legs = np.asarray(flat).reshape([size for tensor in tensors for size in tensor.shape[1:3]])
        return legs.transpose([2 * i for i in order] + [2 * i + 1 for i in order]).reshape(dimension, dimension)

    def __repr__(self) -> str:
        when = f"t = {self.time:g}" if math.isfinite(self.time) else "steady"
        state, modes = self._state, self._state.embedding.mode_slots[-1]
        size = (
            f"{len(state.provenance.dims or ())} sites" if state.is_lattice else f"{len(state.now.hamiltonian)} levels"
        )
        return f"State({when}, {size}, {modes} modes, trace {self.trace():.6g})"


Observer = Callable[[State], object]


def embedded(state: State) -> EmbeddedState:
    return state._whole()  # noqa: SLF001
