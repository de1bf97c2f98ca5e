"""Systems of many levels, whose hierarchy is kept element by element."""

import shutil
import signal

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from cases import FROZEN, oscillator, ring
from dense import random_hermitian, random_state
from marks import slow

import pmtn
from pmtn.operators import destroy, projector
from pmtn.tuning import choices

TIMES = np.linspace(0, 3, 7)
DRUDE = pmtn.Exponents([0.12 - 0.04j, 0.02], [1.0, 5.0], terminator=0.01)
LINE = pmtn.Underdamped(0.3, 0.2, 1.2, beta=2).matsubara(0)


def scattered(result):
    return result.settings.is_sparse


def both_ways(monkeypatch, solve):
    """By elements, and on whole levels."""
    first = solve(1e-4)
    monkeypatch.setattr(choices, "FEWEST_SPARSE_LEVELS", 100)
    return first, solve(1e-5)


def moments(exponents, levels, times):
    """<x²> and <p²> of the oscillator, which obey closed linear equations with one damped coordinate per exponent."""
    a, rates = exponents.amplitudes, exponents.rates.real
    size = 2 + 2 * len(a)
    drift, noise, start = np.zeros((3, size, size))
    memory, force = 2 + np.arange(len(a)), 2 + len(a) + np.arange(len(a))
    drift[0, 1], drift[1, 0], drift[1, 2:] = 1, -1.4, -1
    drift[memory, 0], drift[memory, memory], drift[force, force] = 2 * a.imag, -rates, -rates
    start[force, force], noise[force, force] = a.real, 2 * rates * a.real
    start[0, 0] = start[1, 1] = levels + 0.5
    steady = scipy.linalg.solve_continuous_lyapunov(drift, -noise)
    flows = [scipy.linalg.expm(drift * t) for t in times]
    return np.array([(steady + flow @ (start - steady) @ flow.T).diagonal()[:2] for flow in flows])


@pytest.mark.parametrize("levels", [25, 100])
@pytest.mark.slow
def test_an_oscillator_has_its_exact_moments(levels):
    exponents, times = pmtn.DrudeLorentz(0.2, 2, temperature=1.5).matsubara(1), np.linspace(0, 4, 5)
    result = pmtn.evolve(oscillator(levels, exponents), np.eye(levels)[3], times)
    b = destroy(levels)
    squares = [result.expect(quadrature @ quadrature / 2) for quadrature in (b + b.T, 1j * (b - b.T))]
    assert scattered(result)
    np.testing.assert_allclose(np.transpose(squares), moments(exponents, 3, times), atol=2e-3)


@pytest.mark.parametrize("is_driven", [False, True])
def test_complex_operators_two_baths_and_damping(monkeypatch, is_driven):
    h, pulse, q = (
        random_hermitian(1, 6) * np.tri(6, k=1) * np.tri(6, k=1).T,
        random_hermitian(4, 6),
        random_hermitian(2, 6),
    )
    hamiltonian = (lambda t: h + np.sin(t) ** 2 * pulse * (t > 1)) if is_driven else h
    baths = [pmtn.Bath(q, DRUDE), pmtn.Bath(scipy.sparse.csr_array(projector(6, 2)), LINE)]
    model, observe = pmtn.Model(hamiltonian, baths, [(0.1, destroy(6))]), {"x": lambda state: state.expect(h, [0, 1])}
    result, whole = both_ways(
        monkeypatch, lambda tol: pmtn.evolve(model, random_state(3, 6), TIMES, tol=tol, observe=observe)
    )
    assert scattered(result)
    assert not scattered(whole)
    np.testing.assert_allclose(result.states, whole.states, atol=1e-4)
    np.testing.assert_allclose(result["x"], whole["x"], atol=1e-4)
    for name in ("heat_current", "heat", "interaction_energy"):
        np.testing.assert_allclose(getattr(result, name)(0), getattr(whole, name)(0), atol=3e-4)


@pytest.mark.parametrize("times", [TIMES[:2], slow(TIMES[:3])], ids=["short", "long"])
def test_exchange_of_excitations_and_a_driven_coupling(times, monkeypatch):
    b = destroy(7)
    baths = [
        pmtn.Bath.excitation_conserving(b / 2, pmtn.Exponents(LINE.amplitudes, LINE.rates)),
        pmtn.Bath(lambda t: np.cos(t) * b.T @ b / 6, DRUDE),
    ]
    model = pmtn.Model(b.T @ b + 0.1 * (b + b.T), baths)
    results = both_ways(monkeypatch, lambda tol: pmtn.evolve(model, np.eye(7)[2], times, tol=tol))
    np.testing.assert_allclose(results[0].states, results[1].states, atol=1e-4)


def test_correlations_and_going_on(monkeypatch):
    model, b = oscillator(8, DRUDE), destroy(8)

    def solve(tol):
        state = pmtn.evolve(model, np.eye(8)[1], [0, 1], tol=tol / 3).final_state
        later = [pmtn.evolve(model, state, [1, 2], tol=tol, method=m).states[-1] for m in (None, pmtn.TEBD())]
        return np.append(later, pmtn.correlation(model, state, b, b.T, TIMES[:4], t=[1, 2], tol=tol) / 7)

    np.testing.assert_allclose(*both_ways(monkeypatch, solve), atol=1e-4)


def test_the_steady_state_of_an_oscillator():
    exponents, x = pmtn.Exponents([0.3 - 0.25j], [2.0]), (destroy(14) + destroy(14).T) / np.sqrt(2)
    state = pmtn.steady_state(oscillator(14, exponents), tol=1e-3)
    assert state.expect(x @ x) == pytest.approx(moments(exponents, 0, [1e4])[0, 0], abs=2e-3)


@pytest.mark.slow
def test_an_exciton_on_a_long_ring_costs_only_where_it_has_been():
    times = np.linspace(0, 0.004, 3)
    short, long = (pmtn.evolve(ring(sites), np.eye(sites)[0], times, tol=1e-3) for sites in (12, 40))
    near = np.ix_(range(3), range(-2, 3), range(-2, 3))
    np.testing.assert_allclose(long.states[near], short.states[near], atol=1e-3)
    assert long.diagnostics.site_dimensions[0] < 3 * short.diagnostics.site_dimensions[0]


def test_an_interrupted_run_resumes_to_the_same_numbers(tmp_path):
    model, calls = oscillator(8, DRUDE), iter(range(100))

    def interrupting(state):
        if next(calls) == 10:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        pmtn.evolve(model, np.eye(8)[1], 3 * TIMES, observe={"x": interrupting}, checkpoint=tmp_path / "run.h5")
    resumed = pmtn.resume(tmp_path / "run.h5", observe={"x": lambda state: None})
    np.testing.assert_allclose(resumed.states, pmtn.evolve(model, np.eye(8)[1], 3 * TIMES).states, atol=1e-9)


def test_too_little_memory_for_the_elements_warns(monkeypatch):
    monkeypatch.setenv("PMTN_MEMORY_GB", "0.002")
    with pytest.warns(pmtn.AccuracyWarning, match="more levels than time and memory allow"):
        pmtn.evolve(ring(8), np.eye(8)[0], [0, 0.02])


def test_stored_elements_open_and_go_on(tmp_path):
    result, x = pmtn.resume(shutil.copy(FROZEN / "v3_elements.h5", tmp_path), times=[1.0]), destroy(8) + destroy(8).T
    expected = moments(pmtn.Exponents([0.3 - 0.25j], [2.0]), 0, result.times)[:, 0]
    np.testing.assert_allclose(result.expect(x @ x / 2), expected, atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("has_leads", [False, True])
def test_compiled_loops_agree_with_the_listed_transitions(has_leads, monkeypatch):
    if has_leads:
        up, down = pmtn.operators.fermion_modes(2)
        h = 0.3 * (up.T @ down + down.T @ up) + 2 * up.T @ up @ down.T @ down
        model = pmtn.Model(h, [pmtn.Lead(d, pmtn.Lorentzian(0.4, 2, temperature=1)) for d in (up, down)])
    else:
        bath = pmtn.DrudeLorentz(0.2, 1, temperature=2)
        model = pmtn.Model(np.eye(6, k=1) + np.eye(6, k=-1), [pmtn.Bath(np.diag(row), bath) for row in np.eye(6)])
    results = []
    for most in (np.inf, 0):
        monkeypatch.setattr("pmtn.tuning.growth.MOST_LISTED_TRANSITIONS", most)
        results.append(pmtn.evolve(model, np.eye(model.dimension)[1], [0, 1, 2], tol=1e-3))
    np.testing.assert_allclose(results[0].states, results[1].states, atol=1e-4)  # a tenth of tol
