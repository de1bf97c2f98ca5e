"""A conserved number of excitations, which limits how many a bath can ever hold."""

import math
from collections.abc import Sequence

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.survey.eigenstates import lowering_operator
from pmtn.survey.free_fermions import most_fermions
from pmtn.survey.problem import Problem

_LARGEST_SEARCH = 24  # levels; the search costs their sixth power


def most_excitations(problem: Problem, all_modes: Sequence[Modes]) -> float:
    """Return how many quanta the baths can take up on the ket's side, or infinity if there is no limit.

    There is one if some N commutes with all else, the L of each interaction L† B + L B† lowers it by 1, and no
    Lindblad term raises it. With leads it is half of `most_fermions`.
    """
    model, plan, now = problem.model, problem.plan, problem.schedule.snapshots[0]
    if model.lead_channels:
        return most_fermions(problem) / 2
    exchanging = [modes for part, modes in zip(model.components, all_modes, strict=True) if not part.is_real]
    if not exchanging or not all(isinstance(modes, Dissipatons) for modes in exchanging):
        return math.inf
    is_fed = model.drives or plan.initial is not None or plan.settles or any(b.action for b in plan.branches)
    if is_fed or plan.counting or model.is_lattice or len(now.hamiltonian) > _LARGEST_SEARCH:
        return math.inf
    number = _number_of(model, now, [])
    if number is None or not all(_does_not_raise(number, jump) for _, jump in now.lindblad):
        return math.inf
    return math.floor(np.ptp(np.linalg.eigvalsh(number)) + 1e-6)


def lowers_a_conserved_number(model: Dynamics, operator: Array) -> bool:
    """Return whether a constant model has a number that `operator` lowers by 1, as its leads do.

    Two such operators then have no correlation.
    """
    now = model.at(0.0)
    number = _number_of(model, now, [operator]) if len(operator) <= _LARGEST_SEARCH else None
    return number is not None and all(
        _does_not_raise(number, jump) or _does_not_raise(-number, jump) for _, jump in now.lindblad
    )


def hold_all_of_a_charge(model: Dynamics, leads: Sequence[int]) -> bool:
    """Return whether a constant model has a number that these leads change, and nothing else does."""
    now = model.at(0.0)
    own, others = ([c for c in model.components if (c.bath in leads) == is_own] for is_own in (True, False))
    conserving = [now.hamiltonian, *(now.channels[c] for part in others for c in part.channels)]
    lowerings = [lowering_operator(part, [now.channels[c] for c in part.channels]) for part in own]
    if len(now.hamiltonian) > _LARGEST_SEARCH:
        return False
    return _number_operator(conserving + [jump for _, jump in now.lindblad], lowerings) is not None


def _number_of(model: Dynamics, now: Snapshot, more_lowerings: list[Array]) -> Array | None:
    conserving, lowerings = [now.hamiltonian], list(more_lowerings)
    for part in model.components:
        (conserving if part.is_real else lowerings).append(
            lowering_operator(part, [now.channels[c] for c in part.channels])
        )
    return _number_operator(conserving, lowerings)


def _number_operator(conserving: list[Array], lowerings: list[Array]) -> Array | None:
    """N with [N, A] = 0 for each A of `conserving` and [N, L] = -L for each L, if there is one."""
    one = np.eye(len(conserving[0]))
    changes = [(a, 0) for a in conserving] + [(a, -1) for a in lowerings] + [(a.conj().T, 1) for a in lowerings]
    changes = [(a / np.abs(a).max(), change) for a, change in changes if a.any()]
    if not changes:
        return None
    equations = np.vstack([np.kron(one, a.T) - np.kron(a, one) for a, _ in changes])
    sides = np.concatenate([change * a.ravel() for a, change in changes])
    number = np.linalg.lstsq(equations, sides, rcond=None)[0]
    return number.reshape(one.shape) if np.abs(equations @ number - sides).max() < round_off.ACCUMULATED else None


def _does_not_raise(number: Array, jump: Array) -> bool:
    commutator = number @ jump - jump @ number
    change = np.vdot(jump, commutator).real / (np.vdot(jump, jump).real or 1)
    return bool(
        change < round_off.ACCUMULATED
        and np.abs(commutator - change * jump).max() <= round_off.ACCUMULATED * np.abs(jump).max()
    )
