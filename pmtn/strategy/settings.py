"""The numerical choices of a pass, as users see them."""

from dataclasses import dataclass
from itertools import groupby

from pmtn.baths.automatic import Modes
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.modes.ceilings import runs_as_dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.baths.reduction.reduction import Reduction
from pmtn.methods.choices import Method, TensorMethod
from pmtn.model.fingerprint import Signatures
from pmtn.network.dark_side import DarkSide
from pmtn.support.types import Array
from pmtn.survey.scales import Scales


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
    is_sparse
        Whether `Exact` keeps a sparse hierarchy, with only those elements that carry weight.
    parity
        The system's fermionic parity, if it has leads.
    is_closed_form
        Whether the baths only dephase the system, and the run uses the closed form of that.
    is_ket
        Whether the modes are undamped, and the run holds kets in place of a density matrix.
    dark_side
        The states in which one side of an optical coherence stays, if the run holds only the other side.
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
    baths: Signatures
    is_sparse: bool = False
    parity: Array | None = None
    is_closed_form: bool = False
    is_ket: bool = False
    dark_side: DarkSide | None = None

    @property
    def reductions(self) -> list[Reduction]:
        """Those of `modes` that are reduced."""
        return [modes for modes in self.modes if isinstance(modes, Reduction)]

    @property
    def has_given_cutoffs(self) -> bool:
        return any(cutoff for modes in self.modes for cutoff in (*modes.cutoffs, getattr(modes, "depth", None)))

    @property
    def scatters(self) -> bool:
        """An earlier name of `is_sparse`."""
        return self.is_sparse

    def __repr__(self) -> str:
        method, name = self.method, type(self.method).__name__
        if isinstance(method, TensorMethod):
            step = "adaptive steps" if method.dt is None else f"dt {method.dt:g}"
            name += f", {step}, svd_tol {method.svd_tol:.1e}"
        if self.is_sparse:
            name += " on a sparse hierarchy"
        if self.is_closed_form:
            name += " in closed form"
        if self.is_ket or self.dark_side:
            name += " on kets"
        counted = [(len(list(same)), text) for text, same in groupby(map(_described, self.modes))]
        modes = " + ".join(text if count == 1 else f"{count} times {text}" for count, text in counted) or "no modes"
        return f"Settings({name}; {modes}; precision {self.precision:.1e})"


def _described(modes: Modes) -> str:
    if isinstance(modes, Reduction):
        return f"{len(modes)} dissipatons, {len(modes.terms)} of them reduced to {modes.states} states"
    if isinstance(modes, Pseudomodes):
        return f"{len(modes)} pseudomodes" + " by their dissipatons" * runs_as_dissipatons(modes)
    if isinstance(modes, LeadExponents):
        return f"{len(modes)} exponents of a lead"
    return f"{len(modes)} {type(modes).__name__.lower()}"
