"""Time-evolving block decimation (TEBD; Vidal, 2004) for a density matrix (Zwolak and Vidal, 2004).

Every site couples to the system, so each gate also swaps the two, and the system travels along the chain.
"""

from collections.abc import Sequence
from typing import TypeVar

import scipy.linalg

from pmtn.linalg.dense import product
from pmtn.methods.stepper import Flow
from pmtn.network import mps
from pmtn.network.gates import Gate
from pmtn.network.joint import Chain
from pmtn.network.site import Site
from pmtn.network.superoperators import Couplings
from pmtn.network.truncation import Truncation
from pmtn.support.types import Array, Value

Key = TypeVar("Key")

_CACHED_STEPS = 4  # the number of step lengths whose gates are kept


class TEBDKernel:
    """Takes one TEBD step of order 2, in which the system moves to the far end of the chain and back.

    The sequence is a palindrome, so the order holds for couplings that do not commute, too. With S the system's own
    generator and G_n that of site n with its coupling, the way out is

        exp(S dt/4) ... exp(G_2 dt/2) exp(G_1 dt/2) exp(S dt/4).
    """

    order = 2

    def __init__(self) -> None:
        self._gates = GateCache()
        self._system: dict[tuple[object, float], Array] = {}

    def __call__(self, chain: Chain, flow: Flow, t: float, dt: float, truncation: Truncation) -> Chain:
        dt = float(f"{dt:.11e}")  # steps that differ by round-off share their gates
        tensors = list(chain.tensors)
        for half, sites in enumerate((chain.sites, chain.sites[::-1])):
            start = t + half * dt / 2
            gates = self._gates(sites, flow.terms(start + dt / 4).couplings, dt / 2, truncation.tol)
            before, after = (self._alone(flow, start + quarter * dt / 4, dt / 4) for quarter in (0, 1))
            tensors = sweep(tensors, before, gates, after, truncation)
        return Chain.of(chain.sites, tensors)

    def _alone(self, flow: Flow, t: float, dt: float) -> Array:
        """Return the propagator of the system alone from t to t + dt."""
        terms = flow.terms(t + dt / 2)
        propagator = self._system.pop((terms, dt), None)
        if propagator is None:
            propagator = scipy.linalg.expm(dt * terms.free)
        _remember(self._system, (terms, dt), propagator)
        return propagator


class GateCache:
    """Returns the sites' gates when called, and keeps those of the last few step lengths."""

    def __init__(self) -> None:
        self._gates: dict[tuple[Couplings, float], dict[Site, Gate]] = {}

    def __call__(self, sites: Sequence[Site], couplings: Couplings, dt: float, tol: float) -> list[Gate]:
        known = self._gates.pop((couplings, dt), {})
        tol = max(tol / 100, 1e-14)
        gates = {
            site: known.get(site) or (type(site) if couplings.has_eigenbasis else Site).gate(site, couplings, dt, tol)
            for site in sites
        }
        _remember(self._gates, (couplings, dt), gates)
        return list(gates.values())


def _remember(cache: dict[Key, Value], key: Key, value: Value) -> None:
    cache[key] = value
    if len(cache) > _CACHED_STEPS:
        del cache[next(iter(cache))]


def sweep(
    tensors: list[Array], before: Array, gates: Sequence[Gate], after: Array, truncation: Truncation
) -> list[Array]:
    """Apply `before` to the system, move it through all `gates`, apply `after`, and return the chain mirrored."""
    *passed, system = through_gates([before @ tensors[0], *tensors[1:]], gates, truncation)
    return mps.mirrored([*passed, after @ system])


def through_gates(tensors: Sequence[Array], gates: Sequence[Gate], truncation: Truncation) -> list[Array]:
    """Move the system, which carries the norm, from the first place to the last through each site's gate."""
    system, passed = tensors[0], []
    for tensor, gate in zip(tensors[1:], gates, strict=True):
        (left, size, _), (_, dimension, right) = system.shape, tensor.shape
        theta = product(system.reshape(left * size, -1), tensor.reshape(-1, dimension * right))
        theta = gate(theta.reshape(left, size, dimension, right))
        isometry, rest = truncation.split(theta.reshape(left * dimension, size * right))
        passed.append(isometry.reshape(left, dimension, -1))
        system = rest.reshape(-1, size, right)
    return [*passed, system]
