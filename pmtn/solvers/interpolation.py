"""Outputs that lie far closer than the dynamics needs, from a polynomial through a few measured times."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from pmtn.checks import Array

DEGREE = 14
FEWEST_OUTPUTS = 2 * DEGREE  # in a window, for interpolation to pay
_NODES = -np.cos(np.pi * np.arange(DEGREE + 1) / DEGREE)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, DEGREE))


def nodes(start: float, end: float) -> Array:
    """The times to measure at: Chebyshev points, both ends included."""
    return np.concatenate([[start], start + (end - start) * (_NODES[1:-1] + 1) / 2, [end]])


class Interpolant:
    """Through `rows` of records, measured at `nodes(start, end)`.

    `allowed` gives the error that each smooth record may have. The others are indicators, and keep the value of
    the next node.
    """

    def __init__(
        self, start: float, end: float, rows: Sequence[Mapping[str, Array]], allowed: Mapping[str, float]
    ) -> None:
        self._start, self._end = start, end
        self._columns = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        self._coefficients = {name: np.tensordot(_TO_COEFFICIENTS, self._columns[name], 1) for name in allowed}
        tails = {name: np.abs(c[-2:]).sum(axis=0).max(initial=0) for name, c in self._coefficients.items()}
        self.excess = max(float(tails[name] / allowed[name]) if tails[name] else 0.0 for name in allowed)

    def __call__(self, times: Array) -> dict[str, Array]:
        x = 2 * (times - self._start) / (self._end - self._start) - 1
        basis, following = chebyshev.chebvander(x, DEGREE), np.minimum(np.searchsorted(_NODES, x), DEGREE)
        return {
            name: np.tensordot(basis, self._coefficients[name], 1) if name in self._coefficients else column[following]
            for name, column in self._columns.items()
        }
