"""The spectra of aggregates, against closed forms, sums over eigenstates and QuTiP's HEOM."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from line_shapes import ECHO_BATH, ECHO_DIMER, FEMTOSECOND, dimer_by_heom, drude_lineshape, fourier, third_order
from scipy.spatial.transform import Rotation
from scipy.special import wofz

import pmtn

SOLVENT, SOLVENT_SHAPE = pmtn.DrudeLorentz(0.3, 1, temperature=1.5), drude_lineshape(0.3, 1, 1.5)
ENERGIES, DIPOLES = np.array([500, 502.0]), np.array([1, 0.7])
OMEGAS, TIMES = np.linspace(495, 506, 23), np.linspace(0, 16, 401)
NO_BATH = pmtn.DrudeLorentz(0, 1, temperature=1)
TRIMER = np.array([[100, 1, 0.3j], [1, 101.5, -0.8], [-0.3j, -0.8, 99]])
VECTORS = np.array([[1, 0, 0.2], [0.3, 0.9, 0], [-0.5, 0.4, 0.7]])


def assert_close(values, exact, tol):
    assert np.abs(values - exact).max() < tol * np.abs(exact).max()


def gaussian_line(detuning, width):
    """The integral of exp(i detuning t - (width t)²/2) over t > 0."""
    return np.sqrt(np.pi / 2) / width * wofz(detuning / width / 2**0.5)


def test_uncoupled_molecules_absorb_and_emit_their_own_lines():
    aggregate, g = pmtn.Aggregate(np.diag(ENERGIES), DIPOLES, SOLVENT), SOLVENT_SHAPE(TIMES)
    lines = [fourier(TIMES, OMEGAS - energy) @ np.exp(-g) for energy in ENERGIES]
    values, error = aggregate.absorption(OMEGAS, full_output=True)
    assert np.abs(values - DIPOLES**2 @ np.real(lines)).max() < error < 1e-3 * values.max()
    weights = np.exp(-(ENERGIES - 500) / 1.5)
    mirrored = [fourier(TIMES, OMEGAS - energy + 2 * 0.3) @ np.exp(-g.conj()) for energy in ENERGIES]
    assert_close(aggregate.emission(OMEGAS), weights / weights.sum() * DIPOLES**2 @ np.real(mirrored), 1e-3)


@pytest.mark.slow
def test_the_emission_of_a_coupled_dimer_obeys_detailed_balance():
    aggregate = pmtn.Aggregate([[500, 0.8], [0.8, 501]], VECTORS[:2], SOLVENT)
    omegas = np.linspace(498, 502, 9)
    ratios = (
        aggregate.emission(omegas, tol=3e-4) / aggregate.absorption(omegas, tol=3e-4) * np.exp((omegas - 500) / 1.5)
    )
    assert np.ptp(ratios) < 5e-3 * ratios.mean()


@pytest.mark.slow
def test_a_strongly_displaced_mode_returns_after_its_first_decay():
    """The signal is below 1e-8 for most of each period."""
    mode, omegas = pmtn.DiscreteModes([1.0], [10.0], temperature=0), np.linspace(-4, 4, 33)
    quanta = np.arange(60)
    factors = np.exp(-10.0) * np.cumprod(np.append(1, 10 / quanta[1:]))
    exact = gaussian_line(np.subtract.outer(omegas, quanta - 10), 0.2).real @ factors
    assert_close(pmtn.Aggregate([[50]], [1], mode).absorption(50 + omegas, resolution=0.2), exact, 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("disorder", "resolution"), [(0, 0), (1.0, 0.1)])
def test_uncoupled_molecules_have_no_cross_peaks(disorder, resolution):
    """For disorder there is one molecule, whose mean is exact."""
    count, waiting = 1 if disorder else 2, np.array([1.0, 0])
    aggregate = pmtn.Aggregate(np.diag(ENERGIES[:count]), DIPOLES[:count], SOLVENT)
    maps = aggregate.two_dimensional(OMEGAS, waiting, OMEGAS[::2], disorder=disorder, resolution=resolution)
    t1, t2, t3 = np.ix_(TIMES, waiting, TIMES)
    exact, pump_probe = np.zeros((2, *maps.absorptive.shape), complex), 0
    for own, signal, sign in zip(exact, third_order(SOLVENT_SHAPE, 0, t1, t2, t3), (-1, 1), strict=True):
        signal *= np.exp(-((disorder * (t3 + sign * t1)) ** 2 + resolution**2 * (t1**2 + t3**2)) / 2)
        for energy, dipole in zip(ENERGIES[:count], DIPOLES, strict=False):
            detected = dipole**4 * signal @ fourier(TIMES, OMEGAS[::2] - energy).T
            own += np.tensordot(fourier(TIMES, sign * (OMEGAS - energy)), detected, 1)
            pump_probe += detected[0].real
    assert_close(maps.rephasing, exact[0], 1e-3)
    assert_close(maps.nonrephasing, exact[1], 1e-3)
    assert_close(maps.pump_probe, pump_probe, 1e-3)
    assert np.abs(maps.absorptive - exact.sum(axis=0).real).max() < maps.error_estimate


def sum_over_states(raisings, hamiltonian, omegas, waiting, width):
    """The absorptive map of a closed trimer, for the raising dipole along each of the four pulses."""
    energies, basis = np.linalg.eigh(hamiltonian)
    a, b, c, d = (basis.conj().T @ own @ basis for own in raisings)
    gaps, total = np.subtract.outer(energies, energies), 0
    for k in range(1, 4):
        for sign, first, second in (1, a, b.conj().T), (-1, a.conj().T, b):
            rho = np.zeros(gaps.shape, complex)
            rho[(k, 0)[::sign]] = sign * first[(k, 0)[::sign]]
            rho = (second @ rho - rho @ second) * np.exp(-1j * gaps * waiting)
            detected = gaussian_line(omegas[:, None, None] - gaps, width) * (c @ rho - rho @ c) * d.conj()
            total += np.outer(gaussian_line(sign * (omegas - energies[k]), width), detected.sum(axis=(1, 2)))
    return total.real


@pytest.mark.parametrize("polarizations", ["xxxx", "xyxy", [[1, 0, 0], [1, 1, 0], [0, 1, 2], [1, -1, 1]]], ids=str)
def test_orientations_and_two_excitons_in_a_closed_trimer(polarizations):
    """The sixty rotations of an icosahedron average four vectors exactly."""
    aggregate, omegas = pmtn.Aggregate(TRIMER, VECTORS, NO_BATH), np.linspace(96, 104, 17)
    maps = aggregate.two_dimensional(omegas, [0.7], omegas, polarizations=polarizations, resolution=0.5)
    pulses = np.array([np.eye(3)["xyz".index(own)] if isinstance(own, str) else own for own in polarizations], float)
    pulses /= np.linalg.norm(pulses, axis=1, keepdims=True)
    hamiltonian, raising = aggregate.model(2).hamiltonian, aggregate.raising_dipole(2)
    turned = (np.tensordot(rotation.apply(pulses), raising, 1) for rotation in Rotation.create_group("I"))
    exact = np.mean([sum_over_states(own, hamiltonian, omegas, 0.7, 0.5) for own in turned], axis=0)
    assert_close(maps.absorptive[:, 0], exact, 1e-3)


def test_the_model_is_that_of_spins_that_exchange_excitations():
    lowering = [np.kron(np.kron(np.eye(2**i), np.eye(2, k=1)), np.eye(2 ** (2 - i))) for i in range(3)]
    spins = sum(TRIMER[i, j] * lowering[i].T @ lowering[j] for i in range(3) for j in range(3))
    aggregate, order = pmtn.Aggregate(TRIMER, VECTORS[:, 0], [SOLVENT] * 3), np.ix_(*[[0, 4, 2, 1, 6, 5, 3]] * 2)
    np.testing.assert_allclose(aggregate.model(2).hamiltonian, spins[order], atol=1e-12)
    np.testing.assert_allclose(aggregate.raising_dipole(2), np.tensordot(VECTORS[:, 0], lowering, 1).T[order])
    np.testing.assert_allclose(aggregate.model(2).baths[1].coupling, (lowering[1].T @ lowering[1])[order])
    assert aggregate.model().dimension == 4


@pytest.mark.slow
def test_the_echo_of_a_coupled_dimer_is_that_of_heom():
    aggregate = pmtn.Aggregate(*ECHO_DIMER, pmtn.DrudeLorentz(**ECHO_BATH))
    times, waiting = np.linspace(0, 0.06, 121), np.array([0, 200]) * FEMTOSECOND
    omegas, resolution = np.linspace(-400, 400, 21), 70.0
    signals = dimer_by_heom(*ECHO_DIMER, ECHO_BATH, times, waiting, depth=7, terms=2, rtol=1e-5)
    smoothing = np.exp(-((resolution * times) ** 2) / 2)
    maps = aggregate.two_dimensional(omegas, waiting, omegas, resolution=resolution)
    for values, signal, sign in zip((maps.rephasing, maps.nonrephasing), signals, (-1, 1), strict=True):
        first, last = (fourier(times, own * omegas) * smoothing for own in (sign, 1))
        assert_close(values, np.tensordot(first, signal @ last.T, 1), 5e-3)


@pytest.mark.slow
def test_disorder_is_averaged_with_an_honest_error_for_any_workers():
    aggregate, omegas = pmtn.Aggregate([[100, 1], [1, 101]], [1, 0.5], NO_BATH), np.linspace(96, 105, 19)
    options = {"disorder": [0.6, 0.3], "resolution": 0.4, "count": 24, "seed": 3}
    values, error = aggregate.absorption(omegas, workers=1, full_output=True, **options)
    nodes, weights = np.polynomial.hermite_e.hermegauss(30)
    exact = 0
    for i, j in np.ndindex(30, 30):
        energies, states = np.linalg.eigh(aggregate.hamiltonian + np.diag([0.6 * nodes[i], 0.3 * nodes[j]]))
        lines = gaussian_line(np.subtract.outer(omegas, energies), 0.4).real @ np.abs([1, 0.5] @ states) ** 2
        exact += weights[i] * weights[j] / (2 * np.pi) * lines
    assert np.abs(values - exact).max() < error < 0.1 * exact.max()
    np.testing.assert_array_equal(aggregate.absorption(omegas, workers=2, **options), values)
    assert_close(aggregate.absorption(omegas, workers=1, **options | {"count": None}), exact, 1e-3)


@pytest.mark.slow
def test_too_few_samples_of_the_disorder_warn():
    aggregate = pmtn.Aggregate(np.eye(4, k=1) + np.eye(4, k=-1), np.ones(4), NO_BATH)
    with pytest.warns(pmtn.AccuracyWarning, match="larger `count`"):
        aggregate.absorption([0, 1, 2], disorder=1, resolution=0.5, seed=0, workers=1)


def test_maps_plot_and_follow_assignments():
    aggregate, omegas = pmtn.Aggregate([[10]], [1], NO_BATH), np.linspace(22, 18, 9)
    aggregate.hamiltonian, aggregate.dipoles = [[20]], [2]
    maps = pickle.loads(pickle.dumps(aggregate)).two_dimensional(omegas, 0, omegas, resolution=1)
    line = gaussian_line(omegas - 20, 1).real
    assert_close(maps.absorptive[:, 0], 4 * 2**4 * np.outer(line, line), 1e-3)
    assert "ω₁" in maps.plot(kind="rephasing").get_xlabel() and "9 × 9" in repr(maps) and "20" in repr(aggregate)
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda a: pmtn.Aggregate([[0, 1], [2, 0]], DIPOLES, SOLVENT), ValueError, "Hermitian"),
        (lambda a: pmtn.Aggregate(TRIMER, DIPOLES, SOLVENT), ValueError, "dipoles must have an entry"),
        (lambda a: pmtn.Aggregate(TRIMER, VECTORS[:, :2], SOLVENT), ValueError, "shape"),
        (lambda a: pmtn.Aggregate(TRIMER, VECTORS, [SOLVENT]), ValueError, "environment must have an entry"),
        (lambda a: pmtn.Aggregate(TRIMER, VECTORS, NO_BATH).absorption(OMEGAS), ValueError, "resolution"),
        (lambda a: a.absorption([]), ValueError, "empty"),
        (lambda a: a.absorption(OMEGAS, disorder=[1, 2, 3]), ValueError, "disorder"),
        (lambda a: a.absorption(OMEGAS, disorder=1, count=1), ValueError, "count"),
        (lambda a: a.absorption(OMEGAS, count=4), ValueError, "needs `disorder`"),
        (lambda a: a.emission(OMEGAS, toll=1), TypeError, "toll"),
        (lambda a: a.two_dimensional(OMEGAS, [-1], OMEGAS), ValueError, "waiting"),
        (lambda a: a.two_dimensional(OMEGAS, [0], OMEGAS, polarizations="xxyy"), ValueError, "vectors"),
        (lambda a: a.model(0), ValueError, "excitons"),
    ],
)
def test_bad_input_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call(pmtn.Aggregate(np.diag(ENERGIES), DIPOLES, SOLVENT))


def test_a_zero_phonon_line_needs_a_resolution():
    with pytest.raises(ValueError, match="resolution"):
        pmtn.Aggregate([[10]], [1], pmtn.Ohmic(0.1, 1, s=3, temperature=0.1)).absorption([10])
