"""Wide bands, slow relaxation, fast frames and long drives, against exact or published answers."""

import numpy as np
import pytest
import scipy.linalg
from audit.time_scales import with_one_mode
from dense import DenseModel, random_hermitian, random_state
from marks import slow
from scipy.integrate import quad

import pmtn
from pmtn.operators import destroy, fermion_modes, sigma_minus, sigma_plus, sigma_x, sigma_y, sigma_z
from pmtn.tuning import kernels

UP, DOWN = fermion_modes(2)
(LEVEL,) = fermion_modes(1)
MODE = 0.7, 0.8, 0.05
TERM = pmtn.Exponents([0.05], [0.4 + 0.7j])


def number(d):
    return d.conj().T @ d


def dot(energy, interaction, leads, field=0.0):
    h = (energy + field) * number(UP) + (energy - field) * number(DOWN) + interaction * number(UP) @ number(DOWN)
    return pmtn.Model(h, [pmtn.Lead(d, lead) for lead in leads for d in (UP, DOWN)])


def semicircle(width):
    return pmtn.Hybridization(lambda w: width * np.sqrt(1 - w * w), support=(-1, 1), beta=10)


# Steady states.


@pytest.mark.slow
def test_a_dot_in_a_flat_band_has_the_occupation_of_the_numerical_renormalization_group():
    band = pmtn.Hybridization(lambda w: 0.12 + 0 * w, support=(-1, 1), temperature=0.606826)
    state = pmtn.equilibrium_state(dot(-0.4, 1, [band]))
    assert state.expect(number(UP) + number(DOWN)) == pytest.approx(0.949918, abs=2e-4)


def test_a_spin_that_flips_only_by_cotunnelling_is_thermal():
    state = pmtn.equilibrium_state(dot(-2, 4, [pmtn.Lorentzian(0.01, 10, temperature=0.2)], field=0.1), tol=1e-3)
    assert state.expect(number(DOWN)) == pytest.approx(1 / (1 + np.exp(-1)), abs=2e-3)


def test_a_weak_line_far_from_resonance_gives_the_gibbs_state():
    model = pmtn.Model(0.055 * sigma_z, [pmtn.Bath(sigma_x, pmtn.Underdamped(4.5e-5, 0.01, 1, temperature=0.29))])
    assert pmtn.steady_state(model).reduced()[0, 0] == pytest.approx(1 / (1 + np.exp(0.11 / 0.29)), abs=1e-4)


def test_levels_that_are_joined_only_through_a_high_one_are_thermal():
    energies, bath = np.array([0, 0.1, 2]), pmtn.DrudeLorentz(0.002, 3, temperature=0.2)
    couplings = [np.outer(ket, [0, 0, 1]) + np.outer([0, 0, 1], ket) for ket in np.eye(3)[:2]]
    state = pmtn.equilibrium_state(pmtn.Model(np.diag(energies), [pmtn.Bath(q, bath) for q in couplings]), tol=1e-3)
    weights = np.exp(-energies / 0.2)
    np.testing.assert_allclose(state.reduced().diagonal(), weights / weights.sum(), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0, 1e6])
def test_the_current_of_a_level_is_landauers_wherever_its_energy_lies(shift):
    leads = [pmtn.Lorentzian(0.2, 5, mu=shift + mu, center=shift, temperature=0.5) for mu in (0.5, -0.5)]
    state = pmtn.steady_state(pmtn.Model((shift + 0.3) * number(LEVEL), [pmtn.Lead(LEVEL, lead) for lead in leads]))

    def flow(w):
        transmission = (5 / (w**2 + 25)) ** 2 / abs(w - 0.3 - 1 / (w + 5j)) ** 2
        return transmission * (np.tanh(w + 0.5) - np.tanh(w - 0.5)) / 4 / np.pi

    assert abs(state.particle_current(0)) == pytest.approx(quad(flow, -20, 20, points=[0.3])[0], rel=1e-3)


@pytest.mark.slow
def test_bound_states_are_thermal_in_equilibrium_and_refused_in_a_steady_state():
    model = pmtn.Model(0.3 * number(LEVEL), [pmtn.Lead(LEVEL, semicircle(2 * np.pi))])
    assert pmtn.equilibrium_state(model).expect(number(LEVEL)) == pytest.approx(0.430742, abs=1e-4)
    with pytest.raises(ValueError, match="not unique: a bound state at the energy -1.25678"):
        pmtn.steady_state(model)  # There E - 0.3 = pi (E + sqrt(E² - 1)).


@pytest.mark.slow
def test_a_bound_state_of_two_orbitals_is_found_only_where_no_lead_reaches_it():
    h = 3 * number(DOWN) + 0.5j * (UP.T @ DOWN - DOWN.T @ UP)
    with pytest.raises(ValueError, match="bound state at the energy 3.08"):
        pmtn.steady_state(pmtn.Model(h, [pmtn.Lead(UP, semicircle(0.3))]), tol=1e-2)
    leads = [pmtn.Lead(UP, semicircle(0.3)), pmtn.Lead(DOWN, pmtn.Lorentzian(0.1, 2, beta=10))]
    assert pmtn.steady_state(pmtn.Model(h, leads), tol=1e-2).expect(number(DOWN)) < 0.05


def test_a_small_lattice_settles_as_one_site():
    sites, bath = pmtn.Lattice([2] * 3), pmtn.DrudeLorentz(0.002, 1, temperature=1)
    h = sum(sites.on(i, s) @ sites.on(i + 1, s) / 4 for i in (0, 1) for s in (sigma_x, sigma_y, sigma_z))
    h += sum(sites.on(i, sigma_z) / 2 for i in range(3))
    state = pmtn.equilibrium_state(pmtn.Model(h, [pmtn.Bath(sites.on(i, sigma_x), bath) for i in range(3)]), tol=1e-3)
    energies, states = np.linalg.eigh(h.to_dense())
    gibbs = states * np.exp(-energies) @ states.conj().T / np.exp(-energies).sum()
    np.testing.assert_allclose(state.reduced(), gibbs, atol=2e-3)


# Spectra.


@pytest.mark.parametrize("widest", [0, slow(10**6)])
def test_an_iterated_spectrum_is_the_resolvent_of_a_dense_model(widest, monkeypatch):
    monkeypatch.setattr("pmtn.tuning.steady_states.WIDEST_FACTORIZED_SPECTRUM", widest)
    monkeypatch.setattr(kernels, "WIDEST_FACTORIZED_LEVEL", widest)
    h, q, a, omegas = random_hermitian(0, 3), random_hermitian(1, 3), destroy(3), np.linspace(-2, 2, 21)
    dense = DenseModel(h, [(q, [pmtn.Pseudomode(0.7, 0.8, 0, 0.05, 6)])])
    generator = np.transpose([dense.slope(0, unit.reshape(18, 18)).ravel() for unit in np.eye(324)])
    rates, modes = np.linalg.eig(generator)
    steady, moving = modes[:, np.abs(rates).argmin()].reshape(18, 18), np.abs(rates) > 1e-9
    start = np.linalg.solve(modes, (dense.embed(a) @ steady / np.trace(steady)).ravel())
    amplitudes = (dense.embed(a).ravel() @ modes * start)[moving]
    exact = 2 * (amplitudes / np.subtract.outer(-1j * omegas, rates[moving])).sum(axis=1).real
    found = pmtn.spectrum(pmtn.Model(h, [pmtn.Bath(q, TERM)]), a.T, a, omegas)
    np.testing.assert_allclose(found, exact, atol=2e-4 * exact.max())


# Rotating frames.


@pytest.mark.parametrize("method", [None, pmtn.TEBD()])
def test_an_optical_frequency_costs_no_steps(method):
    h, q, times = np.pad(random_hermitian(2, 2), (1, 0)), np.diag([0, 1, 0.2]), np.linspace(0, 4, 5)
    rho0, excited = random_state(3, 3), np.array([0, 1, 1])
    model = pmtn.Model(h + 1e6 * np.diag(excited), [pmtn.Bath(q, TERM)])
    result = pmtn.evolve(model, rho0, times, method=method)
    phases = np.exp(-1e6j * np.multiply.outer(times, np.subtract.outer(excited, excited)))
    np.testing.assert_allclose(result.states, phases * with_one_mode(h, q, MODE, [], rho0, times, 7), atol=1e-4)
    np.testing.assert_allclose(result.final_state.reduced(), result.states[-1], atol=1e-8)
    assert result.diagnostics.steps < 100


def test_a_drive_that_ends_the_conservation_is_not_resumed_in_the_frame(tmp_path):
    def h(t):
        return 20 * sigma_z + (t > 1) * 5 * sigma_x

    model, dense = pmtn.Model(pmtn.Drive(h, [1]), [pmtn.Bath(sigma_z, TERM)]), pmtn.Pseudomode(0.7, 0.8, 0, 0.05, 7)
    pmtn.evolve(model, [0.6, 0.8], [0, 0.5], checkpoint=tmp_path / "run.h5")
    result = pmtn.resume(tmp_path / "run.h5", times=[0, 0.5, 1.5], model=model)
    exact = DenseModel(h, [(sigma_z, [dense])]).states(np.outer([0.6, 0.8], [0.6, 0.8]), result.times)
    np.testing.assert_allclose(result.states, exact, atol=1e-4)


# Periodic drives.


def circular(t):
    return 0.51 * sigma_z + 0.02 * (np.exp(-1j * t) * sigma_plus + np.exp(1j * t) * sigma_minus)


@pytest.mark.slow
@pytest.mark.parametrize("drive", [circular, pmtn.Drive(circular, period=2 * np.pi)], ids=["found", "declared"])
def test_ten_thousand_periods_take_the_steps_of_a_few(drive):
    times, rho0, weak = np.linspace(0, 2 * np.pi * 10_003.3, 8), random_state(4, 2), (0.7, 0.8, 1e-5)
    bath = pmtn.Bath(sigma_z, pmtn.Exponents([1e-5], [0.4 + 0.7j]))
    result = pmtn.evolve(pmtn.Model(drive, [bath], [(2e-5, sigma_minus)]), rho0, times)
    exact = with_one_mode(0.01 * sigma_z + 0.02 * sigma_x, sigma_z, weak, [2e-5**0.5 * sigma_minus], rho0, times, 3)
    np.testing.assert_allclose(result.states, exact * np.exp(np.multiply.outer(times, [[0, -1j], [1j, 0]])), atol=1e-4)
    assert result.diagnostics.steps < 500


def test_heat_and_work_add_up_over_the_periods_of_a_leap():
    model = pmtn.Model(lambda t: sigma_z / 2 + 0.2 * np.cos(t) * sigma_x, [pmtn.Bath(sigma_x, TERM)])
    result = pmtn.evolve(model, [1, 0], 2 * np.pi * np.array([0, 100, 101, 1100]))
    heat = np.diff(result.heat(0))
    assert abs(heat[1]) > 0.01
    assert heat[2] == pytest.approx(999 * heat[1], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("change", [lambda t: 1 + 2e-4 * t, lambda t: 1.0 + (200 < t < 210)], ids=["drift", "pulse"])
def test_a_drive_that_is_almost_periodic_is_not_leapt_over(change):
    def h(t):
        return sigma_z / 2 + 0.05 * change(t) * np.cos(t) * sigma_x

    times = np.linspace(0, 400, 5)
    exact = DenseModel(h, [], [(0.003, sigma_minus)]).states(np.diag([1, 0]), times)
    result = pmtn.evolve(pmtn.Model(h, lindblad=[(0.003, sigma_minus)]), [1, 0], times)
    np.testing.assert_allclose(result.states, exact, atol=1e-4)


@pytest.mark.parametrize(("period", "error"), [(3.0, ValueError), (-1, ValueError), ("1", TypeError)])
def test_a_wrong_period_is_refused(period, error):
    with pytest.raises(error, match="period"):
        pmtn.evolve(pmtn.Model(pmtn.Drive(circular, period=period)), [1, 0], [0, 300])


def test_a_limit_cycle_finds_its_period():
    cycle = pmtn.limit_cycle(pmtn.Model(circular, lindblad=[(0.05, sigma_minus)]), None, [0, 1])
    np.testing.assert_allclose(cycle.states[:, 0, 0], 0.02**2 / (0.02**2 + 0.05**2 / 4 + 2 * 0.02**2), atol=1e-4)


@pytest.mark.slow
def test_an_ac_bias_on_a_steady_state():
    lead = pmtn.Lorentzian(0.4, 5, temperature=0.1)
    state = pmtn.steady_state(pmtn.Model(0.3 * number(LEVEL), [pmtn.Lead(LEVEL, lead)] * 2))
    leads = [pmtn.Lead(lambda t, v=v: LEVEL * np.exp(1j * v * (1 - np.cos(0.6 * t)) / 0.6), lead) for v in (0.5, -0.5)]
    result = pmtn.evolve(pmtn.Model(0.3 * number(LEVEL), leads), state, [0, 0.5, 5, 10])
    np.testing.assert_allclose(result.expect(number(LEVEL))[1:], [0.29840, 0.34520, 0.34396], atol=1e-4)


# Blocks that are never reached.


def test_one_excitation_on_a_lattice_is_the_model_of_its_few_levels():
    sites, hopping, times = pmtn.Lattice([2] * 5), np.eye(5, k=1) + np.eye(5, k=-1), np.linspace(0, 3, 4)
    h = sum(sites.on(i, LEVEL.T) @ sites.on(j, LEVEL) for i, j in np.argwhere(hopping).tolist())
    model = pmtn.Model(h, [pmtn.Bath.excitation_conserving(sites.on(2, LEVEL), TERM)])
    result = pmtn.evolve(model, sites.product([[0, 1]] + [[1, 0]] * 4), times)
    drift = np.pad(-1j * hopping, (0, 1))
    drift[2, 5], drift[5, 2], drift[5, 5] = -1j * 0.05**0.5, -1j * 0.05**0.5, -0.4 - 0.7j
    exact = [abs(scipy.linalg.expm(drift * t)[4, 0]) ** 2 for t in times]
    assert result.settings.is_sparse
    np.testing.assert_allclose(result.expect(sites.on(4, number(LEVEL))), exact, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("is_driven", [False, True])
def test_a_lattice_that_ran_as_one_site_goes_on_as_a_chain(is_driven):
    sites, hopping = pmtn.Lattice([2] * 7), np.eye(7, k=1) + np.eye(7, k=-1)
    h = sum(sites.on(i, LEVEL.T) @ sites.on(j, LEVEL) for i, j in np.argwhere(hopping).tolist())
    state = pmtn.evolve(pmtn.Model(h), sites.product([[0, 1]] + [[1, 0]] * 6), [0, 0.5], tol=1e-3).final_state
    model, method = (pmtn.Model(lambda t: 2 * t * h), None) if is_driven else (pmtn.Model(1.5 * h), pmtn.TEBD())
    result = pmtn.evolve(model, state, [0.5, 1], method=method, tol=1e-3)
    exact = abs(scipy.linalg.expm(-1.25j * hopping)[1, 0]) ** 2
    assert result.expect(sites.on(1, number(LEVEL)))[-1] == pytest.approx(exact, abs=1e-3)


@pytest.mark.slow
def test_many_levels_without_a_bath_meet_every_solver():
    a, times, omegas = destroy(14), np.linspace(0, 2, 3), np.array([-30.2, -30.0])
    model, start = pmtn.Model(30 * number(a), lindblad=[(0.5, a), (0.1, a.T)]), np.eye(14)[1]
    filling, decay = 0.25 + 0.75 * np.exp(-0.4 * times), np.exp((30j - 0.2) * times)
    np.testing.assert_allclose(pmtn.evolve(model, start, times).expect(number(a)), filling, atol=1e-4)
    np.testing.assert_allclose(pmtn.dynamical_map(model, times)[:, ::15, 15] @ np.arange(14), filling, atol=1e-4)
    assert pmtn.steady_state(model).expect(number(a)) == pytest.approx(0.25, abs=1e-4)
    np.testing.assert_allclose(pmtn.correlation(model, None, a.T, a, times), 0.25 * decay, atol=1e-4)
    values = pmtn.response(model, None, [(a, "left"), (np.eye(14), "left")], a.T, [np.linspace(0, 2, 5), [0]])
    np.testing.assert_allclose(values[::2, 0], 0.25 * decay, atol=1e-4)
    np.testing.assert_allclose(pmtn.spectrum(model, a.T, a, omegas), 0.1 / ((omegas + 30) ** 2 + 0.04), rtol=1e-3)
