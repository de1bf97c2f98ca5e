"""Every method against a dense integration, with complex operators and unequal dimensions."""

import numpy as np
import pytest
from dense import DenseModel, at, random_hermitian, random_state

import pmtn
from pmtn import Pseudomode
from pmtn.methods import step_control
from pmtn.methods.stepper import Flow, Stride
from pmtn.methods.tebd import TEBDKernel
from pmtn.model.schedule import Piece
from pmtn.network.truncation import Truncation
from pmtn.observables.state import embedded
from pmtn.operators import sigma_x, sigma_z
from pmtn.tuning import kernels

H, Q1, Q2, V = (random_hermitian(seed, 3) for seed in range(4))
JUMP = random_hermitian(5, 3) @ random_hermitian(6, 3)
RHO0 = random_state(7, 3)
TIMES = np.linspace(0, 1.6, 5)
MODES = [Pseudomode(1 + 0.1j, 0.6 - 0.2j, 0.6 + 0.1j, 0.1 + 0.03j, 4), Pseudomode(0.2j, 2, 0, -0.05j, 2)]
OTHER = [Pseudomode(-0.5, 1, 0.1, 0.08, 3)]
LARGE = [Pseudomode(1 + 0.02j, 0.2, 1.5 + 0.1j, 0.05, 14)]
MODELS = {
    "one bath": (H, [(Q1, MODES)], []),
    "two baths": (H, [(Q1, MODES), (Q2, OTHER)], [(0.2, JUMP)]),
    "driven": (
        lambda t: H + np.sin(2 * t) * V,
        [(lambda t: np.cos(t) * Q1 + t * Q2 / 3, MODES[:1]), (Q2, OTHER)],
        [(lambda t: 0.3 * t, JUMP)],
    ),
    "large mode": (H, [(Q1, LARGE)], []),
}

pytestmark = pytest.mark.filterwarnings("ignore::pmtn.AccuracyWarning")  # these small cutoffs are not converged


def build(name):
    hamiltonian, baths, lindblad = MODELS[name]
    model = pmtn.Model(hamiltonian, [pmtn.Bath(q, pmtn.Pseudomodes(modes)) for q, modes in baths], lindblad)
    return model, DenseModel(hamiltonian, baths, lindblad)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("method", [pmtn.Exact(), pmtn.TEBD(), pmtn.TDVP()], ids=repr)
def test_joint_state_and_all_observables(name, method):
    model, dense = build(name)
    exact = dense.propagate(dense.initial(RHO0), TIMES)
    result = pmtn.evolve(model, RHO0, TIMES, method=method, tol=1e-6)
    np.testing.assert_allclose(result.states, [dense.part(rho) for rho in exact], atol=1e-6)
    state, rho = result.final_state, exact[-1]
    np.testing.assert_allclose(state.to_dense(), rho, atol=3e-6)
    np.testing.assert_allclose(state.mode_state(0, 0), dense.part(rho, 1), atol=3e-6)
    assert state.negativity() == pytest.approx(dense.negativity(rho), abs=1e-5)
    assert state.trace_norm() == pytest.approx(np.linalg.norm(rho, "nuc"), abs=1e-5)
    assert state.mutual_information() == pytest.approx(dense.mutual_information(rho), abs=1e-3)
    q = dense.embed(at(MODELS[name][1][0][0], TIMES[-1]))
    first_bath = range(len(MODELS[name][1][0][1]))
    currents = [-np.trace(q @ dense.fields[n] @ dense.free(n, rho)) for n in first_bath]
    np.testing.assert_allclose(result.mode_currents()[-1], currents, atol=3e-6)
    x = sum(dense.fields[n] for n in first_bath)
    assert state.expect(JUMP, [0, 0, 0]) == pytest.approx(np.trace(dense.embed(JUMP) @ x @ x @ x @ rho), abs=3e-6)


@pytest.mark.parametrize("name", MODELS)
def test_tebd_is_of_second_order(name):
    model, dense = build(name)
    exact = dense.states(RHO0, TIMES)
    errors = [
        np.abs(pmtn.evolve(model, RHO0, TIMES, method=pmtn.TEBD(dt, 1e-12)).states - exact).max()
        for dt in (0.2, 0.1, 0.05)
    ]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1)


def test_tdvp_is_of_second_order():
    model, dense = build("driven")
    exact = dense.states(RHO0, TIMES)
    errors = [
        np.abs(pmtn.evolve(model, RHO0, TIMES, method=pmtn.TDVP(dt, 1e-12)).states - exact).max()
        for dt in (0.2, 0.1, 0.05)
    ]
    np.testing.assert_allclose(np.log2(np.divide(errors[:-1], errors[1:])), 2, atol=0.1)


def test_extrapolated_steps_are_of_fourth_order(monkeypatch):
    monkeypatch.setattr(kernels, "SHORT_STEPS_PER_CHECK", 1)  # extrapolate every step
    model, dense = build("two baths")
    exact, errors = dense.states(RHO0, TIMES)[-1], []
    for steps in (16, 32):  # the outputs are closer than the steps that so loose a tol would take
        result = pmtn.evolve(model, RHO0, np.linspace(0, 1.6, steps + 1), method=pmtn.TEBD(svd_tol=1e-13), tol=0.5)
        assert result.diagnostics.longest_step == pytest.approx(1.6 / steps)
        errors.append(np.abs(result.states[-1] - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(4, abs=0.3)


def test_quimb_mpo_acts_on_quimb_mps_like_the_dense_generator():
    model, dense = build("driven")
    state = pmtn.evolve(model, RHO0, [0, 0.7]).final_state
    slope = model.liouvillian(0.7).apply(state.mps).to_dense().reshape(np.repeat(dense.dims, 2))
    wanted = dense.slope(0.7, state.to_dense())
    np.testing.assert_allclose(slope.transpose(0, 2, 4, 1, 3, 5).reshape(wanted.shape), wanted, atol=1e-10)


@pytest.mark.parametrize("k", [1, 25])
def test_mpo_bond_does_not_grow_with_the_modes(k):
    exponents = pmtn.DrudeLorentz(0.1, 1, beta=1).matsubara(k)
    for modes in (exponents.pseudomodes(2, 50), exponents.dissipatons(3)):
        assert pmtn.Model(H, [pmtn.Bath(Q1, modes)]).liouvillian().max_bond() == 4


def test_a_failing_svd_falls_back(monkeypatch):
    model, dense = build("one bath")
    original, failures = np.linalg.svd, [np.linalg.LinAlgError("SVD did not converge")]

    def failing_once(matrix, **options):
        if failures and options == {"full_matrices": False}:
            raise failures.pop()
        return original(matrix, **options)

    monkeypatch.setattr(np.linalg, "svd", failing_once)
    result = pmtn.evolve(model, RHO0, TIMES, method=pmtn.TEBD(0.02, 1e-10))
    assert not failures
    np.testing.assert_allclose(result.states, dense.states(RHO0, TIMES), atol=1e-5)


@pytest.mark.parametrize("method", [pmtn.TEBD, pmtn.TDVP])
def test_round_off_is_not_kept_as_signal(method):
    modes = pmtn.DrudeLorentz(1e-9, 1, beta=1).matsubara(4).dissipatons(4)
    result = pmtn.evolve(
        pmtn.Model(np.diag([0, 1]) + 0.3, [pmtn.Bath(np.diag([1, -1]), modes)]),
        [1, 0],
        [0, 2],
        method=method(0.1, 1e-11),
    )
    assert result.diagnostics.bond_dimensions.max() <= 8


def test_steps_that_outputs_cut_short_are_not_taken_for_accurate():
    """Whether a step may go without extrapolation is judged from the proposal."""
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Exponents([0.25], [0.25 + 1.2j]).dissipatons(8))])
    kernel = TEBDKernel()
    state = embedded(pmtn.evolve(model, [1, 0], [0, 2], method=pmtn.TEBD()).final_state)
    flow = Flow(Piece(0, np.inf, True, np.array([0, np.inf])), lambda t: state.embedding.terms(state.now))
    whole = kernel(state.chain, flow, 2, 0.2, Truncation())
    halved = kernel(kernel(state.chain, flow, 2, 0.1, Truncation()), flow, 2.1, 0.1, Truncation())
    error = np.linalg.norm(whole.as_dense().tensor - halved.as_dense().tensor) / halved.norm()
    stepper = step_control.Extrapolated(TEBDKernel, 1.2**3 * error, np.inf, np.inf, 0.0, lambda chain: Truncation())
    assert stepper.step(state.chain, flow, Stride(2, 2.2, 9, 5.0, 0)).proposal == pytest.approx(0.24, rel=0.01)
