"""Counting statistics against closed forms, dense measurements, and the laws that they obey."""

import numpy as np
import pytest
from dense import random_hermitian, random_state
from marks import slow
from scipy.special import expit
from scipy.stats import poisson
from two_point import TwoPoint, cumulants_of

import pmtn
from pmtn.operators import fermion_modes, sigma_minus, sigma_x, sigma_z

(D,) = fermion_modes(1)
H = sigma_x / 2 + sigma_z / 4
OMEGAS = np.sinh(np.linspace(-13, 13, 200_000)) / 10
TIMES = [0, 1, 3]


def commuting(environment, weight, t):
    """ln G and its derivatives, for a coupling with Q² = 1 that commutes with the Hamiltonian."""
    quanta = environment.power_spectrum(OMEGAS) * (1 - np.cos(OMEGAS * t)) / (np.pi * OMEGAS**2)
    return np.trapezoid(quanta * weight, OMEGAS)


def dephasing(environment, lindblad=()):
    return pmtn.Model(sigma_z / 2, [pmtn.Bath(sigma_z, environment)], lindblad)


def two_baths(environment, temperatures, couplings=(sigma_z, sigma_x)):
    return pmtn.Model(H, [pmtn.Bath(q, environment(t)) for q, t in zip(couplings, temperatures, strict=True)])


def level(temperature, energy=0.1, gamma=0.5, series=lambda lead: lead):
    leads = [series(pmtn.Lorentzian(gamma, 4, mu=mu, temperature=temperature)) for mu in (0.5, -0.5)]
    return pmtn.Model(energy * D.T @ D, [pmtn.Lead(D, lead) for lead in leads])


def passing(temperature, energy=0.1, gamma=0.5, spectra=None):
    """For each frequency, the probabilities that a particle crosses `level` forwards and backwards."""
    green = 1 / (OMEGAS - energy - sum(2 * gamma / (OMEGAS - mu + 4j) for mu in (0.5, -0.5)))
    if spectra is None:
        distances = OMEGAS - np.array([[0.5], [-0.5]])
        spectra = (
            gamma / (1 + distances**2 / 16) * expit(np.multiply.outer([-1, 1], distances) / temperature)
        ).swapaxes(0, 1)
    (left_full, left_empty), (right_full, right_empty) = spectra
    return np.abs(green) ** 2 * left_full * right_empty, np.abs(green) ** 2 * right_full * left_empty


def levitov(forth, back, quantum=1):
    net = forth - back
    terms = net, forth + back - net**2, net - 3 * net * (forth + back) + 2 * net**3
    return [np.trapezoid(term * quantum ** (n + 1), OMEGAS) / (2 * np.pi) for n, term in enumerate(terms)]


@pytest.mark.parametrize("method", [None, slow(pmtn.TEBD()), slow(pmtn.TDVP())], ids=repr)
def test_the_noise_of_the_heat_is_that_of_a_separate_hierarchy(method):
    model, times = pmtn.Model(H, [pmtn.Bath(sigma_z, pmtn.Underdamped(0.4, 0.3, 1.2, beta=1))]), [0, 2, 4, 6]
    values, error = pmtn.cumulants(model, [1, 0], times, method=method, full_output=True)
    expected = [[0, 0], [0.16570, 0.3268], [0.52885, 0.5928], [0.63245, 0.6701]]
    np.testing.assert_allclose(values, expected, atol=1e-4)
    np.testing.assert_allclose(values[:, 0], pmtn.evolve(model, [1, 0], times).heat(), atol=1e-4)
    assert 0 < error < 1e-4


def test_the_kink_of_a_given_series_counts():
    """Without its contact term the variance would be 11% low."""
    series = pmtn.Underdamped(0.4, 0.3, 1.2, beta=1).matsubara(2)
    for environment in (series, series.pseudomodes()):
        variance = pmtn.cumulants(pmtn.Model(H, [pmtn.Bath(sigma_z, environment)]), [1, 0], [0, 6], tol=1e-3)[-1, 1]
        assert variance == pytest.approx(0.6701, rel=2e-3)


@pytest.mark.parametrize(
    ("environment", "order"),
    [
        (pmtn.Ohmic(0.1, 2, temperature=0.5), 4),
        (pmtn.Underdamped(0.4, 0.3, 1.2, beta=1), 3),
        (pmtn.DrudeLorentz(0.1, 1, temperature=1), 1),
        slow(pmtn.Ohmic(1e-5, 1, s=3, temperature=0), 4),
        slow(pmtn.Ohmic(1.5, 1, temperature=0), 2),
    ],
    ids=repr,
)
def test_the_cumulants_of_a_commuting_coupling(environment, order):
    values = pmtn.cumulants(dephasing(environment), [0.6, 0.8], TIMES, order=order, tol=1e-3)
    exact = np.array([[commuting(environment, OMEGAS**n, t) for n in range(1, order + 1)] for t in TIMES])
    np.testing.assert_allclose(values / exact.max(axis=0), exact / exact.max(axis=0), atol=1e-3)


def test_a_bath_that_is_known_by_its_correlation_function():
    known, function = (
        pmtn.Ohmic(0.1 * np.pi, 1, temperature=0),
        pmtn.CorrelationFunction(lambda t: 0.1 / (1 + 1j * t) ** 2),
    )
    values = pmtn.cumulants(dephasing(function), [1, 0], [0, 2], order=3, tol=1e-3)[-1]
    np.testing.assert_allclose(values, [commuting(known, OMEGAS**n, 2) for n in (1, 2, 3)], rtol=1e-3)


@pytest.mark.parametrize("lindblad", [(), [(0.1, sigma_z)]], ids=["by a switch", "by shifted correlations"])
@pytest.mark.parametrize(
    "environment", [pmtn.Ohmic(0.3, 2, temperature=0.5), slow(pmtn.DrudeLorentz(0.1, 1, temperature=1))], ids=repr
)
def test_the_characteristic_function_of_a_commuting_coupling(environment, lindblad):
    chis = [0.5, -1.3, 0, 0.4 + 0.7j]
    values = pmtn.characteristic_function(dephasing(environment, lindblad), [0.6, 0.8], TIMES, chis, tol=1e-3)
    weights = [np.expm1(1j * chi * np.maximum(OMEGAS, -300)) for chi in chis]
    np.testing.assert_allclose(
        values, np.exp([[commuting(environment, w, t) for w in weights] for t in TIMES]), atol=1e-3
    )


def _modes(conserving=False):
    """A qutrit with a cold mode and a warm one, as a model and as its dense twin."""
    hamiltonian, first, second = (random_hermitian(seed, 3) for seed in range(3))
    first = np.triu(first) if conserving else first
    modes = [(0, first, 1.3, 0.3, 0.4, 9), (1, second, 0.8, 0.15, 0.0, 7)]
    lines = [pmtn.DiscreteModes([w], [(g / w) ** 2], temperature=t) for _, _, w, g, t, _ in modes]
    baths = [
        (pmtn.Bath.excitation_conserving if conserving else pmtn.Bath)(first, lines[0]),
        pmtn.Bath(second, lines[1]),
    ]
    return pmtn.Model(hamiltonian, baths), TwoPoint(hamiltonian, modes), modes


@pytest.mark.parametrize("conserving", [False, slow(True)])
def test_two_dense_measurements_of_one_of_two_baths(conserving):
    (model, dense, _), rho0, chis = _modes(conserving), random_state(3, 3), [0.7, -2.0, 0.3 + 0.5j]
    values = pmtn.characteristic_function(model, rho0, TIMES, chis)
    np.testing.assert_allclose(values, dense.characteristic(rho0, TIMES, chis), atol=1e-4)
    np.testing.assert_allclose(pmtn.cumulants(model, rho0, TIMES, order=4), dense.cumulants(rho0, TIMES), atol=2e-4)


def test_two_dense_measurements_of_all_baths_together():
    (model, _, modes), rho0, chis, times = _modes(), random_state(3, 3), [0.7, 2.0, 5.0], [1, 2, 3, 4]
    dense = TwoPoint(model.hamiltonian, [(0, *mode[1:]) for mode in modes])
    values = pmtn.characteristic_function(model, rho0, times, chis, bath=[0, 1])
    np.testing.assert_allclose(values, dense.characteristic(rho0, times, chis), atol=1e-4)


def test_the_heat_of_a_displaced_mode_comes_in_poisson_quanta():
    model, heats = dephasing(pmtn.DiscreteModes([1.0], [0.2], temperature=0)), np.linspace(-1, 4, 26)
    density, error = pmtn.distribution(model, [1, 0], np.pi, heats, resolution=0.25, tol=1e-3, full_output=True)
    peaks = np.exp(-(np.subtract.outer(heats, np.arange(12)) ** 2) / (2 * 0.25**2)) / (0.25 * (2 * np.pi) ** 0.5)
    assert np.abs(density - peaks @ poisson.pmf(np.arange(12), 0.8)).max() < max(error, 1e-4) < 2e-3


def test_the_distribution_of_the_charge_has_its_cumulants():
    charges, options = np.arange(-5, 7), {"bath": 1, "of": "charge", "tol": 1e-3}
    probabilities = pmtn.distribution(level(1.0), [1, 0], 4, charges, **options)
    cumulants = pmtn.cumulants(level(1.0), [1, 0], [0, 4], order=3, **options)[-1]
    assert probabilities.sum() == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(cumulants_of(charges, probabilities)[:3], cumulants, atol=5e-3)


def test_a_lead_takes_what_its_level_loses():
    model = pmtn.Model(0.3 * D.T @ D, [pmtn.Lead(D, pmtn.Lorentzian(0.5, 2, temperature=0.5))])
    filled = pmtn.evolve(model, [0, 1], TIMES, tol=1e-5).states[:, 1, 1].real
    values = pmtn.characteristic_function(model, [0, 1], TIMES, [1.0, 0.5j], of="charge")
    np.testing.assert_allclose(values, filled[:, None] + np.outer(1 - filled, np.exp([1j, -0.5])), atol=1e-4)
    assert not pmtn.cumulant_rates(model, of="charge").any()


@pytest.mark.slow
def test_shot_noise_is_that_of_levitov_and_lesovik():
    rates = pmtn.cumulant_rates(level(0.02), bath=1, of="charge", order=3)
    np.testing.assert_allclose(rates, [0.127253, 0.0231686, -0.0058638], atol=1.3e-5)


def test_the_heat_noise_of_a_lead():
    rates = pmtn.cumulant_rates(level(0.5), bath=1, tol=1e-3)
    np.testing.assert_allclose(rates, levitov(*passing(0.5), OMEGAS + 0.5)[:2], rtol=1e-3)


def test_the_heat_noise_of_a_lead_whose_series_has_a_kink():
    model = level(0.5, series=lambda lead: lead.matsubara(2))
    ladders = (bath.environment.ladders for bath in model.baths)
    spectra = [2 * (amplitudes @ (1 / np.add.outer(rates, 1j * OMEGAS))).real for rates, amplitudes in ladders]
    exact = levitov(*passing(0.5, spectra=spectra), OMEGAS + 0.5)[:2]
    np.testing.assert_allclose(pmtn.cumulant_rates(model, bath=1, tol=1e-3), exact, rtol=1e-3)


@pytest.mark.slow
def test_the_small_noise_of_a_blocked_level_keeps_its_relative_accuracy():
    rates = pmtn.cumulant_rates(level(0.2, 3, 0.01), bath=1, of="charge", tol=1e-2)
    np.testing.assert_allclose(rates, levitov(*passing(0.2, 3, 0.01))[:2], rtol=1e-2)


@pytest.mark.slow
def test_the_heat_of_a_lead_at_a_finite_field():
    values = pmtn.characteristic_function(level(1.0), [1, 0], [0, 8, 10], [0.3], bath=1, tol=3e-4)[:, 0]
    (forth, back), phases = passing(1.0), np.exp(0.3j * (OMEGAS + 0.5))
    exact = np.trapezoid(np.log(1 + forth * (phases - 1) + back * (1 / phases - 1)), OMEGAS) / (2 * np.pi)
    assert np.log(values[2] / values[1]) / 2 == pytest.approx(exact, abs=3e-4)


@pytest.mark.parametrize("environment", [pmtn.DrudeLorentz(1.0, 1, beta=1), pmtn.Ohmic(2.0, 1, beta=1)], ids=repr)
def test_jarzynskis_equality_at_strong_coupling(environment):
    model = pmtn.Model(lambda t: H + np.sin(t) * sigma_z, [pmtn.Bath(sigma_z, environment)])
    np.testing.assert_allclose(pmtn.characteristic_function(model, np.eye(2) / 2, TIMES, [1j], tol=1e-3), 1, atol=1e-3)


@pytest.mark.slow
def test_the_exchange_fluctuation_relation_at_strong_coupling():
    model = two_baths(lambda t: pmtn.Ohmic(0.6, 1, temperature=t), (0.7, 1.5))
    values = pmtn.characteristic_function(model, [1, 0], [0, 30, 35], [0.3, -0.3 + 1j * (1 / 0.7 - 1 / 1.5)], tol=1e-3)
    first, second = np.log(values[2] / values[1]) / 5
    assert abs(first) > 0.01
    assert first == pytest.approx(second, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("couplings", [(sigma_z, sigma_z), (sigma_z, sigma_x)], ids=["commuting", "not commuting"])
def test_the_noise_in_equilibrium_is_given_by_the_conductance(couplings):
    """Drude baths have a kink at t = 0, and pass fast quanta to each other unless their couplings commute."""
    at_rest, biased = (
        two_baths(lambda t: pmtn.DrudeLorentz(0.3, 1, temperature=t), pair, couplings)
        for pair in ((1, 1), (0.99, 1.01))
    )
    conductance = pmtn.steady_state(biased).heat_current(0) / 0.02
    np.testing.assert_allclose(pmtn.cumulant_rates(at_rest, tol=5e-3), [0, 2 * conductance], atol=1e-2 * conductance)


@pytest.mark.slow
def test_both_baths_have_the_same_rates_up_to_signs():
    model = two_baths(lambda t: pmtn.Underdamped(0.4, 0.5, 1, temperature=t), (0.5, 1.5), (sigma_z, sigma_z))
    first, second = (pmtn.cumulant_rates(model, bath=bath, order=3, tol=3e-3) for bath in (0, 1))
    np.testing.assert_allclose(first, second * [-1, 1, -1], atol=6e-3 * first[1])
    assert first[0] == pytest.approx(pmtn.steady_state(model).heat_current(0), rel=3e-3)


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, pmtn.TEBD()], ids=repr)
def test_the_rates_on_a_limit_cycle_are_those_of_a_long_run(method):
    bath = pmtn.Bath(lambda t: (1 + np.sin(t) / 2) * sigma_x, pmtn.Exponents([0.2], [1 + 1j]))
    model = pmtn.Model(lambda t: sigma_z / 2 + 0.3 * np.cos(t) * sigma_x, [bath])
    late = pmtn.cumulants(model, [1, 0], 2 * np.pi * np.array([0, 4, 5]))
    np.testing.assert_allclose(
        pmtn.cumulant_rates(model, period=2 * np.pi, tol=3e-2 if method else 3e-3, method=method),
        (late[2] - late[1]) / (2 * np.pi),
        rtol=3e-3,
    )


@pytest.mark.slow
def test_the_variance_on_a_reduced_bath():
    """With a constant Hamiltonian and one bath, it is the variance of the system's and the interaction's energy."""
    environment = pmtn.Ohmic(0.6 * np.pi, 20, temperature=0)
    values = pmtn.cumulants(
        pmtn.Model(1e-3 * sigma_x, [pmtn.Bath(sigma_z / 2, environment)]), [1, 0], [0, 15], tol=1e-3
    )
    np.testing.assert_allclose(values[-1], [commuting(environment, OMEGAS**n, 15) / 4 for n in (1, 2)], rtol=1e-3)


def test_nothing_is_counted_without_time_or_coupling():
    model = dephasing(pmtn.Ohmic(0.1, 1, temperature=1))
    assert not pmtn.cumulants(model, [1, 0], [2.0]).any()
    assert not pmtn.cumulant_rates(pmtn.Model(H, model.baths)).any()
    model.baths[0].coupling = 0 * sigma_z
    np.testing.assert_array_equal(pmtn.characteristic_function(model, [1, 0], TIMES, [1, 2]), np.ones((3, 2)))


DRUDE, LINE = pmtn.DrudeLorentz(0.1, 1, beta=1), pmtn.Underdamped(0.4, 0.3, 1.2, beta=1)


@pytest.mark.parametrize(
    ("environment", "options", "message"),
    [
        (DRUDE, {}, "variance of the heat in baths.0. diverges.*sudden start"),
        (DRUDE.matsubara(2), {}, "variance.*diverges"),
        (DRUDE.matsubara(2).pseudomodes(), {}, "variance.*diverges"),
        (LINE, {"order": 4}, "fourth cumulant.*diverges"),
        (LINE.matsubara(2), {"order": 3}, "third cumulant.*diverges"),
        (pmtn.CorrelationFunction(lambda t: np.exp(-t)), {"order": 3}, "third cumulant.*diverges"),
        (DRUDE.matsubara(2, terminator=True), {"order": 1}, "terminator"),
        (LINE.matsubara(1).pseudomodes(cutoff=3), {}, "open cutoffs"),
        (pmtn.Squeezed(LINE, 0.3), {}, "not at rest"),
        (LINE, {"of": "charge"}, "no Lead"),
        (LINE, {"of": "work"}, "of must be"),
        (LINE, {"order": 5}, "at most 4"),
        (LINE, {"bath": 1}, "index below 1"),
        (LINE, {"bath": [0, 0]}, "distinct"),
    ],
)
def test_what_diverges_or_is_left_out_is_refused_with_the_reason(environment, options, message):
    with pytest.raises(ValueError, match=message):
        pmtn.cumulants(dephasing(environment), [1, 0], TIMES, **options)


def test_the_other_calls_refuse_likewise():
    with pytest.raises(ValueError, match="Lindblad terms or a jump"):
        pmtn.cumulant_rates(dephasing(DRUDE, [sigma_minus]))
    switched = pmtn.Bath(pmtn.Drive(lambda t: sigma_x * (t % 2 < 1), [1], period=2), DRUDE)
    with pytest.raises(ValueError, match="Lindblad terms or a jump"):
        pmtn.cumulant_rates(pmtn.Model(H, [switched]))
    with pytest.raises(ValueError, match="not unique"):
        pmtn.cumulant_rates(
            pmtn.Model(sigma_z, two_baths(lambda t: pmtn.Ohmic(0.1, 1, temperature=t), (1, 2), [sigma_z] * 2).baths)
        )
    for chi in (-0.1j, 1.1j):
        with pytest.raises(ValueError, match="diverges"):
            pmtn.characteristic_function(dephasing(DRUDE), [1, 0], TIMES, [chi])
    with pytest.raises(ValueError, match="must be integers"):
        pmtn.distribution(level(1), [1, 0], 1, [0.5], of="charge")
    with pytest.raises(ValueError, match="resolution must be given"):
        pmtn.distribution(dephasing(LINE), [1, 0], 1, [0.5])
    with pytest.raises(TypeError, match="system alone"):
        pmtn.cumulants(dephasing(LINE), pmtn.evolve(dephasing(LINE), [1, 0], [0, 0.1]).final_state, [0.1, 1])


def test_lindblad_terms_are_not_counted():
    with pytest.raises(ValueError, match="jumps of Lindblad terms"):
        pmtn.cumulant_rates(pmtn.Model(sigma_z, lindblad=[sigma_x]))
