"""What is asked of a response function, and its answer."""

from dataclasses import dataclass

import numpy as np

from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.lattice import Operator
from pmtn.support.types import Array
from pmtn.survey.plan import Plan

Action = tuple[tuple[float, Operator, Operator], ...]  # the terms (sign, left, right) of rho -> sum sign left rho right


def action_of(operator: Operator, one: Operator, side: str) -> Action:
    """`side` is "left", "right" or "commutator"."""
    terms: dict[str, Action] = {"left": ((1, operator, one),), "right": ((1, one, operator),)}
    return terms.get(side, ((1, operator, one), (-1, one, operator)))


@dataclass(frozen=True, eq=False)
class Stage:
    """One of the `actions`, and then a wait for one of the increasing `delays`."""

    actions: tuple[Action, ...]
    delays: Array


@dataclass(frozen=True, eq=False)
class Pathways:
    """Sums over the ways to take one action of each stage and then one readout. All operators have at most the norm 1.

    Attributes
    ----------
    beginning
        A plan that reaches the `time` of the first action.
    weights
        It has an axis for each stage, one for the readouts, and one that numbers the sums.
    """

    model: Dynamics
    beginning: Plan
    time: float
    stages: tuple[Stage, ...]
    readouts: tuple[Operator, ...]
    weights: Array
    method: Method | None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the answer: the sums, and then the delays of each stage."""
        return self.weights.shape[-1], *(len(stage.delays) for stage in self.stages)


@dataclass(frozen=True, eq=False)
class Response:
    """The `values`, their estimated errors with their signs in `change`, and an error that this does not show.

    `unseen` is infinite if there was nothing to compare with. `warnings` say why a finer answer would not help.
    """

    values: Array
    change: Array
    unseen: float
    warnings: tuple[str, ...] = ()

    @property
    def error(self) -> float:
        return float(np.abs(self.change).max() + self.unseen)
