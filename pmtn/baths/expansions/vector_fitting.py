"""The fewest exponentials for a transform in the half plane, by vector fitting (Gustavsen and Semlyen, 1999)."""

import math
from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from pmtn.baths.expansions.half_plane import Terms
from pmtn.support.least_squares import linear_solution
from pmtn.support.types import Array
from pmtn.tuning import fits

_REAL = 1e-7  # A rate whose phase is smaller is real.


class Measure(Protocol):
    """Functions with their `values` at `points`, and the `weights` of their errors there."""

    points: Array
    values: Array
    weights: Array
    has_pairs: bool  # Whether the rates must come with their conjugates.
    has_terminator: bool

    def best(self, rates: Array) -> Terms: ...


def fewest_terms(
    measure: Measure, tol: float, aim: float, most: int, check: Callable[[Terms], float] = lambda fit: 0.0
) -> Terms:
    """Return the first fit within `tol`, or one within `aim` that has a few more terms, or else the best one found.

    `check` gives a further error that a fit must meet, but which does not steer the search.
    """
    best, record, last_gain = None, math.inf, 0
    for fit in _longer_fits(measure, most):
        count = len(fit.rates)
        if fit.error < fits.PROGRESS_RATIO * record:
            record, last_gain = fit.error, count
        if best is not None and best.error <= tol and count > len(best.rates) + fits.EXTRA_TERMS:
            break
        if best is None or fit.error < best.error:
            fit = fit._replace(error=max(fit.error, check(fit)))
            if fit.error <= min(aim, tol):
                return fit
            best = fit if best is None or tol < best.error > fit.error else best
        if count - last_gain > fits.PATIENCE:
            break
    assert best is not None
    return best


def _longer_fits(measure: Measure, most: int) -> Iterator[Terms]:
    """Each has one more pole, or pair of poles, which starts where the last fit erred most."""
    rates = np.zeros(0, dtype=complex)
    while len(rates) <= most:
        yield (fit := measure.best(rates))
        added = fit.worst.conjugate() * fits.FIRST_GUESS_OF_A_POLE
        if measure.has_pairs:
            is_real = abs(added.imag) <= added.real
            rates = np.append(rates, abs(added) if is_real else [added, added.conjugate()])
        else:
            rates = np.append(rates, added)
        for _ in range(fits.RELOCATIONS):
            rates = _relocated(measure, rates)


def _relocated(measure: Measure, rates: Array) -> Array:
    """Return the zeros of the function 1 + sum c / (z + rate) that makes its product with G a sum of those poles."""
    points, count = measure.points, len(rates)
    shapes = 1 / np.add.outer(points, rates)
    numerators = measure.weights[:, None] * np.hstack([shapes, np.ones((len(points), int(measure.has_terminator)))])
    equations = []
    for values in measure.values * measure.weights:
        triangle = np.linalg.qr(np.column_stack([numerators, -values[:, None] * shapes, values]), mode="r")
        equations.append(np.asarray(triangle)[numerators.shape[1] :, numerators.shape[1] :])
    if measure.has_pairs:  # The conjugate of C has the same rates.
        partners = np.abs(np.subtract.outer(rates.conj(), rates)).argmin(axis=1)
        equations.append(equations[0].conj()[:, [*partners, count]])
    stacked = np.vstack(equations)
    residues = linear_solution(stacked[:, :-1], stacked[:, -1])[0]
    moved = np.linalg.eigvals(np.diag(rates) + np.outer(np.ones(count), residues))
    slowest, fastest = points.real.min() * fits.SLOWEST_POLE, points.real.max()
    moved = np.clip(np.abs(moved.real), slowest, None) + 1j * moved.imag
    # Rates that would be clipped to one value keep their order.
    sizes = np.abs(moved)
    moved *= np.where(sizes > fastest, fastest * (1 + np.log1p(sizes / fastest)) / sizes, 1)
    return _in_pairs(moved) if measure.has_pairs else moved


def _in_pairs(rates: Array) -> Array:
    """Return the nearest rates that are real or come with their conjugates."""
    partners = np.abs(np.subtract.outer(rates.conj(), rates)).argmin(axis=1)
    is_paired = (partners[partners] == np.arange(len(rates))) & (np.abs(rates.imag) > _REAL * rates.real)
    return np.where(
        is_paired & (partners != np.arange(len(rates))), (rates + rates[partners].conj()) / 2, np.abs(rates)
    )
