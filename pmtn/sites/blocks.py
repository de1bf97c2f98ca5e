"""Modes as ladders: the linear form that dissipatons and pseudomodes with open cutoffs share."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pmtn.checks import Array


@dataclass(frozen=True, eq=False)
class Block:
    """A few ladders b_k that are cut by their total level alone, so that their basis does not matter.

        L = -sum decay_jk b_j† b_k + sum pairs_jk b_j† b_k†
        X_l^c = sum (lower_ck b_k + left_ck b_k†),  X_r^c the same with `right`

    The block starts in exp(sum mean_k b_k† + sum covariance_jk b_j† b_k† / 2)|0>, and <0| is the trace.
    `shares[m]` is the part of `lower` that belongs to mode `modes[m]` of link `link`. A block of
    pseudomodes has two ladders per mode, scaled by `scale`, and their `occupations` N.
    """

    link: int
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

    @property
    def size(self) -> int:
        return len(self.decay)

    @property
    def starts_excited(self) -> bool:
        return bool(self.mean.any() or self.covariance.any())

    @property
    def decay_rate(self) -> float:
        """Per level."""
        return max(float(self.decay.diagonal().real.mean()), 0.0)

    def strength(self, norms: Array) -> float:
        """The rate at which the coupling moves weight up one level; `norms` as in `Couplings`."""
        commuting, anticommuting = (norms[2 * np.array(self.channels) + side, None] for side in (0, 1))
        up = (
            np.hypot(commuting * abs(self.left + self.right), anticommuting * abs(self.left - self.right)) / 2
        )
        down = commuting * self.lower if up.any() else 0
        return float(max(np.linalg.norm(up), np.linalg.norm(down)) + np.linalg.norm(self.pairs))

    def transformed(self, forward: Array, inverse: Array) -> "Block":
        """The same block in the ladders b' = forward b."""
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
        """The block that does on the bra side what this one does on the ket side."""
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

    def without_round_off(self) -> "Block":
        """For a block that is its own conjugate: made exactly so, which makes the arithmetic real."""
        return replace(
            self,
            decay=self.decay.real,
            lower=self.lower.real,
            right=self.left.conj(),
            covariance=self.covariance.real,
        )


def real_pair(block: Block, conjugate: Block) -> Block:
    """A block and its conjugate as one block of real ladders."""
    size, diagonal = block.size, scipy.linalg.block_diag
    both = replace(
        block,
        modes=block.modes + conjugate.modes,
        decay=diagonal(block.decay, conjugate.decay),
        lower=np.hstack([block.lower, conjugate.lower]),
        shares=np.stack(
            [diagonal(block.shares[:, c], conjugate.shares[:, c]) for c in range(len(block.lower))], 1
        ),
        left=np.hstack([block.left, conjugate.left]),
        right=np.hstack([block.right, conjugate.right]),
        mean=np.zeros(2 * size),
        covariance=diagonal(block.covariance, conjugate.covariance),
        pairs=np.zeros((2 * size, 2 * size)),
    )
    rotation = np.kron(np.array([[1, 1], [-1j, 1j]]) / np.sqrt(2), np.eye(size))
    return both.transformed(rotation, rotation.conj().T).without_round_off()
