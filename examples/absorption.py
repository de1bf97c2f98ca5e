"""The absorption spectrum of a two-level molecule with one vibration and a solvent, at two temperatures."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_minus, sigma_plus

arguments = options(__doc__)
excited, omegas = np.diag([1, 0]), np.linspace(-3, 4, 400)  # frequencies count from the bare transition
figure, ax = plt.subplots(figsize=(6.5, 3.6), layout="constrained")
for temperature in [0.8] if arguments.quick else [0.2, 0.8]:
    vibration = pmtn.Underdamped(lam=1.0, gamma=0.05, omega0=1.0, temperature=temperature)
    solvent = pmtn.DrudeLorentz(lam=0.03, gamma=0.5, temperature=temperature)
    model = pmtn.Model(
        0 * excited,
        [pmtn.Bath(excited, solvent if arguments.quick else vibration + solvent)],
        [(0.1, sigma_minus)],
    )
    ax.plot(omegas, pmtn.spectrum(model, sigma_minus, sigma_plus, omegas, tol=1e-3), label=f"T = {temperature}")
ax.set(xlabel="detuning", ylabel="absorption")
save(figure, arguments.output, "absorption")
