"""Which records a file can hold, and under which fields. A change here is a change of format."""

import dataclasses
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from pmtn import baths, extras
from pmtn.baths.correlation_functions import TabulatedCorrelation
from pmtn.baths.environment import Environment, Sum
from pmtn.baths.matrix import CorrelationMatrix, Link, Squeezed
from pmtn.baths.rational import ShiftedDrudeLorentz
from pmtn.baths.spectral_densities import PowerSpectrum
from pmtn.baths.tables import Spline
from pmtn.baths.thermal import RotatingPart
from pmtn.drive import Drive
from pmtn.errors import CheckpointError
from pmtn.inputs import is_qobj
from pmtn.methods.choices import TDVP, TEBD, Exact
from pmtn.model import Attachment, Bath, Dynamics, Model, Snapshot
from pmtn.network.joint import Chain, Dense
from pmtn.network.site import Site
from pmtn.observables.quantities import Quantity
from pmtn.observables.state import Comparison, Provenance, State
from pmtn.runs.fingerprint import UnsavedEnvironment, environment_signature
from pmtn.runs.plan import Leg, Plan
from pmtn.runs.progress import Cursor, Observation, Pass, Run, Watch
from pmtn.runs.settings import Scales, Settings
from pmtn.sites.blocks import Block
from pmtn.sites.fock import Fock
from pmtn.sites.ladders import Ladders
from pmtn.sites.wiring import Wiring
from pmtn.storage.tree import Schema

_DATACLASSES: tuple[type, ...] = (
    *(baths.Pseudomode, Link, Attachment, Snapshot, Wiring, Block, Ladders, Fock, Chain, Dense),
    *(TEBD, TDVP, Exact, Scales, Settings, Provenance, State, Leg, Plan, Watch, Cursor, Pass, Run),
    *(Observation, Quantity, Comparison),
)
_BY_ARGUMENTS: dict[type, tuple[str, ...]] = {
    baths.DrudeLorentz: ("lam", "gamma", "beta"),
    baths.Underdamped: ("lam", "gamma", "omega0", "beta"),
    baths.Ohmic: ("alpha", "omega_c", "s", "beta"),
    ShiftedDrudeLorentz: ("lam", "gamma", "shift", "beta"),
    PowerSpectrum: ("emission", "absorption", "beta"),
    Sum: ("parts",),
    RotatingPart: ("source", "sign"),
    baths.Exponents: ("amplitudes", "rates", "terminator", "error", "beta"),
    CorrelationMatrix: ("terms", "beta"),
    Squeezed: ("environment", "r", "phase"),
    Bath: ("coupling", "environment"),
    Model: ("hamiltonian", "baths", "lindblad"),
}
_STATE_METHODS = ("trace", "reduced", "trace_norm", "negativity", "mutual_information")


def unsaved_function(*arguments: Any) -> NoReturn:
    raise CheckpointError("a file cannot hold functions; hand them back as `model` and `observe`")


def _attributes(value: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(value, name) for name in names}


def _field_names(value: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(value)]


def _describe(value: Any) -> tuple[str, dict[str, Any]]:
    kind = type(value)
    if kind in _DATACLASSES:
        fields = _attributes(value, *_field_names(value))
        if kind is Run:
            observers = {
                name: next((n for n in _STATE_METHODS if f is getattr(State, n)), None)
                for name, f in value.observers.items()
            }
            fields |= {"model": value.model.model, "observers": observers}
        return kind.__name__, fields | ({"model": None} if kind is Provenance else {})
    if kind in _BY_ARGUMENTS:
        return kind.__name__, _attributes(value, *_BY_ARGUMENTS[kind])
    if kind is baths.Pseudomodes:
        fields = _attributes(value, "hopping", "terminator", "beta", "error", "_open_regularization")
        return "Pseudomodes", {"modes": list(value), **fields}
    if kind is baths.Dissipatons:
        fields = _attributes(value, "amplitudes", "rates", "depth", "terminator", "beta", "error")
        return "Dissipatons", {"cutoff": list(value.cutoffs), **fields}
    if kind is Site:
        return "Site", {"recipe": value.recipe}
    if kind is Drive:
        return "Drive", {"breakpoints": value.breakpoints}
    if getattr(value, "table", None) is not None:
        return "Table", {"omega": value.table[0], "j": value.table[1], "beta": value.beta}
    if isinstance(table := getattr(value, "c", None), TabulatedCorrelation):
        return "CorrelationTable", {"times": table.times, "values": table.values, "beta": value.beta}
    if is_qobj(value):
        return "Qobj", {"matrix": value.full(), "dims": value.dims}
    if np.ma.isMaskedArray(value):
        return "MaskedArray", {"data": value.data, "mask": np.ma.getmaskarray(value), "fill_value": value.fill_value}
    if isinstance(value, Environment):
        singular = value.singular_at_zero
        at_zero = 0j if singular else complex(value.correlation(0.0))
        return "UnsavedEnvironment", {
            "signature": environment_signature(value),
            "at_zero": at_zero,
            "singular": singular,
            "beta": value.beta,
            "noise": value.noise,
        }
    raise TypeError(f"a file can hold numbers, arrays, Qobjs, text and lists or dicts of them, but not {value!r}")


def _pseudomodes(_open_regularization: Any, **arguments: Any) -> baths.Pseudomodes:
    modes = baths.Pseudomodes(**arguments)
    modes._open_regularization = _open_regularization
    return modes


def _run(model: Model, observers: dict[str, str | None], **fields: Any) -> Run:
    functions = {name: getattr(State, n) if n in _STATE_METHODS else unsaved_function for name, n in observers.items()}
    return Run(model=Dynamics(model), observers=functions, **fields)


_BUILDERS: dict[str, Callable[..., Any]] = {
    kind.__name__: kind for kind in (*_DATACLASSES, *_BY_ARGUMENTS, baths.Dissipatons, UnsavedEnvironment)
} | {
    "Pseudomodes": _pseudomodes,
    "Site": lambda recipe: recipe.site(),
    "Drive": lambda breakpoints: Drive(unsaved_function, breakpoints),
    "Table": lambda omega, j, beta: baths.SpectralDensity(Spline(omega, j), beta=beta),
    "CorrelationTable": lambda times, values, beta: baths.CorrelationFunction(
        TabulatedCorrelation(times, values), beta=beta
    ),
    "Qobj": lambda matrix, dims: extras.require("qutip", "test").Qobj(matrix, dims=dims),
    "MaskedArray": np.ma.MaskedArray,
    "Run": _run,
    "Function": lambda state_method: state_method,
}

RECORDS = Schema(_describe, _BUILDERS)


def with_records(kinds: dict[type, tuple[str, ...] | None]) -> Schema:
    """`RECORDS` and the types of a later stage, each with its arguments, or None for a dataclass."""

    def describe(value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, Dynamics):
            return describe(value.model)
        if type(value) not in kinds:
            return _describe(value)
        return type(value).__name__, _attributes(value, *(kinds[type(value)] or _field_names(value)))

    return Schema(describe, _BUILDERS | {kind.__name__: kind for kind in kinds})


def lacks_functions(model: Dynamics) -> bool:
    """Whether `model` came from a file that could not hold all of it."""

    def unsaved(part: Any) -> bool:
        inner = [*getattr(part, "parts", ()), *(environment for _, environment in getattr(part, "terms", ()))]
        inner += [
            getattr(part, name) for name in ("environment", "source", "emission", "absorption") if hasattr(part, name)
        ]
        return isinstance(part, UnsavedEnvironment) or any(map(unsaved, inner))

    return any(drive.f is unsaved_function for drive in model.drives) or any(map(unsaved, model.baths))
