"""The package's layout, and that a new kind of site needs nothing but itself."""

import ast
import graphlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse

import pmtn
from pmtn.network.site import Matrices, Probe, Site
from pmtn.operators import sigma_z
from pmtn.sites.layout import sites_of

PACKAGE = Path(pmtn.__file__).parent
STAGES = [
    "version",
    "tuning",
    "support",
    "operators",
    "units",
    "baths",
    "model",
    "linalg",
    "network",
    "sites",
    "methods",
]
STAGES += ["observables", "survey", "strategy", "engines", "accuracy", "algorithms", "jumps", "storage", "solvers"]
STAGES += ["studies", "cli", "__main__", "__init__"]


def imported_modules(path):
    """Wherever the import stands, in a function too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "pmtn":
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if PACKAGE.parent.joinpath(*name.split(".")).with_suffix(".py").exists() else node.module


def test_imports_point_one_way():
    graph = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): set(imported_modules(path))
        for path in PACKAGE.rglob("*.py")
    }
    graphlib.TopologicalSorter(graph).prepare()  # raises if there is a cycle

    def stage(module):
        return STAGES.index(module.split(".")[1])

    assert [(a, b) for a, imported in graph.items() for b in imported if stage(b) > stage(a)] == []


def test_nothing_above_the_engines_asks_for_the_kind_of_model():
    above = [*PACKAGE.glob("accuracy/*.py"), *PACKAGE.glob("algorithms/**/*.py"), PACKAGE / "solvers" / "result.py"]
    attributes = {
        (path.name, node.attr)
        for path in above
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Attribute) and node.attr in ("is_lattice", "lead_channels")
    }
    assert above
    assert attributes == set()


@pytest.mark.parametrize(
    ("made", "makers"),
    [
        ("Strategy", {"strategy/choosing.py"}),
        ("Settings", {"strategy/choosing.py"}),
        *((f"{name}Engine", set()) for name in ("Vector", "Sparse", "Lead", "Chain", "Lattice")),
    ],
)
def test_strategies_are_made_in_one_place_and_engines_only_by_the_factory(made, makers):
    callers = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if f" {made}(" in path.read_text().replace(f"class {made}(", "").replace(f'f"{made}(', "")
    }
    assert callers == makers


class TelegraphNoise(pmtn.Dissipatons):
    """A field that jumps between two values. It has the C(t) of one dissipaton, but is not Gaussian."""


@dataclass(frozen=True, eq=False)
class Telegraph(Site):
    field: float
    rate: float

    dimension, channels = 2, (0,)

    @property
    def fastest_rate(self):
        return self.rate

    def lowering(self, channel):
        return scipy.sparse.csr_array(self.field * np.diag([1, -1]))

    def _build(self):
        flips, x = scipy.sparse.csr_array(self.rate / 2 * np.array([[-1, 1], [1, -1]])), self.lowering(0)
        covectors = scipy.sparse.csr_array([np.ones(2) @ x])
        return Matrices(np.ones(2) / 2, np.ones(2), covectors, (Probe("field", 0),), flips, {0: x, 1: 0 * x})


@sites_of.register
def _telegraph_sites(modes: TelegraphNoise, number, component, norms):
    return [Telegraph(modes.amplitudes[0].real ** 0.5, modes.rates[0].real)]


@pytest.mark.parametrize("method", [None, pmtn.TEBD(), pmtn.TDVP()], ids=repr)
def test_a_new_kind_of_site_runs_by_every_method_beside_the_others(method):
    baths = [pmtn.Bath(sigma_z, TelegraphNoise([0.25], [1.0])), pmtn.Bath(sigma_z, pmtn.Exponents([0.02], [1.0]))]
    times, beat = np.linspace(0, 4, 5), np.sqrt(0.75)
    result = pmtn.evolve(pmtn.Model(0 * sigma_z, baths), [0.6, 0.8], times, method=method)
    telegraph = np.exp(-times / 2) * (np.cos(beat * times) + np.sin(beat * times) / (2 * beat))
    gaussian = np.exp(-0.08 * (times - 1 + np.exp(-times)))
    np.testing.assert_allclose(result.states[:, 0, 1], 0.48 * telegraph * gaussian, atol=1e-4)
