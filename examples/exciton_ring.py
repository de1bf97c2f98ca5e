"""An exciton spreading on a ring of molecules at room temperature, each with its own bath, and without them."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import projector

arguments = options(__doc__)
count, times = (6, np.linspace(0, 0.005, 6)) if arguments.quick else (14, np.linspace(0, 0.03, 61))  # in cm
hopping = np.roll(np.eye(count), 1, axis=0) + np.roll(np.eye(count), -1, axis=0)
hamiltonian = np.diag(100.0 * (np.arange(count) % 2)) - 300 * hopping
environment = pmtn.DrudeLorentz(100, 106, temperature=208)
baths = [pmtn.Bath(projector(count, i), environment) for i in range(count)]

figure, axes = plt.subplots(1, 2, figsize=(10, 3.6), layout="constrained")
for ax, title, own in zip(axes, ("without baths", "at 300 K"), ([], baths), strict=True):
    result = pmtn.evolve(pmtn.Model(hamiltonian, own), np.eye(count)[count // 2], times, tol=5e-3)
    print(result)
    result.plot_sites(ax=ax).set(title=title, xlabel="time in cm (1 ps is 0.188)")
    ax.collections[0].set_clim(0, 0.4)
save(figure, arguments.output, "exciton_ring")
