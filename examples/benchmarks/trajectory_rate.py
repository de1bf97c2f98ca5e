"""Trajectories per second on the paper's first example: pmtn on one core against a loop over `solve_ivp`.

    python examples/benchmarks/trajectory_rate.py

The loop's tolerance is the loosest that keeps one trajectory's error near 1e-3, the standard error of a large
ensemble; pmtn's vectors are exact to 1e-10.
"""

import time
import warnings

import numpy as np
from scipy.integrate import solve_ivp

import pmtn
from pmtn.operators import destroy, sigma_x, sigma_z

TIMES = np.linspace(0, 75, 251)
MODES = pmtn.Underdamped(0.2, 0.025, 1.0, beta=1.0).matsubara(0).pseudomodes([9, 3])
LOWERING = [np.kron(np.eye(2), np.kron(destroy(9), np.eye(3))), np.kron(np.eye(18), destroy(3))]
ENERGY = np.kron(sigma_x / 2, np.eye(27))
H = ENERGY + sum(
    mode.omega * b.T @ b + np.sqrt(mode.lam2) * np.kron(sigma_z, np.eye(27)) @ (b + b.T)
    for mode, b in zip(MODES, LOWERING, strict=True)
)
JUMPS = [LOWERING[0], LOWERING[0].T, LOWERING[1]]
GAMMAS = np.array([MODES[0].gamma * (MODES[0].n + 1), MODES[0].gamma * MODES[0].n, MODES[1].gamma])
NUMBERS = np.array([(a.T @ a).diagonal() for a in JUMPS])
DRIFTS = -1j * H - np.diag(GAMMAS @ NUMBERS) / 2, -1j * H.conj().T - np.diag(GAMMAS.conj() @ NUMBERS) / 2


def optimal_rates(y):
    products = y[54:108].conj() * y[:54]
    return np.abs(GAMMAS * (NUMBERS @ products) / products.sum())


def slope(t, y):
    total = optimal_rates(y).sum()
    return np.concatenate(
        [DRIFTS[0] @ y[:54] + total / 2 * y[:54], DRIFTS[1] @ y[54:108] + total / 2 * y[54:108], [-total]]
    )


def jump_is_due(t, y):
    return y[-1].real


jump_is_due.terminal = True


def one_trajectory(seed, rtol):
    """The energy at every time. The last entry of y is the integrated rate left until the next jump."""
    random, t, energies = np.random.default_rng(seed), 0.0, []
    weights = np.abs(MODES[0].n / (MODES[0].n + 1)) ** np.arange(9)
    ket = np.eye(54, dtype=complex)[27 * random.integers(2) + 3 * random.choice(9, p=weights / weights.sum())]
    y = np.concatenate([ket, ket, [random.exponential()]])
    while True:
        solution = solve_ivp(
            slope,
            (t, TIMES[-1]),
            y,
            t_eval=TIMES[len(energies) :],
            events=jump_is_due,
            rtol=rtol,
            atol=rtol / 100,
        )
        if len(solution.t):
            energies += list(np.sum(solution.y[54:108].conj() * (ENERGY @ solution.y[:54]), axis=0))
        if solution.status == 0:
            return np.array(energies)
        t, y = solution.t_events[0][0], solution.y_events[0][0]
        rates = optimal_rates(y)
        channel = random.choice(3, p=rates / rates.sum())
        factor, jump = np.sqrt(GAMMAS[channel] / rates[channel]), JUMPS[channel]
        y = np.concatenate([factor * jump @ y[:54], factor.conjugate() * jump @ y[54:108], [random.exponential()]])


def per_second(work, count):
    start = time.process_time()
    work(count)
    return count / (time.process_time() - start)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pmtn.AccuracyWarning)
    exact = [one_trajectory(seed, 1e-9) for seed in range(5)]
    for rtol in 10.0 ** -np.arange(3, 9):
        error = np.median(
            [np.abs(one_trajectory(seed, rtol) - run).max() / np.abs(run).max() for seed, run in enumerate(exact)]
        )
        if error < 1e-3:
            break
    loop = per_second(lambda count: [one_trajectory(seed, rtol) for seed in range(count)], 40)
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, MODES)])
    ours = per_second(
        lambda count: pmtn.trajectories(model, np.eye(2) / 2, TIMES, count=count, seed=1, workers=1), 3000
    )
    print(f"solve_ivp (rtol {rtol:.0e}, error {error:.0e}): {loop:.3g}/s; pmtn: {ours:.3g}/s; ratio {ours / loop:.0f}")
