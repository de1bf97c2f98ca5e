"""The noise from fast quanta that pass straight from one bath to another, which their fits leave out.

If two couplings do not commute, the heat current holds i[Q_a, Q_b] X_a X_b. Its noise is the integral of C_a(t) C_b(t),
and feels frequencies far beyond those that the state does.
"""

import numpy as np

from pmtn.baths.expansions.samples import Samples
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.stage import Stage
from pmtn.support.types import Array

_DECAYS = 20.0  # of the weight with which the integral is taken


def missed_noise(first: tuple[Stage, Dissipatons], second: tuple[Stage, Dissipatons], frequency: float) -> float:
    """Return the real part of what two fits lack of that integral, on times shorter than the system's own.

    Each pair is a bath and its fit. The first bath has no terminator.
    """
    (a, fit_a), (b, fit_b) = first, second

    def both(times: Array) -> Array:
        return np.array(
            [a.correlation(times) * b.correlation(times), fit_a.correlation(times) * fit_b.correlation(times)]
        )

    fastest = max(each.frequency_scale for each in (*first, *second))
    true, fitted = (
        each.laplace_transform(np.array([frequency + 0j]))[0]
        for each in Samples.of_several(both, _DECAYS / frequency, 1 / fastest)
    )
    return float((true - fitted - (fit_b.terminator - b.terminator) * fit_a.correlation(0.0)).real)
