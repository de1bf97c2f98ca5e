"""pmtn beside QuTiP, OQuPy and mpsqd on the reference cases, each run in a fresh process.

    python examples/benchmarks/peers.py [--environments FOLDER] [--only cold] [--figure speed.png]

OQuPy and mpsqd are installed from PyPI into environments of their own. Each peer tries a ladder of settings
and is credited with its fastest run within 1e-4, or else its most accurate one. Imports are not timed, nor is
the compression of exponents that the peers are given. pmtn's times include its fit and its error estimate.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
TESTS = HERE.parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from cases import CASES, HARD_CASES  # noqa: E402

ALL_CASES = CASES | HARD_CASES
WANTED = 1e-4
LONGEST_RUN, LONGEST_THREADED_RUN = 300, 45
DECOUPLING_OUTPUTS = 26  # mesolve's share of the 1000; its time is scaled up, and errors are taken there


def heom(*ladder):
    """From (depth, tolerance of the compression or fit, or None for the exponents as they are)."""
    return [("heom", {"depth": depth, "rtol": 1e-6}, tol) for depth, tol in ladder]


def ours(**settings):
    return [("pmtn", settings, None)]


FOCK_HOT, FOCK_DECOUPLING = ["pseudomodes", [50, 5]], ["pseudomodes", 3, 50]
CONTESTS = {
    "decoupling": {
        "pmtn, five pseudomodes": ours(stage=FOCK_DECOUPLING),
        "mesolve": [("mesolve", {"rtol": 1e-4, "outputs": DECOUPLING_OUTPUTS}, None)],
    },
    "hot": {
        "pmtn, cutoffs 50 and 5": ours(stage=FOCK_HOT),
        "pmtn": ours(),
        "mesolve": [("mesolve", {"rtol": 1e-4, "outputs": None}, None)],
        "HEOM": heom((24, None), (30, None), (36, None)),
    },
    "cold": {
        "pmtn, 31 exponents": ours(stage=["dissipatons"]),
        "pmtn": ours(),
        "HEOM, 31 exponents": heom((3, None), (4, None), (5, None)),
        "HEOM, compressed": heom((6, 1e-3), (4, 3e-4), (5, 3e-4), (6, 3e-4)),
        "mpsqd, 31 exponents": [
            ("mpsqd", {"dt": dt, "bond": bond, "levels": [7, 7, 7, 5, 4, 3], "krylov": 10}, None)
            for dt, bond in ((0.1, 8), (0.1, 10), (0.05, 14), (0.05, 20))  # (0.1, 14) blows up
        ],
        "OQuPy": [
            ("oqupy", {"dt": dt, "epsrel": epsrel}, None)
            for dt, epsrel in ((0.2, 1e-5), (0.2, 1e-6), (0.1, 3e-7), (0.1, 3e-8), (0.05, 1e-8))
        ],
    },
    "transport": {"pmtn": ours(), "HEOM": heom((4, None), (5, None), (6, None), (7, None))},
    "ohmic": {"pmtn": ours(), "HEOM": heom((5, 1e-3), (5, 2e-4), (5, 3e-5), (6, 3e-5))},
    "fmo": {"pmtn": ours(), "HEOM": heom((3, None), (4, None))},
}


def problem_for(name, tol):
    case, baths = ALL_CASES[name], []
    for q, environment in case.baths:
        if name == "ohmic" or name in HARD_CASES:
            environment = environment.fit(case.times[-1], tol or 1e-3)
        elif tol:
            environment = environment.compress(tol)
        baths.append((q.tolist(), environment.amplitudes.tolist(), environment.rates.tolist()))
    stage = {"hot": FOCK_HOT, "decoupling": FOCK_DECOUPLING}.get(name)
    modes = case.baths[0][1].pseudomodes(*stage[1:]) if stage else []
    return {
        "name": name,
        "hamiltonian": None if callable(case.hamiltonian) else case.hamiltonian.tolist(),
        "baths": baths,
        "modes": [(mode.omega, mode.gamma, mode.n, mode.lam2, mode.cutoff) for mode in modes],
        "rho0": np.outer(case.rho0, case.rho0).tolist(),
        "times": case.times.tolist(),
    }


def python_for(solver, environments):
    if solver not in ("oqupy", "mpsqd"):
        return sys.executable
    python = environments / f"env_{solver}" / "bin" / "python"
    if not python.exists():
        venv.create(python.parents[1], with_pip=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", solver], check=True)
    return python


def measure(name, solver, settings, tol, environments, threads, seconds=LONGEST_RUN, source=HERE.parents[1]):
    """`source` is the folder that holds the package."""
    with tempfile.NamedTemporaryFile() as file:
        pickle.dump(problem_for(name, tol), file)
        file.flush()
        variables = os.environ | {
            "OPENBLAS_NUM_THREADS": str(threads),
            "OMP_NUM_THREADS": str(threads),
            "PYTHONPATH": os.pathsep.join(map(str, (source, TESTS))),
        }
        command = [
            python_for(solver, environments),
            HERE / "contestants.py",
            file.name,
            solver,
            json.dumps(settings),
        ]
        try:
            output = subprocess.run(command, env=variables, stdout=subprocess.PIPE, timeout=seconds, check=True).stdout
        except (subprocess.TimeoutExpired, subprocess.CalledProcessError):
            return None
    outcome = json.loads(output.splitlines()[-1])
    states = np.array(outcome.pop("real")) + 1j * np.array(outcome.pop("imaginary"))
    compared = states[:DECOUPLING_OUTPUTS] if name == "decoupling" else states
    scale = (len(ALL_CASES[name].times) - 1) / (len(states) - 1)
    return outcome | {
        "cpu": outcome["cpu"] * scale,
        "wall": outcome["wall"] * scale,
        "error": ALL_CASES[name].state_error(compared),
    }


def draw(points, path):
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
    for ax, (name, lines) in zip(axes.flat, points.items(), strict=False):
        for label, runs in lines.items():
            style = {"marker": "*", "markersize": 14} if label.startswith("pmtn") else {"marker": "o"}
            ax.loglog([run["cpu"] for run in runs], [run["error"] for run in runs], label=label, **style)
        ax.axhline(WANTED, color="grey", linestyle=":")
        ax.set(title=name, xlabel="CPU seconds", ylabel="largest error in the state")
        ax.xaxis.set_minor_formatter("")
        ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=2)
    figure.savefig(path, dpi=80)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pmtn-peers")
    parser.add_argument("--only", nargs="+", choices=CONTESTS, default=CONTESTS)
    parser.add_argument("--figure", default="speed.png")
    arguments = parser.parse_args()
    print("| case | solver | settings | error | CPU s, one thread | wall s, all cores | peak MB |")
    print("|---|---|---|---|---|---|---|")
    points = {}
    for name in arguments.only:
        for label, ladder in CONTESTS[name].items():
            runs = points.setdefault(name, {}).setdefault(label, [])
            for rung in ladder:
                if (run := measure(name, *rung, arguments.environments, 1)) is None:
                    break
                runs.append(run | {"rung": rung})
                if run["error"] <= WANTED:
                    break
            if not runs:
                print(f"| {name} | {label} | failed, or over {LONGEST_RUN} s | | | | |")
                continue
            best = min(runs, key=lambda run: run["error"])
            solver, settings, tol = best["rung"]
            threaded = measure(name, *best["rung"], arguments.environments, os.cpu_count(), LONGEST_THREADED_RUN)
            wall = f"{threaded['wall']:.3g}" if threaded else f"over {LONGEST_THREADED_RUN}"
            shown = ", ".join(f"{key} {value}" for key, value in (settings | {"exponents to": tol}).items() if value)
            print(
                f"| {name} | {label} | {'' if solver == 'pmtn' else shown} | {best['error']:.0e} | {best['cpu']:.3g} "
                f"| {wall} | {best['megabytes']:.0f} |",
                flush=True,
            )
    draw(points, arguments.figure)


if __name__ == "__main__":
    main()
