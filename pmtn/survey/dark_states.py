"""Whether one side of a correlation stays in states that no bath touches, like the ground state of a molecule."""

import numpy as np

from pmtn.network.dark_side import DarkSide
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.survey.problem import Problem


def _annihilated(images: list[Array], states: Array) -> Array:
    """Return the combinations of `states` on which all `images` vanish. Each has a column for each of the states."""
    squares = np.linalg.norm(stacked := np.vstack(images), axis=0)
    is_dark = squares <= 10 * round_off.ARITHMETIC
    if is_dark.all():
        return states
    _, values, right = np.linalg.svd(stacked[:, ~is_dark], full_matrices=False)
    return np.hstack([states[:, is_dark], states[:, ~is_dark] @ right[values <= 10 * round_off.ARITHMETIC].conj().T])


def _leaving(operator: Array, states: Array) -> Array:
    """Return what `operator` takes out of the span of `states`, relative to its size."""
    images = operator @ states / (np.abs(operator).max() or 1)
    return images - states @ (states.conj().T @ images)


def _dark_states(problem: Problem) -> Array:
    """Return the largest subspace on which all couplings vanish, and which the rest of the model does not leave."""
    snapshots, states = problem.schedule.snapshots, np.eye(problem.levels)
    for q in (q for now in snapshots for q in now.channels):
        states = _annihilated([q @ states / (np.abs(q).max() or 1)], states)
    operators = [now.hamiltonian for now in snapshots]
    operators += [each for _, a in snapshots[0].lindblad for each in (a, a.conj().T @ a)]
    count = 0
    while count != (count := states.shape[1]):
        states = _annihilated([_leaving(operator, states) for operator in operators], states)
    return states


def dark_side_of(problem: Problem) -> DarkSide | None:
    """Return it for a correlation that begins in such states, and acts on only one side of the density matrix."""
    model, plan = problem.model, problem.plan
    if plan.kind not in ("correlation", "multi_time") or plan.settles or plan.initial or model.is_lattice:
        return None
    if not model.components or not all(part.is_real and not part.anomalous for part in model.components):
        return None
    if not 0 < (states := _dark_states(problem)).shape[1] < problem.levels:
        return None
    starts = [np.asarray(branch.start) for branch in plan.branches if branch.start is not None]
    outside = np.eye(problem.levels) - states @ states.conj().T
    for is_bra in (True, False):
        sides = (np.asarray(branch.action[is_bra]) for branch in plan.branches if branch.action)
        lost = [outside @ (start.conj().T if is_bra else start) for start in starts]
        lost += [_leaving(side.conj().T if is_bra else side, states) for side in sides]
        if max(np.abs(each).max() for each in lost) <= 10 * round_off.ARITHMETIC:
            return DarkSide(states, is_bra)
    return None
