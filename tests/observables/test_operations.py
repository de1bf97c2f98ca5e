"""Pulses and measurements on a joint state."""

import numpy as np
import pytest
from dense import DenseModel, dephasing, random_hermitian, random_state
from marks import slow
from scipy.linalg import expm

import pmtn
from pmtn.operators import fermion_modes, sigma_x, sigma_z

H, Q, RHO = random_hermitian(0, 3), random_hermitian(1, 3), random_state(2, 3)
CHANNEL = [0.6 * expm(1j * random_hermitian(3, 3)), np.triu(random_hermitian(4, 3))]


@pytest.mark.parametrize("operators", [CHANNEL[:1], CHANNEL], ids=["one", "two"])
@pytest.mark.parametrize(
    ("gamma", "method"), [(0.5, None), (0, None), slow(0.5, pmtn.TEBD()), slow(0, pmtn.TEBD())], ids=repr
)
def test_the_bath_stays_as_it_was(operators, gamma, method):
    dense = DenseModel(H, [(Q, [pmtn.Pseudomode(1.2, gamma, 0, 0.1, 9)])])
    before = dense.propagate(dense.initial(RHO), [0, 1])[-1]
    acted = sum(dense.embed(k) @ before @ dense.embed(k).conj().T for k in operators)
    later = dense.propagate(acted / np.trace(acted), [1, 2, 3])
    model = pmtn.Model(H, [pmtn.Bath(Q, pmtn.Pseudomodes([pmtn.Pseudomode(1.2, gamma, 0, 0.1)]))])
    state = pmtn.evolve(model, RHO, [0, 1], tol=1e-4, method=method).final_state.after(operators)
    result = pmtn.evolve(model, state, [1, 2, 3], tol=1e-3, method=method)
    assert state.probability == pytest.approx(np.trace(acted).real, abs=1e-4)
    assert state.trace() == pytest.approx(1)
    np.testing.assert_allclose(result.states, list(map(dense.part, later)), atol=1e-3)
    if not gamma:
        energies = [1.2 * np.arange(9) @ dense.part(rho, 1).diagonal().real for rho in later]
        np.testing.assert_allclose(result.heat(), np.subtract(energies, energies[0]), atol=1e-3)


def test_an_echo_outlasts_the_fit_of_the_run_before_its_pulse():
    environment = pmtn.Ohmic(0.1, 2, temperature=0.5)
    model = pmtn.Model(1e-7 * sigma_x, [pmtn.Bath(sigma_z, environment)])
    flipped = pmtn.evolve(model, np.ones((2, 2)) / 2, [0, 0.5], tol=1e-3).final_state.after(sigma_x)
    first, later, whole = (dephasing(environment.spectral_density, 2, t) for t in (0.5, 7.5, 8))
    result = pmtn.evolve(model, flipped, [0.5, 8], tol=1e-3)
    assert result.expect(sigma_x)[-1] == pytest.approx(np.exp(whole - 2 * first - 2 * later), abs=2e-3)


def test_a_measurement_in_the_steady_state_gives_its_correlation():
    model, up = pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.2, 1, temperature=1))]), np.diag([1, 0])
    found = pmtn.steady_state(model, tol=1e-3).after(up.tolist())
    joint = pmtn.multi_time(model, None, [(0, up), (0, up, "right"), (2, up)], tol=1e-3)
    assert found.probability * pmtn.evolve(model, found, [0, 2], tol=1e-3).expect(up)[-1] == pytest.approx(
        joint, abs=2e-3
    )


@pytest.mark.parametrize("is_odd", [False, True])
def test_free_fermions_keep_the_correlations_that_an_operation_needs(is_odd):
    (d,), times = fermion_modes(1), np.array([1, 2, 3])
    model, k = (
        pmtn.Model(0.3 * d.T @ d, [pmtn.Lead(d, pmtn.Lorentzian(1, 2, temperature=1).pade(1))]),
        d if is_odd else d.T @ d,
    )
    found = pmtn.evolve(model, [1, 0], [0, 1]).final_state.after(k)
    joint = [pmtn.multi_time(model, [1, 0], [(1, k), (1, k.T, "right"), (t, d.T @ d)]) for t in times]
    np.testing.assert_allclose(found.probability * pmtn.evolve(model, found, times).expect(d.T @ d), joint, atol=3e-4)
    with pytest.raises(ValueError, match="parity"):
        found.after(d + np.eye(2))


def test_on_a_lattice_and_through_a_file(tmp_path):
    sites = pmtn.Lattice([2] * 3)
    h = sum(sites.on(i, sigma_x) @ sites.on(i + 1, sigma_z) for i in range(2))
    model = pmtn.Model(h, [pmtn.Bath(sites.on(1, sigma_x), pmtn.Exponents([0.1], [1.0]))])
    channel, found = [sites.on(0, np.diag([1, 0.2])), sites.on(1, sigma_x) @ sites.on(2, np.eye(2, k=1))], []
    for method in (pmtn.Exact(), pmtn.TEBD()):
        state = pmtn.evolve(
            model, sites.product([[0.6, 0.8]] * 3), [0, 0.5], tol=1e-3, method=method
        ).final_state.after(channel)
        pmtn.evolve(model, state, [0.5, 0.7], tol=1e-2, checkpoint=tmp_path / "run.h5", overwrite=True)
        found.append(
            [state.probability, *pmtn.resume(tmp_path / "run.h5", times=[0.5, 0.7, 1], model=model).states[-1].ravel()]
        )
    np.testing.assert_allclose(*found, atol=3e-3)


def test_an_impossible_or_a_rare_outcome_is_not_passed_over():
    model = pmtn.Model(1e-2 * sigma_x, [pmtn.Bath(sigma_z, pmtn.Pseudomodes([pmtn.Pseudomode(1, 1, 0, 0.1, 4)]))])
    state = pmtn.evolve(model, [1, 0], [0, 1e-3], tol=1e-2).final_state
    assert state.probability == 1
    with pytest.raises(ValueError, match="outcome that can happen"):
        state.after(np.zeros((2, 2)))
    with pytest.raises(ValueError, match="must not be empty"):
        state.after([])
    with pytest.raises(ValueError, match="operators"):
        state.after(np.eye(3))
