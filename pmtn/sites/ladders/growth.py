"""The adaptive hierarchy: the leak at the boundary of a site of ladders, and the levels that are added to bound it.

The leak of a missing level is f²/r, if it would be fed with the amplitude f per unit time and emptied at the rate r;
see `Budget`.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pmtn.network.site import Budget
from pmtn.sites.ladders.basis import Basis, Lookup, counters_of
from pmtn.support.types import Array
from pmtn.tuning import growth


@dataclass(frozen=True, eq=False)
class Rates:
    """The rates at which each level count of a site is raised, decays and oscillates.

    `moves[j, k]` takes a quantum from k to j.
    """

    raising: Array
    decay: Array
    frequencies: Array
    moves: Array

    @classmethod
    def of(cls, basis: Basis, norms: Array) -> "Rates":
        counters = counters_of(basis.blocks)
        decay = [max(block.decay.diagonal()[ladders].real.mean(), 0) for block, ladders in counters]
        moves = scipy.linalg.block_diag(*(np.abs(b.decay) if b.by_ladder else 0.0 for b in basis.blocks))
        np.fill_diagonal(moves, 0)
        raising = [block.strength(norms, ladders) for block, ladders in counters]
        frequencies = [block.decay[0, 0].imag * (block.size == 1 and block.is_one_sided) for block, _ in counters]
        return cls(np.array(raising), np.array(decay), np.array(frequencies), moves)


class Boundary:
    """The combinations of levels one step beyond those that a site keeps."""

    def __init__(self, basis: Basis, rates: Rates, budget: Budget) -> None:
        self.rates, kept_levels, lookup = rates, basis.kept_levels, Lookup(basis.kept_levels)
        keys = lookup.keys[:, None] + lookup.steps
        # A missing combination is fed from the kept ones below it, and from kept ones of the same total level.
        above = lookup.find(keys)
        fermionic = np.array([block.fermionic for block, _ in counters_of(basis.blocks)])
        exchanging = np.array([len(block.channels) == 2 for block, _ in counters_of(basis.blocks)])
        # Each excitation takes one level on the ket side and one on the bra side.
        is_full = kept_levels @ exchanging >= 2 * budget.excitations
        self._below, self._raised = np.nonzero(
            (above < 0) & ~np.outer(is_full, exchanging) & ~(fermionic & (kept_levels > 0))
        )
        _, first, self._child = np.unique(keys[self._below, self._raised], return_index=True, return_inverse=True)
        self._roots, self._above = np.sqrt(kept_levels + 1.0), above
        self._kept_levels, self._source = kept_levels, (self._below[first], self._raised[first])
        feed = (rates.raising * self._roots)[self._below, self._raised]
        self._emptying = (
            (kept_levels @ rates.decay)[self._source[0]] + rates.decay[self._source[1]] + 1 / budget.horizon
        )
        self._emptying += np.sqrt(np.bincount(self._child, feed**2))
        frequencies = (kept_levels @ rates.frequencies)[self._source[0]] + rates.frequencies[self._source[1]]
        self._detuning = np.maximum(np.abs(frequencies) - budget.frequency, 0)
        self._emptying += self._detuning
        gains = np.array([block.fock_gain for block, _ in counters_of(basis.blocks)])
        per_level = np.log(np.maximum(gains, 1))
        total = (kept_levels @ per_level)[self._source[0]] + per_level[self._source[1]]
        fermions = (kept_levels @ fermionic.astype(int))[self._source[0]] + fermionic[self._source[1]]
        self._importance = growth.LEAK_WEIGHT_PER_FERMION ** np.maximum(fermions - 2.0, 0)
        self._in_fock_space = np.exp(np.minimum(total, np.log(growth.LARGEST_FOCK_GAIN))) * gains.any()

    def amplitudes(self, level_amplitudes: Array) -> Array:
        """Return the amplitude f/r that each missing combination would have."""
        feeds = np.outer(level_amplitudes, self.rates.raising)
        if self.rates.moves.any():
            beside = np.append(level_amplitudes, 0)[self._above] * self._roots
            feeds = np.sqrt(feeds**2 + beside**2 @ self.rates.moves.T**2)
        return np.bincount(self._child, (feeds * self._roots)[self._below, self._raised]) / self._emptying

    def leak(self, level_amplitudes: Array) -> float:
        return float(self.amplitudes(level_amplitudes) ** 2 @ (self._emptying * self._importance))

    def excess(self, level_amplitudes: Array, budget: Budget) -> Array:
        """Return the share of the budget that each missing combination uses up."""
        weights = self.amplitudes(level_amplitudes) ** 2
        leaks = weights * self._emptying * self._importance
        alone = np.minimum(leaks / budget.single_leak, growth.HIERARCHY_HEADROOM) ** 2
        # A level far off resonance shifts the energy, and such shifts add up where other leaks largely cancel.
        shifts = weights * self._detuning * budget.horizon / (growth.SHIFT_OF_A_LINE * budget.precision)
        return np.maximum(leaks / budget.leak, alone) + shifts + weights * (self._in_fock_space / budget.amplitude) ** 2

    def missing_levels(self, chosen: Array) -> Array:
        kept_levels = self._kept_levels[self._source[0][chosen]]
        kept_levels[np.arange(len(kept_levels)), self._source[1][chosen]] += 1
        return kept_levels


def with_levels(basis: Basis, added: Array) -> Basis:
    """Return `basis` extended by the rows `added`, in their order, and then by all missing rows below them."""
    kept_levels = np.concatenate([basis.kept_levels, added])
    while len(added):
        lookup = Lookup(kept_levels)
        row, block = np.nonzero(added)
        keys = (added @ lookup.steps)[row] - lookup.steps[block]
        missing = np.flatnonzero(lookup.find(keys) < 0)
        missing = missing[np.unique(keys[missing], return_index=True)[1]]
        added = added[row[missing]]
        added[np.arange(len(added)), block[missing]] -= 1
        kept_levels = np.concatenate([kept_levels, added])
    return replace(basis, kept_levels=kept_levels)


def grown(basis: Basis, boundary: Boundary, level_amplitudes: Array, budget: Budget) -> Basis:
    """Return `basis` with the levels that the budget needs, looking a few levels ahead. The old rows stay first."""
    enough = 2 * len(basis.kept_levels) + growth.HIERARCHY_SPARE_INDICES
    for round_ in range(growth.LOOK_AHEAD_LEVELS):
        if round_:
            boundary = Boundary(basis, boundary.rates, budget)
        excess = boundary.excess(level_amplitudes, budget)
        order = np.argsort(excess, kind="stable")
        chosen = order[np.cumsum(excess[order]) > 1 / growth.HIERARCHY_HEADROOM]
        chosen = chosen[max(len(chosen) + len(basis.kept_levels) - enough, 0) :]
        if not len(chosen):
            break
        known = np.concatenate([level_amplitudes, boundary.amplitudes(level_amplitudes)[chosen]])
        basis = with_levels(basis, boundary.missing_levels(chosen))
        level_amplitudes = np.pad(known, (0, len(basis.kept_levels) - len(known)))
    return basis


def holding_initial_state(basis: Basis, budget: Budget) -> Basis:
    """Return `basis` with all levels in which the initial state has an amplitude that matters."""
    joint = any(block.occupations is not None for block in basis.blocks)
    smallest = budget.amplitude / 10 if joint else np.sqrt(budget.leak * budget.horizon) / 30
    steps = np.diag([block.starts_excited for block, _ in counters_of(basis.blocks)]).astype(np.int16)
    steps = steps[steps.any(axis=1)]
    while len(steps):
        # Two levels at a time, since a squeezed state skips every other one.
        reach = np.concatenate([steps, (steps[:, None] + steps).reshape(-1, steps.shape[1])])
        candidates = np.unique((basis.kept_levels[:, None] + reach).reshape(-1, steps.shape[1]), axis=0)
        lookup = Lookup(basis.kept_levels)
        trial = with_levels(basis, candidates[lookup.find(candidates @ lookup.steps) < 0])
        needed = trial.level_amplitudes(trial.initial()) > smallest
        needed[: len(basis.kept_levels)] = False
        if not needed.any():
            break
        basis = with_levels(basis, trial.kept_levels[needed])
    return basis
