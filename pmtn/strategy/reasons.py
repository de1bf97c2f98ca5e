"""A strategy in a physicist's words."""

import math
from collections.abc import Iterator, Sized
from itertools import groupby

from pmtn.baths.automatic import Modes
from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import Ceilings, are_replaced, count_shared, runs_as_dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes, are_physical, hopping_matrix
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.reduction.reduction import Reduction
from pmtn.baths.stage import Expansion
from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import StateForm
from pmtn.survey.frames import Frame
from pmtn.survey.problem import Problem


def reasons_for(
    problem: Problem, form: StateForm, settings: Settings, excitations: float, frame: Frame | None, method_reason: str
) -> Iterator[str]:
    """Yield a sentence for the method, for each run of equal baths, and for each shortcut."""
    yield f"{type(settings.method).__name__} works on the {form}, since {method_reason}."
    pairs = zip(problem.model.components, settings.modes, strict=True)
    described = [(component.bath, _how_it_is_held(problem, component, modes)) for component, modes in pairs]
    for text, same in groupby(described, lambda pair: pair[1]):
        baths = [bath for bath, _ in same]
        subject = f"Bath {baths[0]}" if baths[0] == baths[-1] else f"Each of the baths {baths[0]} to {baths[-1]}"
        yield f"{subject} {text}."
    if settings.expansion_error and problem.plan.initial is None:
        scales = settings.scales
        duration = "the steady state" if problem.plan.settles else f"a duration of {scales.horizon:.4g}"
        yield (
            f"The expansions hold for {duration} and for frequencies up to {scales.frequency:.4g}, where they change "
            f"the state by about {settings.expansion_error:.0e}."
        )
    if settings.dark_side is not None:
        dark, held = ("bra", "ket") if settings.dark_side.is_bra else ("ket", "bra")
        yield f"The {dark} stays in states that no bath touches, so only the {held} is followed."
    if frame is not None:
        yield (
            f"A conserved number gives a rotating frame, in which the system's highest frequency is "
            f"{frame.splitting(problem.schedule):.4g} instead of {problem.schedule.splitting:.4g}."
        )
    if excitations < math.inf and problem.parity is not None:
        yield f"The hierarchy ends at depth {2 * excitations:g}, which is exact while the fermions do not interact."
    elif excitations < math.inf:
        yield f"The baths hold at most {excitations:g} quanta, which is exact as long as nothing creates excitations."


def _how_it_is_held(problem: Problem, component: Component, modes: Modes) -> str:
    environment, count = component.environment, len(modes)
    if problem.plan.initial is not None:
        return f"keeps the {count} modes of rho0"
    if isinstance(modes, Reduction):
        why = "you reduced it" if isinstance(environment, ReducedEnvironment) else "their hierarchy would be large"
        return f"has {count} exponents, {len(modes.terms)} of them reduced to {modes.states} states, since {why}"
    if runs_as_dissipatons(modes):
        return "runs as the dissipatons that are equivalent to its pseudomodes, until something asks for their state"
    if are_replaced(modes):
        return f"has {count} warm modes, each as two empty ones, until something asks for their state"
    if shared := count_shared(modes):
        kind = (
            "physical modes"
            if isinstance(modes, Pseudomodes) and are_physical(modes, hopping_matrix(modes))
            else "pseudomodes"
        )
        return f"has {count} {kind}, of which {shared} share one site, since they start empty"
    if isinstance(modes, Ceilings) and set(modes.forms) != {"given"}:
        return f"has {count} pseudomodes, which keep fewer levels than their cutoffs allow, since those stay empty"
    if isinstance(modes, Pseudomodes):
        why = "as given" if isinstance(environment, Pseudomodes) else "since an observer asks for them"
        return f"has {count} pseudomodes, {why}"
    if not count:
        return "is so weak or so fast that it needs no modes"
    if not isinstance(environment, Expansion):
        return f"is fitted by {count} exponents, which match its true spectrum at the system's transitions"
    is_compressed = isinstance(environment, Sized) and count < len(environment)
    return f"has {count} exponents, " + ("compressed from those given" if is_compressed else "as given")
