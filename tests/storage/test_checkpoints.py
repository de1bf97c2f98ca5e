import errno
import os
import signal
import stat
import subprocess
import sys
import time

import checkpoint_jobs as jobs
import h5py
import numpy as np
import pytest
from cases import PLUS, UP
from marks import slow

import pmtn
from pmtn.cli import main
from pmtn.operators import sigma_minus, sigma_x, sigma_z


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def child(name, path, stop, signal_name):
    return subprocess.Popen(
        [sys.executable, jobs.__file__, name, path, str(stop), signal_name], stderr=subprocess.DEVNULL
    )


def assert_same(result, wanted):
    for read in (
        lambda r: r.states,
        lambda r: r.heat_current(),
        lambda r: r.heat(),
        lambda r: r.error_estimate,
    ):
        np.testing.assert_allclose(read(result), read(wanted), rtol=0, atol=1e-10)


def interrupted(path, model=None, after=3.0, **options):
    """A checkpoint of a run whose observer failed on the way."""

    def failing(state):
        if state.time > after:
            raise ZeroDivisionError
        return state.expect(sigma_z)

    with pytest.raises(ZeroDivisionError):
        pmtn.evolve(model or jobs.JOBS["tebd"][0], UP, jobs.TIMES, checkpoint=path, observe={"z": failing}, **options)


@pytest.mark.parametrize("name", [name if name == "tebd" else slow(name) for name in jobs.JOBS])
def test_killed_in_mid_write_again_and_again(name, path):
    wanted = jobs.run(name)
    for stop in (2, wanted.diagnostics.steps * 2 // 3):
        assert child(name, path, stop, "SIGKILL").wait() == -signal.SIGKILL
        assert not pmtn.load(path).finished
    assert_same(pmtn.resume(path, model=jobs.JOBS[name][0]), wanted)
    assert_same(pmtn.load(path), wanted)
    assert os.listdir(path.parent) == [path.name]


def test_a_running_job_can_be_read_but_not_joined(path):
    process = child("fixed", path, -1, "SIGKILL")
    while not path.exists() and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(signal.SIGSTOP)
    try:
        assert len(pmtn.load(path).times) >= 1
        for second_run in (
            lambda: pmtn.resume(path),
            lambda: jobs.run("fixed", checkpoint=path, overwrite=True),
        ):
            with pytest.raises(pmtn.CheckpointError, match="in use"):
                second_run()
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_killed_at_any_instant(path):
    """Each process is killed a random time after its first write, wherever it then is."""
    steps = [0]
    for delay in np.random.default_rng(0).uniform(0, 0.08, 6):
        before = path.stat().st_mtime_ns if path.exists() else 0
        process = child("fixed", path, -1, "SIGKILL")
        while (path.stat().st_mtime_ns if path.exists() else 0) == before and process.poll() is None:
            time.sleep(0.001)
        time.sleep(delay)
        process.kill()
        assert process.wait() == -signal.SIGKILL
        stopped = pmtn.load(path)
        assert not stopped.finished
        steps.append(stopped.diagnostics.steps)
    assert np.diff(steps[1:]).min() >= 1
    assert_same(pmtn.resume(path), jobs.run("fixed"))


def test_an_ignored_signal_stays_ignored(path):
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        result = jobs.run("automatic", checkpoint=path, observe={"kick": lambda _: signal.raise_signal(signal.SIGINT)})
        assert signal.getsignal(signal.SIGINT) is signal.SIG_IGN
    finally:
        signal.signal(signal.SIGINT, handler)
    assert result.finished


def test_permissions_are_kept_and_the_folder_is_synced(path, monkeypatch):
    result, fsync, synced = jobs.run("automatic"), os.fsync, []
    result.save(path)
    path.chmod(0o600)
    monkeypatch.setattr(os, "fsync", lambda file: (synced.append(os.fstat(file)), fsync(file)))
    pmtn.resume(path, times=[7])
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    assert {stat.S_IMODE(status.st_mode) for status in synced[::2]} == {0o600}
    assert all(os.path.samestat(status, path.parent.stat()) for status in synced[1::2])
    assert len(synced) >= 2


def test_a_file_system_without_locks_is_written_all_the_same(path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    result = jobs.run("automatic", checkpoint=path)
    assert_same(pmtn.load(path), result)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize("signal_name", ["SIGTERM", "SIGINT"])
def test_a_signal_writes_a_checkpoint_between_outputs(signal_name, path):
    assert child("fixed", path, 0, signal_name).wait() == -signal.Signals[signal_name]
    stopped = pmtn.load(path)
    assert (stopped.diagnostics.steps, len(stopped.times)) == (1, 1)
    assert_same(pmtn.resume(path), jobs.run("fixed"))


def test_a_full_disk_leaves_the_last_checkpoint_and_loses_no_result(path, monkeypatch):
    fsync, room = os.fsync, iter(range(3, -1000, -1))

    def filling(descriptor):
        if next(room) <= 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", filling)
    with pytest.warns(RuntimeWarning, match="No space"), pytest.raises(pmtn.CheckpointError) as caught:
        jobs.run("automatic", checkpoint=path, checkpoint_every=0)
    monkeypatch.undo()
    assert os.listdir(path.parent) == [path.name]
    assert_same(pmtn.resume(path), caught.value.result)


def test_functions_must_be_handed_back_and_must_match(path):
    model = jobs.JOBS["driven"][0]
    interrupted(path, model)
    observe, before = {"z": lambda state: state.expect(sigma_z)}, path.read_bytes()
    other = pmtn.Model(lambda t: sigma_x / 2 + 0.3001 * np.sin(t) * sigma_z, model.baths)
    for arguments, message in (
        ({}, "`model`"),
        ({"model": model}, "`observe`"),
        ({"model": other, "observe": observe}, "hamiltonian differs"),
        ({"model": jobs.JOBS["automatic"][0]}, r"baths\[0\] differs"),
        ({"model": model, "observe": {"y": observe["z"]}}, "observe must name"),
    ):
        with pytest.raises(pmtn.CheckpointError, match=message):
            pmtn.resume(path, **arguments)
    assert path.read_bytes() == before
    result = pmtn.resume(path, model=model, observe=observe)
    np.testing.assert_allclose(result["z"], jobs.run("driven").expect(sigma_z), atol=1e-10)


@pytest.mark.parametrize(
    "bath",
    [
        pmtn.Bath(sigma_z, pmtn.Ohmic(0.05, 1, temperature=0) + pmtn.Underdamped(0.1, 0.3, 1, beta=2)),
        pmtn.Bath(sigma_z, pmtn.SpectralDensity.from_table([0, 1, 2, 3], [0, 0.1, 0.05, 0], beta=1)),
        pmtn.Bath(sigma_z, jobs.BATH.matsubara(1, terminator=True).dissipatons(depth=5)),
        pmtn.Bath(sigma_z, jobs.BATH.matsubara(1).pseudomodes()),
        pmtn.Bath(sigma_z, pmtn.Squeezed(pmtn.Underdamped(0.1, 0.3, 1, beta=1).matsubara(0), 0.2)),
        pmtn.Bath(
            sigma_z,
            pmtn.Pseudomodes([pmtn.Pseudomode(1, 1, 0, 0.02, 4, displacement=0.1)] * 2, hopping=1 - np.eye(2)),
        ),
        pmtn.Bath.excitation_conserving(sigma_minus, pmtn.Ohmic(0.01, 1, 3, beta=2)),
    ],
    ids=repr,
)
def test_every_kind_of_bath_is_saved_and_goes_on_to_later_times(bath, path):
    model = pmtn.Model(sigma_x / 2, [bath], [(0.05, sigma_minus)])
    pmtn.evolve(model, UP, [0, 0.5], tol=1e-3).save(path)
    longer, wanted = pmtn.resume(path, times=[0.5, 1, 2]), pmtn.evolve(model, UP, [0, 0.5, 1, 2], tol=1e-3)
    np.testing.assert_allclose(longer.states, wanted.states, atol=1e-3)
    assert pmtn.load(path).final_state.heat_current() == pytest.approx(longer.heat_current()[-1])


def test_later_times_get_a_new_fit_if_the_old_one_ends(path):
    model = pmtn.Model(0 * sigma_z, [pmtn.Bath(sigma_z, pmtn.CorrelationFunction(lambda t: 0.05 / (1 + 1j * t) ** 2))])
    pmtn.evolve(model, PLUS, [0, 1], checkpoint=path)
    assert pmtn.load(path).final_state.expect(np.eye(2), [0, 0]) == pytest.approx(0.05, abs=0.01)
    assert pmtn.resume(path, times=[100], model=model).states[-1, 0, 1] == pytest.approx(10001**-0.1 / 2, abs=1e-4)
    with pytest.raises(ValueError, match="times must be the run's own or later"):
        pmtn.resume(path, times=[50], model=model)


def test_a_correlation_resumes_too(path, monkeypatch):
    arguments = jobs.JOBS["tebd"][0], UP, sigma_z, sigma_x, [0, 1, 2]
    fsync, writes = os.fsync, iter(range(10**6))
    monkeypatch.setattr(
        os, "fsync", lambda file: signal.raise_signal(signal.SIGINT) if next(writes) == 9 else fsync(file)
    )
    with pytest.raises(KeyboardInterrupt):
        pmtn.correlation(*arguments, t=[1, 2], checkpoint=path, checkpoint_every=0)
    np.testing.assert_allclose(pmtn.resume(path), pmtn.correlation(*arguments, t=[1, 2]), atol=1e-10)


def test_files_that_cannot_be_read(path, tmp_path):
    jobs.run("automatic").save(path)
    whole, bad = path.read_bytes(), tmp_path / "bad.h5"
    for content in (
        whole[: len(whole) // 2],
        whole[:-1],
        b"",
        b"t,sz\n0,1\n",
        whole.replace(b"0.0001", b"0.0002"),
    ):
        bad.write_bytes(content)
        for read in (pmtn.load, pmtn.resume):
            with pytest.raises(pmtn.CheckpointError, match="truncated, damaged"):
                read(bad)
    with h5py.File(bad, "w") as file:
        file["data"] = [1, 2]
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    for target, message in (
        (bad, "not one of pmtn's"),
        (path, "newer format"),
        (tmp_path / "none.h5", "cannot read"),
    ):
        with pytest.raises(pmtn.CheckpointError, match=message):
            pmtn.load(target)


def test_nothing_is_overwritten_unasked_and_bad_paths_fail_first(path):
    path.write_text("a thesis")
    result, calls = jobs.run("automatic"), []
    for target, message in (
        (path, "exists"),
        (path.parent / "no" / "folder.h5", "cannot write"),
        (path.parent, "exists"),
    ):
        for write in (
            result.save,
            lambda p: jobs.run("automatic", checkpoint=p, observe={"n": calls.append}),
        ):
            with pytest.raises(pmtn.CheckpointError, match=message):
                write(target)
    assert path.read_text() == "a thesis"
    assert not calls
    result.save(path, overwrite=True)
    assert_same(pmtn.load(path), result)


def test_h5py_alone_reads_the_file(path):
    result = jobs.run("fixed", checkpoint=path, observe={"negativity": pmtn.State.negativity})
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 6
        for name, wanted in {
            "times": result.times,
            "states": result.states,
            "observed/negativity": result["negativity"],
            "results/mode_currents": result.mode_currents(),
            "model/hamiltonian": sigma_x / 2,
        }.items():
            np.testing.assert_array_equal(file[name], wanted)
        assert [file[f"mps/{i}"].shape[0] for i in (1, 2, 3)] == list(result.final_state.bond_dimensions)


def test_command(path, capsys):
    assert child("automatic", path, 3, "SIGKILL").wait() == -signal.SIGKILL
    for command, shown in (("info", "unfinished"), ("resume", "4 of 4 times"), ("plot", "run.png")):
        assert main([command, str(path)]) == 0
        assert shown in capsys.readouterr().out
    assert path.with_suffix(".png").read_bytes().startswith(b"\x89PNG")
    assert main(["plot", str(path)]) == main(["info", str(path.with_suffix(".png"))]) == 1
    assert "not a pmtn file" in capsys.readouterr().err
