"""The joint state as kets, for undamped modes. They take the steps of the whole vector or of a chain."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.engines.chain import ChainEngine
from pmtn.engines.engine import BYTES_PER_ENTRY, Engine, Growth, SystemState
from pmtn.engines.recorder import Recorder
from pmtn.engines.vector import VectorEngine
from pmtn.linalg.sparse import times_vector
from pmtn.methods.exact import vector_step
from pmtn.methods.stepper import Flow, Step, Stepper, Stride
from pmtn.model.dynamics import Snapshot
from pmtn.model.lattice.lattice import Operator, dense
from pmtn.network.joint import Chain, Joint
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.site import Site
from pmtn.network.superoperators import Couplings
from pmtn.observables.purified import EmbeddedKets
from pmtn.sites.embedding import Terms
from pmtn.sites.ket_selection import FockSelection, SelectedKets
from pmtn.sites.kets import KetCouplings, ket_modes
from pmtn.sites.purified import Purified
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support import checks
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels
from pmtn.tuning import kets as tuning

_REMEMBERED_TIMES = 16

_Step = Callable[[Purified, Flow, Stride], Step[Joint]]


class _KetStepper:
    """Lets `step` solve the Schrödinger equation, in the frame that rotates with `frame`."""

    def __init__(self, step: _Step, frame: Array | None) -> None:
        self._step, self._frame = step, 0 if frame is None else frame
        self._terms = lru_cache(_REMEMBERED_TIMES)(self._new_terms)
        self._couplings = lru_cache(_REMEMBERED_TIMES)(self._new_couplings)

    @staticmethod
    def _new_couplings(couplings: Couplings, count: int) -> KetCouplings:
        return KetCouplings(np.kron(q, np.eye(count)) for q in couplings.operators)

    def _new_terms(self, terms: SystemTerms, count: int) -> SystemTerms:
        assert isinstance(terms, Terms)
        hamiltonian = terms.snapshot.hamiltonian - self._frame
        hamiltonian = hamiltonian - hamiltonian.diagonal().mean() * np.eye(len(hamiltonian))  # It only turns the phase.
        return SystemTerms(np.kron(-1j * hamiltonian, np.eye(count)), self._couplings(terms.couplings, count))

    def step(self, state: Joint, flow: Flow, stride: Stride) -> Step[Joint]:
        assert isinstance(state, Purified)
        on_kets = Flow(flow.piece, lambda t: self._terms(flow.terms(t), len(state.weights)))
        step = self._step(state, on_kets, stride)

        @lru_cache(1)
        def at(t: float) -> Joint:
            return step.state if step.at is None or t == step.end else step.at(t)

        # The heat is a difference of energies; see `KetRecorder`.
        return replace(step, at=step.at and at, nodes=lambda t: [(stride.start, -1, state), (t, 1, at(t))])


class _OnKets(Engine):
    def _sites(self) -> list[Site]:
        """The modes that move most stand next to the system, so that the bonds beyond them are narrow."""
        scales, pairs = self.settings.scales, zip(self.embedding.modes, self.embedding.components, strict=True)
        sites = [
            site
            for number, (modes, component) in enumerate(pairs)
            if isinstance(modes, Pseudomodes)
            for site in ket_modes(modes, number, component)
        ]
        return [*sorted(sites, key=lambda site: -site.displacement(scales.norms, scales.horizon))]

    def product_state(self, start: SystemState) -> Joint:
        return self.adopted(Purified.product(self._system_vector(start), self._sites()))

    def acted(
        self, joint: Joint, left: Operator, right: Operator, earlier: Iterable[tuple[Operator, Operator]]
    ) -> Joint:
        assert isinstance(joint, Purified)
        return joint.sandwiched([(dense(left), dense(right))])


@dataclass
class _MoreStates(Growth):
    selection: FockSelection | None = None

    def enlarged(self, joint: Joint) -> Joint:
        assert isinstance(joint, Purified) and isinstance(joint.kets, SelectedKets) and self.selection
        return joint.holding(joint.kets.on(self.selection))


class KetVectorEngine(_OnKets, VectorEngine):
    _latest: tuple[FockSelection, SystemTerms, Sparse] | None = None

    def _new_stepper(self) -> Stepper[Joint]:
        return _KetStepper(self._step, self.embedding.frame)

    def _step(self, state: Purified, flow: Flow, stride: Stride) -> Step[Joint]:
        kets, allowed = state.kets, self.settings.step_tol / self.settings.scales.horizon
        assert isinstance(kets, SelectedKets)

        def wrap(tensor: Array) -> Joint:
            return replace(state, kets=SelectedKets(kets.selection, tensor))

        return vector_step(self._slope(kets.selection, flow, stride.start), kets.tensor, wrap, flow, stride, allowed)

    def _slope(self, selection: FockSelection, flow: Flow, t: float) -> Callable[[SystemTerms, Array], Array]:
        terms = flow.terms(t)
        entries = max(map(np.count_nonzero, terms.couplings.operators))
        if not flow.piece.constant or entries > kernels.MOST_FUSED_ENTRIES_PER_ROW * len(terms.free):
            return selection.slope
        if self._latest is None or self._latest[0] is not selection or self._latest[1] is not terms:
            self._latest = selection, terms, selection.hamiltonian(terms)
        hamiltonian = self._latest[2]
        return lambda _, kets: -1j * times_vector(hamiltonian, kets.ravel()).reshape(kets.shape)

    def adopted(self, joint: Joint) -> Joint:
        assert isinstance(joint, Purified)
        if isinstance(joint.kets, SelectedKets):
            return joint
        return joint.holding(SelectedKets.of(joint.kets, joint.modes))

    def examine(self, samples: Sequence[Joint], t: float = 0.0) -> Growth:
        kets = [each.kets for each in samples if isinstance(each, Purified) and isinstance(each.kets, SelectedKets)]
        weights, selection = np.max([each.weights for each in kets], axis=0), kets[0].selection
        leak, excess, larger = selection.grown(weights, self._budget(selection.modes))
        if larger is selection:
            return Growth()
        entries = len(larger.occupations) * kets[0].tensor.shape[1]
        if self.limits.may_outgrow and entries > tuning.LARGEST_VECTOR and len(selection.modes) > 2:
            raise Blocked(Obstacle.LARGE_VECTOR)
        if BYTES_PER_ENTRY * entries > checks.memory_limit():
            return Growth(open_leak=leak)
        return _MoreStates(excess=excess, selection=larger)


class KetChainEngine(_OnKets, ChainEngine):
    def _new_stepper(self) -> Stepper[Joint]:
        stepper = super()._new_stepper()

        def step(state: Purified, flow: Flow, stride: Stride) -> Step[Joint]:
            taken = stepper.step(state.chain, flow, stride)
            return replace(taken, state=state.holding(taken.state.as_chain()))

        return _KetStepper(step, self.embedding.frame)

    def adopted(self, joint: Joint) -> Joint:
        assert isinstance(joint, Purified)
        return replace(joint, kets=joint.chain)

    def recorded(self, joint: Joint) -> Array:
        """A stepper asks this of the bare kets."""
        if not isinstance(joint, Chain):
            return super().recorded(joint)
        return joint.tensors[0][0] @ joint.tensors[0][0].conj().T


class KetRecorder(Recorder):
    state_class = EmbeddedKets

    def _flows(self, joint: Joint, terms: Terms, change: Snapshot | None) -> Array:
        """Return each bath's energy. Undamped modes keep all heat, so its change is the integral of their current."""
        assert isinstance(joint, Purified)
        energies = np.zeros(len(self._problem.model.baths) + 1)
        for mode, amplitudes in zip(joint.modes, joint.amplitudes(), strict=True):
            energies[self._problem.model.components[mode.component].bath] += mode.energies @ amplitudes**2
        return joint.norm() * energies
