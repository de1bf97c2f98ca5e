"""Pure dephasing in closed form, against the second cumulant and a dense integration."""

import numpy as np
import pytest
from dense import DenseModel, dephasing, random_state
from scipy.integrate import quad
from scipy.stats import unitary_group

import pmtn
from pmtn.operators import sigma_x, sigma_z
from pmtn.tuning import choices

TIMES = np.linspace(0, 3, 7)
MODES = [pmtn.Pseudomode(1.3, 0.4, 0, 0.09, 9), pmtn.Pseudomode(0.4, 1.5, 0, 0.05, 7)]
BASIS = unitary_group.rvs(3, random_state=0)
H, Q, JUMP = (BASIS @ np.diag(each) @ BASIS.conj().T for each in ([1, 1, -0.5], [1, -0.4, 0.3], [0, 1j, 1]))


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(choices, "LARGEST_DEPHASING_HIERARCHY", 0)


def model_of(h):
    terms = pmtn.Exponents([m.lam2 for m in MODES], [m.gamma / 2 + 1j * m.omega for m in MODES])
    return pmtn.Model(h, [pmtn.Bath(Q, terms)], [(0.1, JUMP)])


@pytest.mark.parametrize(
    ("j", "bath", "end"),
    [
        (lambda w: 0.1 * w**5 * np.exp(-w), pmtn.Ohmic(0.1, 1, s=5, temperature=0.5), 100),
        (lambda w: 5 * w**3 * np.exp(-w * w), pmtn.SpectralDensity(lambda w: 5 * w**3 * np.exp(-w * w), beta=2), 9),
    ],
)
def test_super_ohmic_baths_give_the_cumulant_and_their_reorganization_energy(j, bath, end):
    times = np.linspace(0, end, 6)
    result = pmtn.evolve(pmtn.Model(sigma_z / 2, [pmtn.Bath(sigma_z, bath)]), [0.6, 0.8], times)
    exact = [0.48 * np.exp(-dephasing(j, 2, t, high=60) - 1j * t) for t in times[1:]]
    assert result.settings.is_closed_form
    np.testing.assert_allclose(result.states[1:, 0, 1], exact, rtol=0, atol=1e-4)
    reorganization = quad(lambda w: j(w) / w / np.pi, 0, 60)[0]
    assert abs(result.heat(0)[-1]) == pytest.approx(2 * reorganization, rel=2e-3)


@pytest.mark.slow
def test_states_heat_and_the_joint_state_are_those_of_a_dense_model(at_once):
    rho0, dense = random_state(1, 3), DenseModel(H, [(Q, MODES)], [(0.1, JUMP)])
    result, joint = pmtn.evolve(model_of(H), rho0, TIMES), dense.propagate(dense.initial(rho0), TIMES)
    assert result.settings.is_closed_form
    np.testing.assert_allclose(result.states, list(map(dense.part, joint)), atol=1e-5)
    interaction = [np.trace(dense.embed(Q) @ (sum(dense.fields) @ rho)).real for rho in joint]
    np.testing.assert_allclose(np.abs(result.heat(0)), np.abs(interaction), atol=1e-5)
    exported = pmtn.evolve(model_of(H), rho0, TIMES, method=pmtn.Exact(), tol=1e-6).final_state
    assert result.final_state.expect(Q, [0, 0]) == pytest.approx(exported.expect(Q, [0, 0]), 1e-4)


@pytest.mark.slow
def test_operators_that_do_not_commute_may_be_inserted(at_once):
    rho0, dense = random_state(2, 3), DenseModel(H, [(Q, MODES)], [(0.1, JUMP)])
    a, b = np.eye(3, k=1), np.arange(9).reshape(3, 3) / 9 + 0.3j
    inserted = dense.embed(b) @ dense.propagate(dense.initial(rho0), [0, 1])[-1]
    exact = [np.trace(a @ dense.part(rho)) for rho in dense.propagate(inserted, TIMES)]
    np.testing.assert_allclose(pmtn.correlation(model_of(H), rho0, a, b, TIMES, t=1), exact, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("is_loaded", [False, True])
@pytest.mark.parametrize("tunnelling", [0, 0.5])
def test_a_run_goes_on_from_it_with_any_hamiltonian(at_once, tunnelling, is_loaded, tmp_path):
    rho0, later = random_state(3, 3), 2 * H + tunnelling * np.pad(sigma_x, (0, 1))
    first = pmtn.evolve(model_of(H), rho0, [0, 1], checkpoint=tmp_path / "run.h5")
    state = (pmtn.load(tmp_path / "run.h5") if is_loaded else first).final_state
    result = pmtn.evolve(model_of(later), state, [1, 1.5], tol=1e-3)
    before, after = (DenseModel(h, [(Q, MODES)], [(0.1, JUMP)]) for h in (H, later))
    joint = after.propagate(before.propagate(before.initial(rho0), [0, 1])[-1], [1, 1.5])[-1]
    assert result.settings.is_closed_form == (not tunnelling)
    np.testing.assert_allclose(result.states[-1], after.part(joint), atol=1e-3)
