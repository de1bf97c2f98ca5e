"""Where a driven qubit's heat goes: into the three lines of the Mollow triplet."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
splitting, rabi = 1.0, 0.4
bath = pmtn.Bath(sigma_x, pmtn.Ohmic(0.05, 2, temperature=0.2))
model = pmtn.Model([splitting / 2 * sigma_z, [rabi * sigma_x, lambda t: np.cos(splitting * t)]], [bath])
times, omegas = np.linspace(0, 0.2 if arguments.quick else 40, 41), np.arange(0, 16, 0.2 if arguments.quick else 0.01)
spectrum = pmtn.bath_energy_spectrum(model, [0, 1], times, omegas, tol=1e-2)

figure, (lines, total) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for row in (10, 20, 40):
    lines.plot(omegas, spectrum[row], label=f"t = {times[row]:g}")
lines.set(xlabel="frequency", ylabel="energy taken up, per unit frequency", xlim=(0, 2))
total.plot(times, pmtn.evolve(model, [0, 1], times).heat(), label="heat()")
total.plot(times[::2], np.trapezoid(spectrum, omegas)[::2], "o", label="integral of the spectrum")
total.set(xlabel="time", ylabel="heat")
save(figure, arguments.output, "heat_spectrum")
