"""Levenberg-Marquardt with geodesic acceleration.

The acceleration follows the curved valleys of exponential fits, along which SciPy's solvers take thousands of steps.
"""

from collections.abc import Callable

import numpy as np

from pmtn.support.types import Array

_PROBE = 0.1  # of a step, at which its curvature is measured
_PATIENCE, _GAIN = 10, 0.9  # so many steps must lower the squared misfit by this factor
_MOST_STEPS, _MOST_RETRIES = 150, 20


def minimized(residuals: Callable[[Array], Array], jacobian: Callable[[Array], Array], x: Array) -> Array:
    misfit, damping = residuals(x), 1e-3
    costs = [misfit @ misfit]
    while len(costs) <= _PATIENCE or (costs[-1] < _GAIN * costs[-_PATIENCE] and len(costs) < _MOST_STEPS):
        if not np.isfinite(slopes := jacobian(x)).all():
            break
        left, values, right = np.linalg.svd(slopes, full_matrices=False)
        for _ in range(_MOST_RETRIES):
            gains = -values / (values**2 + damping * costs[-1])
            step = gains * (misfit @ left) @ right
            bend = (residuals(x + _PROBE * step) - misfit - _PROBE * slopes @ step) / _PROBE**2
            trial = x + step + gains * (bend @ left) @ right
            if (after := residuals(trial)) @ after < costs[-1]:
                break
            damping *= 3
        else:
            break
        x, misfit, damping = trial, after, damping / 3
        costs.append(misfit @ misfit)
    return x
