"""A hot bath as a pseudomode with 300 Fock levels, a second one and 10 Matsubara modes: 1e13 entries if dense."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
cutoff, times = (300, np.linspace(0, 0.6, 4) if arguments.quick else np.linspace(0, 10, 51))
exponents = pmtn.Underdamped(lam=0.4, gamma=0.05, omega0=1.0, beta=0.25).matsubara(10)
modes = exponents.pseudomodes(cutoff=[cutoff, 5] + [2] * 10)
model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)])
result = pmtn.evolve(model, [1, 0], times)
check = pmtn.evolve(pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, exponents)]), [1, 0], times, tol=1e-6)
print(
    result.diagnostics,
    f"difference from dissipatons: {np.abs(result.states - check.states).max():.1e}",
    sep="\n",
)

figure, (dynamics, levels) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
dynamics.plot(times, result.expect(sigma_z), label=f"Fock cutoff {cutoff}")
dynamics.plot(times, check.expect(sigma_z), "k--", linewidth=1, label="dissipatons")
dynamics.set(xlabel="time", ylabel=r"$\langle \sigma_z \rangle$")
levels.semilogy(np.abs(result.final_state.mode_state(0, 0).diagonal())[:70], ".")
levels.set(xlabel="Fock level of the first mode", ylabel="|population| at the end")
save(figure, arguments.output, "large_cutoff")
