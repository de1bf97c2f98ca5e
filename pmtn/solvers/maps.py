"""Two-dimensional spectra, as `Aggregate.two_dimensional` returns them."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from pmtn.support import checks, extras
from pmtn.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = "absorptive", "rephasing", "nonrephasing"
_LEVELS = np.linspace(-1, 1, 22)  # None is 0, where noise would draw lines.


@dataclass(frozen=True, eq=False, repr=False)
class Maps:
    """Spectra with the axes (omega1, waiting, omega3). Bleaching and stimulated emission count as positive.

    Attributes
    ----------
    rephasing, nonrephasing
        The complex spectra of the two signals.
    pump_probe
        The real spectrum of a pump without delay between its two interactions, with the axes (waiting, omega3).
    error_estimate, pump_probe_error
        The estimated largest errors of `absorptive` and of its two parts, and of `pump_probe`.
    """

    omega1: Array
    waiting: Array
    omega3: Array
    rephasing: Array
    nonrephasing: Array
    pump_probe: Array
    error_estimate: float
    pump_probe_error: float

    @property
    def absorptive(self) -> Array:
        """The real part of the sum of both spectra."""
        return (self.rephasing + self.nonrephasing).real

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        index: int = 0,
        kind: Literal["absorptive", "rephasing", "nonrephasing"] = "absorptive",
    ) -> "Axes":
        """Contours of the real part at `waiting[index]`, with the excitation to the right and the detection upward.

        All waiting times share one scale, on which positive is red.
        """
        if kind not in _KINDS:
            raise ValueError(f"kind must be one of {_KINDS}, got {kind!r}")
        index, values = checks.index("index", index, len(self.waiting)), getattr(self, kind).real
        across, upward = np.argsort(self.omega1), np.argsort(self.omega3)
        data = (
            self.omega1[across],
            self.omega3[upward],
            values[across, index][:, upward].T / (np.abs(values).max() or 1),
        )
        ax = extras.axes(ax)
        ax.contourf(*data, levels=_LEVELS, cmap="RdBu_r")
        ax.contour(*data, levels=_LEVELS, colors="black", linewidths=0.3)
        ax.axline((data[0][0],) * 2, slope=1, color="grey", linewidth=0.6)
        ax.set(xlabel="excitation frequency ω₁", ylabel="detection frequency ω₃", aspect="equal")
        ax.set(title=f"{kind}, waiting time {self.waiting[index]:.3g}", xlim=data[0][[0, -1]], ylim=data[1][[0, -1]])
        return ax

    def __repr__(self) -> str:
        first, waits, last = self.rephasing.shape
        return f"Maps({first} × {last} frequencies at {waits} waiting times; ± {self.error_estimate:.0e})"
