"""Example 1 of Menczel et al. (arXiv:2401.11830): a qubit thermalizes with an underdamped bath."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
environment = pmtn.Underdamped(lam=0.2, gamma=0.025, omega0=1.0, beta=1.0)
modes = environment.matsubara(0).pseudomodes(cutoff=[9, 3])
model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)])
times = np.linspace(0, 6, 21) if arguments.quick else np.linspace(0, 75, 251)
result = pmtn.evolve(model, np.eye(2) / 2, times, method=pmtn.TEBD())
print(result)

figure, (energy, real, imaginary) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
energy.plot(times, result.energy(), label="pseudomodes")
energy.axhline(-np.tanh(0.5) / 2, color="grey", linestyle=":", label="Gibbs state")
energy.set(xlabel="time", ylabel=r"$\langle H_s \rangle$")
for ax, part, name in ((real, np.real, "Re"), (imaginary, np.imag, "Im")):
    for n, current in enumerate(result.mode_currents().T, 1):
        ax.plot(times, part(current), label=f"mode {n}")
    ax.plot(times, part(result.mode_currents().sum(axis=1)), "k--", linewidth=1, label="sum")
    ax.set(xlabel="time", ylabel=f"{name} heat current")
save(figure, arguments.output, "thermalization")
