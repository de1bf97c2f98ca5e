"""Correlations with one side in a dark state, which are held as kets, and baths of many narrow lines."""

import itertools

import numpy as np
import pytest
from dense import DenseModel, random_hermitian
from marks import slow
from molecules import line_shape_exponent, structured_bath, with_ground_state
from scipy.stats import unitary_group

import pmtn
from pmtn.baths.narrow_lines import background_of
from pmtn.operators import sigma_z
from pmtn.storage import tree

TAUS = np.linspace(0, 3, 7)
MODE = pmtn.Pseudomode(1.1, 0.6, 0.05, 0.12, 7)
BATH = pmtn.Exponents([0.12 * 1.05, 0.12 * 0.05], [0.3 + 1.1j, 0.3 - 1.1j])
H, Q = np.pad(random_hermitian(0, 2) + 2 * np.eye(2), (1, 0)), np.pad(random_hermitian(1, 2), (1, 0))
GROUND, A, B = np.diag([1.0, 0, 0]), random_hermitian(2, 3), random_hermitian(3, 3)
JUMPS = [(0.2, np.eye(3, k=2)), (0.1, np.diag([1, -1, 0.3j]))]


def densely(h, jumps, left, right, rho0=GROUND):
    dense = DenseModel(h, [(Q, [MODE])], jumps)
    joint = dense.embed(left) @ dense.initial(rho0) @ dense.embed(right)
    return np.array([np.trace(A @ dense.part(rho)) for rho in dense.propagate(joint, TAUS)])


def dark_side(path):
    return tree.read(path, ("run",)).root.latest.settings.dark_side


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("method", [None, pmtn.TEBD(), slow(pmtn.TDVP())], ids=repr)
def test_either_side_may_be_dark_in_any_basis(side, method, tmp_path):
    u = unitary_group.rvs(3, random_state=0)
    h, q, rho0, a, b, *jumps = (u @ m @ u.conj().T for m in (H, Q, GROUND, A, B, *(jump for _, jump in JUMPS)))
    model = pmtn.Model(h, [pmtn.Bath(q, BATH)], [(0.2, jumps[0]), (0.1, jumps[1])])
    values = pmtn.correlation(model, rho0, a, b, TAUS, side=side, method=method, checkpoint=tmp_path / "run.h5")
    assert dark_side(tmp_path / "run.h5").is_bra == (side == "left")
    sides = (B, np.eye(3)) if side == "left" else (np.eye(3), B)
    np.testing.assert_allclose(values, densely(H, JUMPS, *sides), atol=1e-4)
    np.testing.assert_array_equal(pmtn.resume(tmp_path / "run.h5"), values)


@pytest.mark.parametrize(
    ("h", "jumps", "rho0", "is_dark"),
    [
        (lambda t: H + np.sin(2 * t) * np.diag([0.3, 1, -1]), [], GROUND, True),
        (lambda t: H + 0.3 * np.sin(2 * t) * B, [], GROUND, False),
        (H, [(0.2, np.eye(3, k=-1))], GROUND, False),
        (H, [], np.diag([0.9, 0.1, 0]), False),
    ],
    ids=["modulated", "driven", "pumped", "excited"],
)
def test_the_bra_must_stay_dark(h, jumps, rho0, is_dark, tmp_path):
    model = pmtn.Model(h, [pmtn.Bath(Q, BATH)], jumps)
    values = pmtn.correlation(model, rho0, A, B, TAUS, checkpoint=tmp_path / "run.h5")
    assert (dark_side(tmp_path / "run.h5") is not None) == is_dark
    np.testing.assert_allclose(values, densely(h, jumps, B, np.eye(3), rho0), atol=1e-4)


def test_an_interrupted_ket_goes_on(tmp_path, monkeypatch):
    model, dipole = with_ground_state(random_hermitian(0, 6), BATH)
    arguments, path = (model, np.eye(7)[0], dipole, dipole, TAUS), tmp_path / "run.h5"
    whole, measure, count = (
        pmtn.correlation(*arguments, tol=1e-3),
        pmtn.engines.recorder.Recorder.measure,
        itertools.count(),
    )

    def stopping(*given):
        if next(count) == 12:
            raise KeyboardInterrupt
        return measure(*given)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(pmtn.engines.recorder.Recorder, "measure", stopping)
        pmtn.correlation(*arguments, tol=1e-3, checkpoint=path)
    assert not tree.read(path, ("run",)).root.finished
    np.testing.assert_array_equal(pmtn.resume(path), whole)


@pytest.mark.parametrize("method", [None, pmtn.Exact()], ids=repr)
def test_undamped_and_damped_modes_of_uncoupled_molecules(method):
    background, energies = pmtn.Underdamped(0.3, 0.3, 1, temperature=0.5), np.array([0, 0.4, 0.5, 1, 1.2])
    model, dipole = with_ground_state(np.diag(energies), background + pmtn.DiscreteModes([2], [0.1], temperature=0.5))
    line = 0.1 * ((1 - np.cos(2 * TAUS)) / np.tanh(2) + 1j * (np.sin(2 * TAUS) - 2 * TAUS))
    exact = np.exp(-1j * np.outer(TAUS, energies)).sum(axis=1) * np.exp(
        -line - line_shape_exponent(background, TAUS, 200)
    )
    values = pmtn.correlation(model, np.eye(6)[0], dipole, dipole, TAUS, tol=1e-3, method=method)
    np.testing.assert_allclose(values, exact, atol=5e-3)  # tol times the norms


@pytest.mark.parametrize("temperature", [0, 0.7])
def test_many_lines_leave_a_background_without_resonances(temperature):
    lines = pmtn.DiscreteModes(np.arange(1, 7), 0.01, gamma=0.02, temperature=temperature)
    background = background_of(lines + pmtn.Underdamped(0.3, 0.05, 8, temperature=temperature), 30)
    assert len(background.lines) == 14 and background_of(lines, 1) is None
    assert np.abs(background.correlation(np.linspace(5, 30, 50))).max() < 1e-3 * lines.correlation(0.0).real


def test_one_molecule_with_62_lines():
    bath, times = structured_bath(), np.linspace(0, 0.188365, 11)
    model, dipole = with_ground_state(np.array([[12200.0]]), bath)
    exact = np.exp(-12200j * times - line_shape_exponent(bath, times, 2e4))
    np.testing.assert_allclose(pmtn.correlation(model, [1, 0], dipole, dipole, times, tol=1e-3), exact, atol=1e-3)


@pytest.mark.slow
def test_a_chain_of_lines_in_a_ket():
    bath = pmtn.DiscreteModes(np.linspace(1, 12, 12), 0.02, gamma=0.05, temperature=0.5)
    (model, dipole), times = with_ground_state(np.diag([0, 0.5, 1.3]), bath), np.linspace(0, 6, 7)
    exact = np.exp(-1j * np.outer(times, [0, 0.5, 1.3])).sum(axis=1) * np.exp(-line_shape_exponent(bath, times, 400))
    values = pmtn.correlation(model, np.eye(4)[0], dipole, dipole, times, tol=1e-3, method=pmtn.TEBD())
    np.testing.assert_allclose(values, exact, atol=3e-3)  # tol times the norms


@pytest.mark.slow
def test_a_dimer_feels_only_the_difference_of_its_equal_baths():
    bath = pmtn.DiscreteModes(np.linspace(2, 33, 32), 0.004, gamma=0.05, temperature=0.5)
    h, times = np.array([[0, 1], [1, 1.5]]), np.linspace(0, 5, 6)
    both = pmtn.evolve(pmtn.Model(h, [pmtn.Bath(np.diag(row), bath) for row in np.eye(2)]), [0, 1], times, tol=1e-2)
    one = pmtn.evolve(pmtn.Model(h, [pmtn.Bath(sigma_z / 2**0.5, bath)]), [0, 1], times, tol=1e-2)
    assert isinstance(both.settings.method, pmtn.TEBD)
    np.testing.assert_allclose(both.states, one.states, atol=1e-2)
