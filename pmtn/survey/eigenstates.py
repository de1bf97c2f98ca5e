"""The system's transitions: between the eigenstates of its Hamiltonian, or the Floquet states of its drive."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from pmtn.baths.components import Component
from pmtn.model.dynamics import Dynamics, Snapshot
from pmtn.model.lattice.dynamics import LatticeSnapshot
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.model.schedule import Schedule
from pmtn.support.types import Array
from pmtn.tuning import transitions as tuning

_FORBIDDEN = 1e-20  # of the largest squared matrix element: round-off


class Transitions(NamedTuple):
    """From each of `initial` to `final`, with the squared matrix element, giving up the energy `omegas`."""

    final: Array
    initial: Array
    strengths: Array
    omegas: Array


@dataclass(frozen=True, eq=False)
class Eigenstates:
    """`couplings` has, by the number of each component, the operator that acts when the bath takes up a quantum.

    All operators are in the basis of the states, with a first axis for their parts exp(i `harmonics` t).
    """

    energies: Array
    harmonics: Array
    couplings: dict[int, Array]
    jumps: list[Array]

    def transitions(self, operator: Array, adjoint: bool = False) -> Transitions:
        squares = np.abs(operator) ** 2
        harmonic, final, initial = np.nonzero(squares > _FORBIDDEN * squares.max())
        omegas = self.energies[initial] - self.energies[final] - self.harmonics[harmonic]
        strengths = squares[harmonic, final, initial]
        return (
            Transitions(initial, final, strengths, -omegas)
            if adjoint
            else Transitions(final, initial, strengths, omegas)
        )


def eigenstates_of(model: Dynamics, schedule: Schedule, period: float | None) -> Iterator[Eigenstates]:
    """One set for a constant or a periodic model; several for any other drive, and for the parts of a lattice."""
    if period is not None and model.drives and not model.is_lattice:
        steps = max(
            tuning.FEWEST_FLOQUET_STEPS,
            math.ceil(tuning.FLOQUET_STEPS_PER_RADIAN * period * (schedule.splitting + schedule.frequency)),
        )
        if steps * schedule.snapshots[0].hamiltonian.size <= tuning.MOST_FLOQUET_ENTRIES:
            yield _floquet_states(model, schedule.pieces[0].start, period, steps)
            return
    for now in schedule.snapshots[:: math.ceil(len(schedule.snapshots) / tuning.MOST_SNAPSHOTS)]:
        if isinstance(now, LatticeSnapshot):
            yield from _clusters(model.components, now)
        else:
            yield _diagonalized(now.hamiltonian, _couplings(model.components, now), _jumps(now))


def lowering_operator(component: Component, channels: Sequence[Array]) -> Array:
    """Return the operator that acts when the bath of `component` takes up a quantum."""
    phase = 1j if component.is_lead else -1j
    return channels[0] if component.is_real else channels[0] + phase * channels[1]


def _couplings(components: Sequence[Component], now: Snapshot) -> dict[int, Array]:
    return {n: lowering_operator(part, [now.channels[c] for c in part.channels]) for n, part in enumerate(components)}


def _jumps(now: Snapshot) -> list[Array]:
    return [abs(rate) ** 0.5 * operator for rate, operator in now.lindblad]


def _diagonalized(hamiltonian: Array, couplings: dict[int, Array], jumps: list[Array]) -> Eigenstates:
    energies, basis = np.linalg.eigh(hamiltonian)

    def rotated(operator: Array) -> Array:
        return (basis.conj().T @ operator @ basis)[None]

    return Eigenstates(energies, np.zeros(1), {n: rotated(q) for n, q in couplings.items()}, list(map(rotated, jumps)))


def _floquet_states(model: Dynamics, start: float, period: float, steps: int) -> Eigenstates:
    dt = period / steps
    snapshots = [model.at(start + dt * (k + 0.5)) for k in range(steps)]
    levels, vectors = np.linalg.eigh(np.array([now.hamiltonian for now in snapshots]))
    propagator, to_middles = np.eye(levels.shape[1], dtype=complex), []
    for half_step in (vectors * np.exp(-0.5j * dt * levels)[:, None]) @ vectors.conj().swapaxes(1, 2):
        to_middles.append(half_step @ propagator)
        propagator = half_step @ to_middles[-1]
    triangle, basis = scipy.linalg.schur(propagator, output="complex")
    energies = -np.angle(triangle.diagonal()) / period
    states = np.array(to_middles) @ basis * np.exp(1j * dt * np.outer(np.arange(steps) + 0.5, energies))[:, None]

    def harmonics_of(operators: Sequence[Array]) -> Array:
        return np.fft.fft(states.conj().swapaxes(1, 2) @ np.array(operators) @ states, axis=0) / steps

    couplings = zip(*(_couplings(model.components, now).values() for now in snapshots), strict=True)
    return Eigenstates(
        energies,
        2 * np.pi * np.fft.fftfreq(steps, dt),
        dict(enumerate(map(harmonics_of, couplings))),
        list(map(harmonics_of, zip(*map(_jumps, snapshots), strict=True))),
    )


def _clusters(components: Sequence[Component], now: LatticeSnapshot) -> Iterator[Eigenstates]:
    """Diagonalize the sites of each bath, with their neighbours if those are few. Equal clusters come once."""
    whole, seen = now.whole, set()
    for number, part in enumerate(components):
        own = {site for c in part.channels for site in now.couplings[c].support}
        near = own | {i for site in own for n in whole.terms_on.get(site, ()) for i in whole.products[n].sites}
        sites = next((s for s in (near, own) if math.prod(whole.dims[i] for i in s) <= tuning.LARGEST_CLUSTER), None)
        if not sites:
            continue
        inside = [(c, product) for c, product in whole.terms if product.sites and set(product.sites) <= sites]
        order = sorted(sites)
        hamiltonian = LatticeOperator.of(whole.dims, inside).on_sites(order)
        coupling = lowering_operator(part, [now.couplings[c].on_sites(order) for c in part.channels])
        pairs = zip(now.lindblad, now.jumps, strict=True)
        jumps = [abs(rate) ** 0.5 * a.on_sites(order) for (rate, _), a in pairs if set(a.support) <= sites]
        key = id(part.environment), part.weight, *(matrix.tobytes() for matrix in (hamiltonian, coupling, *jumps))
        if key not in seen:
            seen.add(key)
            yield _diagonalized(hamiltonian, {number: coupling}, jumps)
