"""Reduced baths against closed forms, the reference files and the unreduced hierarchy."""

import pickle
import signal

import numpy as np
import pytest
from cases import HARD_CASES, PLUS, UP, kondo
from dense import random_hermitian, random_state
from marks import slow

import pmtn
from pmtn.baths.reduction import balancing, reduction, stability
from pmtn.baths.reduction.balancing import Projection
from pmtn.baths.reduction.paths import Scope, Terms
from pmtn.observables.state import embedded
from pmtn.operators import sigma_x, sigma_y, sigma_z
from pmtn.strategy import reducing
from pmtn.tuning import choices, passes, steady_states

TIMES = np.linspace(0, 6, 13)
# Moderate enough for its hierarchy, which dissipatons insist on.
EXPONENTS = pmtn.Ohmic(0.8, 3, temperature=0.3).fit(12, 1e-4)


def is_reduced(result):
    return "reduced" in repr(result.settings)


@pytest.fixture(scope="module")
def prepared():
    return pmtn.Bath(sigma_z / 2, EXPONENTS).reduced(t_max=6, frequency=3, tol=1e-3)


def pair(prepared, hamiltonian, others=(), lindblad=()):
    """A model on the reduced bath, and the same on its hierarchy."""
    unreduced = pmtn.Bath(prepared.coupling, EXPONENTS.dissipatons())
    return [pmtn.Model(hamiltonian, [bath, *others], lindblad) for bath in (prepared, unreduced)]


@pytest.mark.parametrize("name", HARD_CASES)
def test_the_hard_cases_are_reduced_unasked(name):
    tol = {"kondo_09": 2e-3, "slow": 1e-4, "qutrit": 1e-4}.get(name, 1e-3)
    result = HARD_CASES[name].evolve(tol=tol)
    assert is_reduced(result)
    assert max(HARD_CASES[name].state_error(result.states), result.error_estimate) < tol


def test_strong_pure_dephasing_with_its_heat():
    alpha, cutoff, times = 0.7, 20, np.append(0, np.geomspace(0.01, 10, 16))
    tol, x = 1e-3, cutoff * times
    bath = pmtn.Bath(sigma_z / 2, kondo(alpha, cutoff)).reduced(10, 0, tol)
    result = pmtn.evolve(pmtn.Model(sigma_z, [bath]), PLUS, times, tol=tol)
    np.testing.assert_allclose(result.states[:, 0, 1], np.exp(-2j * times) * (1 + x**2) ** -alpha / 2, atol=tol)
    stored, current = alpha * cutoff * x**2 / (1 + x**2), 2 * alpha * cutoff**2 * x / (1 + x**2) ** 2
    np.testing.assert_allclose([result.heat(), -result.interaction_energy()], [stored] * 2, atol=tol * stored.max())
    np.testing.assert_allclose(result.heat_current(), current, atol=3 * tol * current.max())


@pytest.mark.slow
def test_the_toulouse_point_approaches_its_exponential():
    def distance(cutoff):
        """With the tunnelling at which the rate, pi tunnelling² / (2 cutoff), is 1."""
        model = pmtn.Model(np.sqrt(2 * cutoff / np.pi) * sigma_x / 2, [pmtn.Bath(sigma_z / 2, kondo(0.5, cutoff))])
        times = np.linspace(0, 3, 31)
        return np.abs(pmtn.evolve(model, UP, times, tol=1e-3).expect(sigma_z) - np.exp(-times)).max()

    assert distance(200) < distance(20) / np.sqrt(10) < 0.02  # what is left is a slip while the bath first responds


@pytest.mark.parametrize("method", [None, pmtn.Exact(), pmtn.TEBD(), pmtn.TDVP()], ids=repr)
def test_every_method_with_a_drive_damping_and_a_second_bath(prepared, method):
    other = pmtn.Bath(sigma_y, pmtn.Exponents([0.05 - 0.02j], [1.0]))
    models = pair(prepared, lambda t: sigma_x / 2 + 0.3 * np.sin(t) * sigma_z, [other], [(0.05, sigma_z)])
    result = pmtn.evolve(models[0], UP, TIMES[:7], tol=1e-3, method=method)
    exact = pmtn.evolve(models[1], UP, TIMES[:7], tol=1e-4)
    assert is_reduced(result)
    np.testing.assert_allclose(result.states, exact.states, atol=1e-3)
    for bath in (0, 1):
        np.testing.assert_allclose(result.heat_current(bath), exact.heat_current(bath), atol=3e-3)


def test_a_coupling_with_three_eigenvalues_in_any_basis():
    hamiltonian, coupling, rho0 = random_hermitian(1, 3), random_hermitian(2, 3) / 2, random_state(3, 3)
    models = pair(pmtn.Bath(coupling, EXPONENTS).reduced(6, 2, 1e-4), hamiltonian)
    np.testing.assert_allclose(*(pmtn.evolve(model, rho0, TIMES).states for model in models), atol=1.3e-4)


def test_products_with_the_bath_operator(prepared):
    observe = {"xx": lambda state: [state.expect(sigma_x, [0]), state.expect(sigma_z, [0, 0])]}
    results = [pmtn.evolve(model, UP, TIMES, tol=1e-3, observe=observe) for model in pair(prepared, sigma_x / 2)]
    np.testing.assert_allclose(results[0]["xx"], results[1]["xx"], atol=2e-3)


def test_steady_states_and_correlations(prepared):
    models = pair(prepared, sigma_x / 2 + sigma_z / 4)
    steady = [pmtn.steady_state(model, tol=1e-3) for model in models]
    np.testing.assert_allclose(steady[0].reduced(), steady[1].reduced(), atol=1e-3)
    assert abs(steady[0].heat_current()) < 1e-4
    values = [pmtn.correlation(model, UP, sigma_z, sigma_x, TIMES[:5], t=[1, 3], tol=1e-3) for model in models]
    np.testing.assert_allclose(*values, atol=2e-3)


@pytest.mark.slow
def test_many_lines_stay_sites_beside_the_reduced_rest():
    lines = pmtn.DiscreteModes(np.arange(1, 7) * 1.7, 0.06, gamma=0.01, temperature=0)
    bath, times = pmtn.Bath(sigma_z / 2, kondo(0.1, 5) + lines).reduced(20, 0, 1e-2), np.linspace(0, 20, 41)
    result = pmtn.evolve(pmtn.Model(0 * sigma_z, [bath]), PLUS, times, tol=1e-2)
    (modes,) = result.settings.modes
    assert len(modes.terms) <= len(modes) - 12
    ringing = 0.06 * (1 - np.cos(np.outer(times, lines.omega)) * np.exp(-0.01 * times)[:, None]).sum(axis=1)
    np.testing.assert_allclose(result.states[:, 0, 1], (1 + 25 * times**2) ** -0.1 * np.exp(-ringing) / 2, atol=1e-2)


@pytest.mark.parametrize("times", [TIMES[:8], slow(TIMES)], ids=["short", "long"])
@pytest.mark.slow
def test_runs_repeat_and_equal_baths_are_reduced_once(times, monkeypatch):
    def states():
        baths = [pmtn.Bath(q / 2, kondo(0.3, 20)) for q in (sigma_z, sigma_y)]
        return pmtn.evolve(pmtn.Model(sigma_x / 2, baths), UP, times, tol=1e-2)

    made, balanced = [], reduction.balanced
    monkeypatch.setattr(reduction, "balanced", lambda *arguments: made.append(1) or balanced(*arguments))
    reduction.remembered_projection.cache_clear()
    first = states()
    assert is_reduced(first)
    assert 0 < len(made) <= first.diagnostics.passes
    reduction.remembered_projection.cache_clear()
    np.testing.assert_array_equal(states().states, first.states)


def population(splitting, bath):
    return pmtn.evolve(pmtn.Model(splitting * sigma_x, [bath]), UP, TIMES, tol=1e-3).states[-1, 0, 0].real


def test_a_saved_bath_serves_many_hamiltonians_without_new_work(prepared, tmp_path, monkeypatch):
    prepared.save(tmp_path / "bath.h5")
    with pytest.raises(pmtn.CheckpointError, match="exists"):
        prepared.save(tmp_path / "bath.h5")
    loaded = pmtn.load(tmp_path / "bath.h5")
    assert isinstance(loaded, pmtn.Bath)
    expected = [population(s, pmtn.Bath(sigma_z / 2, EXPONENTS.dissipatons())) for s in (0.3, 0.9)]
    in_workers = pmtn.sweep(population, {"splitting": [0.3, 0.9], "bath": [loaded]}, workers=2).results
    monkeypatch.setattr(reduction, "remembered_projection", None)
    here = [population(s, pickle.loads(pickle.dumps(loaded))) for s in (0.3, 0.9)]
    np.testing.assert_allclose([np.ravel(in_workers), here], [expected] * 2, atol=1.5e-3)


def test_a_bath_that_is_a_function_can_be_saved_once_reduced(tmp_path):
    bath = pmtn.Bath(sigma_z / 2, pmtn.SpectralDensity(lambda w: 0.4 * np.pi * w * np.exp(-w / 5), temperature=0))
    with pytest.raises(pmtn.CheckpointError, match="functions"):
        bath.save(tmp_path / "bath.h5")
    bath.reduced(6, 0, 1e-3).save(tmp_path / "bath.h5")
    result = pmtn.evolve(pmtn.Model(0 * sigma_z, [pmtn.load(tmp_path / "bath.h5")]), PLUS, TIMES, tol=1e-3)
    np.testing.assert_allclose(result.states[:, 0, 1], (1 + 25 * TIMES**2) ** -0.2 / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("splitting", "end", "tol", "coupling", "reason"),
    [(1, 9, 1e-3, 0.5, "lasts"), (5, 3, 1e-3, 0.5, "frequency"), (1, 3, 3e-4, 0.5, "tol"), (1, 3, 1e-3, 0.6, "eigen")],
)
def test_a_run_outside_the_range_warns_and_is_still_right(prepared, splitting, end, tol, coupling, reason):
    models = pair(pmtn.Bath(coupling * sigma_z, prepared.environment), splitting * sigma_x / 2)
    with pytest.warns(pmtn.AccuracyWarning, match=f"outside what baths.0. was reduced for.*{reason}"):
        result = pmtn.evolve(models[0], UP, [0, end], tol=tol)
    np.testing.assert_allclose(result.states, pmtn.evolve(models[1], UP, [0, end]).states, atol=tol)


def test_going_on_from_a_reduced_state(prepared):
    first, exact = (pmtn.evolve(model, UP, [0, 3], tol=1e-3).final_state for model in pair(prepared, sigma_x / 2))
    models = pair(prepared, sigma_y)
    result = pmtn.evolve(models[0], first, [3, 6], tol=1e-3)
    np.testing.assert_allclose(result.states, pmtn.evolve(models[1], exact, [3, 6], tol=1e-3).states, atol=1e-3)
    with pytest.warns(pmtn.AccuracyWarning, match="estimated error"):
        pmtn.evolve(pmtn.Model(sigma_y, [pmtn.Bath(sigma_z, prepared.environment)]), first, [3, 4], tol=1e-3)


def dephasing_run(coupling, start, times, splitting=0.0):
    """A trace of tunnelling keeps the solver from its closed form."""
    model = pmtn.Model(splitting * sigma_z + 1e-9 * sigma_x, [pmtn.Bath(coupling * sigma_z, kondo(0.3, 20))])
    return pmtn.evolve(model, start, times, tol=1e-3)


def test_a_series_of_runs_outlasts_the_reduction_that_its_first_one_chose():
    result = dephasing_run(0.5, PLUS, [0, 1, 2])
    assert is_reduced(result)
    for end in (4, 30, 40):
        result = dephasing_run(0.5, result.final_state, [result.times[-1], end])
        assert result.states[-1, 0, 1] == pytest.approx((1 + 400 * end**2) ** -0.3 / 2, abs=1e-3)


@pytest.mark.parametrize(("hamiltonian", "coupling"), [(6 * sigma_y, sigma_z / 2), (sigma_y, 0.3 * sigma_x)])
@pytest.mark.parametrize("is_steady", [False, True])
def test_a_quench_from_a_state_that_the_solver_reduced(hamiltonian, coupling, is_steady, monkeypatch):
    def quench(environment, tol):
        before = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z / 2, environment)])
        state = (
            pmtn.steady_state(before, tol=tol) if is_steady else pmtn.evolve(before, UP, [-2, 0], tol=tol).final_state
        )
        after = pmtn.Model(hamiltonian, [pmtn.Bath(coupling, environment)])
        correlation = pmtn.correlation(after, state, sigma_z, sigma_z, [1.0], tol=1e-3)
        return state, pmtn.evolve(after, state, [0, 1, 2], tol=1e-3).states, correlation

    for name in ("WORK_OF_A_REDUCTION", "SMALLEST_REDUCED_HIERARCHY", "SMALLEST_REDUCED_STIFF_HIERARCHY"):
        monkeypatch.setattr(choices, name, 1)
    monkeypatch.setattr(steady_states, "LARGEST_FACTORIZATION", 500)
    (state, *values), (_, *exact) = quench(EXPONENTS, 1e-3), quench(EXPONENTS.dissipatons(), 2e-4)
    assert isinstance(embedded(state).embedding.modes[0], reduction.Reduction)
    for value, expected in zip(values, exact, strict=True):
        np.testing.assert_allclose(value, expected, atol=1e-3)


def test_an_interrupted_run_resumes_and_repeats_from_its_settings(tmp_path):
    case, calls = HARD_CASES["kondo_03"], iter(range(10**6))

    def interrupting(state):
        if next(calls) == 12:
            signal.raise_signal(signal.SIGINT)
        return 0.0

    with pytest.raises(KeyboardInterrupt):
        case.evolve(tol=1e-3, observe={"x": interrupting}, checkpoint=tmp_path / "run.h5", checkpoint_every=0)
    result = pmtn.resume(tmp_path / "run.h5", observe={"x": lambda state: 0.0})
    assert is_reduced(result)
    assert case.state_error(result.states) < 1e-3
    np.testing.assert_allclose(case.evolve(tol=1e-3, settings=result.settings).states, result.states, atol=1e-6)


def test_a_growing_mode_is_made_to_decay():
    free, zeros = np.array([[0, 0, 0], [0, -1, 1e-3], [0, 1e-3, 2]]), np.zeros((3, 3))
    mended = stability.stabilized(
        Projection(free, zeros, zeros, zeros, zeros), Terms(*np.ones((3, 1)), 0), Scope((-1, 1), 1, 10)
    )
    np.testing.assert_allclose(np.sort(np.linalg.eigvals(mended.free)), [-2, -1, 0], atol=1e-5)


@pytest.mark.parametrize("fault", ["unstable", "wrong"])
def test_the_hierarchy_takes_over_from_reductions_that_fail(prepared, monkeypatch, fault):
    def faulty(projection, terms, scope):
        size = len(projection.free)
        drift = np.diag(np.arange(size) > 0) * (30.0 if fault == "unstable" else -(np.sin(size) ** 2))
        return Projection(projection.free + drift, *list(vars(projection).values())[1:])

    monkeypatch.setattr(reduction, "stabilized", faulty)
    monkeypatch.setattr(reduction, "remembered_projection", reduction.remembered_projection.__wrapped__)
    monkeypatch.setattr(reduction, "MOST_STATES", 50)
    models = pair(prepared, 2 * sigma_x)  # beyond the stored reductions
    with pytest.warns(pmtn.AccuracyWarning, match="outside"):
        result = pmtn.evolve(models[0], UP, TIMES, tol=1e-3)
    assert not is_reduced(result)
    np.testing.assert_allclose(result.states, pmtn.evolve(models[1], UP, TIMES).states, atol=1e-3)


def test_a_hierarchy_that_would_take_too_long_leaves_the_reduced_answer_with_a_warning(monkeypatch):
    for module in (balancing, reduction):
        monkeypatch.setattr(module, "MOST_STATES", 20)
    monkeypatch.setattr(reduction, "remembered_projection", reduction.remembered_projection.__wrapped__)
    monkeypatch.setattr(reducing, "gains_by_reducing", lambda problem, settings: True)
    monkeypatch.setattr(passes, "LONG_WORK", 1e5)
    with pytest.warns(pmtn.AccuracyWarning, match="too many states"):
        result = HARD_CASES["kondo_05"].evolve(tol=1e-3)
    assert is_reduced(result)
    assert HARD_CASES["kondo_05"].state_error(result.states) < 0.1


@pytest.mark.parametrize("cutoff", [50, 130, 200])
@pytest.mark.slow
def test_the_toulouse_rate_deep_in_the_scaling_limit(cutoff):
    model, decays = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z / 2, kondo(0.5, cutoff))]), np.linspace(0, 2, 21)
    result = pmtn.evolve(model, UP, decays * 2 * cutoff / np.pi, tol=1e-2)
    np.testing.assert_allclose(result.states[:, 0, 0], (1 + np.exp(-decays)) / 2, atol=1e-2)


def test_a_sweep_over_the_coupling_may_start_at_zero():
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, kondo(0, 5)).reduced(6, 1)])
    np.testing.assert_allclose(pmtn.evolve(model, UP, TIMES).expect(sigma_z), np.cos(TIMES), atol=1e-4)


def test_an_observer_of_modes_gets_pseudomodes_in_place_of_the_reduction():
    bath = pmtn.Bath(sigma_z, pmtn.Underdamped(0.1, 0.1, 1, beta=5).matsubara(0))
    models = [pmtn.Model(sigma_x / 2, [each]) for each in (bath.reduced(6, 1, 1e-3), bath)]
    results = [pmtn.evolve(model, UP, TIMES, tol=1e-3, observe={"n": pmtn.State.negativity}) for model in models]
    np.testing.assert_allclose(results[0]["n"], results[1]["n"], atol=1e-3)


@pytest.mark.parametrize(
    ("coupling", "environment", "arguments", "message"),
    [
        (sigma_z, EXPONENTS, (0, 1), "t_max"),
        (sigma_z, EXPONENTS, (1, -1), "frequency"),
        (sigma_z, EXPONENTS, (1, 1, 2.0), "tol"),
        (np.eye(2), EXPONENTS, (1, 1), "distinct eigenvalues"),
        (lambda t: t * sigma_z, EXPONENTS, (1, 1), "constant coupling"),
        (sigma_z, EXPONENTS.dissipatons(), (1, 1), "physical environment or exponents"),
        (sigma_z, pmtn.DiscreteModes(1, 0.01, temperature=0), (1, 1), "undamped"),
    ],
)
def test_what_cannot_be_reduced_is_refused(coupling, environment, arguments, message):
    with pytest.raises(ValueError, match=message):
        pmtn.Bath(coupling, environment).reduced(*arguments)
