"""The characteristic function of the heat in all baths together, from an ordinary run with a switch.

Measuring the baths' energy twice is the same as running the ket's clock later than the bra's, by the time chi. So the
system gets a second factor with the states "on" and "off", in which it moves or rests. The bra is on from 0 to t, and
the ket from chi to t + chi. This is the Ramsey scheme of Dorner et al. (Phys. Rev. Lett. 110, 230601, 2013).
"""

import numpy as np

from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.model.bath import without_reductions
from pmtn.model.dynamics import Dynamics
from pmtn.model.system import OpenSystem
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.survey.counting import Counting
from pmtn.survey.plan import Branch, Plan
from pmtn.survey.problem import Problem

_ON, _FLIP = np.diag([1.0, 0]), np.array([[0.0, 1], [1, 0]])


def suits_interferometry(model: Dynamics, counting: Counting) -> bool:
    """Return whether nothing acts on the system but the counted baths of bosons, and a constant Hamiltonian."""
    are_all = all(counting.counts(part) and not part.is_lead for part in model.components)
    return are_all and not model.drives and not model.system.lindblad


def _with_a_switch(model: Dynamics) -> Dynamics:
    hamiltonian, baths = model.at(0.0).hamiltonian, list(map(without_reductions, model.baths))
    for bath in baths:
        couplings = [np.kron(model.operator("coupling", q), _ON) for q in bath.couplings]
        bath.coupling = couplings if isinstance(bath.coupling, tuple) else couplings[0]
    centred = hamiltonian - np.trace(hamiltonian).real / len(hamiltonian) * np.eye(len(hamiltonian))
    return Dynamics(OpenSystem(np.kron(centred, _ON), baths))


def by_interferometry(problem: Problem, chis: Array, progress: bool | None) -> tuple[Array, float]:
    """Return it as an array (times, `chis`), and its largest error. The `chis` are positive and increasing."""
    (given,), one = problem.plan.branches, np.eye(2 * problem.levels)
    durations, flip = given.times[1:] - given.times[0], np.kron(np.eye(problem.levels), _FLIP)
    start, readout = (np.kron(side, np.eye(2, k=-1)) for side in (np.asarray(given.start), np.eye(problem.levels)))
    branches, last = [Branch(np.zeros(1), start)], np.zeros((len(durations), len(chis)), dtype=int)

    def added(parent: int, end: float, action: tuple[Array, Array] | None) -> int:
        branches.append(Branch(np.unique([branches[parent].times[-1], end]), action=action, keep=False, parent=parent))
        return len(branches) - 1

    # First the bra moves alone. Then the ket starts or the bra stops, whichever comes first, and later the other.
    ket_starts, bra_stops, trunk = (flip, one), (one, flip), 0
    for first in np.union1d(chis, durations):
        if first > min(chis[-1], durations[-1]):
            break
        trunk = added(trunk, first, None)
        for j in np.flatnonzero(chis == first):
            both = added(trunk, first, ket_starts)
            for i in np.flatnonzero(durations >= first):
                both = added(both, durations[i], None)
                last[i, j] = added(both, durations[i] + first, bra_stops)
        for i in np.flatnonzero((durations == first) & (first < chis[-1])):
            neither = added(trunk, first, bra_stops)
            for j in np.flatnonzero(chis > first):
                neither = added(neither, chis[j], None)
                last[i, j] = added(neither, chis[j] + first, ket_starts)
    plan = Plan("correlation", tuple(branches), readout=readout)
    run = complete(Run(Problem.of(_with_a_switch(problem.model), plan, problem.tol, problem.method)), progress)
    warn_accuracy(*run.warnings)
    values = np.einsum("ij,...ji->...", readout, run.latest.column("states")[plan.offsets[last + 1] - 1])
    return np.vstack([np.ones(len(chis)), values]), run.estimate.states
