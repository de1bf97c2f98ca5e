import numpy as np
import pytest
from cases import CASES, reference
from dense import DenseModel
from marks import slow

import pmtn
from pmtn.operators import sigma_x, sigma_z
from pmtn.tuning import measurements


@pytest.mark.parametrize(
    ("name", "method"),
    [(name, None) for name in CASES]
    + [(name, pmtn.TEBD()) for name in ("thermalization", "decoupling", "cold", "hot_strong", "near_pole")]
    + [(name, pmtn.TDVP()) for name in ("cold", "near_pole")]
    + [slow("transport", pmtn.TEBD())],
    ids=str,
)
def test_default_accuracy(name, method):
    case = CASES[name]
    result = case.evolve(method=method)
    assert case.state_error(result.states) <= 1e-4
    assert case.current_error(result) <= 3e-4
    assert result.error_estimate <= 1e-4


@pytest.mark.parametrize("method", [slow(pmtn.TEBD()), slow(pmtn.TDVP()), None], ids=repr)
def test_the_papers_first_example_in_fock_space(method):
    data, observe = reference("thermalization_fock"), {"negativity": pmtn.State.negativity}
    result = CASES["thermalization"].evolve(lambda e: e.pseudomodes([9, 3]), method=method, observe=observe)
    np.testing.assert_allclose(result.expect(sigma_x / 2), data["energy"], atol=3e-5)
    for n, name in enumerate(("q1", "q2")):
        np.testing.assert_allclose(
            result.mode_currents()[:, n], data[f"{name}_re"] + 1j * data[f"{name}_im"], atol=3e-5
        )
    np.testing.assert_allclose(result["negativity"], data["negativity"], atol=1e-4)


def test_an_observer_that_needs_pseudomodes_gets_them():
    case, observe = (
        CASES["thermalization"],
        {"n": lambda state: state.negativity(), "mode": lambda s: s.mode_state(0, 0)},
    )
    chosen = pmtn.evolve(case.model(), case.rho0, [0, 3, 9], observe=observe)
    fixed = pmtn.evolve(case.model(lambda e: e.pseudomodes([22, 4])), case.rho0, [0, 3, 9], observe=observe)
    np.testing.assert_allclose(chosen["n"], fixed["n"], atol=1e-4)
    np.testing.assert_allclose(chosen["mode"][:, :9, :9], fixed["mode"][:, :9, :9], atol=1e-4)
    with pytest.raises(ValueError, match=r"\.pseudomodes\(\)"):
        pmtn.evolve(case.model(), case.rho0, [0, 3]).final_state.negativity()


@pytest.mark.slow
def test_cold_bath_as_32_fock_modes():
    case = CASES["cold"]
    model = case.model(lambda e: e.pseudomodes([6, 6, 6, 5] + [3] * 28, regularization=1e4))
    result = pmtn.evolve(model, case.rho0, case.times[:11], tol=1e-3)
    assert case.state_error(result.states) <= 1e-3
    assert result.diagnostics.trace_drift.max() <= 1e-4
    with pytest.raises(ValueError, match="GB of memory"):
        result.final_state.to_dense()


def test_negativity_of_32_equal_modes_is_that_of_their_collective_mode():
    def modes(count, cutoff):
        return [pmtn.Pseudomode(1 + 0.1j, 0.8, 0, (0.1 + 0.03j) / count, cutoff)] * count

    dense = DenseModel(sigma_x / 2, [(sigma_z, modes(1, 10))])
    exact = dense.negativity(dense.propagate(dense.initial(np.diag([1, 0])), [0, 1.5])[-1])
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Pseudomodes(modes(32, 3)))])
    with pytest.warns(pmtn.AccuracyWarning, match="match no physical bath"):
        state = pmtn.evolve(model, [1, 0], [0, 1.5], tol=1e-3).final_state
    assert state.negativity() == pytest.approx(exact, abs=1e-3)
    assert exact > 0.2


@pytest.mark.slow
def test_open_regularization_and_cutoffs_follow_tol():
    case = CASES["transport"]
    result = pmtn.evolve(case.model(lambda e: e.pseudomodes()), case.rho0, case.times[:3], tol=1e-3)
    assert case.state_error(result.states) <= 1e-3


@pytest.mark.slow
def test_unstable_truncation_is_never_silent():
    with pytest.raises(pmtn.InstabilityError, match="cutoff"):
        CASES["hot_strong"].evolve(lambda e: e.pseudomodes([25, 6]))


@pytest.mark.parametrize("end", [0.7, slow(1.5)])
def test_negativity_for_a_bath_that_has_to_be_fitted(end):
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(np.diag([1, -1]), pmtn.Ohmic(0.05, 2, temperature=0))])
    result = pmtn.evolve(model, [1, 0], [0, end], tol=1e-3, observe={"n": pmtn.State.negativity})
    np.testing.assert_allclose(result.states, pmtn.evolve(model, [1, 0], [0, end]).states, atol=1e-3)
    assert result["n"][0] == pytest.approx(0, abs=1e-12)
    assert result["n"][1] > 0.05


def test_negativity_that_does_not_settle_warns(monkeypatch):
    modes = pmtn.Pseudomodes([pmtn.Pseudomode(1 + k / 7, 0.3, 0.1, 0.01, 6) for k in range(4)])
    state = pmtn.evolve(pmtn.Model(sigma_x, [pmtn.Bath(np.diag([1, -1]), modes)]), [1, 0], [0, 1], tol=1e-3).final_state
    monkeypatch.setattr(measurements, "LARGEST_COMPRESSED_MATRIX", 20)
    with pytest.warns(pmtn.AccuracyWarning, match="did not settle"):
        state.negativity(tol=1e-12)
