"""Undamped modes. Any number of them at the frequency 1 act as a single mode, which is diagonalized."""

import numpy as np

import pmtn
from audit.quadrature import require


def with_one_mode(h, q, coupling, cutoff):
    b = np.diag(np.sqrt(np.arange(1, cutoff)), 1)
    return np.kron(h, np.eye(cutoff)) + np.kron(np.eye(len(h)), b.T @ b) + coupling * np.kron(q, b + b.T)


def reduced_states(h, q, coupling, filling, rho0, times, cutoff):
    (energies, states), levels = np.linalg.eigh(with_one_mode(h, q, coupling, cutoff)), len(h)
    start = np.kron(rho0, np.diag((filling / (filling + 1)) ** np.arange(cutoff) / (filling + 1)))
    propagators = states * np.exp(-1j * np.outer(times, energies))[:, None] @ states.conj().T
    joint = propagators @ start @ propagators.conj().swapaxes(1, 2)
    return np.einsum("tiaja->tij", joint.reshape(-1, levels, cutoff, levels, cutoff))


def equal_modes(draw):
    levels, count = draw.choice("levels", [2, 2, 3]), draw.choice("modes", [1, 1, 2, 3, 5, 14])
    h, q = draw.scale("splitting", 0.03, 30) * draw.hermitian(levels), draw.hermitian(levels)
    factor, filling = draw.scale("S", 1e-3, 3), draw.scale("n", 0.01, 1, zero=0.6)
    shares, times, ket = draw.random.dirichlet(np.ones(count)), draw.times(draw.scale("", 0.3, 50)), draw.ket(levels)
    mixed = draw.choice("mixed", [0, 0, 0.3])
    rho0 = (1 - mixed) * np.outer(ket, ket.conj()) + mixed * np.eye(levels) / levels
    coarse, exact = (reduced_states(h, q, factor**0.5, filling, rho0, times, cutoff) for cutoff in (70, 100))
    require(exact - coarse, draw.tol / 100, "the mode's cutoff")

    def solve():
        temperature = draw.unit / np.log1p(1 / filling) if filling else 0
        lines = pmtn.DiscreteModes(np.full(count, draw.unit), factor * shares, temperature=temperature)
        result = pmtn.evolve(pmtn.Model(draw.unit * h, [pmtn.Bath(q, lines)]), rho0, times / draw.unit, tol=draw.tol)
        return result.states, result.error_estimate

    return draw.problem(solve, exact)


def gibbs(draw):
    levels, count, temperature = (
        draw.choice("levels", [2, 2, 3]),
        draw.choice("modes", [1, 2, 4]),
        draw.scale("T", 0.02, 2),
    )
    h, q = draw.scale("splitting", 0.03, 10) * draw.hermitian(levels), draw.hermitian(levels)
    factor, shares = draw.scale("S", 1e-3, 3), draw.random.dirichlet(np.ones(count))

    def reduced(cutoff):
        energies, states = np.linalg.eigh(with_one_mode(h, q, factor**0.5, cutoff))
        weights, kets = np.exp((energies[0] - energies) / temperature), states.reshape(levels, cutoff, -1)
        return np.einsum("iak,k,jak->ij", kets, weights / weights.sum(), kets.conj())

    require(reduced(100) - reduced(70), draw.tol / 100, "the mode's cutoff")

    def solve():
        lines = pmtn.DiscreteModes(np.full(count, draw.unit), factor * shares, temperature=draw.unit * temperature)
        state = pmtn.equilibrium_state(pmtn.Model(draw.unit * h, [pmtn.Bath(q, lines)]), tol=draw.tol)
        return state.reduced(), state.error_estimate

    return draw.problem(solve, reduced(100))
