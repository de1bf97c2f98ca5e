"""Two measurements of a bath's energy, on a system with a few undamped modes, by dense diagonalization."""

from functools import reduce

import numpy as np


class TwoPoint:
    """`modes` has (bath, operator L, frequency, coupling, temperature, cutoff), for the interaction g (L b† + L† b)."""

    def __init__(self, hamiltonian, modes):
        dims = [len(hamiltonian), *(mode[-1] for mode in modes)]

        def on(place, operator):
            return reduce(np.kron, [operator if i == place else np.eye(d) for i, d in enumerate(dims)])

        whole, self._energies, self._thermal = on(0, hamiltonian), [], np.ones(1)
        for place, (bath, operator, omega, coupling, temperature, cutoff) in enumerate(modes, 1):
            levels = np.arange(cutoff)
            emission = coupling * on(0, operator) @ on(place, np.diag(np.sqrt(levels[1:]), -1))
            energy = on(place, np.diag(omega * levels))
            whole = whole + energy + emission + emission.conj().T
            weights = np.exp(-omega * levels / temperature) if temperature else 1.0 * (levels == 0)
            self._thermal = np.kron(self._thermal, weights / weights.sum())
            self._energies.append((bath, energy.diagonal()))
        self._levels, self._states = np.linalg.eigh(whole)

    def outcomes(self, rho0, t, bath):
        """The heats, and their probabilities."""
        propagator = self._states * np.exp(-1j * self._levels * t) @ self._states.conj().T
        energy = sum(own for number, own in self._energies if number == bath)
        legs = propagator.reshape(len(energy), len(rho0), -1)
        probabilities = np.einsum("fim,ij,fjm->fm", legs, rho0, legs.conj()).real * self._thermal
        return np.subtract.outer(energy, energy[: len(self._thermal)]).ravel(), probabilities.ravel()

    def characteristic(self, rho0, times, chis, bath=0):
        outcomes = (self.outcomes(rho0, t - times[0], bath) for t in times)
        return np.array([np.exp(1j * np.outer(chis, heats)) @ probabilities for heats, probabilities in outcomes])

    def cumulants(self, rho0, times, bath=0):
        return np.array([cumulants_of(*self.outcomes(rho0, t - times[0], bath)) for t in times])


def cumulants_of(values, probabilities):
    mean = probabilities @ values
    second, third, fourth = (probabilities @ (values - mean) ** n for n in (2, 3, 4))
    return np.array([mean, second, third, fourth - 3 * second**2])
