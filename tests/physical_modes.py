"""Seeded models of a system and one or two physical modes, with their joint state from dense methods."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np
import scipy.sparse
from dense import random_hermitian
from scipy.sparse.linalg import expm_multiply

import pmtn

QUANTITIES = ("negativity", "mutual information", "mode state", "interaction term")
SHOWN_LEVELS = 6  # of the mode's state


@dataclass
class ModeModel:
    hamiltonian: np.ndarray
    coupling: np.ndarray
    modes: list
    ket: np.ndarray
    times: np.ndarray

    @classmethod
    def random(cls, seed):
        """The seed's lowest bits say whether it is damped, whether it is warm, and whether it has two modes."""
        random = np.random.default_rng(seed)
        damped, warm, count = seed % 2, seed // 2 % 2, 1 + (seed // 4 % 3 == 2)
        levels = random.choice([2, 2, 3])

        def between(low, high):
            return math.exp(random.uniform(math.log(low), math.log(high)))

        modes = []
        for _ in range(count):
            omega = between(0.5, 2)
            shift = between(0.05, 1.0 if count == 1 else 0.35)  # coupling over frequency
            n = warm * between(0.05, 1.5 if count == 1 else 0.15)
            modes.append(pmtn.Pseudomode(omega, damped * between(0.02, 1), n, (shift * omega) ** 2))
        ket = random.normal(size=(levels, 2)) @ [1, 1j]
        operators = (random_hermitian([seed, i], levels) for i in range(2))
        return cls(*operators, modes, ket / np.linalg.norm(ket), np.linspace(0, between(2, 12), 4))

    def model(self):
        return pmtn.Model(self.hamiltonian, [pmtn.Bath(self.coupling, pmtn.Pseudomodes(self.modes))])

    def observers(self):
        def mode_state(state):
            return np.pad(state.mode_state(0, 0), (0, SHOWN_LEVELS))[:SHOWN_LEVELS, :SHOWN_LEVELS]

        def interaction_term(state):
            return state.expect(self.coupling, [0])

        functions = pmtn.State.negativity, pmtn.State.mutual_information, mode_state, interaction_term
        return dict(zip(QUANTITIES, functions, strict=True))

    def exact(self, cutoff):
        """{quantity: its values at all times}: by diagonalization without damping, else by Lindblad's equation."""
        dims = [len(self.ket)] + [cutoff] * len(self.modes)

        def on(place, operator):
            factors = [operator if i == place else np.eye(d) for i, d in enumerate(dims)]
            return reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), map(scipy.sparse.csr_array, factors))

        lowering = [on(i + 1, np.diag(np.sqrt(np.arange(1, cutoff)), 1)) for i in range(len(self.modes))]
        pairs = list(zip(self.modes, lowering, strict=True))
        interaction = on(0, self.coupling) @ sum(np.sqrt(mode.lam2) * (b + b.T) for mode, b in pairs)
        h = on(0, self.hamiltonian) + interaction + sum(mode.omega * b.T @ b for mode, b in pairs)
        weights = [(mode.n / (mode.n + 1)).real ** np.arange(cutoff) for mode in self.modes]
        rho = reduce(np.kron, [np.outer(self.ket, self.ket.conj()), *(np.diag(w / w.sum()) for w in weights)])
        if self.modes[0].gamma:
            jumps = [(m.gamma * rate, a) for m, b in pairs for rate, a in ((m.n + 1, b), (m.n, b.T))]
            drift, one = -1j * h - sum(rate * a.T @ a for rate, a in jumps) / 2, scipy.sparse.eye_array(len(rho))
            generator = scipy.sparse.kron(drift, one) + scipy.sparse.kron(one, drift.conj())
            generator = (generator + sum(rate * scipy.sparse.kron(a, a) for rate, a in jumps)).tocsr()
            states = expm_multiply(generator, rho.ravel(), 0, self.times[-1], len(self.times)).reshape(-1, *rho.shape)
        else:
            energies, basis = np.linalg.eigh(h.toarray())
            turns = [basis * np.exp(-1j * energies * t) @ basis.conj().T for t in self.times]
            states = [turn @ rho @ turn.conj().T for turn in turns]
        rows = [_measured(state, dims[0], cutoff, interaction) for state in states]
        return dict(zip(QUANTITIES, map(np.array, zip(*rows, strict=True)), strict=True))

    def converged(self, within):
        """`exact` at a cutoff whose last rise changed nothing by more than `within`."""
        cutoff = 14 if len(self.modes) == 1 else 7
        values = self.exact(cutoff)
        while True:
            cutoff += cutoff // 3
            coarser, values = values, self.exact(cutoff)
            if max(np.abs(values[name] - coarser[name]).max() for name in QUANTITIES) <= within:
                return values


def _entropy(rho):
    weights = np.maximum(np.linalg.eigvalsh(rho), 1e-300)
    return -np.sum(weights * np.log(weights))


def _measured(rho, levels, cutoff, interaction):
    split = rho.reshape(levels, -1, levels, len(rho) // levels)
    modes = np.einsum("imin->mn", split)
    first = np.einsum("mknk->mn", modes.reshape(cutoff, -1, cutoff, len(modes) // cutoff))
    return (
        (np.abs(np.linalg.eigvalsh(split.transpose(2, 1, 0, 3).reshape(rho.shape))).sum() - 1) / 2,
        _entropy(np.einsum("imjm->ij", split)) + _entropy(modes) - _entropy(rho),
        first[:SHOWN_LEVELS, :SHOWN_LEVELS],
        np.trace(interaction @ rho).real,
    )
