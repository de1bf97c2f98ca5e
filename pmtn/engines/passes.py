"""One pass as data: how far it has come, and what it has recorded."""

import math
from dataclasses import dataclass, field

import numpy as np

from pmtn.network.joint import Joint
from pmtn.observables.embedded import EmbeddedState
from pmtn.observables.quantities import Quantity
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Strategy
from pmtn.support.types import Array
from pmtn.survey.plan import Plan

STATE_RECORDS = ("states", "pair_states", "whole_state")  # Only a lattice has the last two.


@dataclass(frozen=True)
class Indicators:
    """Running signs of error.

    `step_error` is the part of the time error that no comparison of passes sees. `fixed_leak` and
    `open_leak` integrate the leak (see `sites.ladders.growth`) of the sites that the user fixed and of those that
    memory kept from growing. `discarded` and `capped` are as in `Truncation`.
    """

    steps: int = 0
    shortest_step: float = math.inf
    longest_step: float = 0.0
    step_error: float = 0.0
    discarded: float = 0.0
    capped: float = 0.0
    fixed_leak: float = 0.0
    open_leak: float = 0.0


@dataclass(frozen=True, eq=False)
class Cursor:
    """The place of a pass between two steps.

    `proposal` is the length of the next step, and `window` that over which to try to interpolate the outputs.
    `integrals` holds each bath's heat, then the Lindblad terms' work. No leap over many periods is tried before the
    step number `leap_after`.
    """

    time: float
    joint: Joint
    proposal: float
    indicators: Indicators
    integrals: Array
    window: float = 0.0
    leap_after: int = 0


@dataclass(frozen=True, eq=False)
class Observation:
    """By observer: what it returned at the output number `row`, and what it asked the state for."""

    row: int
    values: dict[str, object]
    quantities: dict[str, list[Quantity]]
    warnings: list[str]


@dataclass(eq=False)
class Pass:
    """The plan carried out with one strategy.

    Attributes
    ----------
    trial
        Whether it is only there to be compared with. It then calls the observers only for the outputs in `compared`.
    records, filled, state
        Arrays with a row for each output, the number of rows that are done, and the joint state of the last one.
    trunk, settling_error
        The state from which the next branch starts, and how far it was from steady, if it is meant to be.
    """

    strategy: Strategy
    trial: bool
    branch: int = 0
    filled: int = 0
    cursor: Cursor | None = None
    trunk: Joint | None = None
    settling_error: float = 0.0
    records: dict[str, Array] = field(default_factory=dict)
    observed: dict[str, list[object]] = field(default_factory=dict)
    state: EmbeddedState | None = None
    compared: list[Observation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def settings(self) -> Settings:
        return self.strategy.settings

    def is_complete(self, plan: Plan) -> bool:
        return bool(self.filled >= plan.offsets[-1])

    @property
    def effort(self) -> float:
        """A measure of its work that, unlike its time, is the same in every run."""
        return float(max(self.reached.indicators.steps, 1) * self.reached.joint.size)

    def as_trial(self) -> "Pass":
        """Drop what only the answer needs, now that a finer pass gives that."""
        self.trial, self.observed, self.warnings = True, {}, []
        return self

    @property
    def reached(self) -> Cursor:
        """The cursor of a pass that has begun."""
        assert self.cursor is not None
        return self.cursor

    def append(self, rows: dict[str, Array], capacity: int) -> None:
        count = len(rows["states"])
        for name, values in rows.items():
            column = self.records.get(name, values[:0])
            if len(column) < capacity:
                room = np.zeros((capacity - len(column), *column.shape[1:]), dtype=column.dtype)
                column = self.records[name] = np.concatenate([column, room])
            column[self.filled : self.filled + count] = values
        self.filled += count

    def column(self, name: str) -> Array:
        return self.records[name][: self.filled]
