import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from cases import CASES, UP

import pmtn
from pmtn.operators import sigma_x, sigma_z

LADDERS = {"cutoff": [2, 3, 5, 7, 9, 12], "dt": [0.8, 0.4, 0.2, 0.1, 0.05, 0.025]}


def make_run():
    """A closure, which travels by value, so that workers need not import this module."""
    exponents, times = CASES["near_pole"].baths[0][1], np.linspace(0, 4, 6)

    def run(cutoff, dt):
        model = pmtn.Model(lambda t: sigma_x / 2, [pmtn.Bath(sigma_z, exponents.dissipatons(cutoff))])
        return pmtn.evolve(model, [1, 0], times, method=pmtn.TEBD(dt, 1e-8))

    return run


def assert_right(study):
    assert study.converged
    assert max(study.errors.values()) <= 1e-3
    np.testing.assert_allclose(study.result.states, CASES["near_pole"].evolve().states[:21:4], atol=1e-3)


def test_converges_on_local_processes():
    study = pmtn.converge(make_run(), LADDERS, observable=sigma_z, tol=1e-3, workers=2)
    assert_right(study)
    assert all(word in repr(study) for word in ("converged", "cutoff", "dt", "together"))
    assert study.plot().get_ylabel()


def test_climbs_without_the_whole_grid():
    calls = []

    def run(a, b, c):
        calls.append((a, b, c))
        return 4.0**-a + 10.0**-b + 0 * c

    study = pmtn.converge(run, dict.fromkeys("abc", range(12)), observable=np.asarray, tol=1e-4, workers=1)
    assert study.result <= 1e-4
    assert study.settings["c"] == 1
    assert study.converged
    assert len(calls) == len(set(calls)) < 45


def test_settings_that_only_matter_together_are_found():
    study = pmtn.converge(
        lambda a, b: 10.0 ** -max(a, b),
        dict.fromkeys("ab", range(9)),
        observable=np.asarray,
        tol=1e-4,
        workers=1,
    )
    assert study.converged
    assert study.result <= 1e-4


def test_slow_convergence_is_not_mistaken_and_a_short_ladder_is_said():
    with pytest.warns(pmtn.AccuracyWarning, match="ran out"):
        study = pmtn.converge(lambda k: 1 / k, {"k": range(20, 60)}, observable=np.asarray, tol=1e-3, workers=1)
    assert not study.converged
    assert study.exhausted == ("k",)
    assert "ladder ran out" in repr(study)


def test_a_failing_run_is_reported_and_loses_no_other():
    def run(k):
        if k == 2:
            raise pmtn.InstabilityError("too few")
        return 10.0**-k

    with pytest.warns(RuntimeWarning, match="too few"):
        study = pmtn.converge(run, {"k": range(1, 9)}, observable=np.asarray, tol=1e-3, executor=ThreadPoolExecutor(2))
    assert study.converged
    assert [settings for settings, _ in study.failures] == [{"k": 2}]
    with pytest.raises(TypeError, match="unexpected keyword"):
        pmtn.converge(run, {"j": [1, 2]}, observable=np.asarray, tol=1e-3, workers=1)


def test_a_dying_process_loses_no_other_run():
    with pytest.warns(RuntimeWarning, match="failed"):
        result = pmtn.sweep(lambda x: os._exit(1) if x == 2 else x * x, {"x": range(5)}, workers=2)
    np.testing.assert_array_equal(result.values(), [0, 1, np.nan, 9, 16])


def test_an_interrupted_study_goes_on_from_its_store(tmp_path):
    run, calls = make_run(), []

    def counted(**settings):
        calls.append(settings)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return run(**settings)

    options = {"observable": sigma_z, "tol": 1e-3, "workers": 1, "store": tmp_path / "store"}
    with pytest.raises(KeyboardInterrupt):
        pmtn.converge(counted, LADDERS, **options)
    assert_right(pmtn.converge(counted, LADDERS, **options))
    assert not any(settings in calls[3:] for settings in calls[:2])
    assert_right(pmtn.converge(lambda **settings: 1 / 0, LADDERS, **options))


def test_sweep_keeps_its_grid_and_its_warnings(tmp_path):
    def run(omega, k):
        pmtn.DrudeLorentz(1, 15, beta=1).matsubara(k)
        return pmtn.evolve(pmtn.Model(omega * sigma_x / 2, []), UP, [0, 1])

    for _ in range(2):
        with pytest.warns(pmtn.AccuracyWarning, match="'k': 1}"):
            result = pmtn.sweep(run, {"omega": np.array([1.0, 2, 3]), "k": [1, 50]}, workers=1, store=tmp_path)
        np.testing.assert_allclose(result.values(sigma_z)[:, 1, 1], np.cos([1, 2, 3]), atol=1e-8)


def test_lambdas_and_one_blas_thread_with_spawn_and_with_loky(monkeypatch):
    import threadpoolctl

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        for options in ({"executor": executor}, {"workers": 2}):
            threads = pmtn.sweep(
                lambda i: max(p["num_threads"] for p in threadpoolctl.threadpool_info()),
                {"i": [0, 1]},
                **options,
            )
            np.testing.assert_array_equal(threads.values(), 1)
        assert_right(pmtn.converge(make_run(), LADDERS, observable=sigma_z, tol=1e-3, executor=executor))


def test_dask_cluster_survives_a_killed_worker(tmp_path):
    from distributed import Client, LocalCluster

    run, mark = make_run(), tmp_path / "killed"

    def dying_once(cutoff, dt):
        if (cutoff, dt) == (3, 0.4) and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return run(cutoff, dt)

    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        study = pmtn.converge(dying_once, LADDERS, observable=sigma_z, tol=1e-3, executor=client)
    assert mark.exists()
    assert not study.failures
    assert_right(study)


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        ({"ladders": {"k": []}}, "ladders"),
        ({"ladders": [1]}, "ladders"),
        ({"observable": "sz"}, "observable"),
        ({"workers": 0}, "workers"),
        ({"executor": 3}, "executor"),
    ],
)
def test_bad_arguments(arguments, name):
    with pytest.raises((TypeError, ValueError), match=name):
        pmtn.converge(**{"run": print, "ladders": {"k": [1, 2]}, "observable": sigma_z, "tol": 1e-3} | arguments)
