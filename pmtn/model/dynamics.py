"""A model as it was when a run began, with its operators at any time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pmtn.baths.components import Component, components_of, lead_channels
from pmtn.baths.positivity import require_positive
from pmtn.baths.stage import Stage
from pmtn.model.bath import COUPLING_ADVICE
from pmtn.model.drive import Drive
from pmtn.model.lattice.from_quimb import density_from_quimb
from pmtn.model.lattice.lattice import Operator, any_hermitian, any_operator, dense
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.system import OpenSystem, checked_hamiltonian, drives_of, known_dimension
from pmtn.support import checks
from pmtn.support.inputs import as_density_matrix
from pmtn.support.parameters import are_equal, frozen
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

    @property
    def damping(self) -> float:
        """The fastest rate of the Lindblad terms together."""
        return float(sum(abs(rate) * np.linalg.norm(a, 2) ** 2 for rate, a in self.lindblad))

    def projections(self, probe: Array) -> list[complex]:
        """Return one number for the Hamiltonian and one for each channel, which changes whenever that operator does."""
        return [complex(probe @ operator.ravel()) for operator in (self.hamiltonian, *self.channels)]

    def jump_projections(self, probe: Array) -> list[complex]:
        return [complex(probe @ operator.ravel()) for _, operator in self.lindblad]

    @classmethod
    def combination(cls, weights: Array, snapshots: Sequence["Snapshot"]) -> "Snapshot":
        """Return the weighted sum of the snapshots' Hamiltonians and channels. The `weights` must add up to 0."""
        operators = np.array([[now.hamiltonian, *now.channels] for now in snapshots])
        hamiltonian, *channels = np.tensordot(weights, operators - operators[0], 1)
        return cls(hamiltonian, tuple(channels), ())


class Dynamics:
    """A model as a run sees it. `source` is the user's object, and `system` a copy that later changes do not reach."""

    is_lattice = False

    def __init__(self, source: OpenSystem) -> None:
        self.source, self.system = source, frozen(source)
        self.baths, self._dimension, self.dims = self.system.baths, known_dimension(self.system), self.system.dims
        self.components = _placed_components(self.system)
        self.lead_channels = lead_channels(self.components)
        self.drives = drives_of(self.system)
        self.has_driven_coupling = any(bath.is_driven for bath in self.baths)
        self._prepare()

    def _prepare(self) -> None:
        """Convert the constant operators once, for all times."""
        hamiltonian = self.system.hamiltonian
        self._hamiltonian = hamiltonian if isinstance(hamiltonian, Drive) else dense(hamiltonian)
        self.lindblad = tuple((rate, dense(operator)) for rate, operator in self.system.lindblad)
        self._constant_channels = None if self.has_driven_coupling else self._channels_at(0.0, 0)

    def _coupling_at(self, bath: int, value: Operator | Drive, t: float, dimension: int) -> Array:
        if not isinstance(value, Drive):
            return dense(value)
        name = f"the coupling of baths[{bath}] at t = {t:g}"
        return dense(any_hermitian(name, value(t), dimension, self.dims, advice=COUPLING_ADVICE))

    def _rates_at(self, t: float) -> list[complex]:
        return [
            checks.complex_number(f"the rate of lindblad[{i}]", rate(t)) if callable(rate) else rate
            for i, (rate, _) in enumerate(self.system.lindblad)
        ]

    def _channels_at(self, t: float, dimension: int) -> tuple[Array, ...]:
        couplings = [
            np.array([self._coupling_at(i, q, t, dimension) for q in bath.couplings])
            for i, bath in enumerate(self.baths)
        ]
        return tuple(q for part in self.components for q in np.tensordot(part.mixing, couplings[part.bath], 1))

    def at(self, t: float) -> Snapshot:
        hamiltonian, channels = self._hamiltonian, self._constant_channels
        if isinstance(hamiltonian, Drive):
            name = f"hamiltonian at t = {t:g}"
            hamiltonian = dense(checked_hamiltonian(self.system, name, hamiltonian(t), self._dimension, self.dims))
        if channels is None:
            channels = self._channels_at(t, len(hamiltonian))
        lindblad = tuple(zip(self._rates_at(t), (operator for _, operator in self.lindblad), strict=True))
        return Snapshot(hamiltonian, channels, lindblad)

    def levels(self, t: float) -> int:
        """Return the number of levels. `t` must be a time at which the drives are defined."""
        return self._dimension or len(self.at(t).hamiltonian)

    def operator(self, name: str, value: object, t: float = 0.0) -> Array:
        """Check `value`, and return it as a dense operator on the system."""
        return dense(any_operator(name, value, self.levels(t), self.dims))

    def any_operator(self, name: str, value: object, t: float = 0.0) -> Operator:
        """Check `value`, and return it in the form that the run applies: dense, or as an operator on a lattice."""
        return self.operator(name, value, t)

    def identity(self, t: float) -> Operator:
        return np.eye(self.levels(t))

    def density_matrix(self, name: str, value: object, t: float) -> Array:
        given = density_from_quimb(name, value, self.dims or (self.levels(t),))
        return as_density_matrix(name, given or value, self.levels(t), self.dims)

    def start(self, name: str, value: object, t: float) -> Array | LatticeDensity:
        """Check `value`, and return it as an initial state of the system."""
        return self.density_matrix(name, value, t)


def _placed_components(system: OpenSystem) -> tuple[Component, ...]:
    """Equal environments become one object, which is then sampled and fitted once."""
    placed, first = [], 0
    distinct: list[Stage] = []
    for i, bath in enumerate(system.baths):
        require_positive(f"baths[{i}]", bath.environment)  # its parameters may have changed since it was made
        for component in components_of(bath.environment):
            if len(component.vector) != len(bath.couplings):
                raise ValueError(f"baths[{i}] must have {len(component.vector)} couplings, to match its environment")
            own = component.environment
            if (environment := next((each for each in distinct if are_equal(each, own)), None)) is None:
                distinct.append(environment := own)
            placed.append(replace(component, environment=environment, bath=i, first_channel=first))
            first += len(component.channels)
    return tuple(placed)
