"""A cold bath as 32 Fock pseudomodes, with the negativity between them and the qubit."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
times = np.linspace(0, 0.4, 3) if arguments.quick else np.linspace(0, 10, 51)
exponents = pmtn.DrudeLorentz(lam=0.25, gamma=1, beta=10).matsubara(30)
modes = exponents.pseudomodes(cutoff=[7, 7, 7, 6, 4, 4] + [3] * 26, regularization=1e4)
hamiltonian = sigma_x / 2 + sigma_z / 4
observe = {"negativity": lambda state: state.negativity(tol=1e-3)}
result = pmtn.evolve(pmtn.Model(hamiltonian, [pmtn.Bath(sigma_z, modes)]), [1, 0], times, tol=1e-3, observe=observe)
check = pmtn.evolve(pmtn.Model(hamiltonian, [pmtn.Bath(sigma_z, exponents)]), [1, 0], times, tol=1e-6)
print(
    result.diagnostics,
    f"difference from dissipatons: {np.abs(result.states - check.states).max():.1e}",
    sep="\n",
)
print(f"final negativity: {result['negativity'][-1]:.3f}")

figure, (dynamics, negativity, currents) = plt.subplots(1, 3, figsize=(11, 3.2), layout="constrained")
dynamics.plot(times, result.expect(sigma_z), label="32 pseudomodes")
dynamics.plot(times, check.expect(sigma_z), "k--", linewidth=1, label="dissipatons")
dynamics.set(xlabel="time", ylabel=r"$\langle \sigma_z \rangle$")
negativity.plot(times, result["negativity"])
negativity.set(xlabel="time", ylabel="negativity")
currents.plot(times, result.mode_currents()[:, :6].real)
currents.set(xlabel="time", ylabel="heat current of each mode")
save(figure, arguments.output, "many_modes")
