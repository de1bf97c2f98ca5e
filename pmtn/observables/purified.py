"""What is measured on a joint state that is held as kets, without building its density matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from pmtn.model.lattice.lattice import Operator, dense
from pmtn.network import mps
from pmtn.network.diagonals import Diagonals
from pmtn.network.joint import Joint
from pmtn.network.site import ModeKey
from pmtn.observables.embedded import EmbeddedState
from pmtn.observables.interaction import Field
from pmtn.sites.kets import KetMode
from pmtn.sites.purified import Purified
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class EmbeddedKets(EmbeddedState):
    @property
    def _kets(self) -> Purified:
        return cast(Purified, self.joint)

    @property
    def bonds(self) -> tuple[int, ...]:
        return self._kets.chain.bonds

    @cached_property
    def hilbert_tensors(self) -> list[Array | Diagonals]:
        """The modes are in no more states than the system's leg has."""
        matrix = self._kets.whole
        levels = len(matrix)
        return [np.eye(levels**2).reshape(1, levels, levels, -1), matrix.reshape(levels**2, *matrix.shape[2:], 1)]

    def mode_state(self, mode: ModeKey) -> Array:
        place = [(site.component, site.mode) for site in self._kets.modes].index(mode)
        return self._within_its_cutoff(mode, np.einsum("iixy->xy", self._kets.with_each_mode[place]))

    def _sandwiched(self, operators: Sequence[Operator]) -> Joint:
        return self._kets.sandwiched([(k, k.conj().T) for k in map(dense, operators)])

    def _weighted_by(self, operator: Operator, fields: Sequence[Field]) -> complex:
        """Each X may add a level, so the modes get room for that, as far as their ceilings allow."""
        wanted = ((mode, mode.cutoff + len(fields)) for mode in self._kets.modes)
        modes = [replace(mode, cutoff=min(cutoff, mode.ceiling or cutoff)) for mode, cutoff in wanted]
        bras = self._kets.chain.on_larger_sites(dict(enumerate(modes))).tensors
        kets = [np.kron(dense(operator), self._kets.weights.T) @ bras[0], *bras[1:]]
        for field in reversed(fields):
            kets = _times_a_field(kets, modes, field)
        return mps.overlap(bras, kets)


def _times_a_field(tensors: Sequence[Array], modes: Sequence[KetMode], field: Field) -> list[Array]:
    """Each bond doubles: its second half holds the terms in which one of the earlier modes has acted."""
    doubled = [np.concatenate([tensors[0], 0 * tensors[0]], axis=2)]
    for mode, tensor in zip(modes, tensors[1:], strict=True):
        acted = sum((weight * mode.field(c) @ tensor for c, weight in field.items() if c in mode.channels), 0 * tensor)
        doubled.append(np.concatenate([np.dstack([tensor, acted]), np.dstack([0 * tensor, tensor])]))
    return [*doubled[:-1], doubled[-1][..., 1:]]
