"""The fields of the format that are no plain attributes; above all functions, which a file cannot hold."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

from pmtn.baths.leads.environments import Hybridization
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.physical.correlation_functions import CorrelationFunction, TabulatedCorrelation
from pmtn.baths.physical.environment import Environment
from pmtn.baths.physical.spectral_densities import SpectralDensity
from pmtn.baths.physical.tables import Band
from pmtn.engines.passes import Pass
from pmtn.model.drive import Drive
from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import Unsaved, UnsavedEnvironment, UnsavedLead, environment_signature, known_profile
from pmtn.model.system import OpenSystem
from pmtn.observables.state import Observer, State
from pmtn.support import extras
from pmtn.support.errors import CheckpointError
from pmtn.support.parameters import Adjustable, parameters_of
from pmtn.support.types import Array, QobjLike
from pmtn.survey.problem import Problem

_STATE_METHODS = ("trace", "reduced", "trace_norm", "negativity", "mutual_information")


def unsaved_function(*arguments: object) -> NoReturn:
    raise CheckpointError("a file cannot hold functions; hand them back as `model` and `observe`")


def lacks_functions(model: Dynamics) -> bool:
    """Whether `model` came from a file that could not hold all of it."""

    def is_unsaved(part: object) -> bool:
        if isinstance(part, Adjustable):
            return isinstance(part, Unsaved) or is_unsaved(tuple(parameters_of(part).values()))
        return any(map(is_unsaved, part)) if isinstance(part, tuple) else part is unsaved_function

    return is_unsaved(model.system)


def holds_functions(part: object) -> bool:
    """Whether a file could not hold all of a bath or an environment."""
    if isinstance(part, tuple):
        return any(map(holds_functions, part))
    if is_tabulated_density(part) or is_tabulated_correlation(part):
        return False
    if isinstance(part, Drive) or is_function_environment(part):
        return True
    return isinstance(part, Adjustable) and holds_functions(tuple(parameters_of(part).values()))


def drive_without_function(breakpoints: Array, period: float | None) -> Drive:
    return Drive(unsaved_function, breakpoints, period=period)


def is_tabulated_density(value: object) -> bool:
    return isinstance(value, SpectralDensity) and value.table is not None


def is_tabulated_correlation(value: object) -> bool:
    return isinstance(value, CorrelationFunction) and isinstance(value.c, TabulatedCorrelation)


def is_function_environment(value: object) -> bool:
    return isinstance(value, SpectralDensity | CorrelationFunction | UnsavedEnvironment)


def without_function(environment: Environment) -> UnsavedEnvironment:
    singular = environment.singular_at_zero
    at_zero = 0j if singular else complex(environment.correlation(0.0))
    signature, profile = environment_signature(environment), known_profile(environment)
    return UnsavedEnvironment(signature, profile, at_zero, singular, environment.beta, environment.noise)


def is_tabulated_lead(value: object) -> bool:
    return isinstance(value, Hybridization) and isinstance(value.f, Band)


def lead_without_function(lead: Hybridization) -> UnsavedLead:
    return UnsavedLead(environment_signature(lead), known_profile(lead), lead.mu, lead.beta)


def observer_names(problem: Problem) -> dict[str, str | None]:
    """For each observer, its name as a method of `State`, if it is one."""
    methods = {id(getattr(State, name)): name for name in _STATE_METHODS}
    return {name: methods.get(id(observer)) for name, observer in problem.observers.items()}


def observers(names: Mapping[str, str | None]) -> dict[str, Observer]:
    return {
        name: getattr(State, n) if n is not None and n in _STATE_METHODS else unsaved_function
        for name, n in names.items()
    }


def observed(work: Pass) -> Mapping[str, object]:
    return work.observed


def observed_lists(stored: Mapping[str, Iterable[object]]) -> dict[str, list[object]]:
    """Values of one shape are stored as one array."""
    return {name: list(values) for name, values in stored.items()}


def cutoffs(modes: Dissipatons) -> list[int | None]:
    return list(modes.cutoffs)


def frozen_system(model: Dynamics) -> OpenSystem:
    return model.system


def matrix(value: QobjLike) -> Array:
    return value.full()


def qobj(matrix: Array, dims: list[list[int]]) -> object:
    return extras.require("qutip", "qutip").Qobj(matrix, dims=dims)
