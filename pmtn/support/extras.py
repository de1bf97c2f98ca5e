"""Optional dependencies, imported when first needed."""

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from pmtn.support.types import Array, Dims, QobjLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def require(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'{module} is not installed; in a clone of pmtn, run: pip install ".[{extra}]"') from error


def axes(ax: "Axes | None") -> "Axes":
    """`ax` if given, else the Matplotlib axes of a new figure."""
    return stacked_axes(1)[0] if ax is None else ax


def stacked_axes(rows: int) -> "Sequence[Axes]":
    """An array of axes, one above the other, in a new figure."""
    pyplot = require("matplotlib.pyplot", "plot")
    figure = pyplot.figure(figsize=(6.4, 2.0 + 2.0 * rows), layout="constrained")
    return figure.subplots(rows, sharex=True, squeeze=False)[:, 0]


def qobj(matrix: Array, dims: Dims) -> QobjLike:
    return require("qutip", "qutip").Qobj(matrix, dims=None if dims is None else [list(dims)] * 2)
