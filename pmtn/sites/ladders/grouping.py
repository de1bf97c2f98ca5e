"""Which open ladders share a site, and in which basis."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pmtn.network.site import Site
from pmtn.sites.ladders.blocks import Block, joined
from pmtn.sites.ladders.dissipaton_blocks import balanced
from pmtn.sites.ladders.site import Ladders
from pmtn.support.types import Array
from pmtn.tuning import growth


def open_blocks(site: Site) -> tuple[Block, ...]:
    """Return the blocks of a site of ladders that may grow. Only those may be merged with others."""
    return site.blocks if isinstance(site, Ladders) and site.is_open else ()


def _frequency(block: Block) -> float:
    return float(np.abs(np.linalg.eigvals(block.decay).imag).max())


def _is_resonance(block: Block) -> bool:
    return _frequency(block) > 2 * block.decay_rate


def is_line(block: Block) -> bool:
    """Return whether `block` is a sharp spectral line: underdamped dissipatons that start empty."""
    return block.occupations is None and not block.starts_excited and _is_resonance(block)


def _balanced_together(blocks: Sequence[Block]) -> list[Block]:
    """Merge one component's dissipatons in a balanced basis, in which a few ladders carry nearly all the weight.

    If there are only a few resonances they stay apart, since once mixed they would fill all states of a total level.
    """
    chosen = [b for b in blocks if b.occupations is None and len(b.channels) == 1 and not b.starts_excited]
    resonances = list(filter(_is_resonance, chosen))
    is_real = not any(block.is_one_sided for block in chosen)
    if sum(block.size for block in resonances) <= growth.FEW_RESONANT_LADDERS or not is_real:
        chosen = [block for block in chosen if block not in resonances]
    if not 2 <= sum(block.size for block in chosen) <= growth.MOST_BALANCED_LADDERS:
        return list(blocks)
    merged = balanced(joined(chosen), is_real)
    merged = merged.without_round_off() if is_real else merged
    return [block for block in blocks if block not in chosen] + [replace(merged, by_ladder=True)]


def _balanced_together_by_component(blocks: Sequence[Block]) -> list[Block]:
    groups = itertools.groupby(blocks, lambda block: block.component)
    return [block for _, own in groups for block in _balanced_together(list(own))]


def as_one_hierarchy(parts: Sequence[Site]) -> list[Site]:
    """Return `parts` with all open blocks in one site, which can then leave out weak combinations of levels."""
    blocks = _balanced_together_by_component([block for part in parts for block in open_blocks(part)])
    others = [part for part in parts if not open_blocks(part)]
    if blocks:
        others.insert(next(i for i, part in enumerate(parts) if open_blocks(part)), Ladders.open(blocks))
    return others


def cancel_across_sites(parts: Sequence[Site], norms: Array) -> bool:
    """Return whether a chain would fill its sites with large terms that cancel, as in the fit of an echo."""
    blocks = [block for part in parts for block in open_blocks(part) if not block.fermionic]
    filling = sum((block.strength(norms) / np.abs(block.decay).max()) ** 2 for block in blocks)
    if filling < growth.HIGH_FILLING:
        return False
    apart = sum(block.strength(norms) ** 2 for block in blocks)
    mixed = sum(block.strength(norms) ** 2 for block in _balanced_together_by_component(blocks))
    return apart > growth.STRONG_CANCELLATION * mixed


def _weight(block: Block, norms: Array) -> float:
    """Estimate the squared amplitude of the block's first level, up to 1."""
    strength, rate = (
        block.strength(norms),
        np.abs(block.decay.diagonal().real if block.is_one_sided else block.decay.diagonal()).min(),
    )
    return 1.0 if strength >= rate or block.starts_excited else (strength / rate) ** 2


def _fit_one_site(group: Sequence[Block], norms: Array) -> bool:
    limit = (
        growth.SITE_WEIGHT if group[-1].occupations is None else growth.SITE_WEIGHT / 3
    )  # a pseudomode has two ladders
    return (
        group[0].component == group[-1].component
        and sum(_weight(block, norms) for block in group) <= limit
        and sum(block.size for block in group) <= growth.LADDERS_PER_SITE
    )


def as_chain(parts: Sequence[Site], norms: Array) -> list[Site]:
    """Return a site for each strong block and each group of weak ones, with the strongest dissipatons first.

    The ladders of all leads anticommute, so they share the first site.
    """
    if leads := [block for part in parts for block in open_blocks(part) if block.fermionic]:
        return [
            Ladders.open(leads),
            *as_chain([p for p in parts if not any(b.fermionic for b in open_blocks(p))], norms),
        ]
    dissipatons = [block for part in parts for block in open_blocks(part) if block.occupations is None]
    by_strength = iter(sorted(dissipatons, key=lambda block: (block.component, -_weight(block, norms))))
    groups: list[Site | list[Block]] = []
    for part in parts:
        if not open_blocks(part):
            groups.append(part)
        for block in open_blocks(part):
            block = next(by_strength) if block.occupations is None else block
            last = groups[-1] if groups else None
            if isinstance(last, list) and _fit_one_site([*last, block], norms):
                last.append(block)
            else:
                groups.append([block])
    if sum(block.size for block in dissipatons if is_line(block)) <= growth.FEW_RESONANT_LADDERS:
        return [Ladders.open(_balanced_together(group)) if isinstance(group, list) else group for group in groups]
    return _with_lines_in_order(groups)


def _with_lines_in_order(groups: Sequence[Site | list[Block]]) -> list[Site]:
    """Return the sites, with each bath's lines after its other modes and in the order of their frequencies.

    The lines of two baths are mixed. Those of a dimer then stand in equal pairs, of which only the difference is
    entangled with the rest. With more baths, the modes of one are more entangled with each other than with their twins.
    """
    are_mixed = len({group[0].component for group in groups if isinstance(group, list)}) <= growth.MOST_MIXED_BATHS
    sites: list[tuple[int, float, Site]] = []
    for group in groups:
        if not isinstance(group, list):
            sites.append((-1, 0.0, group))
            continue
        are_lines = all(map(is_line, group))
        site = Ladders.open(_balanced_together(group), growth.LEVEL_WEIGHT if are_lines else 1.0)
        sites.append((0 if are_mixed else group[0].component, are_lines * _frequency(group[0]), site))
    return [site for *_, site in sorted(sites, key=lambda entry: entry[:2])]
