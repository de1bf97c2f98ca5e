"""Pure dephasing, where the second cumulant is exact. A vanishing tunnelling keeps pmtn from using that."""

import numpy as np

import pmtn
from audit.quadrature import FINE, converged, resolve_relative
from audit.shapes import draw_density


def cumulant(density, times, grade):
    """g(t), the double integral of C(t)."""
    strict = grade._replace(error=grade.error / 100)
    panels, _ = resolve_relative(lambda w: density.noise(w) / (w**2 + times[-1] ** -2), density.edges(grade), strict)
    w, phases = panels.nodes, np.outer(times, panels.nodes)
    # The weights are those of 1 - exp(-iwt), whose two terms cancel at low frequencies.
    slow = panels.per_node(np.outer(times, panels.high) < 6)
    weights = np.where(slow, -panels.weights * np.expm1(-1j * phases), panels.weights - panels.fourier_weights(times))
    shift = (weights.imag - panels.weights * phases) @ (density(w) / np.pi / w**2)
    return weights.real @ (density.noise(w) / w**2) + 1j * shift


def coherences(density, energies, charges, times, grade):
    """The factor on each element of the state, for H = diag(energies) and Q = diag(charges)."""
    g, apart = cumulant(density, times, grade)[:, None, None], np.subtract.outer
    phases = apart(energies, energies) * times[:, None, None] + apart(charges**2, charges**2) * g.imag
    return np.exp(-(apart(charges, charges) ** 2) * g.real - 1j * phases)


def _drawn(draw, charges, tunnels=True):
    """The model, the times and the exact factors."""
    charges, size = np.array(draw.choice("Q", charges), dtype=float), len(charges[0])
    density = draw_density(draw, draw.temperature())
    times = draw.times(draw.scale("", 0.1, 300))
    largest = np.ptp(charges) ** 2 * cumulant(density, times, FINE).real.max()
    density = density * draw.note("lam", draw.scale("exponent", 3e-3, 5) / largest)
    energies = draw.scale("bias", 0.03, 30, zero=0.2, signed=True) * np.array([0.5, -0.5, 0.2])[:size]
    hamiltonian = np.diag(energies) + tunnels * draw.hermitian(size) * draw.tol / (200 * times[-1])

    def model():
        return pmtn.Model(draw.unit * hamiltonian, [pmtn.Bath(np.diag(charges), density.environment(draw.unit))])

    return model, times, converged(lambda grade: coherences(density, energies, charges, times, grade), draw.tol)


TWO_LEVELS = [(1, -1), (0.5, -0.5), (1, 0), (1, 0.3)]
THREE_LEVELS = [(1, 0, -1), (0, 1, 2), (1, -0.6, 0.3)]


def evolution(draw, tunnels=True):
    model, times, factors = _drawn(draw, THREE_LEVELS if draw.chance(0.3) else TWO_LEVELS, tunnels)
    ket = draw.ket(factors.shape[1])

    def solve():
        result = pmtn.evolve(model(), ket, times / draw.unit, tol=draw.tol)
        return result.states, result.error_estimate

    return draw.problem(solve, factors * np.outer(ket, ket.conj()))


def commuting(draw):
    """Without the tunnelling, pmtn takes its closed form where the hierarchy is large."""
    return evolution(draw, tunnels=False)


def line_shape(draw):
    model, times, factors = _drawn(draw, [(1, 0), *TWO_LEVELS])
    raising = np.eye(2, k=1)

    def solve():
        return pmtn.correlation(model(), [0, 1], raising.T, raising, times / draw.unit, tol=draw.tol), None

    return draw.problem(solve, factors[:, 0, 1])


def echo(draw):
    """A pulse halfway exchanges the two levels."""
    density, half = draw_density(draw, draw.temperature()), draw.scale("tau", 0.1, 100)
    times = half * np.array([0, 1, 1.3, 2])

    def exponent(grade):
        first, later, whole = (cumulant(density, t, grade).real for t in (times[1:2], times[2:] - half, times[2:]))
        return 2 * first + 2 * later - whole

    factor = draw.note(
        "lam", draw.scale("exponent", 3e-3, 3) / max(cumulant(density, times, FINE).real.max(), *exponent(FINE))
    )
    hamiltonian, flip = draw.hermitian(2) * draw.tol / (200 * times[-1]), np.array([[0, 1], [1, 0]])
    model = pmtn.Model(
        draw.unit * hamiltonian, [pmtn.Bath(np.diag([0.5, -0.5]), (density * factor).environment(draw.unit))]
    )

    def solve():
        before = pmtn.evolve(model, np.ones((2, 2)) / 2, times[:2] / draw.unit, tol=draw.tol).final_state
        result = pmtn.evolve(model, before.after(flip), times[1:] / draw.unit, tol=draw.tol)
        return result.states[1:, 0, 1], result.error_estimate

    return draw.problem(solve, converged(lambda grade: np.exp(-factor * exponent(grade)) / 2, draw.tol))
