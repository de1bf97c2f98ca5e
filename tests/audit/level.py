"""A level without interactions between leads, by its Green's function."""

from dataclasses import replace

import numpy as np

import pmtn
from audit.bands import draw_bands
from audit.propagator import Propagator
from audit.quadrature import FINE, converged, require, resolve, within

NEGLIGIBLE_CURRENT = 1e-9  # In units of the tunnelling rate.


def one_particle_matrices(h, leads, start, times, grade):
    """<d_j† d_i> at each time, for orbitals with the Hamiltonian h. `leads` holds pairs of an orbital and a band."""

    def generator(z):
        matrices = np.tile(h + 0j, (len(z), 1, 1))
        for orbital, band in leads:
            matrices[:, orbital, orbital] += band.self_energy(z)
        return matrices

    marks = np.concatenate([band.marks for _, band in leads])
    propagator = Propagator(generator, times, marks, np.abs(h).sum() + np.abs(marks).max(), grade)
    total = propagator.amplitudes @ start @ propagator.amplitudes.conj().swapaxes(1, 2)
    for orbital, band in leads:
        total += propagator.fed(orbital, lambda w, b=band: b(w) * b.fermi(w) / (2 * np.pi), band.edges(grade))
    return total


def green(energy, bands, z):
    return 1 / (z - energy - sum(band.self_energy(z) for band in bands))


def thermal_occupation(energy, bands, grade):
    """By the Matsubara sum, which includes bound states. Its tail, and all of it at T = 0, is an integral."""
    mu, spacing, count = bands[0].mu, 2 * np.pi * bands[0].temperature, 500 * grade.order

    def on_the_axis(y):
        return green(energy, bands, mu + 1j * y).real

    edges = within((spacing * count, np.inf), [0], np.geomspace(1e-12, 1e12, 3 * grade.order))
    panels, values = resolve(on_the_axis, edges, grade)
    terms = on_the_axis(spacing * (np.arange(count) + 0.5)).sum() if spacing else 0
    return 0.5 + (spacing * terms + panels.weights @ values) / np.pi


def scattering(energy, bands, grade):
    """The level's weight in scattering states, its occupation, and Landauer's current from the first lead."""
    first, last = bands[0], bands[-1]

    def integrands(w):
        propagator = green(energy, bands, w)
        rows = [sum(band(w) for band in bands), sum(band(w) * band.fermi(w) for band in bands)]
        rows.append(first(w) * last(w) * (first.fermi(w) - last.fermi(w)))
        # The far wings of G lead the panels to a narrow resonance.
        return np.column_stack([*(np.array(rows) * np.abs(propagator) ** 2 / (2 * np.pi)), propagator.real])

    edges = within((-np.inf, np.inf), *(band.edges(grade) for band in bands))
    panels, values = resolve(integrands, edges, grade)
    size = max(panels.weights @ np.abs(values[:, 2]), NEGLIGIBLE_CURRENT * first.gamma)
    panels, values = resolve(lambda w: integrands(w)[:, :3] / [1, 1, 100 * size], panels.edges, grade)
    return panels.weights @ values * [1, 1, 100 * size]


def _drawn(draw, count):
    return draw.scale("level", 3e-3, 30, signed=True), draw_bands(draw, count)


def without_bound_state(draw, count):
    """A bound state leaves the steady state open, so a band that has one gives way to a Lorentzian."""
    energy, bands = _drawn(draw, count)
    if bands[0].shape != "lorentzian" and scattering(energy, bands, FINE)[0] < 1 - 1e-8:
        bands = [replace(band, shape=draw.note("band", "lorentzian")) for band in bands]
    require(scattering(energy, bands, FINE)[0] - 1, 1e-6, "the sum rule")
    return energy, bands


def level_model(energy, bands, unit):
    leads = [pmtn.Lead(np.eye(2, k=1), band.environment(unit)) for band in bands]
    return pmtn.Model(np.diag([0, energy * unit]), leads)


def transient(draw):
    energy, bands = _drawn(draw, draw.choice("", [1, 2]))
    times = draw.times(draw.scale("", 0.05, 50) / sum(band.gamma for band in bands))
    start, leads = draw.choice("n0", [0, 1]), [(0, band) for band in bands]
    h, matrix = np.array([[energy]]), np.array([[start]])
    exact = converged(lambda grade: one_particle_matrices(h, leads, matrix, times, grade), draw.tol)

    def solve():
        result = pmtn.evolve(level_model(energy, bands, draw.unit), np.eye(2)[start], times / draw.unit, tol=draw.tol)
        return result.states[:, 1, 1], result.error_estimate

    return draw.problem(solve, exact[:, 0, 0].real)


def _occupation(draw, solver, energy, bands, calculate):
    def solve():
        state = solver(level_model(energy, bands, draw.unit), tol=draw.tol)
        return state.reduced()[1, 1], state.error_estimate

    return draw.problem(solve, converged(calculate, draw.tol))


def steady_occupation(draw):
    energy, bands = without_bound_state(draw, draw.choice("", [1, 2]))
    return _occupation(draw, pmtn.steady_state, energy, bands, lambda grade: scattering(energy, bands, grade)[1])


def equilibrium_occupation(draw):
    energy, bands = _drawn(draw, 1)
    return _occupation(
        draw, pmtn.equilibrium_state, energy, bands, lambda grade: thermal_occupation(energy, bands, grade)
    )


def current(draw):
    energy, bands = without_bound_state(draw, 2)
    size = abs(draw.note("current", scattering(energy, bands, FINE)[2]))
    floor = NEGLIGIBLE_CURRENT * sum(band.gamma for band in bands)
    allowed = max(0.01, 10 * draw.tol) * size if size > floor else floor

    def solve():
        state = pmtn.steady_state(level_model(energy, bands, draw.unit), tol=draw.tol)
        return np.array([-state.particle_current(0), state.particle_current(1)]) / draw.unit, state.error_estimate

    return draw.problem(solve, [converged(lambda grade: scattering(energy, bands, grade)[2], allowed)] * 2, allowed)
