"""Spectra of steady-state correlations."""

from typing import Any

import numpy as np

from pmtn import checks
from pmtn.checks import Array
from pmtn.errors import warn_accuracy
from pmtn.inputs import as_operator
from pmtn.methods.choices import Method
from pmtn.model import Model
from pmtn.runs.plan import Leg, Plan
from pmtn.schedule import survey
from pmtn.solvers import running
from pmtn.solvers.choosing import scales_of, settling_time
from pmtn.solvers.correlations import normalized
from pmtn.solvers.steady import require_constant

_NODES = 12
_MOST_PANELS = 8000
_SCOUTING_TOL = 1e-3


def spectrum(
    model: Model,
    a: Any,
    b: Any,
    omegas: Any,
    *,
    tol: float = 1e-4,
    method: Method | None = None,
    progress: bool | None = None,
) -> Array:
    """S(omega) = the integral over all tau of exp(i omega tau) [<a(tau) b(0)> - <a><b>] in the steady state.

    With this sign S(omega) = exp(beta omega) S(-omega) in equilibrium, and b = a† gives absorption at
    positive frequencies; S is then real. `tol` applies to the correlation, which is followed until it has
    decayed, so the error of S is about `tol` times the height of its highest peak.
    """
    require_constant(model, " and no spectrum")
    omegas, tol = checks.number_array("omegas", omegas, real=True), checks.tolerance("tol", tol)
    a, (b, norm) = as_operator("a", a, model.dimension), normalized("b", b, model.dimension)
    scales = scales_of(model, survey(model, 0.0, 0.0), 0.0)
    window = settling_time(model, scales)
    edges = _panels(window, 5 / scales.frequency if scales.frequency else window / 8)
    # Cheap runs find the window and the panels; only the last one is made to `tol`.
    run_tol = max(tol, _SCOUTING_TOL)
    while True:
        sides = _both_sides(model, a, b, edges, run_tol, method, progress)
        size = np.abs(sides).max() or 1.0
        floor = max(tol * size, run_tol * float(np.linalg.norm(a, 2)) * 1e-2)
        better = _improved(edges, sides, floor)
        if better is not None and len(better) > _MOST_PANELS:
            warn_accuracy(f"the correlation has not decayed by tau = {edges[-1]:.3g}, so narrow lines are unresolved")
            break
        if better is None and run_tol == tol:
            break
        edges, run_tol = (edges, tol) if better is None else (better, run_tol)
    result = norm * (_transform(edges, sides[0], omegas) + _transform(edges, sides[1], -omegas))
    return result.real if np.allclose(a.conj().T, norm * b, rtol=0, atol=1e-12 * norm) else result


def _panels(window: float, width: float) -> Array:
    """Even panels, the first of them graded, since fast modes act at short delays."""
    even = np.linspace(0, window, min(int(window / width) + 2, _MOST_PANELS // 2))
    return np.union1d(even, even[1] / 4.0 ** np.arange(3))


def _both_sides(
    model: Model, a: Array, b: Array, edges: Array, tol: float, method: Method | None, progress: bool | None
) -> Array:
    """Legendre coefficients (side, panel, order) of <a(tau) b(0)> and <a(0) b(tau)>, less their limit."""
    nodes = np.polynomial.legendre.leggauss(_NODES)[0]
    taus = np.append(0, edges[:-1, None] + np.outer(np.diff(edges), nodes + 1) / 2)
    one, (unit_a, norm_a) = np.eye(len(a)), normalized("a", a, len(a))
    mirrored = np.allclose(unit_a.conj().T, b, rtol=0, atol=1e-12)
    legs = (
        Leg(np.zeros(1)),
        Leg(taus, action=(b, one), keep=False),
        Leg(taus, action=(one, unit_a), keep=False),
    )
    plan = Plan("correlation", legs[: 3 - mirrored], settles=True, readout=one, selection=np.array(0))
    run = running.new_run(model, plan, tol, method)
    running.carry_out(run, progress=progress)
    assert run.current is not None
    steady, *states = run.current.column("states")
    limit = np.trace(a @ steady) * np.trace(b @ steady)
    forward = np.einsum("ij,tji->t", a, states[1 : len(taus)]) - limit
    backward = forward.conj() if mirrored else norm_a * np.einsum("ij,tji->t", b, states[len(taus) + 1 :]) - limit
    to_coefficients = np.linalg.inv(np.polynomial.legendre.legvander(nodes, _NODES - 1))
    return np.array([forward, backward]).reshape(2, -1, _NODES) @ to_coefficients.T


def _improved(edges: Array, sides: Array, floor: float) -> Array | None:
    """Finer panels where the correlation is not resolved, and more if it has not decayed; None if all is well."""
    rough = np.abs(sides[..., -2:]).max(axis=(0, 2)) > 3 * floor
    sizes, window = np.abs(sides).sum(axis=2).max(axis=0), edges[-1]
    late, middle = (sizes[(edges[1:] > x * window) & (edges[:-1] < (x + 0.2) * window)].max() for x in (0.8, 0.4))
    if late <= floor and not rough.any():
        return None
    edges = np.union1d(edges, (edges[:-1] + np.diff(edges) / 2)[rough])
    if late <= floor:
        return edges
    rate = max(np.log(middle / late) / 0.4, 1e-3)
    longer, width = window * np.clip(1 + 1.3 * np.log(late / floor) / rate, 1.5, 10), np.diff(edges)[-1]
    return np.append(edges, window + width * np.arange(1, min((longer - window) / width, _MOST_PANELS) + 1))


def _transform(edges: Array, coefficients: Array, omegas: Array) -> Array:
    """The integral with exp(i omega tau), exact for each panel's polynomial at any frequency."""
    from scipy.special import spherical_jn

    widths, orders = np.diff(edges), np.arange(_NODES)
    distinct, width_of = np.unique(np.round(widths / widths.max(), 11), return_inverse=True)
    result = np.zeros(omegas.shape, dtype=complex)
    for place, omega in np.ndenumerate(omegas):
        moments = (1j * np.sign(omega)) ** orders * spherical_jn(
            orders, abs(omega) * widths.max() * distinct[:, None] / 2
        )
        phases = widths * np.exp(1j * omega * (edges[:-1] + widths / 2))
        result[place] = phases @ np.sum(coefficients * moments[width_of], axis=1)
    return result
