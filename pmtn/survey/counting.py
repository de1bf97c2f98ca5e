"""What a run is to count, in which units, and what its accuracy means."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from pmtn.baths.components import Component
from pmtn.support.types import Array
from pmtn.tuning import counting, measurements

Counted = Literal["heat", "charge"]


@dataclass(frozen=True, eq=False)
class Counting:
    """The cumulants up to `order` of what goes into `baths`, or with the order 0 its characteristic function at `chis`.

    The joint state then has several copies: the terms of its power series in i chi `unit`, or one for each of `chis`.

    Attributes
    ----------
    tol
        The accuracy that the user asked for.
    typical
        The variance in second order of the coupling, or its rate, in that unit.
    is_rate
        Whether the cumulants are those per time, in the steady state or on the limit cycle.
    """

    baths: tuple[int, ...]
    of: Counted
    tol: float
    order: int = 0
    chis: Array = field(default_factory=lambda: np.zeros(0))
    unit: float = 1.0
    typical: float = 1.0
    is_rate: bool = False

    def counts(self, component: Component) -> bool:
        return component.bath in self.baths

    def among(self, components: Iterable[Component]) -> list[Component]:
        return list(filter(self.counts, components))

    def counts_heat_of(self, component: Component) -> bool:
        return self.counts(component) and self.of == "heat"

    @property
    def copies(self) -> int:
        return self.order + 1 if self.order else len(self.chis)

    @property
    def added_channels(self) -> int:
        """How many more channels there are for each of the model's."""
        return self.order or 1

    @property
    def weakness(self) -> float:
        """The factor by which the state must be more accurate than the cumulants, which are small or sensitive."""
        if self.is_rate:
            return counting.FINER_FOR_HEAT_RATES if self.of == "heat" and self.order > 1 else 1.0
        return float(np.clip(self.typical, counting.WEAKEST_SIGNAL, 1))

    def allowed(self, values: Array) -> Array:
        """Return the error that `tol` allows in `values`, which have a row for each time."""
        if not self.order:
            return self.tol * np.maximum(np.abs(values), 1)
        sizes = np.abs(values).max(axis=0)
        sizes = np.maximum(sizes, sizes[:2].max())
        allowed = self.tol * np.maximum(sizes, counting.FAINT_CUMULANT * self.typical)
        if not self.is_rate:
            return allowed
        relative = max(measurements.STEADY_CURRENT_ERROR / 3, self.tol) * sizes
        return np.minimum(allowed, np.maximum(relative, measurements.NEGLIGIBLE_CURRENT * self.typical))

    def distance(self, values: Array, others: Array) -> float:
        """Return their difference on the scale on which the run has the tolerance `tol` times `weakness`."""
        return float((np.abs(values - others) / self.allowed(values)).max()) * self.tol * self.weakness

    @property
    def units(self) -> Array:
        """The unit of each recorded value."""
        return self.unit ** np.arange(1, self.order + 1) if self.order else np.ones(len(self.chis))

    @property
    def factorials(self) -> Array:
        return np.array([math.factorial(n) for n in range(1, self.order + 1)])
