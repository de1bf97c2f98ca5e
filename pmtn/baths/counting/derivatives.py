"""The derivatives of C(t) that a fit must get right, so that it gives the cumulants of the heat."""

import math

import numpy as np

from pmtn.baths.counting.spectra import weighted, with_second_conjugated
from pmtn.baths.expansions.resonances import DerivativeRows
from pmtn.baths.stage import Stage
from pmtn.baths.target import Target
from pmtn.tuning import counting


def derivative_rows(environment: Stage, target: Target) -> DerivativeRows | None:
    """Return the rows for a bath whose heat is counted.

    The cumulant of order n needs a C(t) that has no kink at t = 0 up to the derivative of order n - 3. After a sudden
    start it also holds the derivative of order n - 2 itself, at t = 0 and at the time of the measurement.
    """
    if (heat := target.heat) is None:
        return None
    count = len(weighted(environment)(np.full(1, target.horizon)))
    rows = [
        (np.zeros(1), k, np.full(1, -(1j ** (k + 1)) * counting.WEIGHT_OF_A_KINK * weight), np.zeros((count, 1)))
        for k, weight in enumerate(heat.kink_weights)
    ]
    times = np.zeros(1)
    if heat.earliest < math.inf:
        spans = (space(heat.earliest, target.horizon, counting.COMPARED_TIMES) for space in (np.linspace, np.geomspace))
        times = np.unique(np.concatenate([times, *spans]).round(12 - round(math.log10(target.horizon))))
    for k, weight in enumerate(heat.value_weights):
        values = with_second_conjugated(weighted(environment, k)(times))
        weight = min(weight, heat.weakness / (np.abs(values).max() or 1))
        rows += [(times, k, np.full(len(times), factor), (factor * values).real) for factor in (weight, 1j * weight)]
    if not rows:
        return None
    all_times, orders, factors, targets = zip(*rows, strict=True)
    counts = list(map(len, all_times))
    return DerivativeRows(
        np.concatenate(all_times), np.repeat(orders, counts), np.concatenate(factors), np.hstack(targets).T
    )
