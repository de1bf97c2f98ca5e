"""A model's links with their chosen modes, and what follows for the system's side of the generator."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmtn.baths.dissipatons import Dissipatons
from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.checks import Array
from pmtn.model import Attachment, Snapshot
from pmtn.network import system
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.system import Couplings

Modes = Dissipatons | Pseudomodes


@dataclass(frozen=True, eq=False)
class Terms(SystemTerms):
    """The system's terms with the parts that the thermodynamics needs apart.

    `fast_fields[c]` is the superoperator that stands for X of channel c's terminated terms.
    """

    snapshot: Snapshot
    lindblad: Array | None
    fast_fields: dict[int, Array]


@dataclass(frozen=True, eq=False)
class Wiring:
    attachments: tuple[Attachment, ...]
    modes: tuple[Modes, ...]
    terminators: tuple[complex, ...]

    @classmethod
    def of(cls, attachments: tuple[Attachment, ...], modes: tuple[Modes, ...]) -> "Wiring":
        return cls(attachments, modes, tuple(part.terminator for part in modes))

    def fast_fields(self, couplings: Couplings) -> dict[int, Array]:
        fields = {}
        for attachment, terminator in zip(self.attachments, self.terminators, strict=True):
            link, channels = attachment.link, attachment.channels
            if terminator and not link.anomalous:
                rate = link.weight * (link.stretch * terminator.real + 1j * terminator.imag)
                phases = 1j ** np.arange(len(channels))
                for channel, row in zip(channels, rate * np.outer(phases, phases.conj()), strict=True):
                    fields[channel] = sum(
                        entry.real * couplings.terms[2 * other] + entry.imag * couplings.terms[2 * other + 1]
                        for other, entry in zip(channels, row, strict=True)
                    )
        return fields

    @cached_property
    def _recent(self) -> dict[str, tuple]:
        """What was last computed from each kind of operator, which a drive mostly leaves as it was."""
        return {}

    def terms(self, snapshot: Snapshot) -> Terms:
        channels = snapshot.channels
        known = self._recent.get("channels")
        if known is None or not (known[0] is channels or np.array_equal(known[0], channels)):
            couplings = Couplings(channels)
            fields = self.fast_fields(couplings)
            terminator = sum(couplings.terms[2 * channel] @ field for channel, field in fields.items())
            self._recent["channels"] = channels, couplings, fields, terminator
        _, couplings, fields, terminator = self._recent["channels"]
        free = system.in_hermitian_basis(system.commutator(snapshot.hamiltonian)) + terminator
        lindblad = self._lindblad(snapshot)
        return Terms(free if lindblad is None else free + lindblad, couplings, snapshot, lindblad, fields)

    def _lindblad(self, snapshot: Snapshot) -> Array | None:
        if not snapshot.lindblad:
            return None
        rates, operators = zip(*snapshot.lindblad, strict=True)
        known = self._recent.get("lindblad")
        if known is None or list(map(id, known[0])) != list(map(id, operators)):
            dissipators = np.array([system.in_hermitian_basis(system.dissipator(a)) for a in operators])
            self._recent["lindblad"] = operators, dissipators
        return system.real_if_possible(np.tensordot(rates, self._recent["lindblad"][1], 1))
