"""Molecules with undamped modes, beside a plain ket on all products of Fock states under SciPy's expm_multiply.

python examples/benchmarks/vibrations.py
"""

import sys

import numpy as np
from contestants import timed
from peers import TESTS
from threadpoolctl import threadpool_limits

import pmtn

sys.path.insert(0, str(TESTS))
from molecules import pyrazine, states_of_pyrazine, trimer_by_a_ket, trimer_by_pmtn  # noqa: E402

FEMTOSECOND = 1.88365e-4  # in the unit of time that goes with cm^-1
OUTPUTS, COMPARED = 101, 25  # The plain ket gives every 25th output.


def row(name, ours, plain):
    (values, seconds), (exact, theirs) = ours, plain
    print(f"| {name} | {seconds:.2g} | {theirs:.3g} | {np.abs(values[::COMPARED] - exact).max():.0e} |", flush=True)


def main():
    print("| model | pmtn, CPU s | plain ket, CPU s | difference |\n|---|---|---|---|")
    times = np.linspace(0, 182.3, OUTPUTS)
    for cutoffs in ((28, 36), (32, 35, 25, 15)):
        result, seconds = timed(pmtn.evolve, pyrazine(len(cutoffs)), [0, 1], times, progress=False)
        plain = timed(states_of_pyrazine, cutoffs, times[::COMPARED])
        row(f"pyrazine with {len(cutoffs)} modes, to 120 fs", (result.states, seconds), plain)
    times = np.linspace(0, 72 * FEMTOSECOND, OUTPUTS)
    plain = timed(trimer_by_a_ket, (6, 11), times[::COMPARED])
    row("a trimer with 6 modes, its dipole correlation to 72 fs", timed(trimer_by_pmtn, times), plain)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
