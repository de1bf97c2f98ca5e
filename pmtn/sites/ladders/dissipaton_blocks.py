"""Dissipatons as blocks. Terms whose amplitudes cancel share a block, in a basis where they do not."""

from dataclasses import replace

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.dissipatons import Dissipatons, conjugate_places
from pmtn.sites.ladders.blocks import Block, real_pair
from pmtn.support.gramians import balancing
from pmtn.support.types import Array
from pmtn.tuning import growth


def _sides(component: Component, modes: Dissipatons) -> tuple[Array, Array]:
    """Return the amplitudes with which the ket and the bra raise each ladder."""
    left, right = component.weight * modes.amplitudes, np.conj(component.weight) * modes.conjugate_amplitudes
    even, odd = (left + right) / 2, (left - right) / 2
    if component.anomalous:
        return even, even
    if component.is_real:
        return component.noise_gain * even + odd, component.noise_gain * even - odd
    return left, np.zeros_like(left)


def one_sided_blocks(number: int, component: Component, modes: Dissipatons, is_bra_dark: bool) -> list[Block]:
    """Return the blocks for a coupling that acts on one side alone. A complex rate then needs no conjugate ladder."""
    sides = np.array(_sides(component, modes)) * [[is_bra_dark], [not is_bra_dark]]
    clusters = _clusters(modes.rates, sides, None)
    return [_conditioned(modal_block(number, component, own, modes.rates, *sides), real=False) for own in clusters]


def dissipaton_blocks(number: int, component: Component, modes: Dissipatons, norms: Array) -> list[Block]:
    """Return the blocks of the dissipatons `modes`, which belong to the model's component `number`."""
    rates, partner, (left, right) = modes.rates, conjugate_places(modes.rates), _sides(component, modes)
    blocks = []
    for members in _clusters(rates, np.array([left, right]), partner if component.is_real else None):
        mirror = tuple(int(k) for k in partner[list(members)])
        own_mirror = component.is_real and set(mirror) == set(members)
        if component.is_real and min(mirror) < min(members):
            continue
        block = modal_block(number, component, members, rates, left, right)
        block = _conditioned(block, own_mirror)
        if component.anomalous:
            block = _without_memory(block, norms[2 * component.channels[0]])
        cutoffs = [modes.cutoffs[k] for k in members + mirror]
        if own_mirror:
            blocks.append(_limited(block.without_round_off(), cutoffs))
        elif all(cutoff is None for cutoff in cutoffs):
            blocks.append(real_pair(block, block.conjugate(mirror)))
        else:
            ket_cutoffs = cutoffs[: len(members)]
            blocks.append(_limited(block, ket_cutoffs))
            blocks.append(
                _limited(block.conjugate(mirror), cutoffs[len(members) :] if component.is_real else ket_cutoffs)
            )
    return sorted(blocks, key=lambda block: min(block.modes))


def _limited(block: Block, cutoffs: list[int | None]) -> Block:
    given = [cutoff for cutoff in cutoffs if cutoff is not None]
    return replace(block, max_level=max(given) - 1 if given else None)


def _clusters(rates: Array, amplitudes: Array, partner: Array | None) -> list[tuple[int, ...]]:
    """Return the groups of terms that largely cancel, judged by their overlaps as functions of time."""
    present = np.flatnonzero(np.abs(amplitudes).sum(axis=0))
    gram = ((amplitudes.conj().T @ amplitudes) / np.add.outer(rates.conj(), rates)).real
    close = np.abs(np.subtract.outer(rates, rates)) < 0.01 * rates.real
    label = np.arange(len(rates))
    while True:
        names = np.unique(label[present])
        member = (label == names[:, None]).astype(float)
        if len(names) < 2:
            break
        overlaps = member @ gram @ member.T
        squares = np.maximum(overlaps.diagonal(), 1e-14 * (member @ gram.diagonal()))
        left_over = 1 + 2 * overlaps / np.add.outer(squares, squares)
        left_over /= np.where(
            member @ close @ member.T > 0, growth.CANCELLING_TERMS_AT_ONE_RATE, growth.CANCELLING_TERMS
        )
        np.fill_diagonal(left_over, np.inf)
        if left_over.min() >= 1:
            break
        pair = names[list(np.unravel_index(left_over.argmin(), left_over.shape))]
        for a, b in [pair] if partner is None else [pair, partner[pair]]:
            low, high = sorted((label[a], label[b]))
            label[label == high] = low
    return [tuple(int(k) for k in np.flatnonzero(row)) for row in member]


def modal_block(
    number: int, component: Component, members: tuple[int, ...], rates: Array, left: Array, right: Array
) -> Block:
    """Return the block with one ladder for each of the exponentials numbered `members`."""
    chosen, size = list(members), len(members)
    vector = np.ones(1) if component.is_real else np.array([1, 1j])
    return Block(
        component=number,
        channels=component.channels,
        modes=members,
        decay=np.diag(rates[chosen]),
        lower=np.outer(vector, np.ones(size)),
        shares=np.einsum("mk,c->mck", np.eye(size), vector),
        left=np.outer(vector.conj(), left[chosen]),
        right=np.outer(vector.conj(), right[chosen]),
        mean=np.zeros(size),
        covariance=np.diag(left[chosen] * component.anomalous),
        pairs=np.zeros((size, size)),
    )


def _conditioned(block: Block, real: bool) -> Block:
    if block.size == 1:
        scale = np.sqrt(max(abs(block.left[0, 0]), abs(block.right[0, 0])))
        return block.transformed(np.array([[1 / scale]]), np.array([[scale]]))
    return balanced(_divided_differences(block), real)


def balanced(block: Block, real: bool, broadening: float = 0.0) -> Block:
    """Return `block` in its balanced realization (Moore, 1981), with the most important ladder first.

    In this basis each ladder is excited by the system as strongly as it acts back: the Gramian P of decay P + P decay†
    = sources sources† equals that of `lower`, and is diagonal. A nonzero `broadening` weights the Gramians for a system
    that loses its memory at that rate.
    """
    decay = block.decay.real if real else block.decay
    sources = np.vstack([block.left[0], block.right[0]]) / np.sqrt(2)
    return block.transformed(*balancing(decay, sources.T, block.lower[:1], broadening, real))


def _divided_differences(block: Block) -> Block:
    """Return `block` as a chain of ladders with moderate amplitudes, which stays regular as the rates coincide."""
    rates, size = block.decay.diagonal(), block.size
    centre = rates.mean()
    basis, _ = np.linalg.qr(np.vander((rates - centre) / np.abs(rates - centre).max(), size, increasing=True))
    basis *= basis[:, 0].sum().conjugate() / np.sqrt(size)
    for j in range(1, size):  # the phases that make the chain real when the rates come in conjugate pairs
        step = np.vdot(basis[:, j], (rates - centre) * basis[:, j - 1])
        basis[:, j] *= step / abs(step)
    chain = np.tril(basis.T @ ((rates - centre)[:, None] * basis.conj()), 1)
    scales = np.cumprod([1, *(chain.diagonal(1).real / centre.real)])
    lower = np.zeros_like(block.lower)
    lower[:, 0] = block.lower[:, 0] * np.sqrt(size)
    return replace(
        block.transformed(scales[:, None] * basis.T, basis.conj() / scales),
        decay=scales[:, None] * chain / scales + centre * np.eye(size),
        lower=lower,
    )


def _without_memory(block: Block, spread: float) -> Block:
    """Return a block that only decays from an excited start, scaled so that amplitudes measure its effect."""
    effect = spread * np.linalg.norm(block.lower) / np.abs(block.decay).max()
    scale = np.sqrt(np.linalg.norm(block.covariance, 2) / np.clip(effect, 1e-6, growth.LARGEST_SQUEEZED_COVARIANCE))
    one = np.eye(block.size)
    return replace(block.transformed(one / scale, one * scale), left=0 * block.left, right=0 * block.right)
