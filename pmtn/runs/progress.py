"""How far a run has come. A checkpoint is these records, written between two steps."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pmtn.checks import Array
from pmtn.methods.choices import Method
from pmtn.model import Dynamics
from pmtn.network.joint import Joint
from pmtn.observables.quantities import Quantity
from pmtn.observables.state import State
from pmtn.runs.plan import Plan
from pmtn.runs.settings import Settings


@dataclass(frozen=True)
class Watch:
    """Running indicators of error.

    `step_error` is the part of the time error that no comparison of passes sees. `fixed_leak` and
    `open_leak` integrate the leak (see `sites.growth`) of the sites that the user fixed and of those that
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
    """The place of a pass between two steps. `integrals` holds each bath's heat, then the Lindblad terms' work.

    `window` is the length of time over which to try to interpolate the outputs next.
    """

    time: float
    joint: Joint
    proposal: float
    watch: Watch
    integrals: Array
    window: float = 0.0


@dataclass(frozen=True, eq=False)
class Observation:
    """What the observers returned at the output number `row`, what they asked the state for, and their warnings."""

    row: int
    values: dict[str, object]
    quantities: dict[str, list[Quantity]]
    warnings: list[str]


@dataclass(eq=False)
class Pass:
    """The plan carried out with one set of settings.

    `records` has a row per output, of which `filled` are done. A `trial` pass is only there to be
    compared with, and calls the observers only for the few outputs in `compared`.
    """

    settings: Settings
    trial: bool
    leg: int = 0
    filled: int = 0
    cursor: Cursor | None = None
    trunk: Joint | None = None
    settling_error: float = 0.0
    records: dict[str, Array] = field(default_factory=dict)
    observed: dict[str, list[Any]] = field(default_factory=dict)
    state: State | None = None
    compared: list[Observation] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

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


@dataclass(eq=False)
class Run:
    """A plan with the state of its accuracy control.

    `current` is the pass whose answer is returned, `previous` the next coarser one, and `audit` one with
    smaller bonds, made if `max_bond` cut into `current`. `twin` is a coarser pass on the pseudomodes of `current`,
    made if those of `previous` differ. `differences` lists how far each pass was from the one before, and
    `shortfalls` by what factor it missed the accuracy of the quantities that observers asked for.
    With `repeat`, the settings of `current` are given. `fingerprint` identifies
    the model, on a span of time.
    """

    model: Dynamics
    plan: Plan
    tol: float
    method: Method | None
    observers: dict[str, Any]
    hermitian: bool = True
    pseudomodes: bool = False
    repeat: Settings | None = None
    current: Pass | None = None
    previous: Pass | None = None
    audit: Pass | None = None
    differences: list[float] = field(default_factory=list)
    finished: bool = False
    error_estimate: float = math.inf
    current_error: float = math.inf
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0
    blow_ups: int = 0
    fingerprint: tuple[tuple[float, float], dict[str, Array]] | None = None
    twin: Pass | None = None
    growth_to_tol: float = 0.0  # how many times the last pass's work reaching tol would take, if that was given up
    shortfalls: list[float] = field(default_factory=list)
    record_errors: dict[str, float] = field(default_factory=dict)
    observer_errors: dict[str, float] = field(default_factory=dict)

    @property
    def passes(self) -> list[Pass]:
        """In the order in which they are made."""
        return [work for work in (self.previous, self.current, self.audit, self.twin) if work is not None]
