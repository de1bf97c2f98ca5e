"""One pass over a whole grid of delays, for a constant generator on one vector.

The states at all delays of a stage span a small subspace, and only a basis of it goes through the next stage. The
readouts go backward through the last stage, so that its delays add to the cost and do not multiply it.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import cast

import numpy as np
import scipy.sparse

from pmtn.algorithms.response.pathways import Pathways
from pmtn.engines.passes import Indicators
from pmtn.engines.vector import VectorEngine
from pmtn.linalg.spans import Image, Span, moved, spanned
from pmtn.model.lattice.lattice import dense
from pmtn.network import mps, superoperators
from pmtn.network.joint import Flat
from pmtn.network.truncation import Truncation
from pmtn.support import checks, round_off
from pmtn.support.progress import Progress, Task
from pmtn.support.threads import in_threads, slices_of
from pmtn.support.types import Array, Sparse
from pmtn.tuning import response as tuning

_SHARES = 0.15, 0.35  # of a pass: the pilot runs end at the first, and the spans at the second
_GROUPS_BETWEEN_REPORTS = 8


@dataclass(frozen=True, eq=False)
class _Level:
    """What one stage needs. `state` has the entries that the stage fills.

    The generator is that of the rotating frame. Each of `projectors` finds the part of the system's vector that gains
    the phase of one of `frequencies` on the way back to the laboratory.
    """

    state: Flat
    actions: Sequence[Sparse]
    frequencies: Array
    projectors: Sequence[Sparse]


class GridPass:
    """`indicators` are those of the pilot runs, which find the entries that each stage fills."""

    def __init__(self, pathways: Pathways, engine: VectorEngine, shown: Progress, task: Task) -> None:
        self._pathways, self._engine, self._shown, self._task = pathways, engine, shown, task
        self._error = tuning.SPAN_ERROR * engine.settings.precision
        # Each pass draws anew, so that two do not overlook the same states.
        self._random = np.random.default_rng(round(-10 * math.log(self._error)))
        self.indicators = Indicators()

    def values(self, trunk: Flat) -> Array:
        """Return the response of the joint state `trunk`."""
        pathways, levels = self._pathways, self._levels(trunk)
        weights = pathways.weights.reshape(1, *pathways.weights.shape[:-3], -1, 1)
        cores = mps.right_canonical(mps.from_dense(weights, Truncation(round_off.ARITHMETIC)))
        start = superoperators.real_if_possible(levels[0].state.vector)
        length = float(np.linalg.norm(start)) or 1.0
        span, phases = Span(start[:, None] / length, np.full((1, 1, 1), length)), np.ones((1, 1))
        for stage, before, level, core in zip(pathways.stages[:-1], levels, levels[1:], cores, strict=False):
            maps, mixing = self._maps(before, level)
            weighted = np.einsum("waj,wt,bac->jbct", mixing, phases, core)
            image = Image.of(maps, span.basis, np.einsum("jbct,rbt->jrct", weighted, span.coefficients), self._error)
            if not len(image):
                return np.zeros(pathways.shape, complex)
            if level is not levels[-2]:
                span = self._moved_span(self._generator(level), image, stage.delays)
                span = Span(span.basis, span.coefficients.reshape(*span.coefficients.shape[:2], -1))
                phases = np.tile(_phases(level, stage.delays), image.coefficients.shape[-1])
        return self._read(image, levels[-2], self._readouts(levels[-2], levels[-1], cores[-1])).reshape(pathways.shape)

    # The pilot runs.

    def _levels(self, trunk: Flat) -> list[_Level]:
        """Return a level for the trunk and for each stage, all on the same sites."""
        one = scipy.sparse.eye_array(self._engine.problem.levels**2, format="csr")
        levels, t = [_Level(trunk, (), np.zeros(1), [one])], self._pathways.time
        earlier: list[tuple[Array, Array]] = []
        for stage in self._pathways.stages:
            sides = [[(sign, dense(left), dense(right)) for sign, left, right in own] for own in stage.actions]
            insertion = partial(self._engine.embedding.insertion, earlier=tuple(earlier))
            actions = [scipy.sparse.csr_array(reduce(add, (s * insertion(a, b) for s, a, b in own))) for own in sides]
            mixed = reduce(add, (phase * a for phase, a in zip(self._mixture(len(actions)), actions, strict=True)))
            state = levels[-1].state.acted(mixed).pruned(tuning.PRUNED_NORM * self._engine.settings.precision)
            state = self._piloted(state, t, stage.delays)
            levels.append(_Level(state, actions, *self._rotating_parts(state)))
            t, earlier = t + stage.delays[-1], [*earlier, sides[0][0][1:]]
        sites = dict(enumerate(levels[-1].state.sites))
        return [replace(own, state=own.state.on_larger_sites(sites)) for own in levels]

    def _mixture(self, count: int) -> Array:
        return np.exp(2j * np.pi * self._random.random(count)) / math.sqrt(count)

    def _piloted(self, state: Flat, start: float, delays: Array) -> Flat:
        """Let the levels grow through a stage. Return a mixture of its states, as large as the largest of them."""
        engine, states = self._engine, list[Flat]()
        cursor, (first, last) = engine.cursor(start, state, self.indicators), engine.problem.plan.span
        # Even spaces could meet an oscillation always in the same phase.
        places = (np.arange(tuning.PILOT_DELAYS) + self._random.random(tuning.PILOT_DELAYS)) / tuning.PILOT_DELAYS
        for t in start + delays[np.union1d([0, len(delays) - 1], (len(delays) * places).astype(int))]:
            while cursor.time < t:
                cursor = engine.advance(cursor, t, t)[2]
                self._shown.show(self._task, _SHARES[0] * (cursor.time - first) / (last - first), is_guessed=True)
            states.append(cast(Flat, cursor.joint))
        self.indicators, sites = cursor.indicators, dict(enumerate(cursor.joint.sites))
        states = [own.on_larger_sites(sites) for own in reversed(states)]
        mixture = type(state).combination(self._mixture(len(states)).tolist(), states, Truncation())
        return mixture.with_vector(mixture.vector * (max(own.norm() for own in states) / (mixture.norm() or 1)))

    def _rotating_parts(self, state: Flat) -> tuple[Array, list[Sparse]]:
        frame = self._engine.strategy.frame
        if frame is None:
            return np.zeros(1), [scipy.sparse.eye_array(self._engine.problem.levels**2, format="csr")]
        parts = [
            (high - low, superoperators.sparse_superoperator([(1, left, right)]))
            for high, left in frame.levels
            for low, right in frame.levels
        ]
        filled = [part for part in parts if state.acted(part[1]).norm() > round_off.ACCUMULATED * state.norm()]
        frequencies, projectors = zip(*(filled or parts[:1]), strict=True)
        return np.array(frequencies), list(projectors)

    # The grid.

    def _generator(self, level: _Level) -> Sparse:
        matrix = self._engine.linear_form(level.state).generator.tocsr()
        entries = superoperators.real_if_possible(matrix.data)
        return scipy.sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)

    @staticmethod
    def _maps(before: _Level, level: _Level) -> tuple[list[Sparse], Array]:
        """Return a few real maps between two levels, and how they mix (frequency, action, map) into the actions."""
        wanted = [action @ projector for projector in before.projectors for action in level.actions]
        parts = [own.real for own in wanted] + [own.imag for own in wanted]
        entries = scipy.sparse.vstack([part.reshape(1, -1) for part in parts], "csr")
        squares, axes = np.linalg.eigh((entries @ entries.T).toarray())
        axes = axes[:, squares >= round_off.ARITHMETIC * squares[-1]]
        maps = [(entries.T @ scipy.sparse.csr_array(axis[:, None])).reshape(parts[0].shape) for axis in axes.T]
        mixing = (axes[: len(wanted)] + 1j * axes[len(wanted) :]).reshape(-1, len(level.actions), len(maps))
        return [before.state.action_onto(scipy.sparse.csr_array(own), level.state) for own in maps], mixing

    @staticmethod
    def _groups(image: Image) -> list[slice]:
        count = int(np.clip(tuning.ENTRIES_OF_A_GROUP // image.size, 1, tuning.STATES_OF_A_GROUP))
        return slices_of(len(image), count) if len(image) else []

    def _moved_span(self, generator: Sparse, image: Image, delays: Array) -> Span:
        """Return the vectors of `image` after each of `delays`, which make a new last axis."""
        groups, dtype = self._groups(image), np.result_type(generator.dtype, image.mixing, image.basis)

        def snapshots() -> Iterator[Array]:
            for part in groups:
                yield from moved(generator, image.columns(part).astype(dtype), delays, self._error)

        span = spanned(snapshots(), image.size, self._error, self._shown.creeping(self._task, *_SHARES))
        rank = span.basis.shape[1]
        coefficients = np.zeros((rank, len(delays), len(image)), span.coefficients.dtype)
        for part in groups:
            own = span.coefficients[:, part.start * len(delays) : part.stop * len(delays)]
            coefficients[..., part] = own.reshape(rank, len(delays), part.stop - part.start)
        return Span(span.basis, np.moveaxis(np.tensordot(coefficients, image.coefficients, 1), 1, -1))

    def _readouts(self, before: _Level, last: _Level, core: Array) -> Span:
        """Return the readouts, taken back to before the last action. Their axes are (frequency, bond, sum, delay)."""
        pathways, delays = self._pathways, self._pathways.stages[-1].delays
        own = np.array([superoperators.to_vector(dense(a).conj().T).conj() for a in pathways.readouts])
        covectors = np.array([projector.T @ own.T for projector in last.projectors]).swapaxes(0, 1)
        tracing = scipy.sparse.csr_array(self._engine.linear_form(last.state).tracing.T)
        filled = np.flatnonzero(np.abs(covectors).max(axis=(1, 2)) >= round_off.ARITHMETIC * np.abs(covectors).max())
        image = Image.of([tracing[:, filled]], np.eye(len(filled)), covectors[None, filled], self._error)
        span = self._moved_span(self._generator(last).T.tocsr(), image, delays)
        maps, mixing = self._maps(before, last)
        core = core.reshape(len(core), *pathways.weights.shape[-3:])
        turned = np.einsum("ywrt,wt->yrt", span.coefficients, _phases(last, delays))
        weighted = np.einsum("waj,baro,yrt->jywbot", mixing, core, turned, optimize=True)
        image = Image.of([own.T.tocsr() for own in maps], span.basis, weighted, self._error)
        checks.fits_in_memory("the readouts of all delays", 16 * image.size * len(image), "loosen tol")
        columns = np.hstack([np.zeros((image.size, 0)), *map(image.columns, self._groups(image))])
        return Span(columns, image.coefficients)

    def _read(self, image: Image, level: _Level, readouts: Span) -> Array:
        """Move the states through the last stage but one, and read them. The axes are (sum, earlier, own, last)."""
        generator, delays, groups = self._generator(level), self._pathways.stages[-2].delays, self._groups(image)

        def overlaps(part: slice) -> Array:
            states = moved(generator, image.columns(part), delays, self._error)
            return np.array([own.T @ readouts.basis for own in states])

        found = [np.zeros((len(delays), 0, readouts.basis.shape[1]))]
        for first in range(0, len(groups), _GROUPS_BETWEEN_REPORTS):
            self._shown.show(self._task, _SHARES[1] + (1 - _SHARES[1]) * first / len(groups))
            found += in_threads(overlaps, groups[first : first + _GROUPS_BETWEEN_REPORTS])
        values = []
        for own, phases in zip(np.concatenate(found, axis=1), _phases(level, delays).T, strict=True):
            read = np.tensordot(own, np.tensordot(readouts.coefficients, phases, (1, 0)), 1)  # (state, bond, sum, last)
            values.append(np.tensordot(image.coefficients, read, ((0, 1), (0, 1))))
        return np.array(values).transpose(2, 1, 0, 3)


def _phases(level: _Level, delays: Array) -> Array:
    return np.exp(-1j * np.outer(level.frequencies, delays))
