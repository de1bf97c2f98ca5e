"""A result says how it was solved, and why."""

import dataclasses

import numpy as np
import pytest
from cases import FROZEN, UP
from fermions import resonant_level

import pmtn
from pmtn.operators import sigma_minus, sigma_x, sigma_z
from pmtn.solvers.result import run_of

DRUDE = pmtn.DrudeLorentz(0.05, 1.0, beta=0.5)
SITES = pmtn.Lattice([2] * 9)


def qubit(environment, **options):
    return pmtn.evolve(pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, environment)]), UP, [0, 1], tol=1e-2, **options)


def chain():
    hamiltonian = sum(SITES.on(i, sigma_x) @ SITES.on(i + 1, sigma_x) for i in range(8))
    return pmtn.evolve(pmtn.Model(hamiltonian), SITES.product([UP] * 9), [0, 0.1], tol=1e-2)


def exchange():
    model = pmtn.Model(sigma_z, [pmtn.Bath.excitation_conserving(sigma_minus, pmtn.Exponents([0.1], [1 + 2j]))])
    return pmtn.evolve(model, UP, [0, 1], tol=1e-2)


@pytest.mark.parametrize(
    ("run", "phrases"),
    [
        (lambda: qubit(DRUDE), ["Exact works on the whole vector", "Bath 0 is fitted by", "a duration of 1 "]),
        (lambda: qubit(DRUDE.matsubara(1), method=pmtn.TEBD()), ["TEBD works on the matrix product state, since you"]),
        (lambda: qubit(DRUDE, observe={"n": pmtn.State.negativity}), ["share one site, since they start empty"]),
        (lambda: qubit(DRUDE, observe={"b": lambda s: s.mode_state(0, 0)}), ["since an observer asks for them"]),
        (lambda: pmtn.evolve(resonant_level().model(), [1, 0], [0, 1], tol=1e-2), ["the fermions do not interact"]),
        (chain, ["matrix product state of a lattice"]),
        (exchange, ["at most 1 quanta"]),
    ],
)
def test_the_diagnostics_give_the_reasons(run, phrases):
    text = str(run().diagnostics)
    assert [phrase for phrase in phrases if phrase not in text] == []


def test_a_strategy_cannot_be_changed_and_survives_a_file(tmp_path):
    result = qubit(DRUDE)
    with pytest.raises(dataclasses.FrozenInstanceError):
        run_of(result).latest.strategy.reasons = ()
    result.save(tmp_path / "run.h5")
    assert pmtn.load(tmp_path / "run.h5").diagnostics.reasons == result.diagnostics.reasons != ()


def test_a_run_from_an_older_file_gets_its_reasons_when_it_goes_on(tmp_path):
    (path := tmp_path / "run.h5").write_bytes((FROZEN / "v3_dissipatons.h5").read_bytes())
    result = pmtn.resume(path)
    assert "works on the" in result.diagnostics.reasons[0]
    assert np.isfinite(result.error_estimate)
