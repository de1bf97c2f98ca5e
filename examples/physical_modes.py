"""Physical against complex modes, for the two examples of Menczel et al. (arXiv:2401.11830)."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
short = 0.03 if arguments.quick else 1
observe = {"negativity": pmtn.State.negativity, "norm": pmtn.State.trace_norm}
figure, (first, second, jumps) = plt.subplots(1, 3, figsize=(12, 3.4), layout="constrained")


def plot_entanglement(ax, hamiltonian, rho0, times, all_modes, tol):
    for colour, (name, modes) in zip(("C0", "C1"), all_modes.items(), strict=True):
        result = pmtn.evolve(
            pmtn.Model(hamiltonian, [pmtn.Bath(sigma_z, modes)]), rho0, times, tol=tol, observe=observe
        )
        ax.plot(times, result["negativity"], colour, label=f"negativity, {name}")
        ax.plot(times, (result["norm"] - 1) / 2, colour + ":", label=f"(trace norm - 1)/2, {name}")
    ax.set(xlabel="time")


line, mixed = pmtn.Underdamped(0.2, 0.025, 1.0, beta=1.0), np.eye(2) / 2
line_modes = {"physical": line.physical_modes(75, 1e-3), "complex": line.matsubara(0).pseudomodes([9, 3])}
plot_entanglement(first, sigma_x / 2, mixed, np.linspace(0, 20 * short, 1 + int(40 * short)), line_modes, 2e-3)
first.set(title="thermalization", ylabel="system with modes")

period, drude = 10 + np.pi / 2, pmtn.DrudeLorentz(1e-4, 0.01, beta=10)
edges = [n * period + offset for n in range(18) for offset in (0, 10)]
pulses = pmtn.Drive(lambda t: sigma_x * (t % period >= 10), edges)
drude_modes = {
    "physical": drude.physical_modes(200, 1e-3),
    "complex": drude.matsubara(3).pseudomodes(3, regularization=5),
}
plus, times = np.ones(2) / np.sqrt(2), np.linspace(0, 200 * short, 1 + int(200 * short))
plot_entanglement(second, pulses, plus, times, drude_modes, 1e-3)
second.set(title="dynamical decoupling")

times = np.linspace(0, 75 * short, 1 + int(75 * short))
exact = pmtn.evolve(pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, line)]), mixed, times).energy()
for name, modes in line_modes.items():
    with warnings.catch_warnings(action="ignore", category=pmtn.AccuracyWarning):  # the complex modes are meant to fail
        model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)])
        ensemble = pmtn.trajectories(model, mixed, times, count=int(2000 * short), seed=1, workers=1)
    shown = times <= ensemble.reliable_until
    mean, error = ensemble.expect(sigma_x / 2)[shown], ensemble.standard_error(sigma_x / 2)[shown]
    jumps.fill_between(
        times[shown], mean - error, mean + error, alpha=0.5, label=f"{ensemble.count} trajectories, {name}"
    )
    misses = np.abs(mean - exact[shown])[1:] / error[1:]
    print(f"{name}: good to t = {ensemble.reliable_until:g}, and at most {misses.max():.1f} standard errors off")
jumps.plot(times, exact, "k", linewidth=1, label="dissipatons")
jumps.set(title="thermalization", xlabel="time", ylabel=r"$\langle H_s \rangle$", ylim=(-0.3, 0.05))
save(figure, arguments.output, "physical_modes")
