"""The Coulomb staircase: the current through a dot steps up whenever a charging energy enters the bias window."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import fermion_modes

up, down = fermion_modes(2)
n_up, n_down = up.T @ up, down.T @ down
LEVEL, CHARGING, GAMMA = 1.0, 2.0, 0.02


def current(temperature, bias):
    sides = [pmtn.Lorentzian(GAMMA, 20, mu=mu, temperature=temperature) for mu in (bias / 2, -bias / 2)]
    leads = [pmtn.Lead(d, side) for side in sides for d in (up, down)]
    state = pmtn.steady_state(pmtn.Model(LEVEL * (n_up + n_down) + CHARGING * n_up @ n_down, leads), tol=1e-2)
    return state.particle_current(2) + state.particle_current(3)


if __name__ == "__main__":
    arguments = options(__doc__)
    grid = {"temperature": [0.3, 0.08], "bias": np.linspace(0, 9, 37)}
    if arguments.quick:
        grid = {"temperature": [0.3], "bias": [0.0, 4.0]}
    currents = pmtn.sweep(current, grid, workers=1).values()
    figure, ax = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    for temperature, row in zip(grid["temperature"], currents, strict=True):
        ax.plot(grid["bias"], row / GAMMA, ".-", label=f"T = {temperature:g}")
    ax.hlines([2 / 3, 1], 0, 9, "grey", ":", label="plateaus of sequential tunnelling")
    ax.set(xlabel="bias", ylabel=r"current / $\gamma$")
    save(figure, arguments.output, "coulomb_staircase")
