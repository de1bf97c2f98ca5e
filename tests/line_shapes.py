"""Optical responses that share no code with pmtn: closed forms for uncoupled molecules, and QuTiP's HEOM."""

import numpy as np
import qutip
import scipy.integrate
import scipy.sparse
from qutip.solver.heom import DrudeLorentzPadeBath, HEOMSolver

FEMTOSECOND = 0.188365e-3  # in units of 1/cm
ECHO_DIMER = np.array([[-50.0, -100], [-100, 50]]), np.array([1, -0.2])
ECHO_BATH = {"lam": 60, "gamma": 53.08, "temperature": 53.518}


def lineshape(amplitudes, rates):
    """g(t) for C(t) = sum of amplitude exp(-rate t)."""
    amplitudes, rates = np.asarray(amplitudes), np.asarray(rates)
    return lambda t: (np.expm1(-np.multiply.outer(t, rates)) + np.multiply.outer(t, rates)) @ (amplitudes / rates**2)


def drude_lineshape(lam, gamma, temperature, terms=4000):
    nu = 2 * np.pi * temperature * np.arange(1, terms + 1)
    first = lam * gamma * (1 / np.tan(gamma / temperature / 2) - 1j)
    amplitudes = 4 * lam * gamma * temperature * nu / (nu**2 - gamma**2)
    rest = 2 * lam * temperature / gamma - first.real / gamma - np.sum(amplitudes / nu)
    g = lineshape([first, *amplitudes], [gamma, *nu])
    return lambda t: g(t) + rest * t


def third_order(g, energy, t1, t2, t3):
    """The rephasing and the nonrephasing signal of one molecule, each with its bleaching and stimulated emission.

    These are R2 + R3 and R1 + R4 in Mukamel's Principles of Nonlinear Optical Spectroscopy.
    """
    sums = np.broadcast_arrays(t1, t2, t3, t1 + t2, t2 + t3, t1 + t2 + t3)
    distinct, places = np.unique(np.round(np.array(sums), 12), return_inverse=True)
    a, b, c, ab, bc, abc = g(distinct)[places.reshape(6, *sums[0].shape)]
    first = -a - b.conj() - c.conj() + ab + bc.conj() - abc
    second = -a.conj() + b - c.conj() - ab.conj() - bc + abc.conj()
    third = -a.conj() + b.conj() - c - ab.conj() - bc.conj() + abc.conj()
    fourth = -a - b - c + ab + bc - abc
    rephasing, nonrephasing = np.exp(second) + np.exp(third), np.exp(first) + np.exp(fourth)
    return rephasing * np.exp(1j * energy * (t1 - t3)), nonrephasing * np.exp(-1j * energy * (t1 + t3))


def fourier(times, omegas):
    """The matrix (omega, time) of Simpson's rule for an odd number of evenly spaced times."""
    weights = np.array([1, *[4, 2] * (len(times) // 2)], float)
    weights[-1] = 1
    return np.exp(1j * np.outer(omegas, times)) * weights * (times[1] - times[0]) / 3


def dimer_by_heom(hamiltonian, dipoles, bath, times, waiting, depth, terms, rtol=1e-6):
    """The rephasing and the nonrephasing signal (t1, waiting, t3) of a dimer, whose readout goes backward in time."""
    lower = [qutip.tensor(qutip.destroy(2), qutip.qeye(2)), qutip.tensor(qutip.qeye(2), qutip.destroy(2))]
    h = sum(hamiltonian[i, j] * lower[i].dag() * lower[j] for i in range(2) for j in range(2))
    baths = [DrudeLorentzPadeBath(a.dag() * a, bath["lam"], bath["gamma"], bath["temperature"], terms) for a in lower]
    liouvillian = qutip.liouvillian(h) + sum(each.terminator()[1] for each in baths)
    generator = HEOMSolver(liouvillian, baths, depth).rhs(0).to("csr").data.as_scipy()
    down = (dipoles[0] * lower[0] + dipoles[1] * lower[1]).full()
    count, number = generator.shape[0] // 16, np.array([0, 1, 1, 2])
    kets, bras = np.tile(number, 4 * count), np.tile(number.repeat(4), count)  # QuTiP stacks columns.

    def commutator(a):
        return scipy.sparse.kron(scipy.sparse.eye(count), np.kron(np.eye(4), a) - np.kron(a.T, np.eye(4)), "csr")

    def propagated(matrix, vectors, ends, block):
        """Only one block of excitation numbers is integrated, as a tuned code would."""
        own, shape = matrix[block][:, block], vectors[block].shape
        solution = scipy.integrate.solve_ivp(
            lambda _, y: (own @ y.reshape(shape)).ravel(),
            (0, max(ends[-1], 1e-12)),
            vectors[block].ravel() + 0j,
            t_eval=ends,
            rtol=rtol,
            atol=rtol / 100,
        )
        return solution.y.reshape(*shape, len(ends))

    coherence, population = (kets == 1) & (bras == 0), (kets == bras) & (kets < 2)
    first = propagated(generator, commutator(down.T)[:, 0].toarray()[:, 0], times, coherence)
    second = propagated(generator, commutator(down)[:, coherence] @ first, waiting, population)
    signals = []
    for last, readout, change in (down, down.T, -1), (down.T, down, 1):
        block, covector = kets - bras == change, np.pad(readout.ravel(), (0, 16 * count - 16))
        back = commutator(last)[block][:, population].T @ propagated(generator.T.tocsr(), covector, times, block)
        signals.append(np.tensordot(second, back, (0, 0)))
    return -signals[0].conj(), signals[1]
