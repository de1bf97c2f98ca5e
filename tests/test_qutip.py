import numpy as np
import pytest
import qutip
from qutip.solver import heom

import pmtn

TIMES = np.linspace(0, 3, 7)
OPTIONS = {"progress_bar": False, "atol": 1e-10, "rtol": 1e-9}


@pytest.mark.parametrize(
    "environment",
    [
        qutip.DrudeLorentzEnvironment(0.7, 0.1, 1.3, Nk=60),
        qutip.UnderDampedEnvironment(0.7, 0.3, 0.4, 1.2),
        qutip.OhmicEnvironment(0, 0.2, 2.0, 0.5),
        qutip.UnderDampedEnvironment(0.7, 0.3, 0.4, 1.2).approximate("matsubara", 2),
        qutip.BosonicEnvironment.from_correlation_function(lambda t: np.exp(-(1 + 2j) * t)),
    ],
    ids=lambda environment: type(environment).__name__,
)
def test_environments_keep_their_correlation_function(environment):
    theirs = environment.correlation_function(TIMES[1:])
    ours = pmtn.Bath(qutip.sigmaz(), environment).environment.correlation(TIMES[1:])
    np.testing.assert_allclose(ours, theirs, atol=2e-3 * np.abs(theirs).max())


def test_a_given_spectral_density_keeps_its_power_spectrum():
    theirs, omegas = (
        qutip.BosonicEnvironment.from_spectral_density(lambda w: w * np.exp(-w), T=0.7),
        np.array([-2, 0.5, 3]),
    )
    np.testing.assert_allclose(
        pmtn.Bath(qutip.sigmaz(), theirs).environment.power_spectrum(omegas), theirs.power_spectrum(omegas)
    )


def test_heom_baths_and_tensor_products():
    one, x, z = qutip.qeye(2), qutip.sigmax(), qutip.sigmaz()
    hamiltonian = (x & one) / 2 + 0.3 * (z & qutip.sigmay())
    baths = [
        heom.DrudeLorentzBath(z & one, 0.05, 1.0, 1.0, 1),
        (qutip.UnderDampedEnvironment(0.5, 0.2, 0.6, 1.0).approximate("matsubara", 0), one & x),
    ]
    ket = qutip.basis([2, 2], [0, 1])
    theirs = heom.HEOMSolver(hamiltonian, baths, 6, options=OPTIONS).run(ket.proj(), TIMES).states
    result = pmtn.evolve(pmtn.Model(hamiltonian, baths), ket, TIMES, tol=1e-5)
    np.testing.assert_allclose(result.states, [state.full() for state in theirs], atol=1e-5)
    np.testing.assert_allclose(result.expect(z & one), qutip.expect(z & one, theirs), atol=4e-5)
    with pytest.raises(ValueError, match="dims"):
        pmtn.evolve(pmtn.Model(hamiltonian, baths), qutip.basis(4, 0), TIMES)


@pytest.mark.parametrize(
    "form",
    [
        lambda h0, h1: [h0, [h1, lambda t: np.cos(2 * t)]],
        lambda h0, h1: [h0, [h1, lambda t, args: np.cos(2 * t)]],
        lambda h0, h1: qutip.QobjEvo([h0, [h1, lambda t, w: np.cos(w * t)]], args={"w": 2}),
        lambda h0, h1: lambda t: h0 + np.cos(2 * t) * h1,
    ],
)
def test_time_dependent_hamiltonians(form):
    h0, h1, jump, ket = qutip.sigmaz() / 2, qutip.sigmay() / 3, qutip.sigmam(), qutip.basis(2, 0)
    theirs = qutip.mesolve([h0, [h1, lambda t: np.cos(2 * t)]], ket, TIMES, [0.4 * jump], options=OPTIONS).states
    result = pmtn.evolve(pmtn.Model(form(h0, h1), [], [(0.16, jump)]), ket, TIMES)
    np.testing.assert_allclose(result.states, [state.full() for state in theirs], atol=1e-7)


def test_two_time_correlations_against_heom():
    environment, z, x = qutip.UnderDampedEnvironment(0.5, 0.5, 0.5, 1.2), qutip.sigmaz(), qutip.sigmax()
    solver = heom.HEOMSolver(
        x / 2 + z / 4, (environment.approximate("matsubara", 2), z), 9, options=OPTIONS | {"store_ados": True}
    )
    model = pmtn.Model(x / 2 + z / 4, [pmtn.Bath(z, pmtn.Underdamped(0.5, 0.25, 1.2, beta=2).matsubara(2))])
    up = qutip.fock_dm(2, 0)
    for rho0, hierarchy in ((up, solver.run(up, [0, 2]).ado_states[-1]), (None, solver.steady_state()[1])):
        kicked = np.array([(x * hierarchy.extract(label)).full().T for label in hierarchy.labels])
        theirs = [(z * state).tr() for state in solver.run(kicked, TIMES).states]
        np.testing.assert_allclose(pmtn.correlation(model, rho0, z, x, TIMES, t=2.0), theirs, atol=2e-4)
