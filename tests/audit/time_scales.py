"""Fast drives and optical frequencies. In the right rotating frame, a system with one mode is a dense exponential."""

import numpy as np
import scipy.sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply

import pmtn
from audit.quadrature import require

LOWERING, PAULI_X, PAULI_Z = np.eye(2, k=-1), np.eye(2)[::-1], np.diag([1.0, -1.0])


def with_one_mode(h, q, mode, jumps, start, times, cutoff):
    """The system's part of the evolved matrix `start`, for `mode` = (frequency, decay rate, squared coupling)."""
    (omega, gamma, square), levels, b = mode, len(h), np.diag(np.sqrt(np.arange(1, cutoff)), 1)
    one, none = np.eye(levels), np.eye(cutoff)
    whole = np.kron(h, none) + omega * np.kron(one, b.T @ b) + square**0.5 * np.kron(q, b + b.T)
    jumps = [gamma**0.5 * np.kron(one, b), *(np.kron(jump, none) for jump in jumps)]
    drift, size = -1j * whole - sum(a.conj().T @ a for a in jumps) / 2, np.eye(len(whole))
    generator = np.kron(drift, size) + np.kron(size, drift.conj()) + sum(np.kron(a, a.conj()) for a in jumps)
    step, vectors = expm(generator * times[1]), [np.kron(start, np.diag(none[0])).ravel()]
    for _ in times[1:]:
        vectors.append(step @ vectors[-1])
    return np.einsum("tiaja->tij", np.reshape(vectors, (-1, levels, cutoff, levels, cutoff)))


def _converged(tol, *problem):
    coarse, fine = (with_one_mode(*problem, cutoff) for cutoff in (5, 7))
    require(fine - coarse, tol / 10, "the mode's cutoff")
    return fine


def _mode(draw, slow):
    """The mode, and its bath in the units of pmtn."""
    omega, gamma = draw.scale("omega", 0.1 * slow, 3 * slow), draw.scale("gamma", 0.1 * slow, 10 * slow)
    square = draw.scale("filling", 1e-3, 0.1) * (omega**2 / 4 + gamma**2 / 4)
    return (omega, gamma, square), pmtn.Exponents([square * draw.unit**2], [(gamma / 2 + 1j * omega) * draw.unit])


def circular_drive(draw):
    """The drive's frequency is the unit."""
    duration, rabi = 2 * np.pi * draw.scale("periods", 10, 1e4), draw.scale("rabi", 1e-3, 1)
    detuning, decay = rabi * draw.scale("detuning", 0.1, 3, signed=True), draw.scale("decays", 0.1, 30) / duration
    (mode, bath), times, ket = _mode(draw, rabi), draw.times(duration), draw.ket(2)
    h, jumps, unit = (detuning * PAULI_Z + rabi * PAULI_X) / 2, [decay**0.5 * LOWERING], draw.unit
    resting = _converged(draw.tol, h, PAULI_Z / 2, mode, jumps, np.outer(ket, ket.conj()), times)

    def turning(t):
        return np.exp(-1j * np.multiply.outer(t, [[0, 1], [-1, 0]]))

    def solve():
        model = pmtn.Model(
            lambda t: unit * (PAULI_Z / 2 + h * turning(unit * t)),
            [pmtn.Bath(PAULI_Z / 2, bath)],
            [(unit * decay, LOWERING)],
        )
        result = pmtn.evolve(model, ket, times / unit, tol=draw.tol)
        return result.states, result.error_estimate

    return draw.problem(solve, resting * turning(times))


def optical_dimer(draw):
    """A ground state far below two coupled levels, whose coupling is the unit."""
    offset, decay = draw.scale("offset", 3, 1e5), draw.scale("decay", 1e-3, 1, zero=0.3)
    h, q, number = np.pad(draw.hermitian(2), (1, 0)), np.diag([0.0, 1, 0]), np.diag([0.0, 1, 1])
    (mode, bath), times, ket = _mode(draw, 1.0), draw.times(draw.scale("", 0.3, 100)), draw.ket(3)
    jump, unit = np.outer([1, 0, 0], np.append(0, draw.ket(2))), draw.unit
    resting = _converged(draw.tol, h, q, mode, [decay**0.5 * jump], np.outer(ket, ket.conj()), times)

    def solve():
        model = pmtn.Model(unit * (h + offset * number), [pmtn.Bath(q, bath)], [(unit * decay, jump)])
        result = pmtn.evolve(model, ket, times / unit, tol=draw.tol)
        return result.states, result.error_estimate

    quanta = np.subtract.outer(number.diagonal(), number.diagonal())
    return draw.problem(solve, resting * np.exp(-1j * offset * np.multiply.outer(times, quanta)))


def optical_coherence(draw):
    """The dipole correlation of up to six coupled levels, far above a ground state that the bath does not touch."""
    levels, offset = draw.choice("levels", [2, 2, 3, 6]), draw.scale("offset", 3, 1e5, zero=0.3)
    h, q, dipole = draw.hermitian(levels), draw.hermitian(levels), draw.ket(levels)
    omega, gamma, filling = (
        draw.scale("omega", 0.03, 30),
        draw.scale("gamma", 0.01, 10),
        draw.scale("n", 0.01, 3, zero=0.4),
    )
    square, times = (
        draw.scale("S", 1e-3, 2) * (omega**2 + gamma**2) / (2 * filling + 1),
        draw.times(draw.scale("", 0.3, 50)),
    )
    amplitudes, rates = square * np.array([filling + 1, filling]), gamma + 1j * omega * np.array([1, -1])
    method, unit = draw.choice("method", ["default", "default", "TEBD"]), draw.unit

    def by_a_damped_ket(cutoff):
        b, one = scipy.sparse.diags_array(np.sqrt(np.arange(1.0, cutoff)), offsets=1), scipy.sparse.eye_array(cutoff)
        ladders = scipy.sparse.kron(b, one), scipy.sparse.kron(one, b)
        field = sum(a**0.5 * (c + c.T) for a, c in zip(amplitudes, ladders, strict=True))
        decay = sum(rate * c.T @ c for rate, c in zip(rates, ladders, strict=True))
        generator = scipy.sparse.kronsum(-1j * scipy.sparse.csr_array(h), -decay) - 1j * scipy.sparse.kron(field, q)
        kets = expm_multiply(generator.tocsr(), np.pad(dipole, (0, levels * (cutoff**2 - 1))), 0, times[-1], len(times))
        return kets[:, :levels] @ dipole.conj()

    coarse, exact = by_a_damped_ket(14), by_a_damped_ket(20)
    require(exact - coarse, draw.tol / 30, "the modes' cutoff")

    def solve():
        bath = pmtn.Bath(np.pad(q, (1, 0)), pmtn.Exponents(amplitudes * unit**2, rates * unit))
        model, ground = pmtn.Model(unit * np.pad(h + offset * np.eye(levels), (1, 0)), [bath]), np.eye(levels + 1)[0]
        raising, chosen = np.outer(np.append(0, dipole), ground), pmtn.TEBD() if method == "TEBD" else None
        options = {"tol": draw.tol, "method": chosen, "full_output": True}
        return pmtn.correlation(model, ground, raising.conj().T, raising, times / unit, **options)

    return draw.problem(solve, exact * np.exp(-1j * offset * times))
