"""A spectrum from the correlation, followed until it has decayed or is a few exponentials that can be continued."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.spectra.request import Answer, Request
from pmtn.methods.choices import Method
from pmtn.support.errors import warn_accuracy
from pmtn.support.legendre import PanelRule, roughness
from pmtn.support.types import Array
from pmtn.survey.plan import Branch
from pmtn.tuning import passes
from pmtn.tuning.steady_states import FIRST_PHASES, MOST_TAIL_TERMS, PILOT_TOL

_RULE = PanelRule(12)
_MOST_PANELS = 8000
_CHUNK = 10**5  # products of a frequency and a panel that are held at once


def spectrum_in_time(request: Request, method: Method | None, progress: bool | None) -> Answer:
    answer, messages = refined(_attempts(request, method, progress)).answer
    warn_accuracy(*messages)
    return answer


def _attempts(
    request: Request, method: Method | None, progress: bool | None
) -> Iterator[Attempt[tuple[Answer, list[str]]]]:
    window = max(request.scales.horizon, 3 * (request.period or 0))
    edges = _panels(window, 5 / request.scales.frequency if request.scales.frequency else window / 8)
    # Cheap runs find the window and the panels; only the last ones are made to `tol`.
    run_tol, phases = max(request.tol, PILOT_TOL), 1 if request.period is None else FIRST_PHASES
    while True:
        (fine, *coarse), messages = _correlations(request, edges, phases, run_tol, method, progress)
        curves = _Curves(edges, fine.mean(axis=0), run_tol * max(np.abs(fine).max(), 0.1) / 10)
        better = curves.better_edges()
        if better is not None and len(better) <= _MOST_PANELS:
            edges = better
            continue
        if run_tol > request.tol:
            run_tol = request.tol
            continue
        values, errors = curves.spectrum(request.omegas), _errors(request.omegas, curves, fine, coarse)
        of_run, of_tail, of_phases = (request.misses(values, error).max(initial=0) for error in errors)
        limit = f"the state is too large for the resolvent, and the correlation was followed to tau = {edges[-1]:.3g}"
        yield Attempt((Answer(values, errors.sum(axis=0), limit), messages), of_run + of_tail + of_phases)
        if better is not None or messages:
            return
        if max(of_run, of_tail) > 1 / 3:
            run_tol = max(run_tol / min(10 * max(of_run, of_tail), 100), min(passes.FINEST_INNER_TOL, run_tol))
        if of_tail > 1 / 3 and 2 * len(edges) < _MOST_PANELS:
            edges = curves.longer_edges(1.7)
        phases *= 2 if of_phases > 1 / 3 else 1


def _errors(omegas: Array, curves: "_Curves", fine: Array, coarse: list[Array]) -> Array:
    """Return the errors of the spectrum from the run, from the tail and from the number of phases, as three rows."""
    values = curves.spectrum(omegas)

    def change(coefficients: Array, tail_from: float = 0.4) -> Array:
        other = _Curves(curves.edges, coefficients.mean(axis=0), curves.floor)
        return np.abs(other.spectrum(omegas, tail_from) - values)

    of_run = sum((passes.FIRST_SHARE * change(each) for each in coarse), np.zeros(len(values)))
    return np.array([of_run, change(fine, 0.7) + curves.unexplained_tail(), passes.FIRST_SHARE * change(fine[::2])])


def _panels(window: float, width: float) -> Array:
    """Return the edges of even panels. The first is subdivided, since fast modes act at short delays."""
    even = np.linspace(0, window, min(int(window / width) + 2, _MOST_PANELS // 2))
    return np.union1d(even, even[1] / 4.0 ** np.arange(3))


def _correlations(
    request: Request, edges: Array, phases: int, tol: float, method: Method | None, progress: bool | None
) -> tuple[list[Array], list[str]]:
    """Return <a(t + tau) b(t)> and <a(t) b(t + tau)> less the means, and the warnings of the run.

    They are Legendre coefficients (phase, side, panel, order), for the last pass and, if there is one, that before it.
    """
    a, b, one, period = request.a, request.b, np.eye(len(request.a)), request.period or 0.0
    taus = np.append(0, _RULE.points(edges[:-1], edges[1:]))
    starts = period * np.arange(phases) / phases
    cycle, in_cycle = np.unique(
        np.add.outer(starts, taus) % period if period else np.zeros((1, len(taus))), return_inverse=True
    )
    sides = [(a, (b, one)), (b, (one, a))][: 2 - request.is_mirrored]
    branches, rows = [Branch(cycle, keep=False)], np.zeros((phases, len(sides), 1), dtype=int)
    for i, start in enumerate(starts):
        branches.append(Branch(starts[max(i - 1, 0) : i + 1]))
        for side, (_, action) in enumerate(sides):
            rows[i, side] = sum(len(branch.times) for branch in branches)
            branches.append(Branch(start + taus, action=action, keep=False))
    run = request.correlations(branches, tol, method, progress)

    def coefficients(states: Array) -> Array:
        curves = []
        for side, (readout, _) in enumerate(sides):
            means = np.einsum("ij,tji->t", readout, states)
            starting = np.trace(states[rows[:, side]], axis1=2, axis2=3)
            curves.append(means[rows[:, side] + np.arange(len(taus))] - starting * means[in_cycle.reshape(phases, -1)])
        both = np.stack([curves[0], curves[0].conj() if request.is_mirrored else curves[1]], axis=1)
        return _RULE.coefficients(both[..., 1:].reshape(phases, 2, -1, _RULE.order))

    return [
        coefficients(work.column("states")) for work in (run.current, run.previous) if work is not None
    ], run.warnings


@dataclass(frozen=True, eq=False)
class _Curves:
    """Both sides of a correlation as Legendre `coefficients` (side, panel, order). Below `floor` they are noise."""

    edges: Array
    coefficients: Array
    floor: float

    @property
    def _window(self) -> float:
        return float(self.edges[-1])

    def _samples(self, side: int, start: float) -> tuple[Array, Array]:
        """Return evenly spaced values, from the share `start` of the window to its end."""
        spacing = min(np.diff(self.edges)[self.edges[1:] > start * self._window].min() / 4, self._window / 400)
        times = np.arange(self._window, start * self._window, -spacing)[::-1]
        panel, polynomials = _RULE.located(self.edges, times)
        return times, np.sum(polynomials * self.coefficients[side, panel], axis=1)

    def _tail(self, side: int, start: float, end: float = 1.0) -> tuple[Array, Array, float]:
        """Fit exponentials between two shares of the window, by ESPRIT (Roy and Kailath 1989).

        Return their amplitudes at the window's end, their rates, and their misfit up to that end.
        """
        times, values = self._samples(side, start)
        used = times <= end * self._window
        hankel = np.lib.stride_tricks.sliding_window_view(values[used], min(4 * MOST_TAIL_TERMS, used.sum() // 3))
        left, singular, _ = np.linalg.svd(hankel, full_matrices=False)
        left = left[:, singular > self.floor * np.sqrt(hankel.size) / 30][:, :MOST_TAIL_TERMS]
        factors = np.linalg.eigvals(np.linalg.lstsq(left[:-1], left[1:], rcond=None)[0])
        rates = -np.log(factors + 1e-300j) / (times[1] - times[0])
        rates = np.abs(rates.real) + 1j * rates.imag
        decays = np.exp(-np.outer(times - times[0], rates))
        amplitudes = np.linalg.lstsq(decays[used], values[used], rcond=None)[0]
        return amplitudes * decays[-1], rates, float(np.abs(decays @ amplitudes - values).max())

    def unexplained_tail(self) -> float:
        """Return about the integral of what exponentials fail to predict of the window's last fifth."""
        misfit = max(self._tail(side, 0.4, 0.8)[2] for side in (0, 1))
        return misfit * self._window * (misfit > 10 * self.floor)

    def better_edges(self) -> Array | None:
        """Return finer panels if the correlation is rough, more if it cannot be continued, and else None."""
        rough = roughness(self.coefficients).max(axis=0) > 3 * self.floor
        if rough.any():
            return np.union1d(self.edges, (self.edges[:-1] + np.diff(self.edges) / 2)[rough])
        return self.longer_edges(2.0) if self.unexplained_tail() else None

    def longer_edges(self, factor: float) -> Array:
        width = np.diff(self.edges)[-1]
        return np.append(self.edges, self._window + width * np.arange(1, (factor - 1) * self._window / width + 1))

    def spectrum(self, omegas: Array, tail_from: float = 0.4) -> Array:
        total = np.zeros(len(omegas), dtype=complex)
        for side, frequencies in enumerate((omegas, -omegas)):
            amplitudes, rates, _ = self._tail(side, tail_from)
            beyond = (1 / np.add.outer(-1j * frequencies, rates)) @ amplitudes
            total += self._transform(side, frequencies) + np.exp(1j * frequencies * self._window) * beyond
        return total

    def _transform(self, side: int, omegas: Array) -> Array:
        """Return the integral with exp(i omega tau)."""
        chunks = np.array_split(omegas, 1 + len(omegas) * len(self.edges) // _CHUNK)
        waves = (_RULE.waves(self.edges[:-1], self.edges[1:], chunk) for chunk in chunks)
        return np.concatenate([np.tensordot(each, self.coefficients[side]) for each in waves])
