"""Kets as one vector on a selection of Fock states, which is far smaller than all products of the modes' levels."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from pmtn.linalg.sparse import sparse
from pmtn.network import mps
from pmtn.network.joint import Chain
from pmtn.network.liouvillian import SystemTerms, kronecker_sum
from pmtn.network.site import Budget
from pmtn.network.superoperators import real_if_possible
from pmtn.network.truncation import Truncation
from pmtn.sites.kets import KetMode
from pmtn.sites.ladders.basis import Lookup
from pmtn.support import round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kets as tuning


class _Steps(NamedTuple):
    """The elements <below|b|above> = root of one mode."""

    above: Array
    below: Array
    roots: Array


@dataclass(frozen=True, eq=False)
class FockSelection:
    """Each row of `occupations` has the level of each of `modes`, whose cutoffs are just beyond the highest."""

    modes: tuple[KetMode, ...]
    occupations: Array

    @classmethod
    def of(cls, modes: Sequence[KetMode], occupations: Array) -> Self:
        pairs = zip(modes, occupations.max(axis=0), strict=True)
        return cls(tuple(replace(mode, cutoff=int(top) + 1) for mode, top in pairs), occupations)

    @classmethod
    def first(cls, modes: Sequence[KetMode]) -> Self:
        """Return the vacuum and the first level of each mode."""
        levels = np.eye(len(modes) + 1, len(modes), -1, dtype=np.int16)
        return cls.of(modes, levels[[True, *(mode.ceiling != 1 for mode in modes)]])

    @cached_property
    def _lookup(self) -> Lookup:
        return Lookup(self.occupations)

    @cached_property
    def steps(self) -> list[_Steps]:
        found = []
        for levels, step in zip(self.occupations.T, self._lookup.steps, strict=True):
            below = self._lookup.find(self._lookup.keys - step)
            above = np.flatnonzero(below >= 0)
            found.append(_Steps(above, below[above], np.sqrt(levels[above].astype(float))))
        return found

    @cached_property
    def _energies(self) -> Array:
        return self.occupations @ [mode.omega for mode in self.modes]

    @cached_property
    def _fields(self) -> dict[int, Sparse]:
        """The X of each channel."""
        fields: dict[int, Sparse] = {}
        for mode, (above, below, roots) in zip(self.modes, self.steps, strict=True):
            for channel in mode.channels:
                lowering = sparse(mode.factor(channel) * roots + 0j, below, above, (len(self.occupations),) * 2)
                fields[channel] = fields.get(channel, 0) + lowering + lowering.conj().T
        return fields

    @cached_property
    def _side_by_side(self) -> Sparse:
        return scipy.sparse.hstack(list(self._fields.values()), "csr")

    def slope(self, terms: SystemTerms, kets: Array) -> Array:
        """Return -i H `kets`, whose legs are (Fock state, system)."""
        system = np.array([terms.free, *(terms.couplings.terms[2 * channel] for channel in self._fields)])
        acted = kets @ system.swapaxes(1, 2)
        result = self._side_by_side @ acted[1:].reshape(-1, kets.shape[1])
        result += acted[0]
        result -= 1j * self._energies[:, None] * kets
        return result

    def hamiltonian(self, terms: SystemTerms) -> Sparse:
        """Return H as one matrix, which is faster than `slope` if it is used often and the couplings are sparse."""
        one, size = scipy.sparse.eye_array(len(self.occupations), format="csr"), len(terms.free)
        pairs = [(one, 1j * terms.free), (scipy.sparse.diags_array(self._energies, format="csr"), np.eye(size))]
        pairs += [(field, terms.couplings.operators[channel]) for channel, field in self._fields.items()]
        return kronecker_sum([(on_modes, real_if_possible(on_system)) for on_modes, on_system in pairs])

    @cached_property
    def _boundary(self) -> tuple[Array, Array, Array]:
        """Each way out: the state that is left, the mode that is raised, and the number of the missing state."""
        is_open = self.occupations + 1 < [mode.ceiling or np.inf for mode in self.modes]
        for column, steps in zip(is_open.T, self.steps, strict=True):
            column[steps.below] = False
        states, raised = np.nonzero(is_open)
        return states, raised, np.unique(self._lookup.keys[states] + self._lookup.steps[raised], return_inverse=True)[1]

    def _feeding(self, weights: Array, budget: Budget) -> tuple[Array, Array]:
        """Return each missing state's leak and its weight, as `KetMode.examine` does, from the kept `weights`."""
        states, raised, missing = self._boundary
        forces = np.array([mode.force(budget.norms) for mode in self.modes])
        feeds = forces[raised] * np.sqrt(self.occupations[states, raised] + 1.0)
        rates = np.abs([mode.omega for mode in self.modes])[raised] + feeds + 1 / budget.horizon
        leaks = weights[states] * feeds**2 / rates
        return np.bincount(missing, leaks), np.bincount(missing, leaks / rates)

    def _excesses(self, weights: Array, budget: Budget) -> tuple[Array, Array, float]:
        """Return the share of the budget that each missing state takes, its weight, and the leak of all."""
        leaks, missing = self._feeding(weights, budget)
        shares = leaks * budget.horizon / (tuning.SELECTION_LEAK * budget.precision)
        shares += missing / (tuning.MISSING_AMPLITUDE * budget.amplitude) ** 2
        return (
            shares / np.clip(len(weights) / tuning.FEW_STATES, tuning.SMALLEST_BUDGET, 1),
            missing,
            float(leaks.sum()),
        )

    def grown(self, weights: Array, budget: Budget) -> tuple[float, float, Self]:
        """Return the leak, by what factor it exceeds the budget, and the selection with the states that it lacks."""
        shares, missing, leak = self._excesses(weights, budget)
        excess, larger = float(shares.sum()), self
        for _ in range(tuning.SHELLS_AT_ONCE if excess > 1 else 0):
            order = np.argsort(shares, kind="stable")
            added = np.sort(order[np.cumsum(shares[order]) > 1 / tuning.HEADROOM])
            if not added.size:
                break
            larger, weights = larger._with(added), np.append(weights, missing[added])  # noqa: SLF001
            shares, missing, _ = larger._excesses(weights, budget)  # noqa: SLF001
        return leak, excess, larger

    def _with(self, added: Array) -> Self:
        states, raised, missing = self._boundary
        ways = np.unique(missing, return_index=True)[1][added]
        rows = self.occupations[states[ways]] + np.eye(len(self.modes), dtype=np.int16)[raised[ways]]
        return self.of(self.modes, np.vstack([self.occupations, rows]))


@dataclass(frozen=True, eq=False)
class SelectedKets:
    """`tensor` has the legs (Fock state, system)."""

    selection: FockSelection
    tensor: Array

    @classmethod
    def of(cls, chain: Chain, modes: Sequence[KetMode]) -> Self:
        """Return the states of `chain` that have more than round-off in them."""
        rows, tensor = np.zeros((1, 0), dtype=np.int16), chain.tensors[0]
        for later in chain.tensors[1:]:
            tensor = np.tensordot(tensor, later, 1).swapaxes(1, 2)
            states, levels = np.nonzero(np.linalg.norm(tensor, axis=(2, 3)) > tuning.FAINTEST_AMPLITUDE)
            rows, tensor = np.column_stack([rows[states], levels.astype(np.int16)]), tensor[states, levels]
        first = FockSelection.first(modes).occupations
        absent = first[Lookup(rows).find(Lookup(first).keys) < 0]
        return cls(
            FockSelection.of(modes, np.vstack([rows, absent])), np.pad(tensor[..., 0], ((0, len(absent)), (0, 0)))
        )

    @property
    def sites(self) -> tuple[KetMode, ...]:
        return self.selection.modes

    @property
    def bonds(self) -> tuple[int, ...]:
        return ()

    @property
    def size(self) -> int:
        return self.tensor.size

    def norm(self) -> float:
        return float(np.linalg.norm(self.tensor))

    def acted(self, matrix: Array) -> Self:
        return replace(self, tensor=self.tensor @ matrix.T)

    def on(self, larger: FockSelection) -> Self:
        return type(self)(larger, np.pad(self.tensor, ((0, len(larger.occupations) - len(self.tensor)), (0, 0))))

    @cached_property
    def weights(self) -> Array:
        """The squared amplitude of each Fock state."""
        return (self.tensor.real**2 + self.tensor.imag**2) @ np.ones(self.tensor.shape[1])

    def amplitudes(self) -> list[Array]:
        return [np.sqrt(np.bincount(levels, self.weights)) for levels in self.selection.occupations.T]

    def overlaps(self) -> list[tuple[Array, Array]]:
        """Return for each mode tr_modes[b |psi><psi|], and the same of the projectors on its two highest levels."""
        found, kets = [], self.tensor
        for levels, (above, below, roots) in zip(self.selection.occupations.T, self.selection.steps, strict=True):
            tops = (kets[levels == max(levels.max() - depth, 0)] for depth in (0, 1))
            lowered = (kets.take(above, axis=0).T * roots) @ kets.take(below, axis=0).conj()
            found.append((lowered, np.array([top.T @ top.conj() for top in tops])))
        return found

    def as_chain(self) -> Chain:
        truncation = Truncation(round_off.ACCUMULATED)
        modes = mps.from_occupations(self.tensor.T[:, :, None], self.selection.occupations, truncation, legs=1)
        return Chain.of(self.sites, mps.right_canonical([np.eye(len(modes[0]))[None], *modes]))
