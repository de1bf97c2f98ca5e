"""Example 2 of Menczel et al. (arXiv:2401.11830): dynamical decoupling, for three regularizations."""

import matplotlib.pyplot as plt
import numpy as np
from common import options, save

import pmtn
from pmtn.operators import sigma_x, sigma_z

arguments = options(__doc__)
period = 10 + np.pi / 2
edges = [n * period + offset for n in range(18) for offset in (0, 10)]
pulses = pmtn.Drive(lambda t: sigma_x * (t % period >= 10), breakpoints=edges)
exponents = pmtn.DrudeLorentz(lam=1e-4, gamma=0.01, beta=10).matsubara(3)
plus = np.array([1, 1]) / np.sqrt(2)
times = np.linspace(0, 13, 14) if arguments.quick else np.linspace(0, 200, 1000)
observe = {"negativity": pmtn.State.negativity, "information": pmtn.State.mutual_information}

figure, (coherence, negativity, information) = plt.subplots(3, sharex=True, figsize=(8, 7), layout="constrained")
for regularization in (5, 15, 50):
    bath = pmtn.Bath(sigma_z, exponents.pseudomodes(cutoff=3, regularization=regularization))
    result = pmtn.evolve(pmtn.Model(pulses, [bath]), plus, times, observe=observe)
    print(result)
    coherence.plot(times, result.expect(sigma_x), label=f"regularization {regularization}")
    negativity.plot(times, result["negativity"])
    information.plot(times, np.abs(result["information"]))
unregularized = pmtn.evolve(pmtn.Model(pulses, [pmtn.Bath(sigma_z, exponents)]), plus, times)
coherence.plot(times, unregularized.expect(sigma_x), "k--", linewidth=1, label="dissipatons")
coherence.set(ylabel=r"$\langle \sigma_x \rangle$")
negativity.set(ylabel="negativity")
information.set(xlabel="time", ylabel="|mutual information|")
save(figure, arguments.output, "decoupling")
