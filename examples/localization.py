"""The Ohmic spin-boson model at T = 0: coherent motion, decay from alpha = 1/2 on, and localization beyond 1."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
alphas = [0.1, 1.5] if arguments.quick else [0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 1.2, 1.5]
times = np.linspace(0, 5 if arguments.quick else 25, 126)

figure, ax = plt.subplots(figsize=(7, 5), layout="constrained")
for alpha, colour in zip(alphas, plt.cm.viridis(np.linspace(0, 0.9, len(alphas))), strict=True):
    bath = pmtn.Bath(sigma_z / 2, pmtn.Ohmic(2 * np.pi * alpha, omega_c=10, temperature=0))
    result = pmtn.evolve(pmtn.Model(sigma_x / 2, [bath]), [1, 0], times, tol=2e-3)
    print(f"alpha {alpha}: error estimate {result.error_estimate:.0e} after {result.diagnostics.seconds:.1f} s")
    ax.plot(times, result.expect(sigma_z), color=colour, label=rf"$\alpha = {alpha}$")
ax.set(xlabel=r"time $\Delta t$", ylabel=r"$\langle\sigma_z\rangle$")
save(figure, arguments.output, "localization")
