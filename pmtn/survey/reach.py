"""How many levels a system can reach from its start, which is few if a number is conserved."""

import numpy as np

from pmtn.model.dynamics import Dynamics
from pmtn.support.types import Array
from pmtn.survey.eigenstates import lowering_operator


def reached_levels(model: Dynamics, start: Array) -> int:
    """Count the basis states that a constant model can fill. A bath gives back only what it has taken up."""
    now = model.at(0.0)
    lowering = (lowering_operator(part, [now.channels[c] for c in part.channels]) for part in model.components)
    links = np.any([a != 0 for a in (now.hamiltonian, *lowering, *(jump for _, jump in now.lindblad))], axis=0)
    reached, count = start.diagonal() != 0, 0
    while count < (count := int(reached.sum())):
        reached = reached | (links @ reached)
    return count
