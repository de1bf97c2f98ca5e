"""The Fano factor of a dot across the Coulomb staircase: its shot noise over that of independent electrons."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import fermion_modes

up, down = fermion_modes(2)
n_up, n_down = up.T @ up, down.T @ down
LEVEL, CHARGING, GAMMA, TEMPERATURE = 1.0, 2.0, 0.02, 0.12


def current_and_noise(bias):
    sides = [pmtn.Lorentzian(GAMMA, 20, mu=mu, temperature=TEMPERATURE) for mu in (bias / 2, -bias / 2)]
    leads = [pmtn.Lead(d, side) for side in sides for d in (up, down)]
    model = pmtn.Model(LEVEL * (n_up + n_down) + CHARGING * n_up @ n_down, leads)
    return pmtn.cumulant_rates(model, bath=[2, 3], of="charge", tol=1e-2)  # both spins of the right electrode


if __name__ == "__main__":
    arguments = options(__doc__)
    biases = np.array([4.0]) if arguments.quick else np.linspace(1, 8, 22)
    current, noise = np.transpose([current_and_noise(bias) for bias in biases])
    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(5.5, 4.6), layout="constrained")
    top.plot(biases, current / GAMMA, ".-")
    top.set(ylabel=r"current / $\gamma$")
    bottom.plot(biases, noise / current, ".-")
    bottom.hlines([1, 5 / 9, 1 / 2], 1, 8, "grey", ":", label="sequential tunnelling: 1, 5/9 and 1/2")
    bottom.set(xlabel="bias", ylabel="Fano factor")
    save(figure, arguments.output, "fano_factor")
