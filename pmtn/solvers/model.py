"""The model that the solvers take."""

from typing import TYPE_CHECKING

from pmtn.model.bath import checked_baths
from pmtn.model.dynamics import Dynamics
from pmtn.model.system import OpenSystem
from pmtn.observables.export import model_mpo
from pmtn.solvers.bath import Bath, as_public
from pmtn.support import checks
from pmtn.support.parameters import Parameter

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator


def _public_baths(name: str, baths: object) -> tuple[Bath, ...]:
    return tuple(map(as_public, checked_baths(name, baths)))


class Model(OpenSystem):
    """A system Hamiltonian, its baths and any further Lindblad terms.

    Parameters
    ----------
    hamiltonian
        A Hermitian operator, a `Drive`, a function of time, a QobjEvo or QuTiP's list form; or
        QuTiP's constant Liouvillian, which is split into a Hamiltonian and Lindblad terms.
    baths
        A list of `Bath`; their couplings need not commute. The baths of QuTiP's HEOM solver will do too.
    lindblad
        Pairs (rate, A), each adding rate * (A rho A† - {A†A, rho}/2). A rate is any number,
        a function of time or a `Drive`. An operator alone has the rate 1, as in QuTiP's `c_ops`.
    """

    baths: Parameter[tuple[Bath, ...]] = Parameter(_public_baths)

    def liouvillian(self, t: float = 0.0) -> "MatrixProductOperator":
        """The generator at time `t` as a quimb `MatrixProductOperator`.

        The sites are the system, then each bath's modes, all vectorized row by row. Every bath must
        be given as modes with their cutoffs.
        """
        return model_mpo(Dynamics(self), checks.real_number("t", t))


def dynamics_of(model: object) -> Dynamics:
    if not isinstance(model, Model):
        raise TypeError(f"model must be a pmtn.Model, got {model!r}")
    return Dynamics(model)
