"""What a run is to compute."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from pmtn.model.lattice.lattice import Operator
from pmtn.model.lattice.operators import LatticeOperator, norm_bound
from pmtn.model.lattice.states import LatticeDensity
from pmtn.observables.embedded import EmbeddedState
from pmtn.support.types import Array
from pmtn.survey.counting import Counting

Sectors = tuple[tuple[float, Array], ...]  # the weight and the projector of each conserved subspace


@dataclass(frozen=True, eq=False)
class Branch:
    """One stretch of evolution, with an output at each of `times`.

    It begins in a product state with the system in `start`. If that is None it begins in the trunk, which is the plan's
    initial state or the end of the last branch that was to `keep` it. `action` = (A, B) first maps rho to A rho B.
    With a `parent`, it begins at the end of the branch with that number instead. A file cannot hold such a plan.
    """

    times: Array
    start: Array | LatticeDensity | None = None
    action: tuple[Operator, Operator] | None = None
    keep: bool = True
    parent: int | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """The branches of a run, and how their outputs make its answer.

    Attributes
    ----------
    initial
        The joint state from which the run goes on, if any.
    settles, period, sectors
        Whether the run begins in the steady state instead; the period, if that is a limit cycle; and the weights of
        the subspaces, if each has a steady state of its own.
    readout, selection
        Any `kind` but "evolve" answers with the array tr[readout rho] of the outputs with these numbers. "evolve"
        answers with all outputs of its last branch. "response" is no run, and only outlines a grid of delays.
    thermalizes
        Whether the steady state is meant to be the thermal one, also for levels that the baths cannot reach.
    counting
        What the kind "counting" counts. Its outputs are those statistics.
    """

    kind: Literal["evolve", "correlation", "multi_time", "dynamical_map", "counting", "response"]
    branches: tuple[Branch, ...]
    initial: EmbeddedState | None = None
    settles: bool = False
    period: float | None = None
    readout: Operator | None = None
    selection: Array | None = None
    sectors: Sectors = ()
    thermalizes: bool = False
    counting: Counting | None = None

    def with_last_times(self, times: Array) -> "Plan":
        """Return the plan with other output times in its last branch."""
        return replace(self, branches=(*self.branches[:-1], replace(self.branches[-1], times=times)))

    def read(self, states: Array) -> Array:
        """Return the answer of any kind but "evolve", from the states of all outputs."""
        assert self.selection is not None and self.readout is not None
        states = states[self.selection]
        if isinstance(self.readout, LatticeOperator):  # The passes have read it already.
            return (norm_bound(self.readout) * states[..., 0, 0])[()]
        if self.kind == "dynamical_map":  # (time, input, output) in the Hermitian basis of the inputs
            return states.reshape(*states.shape[:2], -1).transpose(0, 2, 1) @ self.readout
        return np.einsum("ij,...ji->...", self.readout, states)[()]

    @property
    def is_steady_state(self) -> bool:
        """Whether nothing is asked for but the steady state."""
        return self.settles and self.period is None and self.kind in ("evolve", "counting")

    def actions_before(self, number: int) -> list[tuple[Operator, Operator]]:
        """Return the actions that the state has had when this branch begins."""
        earlier = []
        while (parent := self.branches[number].parent) is not None:
            earlier.append(self.branches[number := parent])
        earlier += [branch for branch in self.branches[:number] if branch.keep]
        return [branch.action for branch in earlier if branch.action]

    @cached_property
    def last_children(self) -> dict[int, int]:
        """For each branch that is the parent of others, the number of the last of those."""
        return {branch.parent: number for number, branch in enumerate(self.branches) if branch.parent is not None}

    @cached_property
    def offsets(self) -> Array:
        """The number of outputs before each branch, and in all."""
        return np.cumsum([0, *(len(branch.times) for branch in self.branches)])

    @cached_property
    def time_before_branches(self) -> Array:
        """The time that the branches before each one cover, and that all do."""
        return np.cumsum([0, *(branch.times[-1] - branch.times[0] for branch in self.branches)])

    @property
    def span(self) -> tuple[float, float]:
        return float(min(branch.times[0] for branch in self.branches)), float(
            max(branch.times[-1] for branch in self.branches)
        )
