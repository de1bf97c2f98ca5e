"""The steady heat current through a qubit rises with the coupling, and then turns over."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
couplings = [0.01, 0.03] if arguments.quick else np.geomspace(0.003, 2, 16)


def current(lam):
    baths = [pmtn.Bath(sigma_x, pmtn.DrudeLorentz(lam, gamma=1, temperature=temperature)) for temperature in (2, 1)]
    return pmtn.steady_state(pmtn.Model(sigma_z / 2, baths), tol=1e-3).heat_current(1)


currents = pmtn.sweep(current, {"lam": couplings}).values()
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
ax.semilogx(couplings, currents, "o-")
ax.set(xlabel=r"coupling $\lambda$", ylabel="heat current into the cold bath")
save(figure, arguments.output, "heat_transport")
