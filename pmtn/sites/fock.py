"""Sites of pseudomodes in Fock space. The legs of a site are (ket, bra) of each mode in turn."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import scipy.sparse

from pmtn.baths.modes.pseudomodes import Pseudomode, parameter_arrays
from pmtn.linalg.sparse import nilpotent_exponential
from pmtn.network import mps
from pmtn.network.gates import Gate, krylov_gate
from pmtn.network.site import Budget, Examination, Matrices, ModeKey, Probe, Site
from pmtn.network.superoperators import Couplings
from pmtn.network.truncation import Truncation
from pmtn.operators import destroy
from pmtn.sites.fock_gate import factored_gate
from pmtn.support import checks, round_off
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth

SMALL_CUTOFF = 12  # the largest cutoff for which dense matrices on the site are cheap


def _annihilator(cutoff: int) -> Sparse:
    return scipy.sparse.csr_array(destroy(cutoff).real)


def initial_state(mode: Pseudomode, cutoff: int) -> Array:
    """Return the mode's Gaussian initial state, cut to `cutoff` levels and normalized to trace 1."""
    n = mode.n if mode.occupation is None else mode.occupation
    if not (mode.squeezing or mode.displacement):
        state = np.diag((n / (n + 1) + 0j) ** np.arange(cutoff))
        return state / np.trace(state)
    # sum rho_jk x^j y^k / sqrt(j! k!) is exp(x y) times the Husimi function at alpha = y, alpha* = x.
    inverse = np.linalg.inv([[np.conj(mode.squeezing), n + 1], [n + 1, mode.squeezing]])
    linear = inverse @ [np.conj(mode.displacement), mode.displacement]
    quadratic = np.array([[0, 1], [1, 0]]) - inverse
    one, up = scipy.sparse.eye_array(cutoff), _annihilator(cutoff).T
    raising = [scipy.sparse.kron(up, one, "csr"), scipy.sparse.kron(one, up, "csr")]
    exponent = sum(linear[i] * raising[i] for i in range(2))
    exponent += sum(quadratic[i, j] / 2 * raising[i] @ raising[j] for i, j in np.ndindex(2, 2))
    state = nilpotent_exponential(exponent, np.eye(1, cutoff**2)[0], 2 * cutoff).reshape(cutoff, cutoff)
    return state / np.trace(state)


Neighbour = tuple[int, complex, complex, complex]  # a mode's number n, the hoppings g_mn and g_nm, and its coupling


@dataclass(frozen=True, eq=False)
class Fock(Site):
    """A site in Fock space for the modes with the numbers `modes` in the model's `component`.

    Several modes are joined by `hopping`, and a single one may hop to `neighbours` on other sites. The cutoffs of an
    open site may grow, up to its `ceilings` if it has any.

    A `shifted` site holds exp(J) rho, with J rho = b rho b†. That turns the trace into the first basis vector, so a
    truncated SVD keeps it. This basis is well conditioned only for a nearly empty mode.
    """

    component: int
    coupled_to: tuple[int, ...]
    modes: tuple[int, ...]
    pseudomodes: tuple[Pseudomode, ...]
    cutoffs: tuple[int, ...]
    couplings: Array
    hopping: Array
    shifted: bool
    is_open: bool = False
    ceilings: tuple[int, ...] | None = None
    neighbours: tuple[Neighbour, ...] = ()

    @cached_property
    def dimension(self) -> int:
        return math.prod(self.cutoffs) ** 2

    @property
    def channels(self) -> tuple[int, ...]:
        return self.coupled_to

    @property
    def fastest_rate(self) -> float:
        return max(abs(mode.gamma) for mode in self.pseudomodes)

    @property
    def _legs(self) -> list[int]:
        return [cutoff for cutoff in self.cutoffs for _ in range(2)]

    def _initial(self) -> Array:
        states = [initial_state(mode, cutoff) for mode, cutoff in zip(self.pseudomodes, self.cutoffs, strict=True)]
        return reduce(np.kron, map(np.ravel, states))

    def _on(self, m: int, ket: Sparse | None, bra: Sparse | None) -> Sparse:
        """Return the superoperator rho -> ket rho bra^T on mode m. None stands for the identity."""
        squares, one = [c * c for c in self.cutoffs], scipy.sparse.eye_array(self.cutoffs[m])
        factors = [one if ket is None else ket, one if bra is None else bra]
        if m > 0:
            factors.insert(0, scipy.sparse.eye_array(math.prod(squares[:m])))
        if m + 1 < len(squares):
            factors.append(scipy.sparse.eye_array(math.prod(squares[m + 1 :])))
        return reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)

    @cached_property
    def _lowering(self) -> list[tuple[Sparse, Sparse]]:
        """The superoperators rho -> b rho and rho -> rho b† of each mode."""
        return [
            (self._on(m, _annihilator(c), None), self._on(m, None, _annihilator(c))) for m, c in enumerate(self.cutoffs)
        ]

    def _damping(self, m: int) -> Sparse:
        """Return the dissipator Gamma (N + 1) D[b] + Gamma N D[b†] of mode m."""
        (ket, bra), mode = self._lowering[m], self.pseudomodes[m]
        down = ket @ bra - (ket.T @ ket + bra.T @ bra) / 2
        up = ket.T @ bra.T - (ket @ ket.T + bra @ bra.T) / 2
        return mode.gamma * ((mode.n + 1) * down + mode.n * up)

    def _generator(self) -> Sparse:
        """Return the free generator: -i[sum (Omega_m delta_mk + g_mk) b_m† b_k, .] plus the damping."""
        energies = self.hopping + np.diag([mode.omega for mode in self.pseudomodes])
        generator = sum(self._damping(m) for m in range(len(self.modes)))
        for m, k in zip(*np.nonzero(energies), strict=True):
            (ket_m, bra_m), (ket_k, bra_k) = self._lowering[m], self._lowering[k]
            generator = generator - 1j * energies[m, k] * (ket_m.T @ ket_k - bra_k.T @ bra_m)
        return generator

    @property
    def is_linked(self) -> bool:
        return bool(self.neighbours)

    @cached_property
    def ladder_operators(self) -> tuple[Sparse, Sparse, Sparse, Sparse]:
        """The superoperators that give b rho, b† rho, rho b† and rho b, for the site's first mode."""
        ket, bra = self._lowering[0]
        return ket, scipy.sparse.csr_array(ket.T), bra, scipy.sparse.csr_array(bra.T)

    def links(self, other: Site) -> Iterator[tuple[complex, Sparse, Sparse]]:
        if not isinstance(other, Fock) or other.component != self.component:
            return
        for mode, to_own, to_other, _ in self.neighbours:
            if (mode,) == other.modes:
                ours, theirs = self.ladder_operators, other.ladder_operators
                yield from ((-1j * to_own, ours[1], theirs[0]), (1j * to_own, ours[2], theirs[3]))
                yield from ((-1j * to_other, ours[0], theirs[1]), (1j * to_other, ours[3], theirs[2]))

    def _sides(self, m: int, channel: int) -> tuple[Sparse, Sparse]:
        """Return X_l and X_r of mode m."""
        phase = 1j ** self.channels.index(channel)
        ket, bra = self._lowering[m]
        return (
            self.couplings[m] * (phase * ket + phase.conjugate() * ket.T),
            self.couplings[m] * (phase * bra.T + phase.conjugate() * bra),
        )

    def _exp_j(self, sign: int) -> Sparse:
        one = scipy.sparse.eye_array(math.prod(self.cutoffs) ** 2, format="csr")
        ket, bra = self._lowering[0]
        return nilpotent_exponential(sign * ket @ bra, one, self.cutoffs[0] - 1) if self.shifted else one

    @cached_property
    def _shift(self) -> Sparse:
        return self._exp_j(+1)

    @cached_property
    def _inverse_shift(self) -> Sparse:
        """The map from the site's basis to Fock space."""
        return self._exp_j(-1)

    def _in_site_basis(self, operator: Sparse) -> Sparse:
        if not self.shifted:
            return scipy.sparse.csr_array(operator)
        dense = self._shift @ operator.toarray() @ self._inverse_shift
        return scipy.sparse.csr_array(np.where(np.abs(dense) > round_off.ARITHMETIC * np.abs(dense).max(), dense, 0))

    def lowering(self, channel: int) -> Sparse:
        """Return all of X_l, since Fock space needs no normal ordering."""
        return self._in_site_basis(sum(self._sides(m, channel)[0] for m in range(len(self.modes))))

    def _covector(self, m: int, populations: Array) -> Array:
        diagonals = [populations if k == m else np.ones(c) for k, c in enumerate(self.cutoffs)]
        return reduce(np.kron, [np.diag(diagonal).ravel() for diagonal in diagonals])

    def _build(self) -> Matrices:
        size = self.dimension * checks.BYTES_PER_SITE_STATE
        checks.fits_in_memory(f"a site with the cutoffs {self.cutoffs}", size, "lower cutoff, or leave it open")
        generator, trace = self._generator(), self._covector(0, np.ones(self.cutoffs[0]))
        operators, probes = {}, {}
        for channel in self.channels:
            sides = [self._sides(m, channel) for m in range(len(self.modes))]
            left, right = (sum(side) for side in zip(*sides, strict=True))
            operators[2 * channel] = self._in_site_basis((left + right) / 2)
            operators[2 * channel + 1] = self._in_site_basis((left - right) / 2j)
            probes[Probe("field", channel)] = trace @ left
            for mode, (own, _) in zip(self.modes, sides, strict=True):
                probes[Probe("flow", channel, (self.component, mode))] = -(trace @ own) @ generator
            # Through the hopping, a neighbour's X changes by an operator on this site.
            for mode, to_own, to_other, coupling in self.neighbours:
                (down, up, _, _), phase = self.ladder_operators, 1j ** self.channels.index(channel)
                change = 1j * coupling * (phase * to_other * down - phase.conjugate() * to_own * up)
                probes[Probe("flow", channel, (self.component, mode))] = trace @ change
        for m, (key, cutoff) in enumerate(self.levels_kept()):
            probes[Probe("top", mode=key)] = self._covector(m, np.eye(1, cutoff, cutoff - 1)[0])
            probes[Probe("below top", mode=key)] = self._covector(m, np.eye(1, cutoff, max(cutoff - 2, 0))[0])
        return Matrices(
            self._shift @ self._initial(),
            trace @ self._inverse_shift,
            scipy.sparse.csr_array(np.array(list(probes.values())) @ self._inverse_shift),
            tuple(probes),
            self._in_site_basis(generator),
            operators,
        )

    def gate(self, couplings: Couplings, dt: float, tol: float) -> Gate:
        if max(self.cutoffs) <= SMALL_CUTOFF:
            return super().gate(couplings, dt, tol)
        if len(self.channels) > 1 or len(self.modes) > 1:
            return krylov_gate(self.matrices.generator, self.matrices.operators, couplings, dt, tol)
        eigenbasis = couplings.eigenbasis(self.channels[0])
        return factored_gate(self.pseudomodes[0].omega, self.couplings[0], self._damping(0), eigenbasis, dt, tol)

    @property
    def _room(self) -> Array:
        """How many levels each mode may still add."""
        return np.subtract(self.ceilings or math.inf, self.cutoffs)

    @property
    def is_limited(self) -> bool:
        return not (self.is_open and self._room.all())

    @property
    def _grows_slowly(self) -> bool:
        """Whether this is one of many coupled modes. Most of those stay nearly empty, so they add fewer levels."""
        return self.is_linked and not self.pseudomodes[0].squeezing

    def _excess(self, amplitudes: Array, budget: Budget) -> Array:
        """Return each mode's squared amplitude at its cutoff, divided by what is allowed there.

        The top two levels count, since a squeezed state skips every other one.
        """
        weights = np.abs(amplitudes).reshape(self._legs) ** 2
        top = [-1] if self._grows_slowly else [-2, -1]
        tops = [weights.take(top[-size:], axis=leg).sum() for leg, size in enumerate(weights.shape)]
        tails = np.array([max(abs(mode.n) / growth.LONG_TAIL_OCCUPATION, 1) for mode in self.pseudomodes]) * (
            self._room > 0
        )
        return np.reshape(tops, (-1, 2)).sum(axis=1) * (tails / growth.TOP_LEVEL_AMPLITUDE / budget.amplitude) ** 2

    def _grown(self, excess: Array) -> "Fock":
        step = (1 if self._grows_slowly else 2) + np.array(self.cutoffs) // 5
        added = np.where(excess > 1 / 4, np.minimum(step, self._room), 0)
        return replace(self, cutoffs=tuple(map(int, self.cutoffs + added)))

    def holding_initial_state(self, budget: Budget) -> "Fock":
        """Return the site with levels to spare, since growing later cannot restore what the initial state lost."""
        if not self.is_open:
            return self
        excess = 100 * self._excess(self._initial(), budget)
        return self._grown(excess).holding_initial_state(budget) if excess.max() > 1 else self

    def _leak(self, amplitudes: Array, budget: Budget) -> float:
        """Return the leak through coherences with a top level, which the top populations do not show."""
        weights, leak = amplitudes.reshape(self._legs) ** 2, 0.0
        for leg, (cutoff, (strength, decay)) in enumerate(zip(self._legs, self.level_rates(budget.norms), strict=True)):
            feed = strength * cutoff**0.5
            leak += weights.take(-1, axis=leg).sum() * feed**2 / (cutoff * decay + feed + 1 / budget.horizon)
        return leak

    def examine(self, amplitudes: Sequence[Array], budget: Budget) -> Examination:
        if not self.is_open:
            return Examination(self._leak(amplitudes[0], budget))
        largest = np.max(amplitudes, axis=0)
        excess = self._excess(largest, budget)
        if excess.max() <= 1:
            return Examination(self._leak(largest, budget) if self.is_limited else 0.0)
        return Examination(self._leak(largest, budget), excess.max(), self._grown(excess))

    def places_in(self, larger: "Fock") -> Array:
        places = np.arange(larger.dimension).reshape(np.repeat(larger.cutoffs, 2))
        return places[tuple(map(slice, self._legs))].ravel()

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        return (((self.component, mode), cutoff) for mode, cutoff in zip(self.modes, self.cutoffs, strict=True))

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        """Return the rates for the ket's level and for the bra's level of each mode."""
        spread = max(norms[2 * channel] for channel in self.channels)
        return [
            (spread * abs(coupling), (mode.gamma / 2 + sign * mode.omega).real)
            for mode, coupling in zip(self.pseudomodes, self.couplings, strict=True)
            for sign in (1j, -1j)
        ]

    def dephasing_rates(self, norms: Array, horizon: float) -> list[float]:
        """Return the rate that follows from the integral of Re C(t) exp(-t/horizon), neglecting the hopping."""
        omega, gamma, n, _ = parameter_arrays(self.pseudomodes)
        widths = gamma / 2 + 1 / horizon
        integral = np.sum(self.couplings**2 * (2 * n + 1) * widths / (widths**2 + omega**2))
        return [integral.real * norms[2 * self.channels[0]] ** 2]

    def _unshifted(self, tensor: Array) -> Array:
        return self._inverse_shift.toarray() @ tensor if self.shifted else tensor

    def fock_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> dict[ModeKey, Array]:
        split = self._unshifted(tensor).reshape(len(tensor), *(c * c for c in self.cutoffs), -1)
        parts = zip(self.levels_kept(), mps.from_dense(split, Truncation()), strict=True)
        return {mode: part.reshape(len(part), cutoff, cutoff, -1) for (mode, cutoff), part in parts}

    def mode_state(self, mode: ModeKey, vector: Array) -> Array:
        m = self.modes.index(mode[1])
        legs = [leg for k in range(len(self.modes)) for leg in ((0, 1) if k == m else (k + 2, k + 2))]
        return np.einsum(self._unshifted(vector).reshape(self._legs), legs, [0, 1])

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        legs = self._unshifted(tensor).reshape(len(tensor), *self._legs, -1)
        sizes = [cutoffs.get(mode, kept) for mode, kept in self.levels_kept() for _ in range(2)]
        return [mps.resized(legs, sizes).reshape(len(tensor), -1, tensor.shape[2])]

    def in_exported_basis(self) -> "Fock":
        return replace(self, shifted=False)


def split_modes(
    place: tuple[int, tuple[int, ...], tuple[int, ...], tuple[Pseudomode, ...]], couplings: Array, hopping: Array
) -> Iterator[Fock]:
    """Yield one site for each of several coupled modes, which may grow up to that mode's cutoff.

    `place` holds the first four fields of a `Fock` site of all these modes.
    """
    component, channels, members, modes = place
    for m, (member, mode) in enumerate(zip(members, modes, strict=True)):
        joined = np.flatnonzero(np.abs(hopping[m]) + np.abs(hopping[:, m]))
        yield Fock(
            component,
            channels,
            (member,),
            (mode,),
            (min(growth.COUPLED_MODE_CUTOFF, mode.cutoff or growth.COUPLED_MODE_CUTOFF),),
            couplings[m : m + 1],
            np.zeros((1, 1)),
            shifted=False,
            is_open=True,
            ceilings=None if mode.cutoff is None else (mode.cutoff,),
            neighbours=tuple(
                (members[n], complex(hopping[m, n]), complex(hopping[n, m]), complex(couplings[n])) for n in joined
            ),
        )
