"""A site of ladders."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from pmtn.linalg.sparse import sparse
from pmtn.network import mps
from pmtn.network.diagonals import Diagonals
from pmtn.network.gates import Gate
from pmtn.network.site import Budget, Examination, Matrices, ModeKey, Probe, Site
from pmtn.network.superoperators import Couplings
from pmtn.network.truncation import Truncation
from pmtn.sites.fock_states import exported_modes
from pmtn.sites.ladders import growth
from pmtn.sites.ladders.basis import Basis, counters_of, levels_up_to
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.damping_basis import to_fock
from pmtn.sites.ladders.product_gate import product_gate
from pmtn.support.errors import NeedsPseudomodesError
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kernels


@dataclass(frozen=True, eq=False)
class Ladders(Site):
    """A site with the equations of `Block`, truncated to a `basis`. The covector <0| is its trace.

    The amplitude of each basis state is stored times `level_weight` to the power of its total level. That changes no
    result, but tells the truncation of bonds how little the system feels the high levels.
    """

    basis: Basis
    is_open: bool = False
    level_weight: float = 1.0

    @classmethod
    def open(cls, blocks: Sequence[Block], level_weight: float = 1.0) -> "Ladders":
        """Return a site that may grow, and begins with the first level of each ladder."""
        return cls(Basis(tuple(blocks), levels_up_to(tuple(blocks), 1)), True, level_weight)

    @property
    def blocks(self) -> tuple[Block, ...]:
        return self.basis.blocks

    @cached_property
    def dimension(self) -> int:
        return len(self.basis.occupations)

    @cached_property
    def channels(self) -> tuple[int, ...]:
        return tuple(sorted({channel for block in self.blocks for channel in block.channels}))

    @property
    def fastest_rate(self) -> float:
        return max(float(np.abs(block.decay).max()) for block in self.blocks)

    def _build(self) -> Matrices:
        basis, weight, operators, fields = self.basis, self.level_weight, {}, []
        generator = -basis.quadratic([block.decay for block in self.blocks], lowers=True)
        if any(block.pairs.any() for block in self.blocks):
            generator = generator + basis.quadratic([block.pairs for block in self.blocks], lowers=False)
        for channel in self.channels:
            lower, left, right = self._amplitudes(channel)
            operators[2 * channel] = basis.linear(lower / weight, weight * (left + right) / 2)
            operators[2 * channel + 1] = basis.linear(0 * lower, weight * (left - right) / 2j)
            fields.append(lower)
        # <0|X = <0| sum lower_k b_k and -<0|X L = <0| sum lower_j decay_jk b_k read only the first levels.
        flows = [(block.shares @ block.decay).reshape(-1, block.size) for block in self.blocks]
        on_ladders = np.vstack([*fields, scipy.linalg.block_diag(*flows)]) / weight
        probes = [Probe("field", channel) for channel in self.channels]
        probes += [Probe("flow", c, (b.component, m)) for b in self.blocks for m in b.modes for c in b.channels]
        row, ladder = np.nonzero(on_ladders)
        first_level = basis.lookup.find(basis.lookup.steps)[ladder]
        covectors = sparse(
            on_ladders[row, ladder] * (first_level >= 0), row, first_level, (len(probes), self.dimension)
        )
        return Matrices(basis.initial(), np.eye(1, self.dimension)[0], covectors, tuple(probes), generator, operators)

    def _amplitudes(self, channel: int) -> list[Array]:
        """Return `lower`, `left` and `right` of one channel, for all ladders."""
        rows = [block.amplitudes(channel) for block in self.blocks]
        return [np.concatenate(parts) for parts in zip(*rows, strict=True)]

    def lowering(self, channel: int) -> Sparse:
        lower = self._amplitudes(channel)[0]
        return self.basis.linear(lower / self.level_weight, np.zeros(len(lower)))

    def gate(self, couplings: Couplings, dt: float, tol: float) -> Gate:
        block, *others = self.blocks
        is_one_mode = not others and block.size == 2 and len(block.channels) == 1 and block.occupations is not None
        if is_one_mode and self.is_open and self.dimension > kernels.LARGEST_UNFACTORED_MODE:
            return product_gate(block, self.basis.occupations, couplings, dt)
        return super().gate(couplings, dt, tol)

    @property
    def hierarchy_levels(self) -> Array:
        return self.basis.occupations.sum(axis=1)

    def holding_initial_state(self, budget: Budget) -> "Ladders":
        return replace(self, basis=growth.holding_initial_state(self.basis, budget)) if self.is_open else self

    @cached_property
    def _boundaries(self) -> dict[tuple[float, float, bytes], growth.Boundary]:
        return {}

    def examine(self, amplitudes: Sequence[Array], budget: Budget) -> Examination:
        key = budget.horizon, budget.excitations, budget.norms.tobytes()
        if key not in self._boundaries:
            self._boundaries.clear()
            self._boundaries[key] = growth.Boundary(self.basis, growth.Rates.of(self.basis, budget.norms), budget)
        boundary = self._boundaries[key]
        largest = np.max([self.basis.level_amplitudes(sample) for sample in amplitudes], axis=0)
        largest /= self.level_weight ** self.basis.kept_levels.sum(axis=1)
        if not self.is_open:
            return Examination(boundary.leak(largest))
        excess = boundary.excess(largest, budget).sum()
        if excess <= 1:
            return Examination(0.0)
        return Examination(
            boundary.leak(largest), excess, replace(self, basis=growth.grown(self.basis, boundary, largest, budget))
        )

    def places_in(self, larger: "Ladders") -> Array:
        return larger.basis.lookup.find(self.basis.lookup.keys)

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        for (block, _), highest in zip(counters_of(self.blocks), self.basis.kept_levels.max(axis=0), strict=True):
            yield from (((block.component, mode), int(highest) + 1) for mode in block.modes)

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        return [(block.strength(norms), block.decay_rate) for block in self.blocks]

    def dephasing_rates(self, norms: Array, horizon: float) -> list[float]:
        bosonic = (block for block in self.blocks if not block.fermionic)
        return [block.dephasing(1 / horizon) * norms[2 * block.channels[0]] ** 2 for block in bosonic]

    def vacuum_correlations(self) -> Iterator[tuple[int, int, complex]]:
        for block in self.blocks:
            for (a, b), value in np.ndenumerate(block.lower @ block.sources[0].T):
                yield block.channels[a], block.channels[b], value

    def current_offsets(self) -> Iterator[tuple[ModeKey, int, int, complex]]:
        """Yield the current i (C(0) - C(0)*) <Q Q> of the regularizing mode, which dissipatons lack."""
        for block in self.blocks:
            left, right = block.sources
            for mode, share in zip(block.modes, block.shares, strict=True):
                for (a, b), value in np.ndenumerate(share @ left.T - right @ share.T):
                    yield (block.component, mode), block.channels[a], block.channels[b], 1j * value

    def _pseudomodes(self) -> Iterator[tuple[ModeKey, complex, Block, slice]]:
        """Yield each pseudomode's key, its occupation N, its block and its two ladders."""
        first = 0
        for block in self.blocks:
            for m, n in enumerate(() if block.occupations is None else block.occupations):
                yield (block.component, block.modes[m]), n, block, slice(first + 2 * m, first + 2 * m + 2)
            first += block.size

    def fock_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> dict[ModeKey, Diagonals]:
        if any(block.occupations is None for block in self.blocks):
            raise NeedsPseudomodesError
        # Splitting cuts what is small in Fock space, where high levels count for more.
        gains = np.repeat([block.fock_gain for block in self.blocks], [block.size for block in self.blocks])
        weighted = tensor * np.prod(gains**self.basis.occupations, axis=1)[:, None]
        parts = zip(
            self._pseudomodes(), mps.from_occupations(weighted, self.basis.occupations, Truncation(1e-12)), strict=True
        )
        return {
            mode: to_fock(part, n, block.scale / block.fock_gain, cutoffs.get(mode))
            for (mode, n, block, _), part in parts
        }

    def mode_state(self, mode: ModeKey, vector: Array) -> Array:
        n, block, ladders = next(entry[1:] for entry in self._pseudomodes() if entry[0] == mode)
        own = self.basis.occupations[:, ladders]
        others_empty = own.sum(axis=1) == self.basis.occupations.sum(axis=1)
        levels = np.zeros(own.max(axis=0) + 1, dtype=complex)
        levels[own[others_empty, 0], own[others_empty, 1]] = vector[others_empty]
        return to_fock(levels[None, :, :, None], n, block.scale, None).dense()[0, :, :, 0]

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        if any(block.occupations is None for block in self.blocks):
            return [tensor]
        return exported_modes(self.fock_tensors(tensor, cutoffs), cutoffs)

    def fillings(self, amplitudes: Array, vector: Array) -> Iterator[tuple[ModeKey, Array, complex]]:
        """Yield each pseudomode's key, the amplitude in each level of its ladders, and its <b†b>.

        `vector` is the site's vector with all else traced out.
        """
        for mode, n, block, ladders in self._pseudomodes():
            own = self.basis.occupations[:, ladders]
            weights = [np.bincount(levels, amplitudes**2, own.max() + 3) for levels in own.T]
            both = self.basis.lookup.find(self.basis.lookup.steps[ladders].sum(keepdims=True))[0]
            yield mode, np.prod(weights, axis=0) ** 0.25, n + (block.scale**2 * vector[both] if both >= 0 else 0)
