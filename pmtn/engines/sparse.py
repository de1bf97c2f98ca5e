"""The joint state as a sparse hierarchy, which grows element by element. It suits systems of many levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np
import scipy.sparse

from pmtn.engines.engine import Growth, SystemState
from pmtn.engines.vector import VectorEngine
from pmtn.methods.exact import vector_step
from pmtn.methods.stepper import Flow, Step, Stepper, Stride
from pmtn.network.equations import Equations
from pmtn.network.joint import Joint
from pmtn.network.liouvillian import SystemTerms
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.ladders.sparse_generator import SparseGenerator
from pmtn.sites.ladders.sparse_hierarchy import Pattern, SparseHierarchy
from pmtn.support import checks
from pmtn.support.types import Array
from pmtn.tuning import growth, leaks

_BYTES_PER_ENTRY = 30  # of the generator, with its copies
_BYTES_PER_ELEMENT = 600  # for the Krylov basis and the boundary


@dataclass
class _MoreElements(Growth):
    pattern: Pattern | None = None

    def enlarged(self, joint: Joint) -> Joint:
        assert isinstance(joint, SparseHierarchy)
        return joint if self.pattern in (None, joint.pattern) else joint.on(self.pattern)


class SparseEngine(VectorEngine):
    """It is its own stepper, since steps and growth share the generator."""

    _generator: SparseGenerator | None = None

    @property
    def _ragged_below(self) -> int:
        return leaks.VERY_FEW_ELEMENTS

    def _new_stepper(self) -> Stepper[Joint]:
        return self

    def product_state(self, start: SystemState) -> Joint:
        return SparseHierarchy.product(self._system_vector(start), self._sites())

    def restarted(self, start: SystemState, joint: Joint) -> Joint:
        assert isinstance(joint, SparseHierarchy)
        return replace(joint, values=np.pad(self._system_vector(start), (0, joint.size - self._size)))

    def adopted(self, joint: Joint) -> Joint:
        return joint

    def _generator_for(self, state: SparseHierarchy, terms: SystemTerms) -> SparseGenerator:
        if self._generator is None:
            site = cast(Ladders, state.sites[0])
            fermions = (self.strategy.most_fermions or math.inf) if self.model.lead_channels else math.inf
            frame = self.strategy.frame
            blocks = [b if frame is None else b.rotating(frame.frequencies[b.component]) for b in site.blocks]
            self._generator = SparseGenerator(blocks, state.pattern, terms, self.settings.scales.horizon, fermions)
        elif self._generator.pattern is not state.pattern:
            self._generator.move_to(state.pattern)
        return self._generator

    def equations(self, joint: Joint) -> Equations:
        return self.linear_form(joint)

    def linear_form(self, joint: Joint) -> Equations:
        assert isinstance(joint, SparseHierarchy)
        matrix, tracing = (
            self._generator_for(joint, self.terms(0.0)).matrix(self.terms(0.0)),
            scipy.sparse.eye_array(self._size, joint.size, format="csr"),
        )
        return Equations(
            matrix, joint.pattern.state_levels[joint.pattern.states], joint.pattern.states, tracing, tracing.T
        )

    def step(self, state: Joint, flow: Flow, stride: Stride) -> Step[Joint]:
        assert isinstance(state, SparseHierarchy)
        generator, horizon = self._generator_for(state, flow.terms(stride.start)), self.settings.scales.horizon

        return vector_step(generator, state.values, state.with_vector, flow, stride, self.settings.step_tol / horizon)

    def examine(self, samples: Sequence[Joint], t: float = 0.0) -> Growth:
        values = [sample.values for sample in samples[:2] if isinstance(sample, SparseHierarchy)]
        share = min(max(len(values[0]) / self._ragged_below, leaks.SMALLEST_LEAK), 1)
        return self._grown(values, share * self.settings.level_tol / self.settings.scales.horizon)

    def _grown(self, vectors: Sequence[Array], budget: float) -> Growth:
        generator = self._generator
        assert generator is not None
        size, before = _BYTES_PER_ELEMENT + _BYTES_PER_ENTRY * generator.entries_per_element, generator.pattern
        headroom = growth.STEADY_HEADROOM if self.problem.plan.is_steady_state else growth.HEADROOM
        leak, pattern = generator.grown(vectors, budget, headroom, math.floor(checks.memory_limit() / size))
        if pattern is before:
            return Growth(open_leak=leak if leak > budget else 0.0)
        return _MoreElements(
            excess=math.inf if len(before.states) < leaks.FEW_ELEMENTS else leak / budget, pattern=pattern
        )
