"""Pure dephasing in closed form: the second cumulant is exact where the couplings commute with the Hamiltonian."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from pmtn.engines.engine import Growth, SystemState
from pmtn.engines.vector import VectorEngine
from pmtn.methods.stepper import Flow, Step, Stepper, Stride
from pmtn.network import superoperators
from pmtn.network.joint import Joint
from pmtn.network.site import Site
from pmtn.sites.ladders.displaced import Displaced
from pmtn.sites.ladders.grouping import open_blocks
from pmtn.sites.ladders.site import Ladders
from pmtn.support.types import Array
from pmtn.survey.dephasing import common_eigenstates

_SERIES_BELOW = 1e-2  # Below this |z|, five terms of its series give (exp(z) - 1 - z)/z² to round-off.


class DephasingEngine(VectorEngine):
    """It is its own stepper, and any step is exact."""

    _motion: "Motion | None" = None

    def _new_stepper(self) -> Stepper[Joint]:
        return self

    def _sites(self) -> list[Site]:
        return [Ladders.open([block for part in self._layout.parts for block in open_blocks(part)])]

    @cached_property
    def _eigenstates(self) -> Array:
        eigenstates = common_eigenstates(self.schedule.snapshots[0])
        assert eigenstates is not None
        return eigenstates

    @property
    def motion(self) -> "Motion":
        """That of the states which begin as products."""
        return self._motion or self._motion_of(Displaced.at_rest(np.ones(self._size), self._sites(), self._eigenstates))

    def _motion_of(self, state: Displaced) -> "Motion":
        if self._motion is None:
            self._motion = Motion(state, self.terms(0.0).free, self.terms(0.0).couplings.terms)
        return self._motion

    def product_state(self, start: SystemState) -> Joint:
        return Displaced.at_rest(self._system_vector(start), self._sites(), self._eigenstates)

    def adopted(self, joint: Joint) -> Joint:
        return joint

    def examine(self, samples: Sequence[Joint], t: float = 0.0) -> Growth:
        return Growth()

    def step(self, state: Joint, flow: Flow, stride: Stride) -> Step[Joint]:
        assert isinstance(state, Displaced)
        motion, t = self._motion_of(state), stride.start
        return Step(
            stride.stop,
            motion.after(state, stride.stop - t),
            stride.stop - t,
            nodes=lambda s: [((t + s) / 2, s - t, motion.mean(state, s - t))],
            at=lambda s: motion.after(state, s - t),
        )


class Motion:
    """For each element the generator is c + v b + u b† - b† K b. So alpha' = u - K alpha, and w'/w = c + v alpha.

    All of this is held in the eigenvectors of K.
    """

    def __init__(self, state: Displaced, free: Array, couplings: Sequence[Array]) -> None:
        (site,) = state.sites
        assert isinstance(site, Ladders)
        first, matrices = site.basis.lookup.find(site.basis.lookup.steps), site.matrices
        self._rates, self._vectors = np.linalg.eig(-matrices.generator.toarray()[np.ix_(first, first)])
        self._inverse = np.linalg.inv(self._vectors)
        self._free = _eigenvalues(free, state.eigenstates)
        self._couplings = np.stack([_eigenvalues(couplings[k], state.eigenstates) for k in matrices.operators], axis=2)
        operators = [operator.toarray() for operator in matrices.operators.values()]
        self._raising = np.array([operator[first, 0] for operator in operators]) @ self._inverse.T
        self._lowering = np.array([operator[0, first] for operator in operators]) @ self._vectors

    def _path(self, state: Displaced, duration: float) -> tuple[Array, Array]:
        """Return the displacements after `duration`, and their means over it."""
        z, start = -self._rates * duration, state.displacements @ self._inverse.T
        first, second = _integrals_of_exponentials(z)
        push = duration * self._couplings[tuple(state.elements.T)] @ self._raising
        return np.exp(z) * start + first * push, first * start + second * push

    def after(self, state: Displaced, duration: float) -> Displaced:
        (end, mean), elements = self._path(state, duration), tuple(state.elements.T)
        rates = self._free[elements] + np.sum(self._couplings[elements] @ self._lowering * mean, axis=1)
        return replace(state, weights=state.weights * np.exp(rates * duration), displacements=end @ self._vectors.T)

    def mean(self, state: Displaced, duration: float) -> Displaced:
        """Return a state whose populations are the means over `duration`. No current depends on its coherences."""
        return replace(state, displacements=self._path(state, duration)[1] @ self._vectors.T)

    def exponent_along(self, elements: Sequence[tuple[int, int]], delays: Sequence[Array]) -> Array:
        """Return the log of the weight after waits in each of `elements`, with an axis for each list of `delays`."""
        exponent, earlier = np.zeros(()), list[Array]()
        for stage, (element, times) in enumerate(zip(elements, delays, strict=True)):
            push, pull = self._couplings[element] @ self._raising, self._couplings[element] @ self._lowering
            z = -np.outer(times, self._rates)
            first, second = _integrals_of_exponentials(z)
            exponent = exponent[..., None] + times * (self._free[element] + times * (second @ (push * pull)))
            # What each earlier wait has displaced depends only on that wait and the later ones.
            for displacement in earlier:
                exponent = exponent + displacement @ (times[:, None] * first * pull).T
            if stage + 1 < len(elements):
                earlier = [*(own[..., None, :] * np.exp(z) for own in earlier), times[:, None] * first * push]
        return exponent


def _integrals_of_exponentials(z: Array) -> tuple[Array, Array]:
    """Return (exp(z) - 1)/z and (exp(z) - 1 - z)/z²."""
    is_small = np.abs(z) < _SERIES_BELOW
    large = np.where(is_small, 1, z)
    second = np.where(is_small, np.polyval([1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2], z), (np.expm1(z) - z) / large**2)
    return np.where(is_small, 1 + z * second, np.expm1(z) / large), second


def _eigenvalues(superoperator: Array, eigenstates: Array) -> Array:
    """Return the factor by which a `superoperator` multiplies each |a><b|, given that it does nothing else."""
    total = eigenstates.sum(axis=1)
    image = superoperator @ superoperators.to_vector(np.outer(total, total.conj()))
    return eigenstates.conj().T @ superoperators.to_matrices(image) @ eigenstates
