"""Optical responses of uncoupled molecules, which are closed forms in the second cumulant."""

import numpy as np
from line_shapes import fourier, third_order

import pmtn
from audit.dephasing import cumulant
from audit.quadrature import FINE, converged
from audit.shapes import draw_density


def third_order_response(draw):
    """The photon echo of one molecule, on a grid of three delays."""
    density, times = draw_density(draw, draw.temperature()), draw.times(draw.scale("", 0.1, 100))
    exponent = draw.scale("exponent", 0.01, 3) / cumulant(density, times, FINE).real.max()
    density, energy = density * draw.note("lam", exponent), draw.scale("energy", 0.1, 1e4)
    delays, raising = (times, times[[0, 2]], times[::2]), np.eye(2, k=-1)

    def solve():
        bath = pmtn.Bath(np.diag([0, 1]), density.environment(draw.unit))
        model, actions = pmtn.Model(draw.unit * np.diag([0, energy]), [bath]), (raising.T, raising, raising)
        waits = [own / draw.unit for own in delays]
        pairs = [(own, "commutator") for own in actions]
        return pmtn.response(model, [1, 0], pairs, raising.T, waits, tol=draw.tol, full_output=True)

    def exact(grade):
        return third_order(lambda t: cumulant(density, t, grade), energy, *np.ix_(*delays))[0]

    return draw.problem(solve, converged(exact, draw.tol))


def absorption(draw):
    """Two molecules with dipoles in any direction, seen at a resolution that may or may not matter."""
    density, resolution = draw_density(draw, draw.temperature()), draw.scale("resolution", 0.03, 3)
    times = np.linspace(0, 6 / resolution, 2001)
    exponent = draw.scale("exponent", 0.1, 30) / cumulant(density, times[::100], FINE).real.max()
    density, dipoles = density * draw.note("lam", exponent), draw.random.normal(size=(2, 3))
    energies = draw.scale("energy", 1, 1e4) + np.array([0, draw.scale("gap", 0.1, 10) * resolution])
    detunings = resolution * np.linspace(-15, 15, 61)

    def solve():
        aggregate = pmtn.Aggregate(draw.unit * np.diag(energies), dipoles, density.environment(draw.unit))
        options = {"tol": draw.tol, "resolution": draw.unit * resolution, "full_output": True}
        values, error = aggregate.absorption(draw.unit * (energies[0] + detunings), **options)
        return values * draw.unit / height, error * draw.unit / height

    def spectrum(grade):
        signal = np.exp(-cumulant(density, times, grade) - (resolution * times) ** 2 / 2)
        lines = [fourier(times, detunings + energies[0] - energy) @ signal for energy in energies]
        return np.sum(dipoles**2, axis=1) / 3 @ np.array(lines)

    height = np.abs(spectrum(FINE)).max()
    return draw.problem(solve, converged(lambda grade: spectrum(grade).real / height, draw.tol))


def two_dimensional(draw):
    """The absorptive map of one molecule."""
    density, resolution = draw_density(draw, draw.temperature()), draw.scale("resolution", 0.1, 3)
    times = np.linspace(0, 5 / resolution, 601)
    exponent = draw.scale("exponent", 0.1, 10) / cumulant(density, times[::60], FINE).real.max()
    density, energy = density * draw.note("lam", exponent), draw.scale("energy", 1, 1e4)
    waiting, detunings = times[[0, 2 * draw.choice("wait", [10, 60, 300])]], resolution * np.linspace(-5, 5, 21)

    def solve():
        aggregate = pmtn.Aggregate([[draw.unit * energy]], [1], density.environment(draw.unit))
        omegas, options = draw.unit * (energy + detunings), {"tol": draw.tol, "resolution": draw.unit * resolution}
        maps = aggregate.two_dimensional(omegas, waiting / draw.unit, omegas, **options)
        return maps.absorptive * draw.unit**2 / height, maps.error_estimate * draw.unit**2 / height

    def spectrum(grade):
        signals = third_order(lambda t: cumulant(density, t, grade), 0, *np.ix_(times, waiting, times))
        waves = 16 / 15 * fourier(times, detunings)
        waves[:, ::2] -= fourier(times[::2], detunings) / 15  # Boole's rule, since a Stokes shift may be fast.
        waves *= np.exp(-((resolution * times) ** 2) / 2)
        return (np.tensordot(waves.conj(), signals[0] @ waves.T, 1) + np.tensordot(waves, signals[1] @ waves.T, 1)).real

    height = np.abs(spectrum(FINE)).max()
    return draw.problem(solve, converged(lambda grade: spectrum(grade) / height, draw.tol))
