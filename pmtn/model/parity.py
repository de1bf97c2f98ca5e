"""The fermionic parity P of a system, found from which of its operators must be even and which odd."""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse

from pmtn.model.dynamics import Snapshot
from pmtn.support.types import Array

_SLACK = 1e-10  # of an operator's largest entry


def sign_of(operator: Array, parity: Array) -> int:
    """1 if it is even, -1 if it is odd, and else 0."""
    turned, slack = parity @ operator @ parity, 100 * _SLACK * np.abs(operator).max()
    return next((sign for sign in (1, -1) if np.abs(turned - sign * operator).max() <= slack), 0)


def _diagonal_parity(even: Sequence[Array], odd: Sequence[Array]) -> Array | None:
    """By colouring the graph of the basis states, with the first of each connected set even."""
    from scipy.sparse.csgraph import connected_components

    levels = len(odd[0])
    same, other = (
        sum((np.abs(a) > _SLACK * np.abs(a).max() for a in group), np.zeros((levels, levels))) for group in (even, odd)
    )
    labels = connected_components(scipy.sparse.csr_array(np.block([[same, other], [other, same]])), directed=False)[1]
    signs = np.sign(labels[levels:] - labels[:levels])
    return signs if signs.all() else None


def _parity(even: Sequence[Array], odd: Sequence[Array]) -> Array | None:
    """In the given basis, or else in that of a generic even operator."""
    if (signs := _diagonal_parity(even, odd)) is not None:
        return np.diag(signs).astype(float)
    random = np.random.default_rng(0)

    def mixture(operators: Iterable[Array]) -> Array:
        return np.sum([random.normal(size=2) @ [1, 1j] * a / (np.abs(a).max() or 1) for a in operators], axis=0)

    first, second = mixture(odd), mixture(odd)
    generic = mixture([*even, first @ second, first.conj().T @ first])
    basis = np.linalg.eigh(generic + generic.conj().T)[1]
    signs = _diagonal_parity(*([basis.conj().T @ a @ basis for a in group] for group in (even, odd)))
    return None if signs is None else basis * signs @ basis.conj().T


def _exchange_sign(operator: Array, leads: Sequence[Array]) -> int:
    """-1 if it anticommutes with all of `leads`, as an orbital without a lead does; else 1."""
    slack = _SLACK * np.abs(operator).max()
    return -1 if all(np.abs(operator @ q + q @ operator).max() <= slack * np.abs(q).max() for q in leads) else 1


def find_parity(
    snapshots: Sequence[Snapshot], lead_channels: Sequence[int], states: Sequence[Array], inserted: Sequence[Array]
) -> Array:
    """`states` must be even, and Lindblad operators and those `inserted` in a correlation either even or odd."""
    leads = [now.channels[c] for now in snapshots for c in lead_channels]
    bosonic = [q for now in snapshots for c, q in enumerate(now.channels) if c not in lead_channels]
    even: list[Array] = []
    odd = list(leads)
    for operators, complaint in (
        ([], "the leads' operators must be odd in the fermions, like those of operators.fermion_modes"),
        ([now.hamiltonian for now in snapshots], "hamiltonian breaks the fermionic parity: it has a term that is odd"),
        (bosonic, "the coupling of a bosonic bath breaks the fermionic parity: it must be even"),
        (states, "rho0 breaks the fermionic parity: it superposes even and odd numbers of fermions"),
    ):
        even += operators
        if _parity(even, odd) is None:
            raise ValueError(complaint)
    jumps = [("a Lindblad operator", a) for _, a in snapshots[0].lindblad]
    for name, operator in [*jumps, *(("an operator of the correlation", a) for a in inserted)]:
        choices = [([*even, operator], odd), (even, [*odd, operator])][:: _exchange_sign(operator, leads)]
        if (chosen := next((pair for pair in choices if _parity(*pair) is not None), None)) is None:
            raise ValueError(f"{name} breaks the fermionic parity: it must be either even or odd")
        even, odd = chosen
    parity = _parity(even, odd)
    assert parity is not None
    return parity
