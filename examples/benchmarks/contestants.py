"""One timed run of one solver, in a process of its own. Called by peers.py, with the peer's own Python.

    python contestants.py PROBLEM.pickle SOLVER 'JSON settings'

The problem holds plain lists, so that no peer needs pmtn. The last line printed is the outcome as JSON.
"""

import json
import pickle
import sys
import time

import numpy as np

PULSE_PERIOD = 10 + np.pi / 2


def run_heom(problem, depth, rtol):
    import qutip
    from qutip.solver.heom import HEOMSolver

    def work():
        baths = []
        for q, amplitudes, rates in problem["baths"]:
            amplitudes, rates = np.array(amplitudes), np.array(rates)
            mirrored = amplitudes[[np.abs(rates - rate.conjugate()).argmin() for rate in rates]].conj()
            parts = (amplitudes + mirrored) / 2, rates, (amplitudes - mirrored) / 2j, rates
            baths.append((qutip.ExponentialBosonicEnvironment(*map(list, parts)), qutip.Qobj(q).to("csr")))
        options = {"progress_bar": False, "rtol": rtol, "atol": rtol / 100, "nsteps": 10**6}
        solver = HEOMSolver(qutip.Qobj(problem["hamiltonian"]).to("csr"), baths, depth, options=options)
        return [state.full() for state in solver.run(qutip.Qobj(problem["rho0"]), problem["times"]).states]

    return work


def run_mesolve(problem, rtol, outputs):
    """With tsit5, which beats adams, dop853 and vern7 on both cases."""
    import qutip

    def work():
        modes, times = problem["modes"], problem["times"][:outputs]
        dims = [2, *(mode[4] for mode in modes)]

        def embed(operator, place):
            return qutip.expand_operator(qutip.Qobj(operator).to("csr"), dims, place)

        def commutator(operator):
            return -1j * (qutip.spre(operator) - qutip.spost(operator))

        generator, states = 0, [qutip.Qobj(problem["rho0"])]
        for i, (omega, gamma, n, lam2, cutoff) in enumerate(modes, 1):
            b = embed(qutip.destroy(cutoff), i)
            generator += commutator(
                omega * b.dag() * b + np.sqrt(lam2) * embed(problem["baths"][0][0], 0) * (b + b.dag())
            )
            generator += gamma * (n + 1) * qutip.lindblad_dissipator(b) + gamma * n * qutip.lindblad_dissipator(b.dag())
            states.append(qutip.Qobj(np.diag((n / (n + 1)) ** np.arange(cutoff))))
        if problem["hamiltonian"] is None:
            generator = qutip.QobjEvo(
                [generator, [commutator(embed(qutip.sigmax(), 0)), lambda t: float(t % PULSE_PERIOD >= 10)]]
            )
        else:
            generator += commutator(embed(problem["hamiltonian"], 0))
        rho0 = qutip.tensor(*(state / np.trace(state.full()) for state in states))
        options = {
            "rtol": rtol,
            "atol": rtol / 100,
            "nsteps": 10**7,
            "method": "tsit5",
            "normalize_output": False,
        }
        elements = [embed(np.outer(b, a), 0) for a in np.eye(2) for b in np.eye(2)]
        return np.array(qutip.mesolve(generator, rho0, times, e_ops=elements, options=options).expect).T.reshape(
            -1, 2, 2
        )

    return work


def run_oqupy(problem, dt, epsrel):
    import oqupy
    from oqupy.bath_correlations import CustomCorrelations

    ((q, amplitudes, rates),), times = problem["baths"], problem["times"]
    amplitudes, rates = np.array(amplitudes), np.array(rates)

    class ExponentialCorrelations(CustomCorrelations):
        """The double integrals in closed form, which spares OQuPy its quadrature."""

        def correlation_2d_integral(self, delta, time_1, time_2=None, shape="square", **_):
            def twice(t):
                return np.sum(amplitudes * (rates * t + np.expm1(-rates * t)) / rates**2)

            if shape == "upper-triangle":
                return twice(delta)
            end = time_2 if shape == "rectangle" else time_1 + delta
            return twice(end) - twice(time_1) - twice(end - delta) + twice(time_1 - delta)

    def work():
        bath = oqupy.Bath(np.array(q), ExponentialCorrelations(lambda t: np.sum(amplitudes * np.exp(-rates * t))))
        parameters = oqupy.TempoParameters(dt=dt, epsrel=epsrel)
        system = oqupy.System(np.array(problem["hamiltonian"]))
        dynamics = oqupy.tempo_compute(
            system,
            bath,
            np.array(problem["rho0"]),
            0.0,
            times[-1] + dt / 2,
            parameters,
            progress_type="silent",
        )
        return dynamics.states[:: round(times[1] / dt)]

    return work


def run_mpsqd(problem, dt, bond, levels, krylov):
    from mpsqd.tdvp import tdvp1site
    from mpsqd.utils import MPO, MPS

    ((q, amplitudes, rates),), times = problem["baths"], problem["times"]
    q, h, one = np.array(q), np.array(problem["hamiltonian"]), np.eye(2)

    def work():
        cutoffs = [levels[min(k, len(levels) - 1)] for k in range(len(rates))]
        sizes = np.array([4, *cutoffs])
        generator, state = MPO(len(sizes), sizes), MPS(len(sizes), sizes)
        system = [
            -1j * (np.kron(h, one) - np.kron(one, h.T)),
            -1j * np.kron(q, one),
            1j * np.kron(one, q.T),
            np.eye(4),
        ]
        generator.nodes.append(np.stack(system, axis=-1)[None])
        for a, rate, cutoff in zip(amplitudes, rates, cutoffs, strict=True):
            b, s = np.diag(np.sqrt(np.arange(1, cutoff)), 1), np.sqrt(abs(a))
            node = np.einsum("lr,ij->lijr", np.eye(4), np.eye(cutoff)).astype(complex)
            node[1:, :, :, 0] = s * b + a / s * b.T, s * b + np.conj(a) / s * b.T, -rate * b.T @ b
            generator.nodes.append(node)
        generator.nodes[-1] = generator.nodes[-1][..., :1]
        bonds = [
            int(min(bond, np.prod(sizes[:i], dtype=float), np.prod(sizes[i:], dtype=float)))
            for i in range(len(sizes) + 1)
        ]
        for i, size in enumerate(sizes):
            state.nodes.append(np.zeros((bonds[i], size, bonds[i + 1]), dtype=complex))
            state.nodes[i][0, :, 0] = np.eye(size)[0] if i else np.ravel(problem["rho0"])
        states = [problem["rho0"]]
        for _ in times[1:]:
            state = tdvp1site(state, generator, dt, mmax=krylov, nsteps=round(times[1] / dt))
            states.append(
                np.linalg.multi_dot([state.nodes[0][0], *(node[:, 0] for node in state.nodes[1:])]).reshape(2, 2)
            )
        return states

    return work


def run_mpsqd_ket(problem, dt, bond, cutoffs):
    """A ket of undamped modes under one-site TDVP. `problem["modes"]` has each frequency and coupling to b + b†."""
    from mpsqd.tdvp import tdvp1site
    from mpsqd.utils import MPO, MPS

    modes, times, count = problem["modes"], problem["times"], len(cutoffs)

    def work():
        sizes = np.array([2, *cutoffs])
        generator, state = MPO(len(sizes), sizes), MPS(len(sizes), sizes)
        system = [problem["hamiltonian"], np.eye(2), *(q for _, q in modes)]
        generator.nodes.append(-1j * np.stack(system, axis=-1)[None])
        for k, ((omega, _), cutoff) in enumerate(zip(modes, cutoffs, strict=True)):
            b, open_terms = np.diag(np.sqrt(np.arange(1, cutoff)), 1), np.delete(np.eye(2 + count - k), 2, axis=1)
            node = np.einsum("lr,ij->lijr", open_terms, np.eye(cutoff)).astype(complex)
            node[1:3, :, :, 0] = omega * b.T @ b, b + b.T
            generator.nodes.append(node)
        generator.nodes[-1] = generator.nodes[-1][..., :1]
        bonds = [int(min(bond, np.prod(sizes[:i]), np.prod(sizes[i:]))) for i in range(len(sizes) + 1)]
        for i, size in enumerate(sizes):
            state.nodes.append(np.zeros((bonds[i], size, bonds[i + 1]), dtype=complex))
            state.nodes[i][0, 0 if i else 1, 0] = 1
        states = [np.diag([0, 1])]
        for _ in times[1:]:
            state, right = tdvp1site(state, generator, dt, mmax=12, nsteps=round(times[1] / dt)), np.ones((1, 1))
            for node in state.nodes[:0:-1]:
                right = np.einsum("lir,rs,mis->lm", node, right, node.conj(), optimize=True)
            states.append(state.nodes[0][0] @ right @ state.nodes[0][0].conj().T)
        return states

    return work


def run_pmtn(problem, stage=None, tol=1e-4, method=None):
    from cases import CASES, HARD_CASES

    import pmtn

    def to_stage(environment):
        return getattr(environment, stage[0])(*stage[1:]) if stage else environment

    chosen = method and getattr(pmtn, method[0])(*method[1:])
    return lambda: (CASES | HARD_CASES)[problem["name"]].evolve(to_stage, tol=tol, method=chosen).states


def best_rung(run, rungs, error_of, target, longest):
    """Climb `rungs` until one meets `target` or takes over `longest` seconds. Return the best error, time and rung."""
    tried = []
    for rung in rungs:
        values, seconds = timed(run, *rung)
        tried.append((error_of(values), seconds, rung))
        if tried[-1][0] <= target or seconds > longest:
            break
    return min(tried)


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def peak_megabytes():
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3


if __name__ == "__main__":
    with open(sys.argv[1], "rb") as file:
        work = globals()[f"run_{sys.argv[2]}"](pickle.load(file), **json.loads(sys.argv[3]))
    cpu, wall = time.process_time(), time.perf_counter()
    states = np.array(work(), dtype=complex)
    outcome = {
        "cpu": time.process_time() - cpu,
        "wall": time.perf_counter() - wall,
        "megabytes": peak_megabytes(),
    }
    print(json.dumps(outcome | {"real": states.real.tolist(), "imaginary": states.imag.tolist()}))
