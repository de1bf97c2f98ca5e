"""Any of pmtn's files."""

from dataclasses import replace
from typing import Any

from pmtn.jumps.ensemble import ENSEMBLES, Trajectories
from pmtn.model import Dynamics
from pmtn.solvers.resuming import answer_so_far
from pmtn.storage import tree
from pmtn.storage.files import as_path
from pmtn.storage.records import RECORDS


def load(path: Any) -> Any:
    """The `Result` so far from a checkpoint or a saved result, even of a running job; or saved `Trajectories`.

    The checkpoint of a finished correlation or dynamical map gives its array. Loading runs no code.
    """
    stored = tree.read(as_path("path", path), {"run": RECORDS, "trajectories": ENSEMBLES})
    return (
        replace(stored, _model=Dynamics(stored._model)) if isinstance(stored, Trajectories) else answer_so_far(stored)
    )
