"""How much a site of ladders loses at its edge, and which levels to add.

A missing level that would be fed with amplitude f per unit time, and emptied at the rate r, would hold
f/r and act back on the rest at the rate f²/r. That rate, the leak, is what the site is grown to bound.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pmtn.checks import Array
from pmtn.sites.fock import Fock
from pmtn.sites.ladders import Ladders, Lookup, counters_of

_HEADROOM = 4.0  # grow until the edge is this far below its budget, so that growth is rare
_ROUNDS = 3
_LARGEST_GAIN = 300.0  # beyond it the edge would chase the errors that it makes itself
_FOCK_EDGE = 0.1  # of the budget's amplitude, for the top two Fock levels


@dataclass(frozen=True)
class Budget:
    """What a site may lose.

    That is a `leak` per unit time in all, a `single_leak` through any one level and, where the modes' own
    state is wanted, an `amplitude`.
    """

    leak: float
    single_leak: float
    amplitude: float
    horizon: float


def allowed_leak(rates: list[tuple[float, float]], levels: int, horizon: float, error: float) -> float:
    """The leak over a run that causes about `error`, given each mode's (strength, decay rate). Calibrated.

    Summed over the many ways to leave a wide hierarchy, the leak far overstates the error, whose terms
    cancel. In a deep and narrow one it understates it, more so the deeper; but there levels are cheap.
    """
    filling = np.array([strength / (strength + decay + 1 / horizon) for strength, decay in rates])
    width = min(filling.sum() ** 2 / (filling @ filling), 1 + 2 * filling.sum(), 6) if filling.any() else 1
    ways = width**3 * (min(levels, 8) / 2) ** (0.55 * (width - 1))
    return float(0.04 * ways * error * (error / 2e-4) ** (0.5 / width))


def fock_rates(recipe: Fock, norms: Array) -> list[tuple[float, float]]:
    """(strength, decay rate) of the ket's and the bra's level of each mode."""
    spread = max(norms[2 * channel] for channel in recipe.channels)
    return [
        (spread * abs(coupling), (mode.gamma / 2 + sign * mode.omega).real)
        for mode, coupling in zip(recipe.pseudomodes, recipe.couplings, strict=True)
        for sign in (1j, -1j)
    ]


def fock_leak(recipe: Fock, amplitudes: Array, norms: Array, horizon: float) -> float:
    """The leak through coherences with a top level, which the top populations do not show."""
    cutoffs, leak = np.repeat(recipe.cutoffs, 2), 0.0
    weights = amplitudes.reshape(cutoffs) ** 2
    for leg, (strength, decay) in enumerate(fock_rates(recipe, norms)):
        feed = strength * cutoffs[leg] ** 0.5
        leak += weights.take(-1, axis=leg).sum() * feed**2 / (cutoffs[leg] * decay + feed + 1 / horizon)
    return leak


def fock_strains(recipe: Fock, amplitudes: Array, budget: Budget) -> Array:
    """Each mode's squared weight at its cutoff, over what is allowed. Two levels count, as squeezing skips one."""
    weights = np.abs(amplitudes).reshape(np.repeat(recipe.cutoffs, 2)) ** 2
    tops = [weights.take([-2, -1], axis=leg).sum() for leg in range(weights.ndim)]
    return np.reshape(tops, (-1, 2)).sum(axis=1) / (_FOCK_EDGE * budget.amplitude) ** 2


def grown_fock(recipe: Fock, strains: Array) -> Fock:
    cutoffs = (
        c + (2 + c // 5) * bool(strain > 1 / _HEADROOM) for c, strain in zip(recipe.cutoffs, strains, strict=True)
    )
    return replace(recipe, cutoffs=tuple(cutoffs))


@dataclass(frozen=True, eq=False)
class Rates:
    """How fast each of a site's level counts is raised and decays, and how fast `moves[j, k]` takes k to j."""

    raising: Array
    decay: Array
    moves: Array

    @classmethod
    def of(cls, recipe: Ladders, norms: Array) -> "Rates":
        counters = counters_of(recipe.blocks)
        decay = [max(block.decay.diagonal()[ladders].real.mean(), 0) for block, ladders in counters]
        moves = scipy.linalg.block_diag(*(np.abs(b.decay) if b.by_ladder else 0.0 for b in recipe.blocks))
        np.fill_diagonal(moves, 0)
        return cls(np.array([block.strength(norms, ladders) for block, ladders in counters]), np.array(decay), moves)


class Edge:
    """The combinations of levels one step beyond those that a site keeps."""

    def __init__(self, recipe: Ladders, rates: Rates, horizon: float) -> None:
        self.rates, shells, lookup = rates, recipe.shells, Lookup(recipe.shells)
        keys = lookup.keys[:, None] + lookup.steps
        # A missing shell is fed from each kept one below it, and from those beside it that share that one.
        above = lookup.find(keys)
        self._below, self._raised = np.nonzero(above < 0)
        _, first, self._child = np.unique(keys[self._below, self._raised], return_index=True, return_inverse=True)
        self._roots, self._above = np.sqrt(shells + 1.0), above
        self._shells, self._source = shells, (self._below[first], self._raised[first])
        feed = (rates.raising * self._roots)[self._below, self._raised]
        self._emptying = (shells @ rates.decay)[self._source[0]] + rates.decay[self._source[1]] + 1 / horizon
        self._emptying += np.sqrt(np.bincount(self._child, feed**2))
        gains = np.array([block.fock_gain for block, _ in counters_of(recipe.blocks)])
        levels = (shells @ np.log(np.maximum(gains, 1)))[self._source[0]] + np.log(np.maximum(gains, 1))[
            self._source[1]
        ]
        self._in_fock_space = np.exp(np.minimum(levels, np.log(_LARGEST_GAIN))) * gains.any()

    def amplitudes(self, shell_amplitudes: Array) -> Array:
        feeds = np.outer(shell_amplitudes, self.rates.raising)
        if self.rates.moves.any():
            beside = np.append(shell_amplitudes, 0)[self._above] * self._roots
            feeds = np.sqrt(feeds**2 + beside**2 @ self.rates.moves.T**2)
        return np.bincount(self._child, (feeds * self._roots)[self._below, self._raised]) / self._emptying

    def leak(self, shell_amplitudes: Array) -> float:
        return float(self.amplitudes(shell_amplitudes) ** 2 @ self._emptying)

    def strain(self, shell_amplitudes: Array, budget: Budget) -> Array:
        """Each missing level's share of the budget."""
        weights = self.amplitudes(shell_amplitudes) ** 2
        leaks = weights * self._emptying
        return (
            np.maximum(leaks / budget.leak, np.minimum(leaks / budget.single_leak, 4) ** 2)
            + weights * (self._in_fock_space / budget.amplitude) ** 2
        )

    def shells(self, chosen: Array) -> Array:
        shells = self._shells[self._source[0][chosen]]
        shells[np.arange(len(shells)), self._source[1][chosen]] += 1
        return shells


def _with_shells(recipe: Ladders, added: Array) -> Ladders:
    """`recipe` with the rows `added`, in their order, and then all that lie below them."""
    shells = np.concatenate([recipe.shells, added])
    while len(added):
        lookup = Lookup(shells)
        row, block = np.nonzero(added)
        keys = (added @ lookup.steps)[row] - lookup.steps[block]
        missing = np.flatnonzero(lookup.find(keys) < 0)
        missing = missing[np.unique(keys[missing], return_index=True)[1]]
        added = added[row[missing]]
        added[np.arange(len(added)), block[missing]] -= 1
        shells = np.concatenate([shells, added])
    return replace(recipe, shells=shells)


def grown(recipe: Ladders, edge: Edge, shell_amplitudes: Array, budget: Budget) -> Ladders:
    """`recipe` with the levels that strain the budget, looking a few levels ahead. Old rows stay first."""
    enough = 2 * len(recipe.shells) + 300  # looking ahead overshoots in a wide hierarchy
    for round_ in range(_ROUNDS):
        if round_:
            edge = Edge(recipe, edge.rates, budget.horizon)
        strain = edge.strain(shell_amplitudes, budget)
        order = np.argsort(strain, kind="stable")
        chosen = order[np.cumsum(strain[order]) > 1 / _HEADROOM]
        chosen = chosen[max(len(chosen) + len(recipe.shells) - enough, 0) :]
        if not len(chosen):
            break
        known = np.concatenate([shell_amplitudes, edge.amplitudes(shell_amplitudes)[chosen]])
        recipe = _with_shells(recipe, edge.shells(chosen))
        shell_amplitudes = np.pad(known, (0, len(recipe.shells) - len(known)))
    return recipe


def holding_initial_state(recipe: Fock | Ladders, budget: Budget) -> Fock | Ladders:
    """`recipe` with all levels in which the initial state has a weight that matters."""
    if isinstance(recipe, Fock):
        while (strains := 100 * fock_strains(recipe, recipe.initial(), budget)).max() > 1:
            recipe = grown_fock(recipe, strains)
        return recipe
    joint = any(block.occupations is not None for block in recipe.blocks)
    smallest = budget.amplitude / 10 if joint else np.sqrt(budget.leak * budget.horizon) / 30
    steps = np.diag([block.starts_excited for block, _ in counters_of(recipe.blocks)]).astype(np.int16)
    steps = steps[steps.any(axis=1)]
    while len(steps):
        # Two levels at a time, since a squeezed state skips every other one.
        reach = np.concatenate([steps, (steps[:, None] + steps).reshape(-1, steps.shape[1])])
        candidates = np.unique((recipe.shells[:, None] + reach).reshape(-1, steps.shape[1]), axis=0)
        lookup = Lookup(recipe.shells)
        trial = _with_shells(recipe, candidates[lookup.find(candidates @ lookup.steps) < 0])
        needed = trial.shell_amplitudes(trial.initial()) > smallest
        needed[: len(recipe.shells)] = False
        if not needed.any():
            break
        recipe = _with_shells(recipe, trial.shells[needed])
    return recipe
