"""Two-dimensional spectra of a dimer beside QuTiP's HEOM, and the spectra of FMO.

python examples/benchmarks/optical_spectra.py [--only dimer fmo]
"""

import argparse
import sys

import numpy as np
from contestants import timed
from peers import TESTS
from threadpoolctl import threadpool_limits

import pmtn

sys.path.insert(0, str(TESTS))
from line_shapes import ECHO_BATH, ECHO_DIMER, FEMTOSECOND, dimer_by_heom  # noqa: E402

OMEGAS, WAITING = np.linspace(-600, 600, 128), np.array([0, 100, 200, 400, 700]) * FEMTOSECOND
DURATION, GAUSS_NODES = 0.13, 48
HEOM_LADDER = (6, 1), (8, 1), (6, 2), (8, 2), (8, 3)  # the depth, and the number of Padé terms


def by_heom(depth, terms):
    """Its Gauss rule is about the shortest and the coarsest that errs by less than 3e-4."""
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_NODES)
    times, weights = DURATION * (nodes + 1) / 2, DURATION * weights / 2
    signals = dimer_by_heom(*ECHO_DIMER, ECHO_BATH, times, WAITING, depth, terms, rtol=1e-4)
    waves = np.exp(1j * np.outer(OMEGAS, times)) * weights
    return (np.tensordot(waves.conj(), signals[0] @ waves.T, 1) + np.tensordot(waves, signals[1] @ waves.T, 1)).real


def dimer():
    """HEOM climbs its ladder until it is within 1e-3. Errors are against pmtn at 1e-5, over the height of the map."""
    aggregate, grid = pmtn.Aggregate(*ECHO_DIMER, pmtn.DrudeLorentz(**ECHO_BATH)), (OMEGAS, WAITING, OMEGAS)
    exact = aggregate.two_dimensional(*grid, tol=1e-5, progress=False).absorptive
    maps, ours = timed(aggregate.two_dimensional, *grid, progress=False)
    print(f"| pmtn at 1e-3 | {ours:.2g} | {np.abs(maps.absorptive - exact).max() / exact.max():.0e} |", flush=True)
    for depth, terms in HEOM_LADDER:
        values, seconds = timed(by_heom, depth, terms)
        error = np.abs(values - exact).max() / exact.max()
        print(f"| HEOM at depth {depth} with {terms} Padé terms | {seconds:.3g} | {error:.0e} |", flush=True)
        if error < 1e-3:
            break


def fmo():
    """The dipoles are unit vectors in random directions, which cost as much as the real ones."""
    hamiltonian = np.loadtxt(TESTS / "reference" / "fmo_hamiltonian.csv", delimiter=",")
    dipoles = np.random.default_rng(0).normal(size=(7, 3))
    dipoles /= np.linalg.norm(dipoles, axis=1, keepdims=True)
    aggregate = pmtn.Aggregate(hamiltonian, dipoles, pmtn.DrudeLorentz(35, 106.18, temperature=53.518))
    omegas = hamiltonian.diagonal().mean() + 0.75 * OMEGAS
    works = {
        "absorption at 1e-3": lambda: aggregate.absorption(omegas),
        "emission at 1e-2": lambda: aggregate.emission(omegas, tol=1e-2),
        "one map after 200 fs, at 1e-2": lambda: aggregate.two_dimensional(omegas, WAITING[2], omegas, tol=1e-2),
    }
    for name, work in works.items():
        print(f"| FMO at 77 K, {name} | {timed(work)[1]:.3g} |", flush=True)


if __name__ == "__main__":
    parts, parser = {"dimer": dimer, "fmo": fmo}, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    with threadpool_limits(1):
        for part in parser.parse_args().only:
            parts[part]()
