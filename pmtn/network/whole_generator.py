"""The generator on the whole vector, held in the form in which it acts fastest."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.network.liouvillian import SystemTerms, kronecker_sum, site_operators
from pmtn.network.site import Site
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


class WholeGenerator:
    """Applies the generator to arrays with the legs (all sites, system)."""

    def __init__(self, sites: tuple[Site, ...], terms: SystemTerms) -> None:
        self.sites, self._couplings = sites, terms.couplings
        self._fused: dict[np.dtype[np.inexact], Sparse] = {}
        self._factors: tuple[SystemTerms, float, Callable[[Array], Array]] | None = None
        self._fusable = (
            bool(sites)
            and not any(site.has_many_entries for site in sites)
            and all(
                np.count_nonzero(np.abs(s) > 1e-15 * np.abs(s).max()) <= kernels.MOST_FUSED_ENTRIES_PER_ROW * len(s)
                for s in terms.couplings.terms
            )
        )

    @cached_property
    def _on_all_sites(self) -> tuple[Sparse, dict[int, Sparse]]:
        free, operators = site_operators(self.sites)
        return free, {term: operator for term, operator in operators.items() if operator.nnz}

    @cached_property
    def _all_side_by_side(self) -> Sparse:
        free, operators = self._on_all_sites
        return scipy.sparse.hstack([free, *operators.values()], "csr")

    @cached_property
    def _side_by_side(self) -> list[Array | Sparse]:
        """Each site's generator and operators as one wide matrix."""
        wide = [scipy.sparse.hstack([s.matrices.generator, *s.matrices.operators.values()], "csr") for s in self.sites]
        return [matrix.toarray() if site.is_dense else matrix for site, matrix in zip(self.sites, wide, strict=True)]

    def matrix(self, terms: SystemTerms, *, with_system: bool) -> Sparse:
        """Return the generator as a sparse matrix, with or without the system's free part."""
        if with_system and not self.sites:
            return scipy.sparse.csr_array(terms.free)
        free, operators = self._on_all_sites
        pairs = [(free, np.eye(len(terms.free)))]
        pairs += [(operator, terms.couplings.terms[term]) for term, operator in operators.items()]
        if with_system:
            pairs.append((scipy.sparse.eye_array(free.shape[0], format="csr"), terms.free))
        return kronecker_sum(pairs)

    def __call__(self, terms: SystemTerms, vector: Array) -> Array:
        if not self.sites:
            return (terms.free @ vector.ravel()).reshape(vector.shape)
        if any(site.is_dense for site in self.sites) and not any(site.is_linked for site in self.sites):
            return self._site_by_site(terms, vector)
        if self._fusable and terms.couplings is self._couplings:
            if vector.dtype not in self._fused:
                matrix = self.matrix(terms, with_system=False)
                self._fused[vector.dtype] = matrix.astype(np.result_type(matrix.dtype, vector), copy=False)
            return (self._fused[vector.dtype] @ vector.ravel()).reshape(vector.shape) + vector @ terms.free.T
        system = np.array([terms.free, *(terms.couplings.terms[term] for term in self._on_all_sites[1])])
        acted = vector @ system.swapaxes(1, 2)
        result, acted[0] = acted[0].copy(), vector
        return result + self._all_side_by_side @ acted.reshape(-1, vector.shape[1])

    def _site_by_site(self, terms: SystemTerms, vector: Array) -> Array:
        result, before = vector @ terms.free.T, 1
        for site, wide in zip(self.sites, self._side_by_side, strict=True):
            parts = [vector, *(vector @ terms.couplings.terms[term].T for term in site.matrices.operators)]
            stacked = np.concatenate([part.reshape(before, site.dimension, -1).transpose(1, 0, 2) for part in parts])
            image = (wide @ stacked.reshape(len(stacked), -1)).reshape(site.dimension, before, -1)
            result, before = result + image.transpose(1, 0, 2).reshape(vector.shape), before * site.dimension
        return result

    def shifted_inverse(self, terms: SystemTerms, shift: float) -> Callable[[Array], Array]:
        """Return the function that applies (1 - shift L)^-1. There must be a single site, and it must be dense.

        Copies of the system's vector must be the terms of a power series, so that one factorization serves them all.
        """
        if self._factors is None or self._factors[0] is not terms or self._factors[1] != shift:
            matrices, one, copies = self.sites[0].matrices, np.eye(self.sites[0].dimension), terms.couplings.copies
            sides = np.array([one, matrices.generator.toarray(), *(o.toarray() for o in matrices.operators.values())])
            system = [terms.free, np.eye(len(terms.free)), *(terms.couplings.terms[t] for t in matrices.operators)]
            size = len(one) * len(terms.free) // copies
            matrix, *lower = (
                np.tensordot(sides, -shift * np.array(system)[:, n::copies, ::copies], (0, 0))
                .transpose(0, 2, 1, 3)
                .reshape(size, size)
                for n in range(copies)
            )
            matrix[np.diag_indices(size)] += 1
            factors = scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)

            def solve(vector: Array) -> Array:
                if np.iscomplexobj(vector) and not np.iscomplexobj(matrix):
                    return solve(vector.real) + 1j * solve(vector.imag)
                solved: list[Array] = []
                for source in vector.reshape(size, copies).T:
                    source = source - sum(block @ x for block, x in zip(lower, solved[::-1], strict=False))
                    solved.append(scipy.linalg.lu_solve(factors, source, trans=1, check_finite=False))
                return np.transpose(solved).ravel()

            self._factors = terms, shift, solve
        return self._factors[2]
