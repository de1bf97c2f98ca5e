"""What the variance of the heat costs beside `evolve`, and what the other statistics cost.

python examples/benchmarks/fluctuations.py
"""

import numpy as np
from contestants import timed

import pmtn
from pmtn.baths.reduction.reduction import remembered_projection
from pmtn.operators import fermion_modes, sigma_x, sigma_z

RESONANCE = pmtn.Model(sigma_x / 2 + sigma_z / 4, [pmtn.Bath(sigma_z, pmtn.Underdamped(0.4, 0.3, 1.2, beta=1))])


def spin_boson(alpha):
    return pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z / 2, pmtn.Ohmic(2 * np.pi * alpha, 20, temperature=0))])


def afresh(call, *arguments, **options):
    remembered_projection.cache_clear()
    return timed(call, *arguments, **options)


def main():
    pmtn.evolve(spin_boson(0.1), [1, 0], [0, 1], tol=1e-2)  # so that no import is timed
    print("| model | evolve, CPU s | mean and variance, CPU s | ratio | distance of the means |\n" + "|---" * 5 + "|")
    for name, model, times, tol in [
        ("a damped resonance, at 1e-4", RESONANCE, np.linspace(0, 6, 4), 1e-4),
        ("`kondo_03` at 1e-3", spin_boson(0.3), np.linspace(0, 15, 61), 1e-3),
        ("`kondo_03` at 1e-4", spin_boson(0.3), np.linspace(0, 15, 61), 1e-4),
    ]:
        (result, plain), (values, counted) = (
            afresh(f, model, [1, 0], times, tol=tol) for f in (pmtn.evolve, pmtn.cumulants)
        )
        distance = np.abs(values[:, 0] - result.heat()).max() / np.abs(result.heat()).max()
        print(f"| {name} | {plain:.2g} | {counted:.2g} | {counted / plain:.1f} | {distance:.0e} |", flush=True)
    (d,) = fermion_modes(1)
    level = pmtn.Model(
        0.1 * d.T @ d, [pmtn.Lead(d, pmtn.Lorentzian(0.5, 4, mu=mu, temperature=0.02)) for mu in (0.5, -0.5)]
    )
    works = {
        "three cumulant rates of the charge through a cold level": lambda: pmtn.cumulant_rates(
            level, of="charge", order=3
        ),
        "the distribution of the resonance's heat, at 1e-3": lambda: pmtn.distribution(
            RESONANCE, [1, 0], 6, np.linspace(-4, 4, 81), tol=1e-3
        ),
    }
    for name, work in works.items():
        print(f"{name}: {timed(work)[1]:.2g} s", flush=True)


if __name__ == "__main__":
    main()
