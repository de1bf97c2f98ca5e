"""The Anderson model with U = 2 Gamma and W = 10 Gamma, beside QuTiP's HEOM; and its Kondo peak.

    python examples/benchmarks/leads.py [--only heom kondo]

The dot starts empty, and runs to t = 10/Gamma. HEOM climbs a ladder of Padé terms and depths, cheapest first, until its
state is within 1e-3 of a run at 3e-5; only that rung is charged.
"""

import argparse
import math
import sys
from functools import partial

import numpy as np
import qutip
from contestants import best_rung, timed
from peers import TESTS
from qutip.solver.heom import HEOMSolver
from threadpoolctl import threadpool_limits

import pmtn
from pmtn.operators import fermion_modes

sys.path.insert(0, str(TESTS))
from fermions import anderson  # noqa: E402

TARGET, TIMES, LONGEST_PEER_RUN = 1e-3, np.linspace(0, 10, 21), 100
RUNGS = sorted(
    ((k, depth) for k in range(2, 15, 2) for depth in (2, 3, 4)), key=lambda r: math.comb(4 * r[0] + 4, r[1])
)


def by_heom(temperature, terms, depth):
    exponents = qutip.LorentzianEnvironment(temperature, 0, 1, 10).approx_by_pade(terms)
    baths = [(exponents, qutip.Qobj(d)) for d in fermion_modes(2)]
    options = {"progress_bar": False, "rtol": 1e-4, "atol": 1e-6, "nsteps": 10**6}
    solver = HEOMSolver(qutip.Qobj(anderson(temperature).hamiltonian), baths, depth, options=options)
    return np.array([state.full() for state in solver.run(qutip.fock_dm(4, 0), TIMES).states])


def heom():
    for temperature in (1 / 4, 1 / 20):
        model, name = anderson(temperature), f"T = Γ/{1 / temperature:g}"
        result, ours = timed(pmtn.evolve, model, np.eye(4)[0], TIMES, tol=TARGET, progress=False)
        exact = pmtn.evolve(model, np.eye(4)[0], TIMES, tol=3e-5, progress=False).states
        print(f"| {name}, pmtn | {ours:.2g} | {np.abs(result.states - exact).max():.0e} |", flush=True)
        error, seconds, (terms, depth) = best_rung(
            partial(by_heom, temperature),
            RUNGS,
            lambda each, exact=exact: np.abs(each - exact).max(),
            TARGET,
            LONGEST_PEER_RUN,
        )
        evidence = f"{error:.0e}; {seconds / ours:.0f} times as long"
        print(f"| {name}, HEOM with {terms} Padé terms at depth {depth} | {seconds:.3g} | {evidence} |", flush=True)


def kondo():
    omegas = np.linspace(-3, 3, 61)
    density, seconds = timed(
        pmtn.density_of_states, anderson(0.01), fermion_modes(2)[0], omegas, tol=1e-2, progress=False
    )
    print(f"| the Kondo peak at T = Γ/100, at 1e-2 | {seconds:.2g} | {density[30] * np.pi / 2:.3f} of 2/πΓ |")


if __name__ == "__main__":
    works = {work.__name__: work for work in (heom, kondo)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=works, default=works)
    print("| work | CPU s | error |\n|---|---|---|")
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            works[name]()
