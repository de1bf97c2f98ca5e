"""The absorption, the emission and the two-dimensional spectra of an exciton dimer at 77 K, in 1/cm.

The dimer is that of Chen, Zheng, Shi and Yan (J. Chem. Phys. 132, 024505, 2010).
"""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn

FEMTOSECOND = 1.88365e-4

arguments = options(__doc__)
solvent = pmtn.DrudeLorentz(lam=60, gamma=53.08, temperature=53.518)
dimer = pmtn.Aggregate([[12450, -100], [-100, 12550]], [1, -0.2], solvent)
omegas = np.linspace(12050, 12900, 128)
waits, accuracy = ([0], {"tol": 3e-2, "resolution": 80}) if arguments.quick else ([0, 200, 700], {})
figure, (linear, *panels) = plt.subplots(1, 1 + len(waits), figsize=(13, 3.4), layout="constrained")
linear.plot(omegas, dimer.absorption(omegas, **accuracy), label="absorption")
if not arguments.quick:
    linear.plot(omegas, dimer.emission(omegas, **accuracy), label="emission")
linear.locator_params(nbins=4)
linear.set(xlabel="frequency", ylabel="line shape")
maps = dimer.two_dimensional(omegas, FEMTOSECOND * np.array(waits), omegas, **accuracy)
for index, (ax, wait) in enumerate(zip(panels, waits, strict=True)):
    maps.plot(ax, index=index).set_title(f"after {wait} fs")
save(figure, arguments.output, "two_dimensional")
