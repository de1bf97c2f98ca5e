"""The energy spectrum, the joint thermal state, and polarized baths."""

import numpy as np
import pytest
import scipy.linalg
from cases import CASES, PLUS, UP, oscillator, xx_chain
from dense import oscillatory, random_hermitian, random_state
from marks import slow

import pmtn
from pmtn.operators import destroy, sigma_minus, sigma_x, sigma_z

WARM = pmtn.Ohmic(0.3, 2, temperature=0.5)
DRUDE = pmtn.DrudeLorentz(0.2, 2, beta=1)
NODES, WEIGHTS = np.polynomial.legendre.leggauss(120)
OMEGAS, WIDTHS = 16 * (NODES + 1), 16 * WEIGHTS


def test_energy_spectrum_of_pure_dephasing():
    q, times, omegas = np.diag([1.0, -0.3, 0.5]), np.array([2, 2.01, 3, 14]), np.array([0.01, 0.7, 3, 9, 40])
    rho0, model = random_state(1, 3), pmtn.Model(q @ q, [pmtn.Bath(q, WARM)])
    exact = 2 / np.pi * WARM.spectral_density(omegas) * (1 - np.cos(np.outer(times - 2, omegas))) / omegas
    spectrum = pmtn.bath_energy_spectrum(model, rho0, times, omegas)
    assert np.abs(spectrum - exact * np.trace(q @ q @ rho0).real).max() < 1e-6


def _pulse(t):
    return sigma_z / 2 + sigma_x * np.cos(2 * t) * (t < 1.7)


_FIRST = pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.05, 1, beta=1).matsubara(0))


@pytest.mark.parametrize(
    ("model", "rho0", "options"),
    [
        slow(
            pmtn.Model(_pulse, [_FIRST, pmtn.Bath(random_hermitian(1, 2), WARM)], [0.3 * sigma_minus]),
            PLUS,
            {"bath": 1},
        ),
        (pmtn.Model(sigma_x / 2, [pmtn.Bath(lambda t: np.cos(t) * sigma_z, WARM)]), UP, {}),
        (pmtn.Model(sigma_z + sigma_x / 2, [pmtn.Bath.excitation_conserving(sigma_minus / 2, WARM)]), UP, {}),
    ],
    ids=["driven", "driven coupling", "rotating wave"],
)
def test_energy_spectrum_integrates_to_the_heat(model, rho0, options):
    times = [0, 0.4, 1.9, 3]
    spectrum = pmtn.bath_energy_spectrum(model, rho0, times, OMEGAS, tol=1e-3, **options)
    assert np.abs(spectrum @ WIDTHS - pmtn.evolve(model, rho0, times).heat(options.get("bath", 0))).max() < 3e-4


def test_energy_spectrum_on_a_chain():
    _, model, start = xx_chain(2, pmtn.Ohmic(0.05, 1, temperature=1))
    chain, whole = (
        pmtn.bath_energy_spectrum(model, start, [0, 0.5], [0.5, 2], bath=1, tol=1e-2, method=method)
        for method in (pmtn.TEBD(), pmtn.Exact())
    )
    assert np.abs(chain - whole).max() < 1e-2 * whole.max()


def test_energy_spectrum_of_modes_is_that_of_their_exponents():
    exponents = pmtn.Underdamped(0.3, 0.3, 1, beta=1).matsubara(1)
    first, second = (
        pmtn.bath_energy_spectrum(pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, bath)]), UP, [0, 1], [0.5, 2], tol=1e-3)
        for bath in (exponents, exponents.pseudomodes())
    )
    assert np.abs(first - second).max() < 1e-3 * first.max()


@pytest.mark.parametrize(
    ("environment", "message"),
    [
        (pmtn.Squeezed(WARM, 0.2), "stationary"),
        (pmtn.DiscreteModes([1], [0.1], beta=1), "undamped"),
        (pmtn.CorrelationFunction(lambda t: np.exp(-t)), "no spectral density"),
    ],
)
def test_energy_spectrum_refuses(environment, message):
    with pytest.raises(ValueError, match=message):
        pmtn.bath_energy_spectrum(pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, environment)]), UP, [0, 1], [1])


@pytest.mark.parametrize(("environment", "reorganization"), [(DRUDE, 0.2), (WARM, 0.6 / np.pi)], ids=repr)
def test_equilibrium_where_the_coupling_is_conserved(environment, reorganization):
    turn = scipy.linalg.expm(1j * random_hermitian(1, 4))
    h, q = (turn @ np.diag(values) @ turn.conj().T for values in ([0, 0.3, 0.3, 1], [0, 1, 1, -0.5]))
    model = pmtn.Model(h, [pmtn.Bath(q, environment)])
    state, gibbs = pmtn.equilibrium_state(model), scipy.linalg.expm(-environment.beta * (h - reorganization * q @ q))
    gibbs /= np.trace(gibbs)
    assert np.abs(state.reduced() - gibbs).max() < 1e-8
    assert abs(state.interaction_energy() + 2 * reorganization * np.trace(q @ q @ gibbs)) < 1e-4
    assert np.abs(pmtn.evolve(model, state, [0, 1, 3], tol=1e-3).heat()).max() < 1e-4


def test_equilibrium_at_zero_temperature_mixes_degenerate_ground_states():
    model = pmtn.Model(np.diag([0, 0.1, 0.1]), [pmtn.Bath(np.diag([0, 1, -1]), pmtn.Ohmic(0.3, 2, temperature=0))])
    assert np.allclose(pmtn.equilibrium_state(model, tol=1e-3).reduced(), np.diag([0, 0.5, 0.5]))


def test_equilibrium_of_an_oscillator():
    environment, nu = pmtn.DrudeLorentz(0.1, 2, temperature=0.5), np.pi * np.arange(-(10**5), 10**5 + 1)
    x = (destroy(8) + destroy(8).T) / np.sqrt(2)
    exact = 0.5 * np.sum(1 / (nu**2 + 1.4 - 0.4 / (2 + np.abs(nu))))
    assert abs(pmtn.equilibrium_state(oscillator(8, environment), tol=1e-3).expect(x @ x) - exact) < 1e-3


def test_equilibrium_weighs_sectors_as_a_weak_tunnelling_between_them_would():
    one = np.eye(2)
    h, q = np.kron(one, sigma_x / 2) + np.kron(sigma_z, sigma_z / 5), np.kron(np.diag([1, 0.3]), sigma_z)
    state = pmtn.equilibrium_state(pmtn.Model(h, [pmtn.Bath(q, DRUDE)]), tol=1e-3)
    tunnelling = pmtn.Model(h + 1e-3 * np.kron(sigma_x, one), [pmtn.Bath(q, DRUDE)])
    steady = pmtn.steady_state(tunnelling, tol=1e-3).reduced()
    assert np.abs(state.reduced() - steady).max() < 1.5e-3
    assert np.array_equal(pmtn.equilibrium_state(tunnelling, tol=1e-3).reduced(), steady)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CASES["transport"].model(), "same temperature"),
        (pmtn.Model(sigma_x), "same temperature"),
        (pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, WARM)], [sigma_minus]), "Lindblad"),
        (pmtn.Model(_pulse, [pmtn.Bath(sigma_z, WARM)]), "drives"),
        (pmtn.Model(sigma_z, [pmtn.Bath(sigma_z, pmtn.DiscreteModes([1, 2], 0.1, gamma=[0, 1], beta=1))]), "undamped"),
    ],
)
def test_equilibrium_refuses(model, message):
    with pytest.raises(ValueError, match=message):
        pmtn.equilibrium_state(model)


@pytest.mark.parametrize(
    "environment",
    [pmtn.Ohmic(0.2, 2, 0.3, temperature=0), DRUDE, pmtn.Underdamped(0.4, 0.2, 1, beta=1)],
    ids=repr,
)
def test_a_polarized_bath_pushes_with_its_decaying_displacement(environment):
    """The phase is that of the force -2 <Q> int J(w)/(pi w) cos(w t) dw."""
    model, times = pmtn.Model(sigma_z / 2, [pmtn.Bath(sigma_z, environment)]), np.array([0, 0.5, 2])
    plain, polarized = (
        pmtn.evolve(m, PLUS, times).states[1:, 0, 1] for m in (model, model.polarized(np.diag([0.9, 0.1])))
    )
    phases = [oscillatory(lambda w: environment.spectral_density(w) / w**2, t, "sin") for t in times[1:]]
    assert np.abs(polarized - plain * np.exp(4j * 0.8 / np.pi * np.array(phases))).max() < 2e-4


def test_polarized_pseudomodes_are_displaced_ones():
    def model(**start):
        return pmtn.Model(
            _pulse, [pmtn.Bath(sigma_z, pmtn.Pseudomodes([pmtn.Pseudomode(1.5, 0.4, 0.1, 0.09, **start)]))]
        )

    displaced = pmtn.evolve(model(displacement=-0.3j / (0.2 + 1.5j)), UP, [0, 1, 3])
    assert np.abs(pmtn.evolve(model().polarized(UP), UP, displaced.times).states - displaced.states).max() < 2e-4


def test_emission_from_equilibrium_is_that_of_a_polarized_bath():
    model, taus = pmtn.Model(-np.diag([1.0, 0]) * 30, [pmtn.Bath(np.diag([1.0, 0]), DRUDE)]), np.linspace(0, 2, 5)
    relaxed, polarized = (
        pmtn.correlation(m, start, sigma_minus.T, sigma_minus, taus, tol=1e-3)
        for m, start in ((model, pmtn.equilibrium_state(model)), (model.polarized(UP), UP))
    )
    assert np.abs(relaxed - polarized).max() < 1e-3


def test_a_polarized_lattice():
    sites, model, start = xx_chain(7, pmtn.CorrelationFunction(lambda t: (1 - 0.3j) * np.exp(-2 * t)))
    force = model.polarized(start).hamiltonian - model.hamiltonian
    exact = sum(sites.on(i, -0.3 * (0.5 if i == 0 else -0.5) * sigma_z / 2) for i in range(7))
    assert np.allclose(force.to_dense(), exact.to_dense())
