"""The strategy of a pass, and the constraints under which it is chosen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum

from pmtn.model.dynamics import Dynamics
from pmtn.model.system import known_dimension
from pmtn.sites.embedding import Embedding
from pmtn.sites.layout import Layout
from pmtn.strategy.settings import Settings
from pmtn.support.types import Array
from pmtn.survey.frames import Frame
from pmtn.survey.scales import Scales
from pmtn.tuning import choices

# By the number of a component: for each of its modes, the weight beyond the cutoff and the effect of cutting it off.
Overflows = Mapping[int, tuple[Array, Array]]


class StateForm(StrEnum):
    """The ways to hold the joint state. Each has an engine, and its value is stored in files."""

    VECTOR = "whole vector"
    SPARSE = "sparse hierarchy"
    LEADS = "sparse hierarchy with leads"
    CLOSED_FORM = "closed form of pure dephasing"
    CHAIN = "matrix product state"
    KET = "ket, as one vector"
    KET_CHAIN = "ket, as a matrix product state"
    LATTICE = "matrix product state of a lattice"


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a strategy must respect beyond its problem: the demands of the caller, and what earlier passes have shown.

    Attributes
    ----------
    repeat
        Settings that the user gave, to repeat a run.
    serves
        The scales of a later run, for which the modes must do as well.
    must_reduce
        The baths are reduced from the start, and the run never goes back to their hierarchy.
    may_be_sparse, may_share, may_rotate, may_hold_kets, may_assume_free_fermions
        Whether these shortcuts are allowed.
    needs_pseudomodes
        An observer has asked for a quantity of pseudomodes, so physical baths are expanded into them.
    measures_entanglement
        An observer has asked for the negativity or the like, which cost far less on a chain.
    may_run_as_dissipatons
        Nothing has asked for the state of the given pseudomodes yet, so the equivalent dissipatons will do.
    reduces
        Whether the baths are reduced. None means that the run may still decide to.
    prefers_closed_form
        The baths only dephase the system, and their hierarchy has grown large.
    prefers_sparse
        A sparse hierarchy is tried before a chain: a reduction would leave lines beside it, or the whole vector has
        become too large only in a finer pass.
    overflows
        What the pilot run has found about large cutoffs. None means that there has been none yet.
    largest_leak
        The rate at which the hierarchy may leak, given how small a steady current has turned out to be.
    blow_ups
        How many passes were unstable.
    """

    repeat: Settings | None = None
    serves: Scales | None = None
    must_reduce: bool = False
    may_be_sparse: bool = True
    may_share: bool = True
    may_rotate: bool = True
    may_hold_kets: bool = True
    may_assume_free_fermions: bool = True
    needs_pseudomodes: bool = False
    measures_entanglement: bool = False
    may_run_as_dissipatons: bool = True
    reduces: bool | None = None
    prefers_closed_form: bool = False
    prefers_sparse: bool = False
    overflows: Overflows | None = None
    largest_leak: float = math.inf
    blow_ups: int = 0


@dataclass(frozen=True, eq=False)
class Strategy:
    """How one pass solves a problem, and why.

    Attributes
    ----------
    settings
        The method, the modes that stand for each bath, and all thresholds.
    excitations
        How many quanta the baths can hold on the ket's side, if something conserves them. Older files do not say.
    reasons
        One sentence for each choice, with what it assumes.
    frame
        The rotating frame in which the engine holds the state, if any.
    known_layout
        The sites that were built while choosing, so that the engine need not build them again. Files lack them.
    """

    form: StateForm
    settings: Settings
    excitations: float | None
    reasons: tuple[str, ...]
    frame: Frame | None = None
    known_layout: Layout | None = None

    def layout(self, model: Dynamics) -> Layout:
        """Return the sites of the baths."""
        if self.known_layout is not None:
            return self.known_layout
        settings = self.settings
        embedding = Embedding.of(
            model.components, settings.modes, self.has_sparse_terms(model), settings.parity, settings.dark_side
        )
        return Layout(embedding, settings.scales.norms)

    def has_sparse_terms(self, model: Dynamics) -> bool:
        """Return whether the system's superoperators are sparse matrices."""
        settings, levels = self.settings, 0 if model.drives else model.levels(0.0)
        if settings.is_closed_form or (settings.dark_side and len(settings.dark_side.states) > choices.FEW_LEVELS):
            return True
        if settings.is_sparse and settings.parity is None:
            return not 0 < (known_dimension(model.system) or 0) < choices.FEWEST_SPARSE_LEVELS
        if settings.is_sparse and settings.parity is not None:
            return len(settings.parity) > choices.FEW_LEVELS
        is_bare = not any(map(len, settings.modes)) and self.form is StateForm.VECTOR
        return (is_bare or settings.is_ket) and levels > choices.FEW_LEVELS

    @property
    def most_fermions(self) -> float | None:
        """How many ladders of leads may be excited at once, on both sides together."""
        return None if self.excitations is None else 2 * self.excitations

    @property
    def has_costly_passes(self) -> bool:
        """Whether a pass that is ten times finer may cost tens of times more."""
        return self.form in (StateForm.SPARSE, StateForm.LEADS, StateForm.LATTICE, StateForm.KET_CHAIN)

    def __str__(self) -> str:
        return "\n".join(self.reasons)


@dataclass(frozen=True)
class Limits:
    """Where an engine stops and reports, because another strategy would do better from there.

    Attributes
    ----------
    may_outgrow
        A whole vector that grows large gives way to a chain.
    size_worth_reducing
        A hierarchy with more entries gives way to reduced baths, or to the closed form of pure dephasing.
    stops_for_entanglement
        The strategy was chosen without counting what it costs to measure entanglement.
    may_end_after
        From this time on, a lattice whose bonds no longer fit the memory ends the run early.
    """

    may_outgrow: bool = False
    size_worth_reducing: float = math.inf
    stops_for_entanglement: bool = False
    may_end_after: float = math.inf
