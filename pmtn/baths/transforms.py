"""Integrals of C(t) over all times, for an environment at any stage."""

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.expansions.samples import Samples
from pmtn.baths.modes.pseudomodes import (
    Pseudomodes,
    decay_matrix,
    emission_and_absorption,
    hopping_matrix,
    parameter_arrays,
)
from pmtn.baths.physical.environment import Environment, Sum
from pmtn.baths.physical.thermal import RotatingPart, Thermal
from pmtn.baths.reduction.prepared import unreduced
from pmtn.baths.stage import ExponentialSum, Stage
from pmtn.support.types import Array

_SETTLED = 1e-7  # the share of an integral over time that its last decade may hold


def has_undamped_modes(environment: Stage) -> bool:
    parts = [part for part in environment.independent_parts() if isinstance(part, Pseudomodes)]
    rates = [np.linalg.eigvals(decay_matrix(part, hopping_matrix(part))) for part in parts]
    return any((each.real <= 1e-12 * np.abs(each).max(initial=0)).any() for each in rates)


def _half_transform(modes: ExponentialSum | Pseudomodes, omegas: Array) -> Array:
    """The integral of C(t) exp(i omega t) over t > 0."""
    if isinstance(modes, ExponentialSum):
        return 1 / np.add.outer(-1j * omegas, modes.rates) @ modes.amplitudes + modes.terminator
    shifts, lam = -1j * omegas[:, None, None] * np.eye(len(modes)), np.sqrt(parameter_arrays(modes)[3])
    sides = emission_and_absorption(modes)
    return (
        np.add(*(np.linalg.inv(matrix + shifts) @ (lam * weight) @ lam for matrix, weight in sides)) + modes.terminator
    )


def power_spectrum(environment: Stage, omegas: Array) -> Array:
    environment = unreduced(environment)
    if isinstance(environment, Sum):
        return np.sum([power_spectrum(part, omegas) for part in environment.parts], axis=0)
    if isinstance(environment, RotatingPart):
        return power_spectrum(environment.source, omegas) * (environment.sign * omegas > 0)
    if isinstance(environment, ExponentialSum | Pseudomodes):
        return 2 * _half_transform(environment, omegas).real
    assert isinstance(environment, Environment)
    return environment.power_spectrum(omegas)


def reorganization_energy(environment: Stage) -> float:
    """Minus the integral of Im C. That of emission and absorption is finite only together, and counts as the former."""
    environment = unreduced(environment)
    if isinstance(environment, Thermal):
        return environment.reorganization_energy
    if isinstance(environment, Sum):
        return sum(map(reorganization_energy, environment.parts))
    if isinstance(environment, RotatingPart):
        return reorganization_energy(environment.source) if environment.sign > 0 else 0.0
    if isinstance(environment, ExponentialSum | Pseudomodes):
        return float(-_half_transform(environment, np.zeros(1))[0].imag)
    return _integrated_in_time(environment)


def _integrated_in_time(environment: Stage) -> float:
    scale, totals = 1 / environment.frequency_scale, [0.0]
    for end in scale * 10.0 ** np.arange(1, 16):
        samples = Samples.of(environment.correlation, min(end, environment.known_until), scale)
        totals.append(-float(np.sum(samples.weights * samples.values.imag)))
        if abs(totals[-1] - totals[-2]) <= _SETTLED * abs(totals[-1]):
            return totals[-1]
    raise ValueError(f"Im C(t) of {environment!r} falls too slowly to be integrated; give its spectral density")


def static_response(components: list[Component]) -> Array:
    """For those of one bath: the matrix that takes constant values of its couplings Q to the mean of its X."""
    return np.sum(
        [
            -2
            * reorganization_energy(part.environment)
            * (part.weight * np.outer(part.vector, part.vector.conj())).real
            for part in components
            if not part.anomalous
        ],
        axis=0,
    )
