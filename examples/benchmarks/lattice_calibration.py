"""Does a lattice's chain reach `tol`? Seeded random models of four spins, against the same model as one site.

A model with a bath on each spin has three, since its reference is costly.

python examples/benchmarks/lattice_calibration.py [--models 12] [--first 0]
"""

import argparse
import math
import time
import warnings

import numpy as np
from element_calibration import print_table

import pmtn

TOLERANCES, REFERENCE_TOL = (1e-2, 1e-3), 1e-4


def random_problem(seed):
    count = 4 - seed % 2
    random, sites = np.random.default_rng(seed), pmtn.Lattice([2] * count)

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def on(*places):
        matrix = random.normal(size=(2 ** len(places),) * 2 + (2,)) @ [1, 1j]
        matrix = matrix + matrix.conj().T - 2 * np.trace(matrix).real * np.eye(len(matrix)) / len(matrix)
        return sites.on(places, matrix / np.ptp(np.linalg.eigvalsh(matrix)))

    hamiltonian = sum(between(0.5, 2) * on(i) for i in range(count))
    hamiltonian += between(0.5, 2) * sum(on(i, i + 1) for i in range(count - 1)) + (seed % 4 == 3) * 0.5 * on(0, 2)
    environments = [
        pmtn.Ohmic(between(0.1, 1), between(2, 6), temperature=random.choice([0, 0.5])),
        pmtn.DrudeLorentz(between(0.05, 0.4), between(0.5, 3), temperature=between(0.5, 2)),
        pmtn.Underdamped(between(0.2, 0.6), between(0.1, 0.5), between(0.8, 2), temperature=0.5),
    ]
    baths = [pmtn.Bath(on(i), environments[seed % 3]) for i in (range(count) if seed % 2 else (0, count - 1))]
    kets = [ket / np.linalg.norm(ket) for ket in random.normal(size=(count, 2, 2)) @ [1, 1j]]
    return pmtn.Model(hamiltonian, baths), sites.product(kets), np.linspace(0, between(2, 6), 9)


def site_states(problem, **options):
    result = pmtn.evolve(*problem, progress=False, **options)
    return np.array([result.site_states(i) for i in range(len(problem[0].dims))])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, rows = parser.parse_args(), {tol: [] for tol in TOLERANCES}
    for problem in map(random_problem, range(arguments.first, arguments.first + arguments.models)):
        exact = site_states(problem, tol=REFERENCE_TOL, method=pmtn.Exact())
        for tol in TOLERANCES:
            with warnings.catch_warnings(record=True, action="always") as caught:
                start = time.process_time()
                error = np.abs(site_states(problem, tol=tol, method=pmtn.TEBD()) - exact).max()
            rows[tol].append((error / tol, len(caught) > 0, time.process_time() - start))
    print_table(rows)


if __name__ == "__main__":
    main()
