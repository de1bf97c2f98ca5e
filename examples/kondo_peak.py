"""The Kondo peak of the symmetric Anderson model rises to 2/(pi Gamma) as the temperature falls."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import fermion_modes

arguments = options(__doc__)
up, down = fermion_modes(2)
n_up, n_down, charging = up.T @ up, down.T @ down, 3.0
hamiltonian = charging * (n_up @ n_down - (n_up + n_down) / 2)
omegas = 4 * np.sinh(np.linspace(-3, 3, 121)) / np.sinh(3)

figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
for temperature in (1,) if arguments.quick else (1, 0.3, 0.1, 0.03, 0.01):
    lead = pmtn.Lorentzian(gamma=1, width=10, temperature=temperature)
    model = pmtn.Model(hamiltonian, [pmtn.Lead(up, lead), pmtn.Lead(down, lead)])
    ax.plot(omegas, pmtn.density_of_states(model, up, omegas, tol=3e-2) * np.pi / 2, label=f"T = {temperature:g}")
ax.axhline(1, color="grey", linestyle=":", label="unitary limit")
ax.set(xlabel=r"$\omega / \Gamma$", ylabel=r"$A(\omega)\, \pi \Gamma / 2$")
save(figure, arguments.output, "kondo_peak")
