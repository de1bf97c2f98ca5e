"""A rotating frame from a conserved number, which takes a large frequency out of the motion without approximation.

The frame rotates with an operator F that commutes with the Hamiltonian and with each Hermitian coupling. A jump may
change F by a fixed amount. So may a lead or an excitation-conserving bath, which then rotates at that frequency too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmtn.baths.components import Component
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.model.schedule import Schedule
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.survey.eigenstates import lowering_operator
from pmtn.tuning import choices

_PULL_OF_MU = 1e4  # how much more a lead's chemical potential counts than a level, in choosing the frequency


@dataclass(frozen=True, eq=False)
class Frame:
    """The `operator` F, and for each of the model's components the frequency at which its bath rotates."""

    operator: Array
    frequencies: tuple[float, ...]

    def splitting(self, schedule: Schedule) -> float:
        """Return the highest transition frequency that is left."""
        return max(float(np.ptp(np.linalg.eigvalsh(now.hamiltonian - self.operator))) for now in schedule.snapshots)

    @cached_property
    def levels(self) -> list[tuple[float, Array]]:
        """The distinct eigenvalues of F, each with its projector."""
        energies, basis = self._eigenstates
        order, slack = np.argsort(energies), 100 * round_off.ARITHMETIC * np.abs(energies).max()
        groups = np.split(order, 1 + np.flatnonzero(np.diff(energies[order]) > slack))
        return [(float(energies[own].mean()), basis[:, own] @ basis[:, own].conj().T) for own in groups]

    @cached_property
    def _eigenstates(self) -> tuple[Array, Array]:
        if not np.count_nonzero(self.operator - np.diag(self.operator.diagonal())):
            return self.operator.diagonal().real, np.eye(len(self.operator))
        return np.linalg.eigh(self.operator)

    def rotation(self, t: float | Array) -> Array:
        """Return exp(-i F t), which takes a ket from the frame to the laboratory; for several times, one for each."""
        energies, basis = self._eigenstates
        return (basis * np.exp(-1j * np.multiply.outer(t, energies))[..., None, :]) @ basis.conj().T

    def frequency_of(self, operator: Array) -> float | None:
        """Return w if [F, operator] = w operator, and None if there is no such number."""
        commutator = self.operator @ operator - operator @ self.operator
        frequency = np.vdot(operator, commutator).real / (np.vdot(operator, operator).real or 1)
        slack = round_off.ACCUMULATED * np.abs(self.operator).max() * np.abs(operator).max()
        is_definite = np.abs(commutator - frequency * operator).max() <= slack
        return (float(frequency) if abs(frequency) * np.abs(operator).max() > slack else 0.0) if is_definite else None

    def suits(self, model: Dynamics, schedule: Schedule) -> bool:
        """Return whether the frame is one of this model at all of its times."""
        pairs = zip(_groups(model.components, schedule.snapshots), (0.0, *self.frequencies), strict=False)
        slack = round_off.ACCUMULATED * np.abs(self.operator).max()
        found = ((self.frequency_of(a), own) for group, own in pairs for a in group if a.any())
        return all(frequency is not None and abs(frequency + own) <= slack for frequency, own in found)


def frame_of(model: Dynamics, schedule: Schedule, rotating: Sequence[bool]) -> Frame | None:
    """Return the frame in which the system is slowest, if that gains enough. `rotating` says which baths may rotate."""
    if model.is_lattice:
        return None
    groups = _groups(model.components, schedule.snapshots)
    is_free = [False, *rotating, *[True] * len(schedule.snapshots[0].lindblad)]
    bases = [np.eye(len(groups[0][0]))]
    if len(bases[0]) <= choices.MOST_LEVELS_IN_ANY_BASIS:
        fixed = np.array(
            [a / (np.abs(a).max() or 1) for g, free in zip(groups, is_free, strict=True) for a in g if not free]
        )
        generic = np.tensordot(np.cos(np.arange(len(fixed)) ** 2.0), fixed, 1)
        bases.append(np.linalg.eigh(generic + generic.conj().T)[1])
    for basis in bases:
        frame = _diagonal_frame(model.components, groups, is_free, basis)
        has_leads = any(part.is_lead and own for part, own in zip(model.components, frame.frequencies, strict=True))
        if has_leads or choices.GAIN_OF_A_FRAME * frame.splitting(schedule) < schedule.splitting:
            return frame
    return None


def _groups(components: Sequence[Component], snapshots: Sequence[Snapshot]) -> list[list[Array]]:
    """Return the operators that must change F alike: the Hamiltonians, each bath's couplings, and each jump."""
    couplings = [
        [lowering_operator(part, [now.channels[c] for c in part.channels]) for now in snapshots] for part in components
    ]
    return [[now.hamiltonian for now in snapshots], *couplings, *([jump] for _, jump in snapshots[0].lindblad)]


def _diagonal_frame(
    components: Sequence[Component], groups: list[list[Array]], is_free: list[bool], basis: Array
) -> Frame:
    """Return the best F that is diagonal in `basis`. The unknowns are its entries, and a frequency for each group."""
    levels, count = len(basis), len(basis) + len(groups)
    gram = np.diag(np.append(np.zeros(levels), np.logical_not(is_free)))
    for number, group in enumerate(groups, levels):
        sizes = np.abs(basis.conj().T @ np.array(group) @ basis)
        links = 1.0 * (sizes > 10 * round_off.ARITHMETIC * sizes.max(axis=(1, 2), keepdims=True)).any(axis=0)
        # Each link from j to i asks for F_i - F_j + frequency = 0.
        gram[:levels, :levels] += np.diag(links.sum(axis=0) + links.sum(axis=1)) - links - links.T
        gram[number, :levels] = gram[:levels, number] = links.sum(axis=1) - links.sum(axis=0)
        gram[number, number] += links.sum()
    values, vectors = np.linalg.eigh(gram)
    allowed = vectors[:, values < 1e-9]
    wanted, weights = np.zeros(count), np.append(np.ones(levels), np.zeros(len(groups)))
    wanted[:levels] = np.einsum("ai,tab,bi->i", basis.conj(), groups[0], basis, optimize=True).real / len(groups[0])
    for number, part in enumerate(components, levels + 1):
        if part.is_lead:
            wanted[number], weights[number] = getattr(part.environment, "origin", 0.0), _PULL_OF_MU
    solution = allowed @ np.linalg.lstsq(weights[:, None] * allowed, weights * wanted, rcond=1e-9)[0]
    scale = max(np.abs(wanted).max(), np.finfo(float).tiny)
    frequencies = solution[levels + 1 :][: len(components)]
    operator = basis * solution[:levels] @ basis.conj().T
    operator[np.abs(operator) < round_off.ARITHMETIC * scale] = 0
    return Frame(operator, tuple((frequencies * (np.abs(frequencies) > 1e-6 * scale)).tolist()))
