"""The heat resolved by frequency, from the coupling's correlation on a grid of two times.

With A(omega) the double Fourier integral of <Q(s) Q(s')> and S the bath's power spectrum, the modes around omega take
up omega [S(omega) A(omega) - S(-omega) A(-omega)] / 2 pi (Gribben et al., Quantum 6, 847, 2022).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.algorithms.spectra.two_time_grid import TwoTimeGrid, grid_branches, require_room_for_grid
from pmtn.baths.components import Component
from pmtn.baths.transforms import power_spectrum
from pmtn.engines.passes import Pass
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.model.lattice.lattice import Operator, norm_of
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.schedule import Schedule, survey
from pmtn.support import checks
from pmtn.support.errors import warn_accuracy
from pmtn.support.types import Array
from pmtn.survey.plan import Plan
from pmtn.survey.problem import Problem
from pmtn.survey.scales import scales_of
from pmtn.tuning import passes

_RADIANS_PER_PANEL = 7.0
_MOST_PANELS = 200
_SMOOTHING_SHARE = 0.1  # The error of the grid is this share of what two orders less would change.
_BYTES_PER_VALUE, _VALUES_PER_PANEL = 100, 12  # for each frequency, at each time and in the waves of each panel
_PROBES = 32  # So many frequencies are added to show the spectrum's largest value, should `omegas` miss it.


def energy_spectrum(
    model: Dynamics,
    start: Array | LatticeDensity,
    components: Sequence[Component],
    times: Array,
    omegas: Array,
    tol: float,
    method: Method | None,
    progress: bool | None,
) -> tuple[Array, float]:
    """Return the energy that `components` have taken up, as an array (times, omegas), and its largest error."""
    schedule = survey(model, times[0], times[-1])
    frequency = scales_of(model, schedule, times[-1] - times[0]).frequency
    highest = max([frequency, *(part.environment.frequency_scale for part in components)])
    frequencies = np.append(np.maximum(omegas, 0), np.linspace(0, 1, _PROBES) ** 2 * 2 * highest)
    edges = _first_edges(schedule, times, frequency, highest, model.levels(times[0]))
    size = _BYTES_PER_VALUE * len(frequencies) * (len(times) + _VALUES_PER_PANEL * len(edges))
    checks.fits_in_memory(f"{omegas.size} frequencies at {len(times)} times", size, "ask for fewer")
    if len(times) == 1:
        return np.zeros((1, omegas.size)), 0.0
    spectrum = _Spectrum(model, start, times, frequencies, components, method, progress)
    last = refined(spectrum.attempts(edges, tol))
    values, messages = last.answer
    warn_accuracy(*messages)
    if last.miss > 1:
        warn_accuracy(f"the energy spectrum has an estimated relative error of {last.miss * tol:.1e}")
    # The runs' own estimate also holds what no comparison of their passes shows, such as the error of a fit.
    return values[:, : omegas.size], float(max(last.miss * tol, spectrum.run_error) * np.abs(values).max())


def _first_edges(schedule: Schedule, times: Array, frequency: float, highest: float, levels: int) -> Array:
    """Return the edges of panels in time, which are finer at the start, where the fast modes adjust."""
    require_room_for_grid(max((times[-1] - times[0]) * frequency / _RADIANS_PER_PANEL, len(schedule.pieces)), levels)
    edges = [times[0]]
    for piece in schedule.pieces:
        end = min(piece.end, times[-1])
        edges += list(np.linspace(piece.start, end, 2 + int((end - piece.start) * frequency / _RADIANS_PER_PANEL))[1:])
    while frequency and (edges[1] - edges[0]) * highest > 2 * _RADIANS_PER_PANEL:
        edges.insert(1, edges[0] + (edges[1] - edges[0]) / 4)
    return np.array(edges)


@dataclass(eq=False)
class _Spectrum:
    model: Dynamics
    start: Array | LatticeDensity
    times: Array
    omegas: Array
    components: Sequence[Component]
    method: Method | None
    progress: bool | None

    def __post_init__(self) -> None:
        self.run_error = 0.0  # the largest estimate among the latest runs
        self._signed = np.append(self.omegas, -self.omegas)
        self._weights: dict[bytes, tuple[Component, Array]] = {}  # the factor of A, for each distinct coupling
        for part in self.components:
            weights = part.weight.real * self._signed * power_spectrum(part.environment, self._signed) / (2 * np.pi)
            self._weights[part.vector.tobytes()] = part, weights + self._weights.get(part.vector.tobytes(), (0, 0))[1]

    def attempts(self, edges: Array, tol: float) -> Iterator[Attempt[tuple[Array, list[str]]]]:
        """Yield the values and the runs' warnings. The grid or the runs get finer, whichever err too much."""
        run_tol = tol
        while True:
            values, errors, finer, messages = self._on(edges, run_tol)
            of_grid, of_runs = errors / (tol * np.abs(values).max() or 1)
            yield Attempt((values, messages), of_grid + of_runs)
            if messages or len(finer) > _MOST_PANELS:
                return
            if of_grid > 1 / 2:
                edges = finer
            if of_runs > 1 / 2:
                run_tol = max(run_tol / min(3 * of_runs, 30), min(passes.FINEST_INNER_TOL, tol))

    def _on(self, edges: Array, tol: float) -> tuple[Array, Array, Array, list[str]]:
        """Return the values, the errors of the grid and of the runs, finer edges, and the runs' warnings."""
        require_room_for_grid(len(edges) - 1, self.model.levels(edges[0]))
        self.run_error = 0.0
        spectra, finer = np.zeros((3, len(self.times), len(self.omegas))), edges
        messages: list[str] = []
        for component, weights in self._weights.values():
            grids, warnings = self._grids(component, edges, tol)
            for spectrum, grid in zip(spectra, (grids[0], grids[0].smoothed(), grids[-1]), strict=True):
                spectrum += (
                    (weights * grid.transform(self.times, self._signed)).reshape(len(spectrum), 2, -1).sum(axis=1)
                )
            finer, messages = np.union1d(finer, grids[0].finer_edges()), messages + warnings
        errors = np.abs(spectra[1:] - spectra[0]).max(axis=(1, 2)) * [_SMOOTHING_SHARE, passes.FIRST_SHARE]
        return spectra[0], errors, finer, messages

    def _coupling(self, component: Component, t: float) -> Operator:
        now = self.model.at(t)
        channels: Sequence[Operator] = now.couplings if isinstance(now, LatticeSnapshot) else now.channels
        return reduce(add, ((-1j) ** k * channels[c] for k, c in enumerate(component.channels)))

    def _grids(self, component: Component, edges: Array, tol: float) -> tuple[list[TwoTimeGrid], list[str]]:
        """Return the grids from the last pass of a run and from the one before, if there is one; and its warnings."""
        norm = max(norm_of(self._coupling(component, t)) for t in np.linspace(edges[0], edges[-1], 50)) or 1.0
        one, first = self.model.identity(edges[0]), self._coupling(component, edges[0])
        branches = grid_branches(edges, self.start, lambda t: (self._coupling(component, t) / norm, one))
        readout = first.dag() if isinstance(first, LatticeOperator) else None
        problem = Problem.of(self.model, Plan("correlation", branches, readout=readout), tol, self.method)
        run = complete(Run(problem), self.progress)
        self.run_error = max(self.run_error, run.estimate.states)
        times, places = np.unique(np.concatenate([branch.times for branch in branches]), return_inverse=True)

        def outputs(work: Pass) -> Array:
            if readout is not None:  # The pass has read it already, with the norm 1.
                return norm_of(readout) * work.column("states")[:, 0, 0]
            operators = np.array([self._coupling(component, t) for t in times])
            return np.einsum("tij,tij->t", operators.conj()[places], work.column("states"))

        compared = (work for work in (run.current, run.previous) if work is not None)
        return [TwoTimeGrid.of(edges, norm * outputs(work)) for work in compared], run.warnings
