"""How often is pmtn right, on exactly solvable models whose ratios of scales are drawn over decades?

python examples/benchmarks/audit.py [--first 0] [--count 20] [--families gibbs oscillator] [--seconds 10]
                                    [--workers 1] [--log FILE.jsonl] [--only oscillator:3 golden_rule:7]

The families are in tests/audit. A name in --families stands for all that start with it. Each run is a forked process.
"""

import argparse
import json
import multiprocessing
import os
import resource
import signal
import statistics
import sys
from dataclasses import asdict
from multiprocessing.connection import wait
from pathlib import Path
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("PMTN_MEMORY_GB", "4")
# This script has the package's name, so the package must come first on the path.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))

from audit import FAMILIES, problem  # noqa: E402
from audit.judge import Outcome, judge  # noqa: E402
from audit.quadrature import UnsureReference  # noqa: E402

import pmtn  # noqa: E402
from pmtn.operators import sigma_minus, sigma_x, sigma_z  # noqa: E402

VERDICTS = ["right", "warned", "silent", "refused", "slow", "crashed", "unsure"]
LONG_SECONDS = 6


def warm_up():
    """Load what pmtn imports on first use, so that no run pays for it."""
    model = pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, pmtn.Ohmic(0.01, 1, temperature=1))])
    pmtn.evolve(model, [1, 0], [0, 1], tol=1e-2)
    pmtn.steady_state(pmtn.Model(sigma_z, [pmtn.Lead(sigma_minus, pmtn.Lorentzian(1, 1, temperature=1))]), tol=1e-2)
    with mock.patch("pmtn.tuning.growth.MOST_LISTED_TRANSITIONS", 0):  # This loads the compiled loops.
        pmtn.evolve(pmtn.Model(sigma_z, [pmtn.Lead(sigma_minus, pmtn.Lorentzian(1, 1, beta=1))]), [1, 0], [0, 1])
    sites = pmtn.Lattice([2] * 9)
    pmtn.evolve(
        pmtn.Model(sites.on(0, sigma_x) @ sites.on(2, sigma_x)), sites.product([[1, 0]] * 9), [0, 0.1], tol=1e-2
    )


def child(pipe, family, seed, seconds):
    """Send the description and then the outcome. The timers' signals end the process even in compiled code."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())
    memory = int((2 * float(os.environ["PMTN_MEMORY_GB"]) + 2) * 2**30)
    resource.setrlimit(resource.RLIMIT_AS, (memory, memory))
    signal.setitimer(signal.ITIMER_REAL, 60 + 30 * seconds)
    try:
        drawn = problem(family, seed)
    except UnsureReference as failure:
        pipe.send(Outcome("unsure", message=str(failure)))
        return
    pipe.send(drawn.description)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    outcome = judge(drawn)
    signal.setitimer(signal.ITIMER_PROF, 0)
    pipe.send(outcome)


def outcome_of_death(code, description, seconds):
    if not description:
        return Outcome("unsure", message=f"the reference ended with the exit code {code}")
    if code in (-signal.SIGPROF, -signal.SIGALRM):
        return Outcome("slow", seconds=seconds, message="it hung without computing" if code == -signal.SIGALRM else "")
    return Outcome("crashed", message=f"the process ended with the exit code {code}")


def run_all(jobs, seconds, workers):
    """Yield the family, seed, description and outcome of each run as it ends."""
    context, waiting, running, descriptions = multiprocessing.get_context("fork"), jobs[::-1], {}, {}
    try:
        while waiting or running:
            while waiting and len(running) < workers:
                job, (reader, writer) = waiting.pop(), context.Pipe(duplex=False)
                running[reader] = job, context.Process(target=child, args=(writer, *job, seconds))
                running[reader][1].start()
                writer.close()
            for reader in wait(list(running)):
                try:
                    message = reader.recv()
                except EOFError:
                    message = None
                if isinstance(message, str):
                    descriptions[reader] = message
                    continue
                (job, process), description = running.pop(reader), descriptions.pop(reader, "")
                process.join()
                reader.close()
                yield *job, description, message or outcome_of_death(process.exitcode, description, seconds)
    finally:
        for _, process in running.values():
            process.kill()


def line(family, seed, description, outcome):
    ratios = {"error/tol": outcome.error, "estimate/tol": outcome.estimate}
    figures = "".join(f" {name}={value:.2g}" for name, value in ratios.items() if value is not None)
    message = f" [{outcome.message[:200]}]" if outcome.message else ""
    return f"{outcome.verdict} {family}:{seed}{figures} {outcome.seconds:.1f}s  {description}{message}"


def print_summary(outcomes):
    columns = ["family", "runs", *VERDICTS, "warned and wrong", f"finished in over {LONG_SECONDS} s"]
    columns += ["worst error/tol without a warning", "median seconds"]
    print("\n| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for family, runs in {**outcomes, "all": sum(outcomes.values(), [])}.items():
        cells = [family, len(runs), *(sum(run.verdict == verdict for run in runs) for verdict in VERDICTS)]
        cells.append(sum(run.verdict == "warned" and run.wrong for run in runs))
        cells.append(sum(run.error is not None and run.seconds > LONG_SECONDS for run in runs))
        cells.append(f"{max((run.error for run in runs if run.verdict in ('right', 'silent')), default=0):.2g}")
        cells.append(f"{statistics.median(run.seconds for run in runs):.2g}")
        print("| " + " | ".join(map(str, cells)) + " |")


def chosen_jobs(parser, arguments):
    if arguments.only:
        pairs = [text.partition(":")[::2] for text in arguments.only]
        if not all(family in FAMILIES and seed.isdecimal() for family, seed in pairs):
            parser.error(f"--only takes family:seed, and the families are {', '.join(FAMILIES)}")
        return [(family, int(seed)) for family, seed in pairs]
    if not all(any(family.startswith(start) for family in FAMILIES) for start in arguments.families):
        parser.error(f"the families are {', '.join(FAMILIES)}")
    families = [family for family in FAMILIES if family.startswith(tuple(arguments.families))]
    return [(family, arguments.first + i) for i in range(arguments.count) for family in families]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=20, help="the number of seeds for each family")
    parser.add_argument("--families", nargs="+", default=list(FAMILIES))
    parser.add_argument("--seconds", type=float, default=10, help="the CPU seconds after which a run is slow")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--log", default=os.devnull, help="a file to which each run is appended as a line of JSON")
    parser.add_argument("--only", nargs="+", metavar="FAMILY:SEED", help="run just these, and print right ones too")
    arguments = parser.parse_args()
    if min(arguments.count, arguments.seconds, arguments.workers, arguments.first + 1) <= 0:
        parser.error("--count, --seconds and --workers must be positive, and --first must not be negative")
    jobs = chosen_jobs(parser, arguments)
    outcomes = {family: [] for family, _ in jobs}
    print(f"pmtn from {Path(pmtn.__file__).parent}", flush=True)
    with open(arguments.log, "a") as log:
        warm_up()
        for family, seed, description, outcome in run_all(jobs, arguments.seconds, arguments.workers):
            outcomes[family].append(outcome)
            record = {"family": family, "seed": seed, **asdict(outcome), "wrong": outcome.wrong}
            print(json.dumps({**record, "description": description}), file=log, flush=True)
            if outcome.verdict != "right" or arguments.only:
                print(line(family, seed, description, outcome), flush=True)
    print_summary(outcomes)


if __name__ == "__main__":
    main()
