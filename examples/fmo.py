"""Energy transfer in the FMO complex at 77 K, with 10 Matsubara terms per site and with the physical baths."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import projector
from pmtn.units import Units

# Adolphs and Renger's Hamiltonian, in 1/cm.
HAMILTONIAN = [
    [200, -87.7, 5.5, -5.9, 6.7, -13.7, -9.9],
    [-87.7, 320, 30.8, 8.2, 0.7, 11.8, 4.3],
    [5.5, 30.8, 0, -53.5, -2.2, -9.6, 6.0],
    [-5.9, 8.2, -53.5, 110, -70.7, -17.0, -63.3],
    [6.7, 0.7, -2.2, -70.7, 270, 81.1, -1.3],
    [-13.7, 11.8, -9.6, -17.0, 81.1, 420, 39.7],
    [-9.9, 4.3, 6.0, -63.3, -1.3, 39.7, 230],
]

arguments, units = options(__doc__), Units("1/cm")
femtoseconds = np.linspace(0, 20, 3) if arguments.quick else np.linspace(0, 1000, 101)
environment = pmtn.DrudeLorentz(lam=35, gamma=1 / (50 * units.fs), temperature=77 * units.kelvin)


def run(stage, tol):
    model = pmtn.Model(HAMILTONIAN, [pmtn.Bath(projector(7, site), stage) for site in range(7)])
    result = pmtn.evolve(model, np.eye(7)[0], femtoseconds * units.fs, tol=tol)
    print(result, f"  {result.diagnostics.seconds:.0f} s", sep="\n")
    return result


# 77 ladders, none compressed; the terminator stands for the terms beyond them.
series = run(environment.matsubara(10, terminator=True).dissipatons(), 1e-2 if arguments.quick else 1e-4)
physical = run(environment, 1e-2 if arguments.quick else 1e-3)
print(f"difference between the two: {np.abs(series.states - physical.states).max():.1e}")

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
for site in range(7):
    ax.plot(femtoseconds, series.expect(projector(7, site)), label=f"site {site + 1}")
ax.set(xlabel="time (fs)", ylabel="population")
save(figure, arguments.output, "fmo")
