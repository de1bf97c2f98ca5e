"""An environment that carries its reductions with it."""

from pmtn.baths.reduction.reduction import Reduction
from pmtn.baths.stage import Stage
from pmtn.support.types import Array


class ReducedEnvironment(Stage):
    """`source` with the `reductions` that meet `tol`, the coarser first, so that a run can compare them."""

    def __init__(self, source: Stage, reductions: tuple[Reduction, ...], tol: float) -> None:
        self.source, self.reductions, self.tol = source, reductions, tol

    @property
    def beta(self) -> float | None:  # type: ignore[override]
        return self.source.beta

    @property
    def terminator(self) -> complex:  # type: ignore[override]
        return self.source.terminator

    @property
    def frequency_scale(self) -> float:
        return self.source.frequency_scale

    @property
    def singular_at_zero(self) -> bool:
        return self.source.singular_at_zero

    @property
    def known_until(self) -> float:
        return self.source.known_until

    def independent_parts(self) -> tuple[Stage, ...]:
        damped, *undamped = self.source.independent_parts()
        return (ReducedEnvironment(damped, self.reductions, self.tol), *undamped) if undamped else (self,)

    def _correlation(self, times: Array) -> Array:
        return self.source.correlation(times)

    def __repr__(self) -> str:
        finest = self.reductions[-1]
        return (
            f"{self.source!r}, reduced to {finest.states} states for t_max={finest.scope.horizon:g}, "
            f"frequency={finest.scope.frequency:g}, tol={self.tol:g}"
        )


def unreduced(environment: Stage) -> Stage:
    return environment.source if isinstance(environment, ReducedEnvironment) else environment
