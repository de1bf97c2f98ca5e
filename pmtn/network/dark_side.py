"""An optical coherence, of which one side stays in states that no bath touches, so that the other side is a ket."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from pmtn.network.superoperators import Couplings, hermitian_basis
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class DarkSide:
    """The bra of the system's matrix, or else its ket, stays within the orthonormal columns of `states`."""

    states: Array
    is_bra: bool

    @cached_property
    def isometry(self) -> Sparse:
        """It takes the entries that are held to the system's whole vector."""
        sparse, levels = scipy.sparse.csr_array, len(self.states)
        one, dark = scipy.sparse.eye_array(levels), sparse(self.states)
        elements = scipy.sparse.kron(one, dark.conj()) if self.is_bra else scipy.sparse.kron(dark, one)
        return sparse(sparse(hermitian_basis(levels)).conj().T @ elements)

    def held(self, vector: Array) -> Array:
        return self.isometry.conj().T @ vector

    def restricted(self, superoperator: Array | Sparse) -> Array:
        """Return the matrix of a `superoperator` that keeps the dark side dark."""
        product = self.held(superoperator @ self.isometry)
        matrix = product if isinstance(product, np.ndarray) else product.toarray()
        return np.where(np.abs(matrix) > round_off.ARITHMETIC * abs(superoperator).max(), matrix, 0)


class OneSidedCouplings(Couplings):
    """The system's side of the interaction, on the entries that are held."""

    is_one_sided = True

    def __init__(self, whole: Couplings, dark: DarkSide) -> None:
        super().__init__(whole.operators)
        self.terms = list(map(dark.restricted, whole.terms))
