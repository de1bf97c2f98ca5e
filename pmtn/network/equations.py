"""A constant generator as a sparse matrix, for the linear equations of steady states and spectra."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse

from pmtn.linalg.iterative import ShiftedSolver
from pmtn.network.site import Site
from pmtn.support.types import Array, Sparse


@dataclass(frozen=True, eq=False)
class Equations:
    """The `generator`, and for each unknown its level in the hierarchy and the number of its basis state in `groups`.

    `tracing` takes a joint vector to that of the system. `placing` takes the system's vector to a joint one that has it
    as its reduced state.
    """

    generator: Sparse
    levels: Array
    groups: Array
    tracing: Sparse
    placing: Sparse

    @classmethod
    def on_sites(cls, generator: Sparse, sites: Sequence[Site]) -> "Equations":
        """Make them for a generator with the legs (site, ..., site, system)."""
        trace = trace_covector(sites)
        one, first = scipy.sparse.eye_array(generator.shape[0] // len(trace)), int(np.abs(trace).argmax())
        levels = hierarchy_levels(sites).repeat(one.shape[0])
        tracing, placing = (
            scipy.sparse.kron(scipy.sparse.csr_array(side), one, "csr")
            for side in (trace[None], np.eye(len(trace), 1, -first) / trace[first])
        )
        return cls(generator, levels, np.arange(len(trace)).repeat(one.shape[0]), tracing, placing)

    def drained(self, drain: Array | Sparse) -> Sparse:
        """Return the generator, less the superoperator `drain` on the reduced state."""
        return scipy.sparse.csr_array(self.generator - self.placing @ scipy.sparse.csr_array(drain) @ self.tracing)

    def solver(self, drain: Array | Sparse | None = None) -> ShiftedSolver:
        return ShiftedSolver(self.generator if drain is None else self.drained(drain), self.levels, self.groups)


def trace_covector(sites: Sequence[Site]) -> Array:
    """Return the covector that traces all `sites` out."""
    trace: Array = np.ones(1)
    for site in sites:
        trace = np.kron(trace, site.vectors.trace)
    return trace


def hierarchy_levels(sites: Sequence[Site]) -> Array:
    """Return the level of each basis state of all sites together. A site that is no hierarchy counts as the system."""
    own = (np.zeros(site.dimension, int) if site.hierarchy_levels is None else site.hierarchy_levels for site in sites)
    return reduce(np.add.outer, own, np.zeros(1, int)).ravel()


def unknowns_solved_exactly(sites: Sequence[Site], system_size: int) -> int:
    """Return how many unknowns the preconditioner must factorize together, or 0 if all sites are hierarchies."""
    others = [site.dimension for site in sites if site.hierarchy_levels is None]
    first = sum(int(np.sum(site.hierarchy_levels == 1)) for site in sites if site.hierarchy_levels is not None)
    return system_size * math.prod(others) * (1 + first) if others else 0
