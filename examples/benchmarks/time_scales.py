"""Problems whose time scales lie far apart; and two of them beside QuTiP's HEOM.

    python examples/benchmarks/time_scales.py [--only alone dot cavity]

HEOM climbs a ladder of Padé terms and depths, cheapest first, until it is within 1e-3 of pmtn at 1e-4. Only that rung
is charged. Its spectrum comes from one sparse factorization of its generator for each frequency.
"""

import argparse
import math

import numpy as np
import qutip
import scipy.sparse
from contestants import best_rung, timed
from peers import TESTS
from qutip.solver.heom import HEOMSolver
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import pmtn
from pmtn.operators import destroy, fermion_modes, sigma_minus, sigma_x, sigma_z

TARGET, LONGEST_PEER_RUN = 1e-3, 15
OMEGAS, ROOM = np.linspace(-2.5, -1.5, 101), 0.025852
UP, DOWN = fermion_modes(2)
PHOTON, ATOM = np.kron(np.eye(2), destroy(3)), np.kron(sigma_minus, np.eye(3))


def number(a):
    return a.conj().T @ a


def anderson(energy, interaction, leads):
    h = energy * (number(UP) + number(DOWN)) + interaction * number(UP) @ number(DOWN)
    return pmtn.Model(h, [pmtn.Lead(d, lead) for lead in leads for d in (UP, DOWN)])


def flat(gamma, width, **thermal):
    return pmtn.Hybridization(lambda w: gamma + 0 * w, support=(-width, width), **thermal)


def vibrating_dot(states):
    a, d = np.kron(np.eye(2), destroy(states)), np.kron(fermion_modes(1)[0], np.eye(states))
    leads = [pmtn.Lead(d, pmtn.Lorentzian(0.01, 1e4, mu=mu, temperature=ROOM)) for mu in (0.5, -0.5)]
    return pmtn.Model(0.3 * number(d) + 0.2 * number(a) + 0.12 * (a + a.T) @ number(d), leads), d


def pumped_cavity():
    h = np.kron(sigma_z, np.eye(3)) + 2 * number(PHOTON) + 0.1 * (PHOTON.T @ ATOM + PHOTON @ ATOM.T)
    return pmtn.Model(h, [pmtn.Bath(PHOTON + PHOTON.T, pmtn.DrudeLorentz(0.01, 1, beta=40))], [(0.01, ATOM.T)])


def driven_qubit(periods):
    bath = pmtn.Bath(sigma_x, pmtn.DrudeLorentz(0.002, 2, temperature=0.5))
    model = pmtn.Model(lambda t: sigma_z / 2 + 0.1 * np.cos(t) * sigma_x, [bath])
    return pmtn.evolve(model, [1, 0], np.linspace(0, 6.3 * periods, 101))


def otto_cycle():
    def contact(start):
        return lambda t: np.sin(np.pi * ((t - start) % 20) / 8) ** 2 * ((t - start) % 20 < 8) * sigma_x

    baths = [pmtn.Bath(contact(start), pmtn.Ohmic(0.2, 4, temperature=t)) for start, t in ((0, 3), (10, 0.3))]
    model = pmtn.Model(lambda t: np.interp(t % 20, [0, 8, 10, 18, 20], [1, 1, 0.5, 0.5, 1]) * sigma_z, baths)
    return pmtn.limit_cycle(model, 20, np.linspace(0, 20, 21), tol=1e-3)


def fmo(offset):
    h = np.loadtxt(TESTS / "reference" / "fmo_hamiltonian.csv", delimiter=",")
    bath = pmtn.DrudeLorentz(35, 106.18, temperature=53.518).matsubara(1)
    return pmtn.Model(np.pad(h + offset * np.eye(7), (0, 1)), [pmtn.Bath(np.diag(row), bath) for row in np.eye(8)[:7]])


def alone():
    wide = [flat(gamma * np.pi, 1000, mu=mu, temperature=50) for gamma, mu in ((8, 2.5), (2, -2.5))]
    dipole, picosecond = np.pad(np.ones((7, 1)), ((0, 1), (7, 0))), np.linspace(0, 0.188365, 201)
    works = {
        "a hot dot in a flat band, in equilibrium": lambda: pmtn.equilibrium_state(
            anderson(-0.4, 1, [flat(0.12, 1, temperature=0.606826)])
        ),
        "a dot between bands that are 80 times wider than its level": lambda: pmtn.steady_state(anderson(0, 300, wide)),
        "a dot with a vibration of 16 Fock states, between wide bands": lambda: pmtn.steady_state(vibrating_dot(16)[0]),
        "a pumped cavity to t = 500": lambda: pmtn.evolve(pumped_cavity(), np.eye(6)[3], np.linspace(0, 500, 101)),
        "its spectrum at 101 frequencies": lambda: pmtn.spectrum(pumped_cavity(), PHOTON.T, PHOTON, OMEGAS),
        "a driven qubit for 50 periods": lambda: driven_qubit(50),
        "the same for 10,000": lambda: driven_qubit(10_000),
        "an Otto cycle, at 1e-3": otto_cycle,
        "FMO's dipole correlation at its optical frequency, at 1e-3": lambda: pmtn.correlation(
            fmo(12200), np.eye(8)[7], dipole.T, dipole, picosecond, tol=1e-3
        ),
        "FMO to 10 ps, at 1e-3": lambda: pmtn.evolve(fmo(0), np.eye(8)[0], 10 * picosecond, tol=1e-3),
    }
    for name, work in works.items():
        print(f"| {name} | {timed(work)[1]:.2g} | |", flush=True)


def compare(name, ours, theirs, rungs, error_of):
    exact, (values, seconds) = ours(TARGET / 10), timed(ours, TARGET)
    print(f"| {name}, pmtn | {seconds:.2g} | {error_of(values, exact):.0e} |", flush=True)
    error, own, (terms, depth) = best_rung(theirs, rungs, lambda each: error_of(each, exact), TARGET, LONGEST_PEER_RUN)
    evidence = f"{error:.0e}; {own / seconds:.2g} times as long"
    print(f"| {name}, HEOM with {terms} Padé terms at depth {depth} | {own:.2g} | {evidence} |", flush=True)


def dot():
    for states in (2, 5):
        model, d = vibrating_dot(states)

        def by_heom(terms, depth, h=model.hamiltonian, d=d):
            leads = (qutip.LorentzianEnvironment(ROOM, mu, 0.01, 1e4).approx_by_pade(terms) for mu in (0.5, -0.5))
            baths = [(lead, qutip.Qobj(d).to("csr")) for lead in leads]
            return HEOMSolver(qutip.Qobj(h).to("csr"), baths, depth).steady_state()[0].full()

        compare(
            f"a dot with {states} Fock states",
            lambda tol, model=model: pmtn.steady_state(model, tol=tol, progress=False).reduced(),
            by_heom,
            [(terms, depth) for depth in (1, 2) for terms in (2, 3, 4, 5, 6, 8)],
            lambda values, exact: np.abs(values - exact).max(),
        )


def cavity():
    model = pumped_cavity()

    def by_heom(terms, depth):
        bath, rest = qutip.DrudeLorentzEnvironment(0.025, 0.01, 1).approximate("pade", terms, compute_delta=True)
        coupling = qutip.Qobj(PHOTON + PHOTON.T).to("csr")
        liouvillian = qutip.liouvillian(qutip.Qobj(model.hamiltonian), [0.1 * qutip.Qobj(ATOM.T)]).to("csr")
        solver = HEOMSolver(liouvillian + qutip.system_terminator(coupling, rest), (bath, coupling), depth)
        generator, steady = solver.rhs(0).data.as_scipy().tocsc(), solver.steady_state()[1]
        start = np.concatenate([(PHOTON @ steady.extract(n).full()).T.ravel() for n in range(len(steady.labels))])
        one, ordering = scipy.sparse.identity(len(start), format="csc"), {"permc_spec": "MMD_AT_PLUS_A"}
        solutions = (splu(-1j * w * one - generator, diag_pivot_thresh=0.01, **ordering).solve(start) for w in OMEGAS)
        return np.array([2 * np.trace(PHOTON.T @ x[:36].reshape(6, 6).T).real for x in solutions])

    rungs = [(terms, depth) for terms in (2, 4, 6, 8, 12, 16) for depth in (2, 3)]
    compare(
        "the cavity's spectrum",
        lambda tol: pmtn.spectrum(model, PHOTON.T, PHOTON, OMEGAS, tol=tol, progress=False),
        by_heom,
        sorted(rungs, key=lambda rung: math.comb(rung[0] + 1 + rung[1], rung[1]) * 3 ** rung[1]),
        lambda values, exact: np.abs(values / exact - 1).max(),
    )


if __name__ == "__main__":
    works = {work.__name__: work for work in (alone, dot, cavity)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=works, default=works)
    print("| work | CPU s | error |\n|---|---|---|")
    with threadpool_limits(1):
        for name in parser.parse_args().only:
            works[name]()
