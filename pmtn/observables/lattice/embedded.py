"""The joint state of a lattice and its baths, with all that is needed to measure it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from pmtn.methods.lattice.generators import sandwiched
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.model.lattice.lattice import Lattice, Operator, lattice_operator
from pmtn.model.lattice.operators import LatticeOperator, is_hermitian_sum
from pmtn.network.joint import Joint
from pmtn.network.truncation import Truncation
from pmtn.observables.embedded import EmbeddedState
from pmtn.observables.interaction import Field
from pmtn.observables.lattice.meter import LatticeMeter
from pmtn.observables.lattice.traces import Traces
from pmtn.observables.meter import Reading
from pmtn.support.types import Array
from pmtn.tuning import steps

SMALL_LATTICE = 64  # the most levels of a lattice for which its whole density matrix is given


def refuse_the_whole(name: str, dims: Sequence[int], instead: str) -> None:
    """Raise an error if the lattice is too large for the quantity `name`, and suggest what to use `instead`."""
    if math.prod(dims) > SMALL_LATTICE:
        raise ValueError(
            f"{name} is not kept for a lattice of more than {SMALL_LATTICE} levels, and this one has {len(dims)} "
            f"sites; use {instead}"
        )


@dataclass(frozen=True, eq=False)
class EmbeddedLattice(EmbeddedState):
    now: LatticeSnapshot
    change: LatticeSnapshot | None

    is_lattice = True

    @cached_property
    def traces(self) -> Traces:
        return Traces(self.chain, normalized=True)

    @cached_property
    def _meter(self) -> LatticeMeter:
        return LatticeMeter(self.embedding, self.bath_count, self.now, self.change)

    @cached_property
    def reading(self) -> Reading:
        return self._meter.read(self.traces)

    @cached_property
    def fock_tensors(self) -> NoReturn:
        raise ValueError("a lattice has no joint matrix with its modes; for its own entanglement use site_negativity")

    def reduced(self) -> Array:
        refuse_the_whole("the reduced state", self.now.whole.dims, "site_state(sites) or expect(op)")
        return self.site_state(range(len(self.now.whole.dims)))

    def trace(self) -> complex:
        return self.traces.trace

    def site_state(self, sites: Sequence[int]) -> Array:
        return self.traces.site_state(sites)

    def operator(self, value: object, name: str = "op") -> LatticeOperator:
        return lattice_operator(name, value, self.now.whole.dims)

    def _in_own_form(self, operator: Operator) -> Operator:
        """A matrix comes from a run that held the lattice as one site."""
        dims = self.now.whole.dims
        return operator if isinstance(operator, LatticeOperator) else Lattice(dims).on(range(len(dims)), operator)

    def _sandwiched(self, operators: Sequence[Operator]) -> Joint:
        pairs = [(k, k.dag()) for k in map(self.operator, operators)]
        return sandwiched(self.chain, pairs, Truncation(self.provenance.tol * steps.SINGULAR_VALUES_OF_AN_OPERATION))

    def local_states(self) -> Array:
        return np.concatenate([self.site_state([i]).ravel() for i in range(len(self.now.whole.dims))])

    def interaction_term(self, operator: Operator, fields: Sequence[Field]) -> complex:
        assert isinstance(operator, LatticeOperator)
        if len(fields) > 1:
            raise ValueError(f"baths may name one bath on a lattice, got {len(fields)}")
        if fields:
            value = sum((w * self._meter.times_field(self.traces, operator, c) for c, w in fields[0].items()), 0j)
        else:
            value = self.traces.expect(operator)
        return float(value.real) if self.hermitian and is_hermitian_sum(operator) else complex(value)
