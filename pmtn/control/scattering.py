"""Steps on a hierarchy that grows element by element, for systems of many levels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pmtn.control.engine import Engine, Findings
from pmtn.methods.exact import vector_step
from pmtn.methods.stepper import Flow, Step, Stepper, Stride
from pmtn.model.lattice.states import LatticeDensity
from pmtn.network import superoperators
from pmtn.network.joint import Joint
from pmtn.sites.ladders.scattered import Pattern, Scattered
from pmtn.sites.ladders.scattered_generator import ScatteredGenerator
from pmtn.sites.ladders.site import Ladders
from pmtn.support import checks
from pmtn.support.types import Array

_BYTES_PER_ENTRY = 90  # of the generator, with its copies, the elements that it feeds, and the Krylov basis


@dataclass
class _MoreElements(Findings):
    pattern: Pattern | None = None

    def enlarged(self, joint: Joint) -> Joint:
        assert isinstance(joint, Scattered)
        return joint if self.pattern in (None, joint.pattern) else joint.on(self.pattern)


class ScatteredEngine(Engine):
    """It is its own stepper, since steps and growth share the generator."""

    _generator: ScatteredGenerator | None = None

    def _new_stepper(self) -> Stepper[Joint]:
        return self

    def product_state(self, matrix: Array | LatticeDensity) -> Joint:
        assert isinstance(matrix, np.ndarray)
        return Scattered.product(superoperators.to_vector(matrix), self._layout.for_whole_vector())

    def adopted(self, joint: Joint) -> Joint:
        return joint

    def step(self, state: Joint, flow: Flow, stride: Stride) -> Step[Joint]:
        assert isinstance(state, Scattered) and isinstance(site := state.sites[0], Ladders)
        horizon = self.settings.scales.horizon
        if self._generator is None or self._generator.pattern is not state.pattern:
            self._generator = ScatteredGenerator(
                site.blocks,
                state.pattern,
                flow.terms(stride.start),
                horizon,
                2 * self._excitations if self.model.lead_channels else math.inf,
            )

        def wrap(values: Array) -> Joint:
            return Scattered(state.sites, state.pattern, values)

        return vector_step(self._generator, state.values, wrap, flow, stride, self.settings.step_tol / horizon)

    def examine(self, samples: Sequence[Joint]) -> Findings:
        generator = self._generator
        assert generator is not None
        most = checks.memory_limit() / _BYTES_PER_ENTRY / generator.entries_per_element
        before, budget = generator.pattern, self.settings.level_tol / self.settings.scales.horizon
        leak = generator.grow([s.values for s in samples[:2] if isinstance(s, Scattered)], budget, math.floor(most))
        if generator.pattern is before:
            return Findings(open_leak=leak if leak > budget else 0.0)
        return _MoreElements(excess=leak / budget, pattern=generator.pattern)
