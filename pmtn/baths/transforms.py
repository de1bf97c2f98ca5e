"""Integrals of C(t) over all times, for an environment at any stage."""

import math
from collections.abc import Callable

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.pseudomodes import Pseudomodes, decay_matrix, hopping_matrix
from pmtn.baths.physical.environment import Environment, Sum
from pmtn.baths.physical.thermal import RotatingPart, Thermal
from pmtn.baths.reduction.prepared import unreduced
from pmtn.baths.reorganization import missing_reorganization, reorganization_energy
from pmtn.baths.stage import ExponentialSum, Stage
from pmtn.support.types import Array


def has_undamped_modes(environment: Stage) -> bool:
    parts = [part for part in environment.independent_parts() if isinstance(part, Pseudomodes)]
    rates = [np.linalg.eigvals(decay_matrix(part, hopping_matrix(part))) for part in parts]
    return any((each.real <= 1e-12 * np.abs(each).max(initial=0)).any() for each in rates)


def power_spectrum(environment: Stage, omegas: Array) -> Array:
    environment = unreduced(environment)
    if isinstance(environment, Sum):
        return np.sum([power_spectrum(part, omegas) for part in environment.parts], axis=0)
    if isinstance(environment, RotatingPart):
        return power_spectrum(environment.source, omegas) * (environment.sign * omegas > 0)
    if isinstance(environment, ExponentialSum | Pseudomodes):
        return 2 * environment.half_transform(omegas).real
    assert isinstance(environment, Environment)
    return environment.power_spectrum(omegas)


def laplace_transform(environment: Stage) -> Callable[[Array], Array] | None:
    """Return the function that gives the transform of C(t) at points z, as one row; None if only C(t) is known."""
    parts = [_rotating_transform(part, sign) for part, sign in _rotating_parts(unreduced(environment))]
    known = [part for part in parts if part is not None]
    if not known or len(known) < len(parts) or has_undamped_modes(environment):
        return None
    return lambda points: np.sum([part(points) for part in known], axis=0)[None]


def _rotating_parts(environment: Stage) -> list[tuple[Stage, int]]:
    if isinstance(environment, Sum):
        return [each for part in environment.parts for each in _rotating_parts(part)]
    if isinstance(environment, RotatingPart):
        return [(part, sign) for part, sign in _rotating_parts(environment.source) if sign == environment.sign]
    return [(environment, 1)] + [(environment, -1)] * (environment.beta != math.inf)


def _rotating_transform(environment: Stage, sign: int) -> Callable[[Array], Array] | None:
    return environment.rotating_transform(sign) if isinstance(environment, Thermal) else None


@reorganization_energy.register
def _of_a_density(environment: Thermal) -> float:
    return environment.reorganization_energy


@reorganization_energy.register
def _of_a_sum(environment: Sum) -> float:
    return sum(map(reorganization_energy, environment.parts))


@reorganization_energy.register
def _of_a_rotating_part(environment: RotatingPart) -> float:
    """Count all of it as emission, since only the sum for emission and absorption is finite."""
    return reorganization_energy(environment.source) if environment.sign > 0 else 0.0


@missing_reorganization.register
def _missing_in_a_sum(environment: Sum) -> float:
    return sum(map(missing_reorganization, environment.parts))


def static_response(components: list[Component], energy_of: Callable[[Stage], float] = reorganization_energy) -> Array:
    """Return the matrix that takes constant values of one bath's couplings Q to the mean of its X.

    `energy_of` gives the reorganization energy of an environment.
    """
    return np.sum(
        [
            -2 * energy_of(unreduced(part.environment)) * (part.weight * np.outer(part.vector, part.vector.conj())).real
            for part in components
            if not part.anomalous
        ],
        axis=0,
    )
