"""The system's superoperators, in a basis of Hermitian matrices."""

import math
from collections.abc import Iterable, Sequence
from functools import cache, cached_property, reduce
from operator import add

import numpy as np
import scipy.sparse

from pmtn.support import round_off
from pmtn.support.types import Array, Sparse


@cache
def hermitian_basis(dimension: int) -> Array | Sparse:
    """Return the unitary B with vec(rho) = B x, where x is real for a Hermitian rho.

    The first `dimension` entries of x are the diagonal of rho.
    """
    d = dimension
    i, j = np.triu_indices(d, 1)
    real, imaginary = d + np.arange(len(i)), d + len(i) + np.arange(len(i))
    rows = np.concatenate([np.arange(d) * (d + 1), i * d + j, j * d + i, i * d + j, j * d + i])
    columns = np.concatenate([np.arange(d), real, real, imaginary, imaginary])
    entries = np.concatenate([np.ones(d), np.repeat(np.array([1, 1, -1j, 1j]) / np.sqrt(2), len(i))])
    basis = scipy.sparse.csr_array((entries, (rows, columns)), shape=(d * d, d * d))
    return basis.toarray() if d <= 8 else basis


def real_if_possible(array: Array) -> Array:
    if np.iscomplexobj(array) and np.abs(array.imag).max(initial=0) <= round_off.ARITHMETIC * np.abs(array.real).max(
        initial=0
    ):
        return np.ascontiguousarray(array.real)
    return array


def to_vector(matrix: Array) -> Array:
    """Return the coefficients of `matrix` in the Hermitian basis."""
    return real_if_possible(hermitian_basis(len(matrix)).conj().T @ matrix.ravel())


def to_vectors(matrices: Array) -> Array:
    """Return `to_vector` of each of several matrices, as rows."""
    return real_if_possible(matrices.reshape(len(matrices), -1) @ hermitian_basis(matrices.shape[-1]).conj())


def to_matrices(vectors: Array) -> Array:
    """Return the matrices whose coefficients in the Hermitian basis lie along the last axis of `vectors`."""
    d = round(vectors.shape[-1] ** 0.5)
    return (vectors.reshape(-1, d * d) @ hermitian_basis(d).T).reshape(*vectors.shape[:-1], d, d)


def sandwich(left: Array, right: Array) -> Array:
    """Return the matrix of rho -> left rho right, on row-major vectors."""
    size = len(left) ** 2
    return (left[:, None, :, None] * right.T[None, :, None, :]).reshape(size, size)


def in_hermitian_basis(superoperator: Array) -> Array:
    basis = hermitian_basis(round(len(superoperator) ** 0.5))
    return real_if_possible(basis.conj().T @ superoperator @ basis)


def commutator(operator: Array) -> Array:
    """Return the matrix of rho -> -i [operator, rho], on row-major vectors."""
    one = np.eye(len(operator))
    return -1j * (sandwich(operator, one) - sandwich(one, operator))


Sides = Sequence[tuple[complex, Array | None, Array | None]]  # (weight, left, right) of sum weight left rho right


def commutator_sides(operator: Array) -> Sides:
    return [(-1j, operator, None), (1j, None, operator)]


def anticommutator_sides(operator: Array) -> Sides:
    return [(1, operator, None), (1, None, operator)]


def graded_sides(left: Array, right: Array, parity: Array, on_even: complex, on_odd: complex) -> Sides:
    """Return rho -> left rho right, with one factor for the even part of rho and another for its odd part."""
    return [((on_even + on_odd) / 2, left, right), ((on_even - on_odd) / 2, left @ parity, parity @ right)]


def lead_sides(operator: Array, parity: Array) -> tuple[Sides, Sides]:
    """Return the two superoperators that replace the commutator and the anticommutator for a fermionic coupling Q.

    They are -{Q, .} and -i[Q, .] on even matrices, and -i[Q, .] and {Q, .} on odd ones. The phases keep them real.
    """
    one = np.eye(len(operator))
    return (
        [*graded_sides(operator, one, parity, -1, -1j), *graded_sides(one, operator, parity, -1, 1j)],
        [*graded_sides(operator, one, parity, -1j, 1), *graded_sides(one, operator, parity, 1j, 1)],
    )


def dissipator_sides(operator: Array, parity: Array | None = None) -> Sides:
    """Return the Lindblad dissipator D[operator].

    If `parity` is given, the operator is fermionic, and its jump term changes sign on odd matrices.
    """
    rates, jump = operator.conj().T @ operator, operator if parity is None else operator @ parity
    return [(1, jump, jump.conj().T), (-0.5, rates, None), (-0.5, None, rates)]


def _with_identities(sides: Sides) -> list[tuple[complex, Array, Array]]:
    one = np.eye(len(next(side for side in sides[0][1:] if side is not None)))
    return [(weight, one if left is None else left, one if right is None else right) for weight, left, right in sides]


def superoperator(sides: Sides, is_sparse: bool = False) -> Array | Sparse:
    """Return the matrix of the superoperator `sides` in the Hermitian basis."""
    if is_sparse:
        return sparse_superoperator(sides)
    return in_hermitian_basis(reduce(add, (w * sandwich(left, right) for w, left, right in _with_identities(sides))))


def sparse_superoperator(sides: Sides) -> Sparse:
    filled, sparse = _with_identities(sides), scipy.sparse.csr_array
    basis = sparse(hermitian_basis(len(filled[0][1])))
    whole = reduce(add, (w * scipy.sparse.kron(sparse(left), sparse(right.T), "csr") for w, left, right in filled))
    whole = sparse(basis.conj().T @ whole @ basis)
    whole.data[np.abs(whole.data) < 1e-15 * np.abs(whole.data).max(initial=0)] = 0
    whole.eliminate_zeros()
    return sparse((real_if_possible(whole.data), whole.indices, whole.indptr), shape=whole.shape)


class Couplings:
    """The system's side of the interaction.

    A *channel* is one Hermitian system operator Q together with the bath operator X that it couples to. Channel c has
    two *terms*, with the superoperators -i[Q, .] (number 2c) and {Q, .} (number 2c + 1). A site's side of these is (X_l
    + X_r)/2 and (X_l - X_r)/2i, where X_l and X_r act from the left and from the right. The fermionic channels, which
    are listed in `odd`, have `lead_sides` instead.
    """

    is_one_sided = False  # Whether the system's vector holds only the ket or only the bra.
    copies = 1  # of each of its entries, which follow each other

    def __init__(
        self, operators: Iterable[Array], is_sparse: bool = False, odd: Sequence[int] = (), parity: Array | None = None
    ) -> None:
        self.operators, self.is_sparse, self._odd, self._parity = tuple(operators), is_sparse, odd, parity
        self._eigenbases: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def terms(self) -> list[Array]:
        return [superoperator(sides, self.is_sparse) for c in range(len(self.operators)) for sides in self._sides(c)]

    def like(self, operators: Iterable[Array], terms: list[Array]) -> "Couplings":
        """Return couplings of the same kind with other `operators`, whose `terms` are known."""
        other = Couplings(operators, self.is_sparse, self._odd, self._parity)
        other.terms, other.is_one_sided, other.copies = terms, self.is_one_sided, self.copies
        return other

    @property
    def has_eigenbasis(self) -> bool:
        """Whether the system's vector holds each pair of Q's eigenstates once."""
        return not self.is_one_sided and self.copies == 1

    def companions(self, size: int) -> Array:
        """Return a row for each entry of the system's vector, with the entries that belong together with it.

        Those are its copies, and the real and the imaginary part of a coherence, which turn into each other.
        """
        entries = np.arange(size // self.copies, dtype=np.int32)
        levels = len(entries) if self.is_one_sided else math.isqrt(len(entries))
        partners = np.append(entries[:levels], np.roll(entries[levels:], (len(entries) - levels) // 2))
        both = np.add.outer(self.copies * np.column_stack([entries, partners]), np.arange(self.copies, dtype=np.int32))
        return both.reshape(len(entries), -1).repeat(self.copies, axis=0)

    def _sides(self, channel: int) -> tuple[Sides, Sides]:
        q = self.operators[channel]
        if self._parity is not None and channel in self._odd:
            return lead_sides(q, self._parity)
        return commutator_sides(q), anticommutator_sides(q)

    @cached_property
    def norms(self) -> Array:
        """The spectral norm of each term."""
        spectra = [np.linalg.eigvalsh(q) for q in self.operators]
        return np.array([[e[-1] - e[0], 2 * np.abs(e).max()] for e in spectra]).ravel()

    def eigenbasis(self, channel: int) -> tuple[Array, Array]:
        """Return Q's eigenvalues, and the unitary that takes the system's vector to the basis |q><q'|."""
        if channel not in self._eigenbases:
            values, vectors = np.linalg.eigh(self.operators[channel])
            rotation = sandwich(vectors.conj().T, vectors) @ hermitian_basis(len(values))
            self._eigenbases[channel] = values, rotation
        return self._eigenbases[channel]
