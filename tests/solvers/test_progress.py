import logging
import time

import numpy as np
import pytest
from cases import CASES, UP

import pmtn
from pmtn.operators import sigma_x, sigma_z
from pmtn.support import progress


@pytest.fixture
def impatient(monkeypatch, caplog):
    monkeypatch.setattr(progress, "FIRST_NOTICE_AFTER", 0.05)
    monkeypatch.setattr(progress, "WORTH_A_NOTICE", 0.05)
    caplog.set_level(logging.WARNING, "pmtn")
    return caplog


@pytest.mark.parametrize("wanted", [None, False])
def test_a_long_run_logs_its_remaining_time_and_what_would_shorten_it(impatient, wanted):
    CASES["near_pole"].evolve(observe={"slow": lambda state: time.sleep(0.01)}, progress=wanted)
    found = [m for m in impatient.messages if "remaining time about" in m and "observe at fewer times" in m]
    assert bool(found) == bool(impatient.messages) == (wanted is None)


def _slowly(model, rho0, times, **options):
    return pmtn.evolve(model, rho0, times, observe={"slow": lambda state: time.sleep(0.01)}, **options)


@pytest.mark.filterwarnings("ignore::pmtn.AccuracyWarning")
@pytest.mark.parametrize("cause", ["cutoff", "rho0", "max_bond", None])
def test_a_run_that_cannot_reach_its_tol_says_so_once_on_its_way(impatient, cause):
    lines = [pmtn.Pseudomode(w, 0.2, 0, 0.1, 3 if cause == "cutoff" else None) for w in (1, 1.5)]
    bath = pmtn.Ohmic(0.3, 2, temperature=0.5) if cause == "rho0" else pmtn.Pseudomodes(lines)
    model, times = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, bath)]), np.linspace(1, 4, 31)
    if cause == "rho0":
        earlier = pmtn.Model(model.hamiltonian, model.baths)
        rho0 = pmtn.evolve(earlier, UP, [0, 1], tol=3e-2, progress=False).final_state
    method = pmtn.TEBD(0.1, 1e-6, 2) if cause == "max_bond" else None
    _slowly(model, rho0 if cause == "rho0" else UP, times, method=method)
    misses = [message for message in impatient.messages if "going to miss" in message]
    assert [cause in message for message in misses] == [True] * (cause is not None)


def test_one_long_step_does_not_hold_up_the_notice(impatient):
    pmtn.sweep(lambda pause: time.sleep(pause), {"pause": [0.5]}, workers=1)
    assert "not known yet" in impatient.messages[0]


@pytest.mark.slow
def test_a_tol_out_of_all_proportion_gets_a_quick_word():
    model = pmtn.Model(sigma_x / 2, [pmtn.Bath(sigma_z, pmtn.DrudeLorentz(0.1, 1, temperature=0.5))])
    with pytest.warns(pmtn.AccuracyWarning, match="what can be reached"):
        result = pmtn.evolve(model, UP, np.linspace(0, 10, 11), tol=1e-12)
    assert 1e-12 < result.error_estimate < 1e-8


def test_a_tight_tol_is_met_where_that_is_cheap():
    model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, pmtn.Exponents([0.1], [1.0]))])
    result = pmtn.evolve(model, [0.6, 0.8], [0, 2], tol=1e-12)
    assert result.states[1, 0, 1] == pytest.approx(0.48 * np.exp(-0.4 * (1 + np.exp(-2))), abs=1e-12)


@pytest.fixture
def shown(monkeypatch):
    """The text of all tasks."""
    tasks = []
    monkeypatch.setattr(progress.Progress, "show", lambda _, task, *done: tasks.append(f"{task.name}: {task.advice}"))
    return tasks


def test_advice_quotes_nothing_that_the_user_did_not_give(shown):
    lines = pmtn.DiscreteModes([1], [0.05], temperature=0) + pmtn.Exponents([0.02], [1])
    pmtn.bath_energy_spectrum(
        pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, pmtn.Exponents([0.02], [1])), pmtn.Bath(sigma_z, lines)]),
        UP,
        [0, 0.3],
        [1],
        tol=1e-2,
    )
    assert {text.split(": ")[1] for text in shown} == {"loosen tol", "loosen tol, or end earlier"}
    assert not any(character.isdigit() for text in shown for character in text)


def test_advice_names_the_modes_that_the_user_gave(shown):
    modes = pmtn.Exponents([0.02], [1]).pseudomodes(5)
    pmtn.steady_state(pmtn.Model(sigma_x, [pmtn.Bath(sigma_z, modes)]))
    assert any("cutoffs" in text and "pseudomodes" in text for text in shown)
    assert not any("end earlier" in text for text in shown)
