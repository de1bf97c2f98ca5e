"""A conserved number of excitations, which limits how many a bath can ever hold."""

import math

import numpy as np

from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.control.run import Pass, Run
from pmtn.support.types import Array

_MOST_LEVELS = 24  # the search costs their sixth power
_SLACK = 1e-11


def most_excitations(run: Run, work: Pass) -> float:
    """How many the baths of interactions L† B + L B† can take up, on the ket side; infinite if there is no limit.

    There is one if some N commutes with all else, each such L lowers it by 1, and no Lindblad term raises it.
    For leads see `_free_orbitals`.
    """
    model, plan, now = run.model, run.plan, run.schedule.snapshots[0]
    if model.lead_channels:
        return _free_orbitals(run)
    exchanging = [modes for part, modes in zip(model.components, work.settings.modes, strict=True) if not part.is_real]
    if not exchanging or not all(isinstance(modes, Dissipatons) for modes in exchanging):
        return math.inf
    is_fed = model.drives or plan.initial is not None or plan.settles or any(b.action for b in plan.branches)
    if is_fed or model.is_lattice or len(now.hamiltonian) > _MOST_LEVELS:
        return math.inf
    lowerings: list[Array] = []
    conserving = [now.hamiltonian]
    for part in model.components:
        first, *second = (now.channels[channel] for channel in part.channels)
        (lowerings if second else conserving).append(first - 1j * second[0] if second else first)
    number = _number_operator(conserving, lowerings)
    if number is None or not all(_does_not_raise(number, jump) for _, jump in now.lindblad):
        return math.inf
    return math.floor(np.ptp(np.linalg.eigvalsh(number)) + 1e-6)


def _free_orbitals(run: Run) -> float:
    """Their number n if the model is one of free fermions, whose state depends on 2n excited ladders at most."""
    model, snapshots = run.model, run.schedule.snapshots
    if len(model.lead_channels) < len(snapshots[0].channels) or run.plan.initial is not None:
        return math.inf
    levels = len(snapshots[0].hamiltonian)
    linear = [q for now in snapshots for q in now.channels] + [a for _, a in snapshots[0].lindblad]
    linear += [a.conj().T for a in linear]
    count = 0
    while count < (count := len(basis := _span(linear))) and 2**count <= levels**2:
        changes = ((now.hamiltonian @ a - a @ now.hamiltonian, now.splitting) for now in snapshots for a in basis)
        linear = [*basis, *(change for change, size in changes if np.abs(change).max() > _SLACK * size)]
    if 2**count != levels**2:
        return math.inf
    squares = (a @ b + b @ a for a in basis for b in basis)
    if any(np.abs(square - square[0, 0] * np.eye(levels)).max() > 1e3 * _SLACK for square in squares):
        return math.inf
    # Each operator that is inserted on the way carries up to as many fermions again.
    return (
        count / 2
        if run.plan.kind != "multi_time" and not any(b.action for b in run.plan.branches)
        else count
        if run.plan.kind == "correlation"
        else math.inf
    )


def _span(operators: list[Array]) -> list[Array]:
    rows = np.array([a.ravel() / (np.linalg.norm(a) or 1) for a in operators])
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    return list(right[values > 1e3 * _SLACK].reshape(-1, *operators[0].shape))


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
    return number.reshape(one.shape) if np.abs(equations @ number - sides).max() < _SLACK else None


def _does_not_raise(number: Array, jump: Array) -> bool:
    commutator = number @ jump - jump @ number
    change = np.vdot(jump, commutator).real / (np.vdot(jump, jump).real or 1)
    return bool(change < _SLACK and np.abs(commutator - change * jump).max() <= _SLACK * np.abs(jump).max())
