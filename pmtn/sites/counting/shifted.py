"""The ladders of a bath whose heat is counted at a finite field."""

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.counting.shifted import ShiftedTerms
from pmtn.network.site import Site
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.layout import sites_of
from pmtn.support.types import Array


def vector_of_half(component: Component, half: int) -> Array:
    """Return how the component's channels combine into the operator that absorbs."""
    return np.ones(1) if component.is_real else np.array([1, -1j if half else 1j])


def phases_of_sides(component: Component) -> Array:
    """Return the factors with which the ket and the bra emit; see `Block`."""
    return np.array([1j, -1j]) if component.is_lead else np.ones(2)


@sites_of.register
def _shifted_sites(modes: ShiftedTerms, number: int, component: Component, norms: Array) -> list[Site]:
    """The ket and the bra lower the ladders differently, which takes a second set of channels. `norms` covers both."""
    channels = (*component.channels, *(c + len(norms) // 4 for c in component.channels))
    blocks, first = [], 0
    for half, terms in enumerate(modes.halves):
        vector = vector_of_half(component, half)
        for decay, inputs, outputs in terms.parts:
            size, sources = len(decay), component.weight * inputs * phases_of_sides(component)
            lower = np.kron(np.array([[1, 1], [-1j, 1j]]) / 2 @ outputs, vector[:, None])
            left, right = (np.outer(np.append(vector.conj(), 0 * vector), source) for source in sources.T)
            block = Block(
                component=number,
                channels=channels,
                modes=(first,),
                decay=decay + (1j if half else -1j) * modes.origin * np.eye(size),
                lower=lower,
                shares=lower[None],
                left=left,
                right=right,
                mean=np.zeros(size),
                covariance=np.zeros((size, size)),
                pairs=np.zeros((size, size)),
                by_ladder=True,
                fermionic=component.is_lead,
            )
            blocks.append(block)
        first += len(terms)
    return [Ladders.open([block]) for block in blocks]
