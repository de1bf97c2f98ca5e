"""Piecewise constant controls, and what is asked of them."""

from copy import copy
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pmtn.model.drive import Drive, breakpoints_between
from pmtn.model.lattice.lattice import Operator, any_operator, dense
from pmtn.model.system import OpenSystem
from pmtn.network.superoperators import to_matrices
from pmtn.support.parameters import Adjustable
from pmtn.support.types import Array

System = TypeVar("System", bound=OpenSystem)


class _Controlled(Adjustable):
    """`drift`, plus each of `terms` between two of `edges`."""

    def __init__(self, drift: Operator | Drive, edges: Array, terms: Array) -> None:
        self._drift, self._edges, self._terms = drift, edges, terms

    def __call__(self, t: float) -> Array:
        drift = dense(any_operator("hamiltonian", self._drift(t)) if isinstance(self._drift, Drive) else self._drift)
        if not self._edges[0] <= t <= self._edges[-1]:
            return drift
        return drift + self._terms[np.searchsorted(self._edges[1:-1], t, side="right")]


def driven(system: System, controls: Array, edges: Array, amplitudes: Array) -> System:
    result, drift = copy(system), system.hamiltonian
    breakpoints = (
        np.append(
            edges, drift.breakpoints if drift.period is None else breakpoints_between([drift], edges[0], edges[-1])
        )
        if isinstance(drift, Drive)
        else edges
    )
    result.hamiltonian = Drive(_Controlled(drift, edges, np.tensordot(amplitudes, controls, 1)), breakpoints)
    result.dims = system.dims
    return result


@dataclass(frozen=True, eq=False)
class Objective:
    """The sum of tr[readout rho] at the end, over the pairs of a Hermitian start and a Hermitian readout.

    `size` is that of its values.
    """

    starts: Array
    readouts: Array
    size: float

    @classmethod
    def of_gate(cls, unitary: Array, isometry: Array) -> "Objective":
        """The mean of <psi|U† E(psi) U|psi> over the kets in the span of the columns of `isometry`."""
        m = len(unitary)
        basis = to_matrices(np.eye(m * m))
        readouts = unitary @ basis @ unitary.conj().T + np.trace(basis, axis1=1, axis2=2)[:, None, None] * np.eye(m)
        starts, readouts = (isometry @ each @ isometry.conj().T for each in (basis, readouts))
        return cls(starts, readouts / (m * (m + 1)), 1.0)

    def value(self, states: Array) -> float:
        return float(np.einsum("sij,sji->", self.readouts, states).real)
