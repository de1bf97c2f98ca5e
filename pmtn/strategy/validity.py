"""The one place that says whether what was assumed for one run still holds for a longer or a later one."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.baths.modes.ceilings import Ceilings, count_shared, forms_of
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.observables.embedded import EmbeddedState
from pmtn.strategy.ceilings import with_ceilings
from pmtn.strategy.expansions import error_of_modes
from pmtn.strategy.kets import modes_of_a_ket
from pmtn.strategy.settings import Settings
from pmtn.strategy.sharing import effect_of_cutoff, unshared, with_shared
from pmtn.strategy.strategy import Constraints, Strategy
from pmtn.support.types import Array
from pmtn.survey.frames import Frame
from pmtn.survey.free_fermions import fermion_limit_of, most_fermions
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales, scales_of
from pmtn.tuning import passes


class Assumption(Enum):
    ACCURATE_MODES = auto()  # The fits and the reductions reach far enough, in time and in frequency.
    FREE_FERMIONS = auto()  # The depth at which the hierarchy of leads was cut is still exact.
    SAME_STRUCTURE = auto()  # The parity, the Hermiticity and the places of a lattice's terms are as they were.
    SAME_SCALES = auto()  # The steps and the thresholds suit the system's frequency and its couplings.
    SAME_FRAME = auto()  # The number that gives the rotating frame is still conserved.
    EMPTY_CUTOFFS = auto()  # The cutoffs that were left out would not bind.


@dataclass(frozen=True, eq=False)
class Heritage:
    """What a run takes over from earlier work.

    The `modes` may cause the error `allowed`. `earlier` is the problem and the settings of passes that go on; a run
    that only starts from a state chooses settings of its own.
    """

    modes: tuple[Modes, ...]
    allowed: float
    most_fermions: float
    earlier: tuple[Problem, Settings] | None = None
    frames: tuple[Frame, ...] = ()

    @classmethod
    def of_state(cls, state: EmbeddedState, tol: float) -> "Heritage":
        share = passes.INHERITED_SHARE * tol
        is_accurate = state.provenance.error_estimate <= share
        return cls(state.embedding.modes, share if is_accurate else -math.inf, fermion_limit_of(state))

    @classmethod
    def of_passes(cls, problem: Problem, latest: Strategy, strategies: Iterable[Strategy]) -> "Heritage":
        settings, frames = latest.settings, tuple(each.frame for each in strategies if each.frame is not None)
        allowed = max(problem.tol / 3, settings.expansion_error)
        return cls(settings.modes, allowed, latest.most_fermions or math.inf, (problem, settings), frames)


def holds(assumption: Assumption, heritage: Heritage, problem: Problem, constraints: Constraints) -> bool:
    """Return whether `problem` may rely on one assumption behind `heritage`."""
    if assumption is Assumption.FREE_FERMIONS:
        return (
            problem.parity is None
            or heritage.most_fermions == math.inf
            or most_fermions(problem) <= heritage.most_fermions
        )
    if assumption is Assumption.ACCURATE_MODES:
        scales = scales_since_the_beginning(problem)
        if problem.plan.settles and heritage.earlier and scales.horizon <= heritage.earlier[1].scales.horizon:
            return True  # The drive of a limit cycle only repeats itself.
        return error_of_modes(problem, constraints, heritage.modes, scales) <= heritage.allowed
    if assumption is Assumption.SAME_FRAME:
        return all(frame.suits(problem.model, problem.schedule) for frame in heritage.frames)
    if heritage.earlier is None:
        return True
    earlier, settings = heritage.earlier
    if assumption is Assumption.SAME_STRUCTURE:
        return _has_same_structure(problem, earlier, settings)
    if assumption is Assumption.SAME_SCALES:
        assumed, scales = settings.scales, problem.scales
        is_slow = scales.frequency <= passes.SCALES_MARGIN * max(assumed.frequency, 1 / assumed.horizon)
        return is_slow and bool((scales.norms <= passes.SCALES_MARGIN * assumed.norms).all())
    if settings.is_ket:
        return modes_of_a_ket(problem, constraints) is not None
    lifted = ((number, modes) for number, modes in enumerate(settings.modes) if isinstance(modes, Ceilings))
    return all(forms_of(_held_anew(problem, constraints, number, modes)) == modes.forms for number, modes in lifted)


def _held_anew(problem: Problem, constraints: Constraints, number: int, modes: Ceilings) -> Pseudomodes:
    held = with_ceilings(problem, constraints, number, unshared(modes))
    if not count_shared(modes):
        return held
    return with_shared(problem, constraints, number, held, scales_since_the_beginning(problem))


def effects_of_shared(problem: Problem, number: int, settings: Settings) -> Array:
    """Return for each mode of a component the most that its cutoff would do, if it shares a site and so has none."""
    modes, component, scales = (
        settings.modes[number],
        problem.model.components[number],
        scales_since_the_beginning(problem),
    )
    assert isinstance(modes, Ceilings)
    pairs = zip(modes, modes.forms, strict=True)
    return np.array(
        [min(effect_of_cutoff(mode, component, scales), 1) if form == "shared" else 0 for mode, form in pairs]
    )


def all_hold(heritage: Heritage, problem: Problem, constraints: Constraints) -> bool:
    return all(holds(assumption, heritage, problem, constraints) for assumption in reversed(Assumption))


def scales_since_the_beginning(problem: Problem) -> Scales:
    """Return the scales from the time when the baths were thermal, which may be before the run."""
    (start, end), initial = problem.plan.span, problem.plan.initial
    return (
        problem.scales
        if initial is None
        else scales_of(problem.model, problem.schedule, end - start + initial.provenance.age)
    )


def _has_same_structure(problem: Problem, earlier: Problem, settings: Settings) -> bool:
    if problem.parity is not None and (
        settings.parity is None or np.abs(problem.parity - settings.parity).max() > 1e-8
    ):
        return False
    if (problem.hermitian, problem.pairs) != (earlier.hermitian, earlier.pairs):
        return False
    return not problem.model.is_lattice or _coupled_sites(problem) <= _coupled_sites(earlier)


def _coupled_sites(problem: Problem) -> set[tuple[int, int]]:
    """A bath stands in the chain beside the sites on which its coupling acts."""
    snapshots = [now for now in problem.schedule.snapshots if isinstance(now, LatticeSnapshot)]
    return {(c, site) for now in snapshots for c, q in enumerate(now.couplings) for site in q.support}
