"""Undamped modes as the sites of a ket, which needs the root of the entries that a density matrix does."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse

from pmtn.baths.components import Component
from pmtn.baths.modes.pseudomodes import Pseudomode, Pseudomodes, are_physical, hopping_matrix
from pmtn.network.gates import Gate, fused_gate
from pmtn.network.site import Budget, Examination, Matrices, ModeKey, Probe, Site
from pmtn.network.superoperators import Couplings, real_if_possible
from pmtn.sites.fock import Fock
from pmtn.support.types import Array, Sparse
from pmtn.tuning import kets as tuning


class KetCouplings(Couplings):
    """The system's side of the interaction, as it acts on a ket. There is no term that acts from the right."""

    @cached_property
    def terms(self) -> list[Array]:
        return [term for q in self.operators for term in (-1j * q, 0 * q)]


@dataclass(frozen=True, eq=False)
class KetMode(Site):
    """One mode that starts in its vacuum, for the mode number `mode` of the model's `component`.

    Its leg is the level. It grows, up to the `ceiling` if it has one.
    """

    component: int
    coupled_to: tuple[int, ...]
    mode: int
    omega: float
    coupling: float
    cutoff: int
    ceiling: int | None

    is_open = True

    @property
    def dimension(self) -> int:
        return self.cutoff

    @property
    def channels(self) -> tuple[int, ...]:
        return self.coupled_to

    @property
    def fastest_rate(self) -> float:
        return abs(self.omega)

    @property
    def is_limited(self) -> bool:
        return self.cutoff == self.ceiling

    @property
    def energies(self) -> Array:
        return self.omega * np.arange(self.cutoff)

    def factor(self, channel: int) -> complex:
        """Return the f in the mode's part f b + f* b† of the channel's X."""
        return self.coupling * 1j ** self.channels.index(channel)

    def field(self, channel: int) -> Array:
        lowering = self.factor(channel) * np.diag(np.sqrt(np.arange(1, self.cutoff)), 1)
        return real_if_possible(lowering + lowering.conj().T)

    def lowering(self, channel: int) -> Sparse:
        return scipy.sparse.csr_array(self.field(channel))

    def readings(self, lowered: Array, raised: Array, tops: Array) -> list[Array]:
        """Return what the probes read, from the system's matrices weighted by b, by b†, and by the two top levels."""
        found = []
        for channel in self.channels:
            down, up = self.factor(channel) * lowered, self.factor(channel).conjugate() * raised
            found += [down + up, 1j * self.omega * (down - up)]
        return [*found, *tops]

    def _build(self) -> Matrices:
        """A ket's probes and its trace are no covectors, so those are left empty."""
        vacuum, key = np.eye(self.cutoff, dtype=complex)[0], (self.component, self.mode)
        currents = (probe for c in self.channels for probe in (Probe("field", c), Probe("flow", c, key)))
        probes = *currents, Probe("top", mode=key), Probe("below top", mode=key)
        generator = scipy.sparse.diags_array(-1j * self.energies, format="csr")
        operators = {2 * channel: self.lowering(channel) for channel in self.channels}
        return Matrices(
            vacuum, 0 * vacuum, scipy.sparse.csr_array((len(probes), self.cutoff)), probes, generator, operators
        )

    @cached_property
    def _spectrum(self) -> Callable[[Couplings], tuple[Array, Array]]:
        @lru_cache(maxsize=2)
        def with_the_system(couplings: Couplings) -> tuple[Array, Array]:
            whole = np.diag(np.tile(self.energies, len(couplings.operators[0])))
            whole = whole + np.sum([np.kron(couplings.operators[c], self.field(c)) for c in self.channels], axis=0)
            return np.linalg.eigh(real_if_possible(whole))

        return with_the_system

    def gate(self, couplings: Couplings, dt: float, tol: float) -> Gate:
        return self.exponential(couplings, -1j * dt)

    def exponential(self, couplings: Couplings, factor: complex) -> Gate:
        """Return the gate exp(`factor` H), where H is the mode's energy with its coupling."""
        energies, states = self._spectrum(couplings)
        propagator = states * np.exp(factor * energies) @ states.conj().T
        return fused_gate(propagator.reshape(-1, self.cutoff, len(energies)).transpose(1, 0, 2))

    def examine(self, amplitudes: Sequence[Array], budget: Budget) -> Examination:
        top, feed = max(sample[-1] for sample in amplitudes), self.force(budget.norms) * self.cutoff**0.5
        leak = float((top * feed) ** 2 / (abs(self.omega) + feed + 1 / budget.horizon))
        excess = leak * budget.horizon / (tuning.LEAK * budget.precision)
        excess = max(excess, (top / tuning.TOP_AMPLITUDE / budget.amplitude) ** 2)
        if self.is_limited or excess <= 1:
            return Examination(leak * self.is_limited)
        cutoff = self.cutoff + 1 + int(tuning.ADDED_LEVELS * self.cutoff)
        return Examination(leak, excess, replace(self, cutoff=min(cutoff, self.ceiling or cutoff)))

    def force(self, norms: Array) -> float:
        """Return the largest rate at which the coupling raises the vacuum."""
        return self.coupling * sum(norms[2 * channel + 1] for channel in self.channels) / 2

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        yield (self.component, self.mode), self.cutoff

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        return [(self.force(norms), 0.0)]

    def displacement(self, norms: Array, horizon: float) -> float:
        """Return about the largest amplitude that the coupling gives the mode."""
        return self.force(norms) / (abs(self.omega) + 1 / horizon)

    def as_fock(self) -> Fock:
        """Return the site of this mode in a density matrix."""
        mode = Pseudomode(self.omega, 0, 0, self.coupling**2, self.ceiling)
        place, couplings = (self.component, self.channels, (self.mode,), (mode,)), np.array([self.coupling])
        ceilings = None if self.ceiling is None else (self.ceiling,)
        return Fock(*place, (self.cutoff,), couplings, np.zeros((1, 1)), shifted=False, is_open=True, ceilings=ceilings)


def are_undamped(component: Component) -> bool:
    """Return whether the component consists of physical modes that neither decay nor hop."""
    modes = component.environment
    if not isinstance(modes, Pseudomodes) or not len(modes) or modes.terminator or modes.hopping is not None:
        return False
    is_plain = component.weight == abs(component.weight) and component.noise_gain == 1 and not component.anomalous
    return is_plain and not any(mode.gamma for mode in modes) and are_physical(modes, hopping_matrix(modes))


def ket_modes(modes: Pseudomodes, number: int, component: Component) -> Iterator[KetMode]:
    """Yield the sites of undamped physical modes.

    A warm mode becomes two empty ones, at plus and minus its frequency, that give the same C(t). This is the
    thermofield purification.
    """
    for m, mode in enumerate(modes):
        square, n = (component.weight * mode.lam2).real, mode.n.real
        cutoff = min(tuning.FIRST_CUTOFF, mode.cutoff or tuning.FIRST_CUTOFF)
        for sign, share in ((1, n + 1), (-1, n))[: 1 + (n > 0)]:
            omega, coupling = sign * mode.omega.real, (share * square) ** 0.5
            yield KetMode(number, component.channels, m, omega, coupling, cutoff, mode.cutoff)
