"""Baths that have come to rest around a given state of the system, as ordinary ones of a shifted model.

With q = <Q>, the modes of H_bath + q X are displaced, and X = X' + x with the static response x to q. So
H + H_bath + Q X is H + x Q + H_bath' + (Q - q) X', up to a constant.
"""

from copy import copy
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from pmtn.baths.components import components_of
from pmtn.baths.transforms import static_response
from pmtn.model.bath import Lead, without_reductions
from pmtn.model.drive import Drive
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.lattice import Operator, any_operator, dense
from pmtn.model.lattice.operators import LatticeOperator, identity
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.system import OpenSystem
from pmtn.support.parameters import Adjustable
from pmtn.support.types import Array

System = TypeVar("System", bound=OpenSystem)


def _sum(a: Operator, b: Operator) -> Operator:
    return a + b if isinstance(a, LatticeOperator) and isinstance(b, LatticeOperator) else dense(a) + dense(b)


class _Shifted(Adjustable):
    def __init__(self, drive: Drive, shift: Operator) -> None:
        self._drive, self._shift = drive, shift

    def __call__(self, t: float) -> Operator:
        return _sum(any_operator("hamiltonian", self._drive(t)), self._shift)


def _mean(operator: Operator, state: Array | LatticeDensity) -> float:
    if not isinstance(state, LatticeDensity):
        return float(np.trace(dense(operator) @ state).real)
    assert isinstance(operator, LatticeOperator)
    total = 0j
    for coefficient, product in operator.terms:
        factors = (product.factors.get(site, np.eye(levels)) for site, levels in enumerate(state.dims))
        traced = (np.einsum("ji,lijr->lr", a, tensor) for a, tensor in zip(factors, state.tensors, strict=True))
        total += coefficient * reduce(np.matmul, traced).item()
    return total.real


def polarized(system: System, dynamics: Dynamics, rho: object) -> System:
    """`dynamics` is that of `system`."""
    if dynamics.has_driven_coupling:
        raise ValueError("baths can be polarized only if their couplings are constant")
    state, baths, forces = dynamics.start("rho", rho, 0.0), list(map(without_reductions, system.baths)), []
    for bath in (bath for bath in baths if not isinstance(bath, Lead)):  # an odd operator has no mean
        couplings = [q for q in bath.couplings if not isinstance(q, Drive)]
        means, dims = np.array([_mean(q, state) for q in couplings]), bath.dims
        fields = static_response(components_of(bath.environment)) @ means
        forces += [float(x) * q for x, q in zip(fields, couplings, strict=True)]
        ones = [identity(q.dims) if isinstance(q, LatticeOperator) else np.eye(len(q)) for q in couplings]
        shifted = [add(q, -float(mean) * one) for q, mean, one in zip(couplings, means, ones, strict=True)]
        bath.coupling, bath.dims = shifted if isinstance(bath.coupling, tuple) else shifted[0], dims
    result, h = copy(system), system.hamiltonian
    if forces:
        force = reduce(_sum, forces)
        result.hamiltonian = Drive(_Shifted(h, force), h.breakpoints) if isinstance(h, Drive) else _sum(h, force)
    result.baths, result.dims = baths, system.dims
    return result
