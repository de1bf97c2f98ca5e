"""The models behind tests/reference, with their reference values."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

import pmtn
from pmtn.operators import destroy, projector, sigma_minus, sigma_x, sigma_y, sigma_z

UP = np.array([1.0, 0.0])
PLUS = np.array([1.0, 1.0]) / np.sqrt(2)
PULSE_PERIOD = 10 + np.pi / 2
FOLDER = Path(__file__).parent / "reference"
FROZEN = Path(__file__).parent / "frozen"


def reference(name):
    return np.genfromtxt(FOLDER / f"{name}.csv", delimiter=",", names=True)


@dataclass
class Case:
    name: str
    hamiltonian: object
    baths: list  # of (coupling, environment)
    rho0: np.ndarray

    @property
    def times(self):
        return reference(self.name)["t"]

    @property
    def reference(self):
        return reference(self.name)

    def model(self, stage=lambda environment: environment):
        return pmtn.Model(self.hamiltonian, [pmtn.Bath(q, stage(environment)) for q, environment in self.baths])

    def evolve(self, stage=lambda environment: environment, **options):
        return pmtn.evolve(self.model(stage), self.rho0, self.times, **options)

    def state_error(self, states):
        """The largest error in the elements of the state that the reference gives."""
        data, d = reference(self.name)[: len(states)], states.shape[1]
        columns = {
            "sx": (sigma_x, 0.5),
            "sy": (sigma_y, 0.5),
            "sz": (sigma_z, 0.5),
            "energy": (sigma_x / 2, 1),
        }
        columns |= {f"p{i + 1}": (projector(d, i), 1) for i in range(d)}
        if "rho00" in data.dtype.names:
            coherence = data["rho01_re"] + 1j * data["rho01_im"]
            return max(np.abs(states[:, 0, 0] - data["rho00"]).max(), np.abs(states[:, 0, 1] - coherence).max())
        return max(
            weight * np.abs(np.einsum("ij,tji->t", op, states).real - data[name]).max()
            for name, (op, weight) in columns.items()
            if name in data.dtype.names
        )

    def current_error(self, result):
        data = reference(self.name)[: len(result.times)]
        names = [name for name in data.dtype.names if name.startswith("heat_current")]
        return max((np.abs(result.heat_current(i) - data[name]).max() for i, name in enumerate(names)), default=0.0)


def _underdamped(name, lam, gamma, beta, rho0=UP):
    return Case(name, sigma_x / 2, [(sigma_z, pmtn.Underdamped(lam, gamma, 1.0, beta=beta).matsubara(0))], rho0)


def _drude(lam, gamma, beta, k):
    return pmtn.DrudeLorentz(lam, gamma, beta=beta).matsubara(k)


def _pulses(t):
    return sigma_x * (t % PULSE_PERIOD >= 10)


_EDGES = [PULSE_PERIOD * n + offset for n in range(18) for offset in (0, 10)]
_FMO_BATH = pmtn.DrudeLorentz(35, 106.18, temperature=53.518).matsubara(1)

CASES = {
    case.name: case
    for case in [
        _underdamped("thermalization", 0.2, 0.025, 1.0, np.eye(2) / 2),
        Case("decoupling", pmtn.Drive(_pulses, _EDGES), [(sigma_z, _drude(1e-4, 0.01, 10, 3))], PLUS),
        Case("cold", sigma_x / 2 + sigma_z / 4, [(sigma_z, _drude(0.25, 1, 10, 30))], UP),
        _underdamped("hot", 0.4, 0.05, 0.25),
        _underdamped("hot_strong", 0.6, 0.1, 0.25),
        Case("near_pole", sigma_x / 2, [(sigma_z, _drude(0.1, 1, 6.1, 3))], UP),
        Case(
            "transport",
            sigma_z / 2,
            [(sigma_x, _drude(0.1, 1, 0.5, 2)), ((sigma_x + sigma_z) / np.sqrt(2), _drude(0.1, 2, 2, 3))],
            UP,
        ),
        Case("ohmic", sigma_x / 2, [(sigma_z / 2, pmtn.Ohmic(0.6 * np.pi, 5, temperature=0))], UP),
        Case(
            "fmo",
            np.loadtxt(FOLDER / "fmo_hamiltonian.csv", delimiter=","),
            [(projector(7, i), _FMO_BATH) for i in range(7)],
            np.eye(7)[0],
        ),
    ]
}


def kondo(alpha, omega_c, s=1.0, temperature=0.0):
    """In the convention in which the Toulouse point is alpha = 1/2, for the coupling sigma_z / 2."""
    return pmtn.Ohmic(2 * np.pi * alpha, omega_c, s, temperature=temperature)


_QUTRIT = np.array([[-0.5, 1, 0], [1, 0, 1], [0, 1, -0.5]])

HARD_CASES = {
    case.name: case
    for case in [
        Case("kondo_03", sigma_x / 2, [(sigma_z / 2, kondo(0.3, 20))], UP),
        Case("kondo_05", sigma_x / 2, [(sigma_z / 2, kondo(0.5, 20))], UP),
        Case("kondo_09", sigma_x / 2, [(sigma_z / 2, kondo(0.9, 20))], UP),
        Case("subohmic", sigma_x / 2, [(sigma_z / 2, kondo(0.15, 10, 0.5))], UP),
        Case("long", sigma_x / 2 + sigma_z / 4, [(sigma_z / 2, kondo(0.05, 5, temperature=0.1))], UP),
        Case("slow", sigma_x / 10, [(sigma_z, pmtn.Ohmic(3.25, 1, temperature=0.5))], UP),
        Case("qutrit", _QUTRIT, [(np.diag([1.0, 1, 2]), kondo(0.3, 5, temperature=0.2))], np.eye(3)[0]),
    ]
}


def vibronic(lines):
    """A dimer in 1/cm, with a Drude background and 10 or 50 lines."""
    omega, huang_rhys = (150 * np.arange(1, 11), 0.02) if lines == 10 else (100 + 30 * np.arange(1, 51), 0.01)
    environment = pmtn.DrudeLorentz(35, 106, temperature=53.5)
    environment += pmtn.DiscreteModes(omega, huang_rhys, gamma=5.3, temperature=53.5)
    return pmtn.Model(100 * sigma_z + 88 * sigma_x, [pmtn.Bath(sigma_z / np.sqrt(2), environment)])


def emitter():
    """A two-level emitter near a metal particle, whose spectral density is a table with 24 peaks."""
    omega, k = np.linspace(0, 6, 3001)[1:], np.arange(24)[:, None]
    centres = 3.5 - 1.9 * 0.88**k
    peaks = 4.8e-5 * (0.85**k + 0.3) * (omega / centres) / ((omega - centres) ** 2 + 0.0016)
    table = pmtn.SpectralDensity.from_table(omega, np.exp(-((omega / 5) ** 8)) * peaks.sum(axis=0), temperature=0)
    return pmtn.Model(np.diag([2.2, 0]), [pmtn.Bath.excitation_conserving(sigma_minus, table)])


def undamped():
    """Three levels in meV, with two vibrations at room temperature."""
    hamiltonian = np.array([[1941.303, 300, 0], [300, 1940.542, 50], [0, 50, 819.228]])
    lines = [(149.616, 16.199), (1384.39, 828.223)]
    modes = pmtn.Pseudomodes([pmtn.Pseudomode(w, 0, 1 / np.expm1(w / 25.852), lam**2) for w, lam in lines])
    return pmtn.Model(hamiltonian, [pmtn.Bath(np.diag([1, 0.41067, -0.55583]), modes)])


def ring(sites):
    """An exciton on a ring in 1/cm, with a bath on each site."""
    hopping = np.roll(np.eye(sites), 1, axis=0) + np.roll(np.eye(sites), -1, axis=0)
    environment = pmtn.DrudeLorentz(100, 106, temperature=208)
    baths = [pmtn.Bath(projector(sites, i), environment) for i in range(sites)]
    return pmtn.Model(np.diag(100.0 * (np.arange(sites) % 2)) - 300 * hopping, baths)


def fmo_at_room_temperature():
    return CASES["fmo"].model(lambda _: pmtn.DrudeLorentz(35, 31.96, temperature=208.47))


def oscillator(levels, environment=None):
    b = destroy(levels)
    x = (b + b.T) / np.sqrt(2)
    return pmtn.Model(b.T @ b + 0.2 * x @ x, [pmtn.Bath(x, environment or pmtn.DrudeLorentz(0.2, 2, temperature=1.5))])


def xx_chain(count, environment=None):
    """Its lattice, its model with a bath on each spin, and the state with the first spin up."""
    sites, environment = pmtn.Lattice([2] * count), environment or pmtn.Ohmic(0.2, 4, temperature=0.5)
    hamiltonian = sum(sites.on(i, sigma_z) / 2 for i in range(count))
    hamiltonian += sum(sites.on(i, s) @ sites.on(i + 1, s) / 4 for i in range(count - 1) for s in (sigma_x, sigma_y))
    baths = [pmtn.Bath(sites.on(i, sigma_z / 2), environment) for i in range(count)]
    return sites, pmtn.Model(hamiltonian, baths), sites.product([UP] + [UP[::-1]] * (count - 1))


def strong_chain(count):
    """Its lattice and its model, with an Ohmic bath of alpha = 0.32 at T = 0 on each spin."""
    sites, environment = pmtn.Lattice([2] * count), pmtn.Ohmic(2 * np.pi * 0.32, 4, temperature=0)
    hamiltonian = sum(sites.on(i, sigma_z) / 2 for i in range(count))
    for weight, s in ((0.24, sigma_x), (0.26, sigma_y)):
        hamiltonian += weight * sum(sites.on(i, s) @ sites.on(i + 1, s) for i in range(count - 1))
    return sites, pmtn.Model(hamiltonian, [pmtn.Bath(sites.on(i, sigma_z / 2), environment) for i in range(count)])
