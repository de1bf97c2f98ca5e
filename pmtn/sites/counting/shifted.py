"""The ladders of a bath whose heat is counted at a finite field."""

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.counting.shifted import ShiftedTerms, SidedTerms
from pmtn.baths.target import Target
from pmtn.network.site import Site
from pmtn.sites.ladders.blocks import Block
from pmtn.sites.ladders.dissipaton_blocks import gramian_root
from pmtn.sites.ladders.site import Ladders
from pmtn.sites.layout import sites_of
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.tuning import counting

Realization = tuple[Array, Array, Array]  # K, inputs and outputs, whose functions are outputs exp(-K t) inputs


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
        for decay, inputs, outputs in _realizations(terms, modes.target):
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
        first += len(terms.rates)
    return [Ladders.open([block]) for block in blocks]


def _realizations(terms: SidedTerms, target: Target) -> list[Realization]:
    """Undamped lines keep a ladder each. All else is balanced, so that a few ladders carry nearly all the weight."""
    left, values, right = np.linalg.svd(terms.amplitudes)
    term, rank = np.nonzero(values > round_off.ARITHMETIC * values.max(initial=0))
    rates, roots = terms.rates[term], np.sqrt(values[term, rank])[:, None]
    inputs, outputs = roots * right[term, rank], (roots * left[term, :, rank]).T
    if (rates.real * target.horizon < round_off.ACCUMULATED**0.5).all():
        return [(rates[None, [k]], inputs[[k]], outputs[:, [k]]) for k in range(len(rates))]
    damped, frequency = np.diag(rates + 1 / target.horizon), target.frequency + 1 / target.horizon
    excited = gramian_root(damped, inputs, frequency, real=False)
    felt = gramian_root(damped.conj().T, outputs.conj().T, frequency, real=False)
    u, values, vh = np.linalg.svd(felt.conj().T @ excited)
    kept = values * target.strength * target.horizon > counting.IDLE_LADDER * target.tol
    forward, inverse = (
        (felt @ u / np.sqrt(values))[:, kept].conj().T,
        (excited @ vh.conj().T / np.sqrt(values))[:, kept],
    )
    return [(forward * rates @ inverse, forward @ inputs, outputs @ inverse)] if kept.any() else []
