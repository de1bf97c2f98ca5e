"""Response functions, against closed forms and a dense Lindblad equation of the system with its mode."""

from functools import reduce
from itertools import product

import numpy as np
import pytest
import scipy.linalg
from line_shapes import drude_lineshape, third_order
from marks import slow

import pmtn
from pmtn.operators import destroy, fermion_modes, sigma_x, sigma_z

RAISING = np.eye(2, k=-1)
SIDES = "commutator", "right", "left", "commutator"
DELAYS = [0.7, 0, 0.3, 1.1, 0.3], [0.2, 0.9], [0.5, 0], [0.1, 0.6, 1.3]


def random_matrices(count, levels, seed=0):
    random = np.random.default_rng(seed)
    matrices = random.normal(size=(count, levels, levels, 2)) @ [1, 1j]
    return matrices / np.linalg.norm(matrices, 2, axis=(1, 2), keepdims=True)


class Dense:
    """Three levels with a damped mode, as one Lindblad equation."""

    def __init__(self, cutoff=7, given=None, offset=0.0, commutes=False):
        h, q, self.jump = random_matrices(3, 3)
        self.h, self.q = h + h.conj().T, (q + q.conj().T) / 2
        if commutes:
            self.q, self.jump = self.h @ self.h / 3, (0.3j + 0.2) * self.h
        if offset:  # The last level lies at an optical frequency, and only decays.
            block = scipy.linalg.block_diag(np.ones((2, 2)), 1)
            self.h, self.q, self.jump = (
                self.h * block + np.diag([0, 0, offset]),
                self.q * block,
                self.jump * np.eye(3, k=2),
            )
        self.cutoff, b, one = cutoff, np.kron(np.eye(3), destroy(cutoff)), np.eye(3 * cutoff)
        whole = self.lifted(self.h) + 1.2 * b.T @ b + 0.3 * self.lifted(self.q) @ (b + b.T)
        self.generator = -1j * (np.kron(whole, one) - np.kron(one, whole.T))
        for a in 0.8**0.5 * b, 0.2**0.5 * self.lifted(self.jump):
            rate = a.conj().T @ a
            self.generator += np.kron(a, a.conj()) - (np.kron(rate, one) + np.kron(one, rate.T)) / 2
        modes = pmtn.Pseudomodes([pmtn.Pseudomode(1.2, 0.8, 0, 0.09, cutoff=given)])
        self.model = pmtn.Model(self.h, [pmtn.Bath(self.q, modes)], [(0.2, self.jump)])
        self._propagators = {}

    def lifted(self, operator):
        return np.kron(operator, np.eye(self.cutoff))

    def after(self, rho, t):
        if t not in self._propagators:
            self._propagators[t] = scipy.linalg.expm(t * self.generator)
        return (self._propagators[t] @ rho.ravel()).reshape(rho.shape)

    def start(self, rho):
        return np.kron(rho, np.diag(np.eye(self.cutoff)[0]))

    def response(self, rho, actions, readout, delays):
        def acted(rho, step):
            (operator, side), wait = step
            a = self.lifted(operator)
            return self.after({"left": a @ rho, "right": rho @ a, "commutator": a @ rho - rho @ a}[side], wait)

        ends = [reduce(acted, zip(actions, waits, strict=True), rho) for waits in product(*delays)]
        return np.einsum("ij,nji->n", self.lifted(readout), ends).reshape(list(map(len, delays)))


@pytest.mark.parametrize(
    ("stages", "method", "options"),
    [
        slow(1, None, {}),
        (2, None, {}),
        slow(3, None, {}),
        slow(4, None, {}),
        slow(2, pmtn.TEBD(), {}),
        slow(3, None, {"cutoff": 5, "given": 5}),
        slow(3, None, {"offset": 3000.0}),
        slow(4, None, {"commutes": True}),
    ],
)
def test_any_row_of_actions_is_that_of_a_dense_equation(stages, method, options):
    dense, (readout, rho, *operators) = Dense(**options), random_matrices(stages + 2, 3, seed=1)
    rho, actions = rho @ rho.conj().T / np.vdot(rho, rho), list(zip(np.multiply(3, operators), SIDES, strict=False))
    arguments = actions, readout, DELAYS[:stages]
    values, error = pmtn.response(dense.model, rho, *arguments, method=method, full_output=True)
    assert np.abs(values - dense.response(dense.start(rho), *arguments)).max() < 1e-4 * 3**stages
    assert error < 1e-4 * 3**stages


@pytest.mark.slow
@pytest.mark.parametrize("offset", [0.0, 3000.0])
@pytest.mark.parametrize("start", ["steady", "state"])
def test_it_starts_from_correlated_states(start, offset):
    dense, (readout, *operators) = Dense(offset=offset), random_matrices(3, 3, seed=2)
    arguments, rho = (list(zip(operators, SIDES, strict=False)), readout, DELAYS[:2]), np.ones((3, 3)) / 3
    joint = dense.after(dense.start(rho), 1.5 if start == "state" else 3000)
    rho0 = pmtn.evolve(dense.model, rho, [0, 1.5], tol=1e-5).final_state if start == "state" else None
    assert np.abs(pmtn.response(dense.model, rho0, *arguments) - dense.response(joint, *arguments)).max() < 1e-4


@pytest.mark.parametrize(
    ("first", "method"),
    [(np.linspace(0, 3, 7), None), (np.linspace(0, 3, 7), pmtn.Exact()), ([1.5], None)],
    ids=["closed form", "hierarchy", "branches"],
)
def test_the_echo_of_a_molecule_at_its_optical_frequency(first, method):
    model = pmtn.Model(np.diag([0, 500]), [pmtn.Bath(np.diag([0, 1]), pmtn.DrudeLorentz(0.3, 1, temperature=1.5))])
    delays, actions = [first, [1, 0], np.linspace(0, 3, 5)], [(a, "commutator") for a in (RAISING.T, RAISING, RAISING)]
    exact = third_order(drude_lineshape(0.3, 1, 1.5), 500, *np.ix_(*delays))[0]
    assert np.abs(pmtn.response(model, [1, 0], actions, RAISING.T, delays, method=method) - exact).max() < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("sides", [("left", "left"), ("right", "left"), ("commutator", "right")])
def test_fermions_have_the_signs_of_multi_time(sides):
    up, down = fermion_modes(2)
    leads = [pmtn.Lead(d, pmtn.Lorentzian(0.4, 2, mu=0.3, temperature=1)) for d in (up, down)]
    model, rho0 = pmtn.Model(0.2 * up.T @ up + up.T @ up @ down.T @ down, leads), np.diag([0.5, 0.3, 0.15, 0.05])
    first, readout = np.linspace(0, 2, 5), down.T @ down + up.T @ up / 3
    values = pmtn.response(model, rho0, [(up.T, sides[0]), (up, sides[1])], readout, [first, [0.7]], tol=1e-3)
    terms = {"left": [(1, "left")], "right": [(1, "right")], "commutator": [(1, "left"), (-1, "right")]}[sides[0]]
    rest = [(1.5, up, sides[1]), (2.2, readout)]
    expected = sum(sign * pmtn.multi_time(model, rho0, [(0, up.T, side), *rest]) for sign, side in terms)
    assert abs(expected) > 0.01 and abs(values[3, 0] - expected) < 1e-3


@pytest.mark.parametrize("place", range(4))
def test_an_operator_may_be_zero(place):
    model = pmtn.Model(sigma_z, [pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.1, 1, temperature=2))])
    *actions, readout = (sigma_x * (i != place) for i in range(4))
    delays = np.arange(5), [0, 1], [0, 1]
    assert not pmtn.response(model, [1, 0], [(own, "left") for own in actions], readout, delays, tol=1e-2).any()


def test_a_wait_of_many_lifetimes_is_no_work():
    model = pmtn.Model(sigma_z, lindblad=[(1e-5, RAISING.T)])
    actions, waits = [(RAISING, "left"), (RAISING.T, "right")], np.array([0, 1e5, 3e5])
    values = pmtn.response(model, [1, 0], actions, np.diag([0, 1]), [np.arange(5), waits])
    np.testing.assert_allclose(values[0], np.exp(-1e-5 * waits), atol=1e-4)


@pytest.mark.slow
def test_a_cutoff_that_is_too_low_warns():
    bath = pmtn.Bath(sigma_z, pmtn.Pseudomodes([pmtn.Pseudomode(1.0, 0.2, 0, 1.0, cutoff=2)]))
    with pytest.warns(pmtn.AccuracyWarning, match="cutoff"):
        pmtn.response(pmtn.Model(sigma_x, [bath]), [1, 0], [(sigma_x, "left")] * 2, sigma_z, [np.arange(5), [0, 2]])


@pytest.mark.parametrize(
    ("actions", "delays", "error", "message"),
    [
        ([], [], TypeError, "actions must be pairs"),
        ([sigma_x], [[0]], TypeError, "actions must be pairs"),
        ([(sigma_x, "both")], [[0]], TypeError, "actions must be pairs"),
        ([(np.eye(3), "left")], [[0]], ValueError, r"actions\[0\]"),
        ([(sigma_x, "left")], [0, 1], ValueError, "each of the 1 actions"),
        ([(sigma_x, "left")], [[-1]], ValueError, "none negative"),
        ([(sigma_x, "left")], [[]], ValueError, r"delays\[0\]"),
        ([(sigma_x, "left")] * 3, [np.arange(1e5)] * 3, ValueError, "fewer delays"),
    ],
)
def test_bad_input_is_refused(actions, delays, error, message):
    with pytest.raises(error, match=message):
        pmtn.response(pmtn.Model(sigma_z), [1, 0], actions, sigma_x, delays)
