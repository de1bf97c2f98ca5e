"""How much a site of ladders loses at its edge, and which levels to add.

A missing level that would be fed with amplitude f per unit time, and emptied at the rate r, would hold
f/r and act back on the rest at the rate f²/r. That rate, the leak, is what the site is grown to bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from pmtn.checks import Array
from pmtn.sites.ladders import Ladders, Lookup

_HEADROOM = 4.0  # grow until the edge is this far below its budget, so that growth is rare
_ROUNDS = 3


@dataclass(frozen=True)
class Budget:
    """What a site may lose: a `leak` per unit time and, where the modes' own state is wanted, an `amplitude`."""

    leak: float
    amplitude: float
    horizon: float


class Edge:
    """The combinations of levels one step beyond those that a site keeps."""

    def __init__(
        self, recipe: Ladders, norms: Array, horizon: float, rates: tuple[Array, Array] | None = None
    ) -> None:
        blocks, shells = recipe.blocks, recipe.shells
        self.rates = strengths, decays = rates or (
            np.array([block.strength(norms) for block in blocks]),
            np.array([block.decay_rate for block in blocks]),
        )
        lookup = Lookup(shells)
        keys = lookup.keys[:, None] + lookup.steps
        self._parent, block = np.nonzero(lookup.find(keys) < 0)
        _, first, self._child = np.unique(keys[self._parent, block], return_index=True, return_inverse=True)
        self._feed = strengths[block] * np.sqrt(shells[self._parent, block] + 1.0)
        self._emptying = (shells @ decays)[self._parent[first]] + decays[block[first]] + 1 / horizon
        self._emptying += np.sqrt(np.bincount(self._child, self._feed**2))
        self._shells, self._source = shells, (self._parent[first], block[first])
        self._joint = np.array([b.occupations is not None for b in blocks]).any()

    def amplitudes(self, shell_amplitudes: Array) -> Array:
        return np.bincount(self._child, self._feed * shell_amplitudes[self._parent]) / self._emptying

    def leak(self, shell_amplitudes: Array) -> float:
        return float(self.amplitudes(shell_amplitudes) ** 2 @ self._emptying)

    def strain(self, shell_amplitudes: Array, budget: Budget) -> Array:
        """Each missing level's share of the budget."""
        per_weight = self._emptying / budget.leak + self._joint / budget.amplitude**2
        return self.amplitudes(shell_amplitudes) ** 2 * per_weight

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
    for round_ in range(_ROUNDS):
        if round_:
            edge = Edge(recipe, np.empty(0), budget.horizon, edge.rates)
        strain = edge.strain(shell_amplitudes, budget)
        order = np.argsort(strain, kind="stable")
        chosen = order[np.cumsum(strain[order]) > 1 / _HEADROOM]
        if not len(chosen):
            break
        known = np.concatenate([shell_amplitudes, edge.amplitudes(shell_amplitudes)[chosen]])
        recipe = _with_shells(recipe, edge.shells(chosen))
        shell_amplitudes = np.pad(known, (0, len(recipe.shells) - len(known)))
    return recipe


def holding_initial_state(recipe: Ladders, budget: Budget) -> Ladders:
    """`recipe` with all levels in which the initial state has a weight that matters."""
    joint = any(block.occupations is not None for block in recipe.blocks)
    smallest = budget.amplitude / 10 if joint else np.sqrt(budget.leak * budget.horizon) / 30
    steps = np.diag([block.starts_excited for block in recipe.blocks]).astype(np.int16)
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
