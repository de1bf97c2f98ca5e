"""Steps of one pass: the stepper, and the growth of sites whose levels are open."""

import math
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.errors import InstabilityError
from pmtn.methods.choices import TEBD, Exact
from pmtn.methods.exact import ExactStepper
from pmtn.methods.step_control import Extrapolated, FixedSteps, Kernel
from pmtn.methods.stepper import Flow, Step, Stepper
from pmtn.methods.tdvp import TDVPKernel
from pmtn.methods.tebd import TEBDKernel
from pmtn.model import Dynamics
from pmtn.network import system
from pmtn.network.joint import Chain, Dense, Joint
from pmtn.network.site import Site
from pmtn.network.truncation import Truncation
from pmtn.runs.progress import Cursor, Watch
from pmtn.runs.settings import Settings
from pmtn.schedule import Piece, Schedule
from pmtn.sites import growth, layout
from pmtn.sites.ladders import Ladders
from pmtn.sites.wiring import Terms, Wiring

_BYTES_PER_ENTRY = 1000  # of the whole vector: its Krylov basis and its share of the generator
_COPIES_OF_A_CHAIN = 20
_LARGEST_HIERARCHY = 60_000  # beyond which a chain is faster
_LARGEST_REVIVAL = 8.0
_WATCH_EVERY = 4  # steps of a chain on which nothing can grow
_LARGEST_NORM = 1e100


class Outgrown(Exception):
    """The whole vector has become too large to be the fastest method."""


class Engine:
    """With `may_switch`, an `Exact` pass that grows large raises `Outgrown`."""

    def __init__(self, model: Dynamics, schedule: Schedule, settings: Settings, may_switch: bool = False) -> None:
        self.model, self.schedule, self.settings = model, schedule, settings
        self.wiring = Wiring.of(model.attachments, settings.modes)
        self.exact = isinstance(settings.method, Exact)
        self._may_switch = may_switch
        self._size = schedule.snapshots[0].hamiltonian.size
        self._stepper = self._make_stepper()
        self._edges: dict[Site, growth.Edge] = {}
        self._terms_at = lru_cache(maxsize=16)(lambda t: self.wiring.terms(model.at(t)))
        checks.fits_in_memory(
            "the system's superoperators",
            16 * self._size**2 * (8 + len(settings.scales.norms)),
            "the system must have fewer levels",
        )

    def terms(self, t: float, piece: Piece | None = None) -> Terms:
        """At `t` itself or, given a piece, as that piece sees it."""
        if not self.model.drives:
            return self._terms_at(0.0)
        if piece is None:
            return self._terms_at(t)
        return self._terms_at(piece.middle if piece.constant else piece.inside(t))

    def _first_recipes(self) -> list[layout.Recipe]:
        norms = self.settings.scales.norms
        parts = layout.parts_of(self.wiring, norms)
        return layout.single_hierarchy(parts) if self.exact else layout.chain(parts, norms)

    def smallest_size(self) -> int:
        """The number of states of all sites together, before any has grown."""
        recipes = self._first_recipes()
        return math.prod(len(r.occupations) if isinstance(r, Ladders) else math.prod(r.cutoffs) ** 2 for r in recipes)

    def product_state(self, matrix: Array) -> Joint:
        recipes = self._first_recipes()
        budget = self._budget(sum(recipe.open for recipe in recipes))
        sites = [(growth.holding_initial_state(r, budget) if r.open else r).site() for r in recipes]
        if not self.exact:
            return Chain.product(system.to_vector(matrix), sites)
        self._require_room([site.dimension for site in sites])
        return Dense.product(system.to_vector(matrix), sites)

    def adopted(self, joint: Joint) -> Joint:
        """A state from another run, in this one's form."""
        if not self.exact:
            return joint.as_chain()
        self._require_room([site.dimension for site in joint.sites])
        return joint if isinstance(joint, Dense) else Dense.from_chain(joint)

    def _require_room(self, dimensions: list[int]) -> None:
        size = _BYTES_PER_ENTRY * self._size * math.prod(dimensions)
        if self._may_switch and size > checks.memory_limit():
            raise Outgrown
        checks.fits_in_memory("Exact()", size, "use TEBD() or smaller cutoffs")

    def cursor(self, t: float, joint: Joint, watch: Watch) -> Cursor:
        scales = self.settings.scales
        blocks = [b for site in joint.sites if isinstance(site.recipe, Ladders) for b in site.recipe.blocks]
        rate = scales.frequency + math.hypot(*(block.strength(scales.norms) for block in blocks)) + 1 / scales.horizon
        first = (1.0 if self.exact else 0.5 * self.settings.step_tol ** (1 / 3)) / rate
        return Cursor(t, joint, first, watch, np.zeros(len(self.model.baths) + 1, dtype=complex))

    def transient_step(self, age: float) -> float:
        """The longest step that integrates the heat at this time after a product state.

        A chain's steps need not resolve fast modes, but the currents of those start with transients exp(-rate t).
        """
        return self.settings.step_phase / 3 * (age + 1 / self._fastest_rate)

    @cached_property
    def _fastest_rate(self) -> float:
        return max([1 / self.settings.scales.horizon, *(modes.frequency_scale for modes in self.settings.modes)])

    def truncation(self, joint: Joint) -> Truncation:
        method = self.settings.method
        if isinstance(method, Exact):
            return Truncation()
        entries = _COPIES_OF_A_CHAIN * (self._size + sum(site.dimension for site in joint.sites))
        room = max(math.isqrt(int(checks.memory_limit() / 16 / entries)), self._size)
        return Truncation(method.svd_tol or 0.0, min(method.max_bond or room, room))

    def _make_stepper(self) -> Stepper:
        settings, method = self.settings, self.settings.method
        if isinstance(method, Exact):
            return ExactStepper(settings.step_tol / settings.scales.horizon)
        kernel: Kernel = TEBDKernel() if isinstance(method, TEBD) else TDVPKernel()
        if method.dt is not None:
            return FixedSteps(kernel, method.dt, self.truncation)
        return Extrapolated(
            kernel,
            settings.step_tol,
            settings.step_phase,
            self._longest_sweep(),
            10 * settings.precision / settings.scales.horizon,
            self.truncation,
        )

    def _longest_sweep(self) -> float:
        """A mode of negative weight undoes dephasing; in one long step it would magnify what others truncated."""
        scales = self.settings.scales
        rates = [
            -terminator.real * scales.norms[2 * a.channels[0]] ** 2
            for a, terminator in zip(self.wiring.attachments, self.wiring.terminators, strict=True)
        ]
        for part in layout.parts_of(self.wiring, scales.norms):
            for unit in part.blocks if isinstance(part, Ladders) else [part]:
                rates.append(-unit.dephasing(1 / scales.horizon) * scales.norms[2 * unit.channels[0]] ** 2)
        return _LARGEST_REVIVAL / max(np.maximum(rates, 0).sum(), 1e-300)

    def _budget(self, open_sites: int) -> growth.Budget:
        precision, horizon = self.settings.precision, self.settings.scales.horizon
        return growth.Budget(
            leak=self.settings.level_tol / horizon / math.sqrt(open_sites or 1),
            single_leak=self._size * precision / horizon,
            amplitude=5 * precision,
            horizon=horizon,
        )

    def advance(self, cursor: Cursor, output: float, stop: float) -> tuple[Step, Flow, Cursor]:
        """One step towards `stop`, taken again on larger sites if it reached too far into their edge."""
        t, joint, watch = cursor.time, cursor.joint, cursor.watch
        piece = self.schedule.piece_at(t)
        flow = Flow(piece, lambda s: self.terms(s, piece))
        every = 1 if self.exact or any(site.recipe.open for site in joint.sites) else _WATCH_EVERY
        skipped = watch.steps % every != every // 2
        while True:
            step = self._stepper.step(joint, flow, t, output, min(stop, piece.end), cursor.proposal, watch.steps)
            dt = step.end - t
            if not step.state.norm() < _LARGEST_NORM:
                raise InstabilityError(f"the state blew up at t = {step.end:g}; change the cutoffs, or leave them open")
            samples = [step.state] + ([step.at(t + share * dt) for share in (0.35, 0.7)] if step.at else [])
            larger, strain, fixed_leak, open_leak = ({}, 0.0, 0.0, 0.0) if skipped else self.examine(samples)
            if not larger or strain <= max(0.05 * self.settings.scales.horizon / dt, 4):
                break
            joint = on_larger_sites(joint, larger)
        watch = Watch(
            steps=watch.steps + 1,
            shortest_step=min(watch.shortest_step, dt),
            longest_step=max(watch.longest_step, dt),
            step_error=watch.step_error + step.error,
            discarded=watch.discarded + step.discarded,
            capped=max(watch.capped, step.capped),
            fixed_leak=watch.fixed_leak + fixed_leak * dt * every,
            open_leak=watch.open_leak + open_leak * dt,
        )
        result = on_larger_sites(step.state, larger)
        return step, flow, replace(cursor, time=step.end, joint=result, proposal=step.proposal, watch=watch)

    def examine(self, samples: list[Joint]) -> tuple[dict[int, Site], float, float, float]:
        """Larger sites where needed, the worst strain on one, and the leaks of fixed and of full sites."""
        sites, scales = samples[0].sites, self.settings.scales
        ladders = {i: site for i, site in enumerate(sites) if isinstance(site.recipe, Ladders)}
        self._edges = {
            site: self._edges.get(site)
            or growth.Edge(site.recipe, growth.Rates.of(site.recipe, scales.norms), scales.horizon)
            for site in ladders.values()
        }
        amplitudes = [sample.amplitudes() for sample in samples]
        budget = self._budget(sum(site.recipe.open for site in sites))
        larger, worst, open_leak = {}, 0.0, 0.0
        fixed_leak = 0.0
        for i, site in enumerate(sites):
            if i in ladders:
                continue
            largest = np.max([sample[i] for sample in amplitudes], axis=0)
            if not site.recipe.open:
                fixed_leak += growth.fock_leak(site.recipe, amplitudes[0][i], scales.norms, scales.horizon)
            elif (strains := growth.fock_strains(site.recipe, largest, budget)).max() > 1:
                fock = growth.grown_fock(site.recipe, strains)
                if self._has_room(sites, i, math.prod(fock.cutoffs) ** 2):
                    larger[i], worst = fock.site(), max(worst, strains.max())
                else:
                    open_leak += growth.fock_leak(site.recipe, largest, scales.norms, scales.horizon)
        for i, site in ladders.items():
            edge = self._edges[site]
            shells = np.max([site.recipe.shell_amplitudes(sample[i]) for sample in amplitudes], axis=0)
            if not site.recipe.open:
                fixed_leak += edge.leak(shells)
            elif (strain := edge.strain(shells, budget).sum()) > 1:
                recipe = growth.grown(site.recipe, edge, shells, budget)
                if self._has_room(sites, i, len(recipe.occupations)):
                    larger[i], worst = recipe.site(), max(worst, strain)
                else:
                    open_leak += edge.leak(shells)
        return larger, worst, fixed_leak, open_leak

    def _has_room(self, sites: tuple[Site, ...], i: int, dimension: int) -> bool:
        if self.exact:
            dimension *= math.prod(site.dimension for site in sites) // sites[i].dimension
        fits = _BYTES_PER_ENTRY * self._size * dimension <= checks.memory_limit()
        if self.exact and not self._may_switch:
            return fits
        fits &= dimension <= _LARGEST_HIERARCHY
        if self.exact and not fits and not self._chain_is_hopeless:
            raise Outgrown
        return fits

    @cached_property
    def _chain_is_hopeless(self) -> bool:
        norms = self.settings.scales.norms
        return layout.cancels_across_sites(layout.parts_of(self.wiring, norms), norms)


def on_larger_sites(joint: Joint, larger: dict[int, Site]) -> Joint:
    for i, site in larger.items():
        if site is not joint.sites[i]:
            joint = joint.with_site(i, site, joint.sites[i].recipe.places_in(site.recipe))
    return joint
