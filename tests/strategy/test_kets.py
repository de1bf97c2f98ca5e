"""Undamped modes as kets, against dense wave functions and density matrices."""

from dataclasses import replace

import numpy as np
import pytest
from dense import DenseModel, random_hermitian, random_state
from marks import slow
from molecules import pyrazine, sparse_ket, states_of_pyrazine, trimer_by_a_ket, trimer_by_pmtn

import pmtn
from pmtn import State
from pmtn.operators import sigma_minus, sigma_x, sigma_z

TIMES = np.linspace(0, 2, 5)
H, Q, R = (random_hermitian(seed, 3) for seed in range(3))
MODES = [pmtn.Pseudomode(1.3, 0, 0, 0.09, 8), pmtn.Pseudomode(0.6, 0, 0, 0.02, 7)]
METHODS = [None, slow(pmtn.TEBD()), slow(pmtn.TDVP())]


def models(h=H, modes=MODES, lindblad=()):
    """The model with open cutoffs, and its dense twin."""
    pairs = list(zip((Q, R), modes, strict=False))
    baths = [pmtn.Bath(q, pmtn.Pseudomodes([replace(mode, cutoff=None)])) for q, mode in pairs]
    return pmtn.Model(h, baths, lindblad), DenseModel(h, [(q, [mode]) for q, mode in pairs], lindblad)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rho0", [np.diag([0, 1, 0]), slow(random_state(3, 3))], ids=["pure", "mixed"])
def test_all_that_is_measured_is_that_of_the_dense_density_matrix(rho0, method):
    model, dense = models()
    joints, observe = (
        dense.propagate(dense.initial(rho0), TIMES),
        {"n": State.negativity, "i": State.mutual_information},
    )
    result = pmtn.evolve(model, rho0, TIMES, method=method, observe=observe)
    state, joint, field = result.final_state, joints[-1], dense.fields[0]
    assert result.settings.is_ket
    np.testing.assert_allclose(result.states, list(map(dense.part, joints)), atol=1e-4)
    quanta = np.array([np.arange(8) @ dense.part(each, 1).diagonal().real for each in joints])
    np.testing.assert_allclose(result.heat(0), 1.3 * quanta, atol=2e-4)
    current = 1.3 * np.arange(8) @ dense.part(dense.slope(0, joint), 1).diagonal().real
    assert result.heat_current(0)[-1] == pytest.approx(current, abs=3e-4)
    assert state.interaction_energy(0) == pytest.approx(np.trace(dense.embed(Q) @ (field @ joint)).real, abs=2e-4)
    weighted = np.trace(dense.embed(R) @ (field @ (dense.fields[1] @ (field @ joint))))
    assert state.expect(R, [0, 1, 0]) == pytest.approx(weighted.real, abs=1e-4)
    assert result["n"][-1] == pytest.approx(dense.negativity(joint), abs=1e-4)
    assert result["i"][-1] == pytest.approx(dense.mutual_information(joint).real, abs=3e-4)
    np.testing.assert_allclose(state.mode_state(1, 0)[:3, :3], dense.part(joint, 2)[:3, :3], atol=1e-4)
    assert np.trace(state.to_dense() @ state.to_dense()).real == pytest.approx(np.trace(rho0 @ rho0).real, abs=1e-6)
    assert state.mps.L == 3


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_inserted_operators_need_a_ket_and_a_bra(method):
    (model, dense), rho0 = models(), random_state(4, 3)
    a, b, c = np.eye(3, k=1), 100 * np.eye(3, k=-2) + 20j * Q, R + np.eye(3, k=2)
    joint = dense.embed(b) @ dense.propagate(dense.initial(rho0), [0, 0.5])[-1]
    joint = dense.propagate(dense.propagate(joint, [0.5, 1])[-1] @ dense.embed(c), [1, 2])[-1]
    found = pmtn.multi_time(model, rho0, [(0.5, b), (1, c, "right"), (2, a)], method=method, tol=1e-3)
    assert found == pytest.approx(np.trace(a @ dense.part(joint)), abs=0.1)


@pytest.mark.parametrize("method", METHODS[:2])
def test_a_warm_mode_is_purified_until_its_own_state_is_asked_for(method):
    model, dense = models(modes=[pmtn.Pseudomode(1.3, 0, 0.3, 0.05, 14)])
    result = pmtn.evolve(model, [1, 0, 0], TIMES, method=method, tol=1e-3)
    joints = dense.propagate(dense.initial(np.diag([1, 0, 0])), TIMES)
    assert result.settings.is_ket
    np.testing.assert_allclose(result.states, list(map(dense.part, joints)), atol=1e-3)
    quanta = np.array([np.arange(14) @ dense.part(each, 1).diagonal().real for each in joints])
    np.testing.assert_allclose(result.heat(0), 1.3 * (quanta - quanta[0]), atol=1e-3)
    np.testing.assert_allclose(
        result.final_state.mode_state(0, 0)[:4, :4], dense.part(joints[-1], 1)[:4, :4], atol=1e-3
    )
    observed = pmtn.evolve(model, [1, 0, 0], TIMES, method=method, tol=1e-3, observe={"n": pmtn.State.negativity})
    assert observed["n"][-1] == pytest.approx(dense.negativity(joints[-1]), abs=1e-3)


@pytest.mark.parametrize("is_loaded", [False, True])
def test_a_run_with_damping_goes_on_from_kets(is_loaded, tmp_path):
    (first, before), (second, after) = models(modes=MODES[:1]), models(2 * H, MODES[:1], [(0.3, np.eye(3, k=1))])
    result = pmtn.evolve(first, [1, 0, 0], [0, 1], checkpoint=tmp_path / "run.h5")
    state = (pmtn.load(tmp_path / "run.h5") if is_loaded else result).final_state
    joint = after.propagate(before.propagate(before.initial(np.diag([1, 0, 0])), [0, 1])[-1], [1, 2])[-1]
    np.testing.assert_allclose(pmtn.evolve(second, state, [1, 2], tol=1e-3).states[-1], after.part(joint), atol=1e-3)


@pytest.mark.parametrize("method", METHODS[:2])
def test_cutoffs_that_bind_keep_their_meaning(method):
    terms = [(0.5, 0.5 * sigma_z, 4), (1.0, 0.3 * sigma_x, 30)]
    baths = [pmtn.Bath(q, pmtn.Pseudomodes([pmtn.Pseudomode(w, 0, 0, 1, cutoff)])) for w, q, cutoff in terms]
    with pytest.warns(pmtn.AccuracyWarning, match="the cutoff 4 of mode 0 of bath 0"):
        result = pmtn.evolve(pmtn.Model(sigma_x, baths), [1, 0], 3 * TIMES, method=method)
    kets = sparse_ket(sigma_x, terms, [1, 0], 3 * TIMES)
    assert result.settings.is_ket
    np.testing.assert_allclose(result.states, kets @ kets.conj().swapaxes(1, 2), atol=1e-4)


def test_an_atom_in_a_lossless_cavity_at_an_optical_frequency():
    cavity = pmtn.Pseudomodes([pmtn.Pseudomode(20, 0, 0, 0.25)])
    model = pmtn.Model(10 * sigma_z, [pmtn.Bath.excitation_conserving(sigma_minus, cavity)])
    result = pmtn.evolve(model, [1, 0], TIMES)
    np.testing.assert_allclose(result.states[:, 0, 0], np.cos(TIMES / 2) ** 2, atol=1e-4)
    np.testing.assert_allclose(result.heat(0), 20 * np.sin(TIMES / 2) ** 2, atol=2e-3)


@pytest.mark.slow
def test_tebd_on_kets_has_the_order_two():
    (model, dense), rho0 = models(), np.diag([1, 0, 0])
    exact = dense.states(rho0, [0, 1])[-1]
    runs = (pmtn.evolve(model, rho0, [0, 1], method=pmtn.TEBD(dt, 1e-9), tol=1e-4) for dt in (0.125, 0.0625))
    coarse, fine = (np.abs(run.states[-1] - exact).max() for run in runs)
    assert coarse / fine == pytest.approx(4, rel=0.1)


def dense_gibbs_state(h, terms, beta):
    """For `terms` of (frequency, coupling to b + b†, cutoff), with the dense model that measures it."""
    dense = DenseModel(h, [(q, [pmtn.Pseudomode(w, 0, 0, 1, cutoff)]) for w, q, cutoff in terms])
    parts = zip(terms, dense.lowering, dense.fields, strict=True)
    whole = dense.embed(h) + sum(w * b.T @ b + dense.embed(q) @ x for (w, q, _), b, x in parts)
    energies, states = np.linalg.eigh(np.real_if_close(np.asarray(whole)))
    weights = np.exp(-beta * (energies - energies[0]))
    return dense, states * weights @ states.conj().T / weights.sum()


@pytest.mark.parametrize("temperature", [0.4, slow(0.02), slow(0)])
def test_the_gibbs_state_comes_from_imaginary_time(temperature):
    terms = [(1.3, 0.5 * Q, 9), (0.7, 0.3 * R, 11)]
    baths = [pmtn.Bath(q, pmtn.DiscreteModes([w], [1 / w**2], temperature=temperature)) for w, q, _ in terms]
    state, (dense, joint) = (
        pmtn.equilibrium_state(pmtn.Model(H, baths)),
        dense_gibbs_state(H, terms, 1 / (temperature or 1e-9)),
    )
    np.testing.assert_allclose(state.reduced(), dense.part(joint), atol=1e-4)
    np.testing.assert_allclose(state.mode_state(1, 0)[:3, :3], dense.part(joint, 2)[:3, :3], atol=1e-4)
    later = pmtn.evolve(pmtn.Model(H, baths), state, [0, 0.3], tol=1e-3)
    np.testing.assert_allclose(later.states[-1], dense.part(joint), atol=1e-3)


@pytest.mark.slow
def test_three_sites_with_a_vibration_each_are_thermal():
    h, lines = np.diag([0, 0.3, 0.1]) - 0.4 * (1 - np.eye(3)), pmtn.DiscreteModes([1], [0.3], temperature=0.4)
    state = pmtn.equilibrium_state(pmtn.Model(h, [pmtn.Bath(np.diag(row), lines) for row in np.eye(3)]))
    dense, joint = dense_gibbs_state(h, [(1, 0.3**0.5 * np.diag(row), 7) for row in np.eye(3)], 2.5)
    np.testing.assert_allclose(state.reduced(), dense.part(joint), atol=1e-4)


def test_polarons_that_do_not_tunnel_have_the_weights_of_their_binding_energies():
    bath = pmtn.Bath(np.diag([0, 1]), pmtn.DiscreteModes([1, 4], [2, 0.5], temperature=0.5))
    state = pmtn.equilibrium_state(pmtn.Model(np.diag([0, 4.2]), [bath]), tol=1e-3)
    assert state.reduced()[1, 1] == pytest.approx(1 / (1 + np.exp(0.4)), abs=1e-3)


def test_a_ground_state_that_hardly_parts_from_the_next_is_not_taken_for_found(monkeypatch):
    monkeypatch.setattr("pmtn.tuning.kets.LONGEST_IMAGINARY_TIME", 40)
    model = pmtn.Model(1e-3 * sigma_x, [pmtn.Bath(sigma_z, pmtn.DiscreteModes([1], [0.1], temperature=0))])
    with pytest.warns(pmtn.AccuracyWarning, match="lowest levels lie very close"):
        pmtn.equilibrium_state(model, tol=1e-3)


@pytest.mark.parametrize(("cutoffs", "end", "tol"), [((32, 40), 182.3, 1e-4), slow((17, 13, 16, 11), 25.0, 1e-3)])
def test_pyrazine_is_an_independent_ket(cutoffs, end, tol):
    times = np.linspace(0, end, 5)
    result = pmtn.evolve(pyrazine(len(cutoffs)), [0, 1], times, tol=tol)
    np.testing.assert_allclose(result.states, states_of_pyrazine(cutoffs, times), atol=tol)


@pytest.mark.slow
def test_the_dipole_correlation_of_a_trimer_is_an_independent_ket():
    times = np.linspace(0, 0.003, 4)
    np.testing.assert_allclose(trimer_by_pmtn(times), trimer_by_a_ket((4, 9), times), atol=3e-4)
