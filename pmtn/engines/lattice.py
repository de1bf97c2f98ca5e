"""The sites of a lattice and of its baths as one matrix product state."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmtn.engines.chain import ChainEngine
from pmtn.engines.engine import SystemState
from pmtn.engines.passes import Cursor
from pmtn.methods.choices import TDVP, TEBD
from pmtn.methods.lattice.generators import sandwiched
from pmtn.methods.lattice.tdvp import LatticeTDVP
from pmtn.methods.lattice.tebd import LatticeTEBD
from pmtn.methods.stepper import Flow, Step
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.model.lattice.lattice import Operator
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.model.lattice.states import LatticeDensity
from pmtn.network.joint import Chain, Joint
from pmtn.network.site import Budget, Site
from pmtn.observables.lattice.traces import Traces
from pmtn.sites.lattice import lattice_sites, starting_chain
from pmtn.sites.lattice_terms import LatticeTerms
from pmtn.strategy.leaks import allowed_leak
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support.types import Array
from pmtn.survey.problem import Problem
from pmtn.tuning import leaks as tuning


class LatticeEngine(ChainEngine):
    keeps_the_trace = False
    kernels = {TEBD: LatticeTEBD, TDVP: LatticeTDVP}

    def advance(
        self, cursor: Cursor, output: float, stop: float, may_grow: bool = True
    ) -> tuple[Step[Joint], Flow, Cursor]:
        step, flow, after = super().advance(cursor, output, stop, may_grow)
        method = self._method
        is_cut = method.max_bond is None and step.capped > max(2 * (method.svd_tol or 0), self.settings.precision / 10)
        if is_cut and cursor.time > self.limits.may_end_after:
            raise Blocked(Obstacle.OUT_OF_MEMORY)
        return step, flow, after

    @classmethod
    def distance(cls, problem: Problem, changes: Mapping[str, Array]) -> float:
        return max(float(np.abs(change).max(initial=0)) for change in changes.values())

    def _remembered_times(self) -> int:
        return 0  # Its terms hold an operator on the whole chain.

    @property
    def snapshots(self) -> list[LatticeSnapshot]:
        return [now for now in self.schedule.snapshots if isinstance(now, LatticeSnapshot)]

    @property
    def dims(self) -> tuple[int, ...]:
        return self.snapshots[0].whole.dims

    @cached_property
    def _other_terms(self) -> list[LatticeOperator]:
        """The terms of the Hamiltonian and of the jumps that the recorded states do not determine."""
        operators = (operator for now in self.snapshots for operator in (now.whole, *now.jumps))
        products = {p.key: p for operator in operators for p in operator.products if len(p.sites) > 1 and p.norm}
        others = (p for p in products.values() if p.sites not in self.problem.pairs)
        return [LatticeOperator.of(self.dims, [(1 / p.norm, p)]) for p in others]

    def recorded(self, joint: Joint) -> Array:
        """The single sites alone will not do, since a symmetry may fix their states."""
        traces = Traces(joint.as_chain(), normalized=False)
        states = [traces.site_state(sites).ravel() for sites in (*zip(range(len(self.dims))), *self.problem.pairs)]
        return np.concatenate([*states, list(map(traces.expect, self._other_terms))])

    def restarted(self, start: SystemState, joint: Joint) -> Joint:
        return self.product_state(start)

    def _new_terms(self, t: float) -> LatticeTerms:
        now = self.model.at(t)
        assert isinstance(now, LatticeSnapshot)
        return LatticeTerms.of(self.embedding, now)

    def _sites(self) -> list[Site]:
        """A bath that several sites share stands in their middle."""
        hosts = {}
        for part in self.model.components:
            support = sorted({i for now in self.snapshots for c in part.channels for i in now.couplings[c].support})
            hosts[part.channels[0]] = support[(len(support) - 1) // 2] if support else 0
        return lattice_sites(self._layout, self.dims, hosts, self.settings.scales.norms)

    def product_state(self, start: SystemState) -> Joint:
        assert isinstance(start, LatticeDensity)
        return starting_chain(start, self.first_sites())

    def acted(
        self, joint: Joint, left: Operator, right: Operator, earlier: Iterable[tuple[Operator, Operator]]
    ) -> Joint:
        assert isinstance(left, LatticeOperator) and isinstance(right, LatticeOperator) and isinstance(joint, Chain)
        return sandwiched(joint, [(left, right)], self.truncation(joint))

    def _budget(self, sites: Sequence[Site]) -> Budget:
        """Each bath is felt only by its own few sites, so the baths do not share the budget."""
        precision, scales, levels = (
            self.settings.precision,
            self.settings.scales,
            min(max(self.dims), tuning.MOST_COUNTED_LEVELS),
        )
        leaks = (
            allowed_leak(s.level_rates(scales.norms), levels, scales.horizon, precision) for s in sites if s.is_open
        )
        leak, single = min(leaks, default=0.0) / scales.horizon / 2, levels**2 * precision / scales.horizon
        return replace(super()._budget(sites), leak=leak, single_leak=single)

    def _amplitudes(self, joint: Joint) -> list[Array]:
        """The norm of many sites is far from 1."""
        return [amplitudes / (joint.norm() or 1) for amplitudes in joint.amplitudes()]

    def two_starts(self) -> list[LatticeDensity]:
        kets = [np.exp(np.arange(d) * ((0.7 + i) * 1j - 3 / d)) for i, d in enumerate(self.dims)]
        choices = [np.eye(d) / d for d in self.dims], [np.outer(k, k.conj()) / np.vdot(k, k) for k in kets]
        return [LatticeDensity(tuple(matrix[None, :, :, None] for matrix in matrices)) for matrices in choices]
