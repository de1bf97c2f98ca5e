"""Counting statistics: of a coupling that commutes, of a few undamped modes, and of a level between two leads."""

import numpy as np
from two_point import TwoPoint

import pmtn
from audit.level import NEGLIGIBLE_CURRENT, green, level_model, without_bound_state
from audit.quadrature import FINE, converged, require, resolve, resolve_relative, within
from audit.shapes import draw_density


def independent_quanta(density, times, weight, grade):
    """The integral of S(w) `weight`(w) (1 - cos wt)/(π w²) over all w, for Q² = 1. It has a row for each time."""

    def integrand(w):
        return (density.power(w) * weight(w) + density.power(-w) * weight(-w)) / np.pi

    strict = grade._replace(error=grade.error / 100)
    panels, _ = resolve_relative(lambda w: integrand(w) / (w**2 + times[-1] ** -2), density.edges(grade), strict)
    w, slow = panels.nodes, panels.per_node(np.outer(times, panels.high) < 6)
    directly = 2 * panels.weights * np.sin(np.outer(times, w) / 2) ** 2
    return np.where(slow, directly, panels.weights - panels.fourier_weights(times).real) @ (integrand(w) / w**2)


def _commuting(draw, density, times, lindblad=()):
    hamiltonian = draw.scale("bias", 0.03, 3, zero=0.3) * np.diag([0.5, -0.5])
    bath = pmtn.Bath(np.diag([1, -1]), density.environment(draw.unit))
    return pmtn.Model(draw.unit * hamiltonian, [bath], lindblad), draw.ket(2), times / draw.unit


def _with_weak_dephasing(draw):
    """A density whose variance is finite, at a strength that a hierarchy can hold."""
    density = draw_density(draw, draw.temperature())
    while "drude" in draw.notes["J"]:
        density = draw_density(draw, density.temperature)
    times = draw.times(draw.scale("", 0.1, 30))
    quanta = independent_quanta(density, times, np.ones_like, FINE).max()
    return density * draw.note("lam", draw.scale("quanta", 1e-3, 1.5) / quanta), times


def commuting_cumulants(draw):
    density, times = _with_weak_dephasing(draw)
    order = draw.choice("order", [2, 2, 3] if draw.notes["J"] in ("underdamped", "ohmic+line") else [2, 2, 3, 4])
    model, ket, scaled = _commuting(draw, density, times)

    def exact(grade):
        return np.transpose(
            [independent_quanta(density, times, lambda w, n=n: w**n, grade) for n in range(1, order + 1)]
        )

    # An odd cumulant may be small beside the even ones.
    sizes = np.abs(exact(FINE)).max(axis=0)
    sizes[0::2] = np.maximum(sizes[0::2], sizes[1] ** (np.arange(1, order + 1, 2) / 2))

    def solve():
        values = pmtn.cumulants(model, ket, scaled, order=order, tol=draw.tol)
        return values / draw.unit ** np.arange(1, order + 1) / sizes, None

    return draw.problem(solve, converged(lambda grade: exact(grade) / sizes, draw.tol), 3 * draw.tol)


def commuting_function(draw):
    """A Lindblad term that commutes as well changes nothing, but for the route that pmtn takes."""
    density, times = _with_weak_dephasing(draw)
    chi = draw.scale("chi", 0.03, 5, signed=True)
    if density.temperature and draw.chance(0.3):
        chi = chi + 1j * draw.note("Im chi", draw.random.uniform(0, 1) / density.temperature)
    lindblad = [(0.1 * draw.unit, np.diag([1, -1]))] * draw.choice("lindblad", [0, 1])
    model, ket, scaled = _commuting(draw, density, times, lindblad)

    def exact(grade):
        def weight(w):
            return np.expm1(1j * chi * np.clip(w, -600 / (chi.imag or 1e-9), 1e3))

        return np.exp(independent_quanta(density, times, weight, grade))

    def solve():
        values, error = pmtn.characteristic_function(
            model, ket, scaled, chi / draw.unit, tol=draw.tol, full_output=True
        )
        return values, error

    return draw.problem(solve, converged(exact, draw.tol))


def two_point(draw):
    """Two baths of one mode each, whose couplings commute with nothing."""
    hamiltonian, ket, times = (
        draw.hermitian(2) * draw.scale("gap", 0.1, 3),
        draw.ket(2),
        draw.times(draw.scale("", 0.3, 10)),
    )
    modes = [
        (
            bath,
            draw.hermitian(2),
            omega,
            omega * draw.scale(f"g{bath}", 0.02, 0.3),
            omega * draw.scale(f"T{bath}", 0.1, 0.5, zero=0.3),
        )
        for bath, omega in enumerate([1.0, draw.scale("omega", 0.3, 3)])
    ]
    baths = [
        pmtn.Bath(q, pmtn.DiscreteModes([w * draw.unit], [(g / w) ** 2], temperature=t * draw.unit))
        for _, q, w, g, t in modes
    ]
    model, rho0 = pmtn.Model(draw.unit * hamiltonian, baths), np.outer(ket, ket.conj())
    coarse, fine = (TwoPoint(hamiltonian, [(*mode, cutoff) for mode in modes]) for cutoff in (11, 14))
    if draw.chance(0.5):
        chis = [draw.scale("chi", 0.1, 10, signed=True)]
        exact = fine.characteristic(rho0, times, chis)
        require(exact - coarse.characteristic(rho0, times, chis), draw.tol / 10, "the cutoff")

        def solve():
            scaled = times / draw.unit, np.divide(chis, draw.unit)
            return pmtn.characteristic_function(model, ket, *scaled, tol=draw.tol, full_output=True)

        return draw.problem(solve, exact)
    order, exact = draw.choice("order", [2, 3, 4]), fine.cumulants(rho0, times)
    sizes = np.abs(exact).max(axis=0)
    sizes = np.maximum(sizes, sizes[1] * max(np.ptp(np.linalg.eigvalsh(hamiltonian)), 1) ** np.arange(-1.0, 3))[:order]
    require((exact - coarse.cumulants(rho0, times))[:, :order] / sizes, draw.tol / 10, "the cutoff")

    def solve_cumulants():
        values = pmtn.cumulants(model, ket, times / draw.unit, order=order, tol=draw.tol)
        return values / draw.unit ** np.arange(1, order + 1) / sizes, None

    return draw.problem(solve_cumulants, exact[:, :order] / sizes, 3 * draw.tol)


def levitov(energy, bands, of, grade):
    """The four cumulants per time of what goes into the second lead (Levitov and Lesovik, 1993)."""
    left, right = bands

    def integrands(w):
        transmission = left(w) * right(w) * np.abs(green(energy, bands, w)) ** 2
        forth, back = (transmission * a.fermi(w) * (1 - b.fermi(w)) for a, b in (bands, bands[::-1]))
        a, b, quantum = forth - back, forth + back, w - right.mu if of == "heat" else 1
        terms = a, b - a**2, a - 3 * a * b + 2 * a**3, b - 4 * a**2 - 3 * b**2 + 12 * a**2 * b - 6 * a**4
        return np.column_stack([term * quantum ** (n + 1) for n, term in enumerate(terms)]) / (2 * np.pi)

    edges = within((-np.inf, np.inf), *(band.edges(grade) for band in bands))
    panels, _ = resolve(lambda w: green(energy, bands, w).real, edges, grade)  # Its wings lead to a narrow resonance.
    size = np.maximum(panels.weights @ np.abs(integrands(panels.nodes)), NEGLIGIBLE_CURRENT * left.gamma)
    panels, values = resolve(lambda w: integrands(w) / size, panels.edges, grade)
    return panels.weights @ values * size


def level_noise(draw):
    energy, bands = without_bound_state(draw, 2)
    of = draw.choice("of", ["charge", "charge", "heat"])
    order = draw.choice("order", [2, 2, 3, 4] if of == "charge" else [2])
    quantum = 1.0 if of == "charge" else abs(energy) + abs(bands[0].mu - bands[1].mu) + bands[0].gamma
    powers, unit = np.arange(1, order + 1), draw.unit if of == "heat" else 1.0
    size = np.abs(levitov(energy, bands, of, FINE)[:order] / quantum**powers).max()
    allowed = max(max(0.01, 10 * draw.tol) * draw.note("size", size), 10 * NEGLIGIBLE_CURRENT * bands[0].gamma)

    def solve():
        rates = pmtn.cumulant_rates(level_model(energy, bands, draw.unit), bath=1, of=of, order=order, tol=draw.tol)
        return rates / draw.unit / (unit * quantum) ** powers, None

    exact = converged(lambda grade: levitov(energy, bands, of, grade)[:order] / quantum**powers, allowed)
    return draw.problem(solve, exact, allowed)
