"""Do negativity, mutual information, mode states and interaction terms reach `tol`, or warn?

    python examples/benchmarks/observer_calibration.py [--models 48] [--first 0] [--method TEBD] [--cache FOLDER]

Seeded models with open cutoffs, against dense diagonalization and dense Lindblad integrations. Each quantity is
measured through `observe`, and on the `final_state` of a run without observers.
"""

import argparse
import pickle
import sys
import time
import warnings
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))

from physical_modes import QUANTITIES, ModeModel  # noqa: E402

import pmtn  # noqa: E402

TOLERANCES = (1e-3, 1e-4, 1e-5)


def reference(seed, folder):
    path = folder and folder / f"modes-{seed}.pickle"
    if path and path.exists():
        return pickle.loads(path.read_bytes())
    values = ModeModel.random(seed).converged(min(TOLERANCES) / 3)
    if path:
        path.write_bytes(pickle.dumps(values))
    return values


def outcomes(case, exact, tol, method):
    """(way, quantity, error, whether it warned) for one model."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = pmtn.evolve(case.model(), case.ket, case.times, tol=tol, method=method, observe=case.observers())
    for name in QUANTITIES:
        yield "observe", name, np.abs(result[name] - exact[name]).max(), bool(caught)
    final = pmtn.evolve(case.model(), case.ket, case.times, tol=tol, method=method).final_state
    for name, observer in case.observers().items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            error = np.abs(observer(final) - exact[name][-1]).max()
        yield "final_state", name, error, bool(caught)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=48)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--method", choices=["TEBD", "TDVP", "Exact"])
    parser.add_argument("--cache", type=Path, help="an existing folder that keeps the references")
    arguments = parser.parse_args()
    method, rows = arguments.method and getattr(pmtn, arguments.method)(), {}
    for seed in range(arguments.first, arguments.first + arguments.models):
        exact, start, worst = reference(seed, arguments.cache), time.process_time(), 0.0
        for tol in TOLERANCES:
            for way, name, error, warned in outcomes(ModeModel.random(seed), exact, tol, method):
                rows.setdefault((name, way), []).append((error / tol, warned))
                worst = max(worst, error / tol)
        print(f"seed {seed}: {worst:.2g} tol at worst, {time.process_time() - start:.1f} s", file=sys.stderr)
    print("| quantity | through | runs | within tol | warned | largest error/tol | largest without a warning |")
    print("|---|---|---|---|---|---|---|")
    for (name, way), values in sorted(rows.items()):
        errors, warned = np.array(values).T
        print(
            f"| {name} | `{way}` | {len(errors)} | {100 * np.mean(errors <= 1):.3g}% | {int(warned.sum())} "
            f"| {errors.max():.2g} | {errors[warned == 0].max(initial=0):.2g} |"
        )


if __name__ == "__main__":
    main()
