"""The joint thermal state of a model that conserves something.

Each sector settles by itself, and its weight follows from its free energy: that of the bare system, plus the work of
turning the couplings on (Kirkwood's thermodynamic integration, J. Chem. Phys. 3, 300, 1935).
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.final_state import settled
from pmtn.baths.components import components_of
from pmtn.baths.transforms import static_response
from pmtn.methods.choices import Method
from pmtn.model.bath import CoupledEnvironment, without_reductions
from pmtn.model.dynamics import Dynamics
from pmtn.model.system import OpenSystem
from pmtn.observables.embedded import EmbeddedState
from pmtn.support.errors import collected_warnings, warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import passes

_ORDERS = 1, 2, 4, 8  # of the Gauss rules over the squared coupling
_NOT_THERMAL = (
    ". A bath has none if it is not thermal: if it is squeezed, has a complex CorrelationMatrix on a warm environment, "
    "or conserves excitations and lacks its absorption; see steady_state"
)


def common_beta(model: Dynamics) -> float:
    """Return the inverse temperature of a model that has a thermal state, or raise ValueError."""
    if model.drives or model.system.lindblad:
        raise ValueError("a model with drives or Lindblad terms has no thermal state; see steady_state and limit_cycle")
    betas = [bath.environment.beta for bath in model.baths]
    known = [beta for beta in betas if beta is not None]
    if not known or len(known) < len(betas) or not np.allclose(known, known[0], rtol=1e-9, atol=0):
        raise ValueError(
            f"the model needs baths that all carry the same temperature, but their beta are {betas}"
            + _NOT_THERMAL * (None in betas)
        )
    if len(mus := {getattr(part.environment, "mu", None) for part in model.components if part.is_lead}) > 1:
        raise ValueError(f"the leads must have the same chemical potential, got {mus}; see steady_state")
    return known[0]


def thermal_in_sectors(
    model: Dynamics, bases: Sequence[Array], beta: float, tol: float, method: Method | None, progress: bool | None
) -> EmbeddedState:
    """Return the thermal state. Each of `bases` has the orthonormal columns of one conserved subspace."""
    sectors = [_Sector(model, basis) for basis in bases]
    weights = refined(_weights(sectors, beta, tol, progress)) if len(bases) > 1 else Attempt(np.ones(1), 0.0)
    present = [(float(w), sector) for w, sector in zip(weights.answer, sectors, strict=True) if w > 1e-6 * tol]
    last = refined(_states(model, present, tol, method, progress))
    (state, messages), of_weights, of_baths = last.answer, weights.miss * tol / 2, last.miss * tol
    estimate = max(state.provenance.error_estimate + of_weights, of_baths)
    if estimate > tol:
        cause = "the free energies of its sectors" if of_weights > of_baths else "the slowest modes of its baths"
        messages.append(f"the estimated error of the equilibrium state is {estimate:.1e}, above tol, from {cause}")
    warn_accuracy(*messages)
    return replace(state, provenance=replace(state.provenance, tol=tol, error_estimate=estimate))


def _states(
    model: Dynamics, sectors: list[tuple[float, "_Sector"]], tol: float, method: Method | None, progress: bool | None
) -> Iterator[Attempt[tuple[EmbeddedState, list[str]]]]:
    """Yield ever finer states with their warnings, until the baths are displaced as far as they should be."""
    weighted = tuple((weight, sector.projector) for weight, sector in sectors)
    for finer in tol / passes.REFINEMENT ** np.arange(3):
        with collected_warnings() as messages:
            state = settled(model, finer, method, progress, weighted)
        yield Attempt((state, messages), _displacement_error(state, sectors) / tol)
        if messages:
            return


class _Sector:
    """The subspace with the orthonormal columns `basis`."""

    def __init__(self, model: Dynamics, basis: Array) -> None:
        self.projector, self._baths = basis @ basis.conj().T, model.baths
        self._hamiltonian = basis.conj().T @ model.at(0.0).hamiltonian @ basis
        couplings = ([model.operator("coupling", q) for q in bath.couplings] for bath in model.baths)
        self._couplings = [basis.conj().T @ np.array(own) @ basis for own in couplings]

    @property
    def levels(self) -> int:
        return len(self._hamiltonian)

    def bare_free_energy(self, beta: float) -> float:
        energies = np.linalg.eigvalsh(self._hamiltonian)
        excited = np.sum(np.exp(-beta * (energies[1:] - energies[0]))) if beta < math.inf else 0.0
        return float(energies[0] - np.log1p(excited) / beta)

    @property
    def static_energy(self) -> float:
        """<Q X> if the baths followed the couplings at once, in a fully mixed state: exact for a single level."""
        responses = (static_response(components_of(bath.environment)) for bath in self._baths)
        pairs = zip(responses, self._couplings, strict=True)
        return sum(float(np.einsum("ab,aij,bji->", x, q, q).real) for x, q in pairs) / self.levels

    def work(self, order: int, tol: float, progress: bool | None) -> float:
        """Return the integral of <Q X>/2u over the factor u of the squared couplings, by a Gauss rule."""
        if self.levels == 1:
            return self.static_energy / 2
        nodes, weights = np.polynomial.legendre.leggauss(order)
        total = 0.0
        for u, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            baths = [_with_couplings(bath, u**0.5 * q) for bath, q in zip(self._baths, self._couplings, strict=True)]
            state = settled(
                Dynamics(OpenSystem(self._hamiltonian, baths)), max(tol * u, passes.FINEST_INNER_TOL), None, progress
            )
            total += weight * state.reading.interaction_energy.sum().real / (2 * u)
        return total


def _with_couplings(bath: CoupledEnvironment, couplings: Array) -> CoupledEnvironment:
    bath = without_reductions(bath)
    bath.coupling = list(couplings) if isinstance(bath.coupling, tuple) else couplings[0]
    return bath


def _weights(sectors: list[_Sector], beta: float, tol: float, progress: bool | None) -> Iterator[Attempt[Array]]:
    """Yield the weights of the sectors from ever finer Gauss rules. They may take up half of `tol`."""
    bare = np.array([sector.bare_free_energy(beta) for sector in sectors])
    binding = max(abs(sector.static_energy) for sector in sectors)
    finer, coarser = tol / (1 + min(beta * binding, 30)), None
    # At temperature 0, energies that cannot be told apart are degenerate.
    resolution = 1e-12 * np.abs(bare).max() + binding * (1e-9 if all(s.levels == 1 for s in sectors) else tol)
    for order in _ORDERS:
        energies = bare + [sector.work(order, finer, progress) for sector in sectors]
        gaps = energies - energies.min()
        factors = np.exp(-beta * gaps) if beta < math.inf else 1.0 * (gaps <= resolution)
        weights = factors / factors.sum()
        error = math.inf if coarser is None else passes.FIRST_SHARE * float(np.abs(weights - coarser).max())
        yield Attempt(weights, error / (tol / 2))
        coarser = weights


def _displacement_error(state: EmbeddedState, sectors: list[tuple[float, _Sector]]) -> float:
    """Return the relative error of the interaction energy, where that is known. The system's state does not show it."""
    if any(sector.levels > 1 for _, sector in sectors):
        return 0.0
    exact = sum(weight * sector.static_energy for weight, sector in sectors)
    return abs(state.reading.interaction_energy.sum() - exact) / (max(abs(exact), state.frequency) or 1)
