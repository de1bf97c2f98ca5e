"""What a run is to compute."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pmtn.checks import Array
from pmtn.observables.state import State


@dataclass(frozen=True, eq=False)
class Leg:
    """One stretch of evolution, with an output at each of `times`.

    It begins in a product state with the system in `start` or, if that is None, in the trunk: the plan's
    initial state, or the end of the last leg to `keep` it. `action` = (A, B) first maps rho to A rho B.
    """

    times: Array
    start: Array | None = None
    action: tuple[Array, Array] | None = None
    keep: bool = True


@dataclass(frozen=True, eq=False)
class Plan:
    """Legs, and how their outputs make the answer.

    The first trunk is `initial`, or the steady (with `period`, periodic) state if `settles`. With a
    `readout` the answer is the array tr[readout rho] of the outputs number `selection`; a plan of the
    `kind` "evolve" answers with its last leg.
    """

    kind: str
    legs: tuple[Leg, ...]
    initial: State | None = None
    settles: bool = False
    period: float | None = None
    readout: Array | None = None
    selection: Array | None = None

    @property
    def offsets(self) -> Array:
        """The number of outputs before each leg, and in all."""
        return np.cumsum([0, *(len(leg.times) for leg in self.legs)])

    @cached_property
    def time_before_legs(self) -> Array:
        """The time that the legs before each one cover, and that all do."""
        return np.cumsum([0, *(leg.times[-1] - leg.times[0] for leg in self.legs)])

    @property
    def span(self) -> tuple[float, float]:
        return float(min(leg.times[0] for leg in self.legs)), float(max(leg.times[-1] for leg in self.legs))
