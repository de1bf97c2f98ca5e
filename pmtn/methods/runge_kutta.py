"""Steps of a vector under a drive, by the Dormand-Prince method of order 8 (Hairer, Nørsett and Wanner, 1993)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pmtn.methods.stepper import Flow, Form, Step, Stride, next_end
from pmtn.support.errors import InstabilityError
from pmtn.support.legendre import PanelRule
from pmtn.support.types import Array
from pmtn.tuning import kernels

Slope = Callable[[float, Array], Array]

_RULE = PanelRule(kernels.NODES_OF_A_DRIVEN_STEP)


class _Substep(NamedTuple):
    """Its stages also serve as the nodes, with `times` and `weights`, that integrate the currents."""

    end: float
    vector: Array
    proposal: float
    error: float
    times: Array
    weights: Array
    stages: Array


def driven_step(
    slope: Slope, vector: Array, wrap: Callable[[Array], Form], flow: Flow, stride: Stride, tol: float
) -> Step[Form]:
    """Take one step with the error `tol` per unit time.

    Where fast modes force substeps far shorter than the drive and the system need, one step has several. Their stages
    are gathered on a few Gauss nodes, which is exact as far as the operators are polynomials over the step.
    """
    t, proposal, smooth = stride.start, stride.proposal, flow.piece.longest_step(stride.start)
    frequency = float(np.max(abs(flow.terms(t).free).sum(axis=1)))
    slow = min(kernels.WINDOWS_OF_A_DRIVEN_STEP * smooth, kernels.RADIANS_OF_A_DRIVEN_STEP / (frequency or 1e-300))
    if slow < 2 * proposal:
        last = _substep(slope, vector, t, next_end(t, stride.target, min(proposal, smooth)), proposal, tol)
        nodes = [(s, weight, wrap(y)) for s, weight, y in zip(last.times, last.weights, last.stages, strict=True)]
        return Step(last.end, wrap(last.vector), last.proposal, lambda _: nodes, error=last.error)
    end, now, error = next_end(t, stride.target, min(slow, kernels.MOST_SUBSTEPS * proposal)), t, 0.0
    gathered = np.zeros((_RULE.order, 1))
    while now < end:
        last = _substep(slope, vector, now, next_end(now, end, proposal), proposal, tol)
        shares = _RULE.cardinal_polynomials(2 * (last.times - t) / (end - t) - 1) * last.weights[:, None]
        gathered = gathered + shares.T @ last.stages.reshape(len(shares), -1)
        now, vector, proposal, error = last.end, last.vector, last.proposal, error + last.error
    times = _RULE.points(np.array([t]), np.array([end]))[0]
    nodes = [(s, 1.0, wrap(y.reshape(vector.shape))) for s, y in zip(times, gathered, strict=True)]
    return Step(end, wrap(vector), proposal, lambda _: nodes, error=error)


def _substep(slope: Slope, vector: Array, t: float, end: float, proposal: float, tol: float) -> _Substep:
    """Take one accepted step, which is shorter than to `end` if it must be."""
    from scipy.integrate import DOP853 as scheme

    norm, first = np.linalg.norm(vector), slope(t, vector)
    while True:
        dt, slopes, stages = end - t, np.empty((scheme.n_stages, vector.size), dtype=first.dtype), [vector]
        slopes[0] = first.ravel()
        for i in range(1, scheme.n_stages):
            stages.append(vector + (dt * scheme.A[i, :i] @ slopes[:i]).reshape(vector.shape))
            latest = slope(t + scheme.C[i] * dt, stages[i]).ravel()
            slopes = slopes.astype(np.result_type(slopes, latest), copy=False)  # a rate may turn complex
            slopes[i] = latest
        fifth, third = (np.linalg.norm(dt * weights[:-1] @ slopes) for weights in (scheme.E5, scheme.E3))
        error = fifth * (fifth / np.hypot(fifth, third / 10)) / norm if fifth else 0.0
        excess = error / max(tol * dt, 1e-15) if np.isfinite(error) else 1e6
        factor = float(np.clip(kernels.STEP_SAFETY * max(excess, 1e-9) ** (-1 / 8), 0.2, 4))
        if excess <= 1:
            break
        end = t + factor * dt
        proposal = end - t
        if proposal < 4 * np.spacing(abs(t)):
            raise InstabilityError(f"the step shrank to nothing at t = {t:g}; is the drive finite there?")
    result, used = vector + (dt * scheme.B @ slopes).reshape(vector.shape), np.flatnonzero(scheme.B)
    proposal, stages = max(factor * dt, proposal if factor > 1 else 0), [stages[i] for i in used]
    return _Substep(end, result, proposal, float(error), t + dt * scheme.C[used], dt * scheme.B[used], np.array(stages))
