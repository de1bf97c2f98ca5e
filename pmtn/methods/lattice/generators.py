"""Parts of a lattice's generator as matrix product operators, built again only when they change."""

from collections.abc import Sequence

from pmtn.methods.mpo_steps import acted
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.network import mpo
from pmtn.network.joint import Chain
from pmtn.network.truncation import Truncation
from pmtn.sites.lattice import Arrangement
from pmtn.sites.lattice_terms import LatticeTerms, sandwich, words


class Interactions:
    """Builds the MPO of the terms that join lattice sites, including the couplings of shared baths.

    The terms between neighbours, `LatticeTerms.bonds`, are included only if `with_bonds` is true.
    """

    def __init__(self, with_bonds: bool) -> None:
        self._with_bonds = with_bonds
        self._known: tuple[object, list[mpo.MPOTensor] | None] = None, None

    def __call__(self, terms: LatticeTerms, arrangement: Arrangement) -> list[mpo.MPOTensor] | None:
        """Return the MPO, or None if there are no such terms."""
        parts = [terms.distant, *(terms.bonds.values() if self._with_bonds else ())]
        shared = terms.shared_channels(arrangement)
        key = (
            arrangement,
            shared,
            [_contents(part) for part in (*parts, *(terms.snapshot.couplings[c] for c in shared))],
        )
        if key != self._known[0]:
            all_words = [word for part in parts for word in words(part, arrangement)]
            all_words += terms.coupling_words(arrangement, shared)
            self._known = (
                key,
                arrangement.operator(all_words, terms.is_real, compress=True) if all_words else None,
            )
        return self._known[1]


def _contents(operator: LatticeOperator) -> list[tuple[complex, object]]:
    return [(coefficient, product.key) for coefficient, product in operator.terms]


def local_parts(terms: LatticeTerms, arrangement: Arrangement) -> list[mpo.MPOTensor]:
    """Return the MPO of the terms that act on one lattice site and its own baths. It needs no compression."""
    shared, guests = terms.shared_channels(arrangement), [place for own in arrangement.guests for place in own]
    all_words: list[mpo.Word] = [(1, {place: a}) for place, a in zip(arrangement.places, terms.onsite, strict=True)]
    all_words += [(1, {place: arrangement.sites[place].matrices.generator}) for place in guests]
    for place in guests:
        for term, operator in arrangement.sites[place].matrices.operators.items():
            if term // 2 not in shared:
                host = arrangement.places[arrangement.hosts[term // 2]]
                all_words.append((1, {host: terms.local_couplings(arrangement).terms[term], place: operator}))
    return arrangement.operator(all_words, terms.is_real, compress=False)


def sandwiched(chain: Chain, pairs: Sequence[tuple[LatticeOperator, LatticeOperator]], truncation: Truncation) -> Chain:
    """Return the sum of left rho right over the `pairs`."""
    arrangement = Arrangement(chain.sites)
    terms = [word for pair in pairs for word in words(sandwich(*pair), arrangement)]
    return acted(arrangement.operator([*terms, (0, {})], False, compress=True), chain, truncation)
