"""Spin chains and oscillators, beside OQuPy.

    python examples/benchmarks/many_sites.py [--environments FOLDER] [--only chains oqupy oscillators]

Each run is in a fresh process on one thread, and pmtn has its default arguments.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from peers import HERE, TESTS, python_for

LONGEST_PEER_RUN = 240
OQUPY_LADDER = [(0.25, 1e-5, 1e-5), (0.125, 1e-6, 1e-6)]  # dt, and epsrel of the process tensors and of the chain


def run(*work, python=sys.executable, source=HERE.parents[1], seconds=None, threads=1):
    """The CPU seconds, the peak megabytes, the estimate and the compared values; None if it is out of time."""
    variables = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    variables["PYTHONPATH"] = f"{source}{os.pathsep}{TESTS}"
    command = [python, HERE / "many_sites_runs.py", json.dumps(work)]
    try:
        output = subprocess.check_output(command, env=os.environ | variables, timeout=seconds)
    except subprocess.TimeoutExpired:
        return None
    outcome = json.loads(output.splitlines()[-1])
    return outcome | {"values": np.array(outcome["values"])}


def row(work, outcome, evidence=""):
    if outcome is None:
        print(f"| {work} | over {LONGEST_PEER_RUN} | | | |", flush=True)
        return
    estimate = f"{outcome['estimate']:.0e}" if outcome["estimate"] else ""
    print(f"| {work} | {outcome['cpu']:.3g} | {outcome['megabytes']:.0f} | {estimate} | {evidence} |", flush=True)


def gap(a, b):
    return f"{np.abs(a['values'] - b['values']).max():.0e}"


def chains(_):
    short, long, fine = run("chain", 20, 1e-3), run("chain", 80, 1e-3), run("chain", 20, 1e-4)
    row("`xx_chain`, 20 spins", short, f"{gap(short, fine)} from a run at 1e-4")
    growth = long["cpu"] / short["cpu"], long["megabytes"] / short["megabytes"]
    row("`xx_chain`, 80 spins", long, "{:.1f} times the time, {:.1f} times the memory".format(*growth))


def oqupy(environments):
    ours, exact = run("chain", 5, 1e-3), run("chain", 5, 2e-5)
    row("`xx_chain`, 5 spins", ours, f"{gap(ours, exact)} from a run at 2e-5")
    for rung in OQUPY_LADDER:
        peer = run("oqupy_chain", 5, *rung, python=python_for("oqupy", environments), seconds=LONGEST_PEER_RUN)
        evidence = peer and f"{gap(peer, exact)} from the same; {peer['cpu'] / ours['cpu']:.0f} times slower"
        row("the same by OQuPy's PT-TEBD, dt {}, epsrel {:.0e} and {:.0e}".format(*rung), peer, evidence)
        if peer is None:
            break


def oscillators(_):
    few, many = run("oscillator", 25), run("oscillator", 100)
    row("`oscillator` at 1e-4, 25 levels", few)
    row("the same with 100 levels", many, f"{gap(few, many)} from 25 levels")


def main():
    works = {work.__name__: work for work in (chains, oqupy, oscillators)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--environments", type=Path, default=Path(tempfile.gettempdir()) / "pmtn-peers")
    parser.add_argument("--only", nargs="+", choices=works, default=works)
    arguments = parser.parse_args()
    print("| work, at 1e-3 unless stated | CPU s | peak MB | estimate | evidence |\n|---|---|---|---|---|", flush=True)
    for name in arguments.only:
        works[name](arguments.environments)


if __name__ == "__main__":
    main()
