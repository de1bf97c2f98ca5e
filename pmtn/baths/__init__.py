"""Environments in three stages: physical, exponents and modes. They know nothing of solvers."""

from pmtn.baths.components import CorrelationMatrix, Squeezed
from pmtn.baths.expansions.exponents import Exponents
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomode, Pseudomodes
from pmtn.baths.physical.correlation_functions import CorrelationFunction
from pmtn.baths.physical.rational import DrudeLorentz, Underdamped
from pmtn.baths.physical.spectral_densities import Ohmic, SpectralDensity

__all__ = [
    "CorrelationFunction",
    "CorrelationMatrix",
    "Dissipatons",
    "DrudeLorentz",
    "Exponents",
    "Ohmic",
    "Pseudomode",
    "Pseudomodes",
    "SpectralDensity",
    "Squeezed",
    "Underdamped",
]
