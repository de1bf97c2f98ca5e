"""A joint state with a counting field, whose trace is the characteristic function of a bath's heat or charge.

The system's leg is (entry of its matrix, copy); see `Counting`. All copies of an entry are kept or left out together,
since the cumulants are small differences of their moments.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import permutations

import numpy as np
import scipy.linalg

from pmtn.baths.counting.cotunnelling import missed_noise
from pmtn.baths.counting.shifted import ShiftedTerms
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.reduction.prepared import unreduced
from pmtn.engines.chain import ChainEngine
from pmtn.engines.engine import Engine, Growth, SystemState
from pmtn.engines.leads import LeadEngine
from pmtn.engines.passes import Indicators
from pmtn.engines.recorder import Output, Recorder
from pmtn.engines.sparse import SparseEngine
from pmtn.engines.vector import VectorEngine
from pmtn.network.joint import Chain, Dense, Flat, Joint
from pmtn.network.site import Site
from pmtn.sites.counting import ladders, shifted
from pmtn.sites.counting.reduced import CountedReduced
from pmtn.sites.counting.terms import Contact, Cotunnelling, CountedTerms, Drift
from pmtn.sites.embedding import Terms
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.ladders.sparse_hierarchy import SparseHierarchy
from pmtn.sites.reduced import Reduced
from pmtn.support import series
from pmtn.support.inputs import is_hermitian
from pmtn.support.types import Array
from pmtn.survey.counting import Counting
from pmtn.survey.plan import Branch
from pmtn.tuning import steady_states


class CountingEngine(Engine):
    @property
    def counting(self) -> Counting:
        assert self.problem.plan.counting is not None
        return self.problem.plan.counting

    @property
    def _copies(self) -> int:
        return self.counting.copies

    @property
    def _channels(self) -> int:
        return len(self.schedule.snapshots[0].channels)

    # The sites.

    def _is_counted(self, component: int) -> bool:
        """A bath that is shifted by a finite field has its channels already."""
        is_shifted = isinstance(self.settings.modes[component], ShiftedTerms)
        return self.counting.counts(self.model.components[component]) and not is_shifted

    def _generator_of(self, block: Block) -> Array:
        if self.counting.of == "charge":
            return ladders.phase_generator(block)
        mu = getattr(self.model.components[block.component].environment, "mu", 0.0)
        return block.rotating(mu).decay / self.counting.unit

    @cached_property
    def _reduced_sites(self) -> dict[int, CountedReduced]:
        counting, found = self.counting, {}
        first = 2 * self._channels * (1 + counting.added_channels)
        for site in self._layout.parts:
            if isinstance(site, Reduced) and self._is_counted(site.component):
                values = self.problem.coupling_eigenvalues(self.model.components[site.component])
                found[site.component] = CountedReduced(
                    site.modes, site.component, site.channel, False, values, counting.unit, counting.order, first
                )
                first += len(values) ** 2 * counting.order
        return found

    def _counted(self, site: Site) -> Site:
        if isinstance(site, Reduced):
            return self._reduced_sites.get(site.component, site)
        if not isinstance(site, Ladders):
            return site
        blocks = tuple(
            ladders.with_counting_channels(b, self._generator_of(b), self.counting.added_channels, self._channels)
            if self._is_counted(b.component)
            else b
            for b in site.blocks
        )
        return replace(site, basis=replace(site.basis, blocks=blocks))

    def _with_counting(self, sites: Sequence[Site]) -> list[Site]:
        return list(map(self._counted, sites))

    # The system's side.

    @property
    def _blocks_of_heat(self) -> list[Block]:
        blocks = (block for site in self._layout.parts if isinstance(site, Ladders) for block in site.blocks)
        return [block for block in blocks if self._is_counted(block.component) and self.counting.of == "heat"]

    def _contacts(self) -> Iterator[Contact]:
        """The ladders continue C(t) smoothly to negative times. If it has a kink, a contact term adds that."""
        order, unit = self.counting.order, self.counting.unit
        for block in self._blocks_of_heat:
            generator = self._generator_of(block)
            powers = [(n, np.linalg.matrix_power(generator, n - 1), (-1) ** (n - 1)) for n in range(1, order + 1)]
            if order > 1:  # Within a kink, a lead's coupling also turns with its chemical potential.
                powers.append((order, (generator - block.decay / unit) @ powers[-2][1], powers[-1][2]))
            for n, power, sign in powers:
                factor = (-1j) ** n / math.factorial(n) / unit
                yield Contact(n, block.channels, 0, 1, sign * factor * block.lower @ power @ block.right.T)
                yield Contact(n, block.channels, 1, 0, -factor * block.lower @ power @ block.left.T)
        for component, modes in zip(self.model.components, self.settings.modes, strict=True):
            for half, terms in enumerate(modes.halves if isinstance(modes, ShiftedTerms) else ()):
                vector, phases = shifted.vector_of_half(component, half), shifted.phases_of_sides(component)
                for (later, earlier), value in np.ndenumerate(component.weight * terms.instant * phases):
                    yield Contact(0, component.channels, later, earlier, value * np.outer(vector, vector.conj()))

    def _drifts(self) -> Iterator[Drift]:
        counting, k = self.counting, self.counting.order - 2
        if counting.of == "charge" or k < 0:
            return
        factor = (-1j) ** (k + 2) / math.factorial(k + 2) / counting.unit**2
        for block in self._blocks_of_heat:
            lower = block.lower @ np.linalg.matrix_power(self._generator_of(block), k)
            sign = (-1) ** (k + block.fermionic)
            yield Drift(block.channels, factor * (sign * block.right @ lower.T - lower @ block.left.T))
        for site in self._reduced_sites.values():
            amplitudes, rates = site.modes.amplitudes[site.modes.terms], site.modes.rates[site.modes.terms]
            derivative = amplitudes @ (rates / counting.unit) ** k
            yield Drift(site.channels, factor * np.array([[(-1) ** k * derivative.conjugate() - derivative]]))

    def _cotunnelling(self) -> Iterator[Cotunnelling]:
        counting = self.counting
        pairs = zip(self.model.components, self.settings.modes, strict=True)
        held = [(part, modes) for part, modes in pairs if part.is_real and isinstance(modes, Dissipatons)]
        for (a, fit_a), (b, fit_b) in permutations(held if counting.order > 1 else (), 2):
            channels, environments = (
                (a.channels[0], b.channels[0]),
                (unreduced(a.environment), unreduced(b.environment)),
            )
            products = (now.channels[channels[0]] @ now.channels[channels[1]] for now in self.schedule.snapshots)
            is_plain = not (b.anomalous or b.noise_gain != 1) and any(each.singular_at_zero for each in environments)
            if counting.counts(a) and not counting.counts(b) and is_plain and not all(map(is_hermitian, products)):
                noise = missed_noise((environments[0], fit_a), (environments[1], fit_b), counting.unit)
                yield Cotunnelling(channels, (a.weight * b.weight).real * noise / counting.unit**2)

    @cached_property
    def _counted_terms(self) -> CountedTerms:
        counting, now = self.counting, self.schedule.snapshots[0]
        if counting.order:
            weights = [np.eye(counting.copies, k=-n) for n in range(counting.copies)]
        elif counting.of == "charge":  # The square of its generator is -1, so the series has two terms.
            weights = [np.diag(np.cos(counting.chis / 2)), np.diag(2j * np.sin(counting.chis / 2))]
        else:
            weights = [np.eye(1)] * 2
        return CountedTerms(
            weights,
            [c for part in self.model.components if counting.counts(part) for c in part.channels],
            self.model.lead_channels,
            list(self._contacts()),
            list(self._drifts()),
            list(self._cotunnelling()),
            [each for site in self._reduced_sites.values() for each in site.system_sides(now.channels[site.channel])],
        )

    def _new_terms(self, t: float) -> Terms:
        return self._counted_terms.of(super()._new_terms(t))

    def _first_copies(self) -> Array:
        return np.eye(1, self._copies)[0] if self.counting.order else np.ones(self._copies)

    def _system_vector(self, start: SystemState) -> Array:
        return np.kron(super()._system_vector(start), self._first_copies())

    def lifted(self, joint: Joint) -> Joint:
        """Return a state of the same model without counting, as one in which nothing has been counted yet."""
        sites, copies = tuple(self._with_counting(joint.sites)), self._first_copies()
        if isinstance(joint, SparseHierarchy):
            pattern, count = joint.pattern, len(copies)
            columns = np.add.outer(count * pattern.columns, np.arange(count, dtype=np.int32)).ravel()
            pattern = replace(pattern, states=pattern.states.repeat(count), columns=columns, system_size=self._size)
            return SparseHierarchy(sites, pattern, np.kron(joint.values, copies))
        if isinstance(joint, Dense):
            return Dense(sites, np.kron(joint.tensor, copies))
        first, *others = joint.as_chain().tensors
        return Chain.of(sites, [np.kron(first, copies[:, None]), *others])

    # What is measured.

    def _traces(self, vector: Array) -> Array:
        return vector.reshape(-1, self._copies)[: self.problem.levels].sum(axis=0)

    def trace(self, joint: Joint) -> complex:
        return self._traces(joint.moments[0])[0]

    def renormalized(self, joint: Joint) -> Joint:
        traces = self._traces(joint.moments[0])
        if self.counting.order:
            matrix = np.linalg.inv(scipy.linalg.toeplitz(traces, 0 * traces))
        else:
            matrix = np.diag(1 / np.maximum(np.abs(traces), 1))
        return self._mixed(joint, matrix)

    def _mixed(self, joint: Joint, matrix: Array) -> Joint:
        """Return `joint` after `matrix` has acted on its copies."""
        if isinstance(joint, Flat):
            return joint.with_vector((joint.vector.reshape(-1, self._copies) @ matrix.T).ravel())
        return joint.acted(np.kron(np.eye(self._size // self._copies), matrix))

    def examine(self, samples: Sequence[Joint], t: float = 0.0, weight: float = 1.0) -> Growth:
        """The moments grow with powers of the time. What they share must not make the hierarchy grow.

        Nor must the highest power of the field, of which only the trace is felt.
        """
        samples = [self.renormalized(each) for each in samples]
        if self.counting.is_rate and self.counting.order > 2:  # A cumulant is its coefficient times a factorial.
            weight *= math.sqrt(math.factorial(self.counting.order) / 2)
        factors = weight * (np.arange(self._copies) < (self.counting.order or self._copies))
        return super().examine([self._mixed(each, np.diag(factors)) for each in samples], t)

    def statistics(self, joint: Joint) -> Array:
        """Return the cumulants in their unit, or the characteristic function."""
        traces = self._traces(joint.moments[0])
        return series.logarithm(traces)[1:] * self.counting.factorials if self.counting.order else traces

    def rates(self, joint: Joint) -> Array:
        """Return how fast the cumulants grow from a state that has settled."""
        plan, joint = self.problem.plan, self.renormalized(joint)
        if plan.period is None and isinstance(joint, Flat) and (equations := self.equations(joint)) is not None:
            return self._traces(equations.tracing @ (equations.generator @ joint.vector))[1:] * self.counting.factorials
        start, length = plan.span[0], plan.period or self.settings.scales.horizon / steady_states.STRETCHES
        cursor = self.cursor(start, joint, Indicators())
        while cursor.time < start + length:
            cursor = self.advance(cursor, start + length, start + length)[2]
        return self.statistics(cursor.joint) / length


class CountingVectorEngine(CountingEngine, VectorEngine):
    def _sites(self) -> list[Site]:
        return self._with_counting(super()._sites())


class CountingSparseEngine(CountingVectorEngine, SparseEngine):
    pass


class CountingLeadEngine(CountingVectorEngine, LeadEngine):
    pass


class CountingChainEngine(CountingEngine, ChainEngine):
    def _sites(self) -> list[Site]:
        return self._with_counting(super()._sites())


class CountingRecorder(Recorder):
    """Its "states" are the statistics."""

    def measure(self, branch: Branch, t: float, joint: Joint, integrals: Array, indicators: Indicators) -> Output:
        engine = self._engine
        assert isinstance(engine, CountingEngine)
        counting, tops = engine.counting, self._top_levels(joint)
        row = self._common_row(t, joint, np.zeros(1), tops, indicators)
        values = engine.rates(joint) if counting.is_rate else engine.statistics(joint)
        return Output(row | {"states": values + 0j, "trace": np.array(engine.trace(joint) if counting.order else 1.0)})
