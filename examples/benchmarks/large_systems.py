"""Large hierarchies and lattices: beside the second release, on one core and on all, and beside QuTiP's HEOM.

    python examples/benchmarks/large_systems.py [--only ring9 ring18 fmo kondo strong neel ring100 bandwidth heom]

It must run from a clone. Each run is in a fresh process, with default arguments.
"""

import argparse
import os
import sys
import time

import numpy as np
from hard_baths import release
from many_sites import gap, run
from peers import TESTS
from threadpoolctl import threadpool_limits

import pmtn
from pmtn.sites.ladders.sparse_generator import SparseGenerator
from pmtn.support.threads import in_threads, slices_of, using_threads

sys.path.insert(0, str(TESTS))
from cases import ring  # noqa: E402

SECOND_RELEASE, CORES = "7b4e031", len(os.sched_getaffinity(0))
WORKS = {
    "ring9": ("`ring`, 9 sites", "ring", 9),
    "ring18": ("`ring`, 18 sites", "ring", 18),
    "fmo": ("`fmo_300K` at 1e-4", "fmo"),
    "kondo": ("the Kondo peak at 1e-2", "kondo_peak"),
    "strong": ("`strong_chain` at 1e-2", "strong_chain", 7),
    "neel": ("32 spins from the Néel state", "neel", 32),
}


def beside_the_release(name, *work):
    with release(SECOND_RELEASE) as folder:
        old = run(*work, source=folder)
    one, every = run(*work), run(*work, threads=CORES)
    assert np.array_equal(one["values"], every["values"])
    ratios = old["wall"] / one["wall"], old["wall"] / every["wall"]
    cells = f"{one['wall']:.3g} s, {one['megabytes']:.0f} MB", *(f"{ratio:.1f}" for ratio in ratios)
    print("", name, *cells, f"{one['megabytes'] / old['megabytes']:.2f}", gap(one, old), "", sep=" | ", flush=True)


def ring100():
    outcome = run("ring", 100, threads=CORES)
    print("A ring of 100: {wall:.0f} s, {megabytes:.0f} MB, estimate {estimate:.0e}".format(**outcome))


def bandwidth():
    """The bytes that the largest product of a run must move, per second, beside those of summing a long array."""
    fastest, apply, long = {}, SparseGenerator.__call__, np.ones(10**8)

    def watched(generator, terms, vector):
        start, image = time.perf_counter(), apply(generator, terms, vector)
        size = (10 * generator.entries_per_element + 36) * len(vector)
        fastest[size] = min(fastest.get(size, np.inf), time.perf_counter() - start)
        return image

    def summing():
        start = time.perf_counter()
        in_threads(lambda part: long[part].sum(), slices_of(len(long), 10**7))
        return long.nbytes / (time.perf_counter() - start)

    SparseGenerator.__call__ = watched
    for count in (1, CORES):
        with using_threads(count), threadpool_limits(count):
            fastest.clear()
            pmtn.evolve(ring(12), np.eye(12)[0], [0, 0.02], tol=1e-3, progress=False)
            ours, limit = max(fastest) / fastest[max(fastest)], max(summing() for _ in range(5))
        print(f"{count} threads: {ours / 1e9:.1f} of {limit / 1e9:.1f} GB/s, which is {ours / limit:.0%}", flush=True)


def heom():
    cases = {
        "`fmo_300K`, the first 50 fs": (
            ("fmo", 51),
            [("heom_aggregate", "fmo", 51, *rung) for rung in ((4, 1), (5, 1))],
        ),
        "`ring`, 4 sites": (("ring", 4), [("heom_aggregate", "ring", 4, *rung) for rung in ((5, 1), (6, 2))]),
        "`strong_chain`, 2 spins to t = 3": (
            ("strong_chain", 2, 7),
            [("heom_strong_pair", 7, *r) for r in ((3, 5), (4, 6))],
        ),
    }
    print("| case | HEOM's change from a coarser run | pmtn's distance from HEOM | its estimate |\n|---|---|---|---|")
    for name, (work, rungs) in cases.items():
        ours, (coarse, fine) = run(*work), (run(*rung) for rung in rungs)
        print(f"| {name} | {gap(coarse, fine)} | {gap(ours, fine)} | {ours['estimate']:.0e} |", flush=True)


def main():
    others = {work.__name__: work for work in (ring100, bandwidth, heom)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*WORKS, *others], default=[*WORKS, *others])
    print("| work | one core | times faster | on all cores | share of the memory | difference |\n" + "|---" * 6 + "|")
    run("ring", 9)  # The first large run of an installation compiles its loops.
    for name in parser.parse_args().only:
        if name in WORKS:
            beside_the_release(*WORKS[name])
        else:
            others[name]()


if __name__ == "__main__":
    main()
