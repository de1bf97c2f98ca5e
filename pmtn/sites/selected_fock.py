"""Coupled physical modes that start empty, in those of their joint Fock states that are populated.

Cutting the Hilbert space leaves a Lindblad equation, so the state stays a density matrix. The legs are (ket, bra).
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse

from pmtn.baths.modes.pseudomodes import Pseudomode, decay_matrix
from pmtn.network import mps
from pmtn.network.site import Budget, Examination, Matrices, ModeKey, Probe, Site
from pmtn.network.truncation import Truncation
from pmtn.sites.fock_states import Growth, exported_modes, linear_form, lowering_operators, quadratic_form
from pmtn.sites.ladders.basis import Lookup
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth


@dataclass(frozen=True, eq=False)
class SelectedFock(Site):
    """A site of the Fock states in the rows of `occupations`. The other fields are those of `Fock`.

    The first row is the vacuum, and every state below a kept one is kept too. The selection grows, up to the modes'
    cutoffs if they have any.
    """

    component: int
    coupled_to: tuple[int, ...]
    modes: tuple[int, ...]
    pseudomodes: tuple[Pseudomode, ...]
    couplings: Array
    hopping: Array
    occupations: Array

    is_open = has_many_entries = True
    largest_dimension = growth.MOST_SELECTED_FOCK_STATES**2

    @property
    def dimension(self) -> int:
        return len(self.occupations) ** 2

    @property
    def channels(self) -> tuple[int, ...]:
        return self.coupled_to

    @cached_property
    def _decay(self) -> Array:
        return decay_matrix(self.pseudomodes, self.hopping)

    @property
    def fastest_rate(self) -> float:
        return float(np.abs(np.linalg.eigvals(self._decay)).max())

    @cached_property
    def _lowering(self) -> list[Sparse]:
        return lowering_operators(self.occupations)

    def _field(self, weights: Array, channel: int) -> Sparse:
        """Return the Hermitian operator whose lowering part has `weights`, in the quadrature of `channel`."""
        down = linear_form(1j ** self.channels.index(channel) * weights, self._lowering)
        return down + down.conj().T

    def _sandwich(self, left: Sparse | None, right: Sparse | None) -> Sparse:
        one = scipy.sparse.eye_array(len(self.occupations))
        return scipy.sparse.kron(one if left is None else left, one if right is None else right.T, "csr")

    def lowering(self, channel: int) -> Sparse:
        """Return all of X_l, since Fock space needs no normal ordering."""
        return self._sandwich(self._field(self.couplings, channel), None)

    def _build(self) -> Matrices:
        drift = -quadratic_form(self._decay, self._lowering)
        generator = self._sandwich(drift, None) + self._sandwich(None, drift.conj().T)
        for mode, b in zip(self.pseudomodes, self._lowering, strict=True):
            if mode.gamma:
                generator = generator + self._sandwich(mode.gamma.real * b, b.T)
        operators, probes = {}, {}
        for channel in self.channels:
            field = probes[Probe("field", channel)] = self._field(self.couplings, channel)
            left, right = self._sandwich(field / 2, None), self._sandwich(None, field / 2)
            operators[2 * channel], operators[2 * channel + 1] = left + right, -1j * (left - right)
            for m, coupling, row in zip(self.modes, self.couplings, self._decay, strict=True):
                probes[Probe("flow", channel, (self.component, m))] = self._field(coupling * row, channel)
        for (key, _), mode, levels in zip(self.levels_kept(), self.pseudomodes, self.occupations.T, strict=True):
            if mode.cutoff:
                probes[Probe("top", mode=key)] = scipy.sparse.diags_array(1.0 * (levels == mode.cutoff - 1))
                probes[Probe("below top", mode=key)] = scipy.sparse.diags_array(1.0 * (levels == mode.cutoff - 2))
        covectors = scipy.sparse.vstack([operator.T.tocoo().reshape((1, -1)) for operator in probes.values()], "csr")
        initial, trace = np.eye(1, self.dimension, dtype=complex)[0], np.eye(len(self.occupations)).ravel()
        return Matrices(initial, trace, covectors, tuple(probes), generator, operators)

    def examine(self, amplitudes: Sequence[Array], budget: Budget) -> Examination:
        populations = np.max(amplitudes, axis=0)[:: len(self.occupations) + 1]
        allowed = growth.SELECTED_FOCK_LEAK * budget.amplitude / budget.horizon
        rule = Growth.of(self.pseudomodes, self.hopping, self.level_rates(budget.norms)[0][0], budget.excitations)
        leak, occupations = rule.grown(self.occupations, populations, allowed, growth.LOOK_AHEAD_LEVELS)
        if leak <= allowed:
            return Examination(0.0)
        return Examination(leak, leak / allowed, replace(self, occupations=occupations))

    def places_in(self, larger: "SelectedFock") -> Array:
        own = np.arange(len(self.occupations))
        return np.add.outer(own * len(larger.occupations), own).ravel()

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        highest = self.occupations.max(axis=0)
        return (((self.component, mode), int(level) + 1) for mode, level in zip(self.modes, highest, strict=True))

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        spread = max(norms[2 * channel] for channel in self.channels)
        return [(spread * float(np.linalg.norm(self.couplings)), 0.0)] * 2

    def hilbert_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int], one_basis: bool) -> list[Array]:
        return [tensor.reshape(len(tensor), len(self.occupations), len(self.occupations), -1)]

    def fock_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> dict[ModeKey, Array]:
        pairs = np.stack(np.broadcast_arrays(self.occupations[:, None], self.occupations), axis=-1)
        parts = mps.from_occupations(tensor, pairs.reshape(self.dimension, -1), Truncation(1e-12))
        return dict(zip(dict(self.levels_kept()), parts, strict=True))

    def mode_state(self, mode: ModeKey, vector: Array) -> Array:
        m = self.modes.index(mode[1])
        levels, others = self.occupations[:, m], Lookup(np.delete(self.occupations, m, axis=1)).keys
        traced = vector.reshape(len(levels), -1) * (others[:, None] == others)
        selection = np.eye(levels.max() + 1)[levels]
        return selection.T @ traced @ selection

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        return exported_modes(self.fock_tensors(tensor, cutoffs), cutoffs)
