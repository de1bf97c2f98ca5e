"""The sparse hierarchy of a model with leads, which also grows to fit a resolvent."""

from collections.abc import Callable
from typing import cast

import numpy as np

from pmtn.engines.sparse import SparseEngine
from pmtn.network import superoperators
from pmtn.network.joint import Joint
from pmtn.sites.ladders.sparse_hierarchy import SparseHierarchy
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.tuning import leaks, steady_states


class LeadEngine(SparseEngine):
    @property
    def _ragged_below(self) -> int:
        is_steady = self.problem.plan.is_steady_state
        return leaks.VERY_FEW_ELEMENTS if is_steady else leaks.FEW_ELEMENTS

    def resolvent(
        self, source: Joint, readout: Array, omegas: Array, tick: Callable[[], None]
    ) -> tuple[Array, float, int]:
        """Return tr[readout (-i omega - L)^-1 source] for a traceless source, the relative error, and the size.

        The hierarchy grows first on a few frequencies, solved roughly, and then on a few of all solutions.
        """
        state, points = cast(SparseHierarchy, source), round_off.ARITHMETIC / self.settings.scales.horizon - 1j * omegas
        few = points[np.unique(np.linspace(0, len(points) - 1, steady_states.FEW_FREQUENCIES).astype(int))]
        solver = self.equations(state).solver()
        solutions: dict[int, Array] = {}
        for chosen, tol in ((few, steady_states.ROUGH_SPECTRUM), (points, self.settings.precision / 3)):
            slack = leaks.TOLERATED_EXCESS if chosen is points else 1

            def allowed(values: Array, tol: float = tol) -> Array:
                return np.full(len(values), tol * np.abs(values).max())

            while True:
                covector = np.pad(superoperators.to_vector(readout.conj().T).conj(), (0, state.size - self._size))
                guesses = [np.pad(earlier, (0, state.size - len(earlier))) for earlier in solutions.values()]
                values, miss, solutions = solver.read_at(chosen, state.values, covector, allowed, tick, guesses)
                largest = np.abs(values).max()
                # The leak of a solution is the error of its value.
                budget = leaks.RESOLVENT_LEAK * self.settings.level_tol * largest * slack
                found = self._grown(list(solutions.values())[: steady_states.WATCHED_SOLUTIONS], budget)
                if not found.excess:
                    break
                state = cast(SparseHierarchy, found.enlarged(state))
                solver = self.equations(state).solver()
        return values, miss * tol + found.open_leak / (largest or 1), state.size
