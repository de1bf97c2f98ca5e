"""Heat through a spin chain, from a hot bath on its first spin to a cold one on its last."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_y, sigma_z

arguments = options(__doc__)
count, times = (4, np.linspace(0, 2, 5)) if arguments.quick else (8, np.linspace(0, 30, 61))
sites = pmtn.Lattice([2] * count)
hamiltonian = sum(sites.on(i, sigma_z) for i in range(count))
hamiltonian += sum(sites.on(i, s) @ sites.on(i + 1, s) / 4 for i in range(count - 1) for s in (sigma_x, sigma_y))
hot, cold = (pmtn.Ohmic(0.1, 4, temperature=temperature) for temperature in (3.0, 0.2))
model = pmtn.Model(hamiltonian, [pmtn.Bath(sites.on(0, sigma_x), hot), pmtn.Bath(sites.on(-1, sigma_x), cold)])
result = pmtn.evolve(model, sites.product([[0, 1]] * count), times, tol=3e-3)
print(result)

figure, (spins, currents) = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
result.plot_sites(sigma_z, ax=spins)
currents.plot(times[1:], -result.heat_current(0)[1:], label="out of the hot bath")
currents.plot(times[1:], result.heat_current(1)[1:], label="into the cold bath")
currents.set(xlabel="time", ylabel="heat current")
save(figure, arguments.output, "spin_chain_heat")
