"""The distribution of the heat that a bath takes up after a quench, in which an excited qubit is coupled to it."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

if __name__ == "__main__":
    arguments = options(__doc__)
    bath = pmtn.Bath(sigma_x, pmtn.Underdamped(lam=0.5, gamma=0.15, omega0=1.5, temperature=0.5))
    model, heats = pmtn.Model(sigma_z / 2, [bath]), np.linspace(-2.5, 5, 151)
    times, resolution = ([2], 0.6) if arguments.quick else ([2, 6, 20], 0.15)
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for t in times:
        left.plot(heats, pmtn.distribution(model, [1, 0], t, heats, resolution=resolution, tol=1e-2), label=f"t = {t}")
    left.set(xlabel="heat", ylabel="probability density")
    grid = np.linspace(0, times[-1], 81)
    for values, name in zip(pmtn.cumulants(model, [1, 0], grid, tol=1e-3).T, ("mean", "variance"), strict=True):
        right.plot(grid, values, label=name)
    right.set(xlabel="time")
    save(figure, arguments.output, "heat_distribution")
