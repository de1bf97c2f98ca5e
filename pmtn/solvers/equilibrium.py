"""The joint thermal state. Where nothing is conserved it is the steady state."""

import math

from pmtn.algorithms.equilibrium import common_beta, thermal_in_sectors
from pmtn.algorithms.final_state import settled
from pmtn.algorithms.imaginary_time import gibbs_state, has_only_vibrations
from pmtn.baths.transforms import has_undamped_modes
from pmtn.methods.choices import Method
from pmtn.network.symmetries import LARGEST_SEARCH, sectors_of
from pmtn.observables.state import State
from pmtn.solvers.model import Model, dynamics_of, suited_dynamics
from pmtn.support import checks
from pmtn.support.progress import checked_progress


def equilibrium_state(
    model: Model, *, tol: float = 1e-4, method: Method | None = None, progress: bool | None = None
) -> State:
    """The state exp(-beta H)/Z of system and baths together, at the temperature that all baths share.

    It needs no relaxation, so conserved quantities take their thermal weights. At temperature 0, degenerate ground
    states are mixed equally. Raises ValueError for a model with drives or Lindblad terms.

    Examples
    --------
    A bath that only dephases relaxes nothing, and still the populations are thermal:

    >>> bath = pmtn.Bath(sigma_z, pmtn.DrudeLorentz(lam=0.05, gamma=1.0, beta=np.log(3)))
    >>> state = pmtn.equilibrium_state(pmtn.Model(sigma_z / 2, [bath]), tol=1e-2)
    >>> state.reduced().diagonal().real.round(2)
    array([0.25, 0.75])
    """
    dynamics, tol = suited_dynamics(model, method, None, 0.0, is_steady=True), checks.tolerance("tol", tol)
    beta, progress = common_beta(dynamics), checked_progress(progress)
    if has_only_vibrations(dynamics) and math.prod(dynamics.dims or ()) <= LARGEST_SEARCH:
        return State(gibbs_state(dynamics_of(model), beta, tol, progress))
    if dynamics.lead_channels or (dynamics.is_lattice and math.prod(dynamics.dims or ()) > LARGEST_SEARCH):
        return State(settled(dynamics, tol, method, progress))
    whole = dynamics_of(model)
    now, acting = whole.at(0.0), [c for part in whole.components if part.noise for c in part.channels]
    bases = sectors_of([now.hamiltonian, *(now.channels[c] for c in acting)])
    undamped = [has_undamped_modes(part.environment) for part in whole.components]
    if all(undamped) or (any(undamped) and len(bases) > 1):
        raise ValueError("these undamped modes do not come to rest by themselves; give them a small `gamma`")
    if len(bases) == 1:
        return State(settled(dynamics, tol, method, progress))
    return State(thermal_in_sectors(whole, bases, beta, tol, method, progress))
