"""Pyrazine passes through a conical intersection, and its electronic energy goes into two undamped vibrations."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x

arguments = options(__doc__)
hbar = 0.6582  # in eV fs
femtoseconds = np.linspace(0, 5, 6) if arguments.quick else np.linspace(0, 120, 241)
modes = {"coupling mode": (0.1139, 0.20804 * sigma_x), "tuning mode": (0.0739, np.diag([0.09806, -0.13545]))}
baths = [
    pmtn.Bath(coupling / (2**0.5 * omega), pmtn.DiscreteModes([omega], [1.0], temperature=0))
    for omega, coupling in modes.values()
]
result = pmtn.evolve(pmtn.Model(np.diag([-0.423, 0.423]), baths), [0, 1], femtoseconds / hbar, tol=1e-3)
print(result)

figure, (population, energies) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
population.plot(femtoseconds, result.states[:, 1, 1].real)
population.set(xlabel="time in fs", ylabel="population of the upper state", ylim=(0, 1))
for bath, name in enumerate(modes):
    energies.plot(femtoseconds, result.heat(bath), label=name)
energies.set(xlabel="time in fs", ylabel="energy taken up, in eV")
save(figure, arguments.output, "pyrazine")
