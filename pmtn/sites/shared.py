"""One site for any number of pseudomodes that start empty, with or without hopping.

It holds exp(J) rho, with J rho the sum of b rho b† over the modes. That is their damping basis. In it the jumps
disappear, the trace is the element of the vacuum, and the ket and the bra evolve separately while the coupling has the
eigenvalues q on the left and q' on the right:

    ket:  -b† K b - i (q - q') lam b - i q lam b†        bra:  -b† K' b - i (q - q') lam b + i q' lam b†

Each side is projected on a `CoherentSpan`. The legs of the site are (ket, bra).
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg
import scipy.sparse

from pmtn.network import gates, mps
from pmtn.network.joint import Chain
from pmtn.network.site import Budget, Examination, Matrices, ModeKey, Probe, Site, Vectors
from pmtn.network.superoperators import Couplings
from pmtn.network.truncation import Truncation
from pmtn.sites.coherent_span import CoherentSpan, fock_amplitudes, overlaps
from pmtn.sites.fock_states import exported_modes
from pmtn.sites.span_growth import Escape, larger_span
from pmtn.support import checks
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth
from pmtn.tuning import shared_modes as tuning

_FAINTEST_EXPORTED = 1e-7  # Levels and bonds with a smaller amplitude are left out of Fock space.


@dataclass(frozen=True, eq=False)
class SharedModes(Site):
    """The site of the modes with the numbers `modes` in the model's `component`, which has the one `channel`."""

    component: int
    channel: int
    modes: tuple[int, ...]
    ket: CoherentSpan
    bra: CoherentSpan

    is_open = has_many_entries = has_exact_gate_only = has_two_bases = True
    largest_dimension = tuning.MOST_DIRECTIONS**2

    @classmethod
    def of(
        cls, component: int, channel: int, modes: tuple[int, ...], couplings: Array, ket_decay: Array, bra_decay: Array
    ) -> "SharedModes":
        ket, bra = CoherentSpan.first(ket_decay, couplings, -1j), CoherentSpan.first(bra_decay, couplings, 1j)
        return cls(component, channel, modes, ket, bra)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.ket.size, self.bra.size

    @property
    def dimension(self) -> int:
        return self.ket.size * self.bra.size

    @property
    def channels(self) -> tuple[int, ...]:
        return (self.channel,)

    @property
    def fastest_rate(self) -> float:
        return max(self.ket.fastest_rate, self.bra.fastest_rate)

    def _on_both(self, on_ket: Array, on_bra: Array) -> Sparse:
        return scipy.sparse.kronsum(scipy.sparse.csr_array(on_bra), scipy.sparse.csr_array(on_ket), "csr")

    def lowering(self, channel: int) -> Sparse:
        return self._on_both(self.ket.lowering, self.bra.lowering)

    @cached_property
    def vectors(self) -> Vectors:
        """X and the flows read only the elements between the vacuum and another state."""
        kets, bras = (np.vstack([side.lowering[0], side.flows])[:, 1:] for side in (self.ket, self.bra))
        places = np.append(np.arange(1, self.bra.size), self.bra.size * np.arange(1, self.ket.size))
        rows = len(places) * np.arange(len(kets) + 1)
        entries = np.hstack([bras, kets]).ravel(), np.tile(places, len(kets)), rows
        covectors = scipy.sparse.csr_array(entries, shape=(len(kets), self.dimension))
        flows = (Probe("flow", self.channel, (self.component, mode)) for mode in self.modes)
        vacuum = np.eye(1, self.dimension, dtype=complex)[0]
        return Vectors(vacuum, vacuum, covectors, (Probe("field", self.channel), *flows))

    def _build(self) -> Matrices:
        """Only methods other than TEBD need these, when they go on from a state that has this site."""
        size = 200 * self.dimension * sum(self._shape)
        checks.fits_in_memory("the matrices of the modes that share a site", size, "go on with TEBD()")
        ket, bra = self.ket, self.bra
        operators = {
            2 * self.channel: self._on_both(ket.lowering + ket.raising / 2, bra.lowering + bra.raising / 2),
            2 * self.channel + 1: self._on_both(ket.raising / 2j, -bra.raising / 2j),
        }
        return Matrices(**vars(self.vectors), generator=self._on_both(ket.free, bra.free), operators=operators)

    def gate(self, couplings: Couplings, dt: float, tol: float) -> gates.Gate:
        values, which, rotation = gates.distinct_values(couplings, self.channel)
        q, q_bra = values[:, None, None, None], values[None, :, None, None]
        on_ket, on_bra = (
            scipy.linalg.expm(dt * (side.free - 1j * (q - q_bra) * side.lowering + side.phase * own * side.raising))
            for side, own in ((self.ket, q), (self.bra, q_bra))
        )
        pairs = [(on_ket[a, b], on_bra[a, b]) for a in which for b in which]

        def apply(theta: Array) -> Array:
            result = np.empty(theta.shape, dtype=complex)
            for block, out, (left, right) in zip(theta, result, pairs, strict=True):
                half = (left @ block.reshape(self.ket.size, -1)).reshape(*self._shape, -1)
                out[:] = (half[..., 0] @ right.T if half.shape[2] == 1 else right @ half).reshape(out.shape)
            return result

        return gates.in_eigenbasis(rotation, apply)

    @cached_property
    def _escapes(self) -> Callable[[CoherentSpan, float, float], Escape]:
        return lru_cache(maxsize=2 * tuning.MOST_EIGENVALUES)(Escape)

    def examine_blocks(self, eigenvalues: Array, blocks: Array, budget: Budget) -> Examination:
        """Find the leak as `examine` does, but from the state itself and not only from its amplitudes.

        `blocks` has the legs (q, q', all else, site), where q and q' run over the coupling's `eigenvalues`.
        """
        longest = 1 / (budget.frequency / tuning.RADIANS_AHEAD + 1 / budget.horizon)
        allowed, blocks = (
            tuning.LEAK * budget.precision / budget.horizon,
            blocks.reshape(*blocks.shape[:3], *self._shape),
        )
        sides = []
        for span, order in ((self.ket, (0, 3, 1, 2, 4)), (self.bra, (1, 4, 0, 2, 3))):
            rows = blocks.transpose(order).reshape(len(eigenvalues), span.size, -1)
            grams, escapes = rows @ rows.conj().swapaxes(1, 2), [self._escapes(span, q, longest) for q in eigenvalues]
            own = sum(np.vdot(escape.leaks, gram).real for escape, gram in zip(escapes, grams, strict=True))
            sides.append((escapes, grams, float(own)))
        entries = self.dimension * max(blocks.shape[2], len(eigenvalues) ** 2)
        leak = max(own for *_, own in sides)
        wanted = allowed * min(max(entries / tuning.FEW_ENTRIES, tuning.SMALLEST_LEAK), 1)
        if leak <= wanted:
            return Examination(0.0)
        aim = wanted / growth.HEADROOM
        ket, bra = (
            larger_span(escapes, grams, own - aim) if own > 2 * aim else escapes[0].span
            for escapes, grams, own in sides
        )
        larger = replace(self, ket=ket, bra=bra)
        if larger.dimension > self.dimension:
            return Examination(leak, leak / wanted, larger)
        return Examination(leak if leak > allowed else 0.0)

    def carried(self, tensor: Array, axis: int, larger: "SharedModes") -> Array:
        """A larger span has another basis, and may do without points that its new ones make redundant."""
        ket, bra = (
            old.overlaps_with(new.points.conj(), new.coefficients.conj())
            for old, new in ((self.ket, larger.ket), (self.bra, larger.bra))
        )
        last = np.moveaxis(tensor, axis, -1)
        carried = ket @ last.reshape(-1, *self._shape) @ bra.T
        return np.ascontiguousarray(np.moveaxis(carried.reshape(*last.shape[:-1], -1), -1, axis))

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        """Coherent states have all levels, so this counts those within three standard deviations of the fullest."""
        largest = np.abs(np.vstack([self.ket.points, self.bra.points])).max(axis=0)
        return (((self.component, mode), 2 + int(a * (a + 3))) for mode, a in zip(self.modes, largest, strict=True))

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        return [(norms[2 * self.channel] * float(np.linalg.norm(self.ket.couplings)), 0.0)] * 2

    def dephasing_rates(self, norms: Array, horizon: float) -> list[float]:
        integral = sum(
            side.responses(np.array([horizon]))[0] @ side.couplings / side.phase for side in (self.ket, self.bra)
        )
        return [float(np.real(integral)) / 2 * norms[2 * self.channel] ** 2]

    def vacuum_correlations(self) -> Iterator[tuple[int, int, complex]]:
        yield self.channel, self.channel, complex(self.ket.couplings @ self.ket.couplings)

    def _density_matrices(self, tensor: Array) -> Array:
        """Return exp(-J) of the tensor, with the legs (left, right, ket, bra). It weights each pair of points."""
        ket, bra = self.ket, self.bra
        held = np.moveaxis(tensor.reshape(len(tensor), *self._shape, -1), 3, 1)
        change = (ket.coefficients @ held @ bra.coefficients.T) * overlaps(-ket.points, bra.points)
        return held + ket.coordinates @ change @ bra.coordinates.T

    def hilbert_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int], one_basis: bool) -> list[Array]:
        matrices = self._density_matrices(tensor)
        if one_basis:  # The range of the matrix is in the ket's span, so projecting on that keeps its eigenvalues.
            matrices = matrices @ self.ket.overlaps_with(self.bra.points, self.bra.coefficients)
        return [mps.resized(np.moveaxis(matrices, 1, 3), [max(matrices.shape[2:])] * 2)]

    def fock_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> dict[ModeKey, Array]:
        (ket_basis, kets), (bra_basis, bras) = self.ket.in_fock_space(), self.bra.in_fock_space()
        rest, parts = ket_basis @ self._density_matrices(tensor) @ bra_basis.T, []
        for on_ket, on_bra in zip(kets, bras, strict=True):
            half = _without_empty_levels(np.tensordot(rest, on_ket, (2, 0)), 3)  # (left, right, bra, level, ket)
            whole = _without_empty_levels(np.tensordot(half, on_bra, (2, 0)), 4).transpose(0, 2, 4, 1, 3, 5)
            isometry, rest = Truncation(_FAINTEST_EXPORTED).split(whole.reshape(np.prod(whole.shape[:3]), -1))
            parts.append(mps.resized(isometry.reshape(*whole.shape[:3], -1), [max(whole.shape[1:3])] * 2))
            rest = rest.reshape(-1, *whole.shape[3:])
        parts[-1] = parts[-1] @ rest[:, :, 0, 0]
        return dict(zip(((self.component, mode) for mode in self.modes), parts, strict=True))

    def mode_state(self, mode: ModeKey, vector: Array) -> Array:
        """Tracing the other modes out leaves each point's amplitude in this one."""
        sides, place = (self.ket, self.bra), self.modes.index(mode[1])
        alpha, beta = (np.append(0, side.points[:, place]) for side in sides)
        factors = self.ket.whole_coefficients @ vector.reshape(self._shape) @ self.bra.whole_coefficients.T
        factors *= np.exp(-np.outer(alpha, beta))
        matrix = fock_amplitudes(alpha) @ factors @ fock_amplitudes(beta).T
        matrix = _without_empty_levels(_without_empty_levels(matrix, 0), 1)
        return mps.resized(matrix[None, :, :, None], [max(*matrix.shape, 2)] * 2)[0, :, :, 0]

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        return exported_modes(self.fock_tensors(tensor, cutoffs), cutoffs)


def coupling_blocks(chain: Chain, place: int, couplings: Couplings) -> tuple[Array, Array]:
    """Return the arguments of `examine_blocks` for the site at `place`. All else is in an orthonormal basis."""
    values, which, rotation = gates.distinct_values(couplings, chain.sites[place].channels[0])
    system, tensor = (rotation @ chain.tensors[0][0]).reshape(len(which), len(which), -1), chain.tensors[place + 1]
    most = len(tensor) if place else min(np.bincount(which).max() ** 2, len(tensor))
    roots = np.zeros((len(values), len(values), most, len(tensor)), dtype=complex)
    for a, b in np.ndindex(roots.shape[:2]):
        root = np.linalg.qr(system[which == a][:, which == b].reshape(-1, system.shape[2])).R
        for between in chain.tensors[1 : place + 1]:
            root = np.linalg.qr(mps.absorb_left(root, between).reshape(-1, between.shape[2])).R
        roots[a, b, : len(root)] = root
    return values, np.tensordot(roots, tensor, 1).swapaxes(3, 4).reshape(*roots.shape[:2], -1, tensor.shape[1])


def _without_empty_levels(tensor: Array, axis: int) -> Array:
    norms = np.linalg.norm(np.moveaxis(tensor, axis, 0).reshape(tensor.shape[axis], -1), axis=1)
    return tensor.take(range(np.flatnonzero(norms >= _FAINTEST_EXPORTED * norms.max())[-1] + 1), axis)
