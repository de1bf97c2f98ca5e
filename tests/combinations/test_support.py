"""The manual's table of which call works with which kind of model is true."""

from pathlib import Path

import numpy as np
import pytest

import pmtn
from pmtn.operators import fermion_modes, sigma_minus, sigma_x, sigma_z

PAGE = Path(__file__).parents[2] / "docs" / "what-works.md"
TOL, TIMES = {"tol": 1e-2}, [0, 0.5]


def smooth():
    return pmtn.Underdamped(0.3, 0.5, 1.2, temperature=1)


def qubit(environment, hamiltonian=sigma_z / 2 + sigma_x / 4, lindblad=()):
    return pmtn.Model(hamiltonian, [pmtn.Bath(sigma_x, environment)], lindblad), [1, 0], sigma_z


def dot():
    (d,) = fermion_modes(1)
    return pmtn.Model(0.3 * d.T @ d, [pmtn.Lead(d, pmtn.Lorentzian(0.3, 2, temperature=1))]), [1, 0], d.T @ d


def chain():
    sites = pmtn.Lattice([2, 2])
    h = (
        sites.on(0, sigma_z / 2 + sigma_x / 4)
        + sites.on(1, sigma_z / 3)
        + sites.on(0, sigma_x) @ sites.on(1, sigma_x) / 2
    )
    model = pmtn.Model(h, [pmtn.Bath(sites.on(0, sigma_x), smooth())])
    return model, sites.product([[1, 0], [0, 1]]), sites.on(0, sigma_z)


def with_a_hot_bath(model, coupling):
    """With one bath alone no heat flows, and there would be nothing to compute."""
    hot = pmtn.Bath(coupling, pmtn.Underdamped(0.2, 0.5, 1.2, temperature=3))
    return pmtn.Model(model.hamiltonian, [*model.baths, hot], model.lindblad)


def counted(model):
    return {"of": "charge"} if isinstance(model.baths[0], pmtn.Lead) else {"resolution": 2}


MODELS = {
    "thermal bath": lambda: qubit(smooth()),
    "periodic drive": lambda: qubit(
        smooth(), pmtn.Drive(lambda t: sigma_z / 2 + np.cos(t) * sigma_x / 4, period=2 * np.pi)
    ),
    "Lindblad terms": lambda: qubit(smooth(), lindblad=[(0.2, sigma_minus)]),
    "leads": dot,
    "undamped modes": lambda: qubit(pmtn.DiscreteModes([1.3], [0.05], temperature=0)),
    "given cutoffs": lambda: qubit(pmtn.Underdamped(0.1, 0.5, 1.2, temperature=1).matsubara(0).pseudomodes(5)),
    "lattice": chain,
}

CALLS = {
    "evolve": lambda m, rho, a: pmtn.evolve(m, rho, TIMES, **TOL).expect(a),
    "steady_state": lambda m, rho, a: pmtn.steady_state(m, **TOL).expect(a),
    "equilibrium_state": lambda m, rho, a: pmtn.equilibrium_state(m, **TOL).expect(a),
    "limit_cycle": lambda m, rho, a: pmtn.limit_cycle(m, 2 * np.pi, TIMES, **TOL).expect(a),
    "correlation": lambda m, rho, a: pmtn.correlation(m, rho, a, a, TIMES, **TOL),
    "multi_time": lambda m, rho, a: pmtn.multi_time(m, rho, [(0.2, a), (0.5, a)], **TOL),
    "response": lambda m, rho, a: pmtn.response(m, rho, [(a, "left")] * 2, a, [np.arange(5) / 9, TIMES], **TOL),
    "spectrum": lambda m, rho, a: pmtn.spectrum(m, a, a, [0.7], tol=5e-2),
    "dynamical_map": lambda m, rho, a: pmtn.dynamical_map(m, TIMES, **TOL),
    "density_of_states": lambda m, rho, a: pmtn.density_of_states(m, fermion_modes(1)[0], [0.7], **TOL),
    "bath_energy_spectrum": lambda m, rho, a: pmtn.bath_energy_spectrum(m, rho, TIMES, [0.7, 1.2], **TOL),
    "entanglement": lambda m, rho, a: pmtn.entanglement(m, rho, TIMES, **TOL).negativity,
    "cumulants": lambda m, rho, a: pmtn.cumulants(m, rho, TIMES, order=1, **TOL),
    "cumulant_rates": lambda m, rho, a: pmtn.cumulant_rates(with_a_hot_bath(m, a), order=1, **TOL),
    "characteristic_function": lambda m, rho, a: pmtn.characteristic_function(m, rho, TIMES, [0.4], **TOL),
    "distribution": lambda m, rho, a: pmtn.distribution(m, rho, 0.5, [0, 1], **counted(m), **TOL),
    "ControlProblem": lambda m, rho, a: pmtn.ControlProblem(m, [a], TIMES, rho, a, **TOL).value_and_gradient([[0.3]])[
        1
    ],
    "trajectories": lambda m, rho, a: pmtn.trajectories(m, rho, TIMES, count=4, seed=0, workers=1).states,
}


def table():
    """The manual's word for each call and kind of model."""
    rows = [line.strip("| ").split(" | ") for line in PAGE.read_text().splitlines() if line.startswith("| ")]
    return {
        (call.strip("`"), kind): word
        for call, *words in rows[1:]
        for kind, word in zip(rows[0][1:], words, strict=True)
    }


def test_the_table_is_whole():
    assert set(table()) == {(call, kind) for call in CALLS for kind in MODELS}


@pytest.mark.slow
@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("call", CALLS)
def test_a_call_answers_or_refuses_as_the_table_says(call, kind):
    if table()[call, kind] == "no":
        with pytest.raises((ValueError, TypeError)):
            CALLS[call](*MODELS[kind]())
    else:
        assert np.isfinite(CALLS[call](*MODELS[kind]())).all()
