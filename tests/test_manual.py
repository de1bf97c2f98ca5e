"""The code in the README and the docs, the examples at reduced size, and what a user sees of the package."""

import io
import re
import subprocess
import sys
import warnings
from contextlib import redirect_stderr
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
import qutip
from cases import CASES, UP, xx_chain
from marks import slow

import pmtn
from pmtn.operators import sigma_minus, sigma_x

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = "leads", "hard-baths", "cutoffs", "optical-spectra", "fluctuations", "physical-modes"
EXAMPLES = sorted(set((ROOT / "examples").glob("*.py")) - {ROOT / "examples" / "common.py"})


@pytest.mark.parametrize(
    "page", [slow(page) if page.stem in SLOW_PAGES else page for page in PAGES], ids=lambda page: page.name
)
def test_page_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = page.read_text(), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, namespace)
    plt.close("all")
    assert all((page.parent / target).exists() for target in re.findall(r"\]\(([\w./-]+)(?:#[\w-]+)?\)", text))


def is_quick(script):
    """The children of multiprocessing import the main module, so such an example needs a process of its own."""
    return "multiprocessing" not in script.read_text() and script.stem != "otto_engine"


@pytest.mark.parametrize(
    ("script", "process"),
    [(script, "this") for script in EXAMPLES if is_quick(script)] + [slow(script, "own") for script in EXAMPLES],
    ids=lambda value: getattr(value, "name", value),
)
def test_example_writes_its_figure(script, process, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if process == "own":
        run = subprocess.run([sys.executable, script, "--quick"], capture_output=True, text=True)
        assert run.returncode == 0 and "Warning" not in run.stderr, run.stderr
    else:
        monkeypatch.setattr(sys, "argv", [script.name, "--quick"])
        monkeypatch.syspath_prepend(script.parent)
        with warnings.catch_warnings(action="error"):
            exec(script.read_text(), {"__name__": "__main__"})
        plt.close("all")
    assert (tmp_path / f"{script.stem}.png").stat().st_size > 5000


def test_every_public_name_is_in_the_api_page():
    page = (ROOT / "docs" / "api.md").read_text()
    assert [name for name in pmtn.__all__ if not re.search(rf"\b{name}\b", page)] == []


def test_public_objects_print_short_summaries_and_plot_with_labels():
    environment = pmtn.Ohmic(0.1, 1, beta=1)
    fit, result = environment.fit(5, 1e-2), CASES["near_pole"].evolve()
    ensemble = pmtn.trajectories(pmtn.Model(sigma_x, [], [(1, sigma_minus)]), UP, [0, 1], count=50, seed=0, workers=1)
    plotted = [environment, fit, fit.pseudomodes(), fit.dissipatons(), result, result.diagnostics, ensemble]
    model = CASES["decoupling"].model()
    for thing in [
        *plotted,
        fit.pseudomodes()[0],
        model,
        model.baths[0],
        model.hamiltonian,
        result.final_state,
        result.settings,
    ]:
        assert " at 0x" not in repr(thing)
        assert len(repr(thing)) < 600
    for ax in [thing.plot() for thing in plotted] + [fit.plot(against=environment)]:
        assert all(each.get_ylabel() and each.lines for each in np.atleast_1d(ax))
        assert np.atleast_1d(ax)[-1].get_xlabel()
    plt.close("all")


@pytest.mark.parametrize("progress", [True, False, None])
def test_progress_bar(progress):
    with redirect_stderr(io.StringIO()) as shown:
        CASES["near_pole"].evolve(progress=progress)
    assert ("%" in shown.getvalue()) == bool(progress)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[plot\]"'):
        pmtn.Ohmic(0.1, 1, beta=1).plot()


def test_importing_leaves_the_heavy_libraries_alone():
    heavy = {"quimb", "h5py", "matplotlib", "qutip", "loky", "tqdm", "scipy.interpolate", "scipy.integrate"}
    loaded = subprocess.check_output([sys.executable, "-c", "import sys, pmtn; print(*sys.modules)"], text=True)
    assert not heavy & set(loaded.split())


def test_every_example_is_in_the_gallery():
    page = (ROOT / "docs" / "gallery.md").read_text()
    assert [script.name for script in EXAMPLES if f"gallery/{script.stem}.png" not in page] == []


def test_results_convert_to_qutip_with_their_dims():
    h, start = qutip.tensor(qutip.sigmax(), qutip.num(3)), qutip.basis([2, 3], [0, 1])
    result, exact = pmtn.evolve(pmtn.Model(h), start, [0, 1]), qutip.ket2dm((-1j * h).expm() * start)
    ensemble = pmtn.trajectories(pmtn.Model(h), start, [0, 1], count=2, seed=0, workers=1)
    for state in (result.to_qutip()[1], result.final_state.to_qutip(), ensemble.to_qutip()[1]):
        assert state.dims == exact.dims and (state - exact).norm() < 1e-6
    assert (result.to_qutip(1)[1] - exact.ptrace(1)).norm() < 1e-6
    _, chain, product = xx_chain(7, pmtn.Exponents([0.01], [1.0]))
    on_a_chain = pmtn.evolve(chain, product, [0, 0.1], tol=1e-2)
    assert on_a_chain.to_qutip((0, 1))[0].dims == [[2, 2], [2, 2]] and "site 5" in on_a_chain._repr_html_()  # noqa: SLF001


def test_results_show_as_tables_in_a_notebook():
    model = pmtn.Model(sigma_x, [], [(1, sigma_minus)])
    result = pmtn.evolve(model, UP, np.linspace(0, 1, 30), observe={"<a & b>": pmtn.State.trace})
    ensemble = pmtn.trajectories(model, UP, [0, 1], count=50, seed=0, workers=1)
    swept = pmtn.sweep(lambda x: 2.5 * x, {"x": [1, 2]}, workers=1)
    study = pmtn.converge(lambda n: 2.0**-n, {"n": [10, 20, 30]}, observable=float, tol=1e-3, workers=1)
    for thing, cell in (
        (result, "<a & b>"),
        (result.diagnostics, "sites"),
        (ensemble, "level 1"),
        (swept, "5"),
        (study, "n"),
    ):
        table = ElementTree.fromstring("<table>" + thing._repr_html_().partition("<table>")[2])  # noqa: SLF001
        assert cell in table.itertext() and len(list(table.iter("tr"))) <= 14
