from concurrent.futures import ThreadPoolExecutor

import dense
import numpy as np
import pytest
from cases import CASES, PLUS, UP, reference
from scipy.stats import kstest

import pmtn
from pmtn.operators import sigma_minus, sigma_x, sigma_y, sigma_z

EXAMPLE = CASES["thermalization"].model(lambda e: e.pseudomodes([9, 3]))
MIXED, EXCITED = np.eye(2) / 2, np.diag([1, 0])
DATA = reference("thermalization_fock")[:41:4]


def run(model, rho0, times, count, **options):
    return pmtn.trajectories(model, rho0, times, count=count, **{"seed": 1, "workers": 1} | options)


def assert_within_errors(mean, error, exact):
    """Four standard errors, for the many values that are compared."""
    assert (np.abs(mean - exact) <= 4 * error + 1e-9).all(), np.abs(mean - exact) / error


def assert_agrees(ensemble, states):
    for op in (sigma_x, sigma_y, sigma_z, np.eye(2)):
        exact = np.einsum("ij,tji->t", op, states)
        mean = ensemble.expect(op)
        assert_within_errors(mean, ensemble.standard_error(op), exact if np.iscomplexobj(mean) else exact.real)


@pytest.mark.parametrize("rates", ["optimal", "norm", "breuer"])
def test_the_papers_example(rates):
    few = run(EXAMPLE, MIXED, DATA["t"], 1000, rates=rates)
    many = few.extend(3000, workers=1)
    assert_within_errors(many.expect(sigma_x / 2), many.standard_error(sigma_x / 2), DATA["energy"])
    assert_within_errors(many.heat_current(), many.heat_current_error(), DATA["q1_re"] + DATA["q2_re"])
    assert np.median(few.standard_error(sigma_x)[1:] / many.standard_error(sigma_x)[1:]) == pytest.approx(2, rel=0.15)
    assert many.reliable_until == 12


def test_cptp_agrees_at_short_times_and_knows_where_it_fails():
    data = reference("thermalization_fock")[:12]
    with pytest.warns(pmtn.AccuracyWarning, match="reliable only until"):
        ensemble = run(EXAMPLE, MIXED, data["t"], 8000, rates="cptp")
    assert ensemble.growth_rate == pytest.approx(3.902, abs=1e-3)
    assert 0.6 <= ensemble.reliable_until <= 1.5
    assert_within_errors(ensemble.expect(sigma_x / 2)[:4], ensemble.standard_error(sigma_x / 2)[:4], data["energy"][:4])
    assert_within_errors(ensemble.trace[:4], ensemble.standard_error(np.eye(2))[:4], 1)


@pytest.mark.parametrize("rates", ["optimal", "norm", "breuer", "cptp"])
def test_a_complex_decay_rate(rates):
    times = np.linspace(0, 1, 4)
    ensemble = run(pmtn.Model(sigma_z, [], [(1 + 0.6j, sigma_minus)]), UP, times, 4000, rates=rates)
    assert_within_errors(ensemble.expect(EXCITED), ensemble.standard_error(EXCITED), np.exp(-(1 + 0.6j) * times))


@pytest.mark.parametrize("rates", ["optimal", "cptp"])
def test_physical_rates_give_the_ordinary_unraveling(rates):
    model, times = pmtn.Model(sigma_x, [], [(0.7, sigma_minus), (0.1, sigma_z)]), np.linspace(0, 5, 6)
    ensemble = run(model, MIXED, times, 2000, rates=rates)
    np.testing.assert_allclose([ensemble.trace - 1, ensemble.standard_error(np.eye(2))], 0, atol=1e-8)
    assert_agrees(ensemble, pmtn.evolve(model, MIXED, times).states)


def test_waiting_times_follow_a_driven_rate():
    ensemble = run(pmtn.Model(0 * sigma_z, [], [(lambda t: 8 * t, sigma_minus)]), UP, [0, 2], 2000, record=True)
    waits, channels = np.concatenate(ensemble.jumps).T
    assert len(waits) == 2000
    assert not channels.any()
    assert kstest(waits, lambda t: 1 - np.exp(-4 * t**2)).pvalue > 0.01


@pytest.mark.filterwarnings("ignore::pmtn.AccuracyWarning")
@pytest.mark.parametrize("rates", ["optimal", "norm", "breuer", "cptp"])
def test_a_driven_bare_equation_whose_vectors_become_orthogonal(rates):
    """Without jumps, <psi2|psi1> stays 1; a jump by the projector at t = pi/4 or so makes it vanish."""

    def hamiltonian(t):
        return 0.5j * sigma_y + (1 + 0.3 * np.sin(2 * t)) * sigma_x

    lindblad, times = [(0.3 - 0.4j, EXCITED), (-0.1, sigma_minus), (0.0, sigma_x)], np.linspace(0, 1.5, 4)
    ensemble = run(pmtn.MasterEquation(hamiltonian, lindblad), UP, times, 6000, rates=rates)
    assert_agrees(ensemble, dense.DenseModel(hamiltonian, [], lindblad).states(EXCITED, times))


@pytest.mark.parametrize("svd_tol", [None, 1e-6])
def test_driven_pseudomodes_with_a_terminator(svd_tol):
    baths = [
        pmtn.Bath(sigma_z, pmtn.Underdamped(0.3, 0.3, 1, beta=3).matsubara(0, terminator=True).pseudomodes([5, 3])),
        pmtn.Bath(
            sigma_x,
            pmtn.Pseudomodes([pmtn.Pseudomode(1, 0.5, 0, 0.04, 4, displacement=0.2)], terminator=0.05),
        ),
    ]
    model, times = (
        pmtn.Model(pmtn.Drive(lambda t: sigma_x / 2 + (t > 0.5) * sigma_y, [0.5]), baths),
        [0, 0.6, 1.5],
    )
    ensemble, exact = run(model, PLUS, times, 600, svd_tol=svd_tol), pmtn.evolve(model, PLUS, times, tol=1e-3)
    assert_agrees(ensemble, exact.states)
    for bath in (0, 1):
        assert_within_errors(ensemble.heat_current(bath), ensemble.heat_current_error(bath), exact.heat_current(bath))


def test_twenty_modes_as_matrix_product_states():
    modes = [pmtn.Pseudomode(0.1 * k, 0.5 + 0.05j, 0, 0.01 + 0.001j, 3) for k in range(1, 21)]
    model, times = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.Pseudomodes(modes))]), [0, 0.75, 1.5]
    with pytest.warns(pmtn.AccuracyWarning, match="match no physical bath"):
        exact = pmtn.evolve(model, PLUS, times, method=pmtn.TEBD())
    ensemble = run(model, PLUS, times, 256)
    assert_agrees(ensemble, exact.states)
    assert 1 - exact.expect(sigma_x)[-1] > 10 * ensemble.standard_error(sigma_x)[-1]


def test_one_seed_gives_one_answer_for_any_workers_and_in_parts(tmp_path):
    times = [0, 1, 2]
    alone = run(EXAMPLE, MIXED, times, 1300)
    for options in ({"workers": 2}, {"workers": None, "executor": ThreadPoolExecutor(3)}):
        np.testing.assert_array_equal(run(EXAMPLE, MIXED, times, 1300, **options).states, alone.states)
    run(EXAMPLE, MIXED, times, 500).save(tmp_path / "part.h5")
    whole = pmtn.load(tmp_path / "part.h5").extend(800, workers=1)
    np.testing.assert_allclose(whole.states, alone.states, atol=1e-9)
    np.testing.assert_allclose(whole.standard_error(sigma_x), alone.standard_error(sigma_x), atol=1e-9)
    assert np.abs(run(EXAMPLE, MIXED, times, 1300, seed=2).states - alone.states).max() > 1e-3


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (EXAMPLE, {"rates": "best"}, "rates"),
        (EXAMPLE, {"count": 0}, "count"),
        (EXAMPLE, {"seed": 0.5}, "seed"),
        (CASES["thermalization"].model(), {}, "pseudomodes with cutoffs"),
        (CASES["near_pole"].model(lambda e: e.pseudomodes(3)), {}, "regularization"),
    ],
)
def test_bad_arguments(model, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        run(model, MIXED, [0, 1], **{"count": 10} | options)
