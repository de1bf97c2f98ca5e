import numpy as np
import pytest
import qutip
from marks import slow
from qutip.solver.heom import HEOMSolver
from scipy.special import jv

import pmtn
from pmtn.operators import sigma_minus, sigma_plus, sigma_x, sigma_z
from pmtn.tuning import steady_states

METHODS = [None, pmtn.TEBD()]


@pytest.fixture(params=["resolvent", "in time"])
def either_way(request, monkeypatch):
    if request.param == "in time":
        monkeypatch.setattr(steady_states, "LARGEST_FACTORS", 0)


@pytest.mark.parametrize(("rate", "method"), [(0.02, None), (1e-9, None), (30, None), (0.02, pmtn.TEBD())], ids=str)
def test_a_damped_qubit_has_a_lorentzian_of_any_width(rate, method):
    omegas = np.array([-3, 0, 1 - rate / 2, 1, 1.2, 5])
    values = pmtn.spectrum(
        pmtn.Model(sigma_z / 2, [], [(rate, sigma_minus)]), sigma_minus, sigma_plus, omegas, method=method
    )
    assert values.dtype == float
    exact = rate / ((omegas - 1) ** 2 + rate**2 / 4)
    np.testing.assert_allclose(values, exact, rtol=1e-4, atol=1e-4 * exact[1] * bool(method))


def by_heom(hamiltonian, jump, bath, a, b, omegas):
    """From the dense resolvent of QuTiP's hierarchy."""
    generator = qutip.liouvillian(hamiltonian, [jump]) + bath.terminator()[1]
    matrix = HEOMSolver(generator, bath, 3).rhs(0).full()
    steady = np.linalg.svd(matrix)[2][-1].conj()
    start = np.kron(np.eye(len(matrix) // 4), qutip.spre(b).full()) @ steady / (steady[0] + steady[3])
    solutions = [np.linalg.solve(-1j * w * np.eye(len(matrix)) - matrix, start)[:4] for w in omegas]
    return 2 * (np.array(solutions) @ a.full().ravel()).real


def test_a_narrow_line_and_its_wings():
    omegas, x, up = -np.array([0.9, 0.99, 1, 1.01]), qutip.sigmax(), qutip.sigmap()
    bath = qutip.solver.heom.DrudeLorentzPadeBath(x, 1e-4, 0.2, 0.5, 5)
    model = pmtn.Model(sigma_z / 2, [pmtn.Bath(x, pmtn.DrudeLorentz(1e-4, 0.2, temperature=0.5))], [1e-3 * up])
    wanted = by_heom(qutip.sigmaz() / 2, 1e-3 * up, bath, up, up.dag(), omegas)
    np.testing.assert_allclose(pmtn.spectrum(model, sigma_plus, sigma_minus, omegas), wanted, rtol=1e-4)


def test_a_line_that_lasts_for_thousands_of_periods(either_way):
    omegas, bath = np.array([0.9, 0.999, 1.0, 1.3]), pmtn.Bath(sigma_z, pmtn.Exponents([1e-4], [2.0]))
    model = pmtn.Model(sigma_z / 2, [bath], [(1e-4, sigma_minus)])
    # The coherence is exp(-4 a (exp(-nu t) - 1 + nu t)/nu²), a sum of exponentials.
    terms = [np.exp(1e-4) * factor / (2.5e-4 + 2 * k - 1j * (omegas - 1)) for k, factor in enumerate([1, -1e-4, 5e-9])]
    values = pmtn.spectrum(model, sigma_minus, sigma_plus, omegas, tol=1e-3)
    np.testing.assert_allclose(values, 2 * sum(terms).real, rtol=1e-3)


@pytest.mark.parametrize(
    ("a", "b", "method"),
    [(sigma_z, sigma_minus, None), slow(sigma_z, sigma_minus, pmtn.TEBD())]
    + [(sigma_z, sigma_z, method) for method in METHODS],
)
def test_detailed_balance(a, b, method):
    omegas, bath = np.array([0.3, 0.8, 1.4]), pmtn.Bath(sigma_z, pmtn.Underdamped(0.4, 0.4, 1.2, beta=1))
    model, tol = pmtn.Model(sigma_x / 2 + sigma_z / 4, [bath]), 1e-3 if method else 1e-4
    forward = pmtn.spectrum(model, a, b, omegas, method=method, tol=tol)
    backward = pmtn.spectrum(model, b, a, -omegas, tol=tol)
    np.testing.assert_allclose(backward, np.exp(-omegas) * forward, rtol=2 * tol)
    assert np.abs(backward).min() > 0.02


@pytest.mark.parametrize(
    ("rate", "frequency", "tol", "either_way"),
    [(0.3, 0.8, 1e-4, "resolvent"), (1e-5, 0.8, 1e-4, "resolvent"), slow(1.5, 2.5, 3e-3, "in time")],
    indirect=["either_way"],
)
def test_a_modulated_qubit_has_bessel_sidebands(rate, frequency, tol, either_way):
    omegas, n = np.linspace(-1, 3, 11), np.arange(-20, 21)[:, None]
    model = pmtn.Model(lambda t: (1 + 0.9 * np.cos(frequency * t)) * sigma_z / 2, [], [(rate, sigma_minus)])
    values = pmtn.spectrum(model, sigma_minus, sigma_plus, omegas, period=2 * np.pi / frequency, tol=tol)
    exact = np.sum(jv(n, 0.9 / frequency) ** 2 * rate / ((omegas - 1 - frequency * n) ** 2 + rate**2 / 4), axis=0)
    np.testing.assert_allclose(values, exact, rtol=tol)


def test_a_circular_drive_gives_the_mollow_triplet_of_the_rotating_frame():
    omegas, bath = np.linspace(-1, 1, 9), pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.01, 1, beta=1).matsubara(0))

    def lab(t):
        return 1.1 * sigma_z + 0.3 * (np.exp(-2j * t) * sigma_plus + np.exp(2j * t) * sigma_minus)

    driven, resting = (pmtn.Model(h, [bath], [(0.1, sigma_minus)]) for h in (lab, 0.1 * sigma_z + 0.3 * sigma_x))
    wanted = pmtn.spectrum(resting, sigma_plus, sigma_minus, omegas)
    for period in (np.pi, None):
        found = pmtn.spectrum(driven, sigma_plus, sigma_minus, omegas - 2, period=period)
        np.testing.assert_allclose(found, wanted, rtol=2e-4)
    chirped = pmtn.Model(lambda t: lab(t + t**2 / 50), [bath], [(0.1, sigma_minus)])
    for model, period, message in ((chirped, None, "give it as `period`"), (driven, 2.0, "period must be")):
        with pytest.raises(ValueError, match=message):
            pmtn.spectrum(model, sigma_plus, sigma_minus, omegas, period=period)


def test_a_low_cutoff_and_a_conserved_quantity_are_reported():
    bath = pmtn.Bath(sigma_z, pmtn.Pseudomodes([pmtn.Pseudomode(1, 0.3, 0.5, 0.1, 3)]))
    with pytest.warns(pmtn.AccuracyWarning, match="cutoff"):
        pmtn.spectrum(pmtn.Model(sigma_x / 2, [bath]), sigma_z, sigma_z, [1.0])
    with pytest.raises(ValueError, match="not unique"):
        pmtn.spectrum(pmtn.Model(sigma_z, [bath]), sigma_x, sigma_x, [1.0])
