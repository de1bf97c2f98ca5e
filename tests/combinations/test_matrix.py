"""Every kind of model meets every call. PMTN_TEST_SEEDS, such as "1 2 3", draws other parameters.

A new kind goes into `matrix_kinds.py`. A new call is a function here that returns the probes' values at the last
times, which must be those of a dense calculation, or of the same model written another way.
"""

import os
from functools import cache

import numpy as np
import pytest
from matrix_kinds import KINDS, TIMES, UNCOUNTED, Draw

import pmtn

SEEDS = [int(seed) for seed in os.environ.get("PMTN_TEST_SEEDS", "0").split()]
TOL = 1e-3
ALLOWED = 2 * TOL  # a probe adds up the errors of several elements

CALLS = {}


def call(function):
    CALLS[function.__name__] = function


def dense(operator):
    return operator.to_dense() if hasattr(operator, "to_dense") else operator


def read(case, result):
    return np.array([result.expect(probe) for probe in case.probes]).T


def read_states(case, states):
    return np.einsum("pij,tji->tp", np.array(list(map(dense, case.probes))), states)


@cache
def truth(name, seed):
    case = KINDS[name].build(Draw(seed))
    twin = case.twin or case.model
    if isinstance(twin, pmtn.Model):
        return read(case, pmtn.evolve(twin, case.rho0, TIMES, tol=TOL / 10))
    return read_states(case, twin.states(dense(case.rho0), TIMES))


class Cell:
    def __init__(self, name, method, seed, folder):
        self.build, self.seed, self.path = KINDS[name].build, seed, folder / "run.h5"
        self.options = {"tol": TOL, "method": method}

    def case(self, **writing):
        return self.build(Draw(self.seed, **writing))

    def evolve(self, case, times=TIMES, start=None, **options):
        return pmtn.evolve(case.model, start or case.rho0, times, **self.options, **options)

    def written(self, **writing):
        case = self.case(**writing)
        return read(case, self.evolve(case, TIMES / writing.get("unit", 1)))


@call
def going_on(cell):
    case = cell.case()
    return read(case, cell.evolve(case, TIMES[2:], cell.evolve(case, TIMES[:3]).final_state))


@call
def another_method(cell):
    """The last stretch is short, so that it starts from the state and not from the beginning."""
    case = cell.case()
    state = cell.evolve(case, TIMES[:-1]).final_state
    cell.options["method"] = pmtn.Exact() if cell.options["method"] else pmtn.TEBD()
    return read(case, cell.evolve(case, TIMES[-2:], state))


@call
def resuming(cell):
    case = cell.case()
    cell.evolve(case, TIMES[:3], checkpoint=cell.path)
    return read(case, pmtn.resume(cell.path, times=TIMES, model=case.model))


@call
def assigning(cell):
    draws = weak, right = Draw(cell.seed, strength=0.3), Draw(cell.seed)
    case, _ = map(cell.build, draws)
    cell.evolve(case, TIMES[:2])
    for (holder, name), (other, _) in zip(weak.knobs, right.knobs, strict=True):
        setattr(holder, name, getattr(other, name))
    return read(case, cell.evolve(case))


@call
def saving(cell):
    """What is loaded then goes a little further."""
    case = cell.case()
    cell.evolve(case, TIMES[:-1]).save(cell.path)
    loaded = pmtn.load(cell.path)
    return np.vstack([read(case, loaded)[:-1], read(case, cell.evolve(case, TIMES[-2:], loaded.final_state))])


@call
def another_basis(cell):
    """With a break in the middle, since a state must be understood in that basis too."""
    case = cell.case(turned=True)
    return read(case, cell.evolve(case, TIMES[2:], cell.evolve(case, TIMES[:3]).final_state))


@call
def other_units(cell):
    return cell.written(unit=1e3 if cell.seed % 2 else 1e-3)


@call
def another_zero_of_energy(cell):
    return cell.written(shift=1e3)


def insertion_of_the_start(cell, case):
    """The fully mixed state, the operator whose insertion turns it into rho0, and the options for that."""
    inserted = dense(case.rho0)
    levels, size = len(inserted), np.linalg.norm(inserted, 2)
    mixed = np.eye(levels) / levels
    if hasattr(case.rho0, "dims"):
        sites = pmtn.Lattice(case.rho0.dims)
        inserted, mixed = sites.on(range(len(sites)), inserted), sites.product(np.eye(n) / n for n in sites.dims)
    return mixed, levels * inserted, cell.options | {"tol": TOL / (levels * size)}


@call
def correlation(cell):
    case = cell.case()
    mixed, inserted, options = insertion_of_the_start(cell, case)
    return pmtn.correlation(case.model, mixed, case.probes[0], inserted, TIMES, **options)[:, None]


@call
def correlation_from_a_state(cell):
    """Inserting 1 leaves the probe's own mean."""
    case = cell.case()
    state, probe = cell.evolve(case, TIMES[:-1]).final_state, case.probes[0]
    one = 0 * probe + (1 if hasattr(probe, "to_dense") else np.eye(len(probe)))
    return pmtn.correlation(case.model, state, probe, one, TIMES[-2:] - TIMES[-2], t=TIMES[-2], **cell.options)[:, None]


@call
def response(cell):
    """Inserting 1 on the way changes nothing. There are enough delays for the whole grid to be taken at once."""
    case = cell.case()
    mixed, inserted, options = insertion_of_the_start(cell, case)
    one = 0 * inserted + (1 if hasattr(inserted, "to_dense") else np.eye(len(inserted)))
    actions = [(inserted, "left"), (one, "right")]
    delays = [np.append(TIMES[-1] * np.array([0.01, 0.02, 0.03]), TIMES[-2:] - TIMES[1]), TIMES[:2]]
    return pmtn.response(case.model, mixed, actions, case.probes[0], delays, **options)[-2:, 1:]


@call
def a_pulse_and_its_inverse(cell):
    case = cell.case()
    state, probe = cell.evolve(case, TIMES[:-1]).final_state, case.probes[0]
    phases = np.diag(np.exp(1j * np.arange(len(dense(probe))) ** 2))
    pulse, back = phases, phases.conj()
    if hasattr(probe, "dims"):
        pulse, back = (pmtn.Lattice(probe.dims).on(range(len(probe.dims)), each) for each in (pulse, back))
    state = state.after([0.6 * pulse, 0.8 * pulse]).after(2 * back)
    assert state.probability == pytest.approx(4)
    return read(case, cell.evolve(case, TIMES[-2:], state))


@call
def dynamical_map(cell):
    case = cell.case()
    rho0 = dense(case.rho0)
    maps = pmtn.dynamical_map(case.model, TIMES, **cell.options)
    return read_states(case, (maps @ rho0.ravel()).reshape(-1, *rho0.shape))


ROWS = [
    pytest.param(name, method, id=name if method is None else f"{name}-{type(method).__name__}")
    for name, kind in KINDS.items()
    for method in kind.methods
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("called", CALLS)
@pytest.mark.parametrize(("name", "method"), ROWS)
def test_cell(name, method, called, seed, tmp_path):
    cell = Cell(name, method, seed, tmp_path)
    refused, message = KINDS[name].refusals.get(called, ((), ""))
    if method in refused:
        with pytest.raises(ValueError, match=message):
            CALLS[called](cell)
        return
    values = CALLS[called](cell)
    np.testing.assert_allclose(values, truth(name, seed)[-len(values) :, : values.shape[1]], rtol=0, atol=ALLOWED)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "method"), ROWS)
def test_counting(name, method):
    """The mean is the heat of `evolve`, and the slope of the characteristic function."""
    case, options = KINDS[name].build(Draw(SEEDS[0])), {"tol": 3 * TOL, "method": method}
    arguments = case.model, case.rho0, TIMES[:3]
    if name in UNCOUNTED:
        with pytest.raises(ValueError, match=UNCOUNTED[name]):
            pmtn.cumulants(*arguments, order=1, **options)
        return
    heat = pmtn.evolve(*arguments, tol=TOL).heat()
    np.testing.assert_allclose(pmtn.cumulants(*arguments, order=1, **options)[:, 0], heat, atol=3 * TOL)
    if method is None:
        phases = np.angle(pmtn.characteristic_function(*arguments, [0.05], tol=TOL / 3)[:, 0])
        np.testing.assert_allclose(phases, 0.05 * heat, atol=TOL)
