"""The response of a model whose baths only dephase it: a sum over paths through the elements of its density matrix."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from pmtn.algorithms.response.pathways import Pathways
from pmtn.engines.dephasing import DephasingEngine
from pmtn.model.lattice.lattice import dense
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.survey.dephasing import common_eigenstates
from pmtn.tuning import response as tuning


@dataclass(frozen=True, eq=False)
class Path:
    """The element (ket, bra) in which the system waits in each stage, and the path's amplitude in each sum."""

    elements: tuple[tuple[int, int], ...]
    amplitudes: Array


def paths_of(pathways: Pathways) -> list[Path] | None:
    """Return the paths from a product state, or None if the model's operators do not commute or the paths are many."""
    branches, states = pathways.beginning.branches, common_eigenstates(pathways.model.at(pathways.time))
    if states is None or not branches or not isinstance(start := branches[0].start, np.ndarray):
        return None

    def turned(operator: Array) -> Array:
        return states.conj().T @ operator @ states

    stages = [
        [[(sign, turned(dense(a)), turned(dense(b))) for sign, a, b in action] for action in stage.actions]
        for stage in pathways.stages
    ]
    readouts = np.array([turned(dense(own)) for own in pathways.readouts])

    def continued(images: Array, weights: Array, before: tuple[tuple[int, int], ...]) -> Iterator[Path]:
        """`images` has the matrix that each action has made, and `weights` an axis for those and for all later ones."""
        for ket, bra in np.argwhere(np.abs(images).max(axis=0) > round_off.ARITHMETIC).tolist():
            own, elements = np.tensordot(images[:, ket, bra], weights, 1), (*before, (ket, bra))
            if len(elements) == len(stages):
                yield Path(elements, readouts[:, bra, ket] @ own)
            elif np.abs(own).max() > round_off.ARITHMETIC:
                made = [
                    sum(sign * np.outer(a[:, ket], b[bra]) for sign, a, b in terms) for terms in stages[len(elements)]
                ]
                yield from continued(np.array(made), own, elements)

    first = np.array([sum(sign * a @ turned(start) @ b for sign, a, b in terms) for terms in stages[0]])
    paths = list(islice(continued(first, pathways.weights, ()), tuning.MOST_PATHS + 1))
    if len(paths) > tuning.MOST_PATHS:
        return None
    return [path for path in paths if np.abs(path.amplitudes).max() > round_off.ARITHMETIC]


def sum_over(
    paths: Sequence[Path], pathways: Pathways, engine: DephasingEngine, show: Callable[[float], None]
) -> Array:
    values, delays = np.zeros(pathways.shape, complex), [stage.delays for stage in pathways.stages]
    for number, path in enumerate(paths):
        show(number / len(paths))
        values += np.multiply.outer(path.amplitudes, np.exp(engine.motion.exponent_along(path.elements, delays)))
    return values
