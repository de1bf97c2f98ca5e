"""Pseudomodes in their damping basis, two ladders per mode, and the way back to Fock space.

With l and r for multiplication from the left and from the right, the ladders of a mode are

    A1 = (N + 1) b_l - N b_r,   A1† = b†_l - b†_r,   decaying at Gamma/2 + i Omega,
    A2 = (N + 1) b†_r - N b†_l,   A2† = b_r - b_l,   decaying at Gamma/2 - i Omega.

Their vacuum is the thermal state, so only the departure from it has to be truncated.
"""

import math
from collections.abc import Sequence

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.pseudomodes import Pseudomode
from pmtn.sites.ladders.blocks import Block
from pmtn.support.types import Array


def pseudomode_block(
    number: int, component: Component, members: tuple[int, ...], modes: Sequence[Pseudomode], hopping: Array
) -> Block:
    """`modes` are the component's modes number `members`, and `hopping` acts among them."""
    count = len(modes)
    omega, gamma, n, lam2, squeezing, displacement = (
        np.array([getattr(mode, name) for mode in modes], dtype=complex)
        for name in ("omega", "gamma", "n", "lam2", "squeezing", "displacement")
    )
    excess = np.array([0 if mode.occupation is None else mode.occupation - mode.n for mode in modes])
    scale = np.sqrt(np.max([abs(n + 1), abs(n), 3 * (abs(squeezing) + abs(excess)), abs(displacement) ** 2]))
    vector = np.ones(1) if component.is_real else np.array([1, 1j])
    ket = np.outer(vector, np.sqrt(component.weight * lam2))
    bra = np.outer(vector.conj(), np.sqrt(component.weight * lam2))

    def interleaved(first: Array, second: Array) -> Array:
        return np.stack([first, second], axis=-1).reshape(*first.shape[:-1], 2 * count)

    decay = np.diag(interleaved(gamma / 2 + 1j * omega, gamma / 2 - 1j * omega))
    decay[::2, ::2] += 1j * hopping
    decay[1::2, 1::2] -= 1j * hopping.T
    pairs = np.zeros_like(decay)
    pairs[::2, 1::2] = 1j * hopping * np.subtract.outer(n, n)
    covariance = np.diag(interleaved(squeezing, squeezing.conj()))
    covariance[::2, 1::2] = covariance[1::2, ::2] = np.diag(excess)
    lower = interleaved(ket, bra) * scale
    return Block(
        component=number,
        channels=component.channels,
        modes=members,
        decay=decay,
        lower=lower,
        shares=np.repeat(np.eye(count), 2, axis=1)[:, None, :] * lower,
        left=interleaved(bra * (n + 1), ket * n) / scale,
        right=interleaved(bra * n, ket * (n + 1)) / scale,
        mean=interleaved(displacement, displacement.conj()) / scale,
        covariance=covariance / scale**2,
        pairs=pairs / scale**2,
        occupations=n,
        scale=float(scale),
    )


def to_fock(tensor: Array, n: complex, scale: float, tol: float = 1e-9) -> Array:
    """Legs (left, level of A1, level of A2, right) to (left, ket, bra, right), down to relative weight `tol`."""
    ratio = abs(n / (n + 1))
    levels = max(tensor.shape[1:3])
    cutoff = levels + (math.ceil((math.log(tol) - levels) / math.log(ratio)) if ratio > tol else 0)
    result = np.zeros((len(tensor), cutoff, cutoff, tensor.shape[3]), dtype=complex)
    for first, second in np.ndindex(tensor.shape[1:3]):
        if tensor[:, first, second].any():
            kets, values = _basis_operator(first, second, n, cutoff)
            values = values * scale ** (first + second)
            result[:, kets, kets - first + second] += values[:, None] * tensor[:, None, first, second]
    weights = np.linalg.norm(result, axis=(0, 3))
    kept = np.flatnonzero(np.maximum(weights.max(axis=0), weights.max(axis=1)) >= tol * weights.max())[-1] + 1
    return result[:, :kept, :kept]


def _basis_operator(first: int, second: int, n: complex, cutoff: int) -> tuple[Array, Array]:
    """The one non-zero diagonal of A1†^first A2†^second rho_thermal / sqrt(first! second!).

    It is the coefficient of z^first w^second in exp[(N x y + x z + y w - z w) / (N + 1)] / (N + 1),
    where x and y count the ket's and the bra's quanta.
    """
    kets = np.arange(max(first - second, 0), cutoff + min(first - second, 0))
    log_factorial = np.concatenate([[0.0], np.cumsum(np.log(np.arange(1, cutoff + 1)))])
    norm = (log_factorial[kets] + log_factorial[kets - first + second]) / 2
    norm += (log_factorial[first] + log_factorial[second]) / 2
    values = np.zeros(len(kets), dtype=complex)
    for p in range(min(first, second) + 1):
        thermal = kets - first + p
        valid = thermal >= 0
        size = norm[valid] - log_factorial[thermal[valid]] - log_factorial[[p, first - p, second - p]].sum()
        values[valid] += (-1) ** p * np.exp(size) * (n / (n + 1)) ** thermal[valid] / (n + 1) ** (first + second - p)
    return kets, values / (n + 1)
