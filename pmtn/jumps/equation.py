"""A master equation as the trajectories see it: a system and sites of modes, in Hilbert space."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from pmtn.baths.modes.pseudomodes import Pseudomodes, hopping_groups, hopping_matrix
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.operators import destroy
from pmtn.sites.fock import initial_state
from pmtn.support import checks
from pmtn.support.inputs import is_hermitian
from pmtn.support.types import Array

Jump = tuple[complex, Array]


@dataclass(frozen=True, eq=False)
class ModeSite:
    """A pseudomode, or several that hopping joins. `fields[c]` is its part of channel c's X."""

    hamiltonian: Array
    fields: dict[int, Array]
    jumps: tuple[Jump, ...]
    initial: Array

    @cached_property
    def occupations(self) -> Array:
        """The diagonal of A†A for each jump, as rows; for ladder operators there is nothing else."""
        return np.array([np.sum(np.abs(a) ** 2, axis=0) for _, a in self.jumps]).reshape(-1, len(self.initial))

    @cached_property
    def damping(self) -> Array:
        """The sum of rate * A†A."""
        return np.diag(np.array([rate for rate, _ in self.jumps]) @ self.occupations)

    def flow(self, channel: int) -> Array:
        """The operator F of the heat current <Q F>: minus the free rate of change of X."""
        x = self.fields[channel]
        change = 1j * (self.hamiltonian @ x - x @ self.hamiltonian) - (self.damping @ x + x @ self.damping) / 2
        return -change - sum(rate * a.conj().T @ x @ a for rate, a in self.jumps)

    @property
    def is_physical(self) -> bool:
        return all(map(is_hermitian, [self.hamiltonian, self.initial, *self.fields.values()])) and _are_rates(
            self.jumps
        )


def _are_rates(jumps: Iterable[Jump]) -> bool:
    return all(rate.imag == 0 and rate.real >= 0 for rate, _ in jumps)


@dataclass(frozen=True, eq=False)
class Segment:
    """The system's operators on an interval in which they count as constant."""

    hamiltonian: Array
    channels: tuple[Array, ...]
    jumps: tuple[Jump, ...]

    @cached_property
    def products(self) -> Array:
        """A†A for each jump."""
        return np.array([a.conj().T @ a for _, a in self.jumps]).reshape(-1, *self.hamiltonian.shape)

    @cached_property
    def damping(self) -> Array:
        return np.tensordot(np.array([rate for rate, _ in self.jumps]), self.products, 1)

    @cached_property
    def is_physical(self) -> bool:
        return is_hermitian(self.hamiltonian) and _are_rates(self.jumps)


def generator(part: ModeSite | Segment, side: int) -> Array:
    """What moves psi1 (side 0) or psi2 (side 1) between jumps, but for a scalar."""
    if side == 0:
        return -1j * part.hamiltonian - part.damping / 2
    return -1j * part.hamiltonian.conj().T - part.damping.conj().T / 2


class Equation:
    def __init__(self, model: Dynamics) -> None:
        self.model = model
        self.sites = tuple(_mode_sites(model))
        self.bath_of_channel = [component.bath for component in model.components for _ in component.channels]
        self.mode_rates = np.array([rate for site in self.sites for rate, _ in site.jumps], dtype=complex)
        self.terminators = {
            a.channels[0]: a.weight * a.environment.terminator for a in model.components if a.environment.terminator
        }

    def segment(self, weighted: Iterable[tuple[float, Snapshot]]) -> Segment:
        """From a weighted sum of the model at several times."""
        weights, snapshots = zip(*weighted, strict=True)
        hamiltonian, *channels = np.tensordot(weights, [[now.hamiltonian, *now.channels] for now in snapshots], 1)
        rates = np.array(weights) @ [[rate for rate, _ in now.lindblad] for now in snapshots]
        jumps = [(complex(rate), a) for rate, (_, a) in zip(rates, snapshots[0].lindblad, strict=True)]
        for channel, terminator in self.terminators.items():
            jumps.append((complex(2 * terminator.real), channels[channel]))
            hamiltonian = hamiltonian + terminator.imag * channels[channel] @ channels[channel]
        return Segment(hamiltonian, tuple(channels), tuple(jumps))


def _mode_sites(model: Dynamics) -> Iterator[ModeSite]:
    for component in model.components:
        modes = component.environment
        if not isinstance(modes, Pseudomodes) or None in modes.cutoffs:
            raise ValueError(
                f"trajectories need pseudomodes with cutoffs, as from .pseudomodes(cutoff), "
                f"but baths[{component.bath}] has {modes!r}"
            )
        if modes.unregularized is not None:
            raise ValueError(f"trajectories need the regularization of baths[{component.bath}] to be given")
        if modes.terminator and (modes.terminator.imag or not component.is_real):
            raise ValueError(
                f"trajectories take a terminator only if it is real and has one coupling; see baths[{component.bath}]"
            )
        for members in hopping_groups(modes):
            group = [modes[m] for m in members]
            cutoffs = [mode.cutoff or 0 for mode in group]
            checks.fits_in_memory(f"modes with the cutoffs {cutoffs}", 200 * math.prod(cutoffs) ** 2, "lower cutoff")
            lowering = [
                reduce(np.kron, [destroy(c) if k == m else np.eye(c) for k, c in enumerate(cutoffs)])
                for m in range(len(group))
            ]
            energies = hopping_matrix(modes)[np.ix_(members, members)] + np.diag([mode.omega for mode in group])
            couplings = np.sqrt([component.weight * mode.lam2 for mode in group])
            yield ModeSite(
                hamiltonian=np.sum([g * lowering[m].T @ lowering[k] for (m, k), g in np.ndenumerate(energies)], axis=0),
                fields={
                    channel: np.tensordot(couplings, [1j**c * b + (-1j) ** c * b.T for b in lowering], 1)
                    for c, channel in enumerate(component.channels)
                },
                jumps=tuple(
                    (rate, a)
                    for mode, b in zip(group, lowering, strict=True)
                    for rate, a in ((mode.gamma * (mode.n + 1), b), (mode.gamma * mode.n, b.T))
                    if rate
                ),
                initial=reduce(np.kron, [initial_state(mode, c) for mode, c in zip(group, cutoffs, strict=True)]),
            )
