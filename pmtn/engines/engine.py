"""What all engines share: the steps of one pass, and the growth of sites whose levels are open."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import combinations
from typing import ClassVar

import numpy as np

from pmtn.engines.interpolation import Stencil
from pmtn.engines.passes import Cursor, Indicators
from pmtn.methods.stepper import Flow, Step, Stepper, Stride
from pmtn.model.dynamics import Snapshot
from pmtn.model.lattice.lattice import Operator, dense
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.schedule import Piece, rate_of_change
from pmtn.model.system import lattice_operators
from pmtn.network import superoperators
from pmtn.network.equations import Equations
from pmtn.network.joint import Joint
from pmtn.network.site import Budget, Site
from pmtn.network.symmetries import LARGEST_SEARCH, conserved_operators
from pmtn.network.truncation import Truncation
from pmtn.observables.subsystems import partial_trace
from pmtn.sites.embedding import Terms
from pmtn.sites.layout import Layout
from pmtn.sites.shared import SharedModes, coupling_blocks
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.strategy.strategy import Limits, Strategy
from pmtn.support import checks
from pmtn.support.errors import InstabilityError
from pmtn.support.types import Array
from pmtn.survey.problem import Problem
from pmtn.tuning import leaks, steps

SystemState = Array | LatticeDensity

BYTES_PER_ENTRY = 1000  # of a whole vector, with its Krylov basis and its share of the generator

_SAMPLES_WITHIN = (0.35, 0.7)  # Weight may reach the boundary and return within a long step, so it is looked at there.
_EXAMINED_EVERY = 4  # steps of a chain on which nothing can grow
_LARGEST_NORM = 1e100
_REMEMBERED_ENTRIES = 100_000  # of the system's generator at past times


@dataclass
class Growth:
    """What a look at the boundaries of the sites has found.

    Attributes
    ----------
    larger
        The larger sites that are needed, by their place.
    excess
        The worst leak over its budget.
    fixed_leak, open_leak
        The leaks of the sites that the user fixed, and of those that the memory keeps from growing.
    """

    larger: dict[int, Site] = field(default_factory=dict)
    excess: float = 0.0
    fixed_leak: float = 0.0
    open_leak: float = 0.0

    def enlarged(self, joint: Joint) -> Joint:
        return joint.on_larger_sites(self.larger)


class Engine(ABC):
    """Holds the joint state in one form, steps it, and says how far apart two states are.

    Where it meets one of its `limits` it raises `Blocked`. Without `resolves_modes`, pseudomodes get only the levels
    that the system feels.
    """

    stencil: ClassVar[Stencil]  # where it measures a window whose outputs are interpolated
    keeps_the_trace: ClassVar[bool] = True  # If not, a drift of the trace is no sign of an error.

    def __init__(
        self, problem: Problem, strategy: Strategy, layout: Layout, limits: Limits, resolves_modes: bool = True
    ) -> None:
        self.problem, self.strategy, self.embedding = problem, strategy, layout.embedding
        if strategy.frame is not None:
            self.embedding = replace(self.embedding, frame=strategy.frame.operator)
        self.model, self.schedule, self.settings = problem.model, problem.schedule, strategy.settings
        self._layout, self.limits, self._resolves_modes = layout, limits, resolves_modes
        dark = self.embedding.dark
        self._size = self.schedule.snapshots[0].hamiltonian.size if dark is None else dark.states.size
        self._size *= self._copies
        # The branches of a plan mostly step through the same times.
        self._terms_at = lru_cache(maxsize=max(self._remembered_times(), 16))(self._new_terms)
        rates = (modes.frequency_scale for modes in self.settings.modes)
        self._fastest_rate = max([1 / self.settings.scales.horizon, *rates])
        self._stepper = self._new_stepper()

    # What each way to hold the state must define.

    @abstractmethod
    def _new_stepper(self) -> Stepper[Joint]: ...

    @abstractmethod
    def _sites(self) -> list[Site]:
        """Return the sites of the joint state, before any has grown."""

    @abstractmethod
    def product_state(self, start: SystemState) -> Joint:
        """Return the system in `start`, with each bath in its initial state."""

    @abstractmethod
    def adopted(self, joint: Joint) -> Joint:
        """Return a state from another run in this engine's form."""

    @abstractmethod
    def _has_room(self, sites: Sequence[Site], larger: Site) -> bool:
        """Return whether the state may have the `sites`, among which `larger` is new."""

    @abstractmethod
    def _first_phase(self) -> float:
        """Return the length of the first step, in radians of the fastest motion."""

    @property
    @abstractmethod
    def interpolation_error(self) -> float:
        """The error allowed in an interpolated state, which must be above the noise of the steps."""

    # How states and passes are compared.

    def recorded(self, joint: Joint) -> Array:
        """Return all numbers of the system that a result keeps. Two states are as far apart as these are."""
        return joint.moments[0]

    @classmethod
    def distance(cls, problem: Problem, changes: Mapping[str, Array]) -> float:
        """Return the largest change in anything that `tol` bounds, from the changes of the records of states."""
        states, dims, readout = changes["states"], problem.model.dims or (), problem.plan.readout
        derived = [states]
        if dims and any(lattice_operators(problem.model.system, problem.plan.span[0])):
            groups = (sites for count in (1, 2) for sites in combinations(range(len(dims)), count))
            derived += [partial_trace(states, dims, sites) for sites in groups]
        if problem.plan.kind != "dynamical_map" and isinstance(readout, np.ndarray) and readout.any():
            derived.append(np.einsum("ij,tji->t", readout / np.linalg.norm(readout, 2), states))
        return max(float(np.abs(change).max(initial=0)) for change in derived)

    @staticmethod
    def unseen_error(indicators: Indicators) -> float:
        """Return the error of the steps that no comparison of passes shows."""
        return 0.0

    # What the search for a steady state asks.

    def trace(self, joint: Joint) -> complex:
        """It is real if the state's vector is, so that dividing by it keeps the arithmetic real."""
        trace = np.trace(superoperators.to_matrices(joint.moments[0]))
        return trace if trace.imag else trace.real

    def renormalized(self, joint: Joint) -> Joint:
        """Return `joint` without the growth of its trace, if the generator does not keep that."""
        return joint

    def two_starts(self) -> Sequence[SystemState]:
        """Return the mixed state, and a pure one without any symmetry."""
        levels, parity = self.problem.levels, self.embedding.parity
        ket = np.exp(np.arange(levels) * (0.7j - 1.5 / levels))
        starts = np.eye(levels) / levels, np.outer(ket, ket.conj()) / np.vdot(ket, ket)
        return starts if parity is None else [(rho + parity @ rho @ parity) / 2 for rho in starts]

    def restarted(self, start: SystemState, joint: Joint) -> Joint:
        """Return a `product_state` on the levels to which `joint` has grown, where that saves work."""
        return joint.product(self._system_vector(start), joint.sites)

    def conserves_something(self) -> bool:
        """Return whether more than the identity commutes with all of the model's operators, or nothing damps at all."""
        embedding, operators, is_damped = self.embedding, [], False
        acting = [
            channel
            for component, modes in zip(embedding.components, embedding.modes, strict=True)
            for channel in component.channels
            if modes.terminator or np.any(modes.correlation(self.settings.scales.horizon * np.array([0, 1e-3])))
        ]
        for now in self.schedule.snapshots:
            jumps = [side for rate, a in now.lindblad if rate for side in (a, a.conj().T)]
            is_damped |= bool(jumps) or any(np.ptp(np.linalg.eigvalsh(now.channels[c])) for c in acting)
            operators += [now.hamiltonian, *(now.channels[c] for c in acting), *jumps]
        levels = self.problem.levels
        if not is_damped or levels == 1:  # The one level of a lattice says nothing about its sites.
            return levels > 1
        return levels <= LARGEST_SEARCH and len(conserved_operators(operators)) > 1

    def equations(self, joint: Joint) -> Equations | None:
        """Return the constant generator on the entries of `joint`, or None if equations with it would be too slow."""
        return None

    # The steps.

    @property
    def _copies(self) -> int:
        """How many copies of the system's matrix the joint state holds."""
        return 1

    def _remembered_times(self) -> int:
        return _REMEMBERED_ENTRIES // self._size**2

    def _new_terms(self, t: float) -> Terms:
        return self.embedding.terms(self.model.at(t))

    def _require_room_for_superoperators(self) -> None:
        size = 16 * self._size**2 * (8 + len(self.settings.scales.norms)) * (not self.embedding.is_sparse)
        checks.fits_in_memory("the system's superoperators", size, "leave the method and the cutoffs open")

    def terms(self, t: float, piece: Piece | None = None) -> Terms:
        """Return the system's side of the generator at `t`. Given a piece of the drive, take the value within it."""
        if not self.model.drives:
            return self._terms_at(0.0)
        if piece is None:
            return self._terms_at(t)
        return self._terms_at(piece.in_first_period(t)[0])

    def rate_of_change(self, t: float, piece: Piece) -> Snapshot | None:
        """Return the time derivatives of the Hamiltonian and the couplings, within a piece of the drive."""
        return rate_of_change(self.model, piece, t, self.settings.scales.horizon)

    def _system_vector(self, start: SystemState) -> Array:
        """Return the density matrix of a system that is one site, as the joint state holds it."""
        assert isinstance(start, np.ndarray)
        return self.embedding.vector_of(start)

    def first_sites(self) -> list[Site]:
        """Return the sites with the levels that their initial states fill."""
        sites = self._sites()
        budget = self._budget(sites)
        return [site.holding_initial_state(budget) for site in sites]

    def acted(
        self, joint: Joint, left: Operator, right: Operator, earlier: Iterable[tuple[Operator, Operator]]
    ) -> Joint:
        """Return left rho right. The signs of fermions depend on the `earlier` actions that `joint` has had."""
        before = ((dense(a), dense(b)) for a, b in earlier)
        return joint.acted(self.embedding.insertion(dense(left), dense(right), before))

    def truncation(self, joint: Joint) -> Truncation:
        return Truncation()

    def cursor(self, t: float, joint: Joint, indicators: Indicators) -> Cursor:
        """Return the place before the first step from `joint`."""
        scales = self.settings.scales
        coupling = math.hypot(*(strength for site in joint.sites for strength, _ in site.level_rates(scales.norms)))
        first = self._first_phase() / (scales.frequency + coupling + 1 / scales.horizon)
        return Cursor(t, joint, first, indicators, np.zeros(len(self.model.baths) + 1, dtype=complex))

    def transient_step(self, age: float) -> float:
        """Return the longest step that integrates the heat at this time after a product state.

        A chain's steps need not resolve fast modes, but the currents of those start with transients exp(-rate t).
        """
        return self.settings.step_phase / 3 * (age + 1 / self._fastest_rate)

    def _budget(self, sites: Sequence[Site]) -> Budget:
        precision, scales, excitations = self.settings.precision, self.settings.scales, self.strategy.excitations
        sharing = math.sqrt(sum(site.is_open for site in sites) or 1)  # The errors of several sites partly cancel.
        return Budget(
            leak=self.settings.level_tol / scales.horizon / sharing,
            single_leak=self._size * precision / scales.horizon,
            amplitude=leaks.MODE_AMPLITUDE * precision if self._resolves_modes else 1e3,
            horizon=scales.horizon,
            norms=scales.norms,
            excitations=math.inf if excitations is None else excitations,
            precision=precision,
            frequency=scales.frequency,
        )

    def tolerates(self, growth: Growth, length: float) -> bool:
        """Return whether a step of this `length` may stand, though it has shown the need for `growth`."""
        return growth.excess <= max(
            leaks.TOLERATED_SHARE * self.settings.scales.horizon / length, leaks.TOLERATED_EXCESS
        )

    def advance(
        self, cursor: Cursor, output: float, stop: float, may_grow: bool = True
    ) -> tuple[Step[Joint], Flow, Cursor]:
        """Take one step towards `stop`. Take it again on larger sites if it reached too far into their boundary."""
        t, joint, before = cursor.time, cursor.joint, cursor.indicators
        piece = self.schedule.piece_at(t)
        flow = Flow(piece, lambda s: self.terms(s, piece))
        stride = Stride(t, output, min(stop, piece.end), cursor.proposal, before.steps)
        every = _EXAMINED_EVERY if joint.bonds and not any(site.is_open for site in joint.sites) else 1
        while True:
            if joint.size > self.limits.size_worth_reducing:
                raise Blocked(Obstacle.LARGE_HIERARCHY)
            step = self._stepper.step(joint, flow, stride)
            dt = step.end - t
            if not step.state.norm() < _LARGEST_NORM:
                raise InstabilityError(f"the state blew up at t = {step.end:g}; change the cutoffs, or leave them open")
            growth = Growth()
            if may_grow and before.steps % every == every // 2:
                within = [step.at(t + share * dt) for share in _SAMPLES_WITHIN] if step.at else []
                growth = self.examine([step.state, *within], step.end)
            if self.tolerates(growth, dt):
                break
            joint = growth.enlarged(joint)
            del step  # Its Krylov basis is most of the memory.
        indicators = Indicators(
            steps=before.steps + 1,
            shortest_step=min(before.shortest_step, dt),
            longest_step=max(before.longest_step, dt),
            step_error=before.step_error + step.error,
            discarded=before.discarded + step.discarded,
            capped=max(before.capped, step.capped),
            fixed_leak=before.fixed_leak + growth.fixed_leak * dt * every,
            open_leak=before.open_leak + growth.open_leak * dt,
        )
        joint = growth.enlarged(step.state)
        after = replace(cursor, time=step.end, joint=joint, proposal=step.proposal, indicators=indicators)
        if joint.size > cursor.joint.size:  # A leap cannot grow on its way.
            after = replace(after, leap_after=max(cursor.leap_after, before.steps + steps.STEPS_BEFORE_A_LEAP))
        return step, flow, after

    def examine(self, samples: Sequence[Joint], t: float = 0.0) -> Growth:
        """Find out which sites must grow to hold these states, the first of which is at the time `t`."""
        sites, growth = samples[0].sites, Growth()
        amplitudes, budget = list(map(self._amplitudes, samples)), self._budget(sites)
        for i, site in enumerate(sites):
            if isinstance(site, SharedModes):
                blocks = coupling_blocks(samples[0].as_chain(), i, self.terms(t).couplings)
                leak, excess, larger = site.examine_blocks(*blocks, budget)
            else:
                leak, excess, larger = site.examine([sample[i] for sample in amplitudes], budget)
            if larger is None and site.is_limited:
                growth.fixed_leak += leak
            elif larger is not None and self._has_room([*sites[:i], larger, *sites[i + 1 :]], larger):
                growth.larger[i], growth.excess = larger, max(growth.excess, excess)
            else:
                growth.open_leak += leak
        return growth

    def _amplitudes(self, joint: Joint) -> list[Array]:
        return joint.amplitudes()
