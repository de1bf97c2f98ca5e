"""The states of free fermions that lie outside the bands of all their leads, and so never relax."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from pmtn.baths.leads.environments import LeadEnvironment
from pmtn.support.types import Array
from pmtn.tuning import fits

_DECADES = 12  # of the distance from a band edge, down to which a bound state is sought
_GRID = 2000  # energies at which the gaps are looked for
_ON_THE_AXIS = 1e-14  # the distance from the real axis at which a self-energy is taken, over the range of energies

SelfEnergy = Callable[[Array], Array]  # takes complex energies, and gives a matrix for each


def lead_self_energy(transform: Callable[[Array], Array], energies: Array) -> Array:
    """Return the retarded self-energy at complex `energies` above mu, from the `transform` of a lead's envelopes."""
    return -1j * transform(1j * energies.conj()).sum(axis=0).conj()


def bound_states(
    hamiltonian: Array, self_energy: SelfEnergy, width: Callable[[Array], Array], reach: float
) -> Iterator[tuple[float, float]]:
    """Yield the energy of each bound state, and its weight on the orbitals.

    `width` is 0 at the energies that lie outside all bands, and no state lies further from 0 than `reach`.
    """
    from scipy.optimize import brentq

    def excess(energy: float) -> Array:
        """The eigenvalues of E - h - Sigma(E), each of which rises with E in a gap."""
        matrix = hamiltonian + self_energy(np.array([energy + 1j * _ON_THE_AXIS * reach]))[0]
        return energy - np.linalg.eigvalsh((matrix + matrix.conj().T) / 2)

    for low, high in _gaps(width, reach):
        for n in np.flatnonzero((excess(low) < 0) & (excess(high) > 0)):
            energy = brentq(lambda e, n=n: excess(e)[n], low, high, xtol=_ON_THE_AXIS * reach)
            step = min(energy - low, high - energy) / 100 + _ON_THE_AXIS * reach
            yield energy, float(2 * step / (excess(energy + step)[n] - excess(energy - step)[n]))


def bound_states_of_leads(
    hamiltonian: Array, orbitals: Array, leads: Sequence[LeadEnvironment]
) -> Iterator[tuple[float, float]]:
    """Yield them for a one-particle `hamiltonian`, where each lead couples to its row of `orbitals`."""
    origin = leads[0].mu

    def self_energy(energies: Array) -> Array:
        own = [lead_self_energy(lead.transforms, energies + (origin - lead.mu)) for lead in leads]
        return np.einsum("le,li,lj->eij", own, orbitals.conj(), orbitals)

    def width(energies: Array) -> Array:
        return np.sum([lead.hybridization(origin + energies) for lead in leads], axis=0)

    shifted = hamiltonian - origin * np.eye(len(hamiltonian))
    reach = 2 * np.linalg.norm(shifted, 2) + sum(
        2 * size * lead.noise + abs(lead.mu - origin) + fits.BANDS_WITHIN * lead.frequency_scale
        for size, lead in zip(np.linalg.norm(orbitals, axis=1), leads, strict=True)
    )
    return ((origin + energy, weight) for energy, weight in bound_states(shifted, self_energy, width, float(reach)))


def _gaps(width: Callable[[Array], Array], reach: float) -> Iterator[tuple[float, float]]:
    side = np.union1d(np.linspace(0, reach, _GRID), np.geomspace(reach / 10**_DECADES, reach, _GRID))
    energies = np.union1d(-side, side)
    is_open = width(energies) == 0
    edges = [-reach, *(_edge(width, *energies[i : i + 2]) for i in np.flatnonzero(np.diff(is_open))), reach]
    margin = reach / 10**_DECADES
    for low, high in list(pairwise(edges))[0 if is_open[0] else 1 :: 2]:
        if high - low > 4 * margin:
            yield low + margin, high - margin


def _edge(width: Callable[[Array], Array], low: float, high: float) -> float:
    is_open = width(np.array([low]))[0] == 0
    while low < (middle := (low + high) / 2) < high and high - low > _ON_THE_AXIS * abs(middle) / 10:
        low, high = (middle, high) if (width(np.array([middle]))[0] == 0) == is_open else (low, middle)
    return low
