"""Baths that have come to rest around a given state of the system, as ordinary ones of a shifted model.

With q = <Q>, the modes of H_bath + q X are displaced, and X = X' + x with the static response x to q. So
H + H_bath + Q X is H + x Q + H_bath' + (Q - q) X', up to a constant.
"""

import math
from collections.abc import Sequence
from copy import copy
from functools import reduce
from operator import add
from typing import TypeVar

import numpy as np

from pmtn.baths.components import components_of
from pmtn.baths.reorganization import missing_reorganization, reorganization_energy
from pmtn.baths.stage import Stage
from pmtn.baths.transforms import static_response
from pmtn.model.bath import CoupledEnvironment, Lead, without_reductions
from pmtn.model.drive import Drive, with_function
from pmtn.model.dynamics import Dynamics
from pmtn.model.lattice.lattice import Operator, any_operator, dense
from pmtn.model.lattice.operators import LatticeOperator, identity
from pmtn.model.lattice.states import LatticeDensity
from pmtn.model.system import OpenSystem
from pmtn.support.parameters import Adjustable, derived
from pmtn.support.types import Array, DrivenOperatorLike

System = TypeVar("System", bound="Polarizable")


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


def _whole_reorganization(environment: Stage) -> float:
    """Return the reorganization energy of the real bath, also if `environment` is a fit that lacks some of it."""
    if math.isnan(missing := missing_reorganization(environment)):
        raise ValueError(
            f"{environment!r} cannot be polarized, since the reorganization energy of what it approximates is not "
            "known; give the bath as its spectral density"
        )
    return reorganization_energy(environment) + missing


class _Displacement(Adjustable):
    """A `bath` that has relaxed around the `means` of its unshifted `couplings`.

    `included` is the part of its mean field x that the stored Hamiltonian already holds.
    """

    def __init__(self, bath: CoupledEnvironment, couplings: Sequence[Operator], means: Array) -> None:
        self.bath, self.couplings, self.means = bath, tuple(couplings), means
        self.included = np.zeros(len(means))

    def fields(self) -> Array:
        return static_response(components_of(self.bath.environment), _whole_reorganization) @ self.means


class Polarizable(OpenSystem):
    """A system whose Hamiltonian includes the mean force of its polarized baths, and follows their parameters."""

    displacements: tuple[_Displacement, ...] = ()

    @property
    def hamiltonian(self) -> Operator | Drive:
        if not self.displacements:
            return self._hamiltonian
        return self._kept_hamiltonian() if self._is_frozen else self._present_hamiltonian()

    @hamiltonian.setter
    def hamiltonian(self, value: DrivenOperatorLike) -> None:
        vars(OpenSystem)["hamiltonian"].fset(self, value)
        if self.displacements:  # which a copy of this system may share
            self.displacements = tuple(map(copy, self.displacements))
        for each in self.displacements:
            each.included = each.fields()

    def _present_hamiltonian(self) -> Operator | Drive:
        h, acting = self._hamiltonian, (each for each in self.displacements if each.bath in self.baths)
        pairs = (pair for each in acting for pair in zip(each.fields() - each.included, each.couplings, strict=True))
        forces = [float(x) * q for x, q in pairs if x]
        if not forces:
            return h
        force = reduce(_sum, forces)
        return with_function(h, _Shifted(h, force)) if isinstance(h, Drive) else _sum(h, force)

    _kept_hamiltonian = derived(_present_hamiltonian)


def polarization_of(system: OpenSystem) -> Array:
    """For each coupling of each bath in turn, the mean around which the bath rests."""
    displacements = system.displacements if isinstance(system, Polarizable) else ()
    means = (
        sum((each.means for each in displacements if each.bath is bath), np.zeros(len(bath.couplings)))
        for bath in system.baths
    )
    return np.concatenate([[], *means])


def polarized(system: System, dynamics: Dynamics, rho: object) -> System:
    """Return a copy of `system` whose baths have relaxed around the state `rho`. `dynamics` is that of `system`."""
    if dynamics.has_driven_coupling:
        raise ValueError("baths can be polarized only if their couplings are constant")
    state, baths = dynamics.start("rho", rho, 0.0), tuple(map(without_reductions, system.baths))
    displacements = []
    for original, bath in zip(system.baths, baths, strict=True):
        for earlier in (copy(each) for each in system.displacements if each.bath is original):
            earlier.bath = bath
            displacements.append(earlier)
        if isinstance(bath, Lead):  # an odd operator has no mean
            continue
        couplings = [q for q in bath.couplings if not isinstance(q, Drive)]
        means, dims = np.array([_mean(q, state) for q in couplings]), bath.dims
        displacements.append(_Displacement(bath, couplings, means))
        displacements[-1].fields()  # so that a bath that cannot be polarized fails here
        ones = [identity(q.dims) if isinstance(q, LatticeOperator) else np.eye(len(q)) for q in couplings]
        shifted = [add(q, -float(mean) * one) for q, mean, one in zip(couplings, means, ones, strict=True)]
        bath.coupling, bath.dims = shifted if isinstance(bath.coupling, tuple) else shifted[0], dims
    result = copy(system)
    result.baths, result.dims, result.displacements = baths, system.dims, tuple(displacements)
    return result
