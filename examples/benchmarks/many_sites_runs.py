"""One timed run for many_sites.py, in a process of its own. The last line printed is the outcome as JSON."""

import json
import sys
import time

import numpy as np
from contestants import peak_megabytes

CHAIN_TIMES, FMO_TIMES = np.linspace(0, 8, 17), np.linspace(0, 0.188365, 1000)


def by_pmtn(model, start, times, tol, compared):
    import pmtn

    def work():
        result = pmtn.evolve(model, start, times, tol=tol, progress=False)
        return compared(result), result.error_estimate

    return work


def populations(result):
    return np.einsum("tii->ti", result.states)[:, :25]


def chain(count, tol):
    from cases import xx_chain

    return by_pmtn(*xx_chain(count)[1:], CHAIN_TIMES, tol, lambda r: [r.site_states(i)[:, 0, 0] for i in range(count)])


def ring(sites):
    import cases

    return by_pmtn(cases.ring(sites), np.eye(sites)[0], np.linspace(0, 0.04, 41), 1e-3, populations)


def fmo():
    from cases import fmo_at_room_temperature

    return by_pmtn(fmo_at_room_temperature(), np.eye(7)[0], FMO_TIMES, 1e-4, populations)


def oscillator(levels):
    import cases

    return by_pmtn(cases.oscillator(levels), np.eye(levels)[3], np.linspace(0, 10, 41), 1e-4, populations)


def heom_fmo(depth, terms):
    import qutip
    from cases import CASES
    from qutip.solver.heom import HEOMSolver

    def work():
        environment = qutip.DrudeLorentzEnvironment(T=208.47, lam=35, gamma=31.96)
        series, delta = environment.approximate("pade", Nk=terms, compute_delta=True)
        projectors = [qutip.projection(7, i, i) for i in range(7)]
        generator = qutip.liouvillian(qutip.Qobj(CASES["fmo"].hamiltonian).to("csr"))
        generator += sum(qutip.system_terminator(q, delta) for q in projectors)
        options = {"progress_bar": False, "rtol": 1e-6, "atol": 1e-8, "nsteps": 10**6}
        solver = HEOMSolver(generator, [(series, q) for q in projectors], depth, options=options)
        return [state.diag() for state in solver.run(projectors[0], FMO_TIMES).states], None

    return work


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
    start = time.process_time()
    values, estimate = work()
    outcome = {"cpu": time.process_time() - start, "megabytes": peak_megabytes(), "estimate": estimate}
    print(json.dumps(outcome | {"values": np.real(values).tolist()}))
