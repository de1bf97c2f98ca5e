"""The two trajectory figures of Menczel et al. (arXiv:2401.11830): means, and the time up to which they converge."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
modes = pmtn.Underdamped(lam=0.2, gamma=0.025, omega0=1.0, beta=1.0).matsubara(0).pseudomodes([9, 3])
model, rho0 = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, modes)]), np.eye(2) / 2
times, counts = (np.linspace(0, 3, 4), [20, 40]) if arguments.quick else (np.linspace(0, 75, 126), [100, 1000, 10_000])
exact = pmtn.evolve(model, rho0, times).energy()
warnings.simplefilter("ignore", pmtn.AccuracyWarning)  # going past the reliable window is the point here

figure, (means, shares) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
for rates in ("optimal", "norm", "breuer", "cptp"):
    ensemble, converged = None, []
    for count in counts:
        if ensemble is None:
            ensemble = pmtn.trajectories(model, rho0, times, count=count, seed=1, rates=rates)
        else:
            ensemble = ensemble.extend(count - ensemble.count)
        errors = np.maximum(np.abs(ensemble.expect(sigma_x / 2) - exact), ensemble.standard_error(sigma_x / 2))
        converged.append(np.cumprod(errors <= 0.05).mean())
        if rates == "optimal":
            means.plot(times, ensemble.expect(sigma_x / 2), linewidth=1, label=f"{count} trajectories")
    print(ensemble)
    shares.semilogx(counts, converged, "o-", label=rates)
means.plot(times, exact, "k--", label="master equation")
means.set(xlabel="time", ylabel=r"$\langle H_s \rangle$", ylim=(-0.6, 0.2))
shares.set(xlabel="trajectories", ylabel=f"share of [0, {times[-1]:g}] converged to 0.05")
save(figure, arguments.output, "jump_trajectories")
