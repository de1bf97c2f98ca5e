"""The Gibbs state of a system with undamped modes, which nothing would relax.

The identity is multiplied by exp(-tau H) from the left, in the steps of TEBD, until tau is beta.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.engines.threads import own_threads
from pmtn.methods.step_control import Extrapolated
from pmtn.methods.stepper import Flow, Stride
from pmtn.methods.tebd import TEBDKernel
from pmtn.model.dynamics import Dynamics
from pmtn.model.polarizing import polarization_of
from pmtn.model.schedule import survey
from pmtn.network import mps, superoperators
from pmtn.network.gates import Gate
from pmtn.network.joint import Chain
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.superoperators import Couplings
from pmtn.network.truncation import Truncation
from pmtn.observables.embedded import Comparison, EmbeddedState, Provenance
from pmtn.sites.embedding import Embedding
from pmtn.sites.kets import KetCouplings, KetMode, are_undamped
from pmtn.strategy.choosing import first_precision
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.tuning import kets as tuning
from pmtn.tuning import passes

_TASK = Task("imaginary time", "loosen tol")


@dataclass(frozen=True, eq=False)
class _CooledMode(KetMode):
    """A mode with the legs (ket, bra), whose gate acts on the ket in imaginary time."""

    def gate(self, couplings: Couplings, dt: float, tol: float) -> Gate:
        on_ket, cutoff = self.exponential(couplings, -dt), self.cutoff

        def apply(theta: Array) -> Array:
            left, size, _, right = theta.shape
            acted = on_ket(theta.reshape(left, size, cutoff, -1)).reshape(left, cutoff, size, cutoff, right)
            return acted.swapaxes(2, 3).reshape(left, -1, size, right)

        return apply


def has_only_vibrations(model: Dynamics) -> bool:
    """Return whether all baths are undamped modes of positive frequency."""
    return all(
        isinstance(modes := part.environment, Pseudomodes)
        and are_undamped(part)
        and min(m.omega.real for m in modes) > 0
        for part in model.components
    )


def gibbs_state(model: Dynamics, beta: float, tol: float, progress: bool | None) -> EmbeddedState:
    """Return exp(-beta H)/Z for a model that `has_only_vibrations`."""
    with Progress(progress, _TASK) as shown, own_threads():
        state, is_cold_enough = refined(_attempts(model, beta, tol, shown)).answer
    if not (error := state.provenance.error_estimate) <= tol:
        cause = "finer settings stopped helping" if is_cold_enough else "its lowest levels lie very close"
        warn_accuracy(f"the estimated error of the equilibrium state is {error:.1e}, above tol: {cause}")
    return state


def _attempts(
    model: Dynamics, beta: float, tol: float, shown: Progress
) -> Iterator[Attempt[tuple[EmbeddedState, bool]]]:
    now, precision, coarser = model.at(0.0), first_precision(tol), None
    all_modes = tuple(part.environment for part in model.components if isinstance(part.environment, Pseudomodes))
    embedding, polarization = Embedding.of(model.components, all_modes), polarization_of(model.system)
    while True:
        cooling = _Cooling(model, beta, precision, shown.creeping(_TASK, 0.0, 1.0))
        joint, unsettled = cooling.to_the_end()
        provenance = Provenance(tol, math.inf, 0.0, now.splitting, model.dims, polarization=polarization)
        state = EmbeddedState(math.inf, joint, embedding, now, None, len(model.baths), True, provenance)
        if coarser is None:
            yield Attempt((state, True), math.inf)
        else:
            change = float(np.abs(state.reduced() - coarser.reduced()).max())
            error = max(passes.FIRST_SHARE * change, passes.SMALLEST_ESTIMATE * precision) + unsettled
            compared = (Comparison(coarser, passes.FIRST_SHARE, same_modes=True),)
            judged = replace(state, provenance=replace(provenance, error_estimate=error, comparisons=compared))
            yield Attempt((judged, unsettled <= tol), error / tol)
            if unsettled > tol:
                return
        coarser, precision = state, precision / passes.REFINEMENT


class _Cooling:
    """One way from infinite temperature to `beta`, whose errors are about `precision`."""

    def __init__(self, model: Dynamics, beta: float, precision: float, tick: Callable[[], None]) -> None:
        now = model.at(0.0)
        self._model, self._beta, self._precision, self._tick = model, beta, precision, tick
        self._modes, one = tuple(self._new_modes(Couplings(now.channels).norms)), np.eye(len(now.hamiltonian))
        size = 1000 * one.size**2 * sum(mode.cutoff**2 for mode in self._modes)
        checks.fits_in_memory("the modes of the equilibrium state", size, "give the hottest ones a small `gamma`")
        above_ground = now.hamiltonian - np.linalg.eigvalsh(now.hamiltonian)[0] * one
        terms = SystemTerms(-np.kron(above_ground, one), KetCouplings(np.kron(q, one) for q in now.channels))
        self._flow = Flow(survey(model, 0.0, 0.0).pieces[0], lambda _: terms)
        # A step is also bounded by the system's energies, since the couplings act only between its factors.
        longest = tuning.LONGEST_IMAGINARY_STEP * precision**0.25 / (now.splitting + min(m.omega for m in self._modes))
        truncation = tuning.IMAGINARY_SINGULAR_VALUES * precision
        self._stepper = Extrapolated(
            TEBDKernel, precision**0.75, math.inf, longest, 0.0, lambda _: Truncation(truncation)
        )
        vectors = [one.ravel(), *(np.eye(mode.cutoff).ravel() for mode in self._modes)]
        self._chain = Chain.of(self._modes, mps.right_canonical([vector[None, :, None] for vector in vectors]))
        self._tau, self._proposal = 0.0, longest / 10

    def _new_modes(self, norms: Array) -> Iterator[_CooledMode]:
        """Each has the levels of a thermal state that is displaced as far as its coupling allows."""
        for number, component in enumerate(self._model.components):
            assert isinstance(component.environment, Pseudomodes)
            for m, given in enumerate(component.environment):
                omega, coupling = given.omega.real, abs(component.weight * given.lam2) ** 0.5
                mode = _CooledMode(number, component.channels, m, omega, coupling, 1, given.cutoff)
                cutoff = _levels(mode.force(norms) / omega, self._beta * omega, self._precision / 10)
                yield replace(mode, cutoff=min(cutoff, given.cutoff or cutoff))

    def to_the_end(self) -> tuple[Chain, float]:
        """Return the state, and how far it might still move on its way to beta.

        Two close levels part at a constant speed, so that is the present speed times the time that is left. At
        temperature 0, levels count as equal if they would not part in as much time again.
        """
        slowest = min(mode.omega for mode in self._modes)
        joint = self._until(min(tuning.FIRST_IMAGINARY_TIME / slowest, self._beta))
        while self._tau < self._beta:
            before, start = joint, self._tau
            joint = self._until(min(tuning.GROWTH_OF_IMAGINARY_TIME * start, self._beta))
            speed = float(np.abs(joint.moments[0] - before.moments[0]).max()) / (self._tau - start)
            if (
                ahead := speed * (self._tau if self._beta == math.inf else self._beta - self._tau)
            ) < self._precision / 3:
                return joint, ahead
            if self._tau > tuning.LONGEST_IMAGINARY_TIME / slowest:
                return joint, min(speed * (self._beta - self._tau), 1.0)
        return joint, 0.0

    def _until(self, end: float) -> Chain:
        """Cool on, and return the density matrix."""
        chain = self._chain
        while self._tau < end:
            chain = chain.acted(np.eye(chain.tensors[0].shape[1]) / chain.norm())
            step = self._stepper.step(chain, self._flow, Stride(self._tau, end, end, self._proposal, 0))
            chain, self._tau, self._proposal = step.state, step.end, step.proposal
            self._tick()
        self._chain, levels = chain, self._model.levels(0.0)
        system = superoperators.hermitian_basis(levels).conj().T @ chain.tensors[0][0]
        joint = Chain.of([mode.as_fock() for mode in self._modes], [system[None], *chain.tensors[1:]])
        return joint.acted(np.eye(levels**2) / joint.moments[0][:levels].sum())


def _levels(displacement: float, coldness: float, weight: float) -> int:
    """Return the cutoff beyond which a displaced thermal state has at most this `weight`, by Chernoff's bound.

    `coldness` is beta times the mode's frequency.
    """
    filling = math.exp(-coldness) / -math.expm1(-coldness)
    gains = np.geomspace(1e-3, 0.99, 100) / max(filling, 1e-3)
    moments = displacement**2 * gains / (1 - filling * gains) - np.log1p(-filling * gains)
    return 1 + math.ceil(np.min((moments - math.log(weight)) / np.log1p(gains)))
