"""The entanglement of a system with baths that start in a pure state, from its dynamical map alone.

The whole evolution is then an isometry, V|i> = sum_a |a>|phi_ia> (Stinespring, 1955). The map gives all overlaps of the
baths' states, <phi_jb|phi_ia> = <a|Lambda(|i><j|)|b>, which is its Choi matrix (Choi, 1975). Factoring that matrix
gives the joint state up to an isometry on the baths, which changes no measure of entanglement.
"""

from collections.abc import Iterator

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.engines.passes import Pass
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.network.superoperators import hermitian_basis, to_matrices
from pmtn.support import checks, round_off
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem
from pmtn.tuning import passes

_ROOT_SHARE = 0.5  # Where an error shows as its root, that of a pass is this share of its change from the one before.


def support_of(rho0: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a state that are not zero, and their eigenvectors."""
    weights, vectors = np.linalg.eigh(rho0)
    return weights[weights > round_off.ACCUMULATED], vectors[:, weights > round_off.ACCUMULATED]


def entanglement_with_baths(
    model: Dynamics, rho0: Array, times: Array, tol: float, method: Method | None, progress: bool | None
) -> tuple[Array, float]:
    """Return the negativity and the mutual information as two rows, and their largest error."""
    last = refined(_attempts(model, rho0, times, tol, method, progress))
    values, messages = last.answer
    if last.miss > 1:
        warn_accuracy(*messages)
    if last.miss > 1:
        warn_accuracy(
            f"the entanglement has an estimated error of {last.miss * tol:.1e}, above tol = {tol:.1e}: it grows with "
            "the root of small populations, and so needs far more accuracy than the state"
        )
    return values, last.miss * tol


def _attempts(
    model: Dynamics, rho0: Array, times: Array, tol: float, method: Method | None, progress: bool | None
) -> Iterator[Attempt[tuple[Array, list[str]]]]:
    weights, vectors = support_of(rho0)
    rank, levels = len(weights), len(rho0)
    if rank > 1:
        checks.fits_in_memory("the joint state", 64 * (rank * levels**2) ** 2, "start from a pure state")
    inputs = vectors @ to_matrices(np.eye(rank**2)) @ vectors.conj().T
    plan, run_tol = Plan("dynamical_map", tuple(Branch(times, start, keep=False) for start in inputs)), tol

    def measured(work: Pass, shift: float | None = None) -> Array:
        outputs = hermitian_basis(rank).conj() @ work.column("states").reshape(rank**2, -1)
        choi = outputs.reshape(rank, rank, len(times), levels, levels).transpose(2, 0, 3, 1, 4)
        # At the first time the state is a product, and round-off must not show as its root.
        return np.array([(0, 0), *(_measures(matrix, weights, shift) for matrix in choi[1:])]).T

    while True:
        problem = Problem.of(model, plan, run_tol, method)
        if not problem.hermitian:
            raise ValueError("entanglement needs a state that stays Hermitian, but a Lindblad rate is complex")
        run = complete(Run(problem), progress)
        values = measured(run.latest)
        if run.previous is None:
            change = np.abs(measured(run.latest, run.estimate.states) - values).max()
        else:
            negative = np.abs(measured(run.latest, 0.0) - values).max()
            change = max(_ROOT_SHARE * np.abs(measured(run.previous) - values).max(), negative)
        miss = float(max(change, run.estimate.states) / tol)
        yield Attempt((values, run.warnings), miss)
        if run.warnings or run_tol <= passes.FINEST_INNER_TOL:
            return
        reached = min(run_tol, run.latest.settings.precision * passes.REFINEMENT / passes.FIRST_PRECISION)
        run_tol = max(reached / min(2 * miss, passes.REFINEMENT**2), passes.FINEST_INNER_TOL)


def _measures(choi: Array, weights: Array, shift: float | None) -> tuple[float, float]:
    """Return both for a Choi matrix with the legs (input, output, input, output).

    Negative eigenvalues are errors and count as 0. To see what errors do, a `shift` is added to their size instead.
    """
    rank, levels = choi.shape[:2]
    matrix = choi.reshape(rank * levels, -1)
    values, vectors = np.linalg.eigh((matrix + matrix.conj().T) / 2)
    values = np.maximum(values, 0) if shift is None else np.abs(values) + shift
    values *= rank / values.sum()
    if rank == 1:
        return (np.sqrt(values).sum() ** 2 - 1) / 2, 2 * _shannon(values)
    kets = (vectors * np.sqrt(values)).reshape(rank, levels, -1) * np.sqrt(weights)[:, None, None]
    transposed = np.einsum("iak,ibl->bkal", kets, kets.conj()).reshape(rank * levels**2, -1)
    system, baths, joint = (_entropy(np.moveaxis(kets, axis, 0)) for axis in (1, 2, 0))
    return float(-np.minimum(np.linalg.eigvalsh(transposed), 0).sum()), system + baths - joint


def _entropy(ket: Array) -> float:
    """Return the entropy of the first leg of a pure state."""
    return _shannon(np.linalg.svd(ket.reshape(len(ket), -1), compute_uv=False) ** 2)


def _shannon(weights: Array) -> float:
    return float(-weights[weights > 0] @ np.log(weights[weights > 0]))
