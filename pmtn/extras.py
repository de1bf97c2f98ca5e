"""Optional dependencies, imported when first needed."""

import importlib
from types import ModuleType
from typing import Any


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'{module} is not installed; in a clone of pmtn, run: pip install ".[{extra}]"') from error


def axes(ax: Any = None, rows: int = 1) -> Any:
    """`ax` if given, else the Matplotlib axes of a new figure (an array of them for several rows)."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot")
    return pyplot.subplots(rows, sharex=True, figsize=(6.4, 2.0 + 2.0 * rows), layout="constrained")[1]
