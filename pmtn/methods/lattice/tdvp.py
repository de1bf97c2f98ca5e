"""TDVP on a lattice's whole generator as a matrix product operator."""

from functools import lru_cache

from pmtn.methods.lattice.generators import Interactions, local_parts
from pmtn.methods.mpo_steps import variational_step
from pmtn.methods.stepper import Flow
from pmtn.network import mpo
from pmtn.network.joint import Chain
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.truncation import Truncation
from pmtn.sites.lattice import Arrangement
from pmtn.sites.lattice_terms import LatticeTerms


class LatticeTDVP:
    order = 2

    def __init__(self) -> None:
        self._interactions = Interactions(with_bonds=True)
        self._generator = lru_cache(maxsize=2)(self._new_generator)

    def _new_generator(self, terms: SystemTerms, arrangement: Arrangement) -> list[mpo.MPOTensor]:
        assert isinstance(terms, LatticeTerms)
        local, between = local_parts(terms, arrangement), self._interactions(terms, arrangement)
        return local if between is None else mpo.summed(local, between)

    def __call__(self, chain: Chain, flow: Flow, t: float, dt: float, truncation: Truncation) -> Chain:
        arrangement = Arrangement(chain.sites)
        return variational_step(lambda s: self._generator(flow.terms(s), arrangement), chain, t, dt, truncation)
