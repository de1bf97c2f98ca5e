"""The gradient by 200 amplitudes, beside one run on the prepared bath and beside OQuPy.

    python examples/benchmarks/gradients.py [--environments FOLDER]

A qubit in a cold Ohmic bath is driven for t = 5 by two controls on 100 intervals. Errors are those of the value and
of the gradient over its largest element, against a run at 1e-6. OQuPy is given the derivatives of its propagators.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from contestants import timed
from scipy.linalg import expm_frechet

X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]) / 2
EDGES, ALPHA, CUTOFF, TEMPERATURE = np.linspace(0, 5, 101), 0.6, 4.0, 0.1
U = np.column_stack([1.2 * np.sin(np.pi * EDGES[1:] / 5), 0.5 * np.cos(EDGES[1:])])
OQUPY_LADDER, LONGEST_PEER_RUN = [1e-5, 1e-6, 1e-7, 1e-8], 120  # epsrel


def by_oqupy(epsrel):
    """In its own Python. Its step is one interval."""
    import oqupy

    dt = EDGES[1]
    density = oqupy.PowerLawSD(ALPHA / 2 / np.pi, 1, CUTOFF, "exponential", temperature=TEMPERATURE)
    parameters = oqupy.TempoParameters(dt=dt, epsrel=epsrel)
    bath = oqupy.Bath(Z, density)
    tensor, preparing = timed(oqupy.pt_tempo_compute, bath, 0.0, 5 + dt / 2, parameters, progress_type="silent")
    drift, *controls = (-1j * oqupy.operators.commutator(a) * dt / 2 for a in (Z / 2, X, Y))

    def derivatives(_, u):
        return [expm_frechet(drift + np.tensordot(u, controls, 1), control)[1] for control in controls]

    system = oqupy.ParameterizedSystem(lambda x, y: Z / 2 + x * X + y * Y, propagator_derivatives=derivatives)
    arguments = system, np.diag([1.0, 0]), 2 * Z.T, [tensor], U.repeat(2, axis=0)
    found, seconds = timed(oqupy.state_gradient, *arguments, progress_type="silent")
    value, gradient = np.trace(2 * Z @ found["final_state"]), found["gradient"].reshape(-1, 2, 2).sum(axis=1)
    print(json.dumps([preparing, seconds, value.real, gradient.real.tolist()]))


def main(environments):
    from peers import python_for

    import pmtn

    def problem(bath, tol):
        return pmtn.ControlProblem(pmtn.Model(Z / 2, [bath]), [X, Y], EDGES, [1, 0], 2 * Z, tol=tol)

    def row(solver, preparing, seconds, value, gradient):
        errors = abs(value - exact[0]), np.abs(gradient - exact[1]).max() / np.abs(exact[1]).max()
        print(f"| {solver} | {preparing:.2g} | {seconds:.2g} |", "{:.0e}, {:.0e} |".format(*errors), flush=True)

    bath = pmtn.Bath(Z, pmtn.Ohmic(ALPHA, CUTOFF, temperature=TEMPERATURE))
    exact = problem(bath, 1e-6).value_and_gradient(U)
    print("| solver | preparing the bath, s | value and gradient, s | errors |\n|---|---|---|---|")
    reduced, reducing = timed(bath.reduced, 5, 2, 1e-3)
    for name, own, earlier in (
        ("pmtn at 1e-3", problem(bath, 1e-3), 0),
        ("on `Bath.reduced`", problem(reduced, 1e-3), reducing),
    ):
        (_, first), (found, later) = (timed(own.value_and_gradient, U) for _ in range(2))
        row(name, earlier + first - later, later, *found)
    print(f"| one `evolve` on that | | {timed(pmtn.evolve, own.model(U), [1, 0], [0, 5], tol=1e-3)[1]:.2g} | |")
    for epsrel in OQUPY_LADDER:
        command = [python_for("oqupy", environments), __file__, "--oqupy", str(epsrel)]
        try:
            output = subprocess.check_output(command, timeout=LONGEST_PEER_RUN)
        except subprocess.TimeoutExpired:
            break
        row(f"OQuPy, epsrel {epsrel:.0e}", *json.loads(output.splitlines()[-1]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pmtn-peers")
    parser.add_argument("--oqupy", type=float, help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}))
    by_oqupy(chosen.oqupy) if chosen.oqupy else main(chosen.environments)
