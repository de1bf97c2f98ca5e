"""One timed run for many_sites.py or large_systems.py, in a process of its own.

The last line printed is the outcome as JSON.
"""

import json
import sys
import time

import numpy as np
from contestants import peak_megabytes

CHAIN_TIMES, FMO_TIMES = np.linspace(0, 8, 17), np.linspace(0, 0.188365, 1000)
RING_TIMES, STRONG_TIMES = np.linspace(0, 0.04, 41), np.linspace(0, 20, 41)


def by_pmtn(model, start, times, tol, compared, as_a_chain=False):
    import pmtn

    def work():
        result = pmtn.evolve(model, start, times, tol=tol, method=pmtn.TEBD() if as_a_chain else None, progress=False)
        return compared(result), result.error_estimate

    return work


def populations(result):
    return np.einsum("tii->ti", result.states)[:, :25]


def chain(count, tol):
    from cases import xx_chain

    return by_pmtn(*xx_chain(count)[1:], CHAIN_TIMES, tol, lambda r: [r.site_states(i)[:, 0, 0] for i in range(count)])


def ring(sites, tol=1e-3):
    import cases

    return by_pmtn(cases.ring(sites), np.eye(sites)[0], RING_TIMES, tol, populations)


def fmo(outputs=1000):
    from cases import fmo_at_room_temperature

    return by_pmtn(fmo_at_room_temperature(), np.eye(7)[0], FMO_TIMES[:outputs], 1e-4, populations)


def oscillator(levels):
    import cases

    return by_pmtn(cases.oscillator(levels), np.eye(levels)[3], np.linspace(0, 10, 41), 1e-4, populations)


def strong_chain(count, outputs=41, tol=1e-2):
    import cases

    sites, model = cases.strong_chain(count)
    start = sites.product([[1, 0]] + [[0, 1]] * (count - 1))
    return by_pmtn(model, start, STRONG_TIMES[:outputs], tol, lambda r: r.site_states(0)[:, 0, 0], as_a_chain=True)


def neel(count):
    from cases import xx_chain

    sites, model, _ = xx_chain(count)
    start = sites.product([[1, 0], [0, 1]] * (count // 2))
    return by_pmtn(model, start, np.linspace(0, 2.5, 11), 1e-3, lambda r: r.site_states(count // 2)[:, 0, 0])


def kondo_peak():
    import pmtn

    up, down = pmtn.operators.fermion_modes(2)
    lead, (n, m) = pmtn.Lorentzian(1, 10, temperature=0.01), (d.T @ d for d in (up, down))
    model = pmtn.Model(2 * n @ m - n - m, [pmtn.Lead(d, lead) for d in (up, down)])
    return lambda: (pmtn.density_of_states(model, up, np.linspace(-3, 3, 61), tol=1e-2, progress=False), None)


def by_heom(hamiltonian, baths, depth, start, times):
    """Each of `baths` has an approximate environment, a coupling and the strength of a terminator."""
    import qutip
    from qutip.solver.heom import HEOMSolver

    baths = [(series, qutip.Qobj(q).to("csr"), delta) for series, q, delta in baths]
    generator = qutip.liouvillian(qutip.Qobj(hamiltonian).to("csr"))
    generator += sum(qutip.system_terminator(q, delta) for _, q, delta in baths)
    options = {"progress_bar": False, "rtol": 1e-6, "atol": 1e-8, "nsteps": 10**6}
    solver = HEOMSolver(generator, [bath[:2] for bath in baths], depth, options=options)
    return np.array([state.diag() for state in solver.run(qutip.fock_dm(len(hamiltonian), start), times).states])


def heom_aggregate(name, size, depth, terms):
    """`size` is the number of sites of the ring, or that of FMO's outputs."""
    import cases
    import qutip

    model, times = (
        (cases.ring(size), RING_TIMES) if name == "ring" else (cases.fmo_at_room_temperature(), FMO_TIMES[:size])
    )
    given = model.baths[0].environment
    environment = qutip.DrudeLorentzEnvironment(T=given.temperature, lam=given.lam, gamma=given.gamma)
    series, delta = environment.approximate("pade", Nk=terms, compute_delta=True)
    baths = [(series, bath.coupling, delta) for bath in model.baths]
    return lambda: (by_heom(model.hamiltonian, baths, depth, 0, times), None)


def heom_strong_pair(outputs, depth, terms):
    """QuTiP fits the bath itself."""
    import cases
    import qutip

    model, times = cases.strong_chain(2)[1], STRONG_TIMES[:outputs]
    grid = np.linspace(0, times[-1], 500)
    environment = qutip.OhmicEnvironment(T=0, alpha=2 * np.pi * 0.32, wc=4, s=1)
    series = environment.approximate("espira-I", grid, Nr=terms)[0]
    baths = [(series, bath.coupling.to_dense(), 0) for bath in model.baths]
    return lambda: (by_heom(model.hamiltonian.to_dense(), baths, depth, 1, times)[:, :2].sum(axis=1), None)


def oqupy_chain(count, dt, bath_epsrel, chain_epsrel):
    """One process tensor serves all spins."""
    import oqupy

    x, y, z = (oqupy.operators.sigma(name) / 2 for name in "xyz")

    def work():
        density = oqupy.PowerLawSD(alpha=0.2 / 2 / np.pi, zeta=1, cutoff=4, cutoff_type="exponential", temperature=0.5)
        parameters = oqupy.TempoParameters(dt=dt, epsrel=bath_epsrel)
        tensor = oqupy.pt_tempo_compute(oqupy.Bath(z, density), 0.0, 8.0 + dt / 2, parameters, progress_type="silent")
        system = oqupy.SystemChain([2] * count)
        for i in range(count):
            system.add_site_hamiltonian(i, z)
        for i in range(count - 1):
            system.add_nn_hamiltonian(i, x, x)
            system.add_nn_hamiltonian(i, y, y)
        start = oqupy.AugmentedMPS([np.diag([1.0, 0])] + [np.diag([0, 1.0])] * (count - 1))
        settings = oqupy.PtTebdParameters(dt=dt, order=2, epsrel=chain_epsrel)
        solver = oqupy.PtTebd(start, system, [tensor] * count, settings, dynamics_sites=list(range(count)))
        dynamics = solver.compute(round(8 / dt), progress_type="silent")["dynamics"]
        return [dynamics[i].states[:: round(0.5 / dt), 0, 0] for i in range(count)], None

    return work


if __name__ == "__main__":
    name, *arguments = json.loads(sys.argv[1])
    work = globals()[name](*arguments)
    start, began = time.process_time(), time.perf_counter()
    values, estimate = work()
    outcome = {
        "cpu": time.process_time() - start,
        "wall": time.perf_counter() - began,
        "megabytes": peak_megabytes(),
        "estimate": estimate,
    }
    print(json.dumps(outcome | {"values": np.real(values).tolist()}))
