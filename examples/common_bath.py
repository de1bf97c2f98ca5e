"""Two qubits dephase in correlated baths. The more the noise is shared, the longer their singlet lives."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_z

arguments = options(__doc__)
environment = pmtn.Underdamped(0.2, 0.3, 1.0, beta=1)
couplings = [np.kron(sigma_z, np.eye(2)), np.kron(np.eye(2), sigma_z)]
singlet = np.array([0, 1, -1, 0]) / np.sqrt(2)
times = np.linspace(0, 1, 3) if arguments.quick else np.linspace(0, 20, 101)

figure, ax = plt.subplots(figsize=(5.5, 3.4), layout="constrained")
for c in (0.5,) if arguments.quick else (1, 0.9, 0.5, 0):
    bath = pmtn.Bath(couplings, pmtn.CorrelationMatrix([([[1, c], [c, 1]], environment)]))
    result = pmtn.evolve(pmtn.Model(sum(couplings), [bath]), singlet, times, tol=1e-3)
    ax.plot(times, 2 * np.abs(result.states[:, 1, 2]), label=f"c = {c:g}")
ax.set(xlabel="time", ylabel=r"coherence of the singlet, $2|\rho_{01,10}|$")
save(figure, arguments.output, "common_bath")
