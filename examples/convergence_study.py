"""A convergence study of a cold Drude bath, up to 100 Matsubara modes."""

import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
environment = pmtn.DrudeLorentz(lam=0.25, gamma=1, beta=10)
times = np.linspace(0, 1, 3) if arguments.quick else np.linspace(0, 10, 26)


def run(k, cutoff, dt):
    cutoffs = [max(cutoff - n // 3, 2) for n in range(k + 1)]  # fast modes need fewer levels
    modes = environment.matsubara(k, terminator=True).dissipatons(cutoffs)
    model = pmtn.Model(sigma_x / 2 + sigma_z / 4, [pmtn.Bath(sigma_z, modes)])
    return pmtn.evolve(model, [1, 0], times, method=pmtn.TEBD(dt, svd_tol=1e-6), tol=tol)


tol = 1e-2 if arguments.quick else 3e-4
ladders = {
    "k": [3, 6, 12, 25, 50, 100],
    "cutoff": [3, 5, 7, 9, 11, 13],
    "dt": [0.4, 0.2, 0.1, 0.05, 0.025, 0.0125],
}
study = pmtn.converge(run, ladders, observable=sigma_z, tol=tol)
print(study)
save(study.plot().figure, arguments.output, "convergence_study")
