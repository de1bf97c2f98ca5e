"""Which pseudomodes share one site: those that start empty, unless their cutoffs make a difference."""

import math

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import Ceilings, Form, count_shared, forms_of, runs_as_dissipatons
from pmtn.baths.modes.pseudomodes import (
    Pseudomode,
    Pseudomodes,
    are_empty,
    are_physical,
    hopping_groups,
    hopping_matrix,
)
from pmtn.methods.choices import TEBD
from pmtn.sites.pseudomodes import coupling_norm, shared_site, suits_fock_space
from pmtn.strategy.ceilings import allowed_effect, with_forms
from pmtn.strategy.strategy import Constraints
from pmtn.survey.problem import Problem
from pmtn.survey.scales import Scales
from pmtn.tuning import shared_modes as tuning


def with_shared(
    problem: Problem, constraints: Constraints, number: int, modes: Pseudomodes, scales: Scales
) -> Pseudomodes:
    """Return the modes of the component `number`, with the form "shared" for those that gain by it on a chain."""
    if runs_as_dissipatons(modes) or not may_share(problem, constraints, problem.model.components[number]):
        return modes
    chosen, effect = shareable(problem, number, modes, scales)
    fewest = tuning.FEWEST_MODES_FOR_ENTANGLEMENT if constraints.measures_entanglement else tuning.FEWEST_MODES
    if len(chosen) < fewest:
        return modes
    forms = list(forms_of(modes))
    for m in chosen:
        forms[m] = "shared"
    if isinstance(modes, Ceilings):
        return with_forms(modes, forms, modes.beyond, modes.effect + effect)
    return with_forms(modes, forms, np.zeros(len(modes)), effect)


def unshared(modes: Pseudomodes) -> Pseudomodes:
    """Return the modes without that form, which they have if they come from the settings of a run."""
    if not isinstance(modes, Ceilings) or not count_shared(modes):
        return modes
    forms: list[Form] = ["given" if form == "shared" else form for form in modes.forms]
    return with_forms(modes, forms, modes.beyond, modes.effect)


def may_share(problem: Problem, constraints: Constraints, component: Component) -> bool:
    """The site has an exact gate for TEBD, if there is one constant coupling with few eigenvalues."""
    model = problem.model
    if (
        not constraints.may_share
        or not isinstance(problem.method, TEBD | None)
        or model.is_lattice
        or model.lead_channels
    ):
        return False
    is_plain = component.is_real and not model.baths[component.bath].is_driven
    return is_plain and 1 < len(problem.coupling_eigenvalues(component)) <= tuning.MOST_EIGENVALUES


def shareable(problem: Problem, number: int, modes: Pseudomodes, scales: Scales) -> tuple[list[int], float]:
    """Return the numbers of the modes that may share a site, and about what leaving out their cutoffs does."""
    component = problem.model.components[number]
    norm, effects = coupling_norm(component, scales.norms), {}
    chosen: list[int] = []
    for members in hopping_groups(modes):
        group = [modes[m] for m in members]
        if not are_empty(group) or not any(mode.lam2 for mode in group):
            continue
        if len(group) == 1:
            if not suits_fock_space(group[0], np.sqrt(component.weight * group[0].lam2) * norm):
                effects[members[0]] = effect_of_cutoff(group[0], component, scales)
        elif not any(mode.cutoff for mode in group):
            times = scales.horizon * np.geomspace(1e-3, 1, 50)
            amplitudes = norm * shared_site(modes, members, number, component).ket.responses(times)
            is_filled = np.sum(np.abs(amplitudes) ** 2, axis=1).max() > tuning.MOST_PHYSICAL_QUANTA
            if not (is_filled and are_physical(group, hopping_matrix(modes)[np.ix_(members, members)])):
                chosen += members
    total, allowed = 0.0, allowed_effect(problem) / 2
    for m in sorted(effects, key=effects.__getitem__):
        if total + effects[m] <= allowed:
            total += effects[m]
            chosen.append(m)
    return sorted(chosen), total


def effect_of_cutoff(mode: Pseudomode, component: Component, scales: Scales) -> float:
    """Return about the most that its cutoff can do to the state, for an empty mode without hopping.

    No path displaces the mode further than the force times its memory. That bounds the weight of the top level, and
    with it the leak to the first missing one.
    """
    if mode.cutoff is None:
        return 0.0
    coupling, cutoff = abs(component.weight * mode.lam2) ** 0.5, mode.cutoff
    decay = max(mode.gamma.real / 2 - abs(mode.omega.imag), 1 / scales.horizon)
    quanta = (coupling * coupling_norm(component, scales.norms) / decay) ** 2
    if quanta > cutoff:
        return math.inf
    top = math.exp((cutoff - 1) * math.log(quanta) - math.lgamma(cutoff)) if quanta else 0.0
    rate = (coupling * scales.norms[2 * component.channels[0]]) ** 2 / decay
    return top * (quanta / cutoff + rate * scales.horizon)
