"""A NOT gate in a cold Ohmic bath: an optimized pulse beats the square one."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_y, sigma_z

arguments = options(__doc__)
model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z / 2, pmtn.Ohmic(0.3, 1, temperature=0.05))])
duration, strongest, count = 3.0, 6.0, 4 if arguments.quick else 24
controls, tol = [sigma_x / 2, sigma_y / 2], 1e-2 if arguments.quick else 1e-4
problem = pmtn.ControlProblem(model, controls, np.linspace(0, duration, count + 1), None, pmtn.Gate(sigma_x), tol=tol)
square = np.full(problem.shape, [np.pi / duration, 0])
start = square + np.random.default_rng(0).normal(0, 0.3, problem.shape)
best = problem.maximize(start, (-strongest, strongest), max_iterations=2 if arguments.quick else 60)
plain = problem.value_and_gradient(square)[0]
print(f"square pulse: {plain:.5f}; {best}")

figure, (pulse, progress) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
best.plot(pulse)
pulse.axhline(np.pi / duration, color="grey", linestyle=":", label="square pulse")
progress.semilogy(1 + np.arange(len(best.history)), 1 - best.history, label="optimizer")
progress.plot(len(best.history), 1 - best.value, "k*", label="checked by a finer run")
progress.axhline(1 - plain, color="grey", linestyle=":", label="square pulse")
progress.set(xlabel="iteration", ylabel="gate error")
save(figure, arguments.output, "optimized_gate")
