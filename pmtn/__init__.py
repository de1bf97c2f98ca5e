"""Strongly coupled, non-Markovian open quantum systems by pseudomodes and tensor networks.

The names listed here, with `pmtn.operators` and `pmtn.units`, are public. All other modules are internal.
"""

from pmtn import operators, units
from pmtn.drive import Drive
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
from pmtn.errors import AccuracyWarning, CheckpointError, InstabilityError
from pmtn.methods.choices import TDVP, TEBD, Exact
from pmtn.model import Bath, Model
from pmtn.observables.state import State
from pmtn.solvers.correlations import correlation, dynamical_map, multi_time
from pmtn.solvers.evolution import evolve
from pmtn.solvers.result import Result
from pmtn.solvers.resuming import resume
from pmtn.solvers.spectra import spectrum
from pmtn.solvers.steady import limit_cycle, steady_state
from pmtn.version import __version__
