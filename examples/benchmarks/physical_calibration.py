"""Random baths as physical modes, run in their own Fock space: the errors of the fit and of the run, over tol."""

import argparse
import time

import numpy as np

import pmtn
from pmtn.operators import sigma_x, sigma_z

TOL = 1e-3


def random_environment(random):
    temperature = random.choice([0, random.uniform(0.1, 1)])
    return [
        pmtn.Ohmic(random.uniform(0.1, 1), random.uniform(2, 6), random.choice([0.5, 1, 3]), temperature=temperature),
        pmtn.Underdamped(*random.uniform([0.2, 0.05, 0.6], [0.6, 0.4, 2]), temperature=temperature),
        pmtn.DrudeLorentz(*random.uniform([0.05, 0.5], [0.3, 2]), temperature=max(temperature, 0.2)),
    ][random.integers(3)]


def measured(seed):
    random = np.random.default_rng(seed)
    environment, times = random_environment(random), np.linspace(0, random.uniform(4, 12), 11)
    hamiltonian, modes = (sigma_x + random.uniform() * sigma_z) / 2, environment.physical_modes(times[-1], TOL)

    def run(bath, **options):
        return pmtn.evolve(pmtn.Model(hamiltonian, [pmtn.Bath(sigma_z / 2, bath)]), [1, 0], times, **options)

    start = time.process_time()
    result = run(modes, tol=TOL, observe={"negativity": pmtn.State.negativity})
    seconds, exact = time.process_time() - start, run(modes, tol=TOL / 30).states
    errors = (np.abs(states - exact).max() / TOL for states in (run(environment, tol=TOL / 30).states, result.states))
    return len(modes), *errors, seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=20)
    rows = np.array([measured(seed) for seed in range(parser.parse_args().models)])
    for name, column in zip(("modes", "error of the fit", "error of the run", "CPU seconds"), rows.T, strict=True):
        print(f"{name}: median {np.median(column):.2g}, largest {column.max():.2g}")
