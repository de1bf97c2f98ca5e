"""The model that the solvers take."""

import math
from typing import TYPE_CHECKING, Self, TypeVar

from pmtn.algorithms.continuation import remade_as_a_chain
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.methods.choices import Exact, TensorMethod
from pmtn.model.bath import Lead, checked_baths
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.dynamics import LatticeDynamics
from pmtn.model.lattice.leads import require_room_for_leads
from pmtn.model.polarizing import Polarizable, polarized
from pmtn.model.system import lattice_operators
from pmtn.observables.export import model_mpo
from pmtn.observables.state import State, embedded
from pmtn.solvers.bath import Bath, as_public
from pmtn.support import checks
from pmtn.support.parameters import Parameter
from pmtn.support.types import Array, OperatorLike
from pmtn.survey.reach import reached_levels
from pmtn.tuning import choices

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator


Start = TypeVar("Start")


def _public_baths(name: str, baths: object) -> tuple[Bath | Lead, ...]:
    return tuple(map(as_public, checked_baths(name, baths)))


class Model(Polarizable):
    """A system Hamiltonian, its baths and any further Lindblad terms.

    Parameters
    ----------
    hamiltonian
        A Hermitian operator, a `Drive`, a function of time, a QobjEvo or QuTiP's list form; or
        QuTiP's constant Liouvillian, which is split into a Hamiltonian and Lindblad terms. Operators on a `Lattice`
        serve here, as couplings and in Lindblad terms.
    baths
        A list of `Bath` and `Lead`; their couplings need not commute. The baths of QuTiP's HEOM solver will do too.
    lindblad
        Pairs (rate, A), each adding rate * (A rho A† - {A†A, rho}/2). A rate is any number,
        a function of time or a `Drive`. An operator alone has the rate 1, as in QuTiP's `c_ops`.

    Examples
    --------
    >>> bath = pmtn.Bath(sigma_z, pmtn.DrudeLorentz(lam=0.1, gamma=1.0, temperature=2.0))
    >>> model = pmtn.Model(sigma_x / 2, [bath], lindblad=[(0.01, sigma_minus)])
    >>> len(model.baths)
    1
    """

    baths: Parameter[tuple[Bath | Lead, ...]] = Parameter(_public_baths)

    def polarized(self, rho: OperatorLike) -> Self:
        """The model whose baths start in equilibrium with the system held in `rho`: thermal for H_bath + <Q> X.

        It has the couplings Q - <Q>, and their mean force in its Hamiltonian. Its energies and currents are split
        accordingly; the system's states are those of this model. The force follows later changes of the environments.
        """
        return polarized(self, suited_dynamics(self, None, None, 0.0), rho)

    def liouvillian(self, t: float = 0.0) -> "MatrixProductOperator":
        """The generator at time `t` as a quimb `MatrixProductOperator`.

        The sites are the system, then each bath's modes, all vectorized row by row. Every bath must
        be given as modes with their cutoffs.
        """
        return model_mpo(Dynamics(self), checks.real_number("t", t))


def dynamics_of(model: object) -> Dynamics:
    """Return the model's copy for one run, with the system as one site even if it is a lattice."""
    return Dynamics(_checked(model))


def suited_dynamics(model: object, method: object, start: object, t: float, is_steady: bool = False) -> Dynamics:
    """Return the model's copy for one run.

    A lattice stays a chain of sites, unless it is faster as one site or `start` is a `State` that holds it as one.
    """
    model = _checked(model)
    kinds = lattice_operators(model, t)
    if any(kinds) and any(isinstance(bath, Lead) for bath in model.baths):
        require_room_for_leads(model.dims or ())
    if isinstance(start, State):
        is_chain = embedded(start).is_lattice
        if is_chain and (isinstance(method, Exact) or not all(kinds)):
            raise ValueError("rho0 holds a lattice as a chain, so it needs a model on that lattice, and TEBD or TDVP")
    elif not (kinds and all(kinds)) or isinstance(method, Exact):
        is_chain = False
    else:
        dims = LatticeDynamics(model).at(t).whole.dims
        most = choices.LEVELS_OF_ONE_SITE[min(len(model.baths), 3)]
        is_small = math.prod(dims) <= max(most, choices.STEADY_LEVELS_OF_ONE_SITE * is_steady)
        is_chain = len(dims) > 1 and (method is not None or not is_small)
    return LatticeDynamics(model) if is_chain else Dynamics(model)


def evolving_dynamics(model: object, method: object, start: object, times: Array) -> Dynamics:
    """Return `suited_dynamics`, but with a larger lattice as one site if that needs no hierarchy or a small one."""
    dynamics = suited_dynamics(model, method, start, times[0])
    levels = math.prod(dynamics.dims or ())
    is_open = dynamics.is_lattice and method is None and not isinstance(start, State) and not dynamics.drives
    most = choices.CONSERVING_LEVELS_OF_ONE_SITE if dynamics.baths else choices.BARE_LEVELS_OF_ONE_SITE
    if not is_open or levels > most or len(times) * levels**2 > choices.RECORDED_ENTRIES_OF_ONE_SITE:
        return dynamics
    # On a chain Hermitian couplings are reduced, however strong. Given modes may not fit a sparse hierarchy.
    if any(part.is_real or isinstance(part.environment, Pseudomodes | Dissipatons) for part in dynamics.components):
        return dynamics
    whole = dynamics_of(model)
    if not whole.baths:
        return whole
    reached = reached_levels(whole, whole.density_matrix("rho0", start, times[0]))
    return whole if reached <= choices.REACHED_LEVELS_OF_ONE_SITE else dynamics


def suited_start(model: object, method: object, start: Start) -> Start | State:
    """Return `start`. But a large lattice that ran as one site is made again as a chain, if the next run needs that."""
    if not isinstance(start, State) or (state := embedded(start)).is_lattice:
        return start
    origin = state.provenance.origin
    if origin is None or origin.start is None or len(state.now.hamiltonian) <= max(choices.LEVELS_OF_ONE_SITE):
        return start
    whole = dynamics_of(model)
    if not (isinstance(method, TensorMethod) or (method is None and whole.drives and not whole.baths)):
        return start
    kinds = [lattice_operators(each.model.system, each.span[0]) for each in origin.stretches]
    is_lattice = all(own and all(own) for own in [*kinds, lattice_operators(whole.system, state.time)])
    return State(remade_as_a_chain(state, origin)) if is_lattice and origin.is_unchanged else start


def _checked(model: object) -> Model:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a pmtn.Model, got {model!r}")
    return model
