"""Molecules with undamped vibrations, for pmtn and as plain kets on all products of their Fock states."""

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import expm_multiply

import pmtn
from pmtn.operators import sigma_x

# In eV: each mode's frequency, and its coupling to (b + b†)/sqrt(2).
PYRAZINE = [
    (0.1139, 0.20804 * sigma_x),
    (0.0739, np.diag([0.09806, -0.13545])),
    (0.1258, np.diag([0.05033, 0.171])),
    (0.1525, np.diag([0.14521, 0.03746])),
]
PYRAZINE_LEVELS = np.diag([-0.423, 0.423])

# In cm^-1: the excited states, their height above the ground state, and each line's frequency and Huang-Rhys factor.
TRIMER, OPTICAL = -np.array([[0, 807, 2420], [807, 0, 1613], [2420, 1613, 0]]), 2e4
TRIMER_LINES = (106.5, 0.22), (1555.6, 0.27)


def sparse_ket(h, terms, start, times):
    """The kets (time, system, modes) for `terms` of (frequency, coupling to b + b†, cutoff)."""
    kron, eye, whole, size = scipy.sparse.kron, scipy.sparse.eye_array, scipy.sparse.csr_array(h), 1
    for omega, q, cutoff in terms:
        b = scipy.sparse.diags_array(np.sqrt(np.arange(1.0, cutoff)), offsets=1)
        whole = kron(whole, eye(cutoff)) + omega * kron(eye(whole.shape[0]), b.T @ b)
        whole, size = whole + kron(kron(scipy.sparse.csr_array(q), eye(size)), b + b.T), size * cutoff
    vector = np.kron(start, np.eye(1, size)[0]).astype(complex)
    return expm_multiply(-1j * whole.tocsr(), vector, 0, times[-1], len(times)).reshape(len(times), len(h), size)


def pyrazine(modes):
    baths = [pmtn.Bath(q / 2**0.5, pmtn.DiscreteModes([w], [1 / w**2], temperature=0)) for w, q in PYRAZINE[:modes]]
    return pmtn.Model(PYRAZINE_LEVELS, baths)


def states_of_pyrazine(cutoffs, times):
    terms = [(w, q / 2**0.5, cutoff) for (w, q), cutoff in zip(PYRAZINE, cutoffs, strict=False)]
    kets = sparse_ket(PYRAZINE_LEVELS, terms, [0, 1], times)
    return kets @ kets.conj().swapaxes(1, 2)


def trimer_by_pmtn(times):
    lines = pmtn.DiscreteModes(*np.transpose(TRIMER_LINES), temperature=0)
    baths, ground = [pmtn.Bath(np.diag(row), lines) for row in np.eye(4)[:3]], np.eye(4)[3]
    model, dipole = pmtn.Model(np.pad(TRIMER + OPTICAL * np.eye(3), (0, 1)), baths), np.outer(1 - ground, ground)
    return pmtn.correlation(model, ground, dipole.T, dipole, times, progress=False)


def trimer_by_a_ket(cutoffs, times):
    lines = list(zip(TRIMER_LINES, cutoffs, strict=True))
    terms = [(w, w * s**0.5 * np.diag(row), cutoff) for row in np.eye(3) for (w, s), cutoff in lines]
    return sparse_ket(TRIMER, terms, np.ones(3), times)[:, :, 0].sum(axis=1) * np.exp(-1j * OPTICAL * times)


def structured_bath(seed=0):
    """FMO's bath at 77 K in cm^-1: the background of Adolphs and Renger, and 62 random lines like the measured ones."""
    random = np.random.default_rng(seed)
    omega, factors = np.sort(random.uniform(40, 1550, 62)), random.uniform(0.001, 0.009, 62)

    def background(w):
        terms = (s * np.exp(-np.sqrt(w / o)) / (1.3 * 10080 * o**4) for s, o in ((0.8, 0.557), (0.5, 1.936)))
        return np.pi * 0.29 * w**5 * sum(terms)

    lines = pmtn.DiscreteModes(omega, factors, gamma=5.3, temperature=53.518)
    return pmtn.SpectralDensity(background, temperature=53.518) + lines


def line_shape_exponent(environment, times, highest, points=400_000):
    """g(t), the double integral of C, by the midpoint rule over the spectral density."""
    w = highest * (np.arange(points) + 0.5) / points
    weights = environment.spectral_density(w) / w**2 * highest / points / np.pi
    noise = weights / np.tanh(environment.beta * w / 2)
    return np.array([noise @ (1 - np.cos(w * t)) + 1j * weights @ (np.sin(w * t) - w * t) for t in times])


def with_ground_state(hamiltonian, environment):
    """An aggregate whose level 0 is its ground state, with a bath on each molecule; and its dipole operator."""
    one = np.eye(len(hamiltonian) + 1)
    raising = np.outer(1 - one[0], one[0])
    baths = [pmtn.Bath(np.diag(row), environment) for row in one[1:]]
    return pmtn.Model(np.pad(hamiltonian, (1, 0)), baths), raising + raising.T
