"""The kinds of model in the matrix. Each is a few lines, and writes itself in the units and the basis of a `Draw`."""

from dataclasses import dataclass, field, replace
from functools import cache, reduce

import numpy as np
from dense import DenseModel
from dense_leads import DenseLeads, flat_environment
from scipy.stats import unitary_group

import pmtn
from pmtn.operators import destroy, fermion_modes, sigma_minus, sigma_x, sigma_z

TIMES = np.array([0, 0.5, 1, 2, 2.1])  # pulses come after the third, at which runs are broken off
PULSE = 1.3, 1.4


@cache
def _unitary(levels, seed):
    return unitary_group.rvs(levels, random_state=seed)


@dataclass
class Case:
    """`twin` is the same model written another way, or a dense one, in the plain units and basis."""

    model: pmtn.Model
    rho0: object
    probes: list
    twin: object = None


class Draw:
    """The seed fixes the physics, but for `strength`, by which the baths are scaled. The rest is how it is written."""

    def __init__(self, seed, unit=1.0, turned=False, shift=0.0, strength=1.0):
        self.seed, self.unit, self.turned, self.shift, self.strength = seed, unit, turned, shift, strength
        self.random, self.knobs = np.random.default_rng(seed), []

    def number(self, typical):
        return typical * self.random.uniform(0.7, 1.4)

    def energy(self, typical):
        return self.unit * self.number(typical)

    def hermitian(self, levels=2):
        matrix = self.random.normal(size=(levels, levels, 2)) @ [1, 1j]
        return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)

    def state(self, levels=2):
        root = self.hermitian(levels) + np.diag(np.arange(levels) == 0)
        return root @ root / np.trace(root @ root)

    def op(self, matrix):
        basis = _unitary(len(matrix), self.seed) if self.turned else np.eye(len(matrix))
        return basis @ matrix @ basis.conj().T

    def h(self, matrix):
        return self.unit * (self.op(matrix) + self.shift * np.eye(len(matrix)))

    def drive(self, f, breakpoints=()):
        return pmtn.Drive(lambda t: f(t * self.unit), np.divide(breakpoints, self.unit))

    def knob(self, holder, name):
        """Marks the parameter that depends on `strength`, for the call that assigns to it."""
        self.knobs.append((holder, name))
        return holder

    def drude(self):
        lam = self.strength * self.energy(0.08)
        return self.knob(pmtn.DrudeLorentz(lam, self.energy(1), temperature=self.energy(1)), "lam")

    def ohmic(self, temperature=0.0):
        alpha = self.strength * self.number(0.1)
        return self.knob(pmtn.Ohmic(alpha, self.energy(1), temperature=self.energy(temperature)), "alpha")

    def mode(self, cutoff=None, n=0.1):
        lam2 = self.strength * self.unit * self.energy(0.06)
        return pmtn.Pseudomode(self.energy(1), self.energy(0.8), self.number(n), lam2, cutoff)

    def term(self):
        """One exponent, and the mode that it is."""
        mode = self.mode(8, n=0)
        return self.knob(pmtn.Exponents([mode.lam2], [mode.gamma / 2 + 1j * mode.omega]), "amplitudes"), mode

    def bath(self, coupling, environment):
        return self.knob(pmtn.Bath(self.op(coupling), environment), "environment")

    def case(self, h, baths, rho0=None, lindblad=(), twin=None):
        """For `h` in the plain units and basis; a function of time has the breakpoints `PULSE`."""
        hamiltonian = self.drive(lambda t: self.h(h(t)), PULSE) if callable(h) else self.h(h)
        model = pmtn.Model(hamiltonian, baths, lindblad)
        rho0 = self.state(model.dimension) if rho0 is None else rho0
        probes = [self.op(self.hermitian(len(rho0))) for _ in range(4)]
        return Case(model, self.op(rho0), probes, twin)


@dataclass
class Kind:
    build: object
    methods: tuple
    refusals: dict = field(default_factory=dict)  # by call: the methods that are refused by design, and the message


KINDS = {}
UNCOUNTED = {"pseudomodes_with_cutoffs": "open cutoffs", "squeezed": "not at rest"}  # with the reason that is given


def kind(*methods, **refusals):
    def register(build):
        KINDS[build.__name__] = Kind(build, (None, *methods), refusals)

    return register


def _is_on(t):
    return PULSE[0] < t < PULSE[1]


@kind(pmtn.TEBD(), pmtn.TDVP())
def physical_bath(d):
    return d.case(d.hermitian(), [pmtn.Bath(d.op(d.hermitian()), d.drude())])


@kind(pmtn.TEBD(), pmtn.TDVP())
def pseudomodes_with_cutoffs(d):
    h, q, modes = d.hermitian(), d.hermitian(), [d.mode(4), d.mode(3)]
    return d.case(h, [d.bath(q, pmtn.Pseudomodes(modes))], twin=DenseModel(h, [(q, modes)]))


@kind(pmtn.TEBD())
def many_empty_modes(d):
    """They are enough to share a site. Equal modes act as one."""
    h, q, first, second = d.hermitian(), d.hermitian(), d.mode(6, n=0), d.mode(6, n=0)
    modes = [replace(mode, lam2=mode.lam2 / 10, cutoff=None) for mode in (first, second) * 10]
    return d.case(h, [d.bath(q, pmtn.Pseudomodes(modes))], twin=DenseModel(h, [(q, [first, second])]))


@kind()
def physical_modes(d):
    h, q, source = d.hermitian(), d.hermitian(), d.ohmic()
    modes = source.physical_modes(TIMES[-1] / d.unit, 1e-3)
    return d.case(h, [d.bath(q, modes)], twin=pmtn.Model(h, [pmtn.Bath(q, source)]))


@kind(pmtn.TEBD())
def undamped_line(d):
    h, q, omega, factor = d.hermitian(), d.hermitian(), d.energy(1.5), d.strength * d.number(0.05)
    line = d.knob(pmtn.DiscreteModes([omega], [factor], temperature=omega / 3), "huang_rhys")
    twin = DenseModel(h, [(q, [pmtn.Pseudomode(omega, 0, 1 / np.expm1(3), factor * omega**2, 10)])])
    return d.case(h, [pmtn.Bath(d.op(q), line)], twin=twin)


@kind(pmtn.TEBD(), pmtn.TDVP())
def cold_vibrations(d):
    """They are held as kets, and the system is driven."""
    h, push, couplings = d.hermitian(), d.hermitian(), [d.hermitian(), d.hermitian()]
    modes = [replace(d.mode(7, n=0), gamma=0) for _ in couplings]
    baths = [d.bath(q, pmtn.Pseudomodes([replace(m, cutoff=None)])) for q, m in zip(couplings, modes, strict=True)]

    def driven(t):
        return h + np.sin(2 * t) * push

    return d.case(driven, baths, twin=DenseModel(driven, [(q, [m]) for q, m in zip(couplings, modes, strict=True)]))


@kind()
def reduced_bath(d):
    h, plain = d.hermitian(), pmtn.Bath(d.op(sigma_z / 2), d.ohmic())
    return d.case(h, [plain.reduced(2.5 / d.unit, 2 * d.unit, 5e-4)], twin=pmtn.Model(h, [plain]))


@kind(pmtn.TEBD())
def polarized(d):
    """Its twin has the force of the displaced mode, which relaxes, as a drive."""
    h, q, rest, (term, mode) = d.hermitian(), d.hermitian(), d.state(), d.term()
    rate, mean = term.rates[0], np.trace(q @ rest).real
    twin = DenseModel(lambda t: h + 2 * mean * (mode.lam2 / rate * np.exp(-rate * t)).imag * q, [(q, [mode])])
    case = d.case(h, [pmtn.Bath(d.op(q), term)], twin=twin)
    case.model = case.model.polarized(d.op(rest))
    return case


@kind(pmtn.TEBD())
def correlation_matrix(d):
    h, a, b, c, (term, mode) = d.hermitian(), d.hermitian(), d.hermitian(), d.number(0.5), d.term()
    bath = pmtn.Bath([d.op(a), d.op(b)], pmtn.CorrelationMatrix([([[1, c], [c, 1]], term)]))
    mode = pmtn.Pseudomode(mode.omega, mode.gamma, 0, mode.lam2, 5)
    return d.case(h, [bath], twin=DenseModel(h, [(a + c * b, [mode]), ((1 - c**2) ** 0.5 * b, [mode])]))


@kind(pmtn.TEBD())
def excitation_conserving(d):
    """Its twin is an atom in a cavity."""
    h, (term, mode), one, b = d.number(0.5) * sigma_z, d.term(), np.eye(2), destroy(2)
    exchange = np.sqrt(mode.lam2) * np.kron(sigma_minus, b.T)
    whole = np.kron(h, one) + mode.omega * np.kron(one, b.T @ b) + exchange + exchange.conj().T
    twin = WithCavity(DenseModel(whole, [], [(mode.gamma, np.kron(one, b))]))
    return d.case(h, [pmtn.Bath.excitation_conserving(d.op(sigma_minus), term)], twin=twin)


@dataclass
class WithCavity:
    whole: DenseModel

    def states(self, rho0, times):
        states = self.whole.states(np.kron(rho0, np.diag([1, 0])), times)
        return np.einsum("tiaja->tij", states.reshape(-1, 2, 2, 2, 2))


@kind()
def squeezed(d):
    return d.case(d.hermitian(), [pmtn.Bath(d.op(d.hermitian()), pmtn.Squeezed(d.term()[0], d.number(0.3)))])


@kind(pmtn.TDVP())
def lindblad_terms(d):
    h, q, (term, mode), rate, later = d.hermitian(), d.hermitian(), d.term(), d.number(0.2), d.number(3)
    jumps = [(d.unit * rate, d.op(sigma_minus)), (d.drive(lambda t: d.unit * later * _is_on(t), PULSE), d.op(sigma_x))]
    twin = Pulsed(DenseModel(h, [(q, [mode])], [(rate, sigma_minus), (lambda t: later * _is_on(t), sigma_x)]))
    return d.case(h, [pmtn.Bath(d.op(q), term)], lindblad=jumps, twin=twin)


@dataclass
class Pulsed:
    """A dense model whose integration stops at the edges of the pulse, so that it cannot step over it."""

    dense: DenseModel

    def states(self, rho0, times):
        stops, joint = np.union1d(times, PULSE), [self.dense.initial(rho0)]
        for start, end in zip(stops, stops[1:], strict=False):
            joint.append(self.dense.propagate(joint[-1], [start + 1e-12, end - 1e-12])[-1])
        return np.array([self.dense.part(joint[i]) for i in np.searchsorted(stops, times)])


@kind(pmtn.TEBD())
def pulses(d):
    """Until the pulse the bath only dephases."""
    gap, kick = d.number(1), d.number(10)
    return d.case(lambda t: gap * sigma_z + kick * _is_on(t) * sigma_x, [pmtn.Bath(d.op(sigma_z), d.drude())])


@kind(pmtn.TEBD())
def driven_coupling(d):
    """The coupling is off until the runs are broken off."""
    h, q, (term, mode) = d.hermitian(), d.hermitian(), d.term()

    def coupling(t):
        return 3 * np.sin(max(t - 1, 0)) ** 2 * q

    bath = pmtn.Bath(d.drive(lambda t: d.op(coupling(t)), [1]), term)
    return d.case(h, [bath], twin=DenseModel(h, [(coupling, [mode])]))


@kind()
def pure_dephasing(d):
    """Its hierarchy is large enough for the closed form to take over. The twin tunnels a little, and so has none."""
    h, q = np.diag([d.number(1), -0.4, 0.1]), np.diag([1, -1, d.number(0.3)])
    source = d.knob(pmtn.Ohmic(d.strength * d.number(0.1), d.energy(1), s=3, temperature=d.energy(0.5)), "alpha")
    return d.case(h, [pmtn.Bath(d.op(q), source)], twin=pmtn.Model(h + 1e-7, [pmtn.Bath(q, source)]))


@kind(pmtn.TEBD())
def optical_frequency(d):
    """The number of excitations gives a rotating frame."""
    h, q, (term, mode), rate = np.pad(d.hermitian(), (1, 0)), np.diag([0, 1, 0.3]), d.term(), d.number(0.2)
    h, jump = h + d.number(100) * np.diag([0, 1, 1]), np.eye(3, k=2)
    twin = DenseModel(h, [(q, [mode])], [(rate, jump)])
    return d.case(h, [pmtn.Bath(d.op(q), term)], lindblad=[(d.unit * rate, d.op(jump))], twin=twin)


@kind()
def periodic_drive(d):
    """The run has enough periods to leap over."""
    h, push, q, (term, mode), omega = d.hermitian(), d.hermitian(), d.hermitian(), d.term(), d.number(130)

    def driven(t):
        return h + 40 * np.cos(omega * t) * push

    case = d.case(h, [pmtn.Bath(d.op(q), term)], twin=DenseModel(driven, [(q, [mode])]))
    case.model.hamiltonian = d.drive(lambda t: d.h(driven(t)))
    return case


@kind()
def many_levels(d):
    h, q, (term, mode) = d.hermitian(6), np.diag(np.linspace(-1, 1, 6)), d.term()
    return d.case(h, [pmtn.Bath(d.op(q), term)], twin=DenseModel(h, [(q, [mode])]))


@kind(pmtn.TEBD(), pmtn.TDVP(), another_method=([pmtn.TEBD(), pmtn.TDVP()], "holds a lattice as a chain"))
def lattice(d):
    """By default so small a lattice runs as one site."""
    sites, fields, hop, q, (term, mode) = pmtn.Lattice([2] * 3), d.hermitian(), d.number(0.4), d.hermitian(), d.term()
    h = sum(sites.on(i, d.h(fields)) for i in range(3))
    h += sum(d.unit * hop * sites.on(i, d.op(sigma_x)) @ sites.on(i + 1, d.op(sigma_z)) for i in range(2))
    coupling, probes = sites.on(1, d.op(q)), [sites.on(i, d.op(d.hermitian())) for i in range(3)]
    start = sites.product([d.op(d.state()) for _ in range(3)])
    return Case(
        pmtn.Model(h, [pmtn.Bath(coupling, term)]),
        start,
        probes,
        DenseModel(h.to_dense(), [(coupling.to_dense(), [mode])]),
    )


def _dot(d, interaction, bosons=()):
    """Two orbitals with a lead of two terms on each, in a state that is even."""
    c, energies, hop = fermion_modes(2), [d.number(0.5), -d.number(0.3)], d.number(0.4) * np.exp(0.7j)
    n = [each.T @ each for each in c]
    free = energies[0] * n[0] + energies[1] * n[1] + hop * c[0].T @ c[1] + np.conj(hop) * c[1].T @ c[0]
    h = (lambda t: free + interaction(t) * n[0] @ n[1]) if interaction else free
    terms = [[(d.strength * d.number(0.6), d.number(1), d.number(0.5), d.number(f)) for f in (0.2, 0.6)] for _ in c]
    leads = [
        d.knob(pmtn.Lead(d.op(a), flat_environment(each, d.unit)), "environment")
        for a, each in zip(c, terms, strict=True)
    ]
    parity, rho0 = reduce(np.kron, [sigma_z] * 2), d.state(4)
    twin = None if bosons else DenseLeads(h, list(zip(c, terms, strict=True)), PULSE)
    baths = [pmtn.Bath(d.op(n[0]), each) for each in bosons]
    return d.case(h, [*leads, *baths], (rho0 + parity @ rho0 @ parity) / 2, twin=twin)


@kind()
def free_leads(d):
    return _dot(d, None)


@kind()
def interacting_leads(d):
    """The interaction comes late."""
    u = d.number(10)
    return _dot(d, lambda t: u * _is_on(t))


@kind(pmtn.TEBD())
def lead_beside_a_bath(d):
    (c,), gamma = fermion_modes(1), d.strength * d.energy(0.5)
    lead = d.knob(pmtn.Lorentzian(gamma, d.energy(2), mu=d.energy(0.3), temperature=d.energy(1)), "gamma")
    baths = [pmtn.Lead(d.op(c), lead), pmtn.Bath(d.op(c.T @ c), d.term()[0])]
    return d.case(d.number(0.4) * c.T @ c, baths, np.diag([0.8, 0.2]))
