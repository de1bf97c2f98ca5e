"""Observers under the accuracy control, and the values that they may return."""

import numpy as np
import pytest
import qutip
from cases import CASES, UP
from dense import DenseModel
from physical_modes import QUANTITIES, ModeModel

import pmtn
from pmtn.observables.entanglement import entropy
from pmtn.operators import sigma_x, sigma_z

MODEL = CASES["near_pole"].model()
TIMES = np.linspace(0, 2, 4)


def test_negativity_of_an_undamped_mode_with_an_open_cutoff():
    h = [[0, 0.5, 0], [0.5, 0, 0.5], [0, 0.5, 0]]
    model = pmtn.Model(h, [pmtn.Bath(np.diag([1, 0, -1]), pmtn.Pseudomodes([pmtn.Pseudomode(1, 0, 0, 0.25)]))])
    result = pmtn.evolve(model, [1, 0, 0], [0, 5], observe={"negativity": pmtn.State.negativity})
    assert result["negativity"][-1] == pytest.approx(0.440884, abs=1e-5)  # from the dense ket
    assert result.error_estimates.keys() == {"states", "heat_current", "negativity"}
    assert max(result.error_estimates.values()) <= 1e-4
    assert pmtn.evolve(model, [1, 0, 0], [0, 5]).final_state.negativity() == pytest.approx(0.440884, abs=1e-5)


@pytest.mark.parametrize(
    ("seed", "method"), [*((seed, None) for seed in range(9)), (1, pmtn.TEBD()), (4, pmtn.TEBD())], ids=str
)
def test_quantities_of_the_joint_state_meet_tol(seed, method):
    case = ModeModel.random(seed)
    exact = case.converged(1e-6)
    result = pmtn.evolve(case.model(), case.ket, case.times, observe=case.observers(), method=method)
    for name in QUANTITIES:
        assert np.abs(result[name] - exact[name]).max() <= 1e-4
        assert result.error_estimates[name] <= 1e-4


@pytest.mark.slow
def test_a_final_state_that_is_too_coarse_warns(monkeypatch):
    """Truncation that leaves the reduced state alone adds up in the singular values of a density matrix."""
    monkeypatch.setattr("pmtn.strategy.kets.are_undamped", lambda component: False)
    case = ModeModel.random(32)
    state = pmtn.evolve(case.model(), case.ket, case.times, tol=1e-3).final_state
    with pytest.warns(pmtn.AccuracyWarning, match="mutual information has an estimated error"):
        value = state.mutual_information()
    assert abs(value - case.converged(1e-5)["mutual information"][-1]) > 1e-3


@pytest.mark.slow
def test_mutual_information_where_two_passes_err_alike():
    case, observe = ModeModel.random(10), {"information": pmtn.State.mutual_information}
    result = pmtn.evolve(case.model(), case.ket, case.times, tol=1e-3, observe=observe)
    exact = case.exact(14)["mutual information"]
    np.testing.assert_allclose(result["information"], exact, atol=1e-3)
    final = pmtn.evolve(case.model(), case.ket, case.times, tol=1e-3).final_state
    assert final.mutual_information() == pytest.approx(exact[-1], abs=1e-3)


@pytest.mark.parametrize("noise", [1e-8j, -1e-8j])
def test_noise_does_not_choose_the_branch_of_an_entropy(noise):
    exact = -0.5 * np.log(0.5) + 1e-4 * (np.log(1e-4) + 1j * np.pi)
    assert entropy(np.diag([0.5, -1e-4 + noise]), tol=1e-5) == pytest.approx(exact, abs=1e-7)


def test_negativity_is_converged_for_the_modes_that_the_solver_chose():
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Underdamped(0.2, 0.3, 1, beta=0.7))])
    result = pmtn.evolve(model, UP, [0, 1.5], tol=1e-3, observe={"n": pmtn.State.negativity})
    (modes,) = result.settings.modes
    cut = [pmtn.Pseudomode(m.omega, m.gamma, m.n, m.lam2, 18 if abs(m.n) > 0.3 else 3) for m in modes]
    dense = DenseModel(sigma_x / 2, [(sigma_z, cut)], [(2 * modes.terminator.real, sigma_z)])
    exact = dense.negativity(dense.propagate(dense.initial(np.diag([1, 0])), [0, 1.5])[-1])
    assert result["n"][-1] == pytest.approx(exact, abs=1e-3)
    assert result.error_estimates["n"] <= 1e-3


def test_estimates_cover_any_numbers_but_only_physics_is_refined():
    calls = iter(range(10**6))
    observe = {
        "scaled": lambda state: 1e4 * state.expect(sigma_z),
        "count": lambda state: next(calls),
        "text": lambda state: "a word",
    }
    result = pmtn.evolve(MODEL, UP, CASES["near_pole"].times, observe=observe, tol=1e-3)
    error = np.abs(result["scaled"] - 1e4 * CASES["near_pole"].reference["sz"]).max()
    assert error <= result.error_estimates["scaled"] <= 20
    assert np.isnan(result.error_estimates["text"])
    assert result.diagnostics.passes == 2


def test_a_buffer_is_copied():
    buffer = np.zeros(1)

    def refilled(state):
        buffer[0] = state.time
        return buffer

    result = pmtn.evolve(MODEL, UP, TIMES, observe={"t": refilled, "inside": lambda state: {"t": refilled(state)}})
    np.testing.assert_array_equal(result["t"][:, 0], TIMES)
    np.testing.assert_array_equal([value["t"][0] for value in result["inside"]], TIMES)


def test_values_of_any_kind_come_back_from_a_file(tmp_path):
    observe = {
        "qobj": lambda state: qutip.Qobj(state.reduced()) & qutip.qeye(3),
        "masked": lambda state: np.ma.masked_array([state.time, 7.0], [False, True]),
        "pair": lambda state: (state.time, state.reduced()),
    }
    made = pmtn.evolve(MODEL, UP, TIMES, observe=observe, checkpoint=tmp_path / "run.h5")
    for result in (made, pmtn.load(tmp_path / "run.h5")):
        assert result["qobj"][2] == qutip.Qobj(made.states[2]) & qutip.qeye(3)
        assert result["masked"].tolist() == [[t, None] for t in TIMES]
        time, matrix = result["pair"][2]
        assert time == TIMES[2]
        np.testing.assert_array_equal(matrix, made.states[2])


def test_a_value_that_no_file_can_hold_is_refused_before_the_work(tmp_path):
    seen = []
    with pytest.raises(TypeError, match="a file can hold"):
        pmtn.evolve(MODEL, UP, TIMES, observe={"f": lambda s: seen.append(s.time) or len}, checkpoint=tmp_path / "a")
    assert seen == [0]


@pytest.mark.parametrize("method", [None, pmtn.TEBD()], ids=repr)
def test_close_outputs_are_right_and_take_few_steps(method):
    case = CASES["near_pole"]
    times = np.linspace(0, case.times[-1], 400 * (len(case.times) - 1) + 1)
    result = pmtn.evolve(MODEL, UP, times, method=method)
    assert case.state_error(result.states[::400]) <= 1e-4
    np.testing.assert_allclose(result.heat_current()[::400], case.reference["heat_current"], atol=1e-4)
    assert result.diagnostics.steps < 400


def test_close_outputs_keep_the_jumps_of_a_drive():
    times = np.linspace(0, 10, 20001)
    result = pmtn.evolve(pmtn.Model(lambda t: sigma_z + np.cos(t) * (3 <= t < 7) * sigma_z), [0.6, 0.8], times)
    phases = 2 * times + 2 * (np.sin(np.clip(times, 3, 7)) - np.sin(3))
    np.testing.assert_allclose(result.states[:, 0, 1], 0.48 * np.exp(-1j * phases), atol=1e-7)
    np.testing.assert_allclose(result.energy(), -0.28 * (1 + np.cos(times) * (times >= 3) * (times < 7)), atol=1e-7)
    assert result.diagnostics.steps < 1000
