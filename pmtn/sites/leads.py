"""The site of a lead, which has a fermionic ladder of two levels for each exponent.

These are the fermionic hierarchical equations of motion (Jin, Zheng and Yan, 2008), in the form of Cirio et al.,
arXiv:2207.05780.
"""

from dataclasses import replace

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.leads.exponents import LeadExponents
from pmtn.network.site import Site
from pmtn.sites.ladders.blocks import joined, real_pair
from pmtn.sites.ladders.dissipaton_blocks import balanced, modal_block
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.layout import sites_of
from pmtn.support.types import Array
from pmtn.tuning import growth


@sites_of.register
def _lead_sites(modes: LeadExponents, number: int, component: Component, norms: Array) -> list[Site]:
    rates, (plus, minus) = modes.ladders
    rates, present = rates + 1j * modes.origin, np.abs(plus) + np.abs(minus) > 0
    width = modes.tunnelling_rate * norms[2 * component.channels[0]] ** 2
    # Very fast ladders are hardly excited. Mixed with the slow ones, they would only make the equations stiff.
    is_fast, parts = np.abs(rates) > growth.FASTEST_MIXED_LEAD_LADDER * width, []
    for members, are_mixed in ((present & ~is_fast, True), (present & is_fast, False)):
        if members.any():
            numbers = tuple(map(int, np.flatnonzero(members)))
            part = modal_block(number, component, numbers, rates, 1j * plus, -1j * minus)
            scales = np.sqrt(np.maximum(np.abs(part.left[0]), np.abs(part.right[0])))
            part = part.transformed(np.diag(1 / scales), np.diag(scales))
            parts.append(balanced(part, real=False, broadening=growth.LEAD_BROADENING * width) if are_mixed else part)
    if not parts:
        return []
    block = joined(parts)
    block = replace(block, decay=block.decay - 1j * modes.origin * np.eye(block.size))
    return [Ladders.open([replace(real_pair(block, block.conjugate(block.modes)), by_ladder=True, fermionic=True)])]
