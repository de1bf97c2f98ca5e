"""Whether the baths only dephase the system, which they do if all of its operators commute."""

import numpy as np

from pmtn.model.dynamics import Snapshot
from pmtn.support import round_off
from pmtn.support.types import Array


def _operators(now: Snapshot) -> list[Array]:
    return [now.hamiltonian, *now.channels, *(jump for _, jump in now.lindblad)]


def is_diagonal_in(now: Snapshot, states: Array) -> bool:
    """Return whether the columns of `states` are eigenstates of the Hamiltonian, the couplings and the jumps."""
    rotated = (states.conj().T @ operator @ states for operator in _operators(now))
    return all(np.abs(a - np.diag(a.diagonal())).max() <= round_off.ARITHMETIC * np.abs(a).max() for a in rotated)


def common_eigenstates(now: Snapshot) -> Array | None:
    """Return such states as columns, or None if there are none."""
    states = np.eye(len(now.hamiltonian))
    if is_diagonal_in(now, states):
        return states
    random = np.random.default_rng(0)
    generic = np.sum([(1 + 1j * random.random()) ** 3 * a / (np.abs(a).max() or 1) for a in _operators(now)], axis=0)
    states = np.linalg.eigh(generic + generic.conj().T)[1]
    return states if is_diagonal_in(now, states) else None
