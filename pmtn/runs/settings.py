"""What the solver chose."""

from dataclasses import dataclass

from pmtn.checks import Array
from pmtn.methods.choices import Exact, Method
from pmtn.model import Dynamics
from pmtn.runs.fingerprint import Fingerprint, bath_fingerprint, first_difference
from pmtn.sites.wiring import Modes


@dataclass(frozen=True, eq=False)
class Scales:
    """The problem's own units: its duration, the fastest frequency that baths feel, its largest `Couplings.norms`."""

    horizon: float
    frequency: float
    norms: Array


@dataclass(frozen=True, eq=False)
class Settings:
    """All numerical choices of a run. `evolve(..., settings=result.settings)` repeats it.

    Attributes
    ----------
    method
        The method, with its `svd_tol` filled in.
    modes
        The dissipatons or pseudomodes of each bath. Open cutoffs grow during the run, and
        `Diagnostics.cutoffs` says how far.
    precision
        The error that the following and `svd_tol` were chosen for.
    expansion_error
        The estimated effect on the state of replacing the baths by `modes`.
    level_tol, step_tol, step_phase
        The threshold for adding levels, and the two for shortening steps.
    asked, pseudomodes
        The method as the user gave it, and whether an observer needed pseudomodes.
    """

    method: Method
    modes: tuple[Modes, ...]
    precision: float
    expansion_error: float
    level_tol: float
    step_tol: float
    step_phase: float
    scales: Scales
    asked: Method | None
    pseudomodes: bool
    baths: Fingerprint

    def _belong_to(self, model: Dynamics) -> bool:
        return first_difference(self.baths, bath_fingerprint(model.attachments)) is None

    def __repr__(self) -> str:
        method = self.method
        name = "Exact"
        if not isinstance(method, Exact):
            step = "adaptive steps" if method.dt is None else f"dt {method.dt:g}"
            name = f"{type(method).__name__}, {step}, svd_tol {method.svd_tol:.1e}"
        modes = " + ".join(f"{len(part)} {type(part).__name__.lower()}" for part in self.modes) or "no modes"
        return f"Settings({name}; {modes}; precision {self.precision:.1e})"
