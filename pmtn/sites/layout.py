"""Which modes share a site, and in which order the sites stand."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pmtn import checks
from pmtn.baths.dissipatons import Dissipatons
from pmtn.baths.pseudomodes import Pseudomode, Pseudomodes
from pmtn.checks import Array
from pmtn.model import Attachment
from pmtn.sites.blocks import Block, joined
from pmtn.sites.damping_basis import pseudomode_block
from pmtn.sites.dissipaton_blocks import balanced, dissipaton_blocks
from pmtn.sites.fock import Fock
from pmtn.sites.ladders import Ladders, shells_up_to
from pmtn.sites.wiring import Wiring

Recipe = Fock | Ladders

SMALL_CUTOFF = 12
_FIRST_CUTOFF = 8
_FAR_DISPLACED = 0.5  # |alpha|
_NEARLY_PHYSICAL = 0.1  # imaginary over real parts, for a cold mode
_GROUP_WEIGHT = 0.06  # the summed squared amplitude that the weak modes of one site may have
_GROUP_LADDERS = 16
_FEW_RESONANT_LADDERS = 8
_MOST_CONCENTRATED = 1000  # the change of basis costs the cube of this


def parts_of(wiring: Wiring, norms: Array) -> list[Recipe | Block]:
    """In the user's order: the sites whose size is fixed, and the blocks whose levels are open."""
    parts: list[Recipe | Block] = []
    for number, (attachment, modes) in enumerate(zip(wiring.attachments, wiring.modes, strict=True)):
        if isinstance(modes, Pseudomodes):
            parts += _pseudomode_parts(number, attachment, modes, norms)
        else:
            parts += _dissipaton_parts(number, attachment, modes, norms)
    return parts


def _dissipaton_parts(number: int, attachment: Attachment, modes: Dissipatons, norms: Array) -> list[Recipe | Block]:
    blocks = dissipaton_blocks(number, attachment, modes, norms)
    if modes.depth is not None and blocks:
        return [_fixed_ladders(tuple(blocks), modes.depth)]
    return [b if b.max_level is None else _fixed_ladders((b,), b.max_level) for b in blocks]


def _fixed_ladders(blocks: tuple[Block, ...], depth: int) -> Ladders:
    ladders = sum(block.size for block in blocks)
    box = math.prod(math.comb((depth if b.max_level is None else b.max_level) + b.size, b.size) for b in blocks)
    size = min(box, math.comb(depth + ladders, ladders)) * checks.BYTES_PER_SITE_STATE
    checks.fits_in_memory(f"a site of {ladders} dissipatons up to level {depth}", size, "lower cutoff or depth")
    return Ladders(blocks, shells_up_to(blocks, min(depth, np.iinfo(np.int16).max)), open=False)


def hopping_groups(hopping: Array) -> Iterator[tuple[int, ...]]:
    """The shortest runs of neighbouring modes that no hopping leaves."""
    joined, start, end = (hopping != 0) | (hopping.T != 0), 0, 0
    for m, row in enumerate(joined):
        end = max([end, m, *np.flatnonzero(row)])
        if end == m:
            yield tuple(range(start, m + 1))
            start = m + 1


def _pseudomode_parts(number: int, attachment: Attachment, modes: Pseudomodes, norms: Array) -> Iterator[Fock | Block]:
    hopping = modes._hopping
    for members in hopping_groups(hopping):
        group, within = tuple(modes[m] for m in members), hopping[np.ix_(members, members)]
        cutoffs = tuple(mode.cutoff for mode in group if mode.cutoff is not None)
        norm = max(norms[2 * channel + 1] for channel in attachment.channels) / 2
        couplings = np.sqrt([attachment.link.weight * complex(mode.lam2) for mode in group])
        if not cutoffs:
            if len(group) == 1 and _suits_fock_space(group[0], couplings[0] * norm):
                yield Fock(
                    number, attachment.channels, members, group, (_FIRST_CUTOFF,), couplings, within, False, True
                )
            else:
                yield pseudomode_block(number, attachment, members, group, within)
            continue
        if len(cutoffs) < len(group):
            raise ValueError(f"cutoff must be given for all or none of the modes {members}, which hopping joins")
        size = math.prod(cutoffs) ** 2 * checks.BYTES_PER_SITE_STATE
        checks.fits_in_memory(f"a site with the cutoffs {cutoffs}", size, "lower cutoff, or leave it open")
        shifted = len(group) == 1 and cutoffs[0] <= SMALL_CUTOFF and _stays_nearly_empty(group[0], norm)
        yield Fock(number, attachment.channels, members, group, cutoffs, couplings, within, shifted)


def _suits_fock_space(mode: Pseudomode, force: complex) -> bool:
    """Whether a mode is displaced far, and is physical enough for a cut Fock space to be stable.

    The damping basis holds a coherent state |alpha> as terms of the size exp(2 |alpha|²) that cancel.
    """
    slack = _NEARLY_PHYSICAL if mode.n.real < 0.5 else 1e-12
    parameters = force, mode.omega, mode.gamma, mode.n + 1
    if any(abs(value.imag) > slack * abs(value.real) for value in parameters):
        return False
    swing = 1 + math.exp(-math.pi * mode.gamma.real / 2 / (abs(mode.omega) or 1e-300))  # its first overshoot
    rate = abs(mode.gamma / 2 + 1j * mode.omega)
    return swing * abs(force) + rate * abs(mode.displacement) > _FAR_DISPLACED * rate


def _stays_nearly_empty(mode: Pseudomode, coupling_norm: float) -> bool:
    filling = max(abs(mode.n), abs(mode.occupation or 0)) + abs(mode.displacement) ** 2
    rate = min(abs(mode.gamma / 2 + 1j * mode.omega), abs(mode.gamma / 2 - 1j * mode.omega))
    return filling < 0.5 and abs(mode.lam2) * coupling_norm**2 <= 2 * rate**2


def _open_site(blocks: list[Block]) -> Ladders:
    return Ladders(tuple(blocks), shells_up_to(tuple(blocks), 1), open=True)


def _concentrated(blocks: list[Block]) -> list[Block]:
    """One link's dissipatons in a basis in which a few ladders carry nearly all, and the rest stay low.

    A few resonances stay apart, since their weight circles through whole shells.
    """
    chosen = [b for b in blocks if b.occupations is None and len(b.channels) == 1 and not b.starts_excited]
    resonances = [b for b in chosen if np.abs(np.linalg.eigvals(b.decay).imag).max() > 2 * b.decay_rate]
    if sum(block.size for block in resonances) <= _FEW_RESONANT_LADDERS:
        chosen = [block for block in chosen if block not in resonances]
    if not 2 <= sum(block.size for block in chosen) <= _MOST_CONCENTRATED:
        return blocks
    merged = balanced(joined(chosen), real=True).without_round_off()
    return [block for block in blocks if block not in chosen] + [replace(merged, by_ladder=True)]


def _concentrated_by_link(blocks: list[Block]) -> list[Block]:
    return [block for _, own in itertools.groupby(blocks, lambda b: b.link) for block in _concentrated(list(own))]


def single_hierarchy(parts: list[Recipe | Block]) -> list[Recipe]:
    """All open blocks in one site, where weak combinations of levels are never kept."""
    blocks = _concentrated_by_link([part for part in parts if isinstance(part, Block)])
    return [part for part in parts if not isinstance(part, Block)] + ([_open_site(blocks)] if blocks else [])


def cancels_across_sites(parts: list[Recipe | Block], norms: Array) -> bool:
    """Whether a chain would fill its sites with large terms that cancel, as the fit of an echo has."""
    blocks = [part for part in parts if isinstance(part, Block)]
    filling = sum((block.strength(norms) / np.abs(block.decay).max()) ** 2 for block in blocks)
    if filling < 20:
        return False
    apart, mixed = (sum(b.strength(norms) ** 2 for b in group) for group in (blocks, _concentrated_by_link(blocks)))
    return apart > 8 * mixed


def chain(parts: list[Recipe | Block], norms: Array) -> list[Recipe]:
    """A site per strong block, with weak ones grouped. Open dissipatons go strongest first."""

    def weight(block: Block) -> float:
        strength = block.strength(norms)
        rate = np.abs(block.decay.diagonal()).min()
        return 1.0 if strength >= rate or block.starts_excited else (strength / rate) ** 2

    free = [part for part in parts if isinstance(part, Block) and part.occupations is None]
    sorted_free = iter(sorted(free, key=lambda block: (block.link, -weight(block))))
    groups: list[Recipe | list[Block]] = []
    for part in parts:
        if not isinstance(part, Block):
            groups.append(part)
            continue
        block = part if part.occupations is not None else next(sorted_free)
        group = [*groups[-1], block] if groups and isinstance(groups[-1], list) else []
        if (
            group
            and group[0].link == block.link
            and sum(map(weight, group)) <= _GROUP_WEIGHT / (1 if block.occupations is None else 3)
            and sum(b.size for b in group) <= _GROUP_LADDERS
        ):
            groups[-1] = group
        else:
            groups.append([block])
    return [_open_site(_concentrated(group)) if isinstance(group, list) else group for group in groups]
