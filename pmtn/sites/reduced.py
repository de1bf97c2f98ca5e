"""The site of a reduced bath."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.baths.components import Component
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.reduction.balancing import Projection
from pmtn.baths.reduction.reduction import Reduction
from pmtn.network import gates
from pmtn.network.site import Matrices, ModeKey, Probe, Site
from pmtn.network.superoperators import Couplings, real_if_possible
from pmtn.sites.layout import sites_of
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth


@lru_cache(maxsize=4)
def _weighted(given: Projection) -> Projection:
    if given.felt is None:
        return given
    forward = scipy.linalg.block_diag(1, growth.REDUCED_STATE_WEIGHT * given.felt)
    inverse = scipy.linalg.solve_triangular(forward, np.eye(len(forward)))
    free, mean, difference, lowering = forward @ [given.free, given.mean, given.difference, given.lowering] @ inverse
    return Projection(free, mean, difference, lowering, given.levels @ inverse)


@lru_cache(maxsize=4)
def _gate(projection: Projection, coupling: tuple[tuple[complex, ...], ...], dt: float) -> gates.Gate:
    """Equal baths on the sites of a lattice share their gates."""
    free, mean, difference = map(scipy.sparse.csr_array, (projection.free, projection.mean, projection.difference))
    return gates.eigenbasis_gate(free, {0: mean, 1: difference}, Couplings([np.array(coupling)]), dt)


@dataclass(frozen=True, eq=False)
class Reduced(Site):
    """The site of a reduced bath. Its first basis state is the initial state, and also gives the trace.

    With `is_weighted`, the basis is scaled so that the norm of a vector measures how strongly the system feels it. That
    changes no result, but tells the truncation of bonds what matters.
    """

    modes: Reduction
    component: int
    channel: int
    is_weighted: bool = False

    is_dense = True

    @property
    def dimension(self) -> int:
        return self.modes.states

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,)

    @property
    def fastest_rate(self) -> float:
        return float(np.abs(self.modes.rates[self.modes.terms]).max())

    @cached_property
    def _projection(self) -> Projection:
        return _weighted(self.modes.projection) if self.is_weighted else self.modes.projection

    def _build(self) -> Matrices:
        projection, sparse = self._projection, scipy.sparse.csr_array
        operators = {2 * self.channel: sparse(projection.mean), 2 * self.channel + 1: sparse(projection.difference)}
        flows = self.modes.rates[self.modes.terms, None] * projection.levels
        # The flows must add up to -X L of the reduced site itself, or its heat would not balance the energy.
        flows += (-projection.lowering[0] @ projection.free - flows.sum(axis=0)) / len(flows)
        covectors = sparse(real_if_possible(np.vstack([projection.lowering[0], flows])))
        probes = [Probe("flow", self.channel, (self.component, int(k))) for k in self.modes.terms]
        first = np.eye(1, self.dimension)[0]
        return Matrices(
            first, first, covectors, (Probe("field", self.channel), *probes), sparse(projection.free), operators
        )

    def gate(self, couplings: Couplings, dt: float, tol: float) -> gates.Gate:
        return _gate(self._projection, tuple(map(tuple, couplings.operators[self.channel])), dt)

    def lowering(self, channel: int) -> Sparse:
        return scipy.sparse.csr_array(self._projection.lowering)

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        return (((self.component, int(k)), self.dimension) for k in self.modes.terms)

    def vacuum_correlations(self) -> Iterator[tuple[int, int, complex]]:
        yield self.channel, self.channel, self.modes.amplitudes[self.modes.terms].sum()

    def current_offsets(self) -> Iterator[tuple[ModeKey, int, int, complex]]:
        jumps = self.modes.amplitudes - self.modes.conjugate_amplitudes
        return (((self.component, int(k)), self.channel, self.channel, 1j * jumps[k]) for k in self.modes.terms)


@sites_of.register
def _reduced_sites(modes: Reduction, number: int, component: Component, norms: Array) -> list[Site]:
    is_reduced = np.isin(range(len(modes)), modes.terms)
    lines = Dissipatons(np.where(is_reduced, 0, modes.amplitudes), modes.rates)
    return [Reduced(modes, number, component.channels[0]), *sites_of(lines, number, component, norms)]
