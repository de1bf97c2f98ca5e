"""From the records of each older format to those of the next.

A step takes a record's stored fields, whose own records are built already, and gives the next format's name and
fields. `build(name, fields)` makes any further record of that format. Records that are not listed stay as they are.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pmtn.model.dynamics import Dynamics
from pmtn.model.fingerprint import Signatures, bath_signatures, has_unsaved_parts
from pmtn.observables.state import State, embedded
from pmtn.strategy.choosing import form_of

Fields = dict[str, Any]  # as a file has them, so of any type
Build = Callable[[str, Fields], Any]
Migration = Callable[[Fields, Build], tuple[str, Fields]]

PLAIN = "plain value"  # A former record that migrates to this name is replaced by its field "value".


def _renamed(name: str, new_fields: Mapping[str, object] | None = None, **old_names: str) -> Migration:
    """Return a migration to the record `name`. It adds `new_fields`, and renames by {new name: old name}."""

    def migration(fields: Fields, build: Build) -> tuple[str, Fields]:
        return name, fields | {new: fields[old] for new, old in old_names.items()} | dict(new_fields or {})

    return migration


def _attachment(fields: Fields, build: Build) -> tuple[str, Fields]:
    link = fields["link"]
    place = {"noise_gain": link["stretch"], "bath": fields["bath"], "first_channel": fields["channels"][0]}
    return "Component", link | place


def _table(fields: Fields, build: Build) -> tuple[str, Fields]:
    return "Table", fields | {"spline": build("Spline", {"omega": fields["omega"], "values": fields["j"]})}


def _ladders(fields: Fields, build: Build) -> tuple[str, Fields]:
    basis = build("Basis", {"blocks": fields["blocks"], "levels": fields["shells"]})
    return "Ladders", fields | {"basis": basis, "level_weight": 1.0}


def _state(fields: Fields, build: Build) -> tuple[str, Fields]:
    public = {name.removeprefix("_"): value for name, value in fields.items()}
    return "State", {"state": build("EmbeddedState", public | {"embedding": public["wiring"]})}


def _pass(fields: Fields, build: Build) -> tuple[str, Fields]:
    cursor = fields["cursor"]
    if fields["trial"] and cursor is not None:  # Trial passes did not integrate the heat.
        cursor.integrals[:] = math.nan
    return "Pass", fields | {
        "branch": fields["leg"],
        "state": _unwrapped(fields["state"]),
        "compared": [],
        "warnings": [],
    }


def _unwrapped(state: object) -> object:
    return embedded(state) if isinstance(state, State) else None


def _plan(fields: Fields, build: Build) -> tuple[str, Fields]:
    return "Plan", fields | {"branches": fields["legs"], "initial": _unwrapped(fields["initial"])}


def _run(fields: Fields, build: Build) -> tuple[str, Fields]:
    span, signatures = fields["fingerprint"]
    return "Run", fields | {
        "model": build("Dynamics", {"model": fields["model"]}),
        "fingerprint": build("Fingerprint", {"span": span, "signatures": signatures}),
        "reduces": None,
        "twin": None,
        "shortfalls": [],
        "record_errors": {"heat_current": fields["current_error"]},
        "observer_errors": {},
        "growth_to_tol": 0.0,
    }


def _trajectories(fields: Fields, build: Build) -> tuple[str, Fields]:
    public = {name.removeprefix("_"): value for name, value in fields.items()}
    span = float(fields["times"][0]), float(fields["times"][-1])
    return "Ensemble", public | {
        "model": build("Dynamics", {"model": public["model"]}),
        "fingerprint": build("Fingerprint", {"span": span, "signatures": public["fingerprint"]}),
        "unraveling": public["rates"],
    }


_FROM_1: dict[str, Migration] = {
    "Link": lambda fields, build: (PLAIN, {"value": fields}),
    "Site": _renamed(PLAIN, value="recipe"),
    "Function": _renamed(PLAIN, value="state_method"),
    "Attachment": _attachment,
    "Table": _table,
    "UnsavedEnvironment": lambda fields, build: (
        "UnsavedEnvironment",
        fields | {"noise": abs(fields["at_zero"]) ** 0.5},
    ),
    "Pseudomodes": _renamed("Pseudomodes", unregularized="_open_regularization"),
    "Model": _renamed("Model", {"dims": None}),
    "MasterEquation": _renamed("MasterEquation", {"dims": None}),
    "Block": _renamed("Block", component="link"),
    "Ladders": _ladders,
    "Fock": _renamed("Fock", {"open": False}, component="link"),
    "Wiring": _renamed("Embedding", components="attachments"),
    "Provenance": _renamed("Provenance", {"frequency": 0.0, "dims": None, "comparisons": (), "ancestor": None}),
    "State": _state,
    "Leg": _renamed("Branch"),
    "Plan": _plan,
    "Watch": _renamed("Indicators"),
    "Cursor": _renamed("Cursor", {"window": 0.0}, indicators="watch"),
    "Pass": _pass,
    "Run": _run,
    "Trajectories": _trajectories,
}

_FROM_2: dict[str, Migration] = {
    "Fock": _renamed("Fock", {"ceilings": None, "neighbours": ()}),
    "Block": _renamed("Block", {"fermionic": False}),
    "Plan": _renamed("Plan", {"sectors": ()}),
    "Ensemble": _renamed("Ensemble", {"fock_states": ()}),
    "Embedding": _renamed("Embedding", {"sparse": False, "parity": None}),
    "Projection": _renamed("Projection", {"felt": None}),
    "Reduced": _renamed("Reduced", {"weighted": False}),
    "Settings": _renamed("Settings", {"scatters": False, "parity": None}),
    "Run": _renamed("Run", {"stands_in": False, "pairs": None}),
}


def _sign_again(model: Dynamics, all_signatures: list[Signatures]) -> None:
    """Signatures had no time scale, but the file holds the environments themselves, unless they were functions."""
    if not has_unsaved_parts(model.components):
        complete = bath_signatures(model.components)
        for signatures in all_signatures:
            signatures.update(complete)


def _pass_with_strategy(fields: Fields, build: Build) -> tuple[str, Fields]:
    """A pass had only its settings. Whether it holds a lattice is known once the run is read."""
    strategy = {"form": form_of(fields["settings"], False), "excitations": None, "reasons": ()}
    return "Pass", fields | {"strategy": build("Strategy", fields | strategy)}


def _run_in_parts(fields: Fields, build: Build) -> tuple[str, Fields]:
    """The problem, the constraints and the estimate were fields of the run itself."""
    passes = [work for name in ("current", "previous", "audit", "twin") if (work := fields[name])]
    all_settings = [fields["repeat"], *(work.settings for work in passes)]
    _sign_again(fields["model"], [fields["fingerprint"].signatures, *(each.baths for each in all_settings if each)])
    for work in passes:
        work.strategy = replace(work.strategy, form=form_of(work.settings, fields["model"].is_lattice))
    constraints = {"needs_pseudomodes": fields["pseudomodes"], "may_run_as_dissipatons": fields["stands_in"]}
    errors = {"states": "error_estimate", "records": "record_errors", "observers": "observer_errors"}
    return "Run", fields | {
        "problem": build("Problem", fields | {"pairs": fields["pairs"] or (), "polarization": None}),
        "constraints": build(
            "Constraints", fields | constraints | {"largest_leak": math.inf, "measures_entanglement": False}
        ),
        "estimate": build("Estimate", {new: fields[old] for new, old in errors.items()}),
        "smaller_bonds": fields["audit"],
        "same_modes": fields["twin"],
        "misses": [],
        "cost_of_tol": fields["growth_to_tol"],
    }


def _signed_ensemble(fields: Fields, build: Build) -> tuple[str, Fields]:
    _sign_again(fields["model"], [fields["fingerprint"].signatures])
    return "Ensemble", fields


_EXPANSIONS = "Exponents", "Dissipatons", "Pseudomodes", "Ceilings"

_FROM_3: dict[str, Migration] = {
    **{name: _renamed(name, {"missing_reorganization": 0.0}) for name in _EXPANSIONS},
    **{name: _renamed(name, {"profile": None}) for name in ("UnsavedEnvironment", "UnsavedLead")},
    **{name: _renamed(name, {"interpolation": "cubic"}) for name in ("Spline", "Band")},
    "Provenance": _renamed("Provenance", {"polarization": None, "most_fermions": None}),
    "Pass": _pass_with_strategy,
    "Run": _run_in_parts,
    "Ensemble": _signed_ensemble,
}

_FROM_4: dict[str, Migration] = {
    "Drive": _renamed("Drive", {"period": None}),
    "Cursor": _renamed("Cursor", {"leap_after": 0}),
    "Strategy": _renamed("Strategy", {"frame": None}),
    "Settings": _renamed("Settings", {"is_closed_form": False, "is_ket": False}),
    "Constraints": _renamed("Constraints", {"prefers_closed_form": False, "may_hold_kets": False}),
}

_FROM_5: dict[str, Migration] = {
    "Settings": _renamed("Settings", {"dark_side": None}),
    "Provenance": _renamed("Provenance", {"probability": None}),
    "Constraints": _renamed("Constraints", {"prefers_sparse": False}),
}

MIGRATIONS = {1: _FROM_1, 2: _FROM_2, 3: _FROM_3, 4: _FROM_4, 5: _FROM_5}
