"""An Otto engine from weak to strong coupling: its power, its efficiency, the cost of switching, and its noise.

A qubit touches a hot bath at the gap 2 and a cold one at the gap 1. In between its gap changes while both are off.
"""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

HOT, COLD, CONTACT, PERIOD = 4.0, 0.4, 7.0, 16.0
CORNERS = np.array([0, CONTACT, PERIOD / 2, PERIOD / 2 + CONTACT, PERIOD])
GAPS = np.array([2, 2, 1, 1, 2])


def periodic(f):
    return pmtn.Drive(lambda t: f(t % PERIOD), CORNERS[1:-1], period=PERIOD)


def contact(start):
    return periodic(lambda t: np.sin(np.pi * (t - start) / CONTACT) ** 2 * (0 <= t - start < CONTACT) * sigma_x)


def performance(strength, tol):
    """Return the power, the efficiency, the power spent on switching, and the uncertainty product of the work."""
    baths = [
        pmtn.Bath(contact(start), pmtn.Underdamped(strength * gap**1.5, gap / 4, gap, temperature=temperature))
        for start, gap, temperature in ((0, 2.0, HOT), (PERIOD / 2, 1.0, COLD))
    ]
    model = pmtn.Model(periodic(lambda t: np.interp(t, CORNERS, GAPS) * sigma_z / 2), baths)
    cycle = pmtn.limit_cycle(model, PERIOD, CORNERS, tol=tol)
    work, hot, cold = cycle.work()[-1], cycle.heat(0)[-1], cycle.heat(1)[-1]
    on_the_gap = np.diff(GAPS) @ cycle.expect(sigma_z / 2)[:-1]
    # Over many cycles the work is the heat of both baths together.
    mean, variance = pmtn.cumulant_rates(model, bath=[0, 1], tol=10 * tol)
    entropy_production = (hot / HOT + cold / COLD) / PERIOD
    return -work / PERIOD, work / hot, (work - on_the_gap) / PERIOD, variance / mean**2 * entropy_production


if __name__ == "__main__":
    arguments = options(__doc__)
    strengths = [0.1] if arguments.quick else [0.05, 0.1, 0.17, 0.24, 0.31, 0.38, 0.45, 0.52]
    tol = 1e-2 if arguments.quick else 2e-3
    power, efficiency, switching, uncertainty = np.transpose([performance(each, tol) for each in strengths])
    figure, axes = plt.subplots(1, 3, figsize=(10.5, 3.2), layout="constrained")
    axes[0].plot(strengths, power, ".-", label="delivered")
    axes[0].plot(strengths, switching, ".-", label="spent on switching")
    axes[1].plot(strengths, efficiency, ".-")
    axes[1].axhline(1 / 2, color="grey", linestyle=":", label="ideal Otto cycle")
    axes[2].semilogy(strengths, uncertainty, ".-")
    axes[2].axhline(2, color="grey", linestyle=":", label="uncertainty bound of steady machines")
    for ax, name in zip(axes, ("power", "efficiency", "noise × entropy production / power²"), strict=True):
        ax.set(xlabel="coupling", ylabel=name)
    save(figure, arguments.output, "otto_engine")
