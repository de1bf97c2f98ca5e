"""A model's structure is read from all that its drives do, however briefly."""

import numpy as np
import pytest
import scipy.linalg
from cases import UP
from dense import random_hermitian
from dense_leads import DenseLeads, flat_environment

import pmtn
from pmtn.model.periodicity import checked_period
from pmtn.model.schedule import survey
from pmtn.operators import fermion_modes, sigma_minus, sigma_x, sigma_z
from pmtn.solvers.model import suited_dynamics

A, B = fermion_modes(2)
N_A, N_B = A.T @ A, B.T @ B
TERMS = [(1.2, 0.5, 0.3, 0.3), (1.0, 0.7, -0.5, 0.6)]
EMPTY = np.diag([1.0, 0, 0, 0])


def snapshots(model, end, method=None):
    return survey(suited_dynamics(model, method, None, 0.0), 0.0, end).snapshots


@pytest.mark.slow
@pytest.mark.parametrize(
    "interaction",
    [lambda t: 6 * (2.02 < t < 2.22), lambda t: 60 * np.exp(-(((t - 2.12) / 0.012) ** 2))],
    ids=["pulse", "bump"],
)
def test_a_short_interaction_beside_a_ramp(interaction):
    def hamiltonian(t):
        return -(1 + 3 * t) * (N_A + N_B) + interaction(t) * N_A @ N_B

    terms = [(2, 0.2, 1, 0.0), (2, 0.2, -1, 1.0)]
    model = pmtn.Model(pmtn.Drive(hamiltonian, [2.02, 2.22]), [pmtn.Lead(d, flat_environment(terms)) for d in (A, B)])
    exact = DenseLeads(hamiltonian, [(A, terms), (B, terms)], [2.02, 2.22]).states(EMPTY, [0, 3, 4])
    np.testing.assert_allclose(pmtn.evolve(model, EMPTY, [0, 3, 4], tol=3e-4).states, exact, atol=3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("edges", [(0.52, 0.54), (1, 2)], ids=["within", "from the last time on"])
def test_a_short_tunnelling_pulse_keeps_the_parity(sign, edges):
    def hamiltonian(t):
        return 30 * t * (N_A + N_B) + sign * 5 * (edges[0] <= t < edges[1]) * (A.T @ B + B.T @ A)

    model = pmtn.Model(pmtn.Drive(hamiltonian, edges), [pmtn.Lead(A, flat_environment(TERMS))])
    exact = DenseLeads(hamiltonian, [(A, TERMS)], edges).states(EMPTY, [0, 1])
    np.testing.assert_allclose(pmtn.evolve(model, EMPTY, [0, 1]).states, exact, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_kicked_qubit_has_one_cycle(sign):
    """Without the kick it would only dephase. With it, the only state that returns is the fully mixed one."""
    kick = pmtn.Drive(
        lambda t: (1 + 20 * np.sin(np.pi * t) ** 20) * sigma_z + sign * 12 * (0.51 < t % 1 < 0.54) * sigma_x,
        [0.51, 0.54],
    )
    cycle = pmtn.limit_cycle(pmtn.Model(kick, [], [(2, sigma_z)]), 1, [0, 0.5], tol=1e-3)
    np.testing.assert_allclose(cycle.states, [np.eye(2) / 2] * 2, atol=1e-3)


@pytest.mark.parametrize("levels", [3, 20])
def test_few_snapshots_span_a_thousand_pieces(levels):
    terms, random = np.array([random_hermitian(seed, levels) for seed in range(4)]), np.random.default_rng(0)
    weights = random.normal(size=(1000, 4)) * [1, 1, 1, 0]
    weights[617, 3] = 1e-6
    model = pmtn.Model(pmtn.Drive(lambda t: np.tensordot(weights[int(t)], terms, 1), np.arange(1000)))
    found = np.array([now.hamiltonian.ravel() for now in snapshots(model, 1000)])
    assert len(found) < 30
    assert np.linalg.matrix_rank(found, 1e-9) == 4


def test_snapshots_hold_the_extremes_of_rates_and_couplings():
    def pulse(start, height):
        return pmtn.Drive(lambda t: np.cos(t) + height * (start < t < start + 1e-6), [start, start + 1e-6])

    coupling = pmtn.Drive(lambda t: np.cos(t) * sigma_z + 1e-3 * (0.2 < t < 0.2001) * sigma_x, [0.2, 0.2001])
    lindblad = [(pulse(0.3, -0.999), sigma_minus), (pulse(0.7, 1e-3j), sigma_z)]
    found = snapshots(pmtn.Model(sigma_z, [pmtn.Bath(coupling, pmtn.Exponents([1], [1]))], lindblad), 1)
    assert min(now.lindblad[0][0].real for now in found) == pytest.approx(np.cos(0.3) - 0.999, abs=1e-5)
    assert max(now.lindblad[1][0].imag for now in found) == 1e-3
    assert max(abs(now.channels[0][0, 1]) for now in found) == 1e-3


def test_snapshots_of_a_lattice_hold_a_bond_that_is_there_briefly():
    sites = pmtn.Lattice([2] * 4)
    field, bond = sum(sites.on(i, sigma_z) for i in range(4)), sites.on(0, sigma_x) @ sites.on(3, sigma_x)
    model = pmtn.Model(pmtn.Drive(lambda t: 9 * t * field + bond if 0.51 < t < 0.52 else 9 * t * field, [0.51, 0.52]))
    assert any(product.sites == (0, 3) for now in snapshots(model, 1, pmtn.TEBD()) for product in now.whole.products)


def test_a_period_holds_for_short_pulses_too():
    def dynamics(starts):
        drive = pmtn.Drive(
            lambda t: sigma_z + any(0 < t - s < 1e-5 for s in starts) * sigma_x, np.add.outer(starts, [0, 1e-5]).ravel()
        )
        return suited_dynamics(pmtn.Model(drive), None, None, 0.0)

    checked_period(dynamics([0.3, 1.0]), 0.7, 0.0)
    for starts in ([0.3], [1.0], [0.3, 1.001]):
        with pytest.raises(ValueError, match="period must"):
            checked_period(dynamics(starts), 0.7, 0.0)


def test_a_pulse_at_the_very_start_belongs_to_the_model_in_a_file(tmp_path):
    def model(height):
        return pmtn.Model(pmtn.Drive(lambda t: height * (t < 1e-5) * sigma_x, [1e-5]))

    pmtn.evolve(model(5e4), UP, [0, 1], checkpoint=tmp_path / "run.h5")
    with pytest.raises(pmtn.CheckpointError, match="pulse differs"):
        pmtn.resume(tmp_path / "run.h5", times=[2], model=model(1e5))
    ket = scipy.linalg.expm(-0.5j * sigma_x)[:, 0]
    resumed = pmtn.resume(tmp_path / "run.h5", times=[2], model=model(5e4))
    np.testing.assert_allclose(resumed.states[-1], np.outer(ket, ket.conj()), atol=1e-6)
