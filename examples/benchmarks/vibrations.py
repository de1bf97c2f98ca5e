"""Molecules with sharp vibrations: beside a plain ket under SciPy's expm_multiply, and beside mpsqd's TDVP.

python examples/benchmarks/vibrations.py [--environments FOLDER] [--only plain mpsqd lines]
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from contestants import timed
from peers import HERE, TESTS, python_for
from threadpoolctl import threadpool_limits

import pmtn
from pmtn.operators import sigma_x, sigma_z

sys.path.insert(0, str(TESTS))
from molecules import (  # noqa: E402
    PYRAZINE,
    PYRAZINE_LEVELS,
    pyrazine,
    states_of_pyrazine,
    structured_bath,
    trimer_by_a_ket,
    trimer_by_pmtn,
    with_ground_state,
)

FEMTOSECOND = 1.88365e-4  # in the unit of time that goes with cm^-1
OUTPUTS, COMPARED = 101, 25  # The plain ket gives every 25th output.


def row(name, ours, plain):
    (values, seconds), (exact, theirs) = ours, plain
    print(f"| {name} | {seconds:.2g} | {theirs:.3g} | {np.abs(values[::COMPARED] - exact).max():.0e} |", flush=True)


def plain(_):
    print("| model | pmtn, CPU s | plain ket, CPU s | difference |\n|---|---|---|---|")
    times = np.linspace(0, 182.3, OUTPUTS)
    for cutoffs in ((28, 36), (32, 35, 25, 15)):
        result, seconds = timed(pmtn.evolve, pyrazine(len(cutoffs)), [0, 1], times, progress=False)
        ket = timed(states_of_pyrazine, cutoffs, times[::COMPARED])
        row(f"pyrazine with {len(cutoffs)} modes, to 120 fs", (result.states, seconds), ket)
    times = np.linspace(0, 72 * FEMTOSECOND, OUTPUTS)
    ket = timed(trimer_by_a_ket, (6, 11), times[::COMPARED])
    row("a trimer with 6 modes, its dipole correlation to 72 fs", timed(trimer_by_pmtn, times), ket)


def mpsqd(environments):
    """It climbs through bond dimensions until it is within 1e-3. Errors are against pmtn at 1e-4."""
    times, modes = np.linspace(0, 182.3, OUTPUTS), [(omega, (q / 2**0.5).tolist()) for omega, q in PYRAZINE]
    exact = pmtn.evolve(pyrazine(4), [0, 1], times, progress=False).states
    ours, seconds = timed(pmtn.evolve, pyrazine(4), [0, 1], times, tol=1e-3, progress=False)
    print(f"| pmtn at 1e-3 | {seconds:.2g} | {np.abs(ours.states - exact).max():.0e} |", flush=True)
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump({"hamiltonian": PYRAZINE_LEVELS.tolist(), "modes": modes, "times": times.tolist()}, file)
        file.flush()
        for bond in (16, 32, 64):
            settings = json.dumps({"dt": times[1] / 2, "bond": bond, "cutoffs": [24, 28, 20, 12]})
            command = [python_for("mpsqd", environments), HERE / "contestants.py", file.name, "mpsqd_ket", settings]
            output = subprocess.check_output(command, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})
            outcome = json.loads(output.splitlines()[-1])
            error = np.abs(outcome["real"] + 1j * np.array(outcome["imaginary"]) - exact).max()
            print(f"| mpsqd with the bond {bond} | {outcome['cpu']:.3g} | {error:.0e} |", flush=True)
            if error < 1e-3:
                break


def lines(_):
    h, bath = np.loadtxt(TESTS / "reference" / "fmo_hamiltonian.csv", delimiter=","), structured_bath()
    times = np.linspace(0, 1000 * FEMTOSECOND, 201)

    def dipoles(sites, tol):
        model, dipole = with_ground_state(h[:sites, :sites], bath)
        return pmtn.correlation(model, np.eye(sites + 1)[0], dipole, dipole, times, tol=tol, progress=False)

    omega, energies = np.array([[1663, 1416, 1376, 1243, 1193, 784, 665, 442], [165, 12.8, 93, 81, 39, 13, 16, 7.5]])
    solvent = pmtn.DrudeLorentz(358, 54.45, temperature=208.5)
    own = solvent + pmtn.DiscreteModes(omega, energies / omega, gamma=50, temperature=208.5)
    thymine = pmtn.Model(1000 * sigma_x - 500 * sigma_z, [pmtn.Bath(sigma_z / 2, own)])
    dimer = pmtn.Model(h[2:4, 2:4], [pmtn.Bath(np.diag(row), bath) for row in np.eye(2)])
    works = {
        "one molecule with 62 lines, its dipole correlation to 1 ps at 1e-3": lambda: dipoles(1, 1e-3),
        "a dimer of them, its populations to 1 ps at 1e-2": lambda: pmtn.evolve(dimer, [0, 1], times[::2], tol=1e-2),
        "thymine with 8 lines, to 100 fs at 1e-4": lambda: pmtn.evolve(thymine, [1, 0], times[::4] / 10),
        "all seven molecules of FMO, their dipole correlation to 1 ps at 1e-2": lambda: dipoles(7, 1e-2),
    }
    for name, work in works.items():
        print(f"| {name} | {timed(work)[1]:.3g} |", flush=True)


if __name__ == "__main__":
    parts = {work.__name__: work for work in (plain, mpsqd, lines)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pmtn-peers")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    with threadpool_limits(1):
        for name in arguments.only:
            parts[name](arguments.environments)
