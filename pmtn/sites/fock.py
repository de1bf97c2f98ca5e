"""Sites of pseudomodes in Fock space. The legs of a site are (ket, bra) of each mode in turn."""

import math
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
import scipy.sparse

from pmtn.baths.pseudomodes import Pseudomode
from pmtn.checks import Array
from pmtn.network.site import Site, Sparse, nilpotent_exponential
from pmtn.operators import destroy


def _annihilator(cutoff: int) -> Sparse:
    return scipy.sparse.csr_array(destroy(cutoff).real)


def initial_state(mode: Pseudomode, cutoff: int) -> Array:
    """The mode's Gaussian initial state, cut to `cutoff` levels and given trace 1."""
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


@dataclass(frozen=True, eq=False)
class Fock:
    """The recipe of a site: the modes number `modes` of link `link`, joined by `hopping` if there are several.

    A `shifted` site holds exp(J) rho with J rho = b rho b†. That turns the trace into the first basis
    vector, so a truncated SVD keeps it; it is well conditioned only for a nearly empty mode. The cutoffs of
    an `open` site may grow.
    """

    link: int
    channels: tuple[int, ...]
    modes: tuple[int, ...]
    pseudomodes: tuple[Pseudomode, ...]
    cutoffs: tuple[int, ...]
    couplings: Array
    hopping: Array
    shifted: bool
    open: bool = False

    def places_in(self, larger: "Fock") -> Array:
        """Where this site's basis states stand in one with higher cutoffs."""
        levels = np.indices(np.repeat(self.cutoffs, 2).tolist()).reshape(2 * len(self.cutoffs), -1)
        return np.asarray(np.ravel_multi_index(tuple(levels), np.repeat(larger.cutoffs, 2)))

    def initial(self) -> Array:
        return reduce(
            np.kron, [initial_state(m, c).ravel() for m, c in zip(self.pseudomodes, self.cutoffs, strict=True)]
        )

    def _on(self, m: int, ket: Sparse | None, bra: Sparse | None) -> Sparse:
        """rho -> ket rho bra^T on mode m."""
        squares, one = [c * c for c in self.cutoffs], scipy.sparse.eye_array(self.cutoffs[m])
        factors = [scipy.sparse.eye_array(math.prod(squares[:m]))] * (m > 0)
        factors += [one if ket is None else ket, one if bra is None else bra]
        factors += [scipy.sparse.eye_array(math.prod(squares[m + 1 :]))] * (m + 1 < len(squares))
        return reduce(lambda a, b: scipy.sparse.kron(a, b, "csr"), factors)

    @cached_property
    def _lowering(self) -> list[tuple[Sparse, Sparse]]:
        """For each mode, rho -> b rho and rho -> rho b†."""
        return [
            (self._on(m, _annihilator(c), None), self._on(m, None, _annihilator(c))) for m, c in enumerate(self.cutoffs)
        ]

    def damping(self, m: int) -> Sparse:
        """Gamma (N + 1) D[b] + Gamma N D[b†] of mode m."""
        (ket, bra), mode = self._lowering[m], self.pseudomodes[m]
        down = ket @ bra - (ket.T @ ket + bra.T @ bra) / 2
        up = ket.T @ bra.T - (ket @ ket.T + bra @ bra.T) / 2
        return mode.gamma * ((mode.n + 1) * down + mode.n * up)

    def dephasing(self, rate: float) -> float:
        """The integral of Re C(t) exp(-rate t), without hopping."""
        widths = [mode.gamma / 2 + rate for mode in self.pseudomodes]
        terms = zip(self.couplings, self.pseudomodes, widths, strict=True)
        return float(sum(lam**2 * (2 * mode.n + 1) * w / (w**2 + mode.omega**2) for lam, mode, w in terms).real)

    def _generator(self) -> Sparse:
        energies = self.hopping + np.diag([mode.omega for mode in self.pseudomodes])
        generator = sum(self.damping(m) for m in range(len(self.modes)))
        for m, k in zip(*np.nonzero(energies), strict=True):
            (ket_m, bra_m), (ket_k, bra_k) = self._lowering[m], self._lowering[k]
            generator = generator - 1j * energies[m, k] * (ket_m.T @ ket_k - bra_k.T @ bra_m)
        return generator

    def _sides(self, m: int, channel: int) -> tuple[Sparse, Sparse]:
        """X_l and X_r of mode m."""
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
    def inverse_shift(self) -> Sparse:
        """The map from the site's basis to Fock space."""
        return self._exp_j(-1)

    def _in_site_basis(self, operator: Sparse) -> Sparse:
        if not self.shifted:
            return scipy.sparse.csr_array(operator)
        dense = self._shift @ operator.toarray() @ self.inverse_shift
        return scipy.sparse.csr_array(np.where(np.abs(dense) > 1e-13 * np.abs(dense).max(), dense, 0))

    def lowering(self, channel: int) -> Sparse:
        """X_l, which needs no normal ordering here."""
        return self._in_site_basis(sum(self._sides(m, channel)[0] for m in range(len(self.modes))))

    def _covector(self, m: int, populations: Array) -> Array:
        diagonals = [populations if k == m else np.ones(c) for k, c in enumerate(self.cutoffs)]
        return reduce(np.kron, [np.diag(diagonal).ravel() for diagonal in diagonals])

    def site(self) -> Site:
        generator, trace = self._generator(), self._covector(0, np.ones(self.cutoffs[0]))
        operators = {}
        probes: dict[tuple, Array] = {}
        for channel in self.channels:
            sides = [self._sides(m, channel) for m in range(len(self.modes))]
            left, right = (sum(side) for side in zip(*sides, strict=True))
            operators[2 * channel] = self._in_site_basis((left + right) / 2)
            operators[2 * channel + 1] = self._in_site_basis((left - right) / 2j)
            probes["x", channel] = trace @ left
            for mode, (own, _) in zip(self.modes, sides, strict=True):
                probes["flow", self.link, mode, channel] = -(trace @ own) @ generator
        for m, cutoff in enumerate(self.cutoffs):
            for name, level in (("top", cutoff - 1), ("below", max(cutoff - 2, 0))):
                probes[name, self.link, self.modes[m]] = self._covector(m, np.eye(1, cutoff, level)[0])
        return Site(
            self._in_site_basis(generator),
            operators,
            self._shift @ self.initial(),
            trace @ self.inverse_shift,
            scipy.sparse.csr_array(np.array(list(probes.values())) @ self.inverse_shift),
            tuple(probes),
            self,
        )
