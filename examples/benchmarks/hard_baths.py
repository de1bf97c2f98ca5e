"""Strong coupling, T = 0, long times and many lines: pmtn beside its first release and OQuPy.

    python examples/benchmarks/hard_baths.py [--environments FOLDER] [--only peers others]

It must run from a clone, which holds the first release. OQuPy is installed as for peers.py, and is credited with its
most accurate run that ends in time. pmtn's times include its fit, its reductions and its error estimate.
"""

import argparse
import resource
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from peers import HERE, measure
from threadpoolctl import threadpool_limits

# isort: split
from cases import HARD_CASES, UP, emitter, kondo, vibronic

import pmtn
from pmtn.operators import sigma_x, sigma_z

FIRST_RELEASE = "5872ba6"
LONGEST_OLD_RUN, LONGEST_PEER_RUN = 240, 40
OQUPY_LADDERS = {  # of (dt, epsrel)
    "kondo_03": [(0.25, 1e-5), (0.125, 1e-6)],
    "kondo_05": [(0.25, 1e-5), (0.125, 1e-6)],
    "subohmic": [(1 / 3, 1e-5), (1 / 6, 1e-6)],
    "long": [(1.0, 1e-4)],
}
TOLERANCES = [("kondo_09", 2e-3), ("slow", 1e-4), ("qutrit", 1e-4), ("kondo_03", 1e-4)]


def cell(run):
    return "out of time" if run is None else f"{run['cpu']:.3g} s, {run['error']:.0e}"


@contextmanager
def release(commit=FIRST_RELEASE):
    """A folder that holds the package of that commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", commit, "pmtn"], cwd=HERE.parents[1])
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Path(folder)


def beside_peers(environments):
    print("| case, at tol 1e-3 | pmtn | first release | ratio | OQuPy |\n|---|---|---|---|---|")
    with release() as old:
        for name, ladder in OQUPY_LADDERS.items():
            now = measure(name, "pmtn", {"tol": 1e-3}, None, environments, 1)
            first = measure(name, "pmtn", {"tol": 1e-3}, None, environments, 1, LONGEST_OLD_RUN, old)
            runs = [
                measure(name, "oqupy", {"dt": dt, "epsrel": epsrel}, 1e-6, environments, 1, LONGEST_PEER_RUN)
                for dt, epsrel in ladder
            ]
            peer = min(filter(None, runs), key=lambda run: run["error"], default=None)
            ratio = f"{first['cpu'] / now['cpu']:.0f}" if first else f"over {LONGEST_OLD_RUN / now['cpu']:.0f}"
            print(f"| {name} | {cell(now)} | {cell(first)} | {ratio} | {cell(peer)} |", flush=True)


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options, progress=False), time.process_time() - start


def others():
    def row(work, result, seconds, evidence):
        print(f"| {work} | {seconds:.2g} | {result.error_estimate:.0e} | {evidence} |", flush=True)

    print("| work | CPU s | estimate | evidence |\n|---|---|---|---|")
    for name, tol in TOLERANCES:
        result, seconds = timed(HARD_CASES[name].evolve, tol=tol)
        row(
            f"{name} at {tol:.0e}",
            result,
            seconds,
            f"{HARD_CASES[name].state_error(result.states):.0e} from its reference",
        )
    times = np.linspace(0, 3, 31)
    for cutoff in (20, 50, 200):  # the tunnelling is 1, and the rate pi / (2 cutoff)
        model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z / 2, kondo(0.5, cutoff))])
        result, seconds = timed(pmtn.evolve, model, UP, times[:21] * 2 * cutoff / np.pi, tol=5e-3)
        distance = np.abs(result.expect(sigma_z) - np.exp(-times[:21])).max()
        row(f"Toulouse point, cutoff {cutoff}", result, seconds, f"{distance:.2g} from the exponential")
    bath, preparing = timed(pmtn.Bath(sigma_z / 2, kondo(0.5, 20)).reduced, 15, 2, 1e-3)
    for work, hamiltonian in (
        ("reducing kondo_05, and a run", sigma_x / 2),
        ("another H", 0.7 * sigma_x + 0.3 * sigma_z),
    ):
        result, seconds = timed(pmtn.evolve, pmtn.Model(hamiltonian, [bath]), UP, 5 * times, tol=1e-3)
        row(work, result, seconds + preparing, "")
        preparing = 0
    result, seconds = timed(pmtn.evolve, emitter(), UP, np.linspace(0, 200, 201))
    error = np.abs(result.states[[10, 20, 50], 0, 0] - [0.67784, 0.45009, 0.08354]).max()
    row("an emitter in a table of 24 peaks, at 1e-04", result, seconds, f"{error:.0e} from its one-excitation solution")
    for lines in (10, 50):
        result, seconds = timed(pmtn.evolve, vibronic(lines), UP, np.linspace(0, 0.1, 51), tol=1e-3)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        row(f"vibronic_{lines} at 1e-03", result, seconds, f"at most {peak:.0f} MB")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pmtn-peers")
    parser.add_argument("--only", nargs="+", choices=["peers", "others"], default=["peers", "others"])
    arguments = parser.parse_args()
    if "peers" in arguments.only:
        beside_peers(arguments.environments)
    if "others" in arguments.only:
        with threadpool_limits(1):
            others()


if __name__ == "__main__":
    main()
