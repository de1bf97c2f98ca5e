"""Ladders whose heat or charge is counted, as a power series in the counting field.

Counting heat shifts the clock of the ket against that of the bra. So each lowering and each raising gains a factor
exp(±K chi/2), with K the ladders' decay matrix, and the power n of that has a channel of its own. Counting charge does
the same with the generator of the lead's phase in place of K.
"""

from dataclasses import replace

import numpy as np

from pmtn.sites.ladders.blocks import Block
from pmtn.support.types import Array


def phase_generator(block: Block) -> Array:
    """Return the K that counts a lead's particles."""
    return block.decay - block.rotating(1.0).decay


def with_counting_channels(block: Block, generator: Array, orders: int, channels: int) -> Block:
    """Return `block` with the series of exp(`generator`/2), whose term n adds n times `channels` to its own."""
    lowering, raising = [np.eye(block.size)], [np.eye(block.size)]
    for n in range(1, orders + 1):
        lowering.append(lowering[-1] @ generator / (2 * n))
        raising.append(raising[-1] @ generator.T / (-2 * n))
    return replace(
        block,
        channels=tuple(c + n * channels for n in range(orders + 1) for c in block.channels),
        lower=np.vstack([block.lower @ matrix for matrix in lowering]),
        shares=np.concatenate([block.shares @ matrix for matrix in lowering], axis=1),
        left=np.vstack([block.left @ matrix for matrix in raising]),
        right=np.vstack([block.right @ matrix for matrix in raising]),
    )
