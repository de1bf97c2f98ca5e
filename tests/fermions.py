"""Independent answers for leads: Green's functions without interactions, and a dense model of damped orbitals."""

import numpy as np
import scipy.linalg
from scipy.integrate import quad_vec
from scipy.special import expit

import pmtn
from pmtn.operators import fermion_modes


def quadratic(matrix, modes):
    return sum(h * modes[a].conj().T @ modes[b] for (a, b), h in np.ndenumerate(matrix))


def resonant_level(energy=0.1, gamma=0.5, width=4, mu=0.5, temperature=0.02):
    leads = [(np.ones(1), pmtn.Lorentzian(gamma, width, mu=m, temperature=temperature)) for m in (mu, -mu)]
    return FreeModel(np.array([[energy]]), leads)


def anderson(temperature, u=2.0, energy=None, mus=(0.0,), width=10.0):
    """With the hybridization 1 in all. Its spin-up orbital is the first of `fermion_modes(2)`."""
    up, down = fermion_modes(2)
    hamiltonian = (-u / 2 if energy is None else energy) * quadratic(
        np.eye(2), [up, down]
    ) + u * up.T @ up @ down.T @ down
    environments = [pmtn.Lorentzian(1 / len(mus), width, mu=mu, temperature=temperature) for mu in mus]
    return pmtn.Model(hamiltonian, [pmtn.Lead(d, each) for d in (up, down) for each in environments])


def filling(lead, omega):
    return float(omega < lead.mu) if lead.temperature == 0 else expit(-lead.beta * (omega - lead.mu))


class FreeModel:
    """H = sum h_ab c_a† c_b, with leads (v, Lorentzian) on the orbitals sum v_a* c_a."""

    def __init__(self, h, leads):
        self.h, self.leads, self.modes = h, leads, fermion_modes(len(h))
        couplings = np.array([v * np.sqrt(lead.gamma * lead.width / 2) for v, lead in leads])
        poles = np.diag([lead.center - 1j * lead.width for _, lead in leads])
        self._extended = np.block([[h, couplings.T], [couplings.conj(), poles]])

    def model(self):
        leads = [pmtn.Lead(np.tensordot(v.conj(), self.modes, 1), lead) for v, lead in self.leads]
        return pmtn.Model(quadratic(self.h, self.modes), leads)

    def green(self, omega):
        return np.linalg.inv(omega * np.eye(len(self._extended)) - self._extended)[: len(self.h), : len(self.h)]

    def _integral(self, f):
        points = sorted({lead.mu for _, lead in self.leads} | set(np.linalg.eigvalsh(self.h)))
        return quad_vec(f, -np.inf, np.inf, points=points, epsabs=1e-9, epsrel=1e-8, limit=300)[0] / (2 * np.pi)

    def densities(self, t=np.inf):
        """[a, b] = <c_b† c_a> at the time t after all orbitals were empty."""
        size, one = len(self.h), np.eye(len(self._extended))
        later = 0 * one if t == np.inf else scipy.linalg.expm(-1j * t * self._extended)

        def fed(omega):
            wave = 0 if t == np.inf else np.exp(1j * omega * t)
            response = np.linalg.solve(omega * one - self._extended, one - wave * later)[:size, :size]
            sources = sum(
                lead.hybridization(omega) * filling(lead, omega) * np.outer(v, v.conj()) for v, lead in self.leads
            )
            return response @ sources @ response.conj().T

        return self._integral(fed)

    def currents(self):
        """Of particles and of heat into the second of two leads."""
        (u, left), (v, right) = self.leads

        def flow(omega):
            transmission = (
                left.hybridization(omega) * right.hybridization(omega) * abs(v.conj() @ self.green(omega) @ u) ** 2
            )
            return transmission * (filling(left, omega) - filling(right, omega)) * np.array([1, omega - right.mu])

        return self._integral(flow)


def flat_lead(coupling, decay, energy, filled):
    """One whose filling is the same at all energies, so that it is exactly one damped orbital."""
    plus, minus = ([coupling**2 * filled], [decay - 1j * energy]), ([coupling**2 * (1 - filled)], [decay + 1j * energy])
    return pmtn.LeadExponents(plus, minus, mu=0)


class DampedOrbitals:
    """Two orbitals and two flat leads as four fermion modes. Jumps carry the parity, as with a real reservoir."""

    def __init__(self, hamiltonian_of, leads, jumps_of):
        self.modes = c = fermion_modes(2 + len(leads))
        h, jumps, self.baths = hamiltonian_of(c), jumps_of(c), np.ones((1, 1))
        for b, (orbital_of, coupling, decay, energy, filled) in zip(c[2:], leads, strict=True):
            hop = coupling * b.T @ orbital_of(c)
            h = h + energy * b.T @ b + hop + hop.conj().T
            jumps += [(2 * decay * (1 - filled), b), (2 * decay * filled, b.T)]
            self.baths = np.kron(self.baths, np.diag([1 - filled, filled]))
        one, parity = np.eye(len(h)), np.diag([(-1.0) ** bin(i).count("1") for i in range(len(h))])
        drift = -1j * h - sum(rate * a.conj().T @ a for rate, a in jumps) / 2
        self.generator = np.kron(drift, one) + np.kron(one, drift.conj())
        self.generator += sum(rate * np.kron(a @ parity, (a @ parity).conj()) for rate, a in jumps)

    def after(self, t, rho):
        return (scipy.linalg.expm(t * self.generator) @ rho.ravel()).reshape(rho.shape)

    def reduced(self, rho):
        return np.einsum("ibjb->ij", rho.reshape(4, len(self.baths), 4, -1))
