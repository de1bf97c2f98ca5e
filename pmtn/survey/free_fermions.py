"""Without interactions a product of m fermion operators depends on no more than m excited ladders."""

import math
from collections.abc import Sequence

import numpy as np

from pmtn.baths.leads.bound_states import bound_states_of_leads
from pmtn.baths.leads.environments import Hybridization
from pmtn.model.dynamics import Snapshot
from pmtn.model.lattice.lattice import Operator, dense
from pmtn.observables.embedded import EmbeddedState
from pmtn.sites.ladders.site import Ladders
from pmtn.support.types import Array
from pmtn.survey.eigenstates import lowering_operator
from pmtn.survey.problem import Problem

_SLACK = 1e-9


def _span(operators: Sequence[Array]) -> Array:
    rows = np.array([a.ravel() / (np.linalg.norm(a) or 1) for a in operators])
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    return right[values > _SLACK].reshape(-1, *operators[0].shape)


def _with_their_motion(basis: Array, snapshots: Sequence[Snapshot]) -> Array:
    """Add commutators with H to `basis` until none is new, or until they are more than the levels have c and c†."""
    count = 0
    while count < len(basis) and 2 ** len(basis) <= basis[0].size:
        changes = ((now.hamiltonian @ a - a @ now.hamiltonian, now.splitting) for now in snapshots for a in basis)
        count, basis = len(basis), _span([*basis, *(a for a, size in changes if np.abs(a).max() > _SLACK * size)])
    return basis


def _linear_operators(snapshots: Sequence[Snapshot]) -> Array | None:
    """Return an orthonormal basis of all c and c†, if the couplings and jumps are such, and H keeps them so."""
    linear = [q for now in snapshots for q in now.channels] + [a for _, a in snapshots[0].lindblad]
    levels, basis = len(snapshots[0].hamiltonian), _span(linear + [a.conj().T for a in linear])
    basis = _with_their_motion(basis, snapshots)
    if 2 ** len(basis) != levels**2:
        return None
    squares = (a @ b + b @ a for a in basis for b in basis)
    return None if any(np.abs(s - s[0, 0] * np.eye(levels)).max() > _SLACK for s in squares) else basis


def require_no_bound_state(problem: Problem) -> None:
    """Refuse a steady state of free fermions, if one of their states lies outside the bands of all leads.

    Pairing terms, which mix particles and holes, are not looked into.
    """
    model, now = problem.model, problem.schedule.snapshots[0]
    if not problem.plan.settles or problem.plan.thermalizes or model.drives:
        return
    leads = [part.environment for part in model.components if isinstance(part.environment, Hybridization)]
    if not leads or len(leads) < len(model.components) or now.lindblad or _linear_operators([now]) is None:
        return
    coupled = np.array([lowering_operator(part, [now.channels[c] for c in part.channels]) for part in model.components])
    orbitals = _with_their_motion(_span(list(coupled)), [now])
    if any(np.abs(a @ b + b @ a).max() > _SLACK for a in orbitals for b in orbitals):
        return
    hamiltonian = np.einsum("iab,jab->ij", orbitals @ now.hamiltonian - now.hamiltonian @ orbitals, orbitals.conj())
    # With {c, c†} = 1, the norm of c is the root of half the number of levels.
    vectors = np.einsum("lab,jab->lj", coupled, orbitals.conj()) / math.sqrt(problem.levels / 2)
    for energy, weight in bound_states_of_leads(hamiltonian, vectors, leads):
        if weight > problem.tol:
            raise ValueError(
                f"the steady state is not unique: a bound state at the energy {energy:.6g}, with the weight "
                f"{weight:.2g} on the system, lies outside the bands of the leads and conserves its filling. Use "
                "evolve with the initial state, or equilibrium_state for the thermal filling"
            )


def most_fermions(problem: Problem) -> float:
    """Return how many ladders of leads can matter at once, which is infinite if the fermions interact."""
    snapshots, plan = problem.schedule.snapshots, problem.plan
    has_bosons = len(problem.model.lead_channels) < len(snapshots[0].channels)
    if has_bosons or (basis := _linear_operators(snapshots)) is None:
        return math.inf
    if plan.counting is not None:  # Heat and charge are bilinear.
        return 2 * plan.counting.order or math.inf

    def degree(operator: Operator | None) -> int:
        if operator is None:
            return len(basis)
        matrix = dense(operator)
        if np.array_equal(matrix, matrix[0, 0] * np.eye(len(matrix))):
            return 0
        return 1 if len(_span([*basis, matrix])) == len(basis) else len(basis)

    inserted = [(branch.keep, sum(map(degree, branch.action))) for branch in plan.branches if branch.action]
    along = sum(count for keep, count in inserted if keep) + max(
        (count for keep, count in inserted if not keep), default=0
    )
    return max(along + degree(None if plan.kind == "dynamical_map" else plan.readout), 2)


def fermion_limit_of(state: EmbeddedState) -> float:
    """Return the depth at which the hierarchy of `state` was cut for being free, or infinity if it was not."""
    if not state.embedding.components or not all(part.is_lead for part in state.embedding.components):
        return math.inf
    limit = state.provenance.most_fermions
    if limit is None:  # An older file does not say, so it is guessed from the last moment.
        basis = _linear_operators([state.now])
        limit = math.inf if basis is None else len(basis)
    depths = (site.basis.kept_levels.sum(axis=1).max() for site in state.joint.whole_sites if isinstance(site, Ladders))
    if limit > max(depths, default=0):
        return math.inf
    return limit if state.provenance.probability is None else 0  # An operation brings the deeper levels into play.
