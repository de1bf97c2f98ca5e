"""Environments of lines, and baths that conserve excitations."""

import numpy as np
import pytest
import scipy.linalg
from cases import PLUS, UP, emitter
from dense import DenseModel

import pmtn
from pmtn.operators import sigma_minus, sigma_plus, sigma_x, sigma_z

OMEGA, HUANG_RHYS, TIMES = np.array([1.0, 2.3, 3.1]), np.array([0.05, 0.1, 0.02]), np.linspace(0, 8, 17)


def test_undamped_lines_have_their_closed_forms():
    lines, phases = pmtn.DiscreteModes(OMEGA, HUANG_RHYS, beta=1.5), np.outer(TIMES, OMEGA)
    coth = 1 / np.tanh(0.75 * OMEGA)
    expected = (coth * np.cos(phases) - 1j * np.sin(phases)) @ (HUANG_RHYS * OMEGA**2)
    np.testing.assert_allclose(lines.correlation(TIMES), expected, atol=1e-13)
    bath = pmtn.Bath(sigma_z, lines + pmtn.Exponents([0.05], [1.0]))
    result = pmtn.evolve(pmtn.Model(0 * sigma_z, [bath]), PLUS, TIMES)
    decay = (1 - np.cos(phases)) @ (HUANG_RHYS * coth) + 0.05 * (TIMES - 1 + np.exp(-TIMES))
    np.testing.assert_allclose(result.states[:, 0, 1], np.exp(-4 * decay) / 2, atol=1e-4)


def test_damped_lines_are_underdamped_baths_and_mix_with_undamped_ones():
    lines = pmtn.DiscreteModes(OMEGA, HUANG_RHYS, gamma=[0.1, 0.01, 0], temperature=0.4)
    first, second = (
        pmtn.Underdamped(np.sqrt(2 * s * w**3), gamma, w, temperature=0.4)
        for w, s, gamma in zip(OMEGA, HUANG_RHYS, [0.1, 0.01], strict=False)
    )
    apart = first + second + pmtn.DiscreteModes(OMEGA[2], HUANG_RHYS[2], temperature=0.4)
    np.testing.assert_allclose(lines.correlation(TIMES), apart.correlation(TIMES), atol=1e-9)
    states = [pmtn.evolve(pmtn.Model(sigma_x, [pmtn.Bath(sigma_z / 2, e)]), UP, TIMES).states for e in (lines, apart)]
    np.testing.assert_allclose(*states, atol=1e-4)
    damped = pmtn.DiscreteModes(OMEGA[:2], HUANG_RHYS[:2], gamma=[0.1, 0.01], temperature=0.4)
    np.testing.assert_allclose(damped.spectral_density(TIMES), (first + second).spectral_density(TIMES), rtol=1e-12)
    np.testing.assert_allclose(damped.pade(6).correlation(TIMES[1:]), damped.correlation(TIMES[1:]), atol=1e-5)


def test_a_warm_undamped_line_exchanges_excitations_as_jaynes_and_cummings_say():
    bath = pmtn.Bath.excitation_conserving(sigma_minus, pmtn.DiscreteModes(1.0, 0.04, beta=2))
    result = pmtn.evolve(pmtn.Model(sigma_z / 2, [bath]), UP, TIMES)
    photons = np.arange(30)
    expected = np.cos(0.2 * np.outer(TIMES, np.sqrt(photons + 1))) ** 2 @ np.exp(-2.0 * photons) * (1 - np.exp(-2))
    np.testing.assert_allclose(result.states[:, 0, 0], expected, atol=1e-4)


def test_a_chain_of_many_lines_against_the_whole_vector():
    bath = pmtn.Bath(sigma_z, pmtn.DiscreteModes(np.arange(1, 6), 0.004, gamma=0.03, temperature=0.1).matsubara(0))
    options = {"tol": 1e-3, "observe": {"qx": lambda state: state.expect(sigma_z, [0])}}
    chain, whole = (
        pmtn.evolve(pmtn.Model(sigma_x, [bath]), UP, TIMES[:7], method=m, **options)
        for m in (pmtn.TEBD(), pmtn.Exact())
    )
    np.testing.assert_allclose(chain.states, whole.states, atol=1e-3)
    np.testing.assert_allclose(chain.heat_current(), whole.heat_current(), atol=3e-3)
    np.testing.assert_allclose(chain["qx"], whole["qx"], atol=1e-3)


@pytest.mark.parametrize("text", ["omega,S\n2.3,0.1\n1,0.05\n2.3,0.2\n", "# one line\n2,3\t0,1\n"])
def test_lines_from_a_file_may_be_single_or_repeated(tmp_path, text):
    (tmp_path / "lines.txt").write_text(text)
    lines = pmtn.DiscreteModes.from_file(tmp_path / "lines.txt", gamma=0.1, temperature=0)
    assert (lines.omega[0], lines.huang_rhys[0], len(lines.omega)) == (2.3, 0.1, text.count("\n") - 1)


@pytest.mark.parametrize(
    ("omega", "huang_rhys", "gamma", "message"),
    [([0, 1], 1, 0, "omega"), (1, -1, 0, "huang_rhys"), ([1, 2], [1, 2, 3], 0, "one per line"), ([], [], 0, "omega")]
    + [(1, 1, -1, "gamma"), (np.nan, 1, 0, "omega")],
)
def test_bad_lines_are_refused(omega, huang_rhys, gamma, message):
    with pytest.raises(ValueError, match=message):
        pmtn.DiscreteModes(omega, huang_rhys, gamma=gamma, temperature=0)


def test_lines_are_stored(tmp_path):
    pmtn.Bath(sigma_z, pmtn.DiscreteModes(OMEGA, 0.1, temperature=0)).save(tmp_path / "bath.h5")
    expected = np.exp(-1j * np.outer(TIMES, OMEGA)) @ OMEGA**2 / 10
    np.testing.assert_allclose(pmtn.load(tmp_path / "bath.h5").environment.correlation(TIMES), expected, atol=1e-13)


def test_one_excitation_takes_one_level_on_each_side():
    rates, squares = 0.05 + 1j * np.linspace(1.5, 3, 12), np.full(12, 0.03)
    bath = pmtn.Bath.excitation_conserving(sigma_minus, pmtn.Exponents(squares, rates).dissipatons())
    result = pmtn.evolve(pmtn.Model(np.diag([2.2, 0]), [bath]), UP, 3 * TIMES, tol=1e-6)
    generator = -np.diag(np.append(2.2j, rates))
    generator[0, 1:] = generator[1:, 0] = -1j * np.sqrt(squares)
    expected = np.abs(scipy.linalg.expm(3 * TIMES[:, None, None] * generator)[:, 0, 0]) ** 2
    np.testing.assert_allclose(result.states[:, 0, 0], expected, atol=1e-6)
    assert max(result.diagnostics.cutoffs[0]) == 3


def test_an_emitter_in_a_table_of_many_peaks():
    result = pmtn.evolve(emitter(), UP, [0, 10, 20, 50])
    np.testing.assert_allclose(result.states[1:, 0, 0], [0.67784, 0.45009, 0.08354], atol=1e-4)


@pytest.mark.parametrize(
    ("hamiltonian", "lindblad"), [(sigma_z / 2 + 0.3 * sigma_x, []), (sigma_z / 2, [(0.5, sigma_plus)])]
)
def test_a_system_that_is_fed_fills_more_levels(hamiltonian, lindblad):
    bath = pmtn.Bath.excitation_conserving(sigma_minus, pmtn.Exponents([0.25], [0.1 + 1j]))
    result = pmtn.evolve(pmtn.Model(hamiltonian, [bath], lindblad), UP, TIMES)
    cavity = DenseModel(hamiltonian, [(0 * sigma_z, [pmtn.Pseudomode(1, 0.2, 0, 0, 12)])], lindblad)
    exchange, slope = cavity.embed(sigma_plus) @ cavity.lowering[0] / 2, cavity.slope
    exchange = exchange + exchange.conj().T
    cavity.slope = lambda t, rho: slope(t, rho) - 1j * (exchange @ rho - rho @ exchange)
    np.testing.assert_allclose(result.states, cavity.states(np.diag([1, 0]), TIMES), atol=1e-4)
