"""Modes as ladders: the linear form that dissipatons and pseudomodes with open cutoffs share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pmtn.support import round_off
from pmtn.support.types import Array


@dataclass(frozen=True, eq=False)
class Block:
    """A few ladders b_k that are truncated by their total level alone, so that their basis does not matter.

        L = -sum decay_jk b_j† b_k + sum pairs_jk b_j† b_k†
        X_l^c = sum (lower_ck b_k + left_ck b_k†),  X_r^c the same with `right`

    The block starts in exp(sum mean_k b_k† + sum covariance_jk b_j† b_k† / 2)|0>, and <0| is the trace.
    `shares[m]` is the part of `lower` that belongs to mode `modes[m]` of the model's `component`. A block of
    pseudomodes has two ladders per mode, scaled by `scale`, and their `occupations` N. With `by_ladder`
    each ladder's level is counted on its own. `fermionic` ladders have two levels, and anticommute with all their like
    on the site; their `left` and `right` carry the factors i and -i that go with `lead_sides`.
    """

    component: int
    channels: tuple[int, ...]
    modes: tuple[int, ...]
    decay: Array
    lower: Array
    shares: Array
    left: Array
    right: Array
    mean: Array
    covariance: Array
    pairs: Array
    max_level: int | None = None
    occupations: Array | None = None
    scale: float = 1.0
    by_ladder: bool = False
    fermionic: bool = False

    @property
    def size(self) -> int:
        return len(self.decay)

    @property
    def starts_excited(self) -> bool:
        return bool(self.mean.any() or self.covariance.any())

    @property
    def is_one_sided(self) -> bool:
        """Whether only the ket raises these dissipatons, or only the bra. They are then not paired into real ones."""
        return self.occupations is None and len(self.channels) == 1 and self.left.any() != self.right.any()

    @property
    def decay_rate(self) -> float:
        """The mean rate at which one level decays."""
        return max(float(self.decay.diagonal().real.mean()), 0.0)

    @property
    def fock_gain(self) -> float:
        """The factor by which each further level enlarges the trace norm of a basis operator, or 0 for dissipatons.

        For an empty mode the level (m, n) is sum_p (-1)^p sqrt(C(m, p) C(n, p)) |m - p><n - p|, with a trace norm
        of up to 2^((m + n)/2). For a hot one it is a Hermite function, whose norm stays near 1.
        """
        return 0.0 if self.occupations is None else float(np.sqrt(1 + 1 / self.scale**2))

    @property
    def counters(self) -> list[slice]:
        """The sets of ladders that share a level count."""
        return [slice(k, k + 1) for k in range(self.size)] if self.by_ladder else [slice(0, self.size)]

    @property
    def sources(self) -> tuple[Array, Array]:
        """The amplitudes `left` and `right` without their fermionic phases, so that they make up C and C*."""
        return (-1j * self.left, 1j * self.right) if self.fermionic else (self.left, self.right)

    def amplitudes(self, channel: int) -> tuple[Array, Array, Array]:
        """Return the rows of `lower`, `left` and `right` for one of the model's channels."""
        if channel not in self.channels:
            return np.zeros(self.size), np.zeros(self.size), np.zeros(self.size)
        row = self.channels.index(channel)
        return self.lower[row], self.left[row], self.right[row]

    def strength(self, norms: Array, ladders: slice = slice(None)) -> float:
        """Return the rate at which the coupling moves amplitude up one level, given `Couplings.norms`."""
        commuting, anticommuting = (norms[2 * np.array(self.channels) + side, None] for side in (0, 1))
        if commuting.max() <= round_off.ARITHMETIC * anticommuting.max() and self.occupations is None:
            return 0.0  # a constant coupling never acts back, and its first level gives the heat exactly
        left, right = self.left[:, ladders], self.right[:, ladders]
        up = np.hypot(commuting * abs(left + right), anticommuting * abs(left - right)) / 2
        down = commuting * self.lower[:, ladders] if up.any() else 0
        return float(max(np.linalg.norm(up), np.linalg.norm(down)) + np.linalg.norm(self.pairs))

    def dephasing(self, rate: float) -> float:
        """Return the integral of Re C(t) exp(-rate t) over t > 0."""
        response = np.linalg.solve(self.decay + rate * np.eye(self.size), (self.left[0] + self.right[0]) / 2)
        return float((self.lower[0] @ response).real)

    def transformed(self, forward: Array, inverse: Array) -> "Block":
        """Return the same block in terms of the ladders b' = forward b."""
        return replace(
            self,
            decay=forward @ self.decay @ inverse,
            lower=self.lower @ inverse,
            shares=self.shares @ inverse,
            left=self.left @ forward.T,
            right=self.right @ forward.T,
            mean=forward @ self.mean,
            covariance=forward @ self.covariance @ forward.T,
        )

    def conjugate(self, modes: tuple[int, ...]) -> "Block":
        """Return the block that does on the bra side what this one does on the ket side."""
        return replace(
            self,
            modes=modes,
            decay=self.decay.conj(),
            lower=self.lower.conj(),
            shares=self.shares.conj(),
            left=self.right.conj(),
            right=self.left.conj(),
            covariance=self.covariance.conj(),
        )

    def rotating(self, frequency: float) -> "Block":
        """Return a `real_pair` as it is seen from a frame in which its bath's energies are lower by `frequency`."""
        if not frequency:
            return self
        turning = np.kron([[0, -1], [1, 0]], np.eye(self.size // 2))
        return replace(self, decay=self.decay + (frequency if self.fermionic else -frequency) * turning)

    def without_round_off(self) -> "Block":
        """Make a block that is its own conjugate up to round-off exactly so, which keeps the arithmetic real."""
        return replace(
            self,
            decay=self.decay.real,
            lower=self.lower.real,
            right=self.left.conj(),
            covariance=self.covariance.real,
        )


def fermionic_ladders(blocks: Sequence[Block]) -> Array:
    """Return a mask that says which ladders of `blocks` are fermionic."""
    return np.repeat([block.fermionic for block in blocks], [block.size for block in blocks])


def exchanges(occupations: Array, fermionic: Array) -> Array:
    """Return, for each state and ladder, the number of fermions in its Jordan-Wigner string; 0 for a boson."""
    fermions = occupations * fermionic
    return (np.cumsum(fermions, axis=1, dtype=np.int16) - fermions) * fermionic


def joined(blocks: Sequence[Block]) -> Block:
    """Return several blocks of one component as a single block."""
    square = scipy.linalg.block_diag
    return replace(
        blocks[0],
        modes=sum((block.modes for block in blocks), ()),
        decay=square(*(block.decay for block in blocks)),
        covariance=square(*(block.covariance for block in blocks)),
        pairs=square(*(block.pairs for block in blocks)),
        lower=np.hstack([block.lower for block in blocks]),
        left=np.hstack([block.left for block in blocks]),
        right=np.hstack([block.right for block in blocks]),
        mean=np.hstack([block.mean for block in blocks]),
        shares=np.stack([square(*(b.shares[:, c] for b in blocks)) for c in range(len(blocks[0].channels))], 1),
    )


def real_pair(block: Block, conjugate: Block) -> Block:
    """Return a block and its conjugate as one block of real ladders."""
    rotation = np.kron(np.array([[1, 1], [-1j, 1j]]) / np.sqrt(2), np.eye(block.size))
    return joined([block, conjugate]).transformed(rotation, rotation.conj().T).without_round_off()
