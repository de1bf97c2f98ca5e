"""QuTiP's bosonic environments and baths, recognized without importing QuTiP."""

from typing import Any

from pmtn.baths.environment import CorrelationFunction
from pmtn.baths.exponents import Exponents
from pmtn.baths.rational import DrudeLorentz, Underdamped
from pmtn.baths.spectral_densities import Ohmic, SpectralDensity
from pmtn.baths.stage import Stage


def qutip_classes(value: Any) -> set[str]:
    return {kind.__name__ for kind in type(value).__mro__ if kind.__module__.startswith("qutip")}


def as_environment(name: str, value: Any) -> Any:
    if isinstance(value, Stage):
        return value
    classes = qutip_classes(value)
    if "DrudeLorentzEnvironment" in classes:
        return DrudeLorentz(value.lam, value.gamma, temperature=value.T)
    if "UnderDampedEnvironment" in classes:
        return Underdamped(value.lam, value.gamma / 2, value.w0, temperature=value.T)
    if "OhmicEnvironment" in classes:
        return Ohmic(value.alpha, value.wc, value.s, temperature=value.T)
    if "ExponentialBosonicEnvironment" in classes or "BosonicBath" in classes:
        amplitudes: dict[complex, complex] = {}
        for term in value.exponents:  # QuTiP lists the real and the imaginary part apart
            amplitudes[term.exponent] = amplitudes.get(term.exponent, 0) + term.coefficient
        temperature = getattr(value, "T", None)
        beta = None if temperature is None else 1 / temperature if temperature else float("inf")
        return Exponents(list(amplitudes.values()), list(amplitudes), beta=beta)
    if "BosonicEnvironment" in classes:
        if value.T is None or any("fromCF" in kind for kind in classes):
            return CorrelationFunction(value.correlation_function, temperature=value.T)
        return SpectralDensity(value.spectral_density, temperature=value.T)
    raise TypeError(
        f"{name} must be an environment, exponents or modes, or one of QuTiP's bosonic environments, got {value!r}"
    )
