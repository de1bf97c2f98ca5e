import dense
import numpy as np
import pytest
from cases import PLUS, UP
from scipy.integrate import quad
from scipy.linalg import expm

import pmtn
from pmtn import Pseudomode, Pseudomodes
from pmtn.operators import destroy, sigma_minus, sigma_x, sigma_z

METHODS = [None, pmtn.TEBD(), pmtn.TDVP()]
TIMES = np.linspace(0, 4, 5)


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize(
    "stage", [lambda e: e, lambda e: e.dissipatons(3), lambda e: e.pseudomodes(), lambda e: e.pseudomodes(3)]
)
def test_damped_jaynes_cummings(stage, method):
    g, width, detuning = 0.6, 0.3, 0.4
    bath = pmtn.Bath.excitation_conserving(sigma_minus, stage(pmtn.Exponents([g**2], [width + 1j * (1 + detuning)])))
    result = pmtn.evolve(pmtn.Model(sigma_z / 2, [bath]), PLUS, TIMES, method=method)
    excited, photon = np.array(
        [expm(t * np.array([[0, -1j * g], [-1j * g, -width - 1j * detuning]]))[:, 0] for t in TIMES]
    ).T
    np.testing.assert_allclose(result.states[:, 0, 0], np.abs(excited) ** 2 / 2, atol=1e-4)
    np.testing.assert_allclose(result.states[:, 0, 1], excited * np.exp(-1j * TIMES) / 2, atol=1e-4)
    current = g * ((width + 1j * (1 + detuning)) * photon * excited.conj()).real
    np.testing.assert_allclose(result.heat_current(), current, atol=3e-4)


def test_excitation_conserving_thermal_bath_relaxes_to_the_gibbs_state():
    bath = pmtn.Bath.excitation_conserving(sigma_minus, pmtn.Ohmic(1e-4, 1, 3, beta=1))
    assert pmtn.steady_state(pmtn.Model(sigma_z / 2, [bath]), tol=1e-3).expect(sigma_z) == pytest.approx(
        -np.tanh(0.5), abs=2e-3
    )


@pytest.mark.parametrize("method", METHODS[:2], ids=repr)
@pytest.mark.parametrize("shared", [1.0, 0.6, -1.0])
def test_two_qubits_in_a_partly_common_bath(shared, method):
    environment, one = pmtn.Underdamped(0.2, 0.3, 1, beta=1), np.eye(2)
    couplings = [np.kron(sigma_z, one), np.kron(one, sigma_z)]
    bath = pmtn.Bath(couplings, pmtn.CorrelationMatrix([([[1, shared], [shared, 1]], environment)]))
    result = pmtn.evolve(pmtn.Model(sum(couplings), [bath]), np.array([0, 1, -1, 0]) / np.sqrt(2), TIMES, method=method)
    decay = np.array([dense.dephasing(environment.spectral_density, 1, t) for t in TIMES[1:]])
    np.testing.assert_allclose(result.states[1:, 1, 2], -np.exp(-2 * (1 - shared) * decay) / 2, atol=1e-4)
    assert result.final_state.expect(np.eye(4), [(0, 0), (0, 1)]) == pytest.approx(
        shared * environment.correlation(0).real
        - (2 * (1 - shared) * quad(lambda t: environment.correlation(t).imag, 0, 4)[0]) ** 2,
        abs=3e-4,
    )


@pytest.mark.parametrize(("phase", "method"), [(0, None), (0, pmtn.TEBD()), (1.1, None)], ids=str)
def test_exact_dephasing_in_a_squeezed_bath(phase, method):
    r, environment = (
        0.5,
        pmtn.Underdamped(0.15, 0.3, 1, beta=2) if not phase else pmtn.Ohmic(0.01, 1, 3, beta=2),
    )
    model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, pmtn.Squeezed(environment, r, phase))])

    def decay(w, t):
        squeezing = np.cosh(2 * r) - np.sinh(2 * r) * np.cos(w * t - phase)
        return 4 / np.pi * environment.spectral_density(w) / np.tanh(w) * (1 - np.cos(w * t)) / w**2 * squeezing

    exact = [np.exp(-quad(decay, 0, 60, (t,), limit=400)[0]) / 2 for t in TIMES]
    np.testing.assert_allclose(pmtn.evolve(model, PLUS, TIMES, method=method).states[:, 0, 1], exact, atol=1e-4)


@pytest.mark.parametrize("method", METHODS[:2], ids=repr)
@pytest.mark.parametrize("cutoff", [None, 16])
def test_a_displaced_squeezed_thermal_mode(cutoff, method):
    r, alpha, n, b = 0.2 * np.exp(0.7j), 0.3 - 0.4j, 0.1, destroy(22)
    unitary = expm(alpha * b.T - np.conj(alpha) * b) @ expm((np.conj(r) * b @ b - r * b.T @ b.T) / 2)
    start = unitary @ np.diag((n / (n + 1)) ** np.arange(22) / (n + 1)) @ unitary.conj().T
    moments = {
        "occupation": np.trace(b.T @ b @ start) - abs(alpha) ** 2,
        "squeezing": np.trace(b @ b @ start) - alpha**2,
    }
    mode = Pseudomode(1, 0.4, 0.05, 0.06, cutoff, displacement=alpha, **moments)
    exact = dense.DenseModel(sigma_x / 2, [(sigma_z, [Pseudomode(1, 0.4, 0.05, 0.06, 22)])])
    rho = exact.propagate(np.kron(np.diag([1, 0]), start), TIMES)[-1]
    state = pmtn.evolve(
        pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, Pseudomodes([mode]))]), UP, TIMES, method=method
    ).final_state
    np.testing.assert_allclose(state.reduced(), exact.part(rho), atol=1e-4)
    np.testing.assert_allclose(state.mode_state(0, 0)[:5, :5], exact.part(rho, 1)[:5, :5], atol=1e-4)
    assert state.negativity() == pytest.approx(exact.negativity(rho), abs=2e-4)


@pytest.mark.parametrize("method", METHODS, ids=repr)
@pytest.mark.parametrize("cutoff", [None, 6])
def test_modes_coupled_to_one_another(cutoff, method):
    def modes(levels):
        return [Pseudomode(1, 0.5, 0.1, 0.04, levels), Pseudomode(1.3, 0.2, 0.0, 0.01, levels)]

    g = 0.3 + 0.1j
    exact = dense.DenseModel(sigma_x / 2, [(sigma_z, modes(6))], hopping=[(0, 1, g), (1, 0, g.conjugate())])
    rho = exact.propagate(exact.initial(np.diag([1, 0])), [0, 2])[-1]
    bath = pmtn.Bath(sigma_z, Pseudomodes(modes(cutoff), hopping=[[0, g], [g.conjugate(), 0]]))
    state = pmtn.evolve(pmtn.Model(sigma_x / 2, [bath]), UP, [0, 2], method=method).final_state
    np.testing.assert_allclose(state.reduced(), exact.part(rho), atol=1e-4)
    np.testing.assert_allclose(state.mode_state(0, 1)[:3, :3], exact.part(rho, 2)[:3, :3], atol=1e-4)
    assert state.negativity() == pytest.approx(exact.negativity(rho), abs=2e-4)
