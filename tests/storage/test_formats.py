"""Files of every format version open, whole, and go on."""

import json
import shutil

import h5py
import numpy as np
import pytest
from cases import CASES, FROZEN, PLUS
from fermions import FreeModel

import pmtn
from pmtn.operators import sigma_x, sigma_z
from pmtn.storage.format import FORMAT_VERSION, RECORDS

VERSIONS = range(1, FORMAT_VERSION + 1)


@pytest.fixture(params=VERSIONS)
def frozen(request, tmp_path):
    """Gives a copy of one version's file."""
    return lambda name: shutil.copy(FROZEN / f"v{request.param}_{name}.h5", tmp_path)


@pytest.mark.parametrize(("name", "case"), [("dissipatons", "near_pole"), ("pseudomodes", "thermalization")])
def test_an_interrupted_run_opens_and_resumes(frozen, name, case):
    partial = pmtn.load(path := frozen(name))
    assert not partial.finished
    assert CASES[case].state_error(partial.states) < 2e-4
    result = pmtn.resume(path)
    assert len(result.times) == 9 > len(partial.times)
    assert CASES[case].state_error(result.states) < 2e-4
    assert CASES[case].current_error(result) < 3e-4
    assert result.heat()[-1] > 0
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == FORMAT_VERSION


def test_a_finished_run_from_a_state_with_functions_and_observers(frozen):
    def coherence(t):
        return 0.48 * np.exp(-0.2 * (t - 1 + np.exp(-t)) - 2j * np.maximum(t - 1.5, 0))

    result = pmtn.load(path := frozen("finished"))
    np.testing.assert_allclose(result["rho"][:, 0, 1], coherence(result.times), atol=1e-4)
    np.testing.assert_allclose(result["x"], 2 * coherence(result.times).real, atol=1e-4)
    assert result.final_state.expect(np.eye(2), [0, 0]) == pytest.approx(0.05)
    assert result.error_estimates["states"] <= 1e-4
    bath = pmtn.Bath(sigma_z, pmtn.CorrelationFunction(lambda t: 0.05 * np.exp(-t)))
    model = pmtn.Model(pmtn.Drive(lambda t: sigma_z * (t > 1.5), [1.5]), [bath])
    assert pmtn.evolve(model, result.final_state, [2, 2.1]).states[1, 0, 1] == pytest.approx(coherence(2.1), abs=1e-4)
    longer = pmtn.resume(path, times=[2.1], model=model, observe={"x": lambda state: state.expect(sigma_x)})
    np.testing.assert_allclose(longer["x"], 2 * coherence(np.array([1, 2, 2.1])).real, atol=1e-4)


def test_an_interrupted_correlation_of_an_atom_in_a_cavity(frozen):
    taus, rabi = np.arange(3), np.sqrt(0.09 - 0.25**2)
    amplitude = np.exp(-(0.25 + 1j) * taus) * (np.cos(rabi * taus) + 0.25 / rabi * np.sin(rabi * taus))
    np.testing.assert_allclose(pmtn.resume(frozen("correlation")), [amplitude] * 2, atol=1e-4)


def test_an_ensemble_opens_and_grows(frozen):
    ensemble = pmtn.load(frozen("trajectories")).extend(300, workers=1)
    assert ensemble.count == len(ensemble.jumps) == 320
    excited = np.diag([1, 0])
    assert (
        np.abs(ensemble.expect(excited) - np.exp(-(1 + 0.3j) * ensemble.times)) <= 4 * ensemble.standard_error(excited)
    ).all()


def test_a_stored_value_of_format_1_keeps_its_state(tmp_path):
    store = shutil.copytree(FROZEN / "v1_store", tmp_path / "store")
    (value,) = pmtn.sweep(lambda k: 1 / 0, {"k": [3]}, workers=1, store=store).results
    assert value["state"].expect(sigma_z) == pytest.approx(-0.5, abs=1e-4)


def test_a_reduced_bath_and_its_run_open():
    def coherence(t):
        return (1 + 25 * t**2) ** -0.2 * np.exp(-0.1 * (1 - np.cos(t))) / 2

    model, times = pmtn.Model(0 * sigma_z, [pmtn.load(FROZEN / "v2_bath.h5")]), np.linspace(0, 2, 5)
    np.testing.assert_allclose(pmtn.evolve(model, PLUS, times, tol=1e-2).states[:, 0, 1], coherence(times), atol=1e-2)
    later = pmtn.evolve(model, pmtn.load(FROZEN / "v2_reduced.h5").final_state, [1, 2], tol=1e-2)
    np.testing.assert_allclose(later.states[:, 0, 1], coherence(later.times), atol=1e-2)


def test_a_run_with_a_lead_opens_and_goes_on(tmp_path):
    free = FreeModel(0.1 * np.eye(1), [(np.ones(1), pmtn.Lorentzian(0.3, 2, mu=0.2, beta=1))])
    result = pmtn.resume(shutil.copy(FROZEN / "v3_lead.h5", tmp_path), times=[2.1])
    np.testing.assert_allclose(result.states[1:, 1, 1], [free.densities(t)[0, 0] for t in (1, 2, 2.1)], atol=1e-2)
    assert result.particle_current()[1] != 0


def test_a_run_on_physical_modes_opens_and_goes_on(tmp_path):
    path = shutil.copy(FROZEN / "v3_physical.h5", tmp_path)
    result = pmtn.resume(path, times=[2], observe={"n": pmtn.State.negativity})
    np.testing.assert_allclose(result.states[:, 0, 1], (1 + 4 * result.times**2) ** (-0.1 / np.pi) / 2, atol=2e-3)
    assert result["n"][1:].min() > 0.05
    assert result.final_state.trace_norm() == pytest.approx(1, abs=1e-3)


def test_the_format_is_as_frozen():
    """A record or a field that changes needs a new version, with its migration and its frozen files."""
    frozen_fields = json.loads((FROZEN / f"v{FORMAT_VERSION}_records.json").read_text())
    assert {record.name: " ".join(sorted(record.fields)) for record in RECORDS} == frozen_fields
