"""Probabilities, as Fourier sums over the characteristic function."""

import math
from collections.abc import Callable

import numpy as np

from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.tuning import counting

Characteristic = Callable[[Array], tuple[Array, float]]  # It takes fields of at least 0, and also gives its error.


def _with_midpoints(characteristic: Characteristic, step: float, count: int, known: Array) -> tuple[Array, float]:
    """Return the function at `count` multiples of `step`, given every other one, and the error of the new ones."""
    values, (added, error) = np.zeros(count, dtype=complex), characteristic(step * np.arange(1, count, 2))
    values[::2], values[1::2] = known, added
    return values, error


def heat_density(characteristic: Characteristic, heats: Array, width: float, tol: float) -> tuple[Array, float]:
    """Return the density smoothed by a Gaussian, and its error. `tol` is relative to the height of that Gaussian.

    A sum over evenly spaced fields repeats the density with a period. That is doubled until the repetitions, which the
    sum over every other field has twice as close, no longer show.
    """
    reach, height = math.sqrt(2 * math.log(10 / tol)), 1 / (width * math.sqrt(2 * math.pi))
    step = 2 * math.pi / (counting.FIRST_PERIOD * (np.ptp(np.append(heats, 0)) + 2 * reach * width))

    def density(values: Array, step: float) -> Array:
        chis = step * np.arange(len(values))
        terms = values * np.exp(-((width * chis) ** 2) / 2) * np.where(chis, 2, 1)
        return step / (2 * math.pi) * (np.exp(-1j * np.multiply.outer(heats, chis)) @ terms).real

    values, error = characteristic(step * np.arange(math.ceil(reach / width / step) + 1))
    for doubling in range(counting.MOST_DOUBLINGS + 1):
        found = density(values, step)
        repeated = float(np.abs(found - density(values[::2], 2 * step)).max(initial=0)) / 3
        if repeated <= tol * height / 2 or doubling == counting.MOST_DOUBLINGS:
            break
        step /= 2
        values, more = _with_midpoints(characteristic, step, 2 * len(values) - 1, values)
        error = max(error, more)
    if repeated > tol * height:
        warn_accuracy(
            f"the density has an estimated error of {repeated:.1e} from heats far outside `values`; widen them"
        )
    return found, error * height + repeated


def charge_probabilities(
    characteristic: Characteristic, charges: Array, mean: float, variance: float, tol: float
) -> tuple[Array, float]:
    """Return the probabilities of `charges`, and their error. The window grows until its ends are empty."""
    half = 2 + math.ceil(counting.SPREAD_OF_THE_CHARGE * math.sqrt(max(variance, 0)) / 2)
    values, error = characteristic(np.linspace(0, math.pi, half + 1))
    while True:
        window = round(mean) + np.arange(-half, half)
        probabilities = np.fft.irfft(values.conj())[window % (2 * half)]
        if (ends := float(np.abs(probabilities[[0, 1, -1]]).max())) <= max(tol / 2, 3 * error):
            return np.interp(charges, window, probabilities, left=0, right=0), error + ends / 3
        half *= 2
        values, more = _with_midpoints(characteristic, math.pi / half, half + 1, values)
        error = max(error, more)
