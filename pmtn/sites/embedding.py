"""The Markovian embedding: a model's baths as their chosen modes, and the system's side of the generator."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.baths.components import Component, lead_channels
from pmtn.baths.modes.ceilings import are_replaced
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.model.dynamics import Snapshot
from pmtn.model.parity import sign_of
from pmtn.network import superoperators
from pmtn.network.dark_side import DarkSide, OneSidedCouplings
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.site import ModeKey
from pmtn.network.superoperators import Couplings
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class Terms(SystemTerms):
    """The system's superoperators, with the parts that the thermodynamics needs kept separately.

    `fast_fields[c]` is the superoperator that replaces X for the fast terms of channel c, which a terminator stands
    for.
    """

    snapshot: Snapshot
    lindblad: Array | None
    fast_fields: dict[int, Array]


@dataclass(frozen=True, eq=False)
class _Interaction:
    couplings: Couplings
    fast_fields: dict[int, Array]
    terminator: Array | None


@dataclass
class _Recent:
    """A cache of the superoperators of the couplings and Lindblad terms, which most drives leave constant."""

    channels: tuple[Array, ...] = ()
    interaction: _Interaction | None = None
    jumps: tuple[Array, ...] = ()
    dissipators: list[Array] | None = None


@dataclass(frozen=True, eq=False)
class Embedding:
    """The modes and the terminator that represent each of a model's `components`.

    `is_sparse` says whether the system's superoperators are sparse matrices. A model with leads has a fermionic
    `parity` operator. The system's motion is taken in the frame that rotates with the operator `frame`, which changes
    no energy and no current. With a `dark` side, only a part of the system's vector is held.
    """

    components: tuple[Component, ...]
    modes: tuple[Modes, ...]
    terminators: tuple[complex, ...]
    is_sparse: bool = False
    parity: Array | None = None
    frame: Array | None = None
    dark: DarkSide | None = None

    @classmethod
    def of(
        cls,
        components: tuple[Component, ...],
        modes: tuple[Modes, ...],
        is_sparse: bool = False,
        parity: Array | None = None,
        dark: DarkSide | None = None,
    ) -> "Embedding":
        return cls(components, modes, tuple(part.terminator for part in modes), is_sparse, parity, dark=dark)

    def before_any_transient(self) -> "Embedding":
        """Return the embedding without the solver's own terminators, whose fast terms have not built up at first."""
        return replace(self, terminators=tuple(component.environment.terminator for component in self.components))

    @property
    def mode_slots(self) -> Array:
        """The index of each component's first mode in a list of all modes, followed by the length of that list."""
        return np.cumsum([0, *map(len, self.modes)])

    @property
    def bath_of_mode(self) -> Array:
        return np.repeat([component.bath for component in self.components], np.diff(self.mode_slots)).astype(int)

    @property
    def cutoffs(self) -> dict[ModeKey, int]:
        """The cutoffs that the user gave to pseudomodes."""
        return {
            (number, m): mode.cutoff
            for number, modes in enumerate(self.modes)
            if isinstance(modes, Pseudomodes)
            for m, mode in enumerate(modes)
            if mode.cutoff is not None
        }

    @property
    def lacks_pseudomodes(self) -> bool:
        """Whether some pseudomodes are replaced by something equivalent, so that their state is unknown."""
        return any(map(are_replaced, self.modes))

    def fast_fields(self, couplings: Couplings) -> dict[int, Array]:
        """Return, for each channel with a terminator, the superoperator that replaces X for its fast terms.

        Only the integral G of their C(t) counts, and X = Re G (-i[Q, .]) + Im G {Q, .}.
        """
        fields: dict[int, Array] = {}
        for component, terminator in zip(self.components, self.terminators, strict=True):
            if terminator and not component.anomalous:
                for channel, row in zip(component.channels, component.scaled(terminator), strict=True):
                    parts = [
                        entry.real * couplings.terms[2 * other] + entry.imag * couplings.terms[2 * other + 1]
                        for other, entry in zip(component.channels, row, strict=True)
                    ]
                    fields[channel] = reduce(add, parts)
        return fields

    @cached_property
    def _recent(self) -> _Recent:
        return _Recent()

    def terms(self, snapshot: Snapshot) -> Terms:
        """Return the system's superoperators for the operators in `snapshot`."""
        self._require_parity("hamiltonian", [snapshot.hamiltonian], [])
        interaction, lindblad = self._interaction(snapshot.channels), self._lindblad(snapshot)
        hamiltonian = snapshot.hamiltonian if self.frame is None else snapshot.hamiltonian - self.frame
        free = superoperators.superoperator(superoperators.commutator_sides(hamiltonian), self.is_sparse)
        for part in (interaction.terminator, lindblad):
            free = free if part is None else free + part
        free = free if self.dark is None else self.dark.restricted(free)
        return Terms(free, interaction.couplings, snapshot, lindblad, interaction.fast_fields)

    def _require_parity(self, name: str, operators: Sequence[Array], odd: Sequence[int]) -> None:
        """Check the parity again, since a drive may break it between the times at which it was sampled."""
        for i, operator in enumerate(operators if self.parity is not None else ()):
            if operator.any() and self.sign_of(operator) != (-1 if i in odd else 1):
                raise ValueError(f"{name} breaks the fermionic parity at some time of the run")

    def vector_of(self, matrix: Array) -> Array:
        """Return the entries that are held of the system's `matrix`."""
        vector = superoperators.to_vector(matrix)
        return vector if self.dark is None else self.dark.held(vector)

    def matrix_of(self, vector: Array) -> Array:
        return superoperators.to_matrices(vector if self.dark is None else self.dark.isometry @ vector)

    def sign_of(self, operator: Array) -> int:
        return 1 if self.parity is None else sign_of(operator, self.parity)

    def insertion(self, left: Array, right: Array, earlier: Iterable[tuple[Array, Array]] = ()) -> Array:
        """Return the superoperator of rho -> left rho right on the joint state, after the `earlier` insertions.

        A fermionic operator anticommutes with the excited ladders, and must match the phases of `lead_sides`.
        """
        on_left, on_right = self.sign_of(left) < 0, self.sign_of(right) < 0
        if self.parity is None or not (on_left or on_right):
            whole = superoperators.superoperator([(1, left, right)], self.is_sparse)
            return whole if self.dark is None else self.dark.restricted(whole)
        assert on_left != on_right
        phase = 1j if on_left else -1j
        is_odd = math.prod(self.sign_of(a @ b) for a, b in earlier) < 0
        on_even, on_odd = (phase, 1 + 0j) if is_odd else (1 + 0j, 1 / phase)
        sides = superoperators.graded_sides(left, right, self.parity, on_even, on_odd)
        return superoperators.superoperator(sides, self.is_sparse)

    def _interaction(self, channels: tuple[Array, ...]) -> _Interaction:
        recent = self._recent
        if recent.interaction is None or not (recent.channels is channels or np.array_equal(recent.channels, channels)):
            odd = lead_channels(self.components)
            self._require_parity("a coupling", channels, odd)
            couplings = Couplings(channels, self.is_sparse, odd, self.parity)
            fields = self.fast_fields(couplings)
            parts = [couplings.terms[2 * channel] @ field for channel, field in fields.items()]
            terminator = reduce(add, parts) if parts else None
            couplings = couplings if self.dark is None else OneSidedCouplings(couplings, self.dark)
            recent.channels, recent.interaction = channels, _Interaction(couplings, fields, terminator)
        return recent.interaction

    def _lindblad(self, snapshot: Snapshot) -> Array | None:
        if not snapshot.lindblad:
            return None
        recent, (rates, jumps) = self._recent, zip(*snapshot.lindblad, strict=True)
        if recent.dissipators is None or list(map(id, recent.jumps)) != list(map(id, jumps)):
            sides = (superoperators.dissipator_sides(a, self.parity if self.sign_of(a) < 0 else None) for a in jumps)
            recent.jumps, recent.dissipators = jumps, [superoperators.superoperator(s, self.is_sparse) for s in sides]
        weights = superoperators.real_if_possible(np.array(rates))
        return reduce(add, (rate * dissipator for rate, dissipator in zip(weights, recent.dissipators, strict=True)))
