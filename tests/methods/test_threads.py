"""Threads change no digit of a result, and equal baths are fitted once."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from cases import ring, xx_chain
from threadpoolctl import threadpool_limits

import pmtn
from pmtn.baths import automatic
from pmtn.operators import projector
from pmtn.support import threads
from pmtn.tuning import growth, kernels


def with_threads(count, monkeypatch, solve):
    """Return the answer, and how many tasks were handed to other threads."""
    tasks, submit = [], ThreadPoolExecutor.submit
    with monkeypatch.context() as patch, threadpool_limits(count):
        patch.setattr(ThreadPoolExecutor, "submit", lambda pool, work: tasks.append(1) or submit(pool, work))
        return solve(), len(tasks)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hierarchy", "lattice"])
def test_results_do_not_depend_on_the_number_of_threads(kind, monkeypatch):
    for name in ("ELEMENTS_OF_A_TASK", "ENTRIES_OF_A_TASK", "SMALLEST_THREADED_CHAIN", "PRODUCTS_OF_A_TASK"):
        monkeypatch.setattr(kernels, name, 500)
    monkeypatch.setattr(growth, "MOST_LISTED_TRANSITIONS", 0)

    def solve():
        if kind == "lattice":
            return pmtn.evolve(*xx_chain(6)[1:], [0, 0.5, 1], tol=1e-3).site_states(1)
        return pmtn.evolve(ring(6), np.eye(6)[0], [0, 0.005, 0.01], tol=1e-3).states

    (alone, nobody), (together, helpers) = (with_threads(count, monkeypatch, solve) for count in (1, 3))
    assert helpers and not nobody
    np.testing.assert_array_equal(alone, together)


def test_an_error_in_a_thread_reaches_the_caller():
    with threads.using_threads(3), pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda n: 1 / (n - 70), range(100))


def test_equal_baths_are_fitted_once(monkeypatch):
    searches, search = [], automatic.Search
    monkeypatch.setattr(automatic, "Search", lambda *arguments: searches.append(1) or search(*arguments))
    baths = [
        pmtn.Bath(projector(3, i), pmtn.DrudeLorentz(lam, 1, temperature=2)) for i, lam in enumerate((0.1, 0.1, 0.2))
    ]
    pmtn.evolve(pmtn.Model(np.ones((3, 3)), baths), [1, 0, 0], [0, 1], tol=1e-2)
    assert len(searches) == 2
