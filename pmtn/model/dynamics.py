"""A model as it was when a run began, with its operators at any time."""

from dataclasses import dataclass, replace

import numpy as np

from pmtn.baths.components import Component, components_of
from pmtn.model.bath import COUPLING_ADVICE
from pmtn.model.drive import Drive
from pmtn.model.system import OpenSystem, checked_hamiltonian, drives_of, known_dimension
from pmtn.support import checks
from pmtn.support.inputs import as_density_matrix, as_hermitian, as_operator
from pmtn.support.parameters import frozen
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A model's operators at one time. `channels` holds the coupling operators of all components in turn."""

    hamiltonian: Array
    channels: tuple[Array, ...]
    lindblad: tuple[tuple[complex, Array], ...]

    @property
    def splitting(self) -> float:
        """The Hamiltonian's highest transition frequency."""
        return float(np.ptp(np.linalg.eigvalsh(self.hamiltonian)))


class Dynamics:
    """`source` is the user's object, and `system` a copy of it that later assignments do not reach."""

    is_lattice = False

    def __init__(self, source: OpenSystem) -> None:
        self.source, self.system = source, frozen(source)
        self.baths, self.lindblad = self.system.baths, self.system.lindblad
        self._dimension, self.dims = known_dimension(self.system), self.system.dims
        self.components = _placed_components(self.system)
        self.drives = drives_of(self.system)
        self.has_driven_coupling = any(isinstance(q, Drive) for bath in self.baths for q in bath.couplings)
        self._constant_channels = None if self.has_driven_coupling else self._channels_at(0.0, 0)

    def _coupling_at(self, bath: int, value: Array | Drive, t: float, dimension: int) -> Array:
        if not isinstance(value, Drive):
            return value
        name = f"the coupling of baths[{bath}] at t = {t:g}"
        return as_hermitian(name, value(t), dimension, self.dims, advice=COUPLING_ADVICE)

    def _channels_at(self, t: float, dimension: int) -> tuple[Array, ...]:
        couplings = [
            np.array([self._coupling_at(i, q, t, dimension) for q in bath.couplings])
            for i, bath in enumerate(self.baths)
        ]
        return tuple(q for part in self.components for q in np.tensordot(part.mixing, couplings[part.bath], 1))

    def at(self, t: float) -> Snapshot:
        hamiltonian, channels = self.system.hamiltonian, self._constant_channels
        if isinstance(hamiltonian, Drive):
            name = f"hamiltonian at t = {t:g}"
            hamiltonian = checked_hamiltonian(self.system, name, hamiltonian(t), self._dimension, self.dims)
        if channels is None:
            channels = self._channels_at(t, len(hamiltonian))
        lindblad = tuple(
            (checks.complex_number(f"the rate of lindblad[{i}]", rate(t)) if callable(rate) else rate, operator)
            for i, (rate, operator) in enumerate(self.lindblad)
        )
        return Snapshot(hamiltonian, channels, lindblad)

    def levels(self, t: float) -> int:
        """The number of levels, from a time at which the drives are defined."""
        return self._dimension or len(self.at(t).hamiltonian)

    def operator(self, name: str, value: object, t: float = 0.0) -> Array:
        """`value` as an operator on the system."""
        return as_operator(name, value, self.levels(t), self.dims)

    def density_matrix(self, name: str, value: object, t: float) -> Array:
        return as_density_matrix(name, value, self.levels(t), self.dims)


def _placed_components(system: OpenSystem) -> tuple[Component, ...]:
    placed, first = [], 0
    for i, bath in enumerate(system.baths):
        for component in components_of(bath.environment):
            if len(component.vector) != len(bath.couplings):
                raise ValueError(f"baths[{i}] must have {len(component.vector)} couplings, to match its environment")
            placed.append(replace(component, bath=i, first_channel=first))
            first += len(component.channels)
    return tuple(placed)
