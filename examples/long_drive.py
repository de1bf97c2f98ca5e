"""The Rabi oscillations of a weakly damped qubit decay over ten thousand periods of its drive."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
bath = pmtn.Bath(sigma_x, pmtn.DrudeLorentz(3e-5, 2, temperature=0.5))
drive = pmtn.Drive(lambda t: sigma_z / 2 + 0.001 * np.cos(t) * sigma_x, period=2 * np.pi)
periods = np.arange(0, 101 if arguments.quick else 10_001, 50)
result = pmtn.evolve(pmtn.Model(drive, [bath]), [1, 0], 2 * np.pi * periods, tol=1e-3)
print(f"{periods[-1]} periods took {result.diagnostics.steps} steps")

figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
ax.plot(periods, result.expect(sigma_z))
ax.set(xlabel="periods of the drive", ylabel=r"$\langle \sigma_z \rangle$")
save(figure, arguments.output, "long_drive")
