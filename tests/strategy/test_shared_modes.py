"""Modes that start empty share one site. All that a state tells is compared with a dense integration."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from dense import DenseModel, random_hermitian, random_state
from marks import slow

import pmtn
from pmtn.operators import sigma_minus, sigma_x, sigma_z

# Modes with arbitrary complex parameters match no bath, which makes them the harder test.
pytestmark = pytest.mark.filterwarnings("ignore:the reduced state is .* from Hermitian")

TIMES, TOL = np.linspace(0, 2, 5), 1e-4
NEGATIVITY = {"n": pmtn.State.negativity}
EMPTY = [pmtn.Pseudomode(1 + 0.2j, 1.5, 0, 0.05 + 0.01j, 6), pmtn.Pseudomode(-0.5, 4 + 1j, 0, -0.04, 4)]
PHYSICAL = [pmtn.Pseudomode(1, 0, 0, 0.04, 6), pmtn.Pseudomode(2, 1.5, 0, 0.03, 5)]
FILLED = pmtn.Pseudomode(0.7, 1, 0.02, 0.02, 5)

# The modes with the cutoffs that the dense model needs, their hopping, and the system's levels.
CASES = {
    "complex": (EMPTY, None, 2),
    "physical with hopping": (PHYSICAL, [[0, 0.4j], [-0.4j, 0]], 2),
    "complex with hopping": (EMPTY, [[0, 0.3], [0.1j, 0]], 2),
    "three levels": (EMPTY, None, 3),
    "around a filled mode": ([EMPTY[0], FILLED, EMPTY[1]], None, 2),
}


def is_shared(result):
    return "share one site" in str(result.diagnostics)


def opened(modes, hopping=None):
    return pmtn.Pseudomodes([replace(mode, cutoff=None) for mode in modes], hopping=hopping)


def in_box(matrix, dims):
    """Cut or pad a matrix with the legs (ket..., bra...) to `dims`."""
    cut = matrix[tuple(map(slice, dims * 2))]
    return np.pad(cut, [(0, n - size) for n, size in zip(dims * 2, cut.shape, strict=True)])


@cache
def solved(name):
    modes, hopping, levels = CASES[name]
    h, q, rho0 = random_hermitian(1, levels), random_hermitian(2, levels), random_state(3, levels)
    links = [(m, k, g) for (m, k), g in np.ndenumerate(hopping or [[0]]) if g]
    dense = DenseModel(h, [(q, modes)], hopping=links)
    model = pmtn.Model(h, [pmtn.Bath(q, opened(modes, hopping))])
    observe = NEGATIVITY | {"i": pmtn.State.mutual_information} if "physical" in name else NEGATIVITY
    observe = observe | {f"mode {n}": partial(pmtn.State.mode_state, bath=0, n=n) for n in range(len(modes))}
    return pmtn.evolve(model, rho0, TIMES, tol=TOL, observe=observe), dense, dense.propagate(dense.initial(rho0), TIMES)


@pytest.mark.parametrize("name", [*list(CASES)[:3], *map(slow, list(CASES)[3:])])
def test_states_currents_and_entanglement(name):
    result, dense, joint = solved(name)
    assert is_shared(result)
    np.testing.assert_allclose(result.states, list(map(dense.part, joint)), atol=TOL)
    np.testing.assert_allclose(result["n"], list(map(dense.negativity, joint)), atol=TOL)
    if "physical" in name:
        np.testing.assert_allclose(result["i"], list(map(dense.mutual_information, joint)), atol=TOL)
    state, coupling = result.final_state, dense.modes[0][0]
    field = sum(dense.fields)
    assert state.expect(coupling, [0, 0]) == pytest.approx(
        np.trace(dense.embed(coupling) @ field @ field @ joint[-1]).real, abs=3 * TOL
    )
    for n in range(len(dense.modes)):
        np.testing.assert_allclose(
            in_box(result[f"mode {n}"][-1], [dense.dims[n + 1]]), dense.part(joint[-1], n + 1), atol=3 * TOL
        )
    if not dense.hopping:
        currents = [-np.trace(dense.embed(coupling) @ x @ dense.free(n, joint[-1])) for n, x in enumerate(dense.fields)]
        np.testing.assert_allclose(result.mode_currents()[-1], currents, atol=3 * TOL)


@pytest.mark.parametrize("name", ["physical with hopping", slow("around a filled mode")])
def test_the_joint_state_is_shown_in_fock_space_and_in_the_users_order(name):
    result, dense, joint = solved(name)
    mps = result.final_state.mps
    dims = [round(mps.phys_dim(i) ** 0.5) for i in range(mps.L)]
    legs = np.asarray(mps.to_dense()).reshape(np.repeat(dims, 2))
    matrix = legs.transpose(*range(0, legs.ndim, 2), *range(1, legs.ndim, 2))
    np.testing.assert_allclose(in_box(matrix, dense.dims).reshape(joint[-1].shape), joint[-1], atol=10 * TOL)
    assert np.trace(result.final_state.to_dense()) == pytest.approx(1, abs=1e-5)


def test_a_cutoff_that_binds_keeps_its_meaning_beside_those_that_do_not():
    modes = [
        pmtn.Pseudomode(0.3j, 2, 0, 0.1, 2),
        pmtn.Pseudomode(0, 9, 0, 0.02, 3),
        pmtn.Pseudomode(0, 20, 0, -0.02, 3),
    ]
    dense, model = (
        DenseModel(sigma_x, [(sigma_z, modes)]),
        pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, pmtn.Pseudomodes(modes))]),
    )
    with pytest.warns(pmtn.AccuracyWarning, match="cutoff"):
        result = pmtn.evolve(model, [1, 0], TIMES, tol=1e-3, observe=NEGATIVITY, method=pmtn.TEBD())
    joint = dense.propagate(dense.initial(np.diag([1, 0])), TIMES)
    assert "2 share one site" in str(result.diagnostics)
    np.testing.assert_allclose(result["n"], list(map(dense.negativity, joint)), atol=1e-3)
    np.testing.assert_allclose(result.final_state.to_dense(), joint[-1], atol=2e-3)


def test_a_run_that_goes_on_warns_once_a_cutoff_that_was_left_out_could_bind():
    modes = pmtn.Pseudomodes([pmtn.Pseudomode(0, gamma, 0, 0.02, 3) for gamma in (6, 9)])
    weak, strong = (pmtn.Model(sigma_x, [pmtn.Bath(q * sigma_z, modes)]) for q in (1, 10))
    first = pmtn.evolve(weak, [1, 0], [0, 1], tol=1e-3, observe=NEGATIVITY, method=pmtn.TEBD())
    assert is_shared(first)
    with pytest.warns(pmtn.AccuracyWarning, match="outgrown its cutoff"):
        pmtn.evolve(strong, first.final_state, [1, 1.5], tol=1e-3)


@pytest.mark.parametrize("count", [30, slow(1000)])
def test_many_modes_dephase_into_coherent_states(count):
    """Physical modes without damping stay pure, so the negativity follows from the qubit's coherence."""
    omegas, times = np.linspace(0.5, 4, count), np.linspace(0, 3, 7)
    modes = pmtn.Pseudomodes([pmtn.Pseudomode(omega, 0, 0, 0.15 / count) for omega in omegas])
    model = pmtn.Model(sigma_z, [pmtn.Bath(sigma_z, modes)])
    result = pmtn.evolve(model, np.ones(2) / np.sqrt(2), times, tol=1e-3, observe=NEGATIVITY)
    overlap = np.exp(-0.6 * np.mean((1 - np.cos(np.outer(times, omegas))) / omegas**2, axis=1))
    assert len(result.diagnostics.site_dimensions) == 1
    np.testing.assert_allclose(result["n"], np.sqrt(1 - overlap**2) / 2, atol=1e-3)


@pytest.mark.parametrize(
    ("modes", "expected"),
    [
        (pmtn.DrudeLorentz(0.1, 1, beta=1).matsubara(30).pseudomodes(regularization=1e4), [0.16426, 0.15139, 0.16161]),
        (pmtn.Underdamped(0.4, 0.2, 1, beta=10).matsubara(30).pseudomodes(), [0.1221, 0.1222, 0.1561]),
        slow(
            pmtn.DrudeLorentz(0.25, 1, beta=10).matsubara(200).pseudomodes(regularization=1e5), [0.3541, 0.726, 0.801]
        ),
    ],
    ids=["warm", "resonance", "cold"],
)
def test_the_negativity_of_a_matsubara_series(modes, expected):
    """The values come from a separate program, which projects the density matrix itself and not its damping basis."""
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)])
    result = pmtn.evolve(model, [1, 0], [0, 1, 4, 10], tol=1e-3, observe=NEGATIVITY)
    np.testing.assert_allclose(result["n"][1:], expected, atol=1e-3)


def test_two_baths_with_a_drive_and_a_lindblad_term():
    def hamiltonian(t):
        return np.cos(2 * t) * sigma_x + sigma_z / 3

    baths = [(q, [replace(m, lam2=m.lam2 / 5, cutoff=3) for m in EMPTY]) for q in (sigma_z, sigma_x)]
    dense = DenseModel(hamiltonian, baths, [(0.1, sigma_minus)])
    model = pmtn.Model(hamiltonian, [pmtn.Bath(q, opened(modes)) for q, modes in baths], [(0.1, sigma_minus)])
    result = pmtn.evolve(model, [1, 0], [0, 1], tol=1e-3, observe=NEGATIVITY)
    assert len(result.diagnostics.site_dimensions) == 2
    assert result["n"][1] == pytest.approx(
        dense.negativity(dense.propagate(dense.initial(np.diag([1, 0])), [0, 1])[1]), abs=1e-3
    )


def test_a_checkpoint_goes_on_to_the_same_negativity(tmp_path):
    result, dense, joint = solved("complex")
    model = pmtn.Model(dense.hamiltonian, [pmtn.Bath(dense.modes[0][0], opened(EMPTY))])
    pmtn.evolve(model, result.states[0], TIMES[:3], tol=TOL, observe=NEGATIVITY, checkpoint=tmp_path / "run.h5")
    resumed = pmtn.resume(tmp_path / "run.h5", times=TIMES)
    assert is_shared(resumed)
    np.testing.assert_allclose(resumed["n"], list(map(dense.negativity, joint)), atol=TOL)


def test_the_modes_of_a_result_serve_any_method_and_repeat_the_run():
    result, dense, _ = solved("complex")
    model = pmtn.Model(dense.hamiltonian, [pmtn.Bath(dense.modes[0][0], result.settings.modes[0])])
    exact = pmtn.evolve(model, result.states[0], TIMES, method=pmtn.Exact())
    assert not is_shared(exact)
    np.testing.assert_allclose(exact.states, result.states, atol=TOL)
    again = pmtn.evolve(model, result.states[0], TIMES, settings=result.settings, observe=NEGATIVITY)
    np.testing.assert_allclose(again["n"], result["n"], atol=1e-9)


def test_the_solver_chooses_physical_modes_where_the_dictionary_is_far_from_physical():
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.25, 1, beta=10))])
    result = pmtn.evolve(model, [1, 0], [0, 1, 2], tol=3e-3, observe=NEGATIVITY | {"norm": pmtn.State.trace_norm})
    assert "physical modes" in str(result.diagnostics)
    np.testing.assert_allclose(result["norm"], 1, atol=3e-3)
    np.testing.assert_allclose(result.states, pmtn.evolve(model, [1, 0], [0, 1, 2]).states, atol=3e-3)
    assert (result["n"] <= pmtn.entanglement(model, [1, 0], [0, 1, 2], tol=1e-3).negativity + 3e-3).all()


def test_the_faint_phases_of_a_fit_do_not_give_its_terms_the_rates_of_others():
    bath, times = pmtn.Underdamped(0.5, 0.1, 1, temperature=0), np.linspace(0, 10, 11)
    result = pmtn.evolve(pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, bath)]), [0.6, 0.8], times, tol=1e-3,
                         observe={"negativity": pmtn.State.negativity})  # fmt: skip
    (modes,) = result.settings.modes
    assert np.abs(modes.retarded_correlation(times) - modes.correlation(times).conj()).max() < 1e-12
    assert sum(abs(mode.lam2) for mode in modes if mode.omega.imag or mode.gamma.imag) < 1e-2 * bath.noise**2
    delays = np.linspace(0, 10, 4001)
    exponent = 4 * np.trapezoid((10 - delays) * bath.correlation(delays).real, delays)
    assert abs(result.states[-1, 0, 1] - 0.48 * np.exp(-exponent)) < 1e-3


def test_a_negativity_that_comes_from_the_trace_norm_warns():
    modes = pmtn.Pseudomodes([pmtn.Pseudomode(0, 2, 0, -0.5)])
    model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, modes)])
    with pytest.warns(pmtn.AccuracyWarning, match="negativity means little"):
        result = pmtn.evolve(model, [1, 0], [0, 9], tol=1e-3, observe=NEGATIVITY)
    assert result["n"][1] == pytest.approx((np.e - 1) / 2, abs=2e-3)  # of a product state
