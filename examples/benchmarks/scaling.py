"""How time and memory grow with the number of modes and the cutoff, and what checkpoints and imports cost.

python examples/benchmarks/scaling.py
"""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import pmtn
from pmtn.operators import sigma_x, sigma_z

warnings.simplefilter("ignore", pmtn.AccuracyWarning)  # the bond dimension is fixed, not converged


def qubit(modes):
    return pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)])


def many_modes(count):
    """A band of modes whose total coupling does not depend on their number."""
    return qubit(pmtn.Pseudomodes([pmtn.Pseudomode(w, 0.2, 0, 0.5 / count, 3) for w in np.linspace(0.1, 3, count)]))


def large_mode(cutoff):
    hot = pmtn.Pseudomode(1, 0.1, 3.5, 0.02, cutoff)
    return qubit(pmtn.Pseudomodes([hot, pmtn.Pseudomode(0.5, 1, 0, 0.1, 3)]))


def per_step(model, bond, steps=16):
    """The median seconds of a step once the bonds are full, and the run's peak of allocated megabytes."""
    options = {"times": 0.1 * np.arange(steps), "method": pmtn.TEBD(0.1, 0.0, bond), "progress": False}
    clock = pmtn.evolve(model, [1, 0], observe={"clock": lambda state: time.process_time()}, **options)["clock"]
    tracemalloc.start()
    pmtn.evolve(model, [1, 0], **options | {"times": options["times"][:4]})
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return np.median(np.diff(clock)[steps // 2 :]), peak


def table(name, sizes, make, bond):
    print(f"| {name} (bond {bond}) | ms per step | factor | peak MB | factor |\n|---|---|---|---|---|")
    before = None
    for size in sizes:
        now = np.array(per_step(make(size), bond))
        factors = ["", ""] if before is None else [f"{factor:.1f}" for factor in now / before]
        print(f"| {size} | {1e3 * now[0]:.3g} | {factors[0]} | {now[1]:.3g} | {factors[1]} |", flush=True)
        before = now
    print()


def checkpoint_cost():
    result = pmtn.evolve(many_modes(100), [1, 0], np.linspace(0, 1, 11), method=pmtn.TEBD(0.1, 0.0, 16))
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):  # the first write imports h5py
            start = time.perf_counter()
            result.save(Path(folder) / "run.h5", overwrite=True)
            seconds = time.perf_counter() - start
        size = (Path(folder) / "run.h5").stat().st_size / 1e6
    print(f"a checkpoint of 100 modes: {size:.1f} MB in {seconds:.2f} s, {seconds / 60:.2%} of the default interval")


def import_cost():
    code = "import time; start = time.perf_counter(); import pmtn; print(time.perf_counter() - start)"
    print(f"import pmtn: {min(float(subprocess.check_output([sys.executable, '-c', code])) for _ in range(3)):.2f} s")


if __name__ == "__main__":
    table("modes", [10, 100, 1000], many_modes, 8)
    table("cutoff", [25, 50, 100, 200], large_mode, 4)
    checkpoint_cost()
    import_cost()
