"""The generator L_system + sum over sites of (L_site + sum over terms of S ⊗ O), as an MPO or a sparse matrix."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
import scipy.sparse

from pmtn.linalg.sparse import on_factor
from pmtn.network.site import Site
from pmtn.network.superoperators import Couplings
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse


class Mixture(NamedTuple):
    nodes: Sequence["SystemTerms"]
    weights: Array


@dataclass(frozen=True, eq=False)
class SystemTerms:
    """The system's superoperators at one time: its `free` generator, and its side of the `couplings`.

    If they are interpolated, `mixture` says from what, so that anything linear in them can be interpolated too.
    """

    free: Array
    couplings: Couplings
    mixture: Mixture | None = field(default=None, kw_only=True)

    @cached_property
    def turning(self) -> float:
        """About the highest frequency at which the couplings oscillate in the interaction picture.

        It is 0 if they commute with the free motion.
        """
        rotation = (self.free - self.free.conj().T) / 2
        frequency = float(np.abs(rotation).sum(axis=1).max())
        probe = np.cos(np.arange(len(rotation)) ** 2.0)
        for term in self.couplings.terms:
            turned = rotation @ (term @ probe) - term @ (rotation @ probe)
            if np.abs(turned).max() > round_off.ARITHMETIC * frequency * np.abs(term).max():
                return frequency
        return 0.0


def mpo_tensors(free: Array, terms: Sequence[Array], sites: Sequence[Site]) -> list[Array]:
    """Return the generator as a matrix product operator, whose tensors have the legs (left, right, out, in).

    A bond carries "done", "nothing yet" and each term that a later site completes, so it has at
    most 2 + 2 * channels values, however many sites there are.
    """
    done, waiting = -1, -2
    bonds: list[list[int]] = [[done]]
    for site in reversed(sites):
        bonds.insert(0, sorted({*bonds[0], waiting, *site.matrices.operators}))
    blocks = [{(waiting, done): free, **{(waiting, term): terms[term] for term in bonds[0] if term >= 0}}]
    for site in sites:
        own = {waiting: site.matrices.generator, **site.matrices.operators}
        blocks.append({(term, done): operator.toarray() for term, operator in own.items()})
    tensors = []
    for lefts, rights, block in zip([[waiting], *bonds], bonds, blocks, strict=False):
        size = len(block[waiting, done])
        tensor = np.zeros((len(lefts), len(rights), size, size), dtype=complex)
        for label in set(lefts) & set(rights):
            tensor[lefts.index(label), rights.index(label)] = np.eye(size)
        for (left, right), matrix in block.items():
            tensor[lefts.index(left), rights.index(right)] = matrix
        tensors.append(tensor)
    return tensors


def site_operators(sites: Sequence[Site]) -> tuple[Sparse, dict[int, Sparse]]:
    """Return the sites' free generator and their operator for each coupling term, on the product of all sites."""
    if len(sites) == 1:
        return sites[0].matrices.generator, sites[0].matrices.operators
    dimensions = [site.dimension for site in sites]
    total = math.prod(dimensions)
    generator = scipy.sparse.csr_array((total, total))
    operators: dict[int, Sparse] = {}
    for i, site in enumerate(sites):
        for term, operator in [(None, site.matrices.generator), *site.matrices.operators.items()]:
            wide = on_factor(operator, dimensions, i)
            if term is None:
                generator = generator + wide
            else:
                operators[term] = operators.get(term, 0) + wide
    for factor, operators_by_site in links(sites):
        first, second = (on_factor(operator, dimensions, i) for i, operator in operators_by_site.items())
        generator = generator + factor * first @ second
    return generator, operators


def links(sites: Sequence[Site]) -> Iterator[tuple[complex, dict[int, Sparse]]]:
    """Yield each term that joins two sites, as a factor and {position of a site: its operator}."""
    for (i, first), (j, second) in combinations([pair for pair in enumerate(sites) if pair[1].is_linked], 2):
        yield from ((factor, {i: own, j: other}) for factor, own, other in first.links(second) if factor)


def kronecker_sum(pairs: Sequence[tuple[Sparse, Array]]) -> Sparse:
    """Return the sum of O ⊗ S over the pairs (sparse O, dense S), leaving out entries of S that are round-off."""
    size = len(pairs[0][1])
    entries, rows, columns = [], [], []
    for operator, system in pairs:
        i, j = (index.astype(np.int32) for index in np.nonzero(np.abs(system) > 1e-15 * np.abs(system).max()))
        row = np.repeat(np.arange(operator.shape[0], dtype=np.int32), np.diff(operator.indptr))
        entries.append(np.outer(operator.data, system[i, j]).ravel())
        rows.append(np.add.outer(row * size, i).ravel())
        columns.append(np.add.outer(operator.indices * size, j).ravel())
    total = pairs[0][0].shape[0] * size
    return scipy.sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape=(total, total)
    )
