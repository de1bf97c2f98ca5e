"""Environments in three stages: physical, exponents and modes. They know nothing of solvers."""

from pmtn.baths.correlation_functions import CorrelationFunction
from pmtn.baths.dissipatons import Dissipatons
from pmtn.baths.exponents import Exponents
from pmtn.baths.matrix import CorrelationMatrix, Squeezed
from pmtn.baths.pseudomodes import Pseudomode, Pseudomodes
from pmtn.baths.rational import DrudeLorentz, Underdamped
from pmtn.baths.spectral_densities import Ohmic, SpectralDensity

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
