"""Does pmtn reach `tol`, and is its error estimate honest? Seeded random models against QuTiP's HEOM.

    python examples/benchmarks/calibration.py [--models 120] [--method TEBD] [--cache FOLDER]

Each model is run at every tol from 1e-3 to 1e-6 that is at least five times the last change of its reference.
"""

import argparse
import math
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import qutip
from qutip.core.environment import system_terminator
from qutip.solver.heom import HEOMSolver

import pmtn

TOLERANCES = (1e-3, 1e-4, 1e-5, 1e-6)
LARGEST_EFFORT = 1e8  # entries of QuTiP's vector, times its fastest rate, times the duration


@dataclass
class Problem:
    hamiltonian: np.ndarray
    drive: tuple[np.ndarray, float] | None
    baths: list  # of (coupling, QuTiP environment, Matsubara terms or None for the physical bath)
    rho0: np.ndarray
    times: np.ndarray

    def model(self) -> pmtn.Model:
        baths = [pmtn.Bath(q, env if k is None else env.approximate("matsubara", k)) for q, env, k in self.baths]
        if self.drive is None:
            return pmtn.Model(self.hamiltonian, baths)
        operator, frequency = self.drive
        return pmtn.Model(lambda t: self.hamiltonian + math.cos(frequency * t) * operator, baths)


def random_problem(seed: int) -> Problem:
    random = np.random.default_rng(seed)
    levels, bath_count = random.choice([2, 2, 3, 4]), random.choice([1, 1, 2])

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    def hermitian(spread: float) -> np.ndarray:
        matrix = random.normal(size=(levels, levels, 2)) @ [1, 1j]
        matrix = matrix + matrix.conj().T
        return matrix * spread / np.ptp(np.linalg.eigvalsh(matrix))

    baths = []
    for _ in range(bath_count):
        temperature, strength = between(0.1, 4), between(0.005, 0.5) / bath_count
        if random.random() < 0.5:
            environment = qutip.DrudeLorentzEnvironment(temperature, strength, between(0.3, 3))
        else:
            frequency = between(0.5, 2)
            width = 2 * frequency * between(0.04, 0.7)
            environment = qutip.UnderDampedEnvironment(temperature, frequency * math.sqrt(strength), width, frequency)
        # A series cut before it has passed the bath's own rate is no bath at all.
        needed = int(environment.gamma / (np.pi * temperature))
        physical = random.random() < 0.4 or needed > 4 - bath_count
        baths.append(
            (
                hermitian(between(1, 2)),
                environment,
                None if physical else needed + random.integers(4 - bath_count),
            )
        )
    drive = (hermitian(between(0.2, 1)), between(0.5, 2)) if random.random() < 0.3 else None
    ket = random.normal(size=(levels, 2)) @ [1, 1j]
    rho0 = np.outer(ket, ket.conj()) / np.vdot(ket, ket)
    return Problem(hermitian(between(0.5, 2)), drive, baths, rho0, np.linspace(0, between(4, 25), 31))


def heom(problem: Problem, depth: int, pade_terms: int) -> np.ndarray | None:
    """The states, or None if they would take too long."""
    generator, baths = qutip.liouvillian(qutip.Qobj(problem.hamiltonian)), []
    for q, environment, k in problem.baths:
        if k is None:
            expansion, delta = environment.approximate(
                "pade" if hasattr(environment, "Nk") else "matsubara", pade_terms, compute_delta=True
            )
            generator = generator + system_terminator(qutip.Qobj(q), delta)
        else:
            expansion = environment.approximate("matsubara", k)
        baths.append((expansion, qutip.Qobj(q)))
    rates = [abs(term.exponent) for expansion, _ in baths for term in expansion.exponents]
    size = math.comb(len(rates) + depth, depth) * problem.hamiltonian.size
    if size * (depth * max(rates) + 50) * problem.times[-1] > LARGEST_EFFORT:
        return None
    if problem.drive is not None:
        operator, frequency = problem.drive
        generator = qutip.QobjEvo(
            [generator, [qutip.liouvillian(qutip.Qobj(operator)), lambda t: math.cos(frequency * t)]]
        )
    options = {"progress_bar": False, "atol": 1e-10, "rtol": 1e-9, "nsteps": 10**6, "method": "dop853"}
    states = HEOMSolver(generator, baths, depth, options=options).run(qutip.Qobj(problem.rho0), problem.times).states
    return np.array([state.full() for state in states])


def converged_reference(problem: Problem) -> tuple[np.ndarray, float]:
    """Raises the depth or the number of terms, whichever changed the answer more, while the effort allows."""
    settings = {"depth": 3, "pade_terms": 1}
    changes = {
        "depth": math.inf,
        "pade_terms": math.inf if any(k is None for _, _, k in problem.baths) else 0.0,
    }
    states = heom(problem, **settings)
    while states is not None and max(changes.values()) > min(TOLERANCES) / 10:
        name = max(changes, key=changes.get)
        settings[name] += 1 + settings[name] // 3
        if (finer := heom(problem, **settings)) is None or settings["pade_terms"] > 12:
            break
        states, changes[name] = finer, np.abs(finer - states).max()
    return np.zeros(0) if states is None else states, max(changes.values())


def cached_reference(seed: int, folder: Path | None) -> tuple[np.ndarray, float]:
    path = folder and folder / f"{seed}.npz"
    if path and path.exists():
        with np.load(path) as stored:
            return stored["states"], float(stored["change"])
    states, change = converged_reference(random_problem(seed))
    if path:
        np.savez(path, states=states, change=change)
    return states, change


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=120)
    parser.add_argument("--method", choices=["TEBD", "TDVP", "Exact"])
    parser.add_argument("--cache", type=Path, help="an existing folder that keeps the references")
    arguments = parser.parse_args()
    method = arguments.method and getattr(pmtn, arguments.method)()
    rows, seed, used = [], -1, 0
    while used < arguments.models:
        seed += 1
        exact, change = cached_reference(seed, arguments.cache)
        tolerances = [tol for tol in TOLERANCES if tol >= 5 * change]
        used += bool(tolerances)
        problem = random_problem(seed)
        for tol in tolerances:
            with warnings.catch_warnings(record=True, action="always") as caught:
                start = time.process_time()
                result = pmtn.evolve(problem.model(), problem.rho0, problem.times, tol=tol, method=method)
            error = np.abs(result.states - exact).max()
            rows.append((tol, error, result.error_estimate, len(caught) > 0, time.process_time() - start))
    print(f"{used} models; {seed + 1 - used} more had no converged reference\n")
    print(
        "| tol | runs | within tol | median error/tol | largest error/tol "
        "| largest error/max(tol, estimate) | warned | median s |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for tol in TOLERANCES:
        _, errors, estimates, warned, seconds = np.array([row for row in rows if row[0] == tol]).reshape(-1, 5).T
        if len(errors):
            print(
                f"| {tol:.0e} | {len(errors)} | {np.mean(errors <= tol):.0%} | {np.median(errors) / tol:.1g} "
                f"| {errors.max() / tol:.2f} | {(errors / np.maximum(tol, estimates)).max():.2f} "
                f"| {int(warned.sum())} | {np.median(seconds):.2f} |"
            )


if __name__ == "__main__":
    main()
