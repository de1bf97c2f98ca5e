"""Errors that a comparison of single sites, or of two steps in time, would not see."""

from itertools import product

import numpy as np
import pytest
import scipy.linalg
from cases import UP
from fermions import quadratic
from marks import slow

import pmtn
from pmtn.network import superoperators
from pmtn.operators import fermion_modes, sigma_minus, sigma_x, sigma_y, sigma_z


def aligned_by_rate_equation(count, rate, noise):
    """<Z Z> of each pair, where a spin flips to follow its left neighbour, and at random."""
    spins = np.array(list(product([1, -1], repeat=count)))
    rates = np.zeros((len(spins),) * 2)
    for n, i in np.ndindex(spins.shape):
        rates[n ^ (1 << count - 1 - i), n] = noise + rate * (i > 0 and spins[n, i] != spins[n, i - 1])
    weights = scipy.linalg.null_space(rates - np.diag(rates.sum(axis=0)))[:, 0]
    return weights @ (spins[:, :-1] * spins[:, 1:]) / weights.sum()


@pytest.mark.parametrize(("count", "cycle"), [(3, False), slow(6, True), slow(6, False)])
def test_a_chain_settles_in_its_pairs_while_symmetry_pins_its_sites(count, cycle):
    sites = pmtn.Lattice([2] * count)
    pairs = [sites.on(i, sigma_z) @ sites.on(i + 1, sigma_z) for i in range(count - 1)]
    jumps = [(0.02, sites.on(i + 1, sigma_x) @ (1 - pair) / 2) for i, pair in enumerate(pairs)]
    model = pmtn.Model(-sum(pairs) / 2, [], jumps + [(0.002, sites.on(i, sigma_x)) for i in range(count)])
    options = {"tol": 1e-3, "method": pmtn.TEBD()}
    settled = pmtn.limit_cycle(model, 1, [0], **options) if cycle else pmtn.steady_state(model, **options)
    np.testing.assert_allclose(
        np.ravel(list(map(settled.expect, pairs))), aligned_by_rate_equation(count, 0.02, 0.002), atol=2e-3
    )


def singlets(count):
    sites, ket = pmtn.Lattice([2] * count), np.ones(1)
    for _ in range(count // 2):
        ket = np.kron(ket, [0, 0.5**0.5, -(0.5**0.5), 0])
    terms = (sites.on(i, s) @ sites.on(i + 1, s) / 4 for i in range(count - 1) for s in (sigma_x, sigma_y, sigma_z))
    return pmtn.Model(sum(terms)), ket


def test_a_long_step_warns_where_only_the_pairs_feel_it():
    with pytest.warns(pmtn.AccuracyWarning, match="dt = 1"):
        pmtn.evolve(*singlets(4), [0, 2, 4], method=pmtn.TEBD(dt=1))


def test_tol_holds_for_the_pairs_of_a_chain():
    model, ket = singlets(4)
    result = pmtn.evolve(model, ket, [0, 4], method=pmtn.TEBD())
    later = (scipy.linalg.expm(-4j * model.hamiltonian.to_dense()) @ ket).reshape(2, 4, 2)
    error = np.abs(result.site_states((1, 2))[-1] - np.einsum("aib,ajb->ij", later, later.conj())).max()
    assert error < 1e-4 and error < 10 * result.error_estimate


def shelved_atom(rate):
    def jump(final, initial):
        return np.outer(np.eye(3)[final], np.eye(3)[initial])

    jumps = [(1, jump(0, 1)), (rate, jump(2, 1)), (rate, jump(0, 2))]
    return pmtn.Model(lambda t: np.cos(t) * (jump(0, 1) + jump(1, 0)) + jump(1, 1), [], jumps)


@pytest.mark.slow
def test_a_shelf_that_hardly_moves_is_not_taken_for_settled():
    with pytest.raises(ValueError, match="relax too slowly"):
        pmtn.limit_cycle(shelved_atom(1e-10), 2 * np.pi, [0], tol=1e-2)


@pytest.mark.slow
def test_a_slow_shelf_holds_the_mean_population_of_the_level_that_feeds_it():
    times = np.linspace(0, 2 * np.pi, 17)
    means = pmtn.limit_cycle(shelved_atom(1e-5), 2 * np.pi, times, tol=1e-3).states[:-1].mean(axis=0).real
    assert means[2, 2] == pytest.approx(means[1, 1], abs=1e-3) and means[2, 2] < 0.3


@pytest.mark.parametrize("method", [None, slow(pmtn.TDVP())], ids=repr)
def test_without_a_drive_no_work_is_done_and_the_heat_balances_the_energy(method):
    c, h = fermion_modes(3), np.array([[0.2, 0.5, 0], [0.5, -0.3, 0.4j], [0, -0.4j, 0.1]])
    leads = [pmtn.Lead(d, pmtn.Lorentzian(0.5, 2, temperature=0.5)) for d in (c[0], c[2])]
    model = pmtn.Model(quadratic(h, c), leads)
    result = pmtn.evolve(model, np.eye(8)[0], [0, 1, 2, 3], tol=1e-3, method=method)
    stored = result.energy() + result.interaction_energy(0) + result.interaction_energy(1)
    assert not result.work().any()
    np.testing.assert_allclose(result.heat(0) + result.heat(1), stored[0] - stored, atol=2e-3)


def test_a_negative_population_is_an_error_that_the_estimate_admits(monkeypatch):
    matrices = superoperators.to_matrices
    monkeypatch.setattr(superoperators, "to_matrices", lambda x: matrices(x) + 0.01 * sigma_z)
    model = pmtn.Model(sigma_z, [pmtn.Bath(sigma_z, pmtn.Ohmic(0.01, 1, temperature=1))])
    with pytest.warns(pmtn.AccuracyWarning, match="estimated error is 1.0e-02"):
        pmtn.evolve(model, UP, [0, 1], tol=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        pmtn.steady_state,
        lambda model: pmtn.limit_cycle(model, 1, [0]),
        lambda model: pmtn.spectrum(model, sigma_x, sigma_x, [1]),
        lambda model: pmtn.correlation(model, None, sigma_x, sigma_x, [1]),
    ],
)
@pytest.mark.parametrize(
    "line", [pmtn.DiscreteModes(1.3, 0.05, beta=2), pmtn.Pseudomodes([pmtn.Pseudomode(1, 0, 0, 0.1, 4)])]
)
def test_an_undamped_line_gives_no_steady_state(call, line):
    with pytest.raises(ValueError, match="undamped"):
        call(pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, line)]))


def test_arrays_come_with_estimates_that_cover_their_errors():
    """For pure dephasing, with the coherence (1 + t²)^(-2 alpha / pi)."""
    model, times = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, pmtn.Ohmic(0.1, 1, temperature=0))]), np.arange(4.0)
    coherence, options = (1 + times**2) ** (-0.2 / np.pi), {"tol": 1e-3, "full_output": True}
    maps, map_error = pmtn.dynamical_map(model, times, **options)
    for (values, error), exact, norm in [
        (pmtn.correlation(model, UP, 5 * sigma_x, sigma_x, times, **options), 5 * coherence, 5),
        (pmtn.multi_time(model, UP, [(0, sigma_x), (3, 2 * sigma_x)], **options), 2 * coherence[3], 2),
        ((maps[:, 1, 1], map_error), coherence, 1.5),
    ]:
        assert isinstance(error, float) and np.abs(values - exact).max() < 3 * error < 3e-3 * norm


def test_spectra_come_with_estimates_that_cover_their_errors():
    omegas, lead = np.linspace(-2, 2, 5), pmtn.Lorentzian(0.5, 2, temperature=0.5)
    model = pmtn.Model(np.diag([0, 0.3]), [pmtn.Lead(np.eye(2, k=1), lead)])
    exact = -(1 / (omegas - 0.3 - 0.5 / (omegas + 2j))).imag / np.pi
    values, error = pmtn.density_of_states(model, np.eye(2, k=1), omegas, full_output=True)
    assert np.abs(values - exact).max() < 3 * error < 3e-3 * 1.3
    values, error = pmtn.spectrum(model, np.eye(2, k=1), np.eye(2, k=-1), omegas, tol=1e-3, full_output=True)
    assert np.abs(values - 2 * np.pi * exact / (1 + np.exp(-2 * omegas))).max() < 3 * error < 3e-3 * values.max()
    assert pmtn.spectrum(pmtn.Model(sigma_z, [], [(1, sigma_minus)]), sigma_x, sigma_x, [2], full_output=True)[1] < 1e-4
