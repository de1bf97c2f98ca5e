"""Strongly coupled, non-Markovian open quantum systems by pseudomodes and tensor networks.

The names listed here, with `pmtn.operators` and `pmtn.units`, are public. All other modules are internal.
"""

from pmtn import operators, units
from pmtn.baths import (
    CorrelationFunction,
    CorrelationMatrix,
    Dissipatons,
    DrudeLorentz,
    Exponents,
    Ohmic,
    Pseudomode,
    Pseudomodes,
    SpectralDensity,
    Squeezed,
    Underdamped,
)
from pmtn.baths.leads.environments import Hybridization, Lorentzian
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.baths.physical.lines import DiscreteModes
from pmtn.methods.choices import TDVP, TEBD, Exact
from pmtn.model.bath import Lead
from pmtn.model.drive import Drive
from pmtn.model.lattice.lattice import Lattice
from pmtn.model.system import MasterEquation
from pmtn.observables.state import State
from pmtn.solvers.aggregate import Aggregate
from pmtn.solvers.bath import Bath
from pmtn.solvers.bath_energy import bath_energy_spectrum
from pmtn.solvers.correlations import correlation, dynamical_map, multi_time
from pmtn.solvers.density_of_states import density_of_states
from pmtn.solvers.entanglement import Entanglement, entanglement
from pmtn.solvers.equilibrium import equilibrium_state
from pmtn.solvers.evolution import evolve
from pmtn.solvers.fluctuations import characteristic_function, cumulant_rates, cumulants, distribution
from pmtn.solvers.model import Model
from pmtn.solvers.pulses import ControlProblem, Gate
from pmtn.solvers.response import response
from pmtn.solvers.result import Result
from pmtn.solvers.resuming import load, resume
from pmtn.solvers.spectra import spectrum
from pmtn.solvers.steady import limit_cycle, steady_state
from pmtn.solvers.trajectories import Trajectories, trajectories
from pmtn.studies.convergence import Study, converge
from pmtn.studies.sweeps import Sweep, sweep
from pmtn.support.errors import AccuracyWarning, CheckpointError, InstabilityError
from pmtn.version import __version__

__all__ = [
    "AccuracyWarning",
    "Aggregate",
    "Bath",
    "CheckpointError",
    "ControlProblem",
    "CorrelationFunction",
    "CorrelationMatrix",
    "DiscreteModes",
    "Dissipatons",
    "Drive",
    "DrudeLorentz",
    "Entanglement",
    "Exact",
    "Exponents",
    "Gate",
    "Hybridization",
    "InstabilityError",
    "Lattice",
    "Lead",
    "LeadExponents",
    "Lorentzian",
    "MasterEquation",
    "Model",
    "Ohmic",
    "Pseudomode",
    "Pseudomodes",
    "Result",
    "SpectralDensity",
    "Squeezed",
    "State",
    "Study",
    "Sweep",
    "TDVP",
    "TEBD",
    "Trajectories",
    "Underdamped",
    "__version__",
    "bath_energy_spectrum",
    "characteristic_function",
    "converge",
    "correlation",
    "cumulant_rates",
    "cumulants",
    "density_of_states",
    "distribution",
    "dynamical_map",
    "entanglement",
    "equilibrium_state",
    "evolve",
    "limit_cycle",
    "load",
    "multi_time",
    "operators",
    "response",
    "resume",
    "spectrum",
    "steady_state",
    "sweep",
    "trajectories",
    "units",
]
