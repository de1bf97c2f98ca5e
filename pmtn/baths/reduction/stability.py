"""Sampling can leave a few growing modes in a reduction. They carry next to no weight, and are made to decay."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from pmtn.baths.reduction.balancing import Projection
from pmtn.baths.reduction.paths import Scope
from pmtn.support.errors import InstabilityError

_HARMLESS_GROWTH = 0.1  # the exponent, over the whole horizon
_MOST_ROUNDS = 12


def stabilized(projection: Projection, scope: Scope, dephasing: float) -> Projection:
    """With the growing eigenvalues of each G(q, q') mirrored. `dephasing` is the real part of the terminator."""
    free, mean = projection.free.copy(), projection.mean.copy()
    for _ in range(_MOST_ROUNDS):  # mending one pair can disturb another
        is_stable = True
        for bra, ket in combinations_with_replacement(scope.eigenvalues, 2):
            gap = ket - bra
            generator = free + (ket + bra) * projection.difference + (-1j * gap * mean if gap else 0)
            limit = _HARMLESS_GROWTH / scope.horizon + dephasing * gap**2
            if np.linalg.eigvals(generator).real.max() <= limit:
                continue
            values, vectors = np.linalg.eig(generator)
            growing = values.real > limit
            excess = values.real[growing] - dephasing * gap**2
            correction = (2 * excess * vectors[:, growing]) @ np.linalg.inv(vectors)[growing]
            correction[0], correction[:, 0] = 0, 0  # the trace and the vacuum stay exact
            free -= correction.real
            mean += correction.imag / gap if gap else 0
            is_stable = False
        if is_stable:
            return replace(projection, free=free, mean=mean)
    raise InstabilityError("no stable reduction of the bath was found")
