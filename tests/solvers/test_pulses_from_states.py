"""A pulse that starts in a joint state of system and baths."""

import numpy as np
import pytest
import scipy.linalg
from dense import DenseModel, random_hermitian

import pmtn
from pmtn.operators import destroy, sigma_x, sigma_y, sigma_z

CONTROLS, EDGES = [sigma_x / 2, sigma_y / 2], np.array([1, 1.6, 3])
U, DIRECTION = np.array([[1.0, -0.5], [0.3, 1.2]]), 0.01 * np.cos(np.arange(4.0)).reshape(2, 2)
H, OBJECTIVE = sigma_z / 2 + sigma_x / 4, random_hermitian(2, 2)
MODE = pmtn.Model(H, [pmtn.Bath(sigma_z, pmtn.Exponents([0.09], [0.3 + 1j]))])


def dense_value(u, start):
    """With the damped mode that the exponent stands for, from the steady state if `start` is None."""
    b, one = np.kron(np.eye(2), destroy(7)), np.eye(14)

    def generator(h):
        k = np.kron(h, np.eye(7)) + (1 - 0.3j) * b.T @ b + 0.3 * np.kron(sigma_z, np.eye(7)) @ (b + b.T)
        return -1j * (np.kron(k, one) - np.kron(one, k.conj())) + 0.6 * np.kron(b, b)

    if start is None:
        rho = scipy.linalg.null_space(generator(H))[:, 0]
    else:
        rho = scipy.linalg.expm(EDGES[0] * generator(H))[:, 0]
    for dt, row in zip(np.diff(EDGES), u, strict=True):
        rho = scipy.linalg.expm(dt * generator(H + np.tensordot(row, CONTROLS, 1))) @ rho
    return (np.trace(np.kron(OBJECTIVE, np.eye(7)) @ rho.reshape(14, 14)) / (one.ravel() @ rho)).real


@pytest.mark.parametrize(("start", "method"), [(None, None), ([1, 0], None), ([1, 0], pmtn.TEBD())])
def test_value_and_gradient_against_a_dense_mode(start, method):
    state = pmtn.evolve(MODE, start, [0, 1], method=method).final_state if start else pmtn.steady_state(MODE)
    value, gradient = pmtn.ControlProblem(MODE, CONTROLS, EDGES, state, OBJECTIVE).value_and_gradient(U)
    assert value == pytest.approx(dense_value(U, start), abs=1e-4)
    difference = dense_value(U + DIRECTION, start) - dense_value(U - DIRECTION, start)
    assert np.sum(gradient * DIRECTION) == pytest.approx(difference / 2, abs=1e-6)


@pytest.mark.slow
def test_the_best_pulse_from_the_equilibrium_with_a_fitted_bath():
    model = pmtn.Model(H, [pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.05, 2, beta=1))])
    state = pmtn.equilibrium_state(model, tol=1e-3)
    best = pmtn.ControlProblem(model, CONTROLS, EDGES, state, sigma_z, tol=1e-3).maximize(U, (-2, 2), max_iterations=5)
    fine = pmtn.evolve(best.model, pmtn.steady_state(model, tol=1e-5), EDGES)
    assert best.value == pytest.approx(fine.expect(sigma_z)[-1], abs=1e-3)
    assert best.value > best.history[0]


def test_a_state_that_does_not_fit_is_refused():
    state = pmtn.evolve(MODE, [1, 0], [0, 1]).final_state
    with pytest.raises(ValueError, match="edges must start at the time of rho0"):
        pmtn.ControlProblem(MODE, CONTROLS, EDGES + 1, state, OBJECTIVE)
    with pytest.raises(ValueError, match="same baths"):
        pmtn.ControlProblem(pmtn.Model(H), CONTROLS, EDGES, state, OBJECTIVE)


@pytest.mark.slow
@pytest.mark.parametrize("gamma", [0, 0.6], ids=["kets", "closed form"])
def test_a_pulse_from_a_state_that_a_shortcut_made(gamma, monkeypatch):
    monkeypatch.setattr("pmtn.tuning.choices.LARGEST_DEPHASING_HIERARCHY", 0)
    bath = pmtn.Exponents([0.09], [gamma / 2 + 1j]) if gamma else pmtn.DiscreteModes([1], [0.09], temperature=0)
    model = pmtn.Model(sigma_z / 2, [pmtn.Bath(sigma_z, bath)])
    first = pmtn.evolve(model, [0.6, 0.8], [0, 1])
    assert first.settings.is_closed_form if gamma else first.settings.is_ket
    value, _ = pmtn.ControlProblem(model, CONTROLS, EDGES, first.final_state, OBJECTIVE).value_and_gradient(U)
    stretches = zip([0, *EDGES], EDGES, [[0, 0], *U], strict=False)
    baths, joint = [(sigma_z, [pmtn.Pseudomode(1, gamma, 0, 0.09, 9)])], None
    for start, end, row in stretches:
        dense = DenseModel(sigma_z / 2 + np.tensordot(row, CONTROLS, 1), baths)
        joint = dense.propagate(
            dense.initial(np.outer([0.6, 0.8], [0.6, 0.8])) if joint is None else joint, [start, end]
        )[-1]
    assert value == pytest.approx(np.trace(OBJECTIVE @ dense.part(joint)).real, abs=1e-4)
