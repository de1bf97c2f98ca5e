"""An independent dense integration of the pseudomode master equation, and exact results."""

from functools import reduce

import numpy as np
from scipy.integrate import quad, solve_ivp
from scipy.sparse import csr_array


def random_hermitian(seed, levels):
    matrix = np.random.default_rng(seed).normal(size=(levels, levels, 2)) @ [1, 1j]
    matrix = matrix + matrix.conj().T
    return matrix / np.linalg.norm(matrix, 2)


def random_state(seed, levels):
    root = random_hermitian(seed, levels)
    return root @ root / np.trace(root @ root)


def at(value, t):
    return value(t) if callable(value) else value


class DenseModel:
    """`baths` holds (Q, modes), and `hopping` terms (m, k, g) count the modes across all baths."""

    def __init__(self, hamiltonian, baths, lindblad=(), hopping=()):
        self.hamiltonian, self.lindblad, self.hopping = hamiltonian, lindblad, hopping
        self.modes = [(q, mode) for q, modes in baths for mode in modes]
        self.dims = [len(at(hamiltonian, 0.0)), *(mode.cutoff for _, mode in self.modes)]
        self.lowering = [
            self._stored(self.embed(np.diag(np.sqrt(np.arange(1, c)), 1), i)) for i, c in enumerate(self.dims)
        ][1:]
        self.fields = [np.sqrt(mode.lam2) * (b + b.T) for (_, mode), b in zip(self.modes, self.lowering, strict=True)]

    def embed(self, operator, place=0):
        return reduce(np.kron, [operator if i == place else np.eye(d) for i, d in enumerate(self.dims)])

    @staticmethod
    def _stored(operator):
        return csr_array(operator) if len(operator) > 100 else operator

    @staticmethod
    def _dissipate(a, rho):
        k = a.conj().T @ a
        return a @ rho @ a.conj().T - (k @ rho + rho @ k) / 2

    def free(self, n, rho):
        mode, b = self.modes[n][1], self.lowering[n]
        damping = (mode.n + 1) * self._dissipate(b, rho) + mode.n * self._dissipate(b.T, rho)
        return -1j * mode.omega * (b.T @ b @ rho - rho @ (b.T @ b)) + mode.gamma * damping

    def slope(self, t, rho):
        def sparse(operator):
            return self._stored(self.embed(at(operator, t)))

        h = sparse(self.hamiltonian)
        h = h + sum(sparse(q) @ x for (q, _), x in zip(self.modes, self.fields, strict=True))
        h = h + sum(g * self.lowering[m].T @ self.lowering[k] for m, k, g in self.hopping)
        extra = sum(at(rate, t) * self._dissipate(sparse(a), rho) for rate, a in self.lindblad)
        return -1j * (h @ rho - rho @ h) + extra + sum(self.free(n, rho) for n in range(len(self.modes)))

    def initial(self, rho0):
        thermal = [np.diag((mode.n / (mode.n + 1)) ** np.arange(mode.cutoff)) for _, mode in self.modes]
        return reduce(np.kron, [rho0, *(state / np.trace(state) for state in thermal)]).astype(complex)

    def propagate(self, rho, times):
        def slope(t, y):
            return self.slope(t, y.reshape(rho.shape)).ravel()

        solution = solve_ivp(slope, (times[0], times[-1]), rho.ravel(), "DOP853", times, rtol=1e-10, atol=1e-12)
        return solution.y.T.reshape(-1, *rho.shape)

    def part(self, rho, place=0):
        legs = list(range(len(self.dims)))
        primed = [len(legs) if i == place else i for i in legs]
        return np.einsum(rho.reshape(self.dims * 2), legs + primed, [place, len(legs)])

    def states(self, rho0, times):
        return np.array([self.part(rho) for rho in self.propagate(self.initial(rho0), times)])

    def negativity(self, rho):
        split = rho.reshape(self.dims[0], -1, self.dims[0], len(rho) // self.dims[0])
        return (np.linalg.norm(split.transpose(2, 1, 0, 3).reshape(rho.shape), "nuc") - 1) / 2

    def mutual_information(self, rho):
        def entropy(matrix):
            values = np.linalg.eigvals(matrix)
            return -np.sum(values * np.log(values + 1e-300))

        split = rho.reshape(self.dims[0], -1, self.dims[0], len(rho) // self.dims[0])
        return entropy(self.part(rho)) + entropy(np.einsum("imin->mn", split)) - entropy(rho)


def oscillatory(f, t, kind, low=0.0, high=np.inf, points=()):
    """The integral of f(w) cos(w t) or sin(w t), by QUADPACK, piece by piece."""
    edges = np.unique(np.clip([low, high, *points, *np.geomspace(min(1 / t, 1), 100, 12)], low, high))
    trig = getattr(np, kind)
    if len(edges) == 1:
        return 0.0
    first = quad(lambda w: f(w) * trig(w * t), edges[0], edges[1], limit=500, epsabs=1e-12)[0]
    pieces = zip(edges[1:], edges[2:], strict=False)
    return first + sum(quad(f, a, b, weight=kind, wvar=t, limit=500, epsabs=1e-12)[0] for a, b in pieces)


def correlation(j, beta, t, **limits):
    real = oscillatory(lambda w: j(w) / np.tanh(beta * w / 2), t, "cos", **limits)
    return (real - 1j * oscillatory(j, t, "sin", **limits)) / np.pi


def dephasing(j, beta, t, low=0.0, high=np.inf, points=()):
    """-ln |rho_01(t)/rho_01(0)| for Q = sigma_z."""

    def weight(w):
        return 4 / np.pi * j(w) / np.tanh(beta * w / 2) / w**2

    cut = float(np.clip(1 / t, low, high))
    slow = quad(lambda w: weight(w) * 2 * np.sin(w * t / 2) ** 2, low, cut, limit=500)[0] if cut > low else 0.0
    edges = np.unique(np.clip([cut, high, *points, *np.geomspace(cut, 100, 12)], cut, high))
    plain = sum(quad(weight, a, b, limit=500, epsabs=1e-12)[0] for a, b in zip(edges, edges[1:], strict=False))
    return slow + plain - oscillatory(weight, t, "cos", cut, high, points)
