"""What a stepper is given and what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from pmtn.network.joint import Joint
from pmtn.network.liouvillian import SystemTerms
from pmtn.schedule import Piece


@dataclass(frozen=True)
class Flow:
    """The generator on a piece of time without jumps."""

    piece: Piece
    terms: Callable[[float], SystemTerms]


@dataclass(frozen=True)
class Step:
    """One step, up to the time `end`.

    Attributes
    ----------
    proposal
        The length to try next.
    nodes
        Gives (time, weight, state) such that the weighted sum of a linear observable is its integral up
        to the given time, which is `end` unless there is `at`.
    at
        The state at any time of the step, if the stepper can pass over output times.
    error
        The step's share of the error that is not left to a comparison of runs.
    discarded, capped
        As in `Truncation`.
    """

    end: float
    state: Joint
    proposal: float
    nodes: Callable[[float], Sequence[tuple[float, float, Joint]]]
    at: Callable[[float], Joint] | None = None
    error: float = 0.0
    discarded: float = 0.0
    capped: float = 0.0


class Stepper(Protocol):
    def step(self, state: Any, flow: Flow, t: float, output: float, stop: float, proposal: float, count: int) -> Step:
        """Step number `count` from `t`: never beyond `stop`, nor beyond `output` unless it returns `at`."""


def next_end(t: float, target: float, longest: float) -> float:
    """The end of the first of the fewest equal steps to `target` that are no longer than `longest`."""
    steps = -(-(target - t) // (longest * (1 + 1e-9)))
    return target if steps <= 1 else t + (target - t) / steps
