"""The Frenkel model of an aggregate: molecules of two levels each, and their dipoles as polarized light sees them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from pmtn.support import checks, round_off
from pmtn.support.types import Array

_PAIRINGS = "ab,cd", "ac,bd", "ad,bc"


@dataclass(frozen=True, eq=False)
class ExcitonStates:
    """The states of `sites` molecules with up to `most` excitons: none, then each single one, then each pair."""

    sites: int
    most: int

    @cached_property
    def _states(self) -> list[tuple[int, ...]]:
        return [state for count in range(self.most + 1) for state in combinations(range(self.sites), count)]

    @cached_property
    def raising(self) -> Array:
        """For each molecule, the operator that excites it."""
        place = {state: i for i, state in enumerate(self._states)}
        checks.fits_in_memory("the aggregate's operators", 64 * self.sites * len(place) ** 2, "use fewer molecules")
        operators = np.zeros((self.sites, len(place), len(place)))
        for state, i in place.items():
            for site in state:
                operators[site, i, place[tuple(other for other in state if other != site)]] = 1
        return operators

    @property
    def occupations(self) -> Array:
        """For each molecule, the projector on the states in which it is excited."""
        return self.raising @ self.raising.swapaxes(1, 2)

    def hamiltonian(self, single: Array) -> Array:
        """Return the Hamiltonian that is `single` for one exciton. Two only keep off each other's molecule."""
        return np.sum(self.raising @ np.tensordot(single, self.raising.swapaxes(1, 2), 1), axis=0)


def components_of_dipoles(dipoles: Array) -> Array:
    """Return a row for each direction that the dipoles span, which is all that an isotropic sample shows of them."""
    if dipoles.ndim == 1:
        return dipoles[None]
    _, lengths, directions = np.linalg.svd(np.vstack([dipoles.real, dipoles.imag]), full_matrices=False)
    return directions[lengths > round_off.ACCUMULATED * lengths[0]] @ dipoles.T


def checked_polarizations(polarizations: str | ArrayLike) -> Array:
    """Return four unit vectors, from vectors or from letters like "xxyy"."""
    if isinstance(polarizations, str):
        if len(polarizations) != 4 or set(polarizations) - set("xyz"):
            raise ValueError(
                f'polarizations must be four of the letters x, y and z, like "xxyy", got {polarizations!r}'
            )
        return np.eye(3)[["xyz".index(letter) for letter in polarizations]]
    vectors = checks.number_array("polarizations", polarizations, real=True)
    if vectors.shape != (4, 3) or not np.linalg.norm(vectors, axis=1).all():
        raise ValueError(f"polarizations must be four vectors of three components, none zero, got {vectors}")
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def isotropic_weights(polarizations: Array, directions: int) -> Array:
    """Return the weight of each choice of a direction for four dipoles, in the mean over all orientations."""
    cosines, one = polarizations @ polarizations.T, np.eye(directions)
    of_light = np.array([cosines[0, i] * cosines[j, k] for i, j, k in ((1, 2, 3), (2, 1, 3), (3, 1, 2))])
    of_dipoles = [np.einsum(f"{pairing}->abcd", one, one) for pairing in _PAIRINGS]
    weights = (5 * of_light - of_light.sum()) / 30
    return np.tensordot(np.where(np.abs(weights) > round_off.ARITHMETIC, weights, 0), of_dipoles, 1)
