"""Do models with leads reach `tol`? Seeded random dots, against Green's functions or a run at 3e-4.

python examples/benchmarks/lead_calibration.py [--models 20] [--first 0]
"""

import argparse
import math
import sys
import time
import warnings

import numpy as np
from element_calibration import print_table
from peers import TESTS

import pmtn
from pmtn.operators import fermion_modes

sys.path.insert(0, str(TESTS))
from dense import random_hermitian  # noqa: E402
from fermions import FreeModel, anderson  # noqa: E402

OMEGAS = np.linspace(-4, 4, 33)


def random_problem(seed):
    """A function of tol, and its exact value, which is on the scale to which tol refers."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return math.exp(random.uniform(math.log(low), math.log(high)))

    if seed % 2:
        levels, temperature = 1 + seed % 4 // 3, random.choice([0, between(0.01, 1)])
        bands = [(between(0.02, 1), between(1, 20), random.normal()) for _ in range(2)]
        leads = [pmtn.Lorentzian(gamma, width, mu=mu, temperature=temperature) for gamma, width, mu in bands]
        orbitals = np.eye(levels)[[0, -1]]
        free = FreeModel(random_hermitian(seed, levels), list(zip(orbitals, leads, strict=True)))

        def densities(tol):
            state = pmtn.steady_state(free.model(), tol=tol, progress=False)
            return np.array([[state.expect(b.T @ a) for b in free.modes] for a in free.modes])

        return densities, free.densities()
    u, bias = between(1, 8), between(0.3, 3) * np.array([1, -1]) if seed % 8 == 4 else [0]
    model = anderson(between(0.1, 1) + 0.3 * (len(bias) - 1), u, -u * random.uniform(0, 1), bias, between(2, 10))

    def value(tol):
        if seed % 4 == 2:
            density = pmtn.density_of_states(model, fermion_modes(2)[0], OMEGAS, tol=tol, progress=False)
            return density / density.max()
        return pmtn.evolve(model, np.eye(4)[1], np.linspace(0, 8, 9), tol=tol, progress=False).states

    return value, value(3e-4)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=20)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments, rows = parser.parse_args(), {}
    for value, exact in map(random_problem, range(arguments.first, arguments.first + arguments.models)):
        for tol in (1e-2, 3e-3):
            with warnings.catch_warnings(record=True, action="always") as caught:
                start = time.process_time()
                error = np.abs(value(tol) - exact).max()
            rows.setdefault(tol, []).append((error / tol, len(caught) > 0, time.process_time() - start))
    print_table(rows)


if __name__ == "__main__":
    main()
