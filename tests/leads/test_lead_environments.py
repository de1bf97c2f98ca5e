import numpy as np
import pytest
import qutip
from fermions import filling
from scipy.integrate import quad

import pmtn
from pmtn.operators import fermion_modes, sigma_z

TIMES = np.array([0, 0.05, 0.7, 4])
OMEGAS = np.linspace(-3, 2, 201)
ENVIRONMENTS = [
    pmtn.Hybridization(lambda w: np.sqrt(4 - w * w), mu=0.5, support=(-2, 2), temperature=0),
    pmtn.Hybridization(lambda w: 1, mu=-3.5, support=(-3, 2), temperature=0.4),
    pmtn.Hybridization.from_table(OMEGAS[::-1], np.exp(-(OMEGAS[::-1] ** 2)), mu=0.2, beta=3),
]


@pytest.mark.parametrize("lead", ENVIRONMENTS, ids=repr)
def test_correlations_are_their_integrals_and_can_be_fitted(lead):
    def integral(t, sign):
        def f(w):
            return (
                lead.hybridization(w) * (filling(lead, w) - (sign < 0)) * sign * np.exp(sign * 1j * w * t) / (2 * np.pi)
            )

        return quad(f, *lead.support, points=[np.clip(lead.mu, *lead.support)], complex_func=True, epsabs=1e-7)[0]

    plus, minus = (np.array([integral(t, sign) for t in TIMES]) for sign in (1, -1))
    for stage, atol in ((lead, 2e-7), (lead.fit(4, 1e-5), 1e-5)):
        assert np.allclose(stage.correlation_plus(TIMES), plus, atol=atol)
        assert np.allclose(stage.correlation_minus(-TIMES), minus.conj(), atol=atol)


def test_series_converge_to_the_lorentzian_and_are_qutips():
    theirs = qutip.LorentzianEnvironment(0.3, 0.4, 0.7, 2, omega0=-0.5)
    lead = pmtn.Lead(fermion_modes(1)[0], theirs).environment
    for ours, given in ((lead.pade(3), theirs.approx_by_pade(3)), (lead.matsubara(3), theirs.approx_by_matsubara(3))):
        assert np.allclose(ours.correlation_plus(TIMES), given.correlation_function_plus(TIMES))
        assert np.allclose(ours.correlation_minus(TIMES), given.correlation_function_minus(TIMES))
    assert lead.pade(20).error < lead.pade(5).error / 5 < lead.matsubara(5).error / 15
    assert np.allclose(lead.pade(30).correlation_plus(TIMES[1:]), lead.correlation_plus(TIMES[1:]), atol=1e-8)


def test_compression_and_coinciding_poles():
    lead = pmtn.Lorentzian(1, 3 * np.pi, beta=1)
    series = lead.matsubara(60)
    compressed = series.compress(1e-5)
    assert len(compressed) < 12
    assert np.allclose(compressed.correlation_plus(TIMES[1:]), lead.correlation_plus(TIMES[1:]), atol=2e-4)


def test_a_table_file_and_the_center_that_follows_mu(tmp_path):
    (tmp_path / "band.csv").write_text("energy;gamma\n-1;0\n0;0,5\n1;0\n")
    assert pmtn.Hybridization.from_file(tmp_path / "band.csv", beta=1).hybridization([0, 2]).tolist() == [0.5, 0]
    lead = pmtn.Lorentzian(1, 2, beta=1)
    lead.mu = 3
    assert lead.hybridization(3) == 1


def test_fermion_modes_anticommute():
    c = fermion_modes(3)
    for i, j in np.ndindex(3, 3):
        assert (
            np.array_equal(c[i] @ c[j].T + c[j].T @ c[i], np.eye(8) * (i == j))
            and not (c[i] @ c[j] + c[j] @ c[i]).any()
        )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pmtn.Bath(sigma_z, pmtn.Lorentzian(1, 1, beta=1)), "belongs in a Lead"),
        (lambda: pmtn.Lead(sigma_z, pmtn.Ohmic(1, 1, beta=1)), "must be a Lorentzian"),
        (lambda: pmtn.Lorentzian(1, 0, beta=1), "width"),
        (lambda: pmtn.Lorentzian(1, 1), "exactly one"),
        (lambda: pmtn.Lorentzian(1, 1, temperature=0).pade(3), "temperature 0"),
        (lambda: pmtn.Hybridization(lambda w: 1, beta=1), "support"),
        (lambda: pmtn.Hybridization(lambda w: w, support=(-1, 1), beta=1), "not negative"),
        (lambda: pmtn.Hybridization.from_table([0, 1], [1, -1], beta=1), "not be negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
