"""Networks in the user's terms: row-major vectors, Fock space for pseudomodes, and quimb's objects."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from pmtn.baths.automatic import Modes
from pmtn.model.dynamics import Dynamics
from pmtn.network import mps
from pmtn.network.diagonals import Diagonals
from pmtn.network.joint import Chain
from pmtn.network.liouvillian import mpo_tensors
from pmtn.network.site import ModeKey
from pmtn.network.superoperators import hermitian_basis
from pmtn.network.truncation import Truncation
from pmtn.sites.embedding import Embedding
from pmtn.sites.layout import Layout
from pmtn.support import checks
from pmtn.support.types import Array

if TYPE_CHECKING:
    from quimb.tensor import MatrixProductOperator, MatrixProductState


def _system_tensor(chain: Chain) -> Array:
    vectors = chain.tensors[0][0]
    return (hermitian_basis(round(len(vectors) ** 0.5)) @ vectors)[None].astype(complex)


def _system_matrix(chain: Chain) -> Array:
    dimension = round(chain.tensors[0].shape[1] ** 0.5)
    return _system_tensor(chain).reshape(1, dimension, dimension, -1)


def fock_tensors(chain: Chain, cutoffs: Mapping[ModeKey, int]) -> tuple[list[ModeKey], list[Array | Diagonals]]:
    """Return the modes in the chain's order, and tensors (left, ket, bra, right) for the system and each mode."""
    modes: dict[ModeKey, Array | Diagonals] = {}
    for site, tensor in zip(chain.sites, chain.tensors[1:], strict=True):
        modes |= site.fock_tensors(tensor, cutoffs)
    return list(modes), [_system_matrix(chain), *modes.values()]


def hilbert_tensors(chain: Chain, cutoffs: Mapping[ModeKey, int], one_basis: bool) -> list[Array | Diagonals]:
    """Return tensors like `fock_tensors`, but in the cheapest bases of the modes; see `Site.hilbert_tensors`."""
    pairs = zip(chain.sites, chain.tensors[1:], strict=True)
    return [
        _system_matrix(chain),
        *(part for site, tensor in pairs for part in site.hilbert_tensors(tensor, cutoffs, one_basis)),
    ]


def site_vector(chain: Chain, place: int) -> Array:
    """Return the vector of the site at `place`, with the system and all other sites traced out."""
    dimension, traced = round(chain.tensors[0].shape[1] ** 0.5), chain.traced()
    left, right = chain.tensors[0][0, :dimension].sum(axis=0), np.ones(1)
    for matrix in traced[:place]:
        left = left @ matrix
    for matrix in traced[:place:-1]:
        right = matrix @ right
    return left @ (chain.tensors[place + 1] @ right)


def mode_state(chain: Chain, mode: ModeKey) -> Array:
    """Return the reduced density matrix of one pseudomode."""
    place = next(i for i, site in enumerate(chain.sites) if mode in dict(site.levels_kept()))
    return chain.sites[place].mode_state(mode, site_vector(chain, place))


def _without_outer_bonds(tensors: list[Array], right_leg: int) -> list[Array]:
    tensors = [*tensors[:-1], tensors[-1].squeeze(right_leg)]
    return [tensors[0][0], *tensors[1:]]


def quimb_mps(tensors: list[Array]) -> "MatrixProductState":
    from quimb.tensor import MatrixProductState

    return MatrixProductState(_without_outer_bonds(tensors, 2), shape="lpr")


def chain_mps(
    chain: Chain, cutoffs: Mapping[ModeKey, int], is_lattice: bool, are_pseudomodes: bool
) -> "MatrixProductState":
    """Return `chain` as a quimb MPS. If all modes `are_pseudomodes`, its sites are put in their order."""
    tensors, firsts = [_system_tensor(chain)], [(-1, -1)]
    for site, tensor in zip(chain.sites, chain.tensors[1:], strict=True):
        parts = site.exported(tensor, cutoffs)
        tensors += [part.astype(complex) for part in parts]
        firsts += list(dict(site.levels_kept()))[: len(parts)]
    if is_lattice:  # The first tensor of a lattice holds only the norm.
        return quimb_mps([tensors[0].item() * tensors[1], *tensors[2:]])
    if len(firsts) == len(tensors) and are_pseudomodes:
        tensors = mps.reordered(tensors, [sorted(firsts).index(mode) for mode in firsts], Truncation())
    return quimb_mps(tensors)


def model_mpo(model: Dynamics, t: float) -> "MatrixProductOperator":
    """Return the Liouvillian of system and modes at the time `t` as a quimb MPO."""
    problem = "the Liouvillian needs modes with cutoffs, as from .pseudomodes(cutoff) or .dissipatons(cutoff); "
    all_modes = []
    for component in model.components:
        if not isinstance(component.environment, Modes):
            raise ValueError(problem + f"baths[{component.bath}] has {component.environment!r}")
        all_modes.append(component.environment)
    embedding = Embedding.of(model.components, tuple(all_modes))
    terms = embedding.terms(model.at(t))
    sites = [site.in_exported_basis() for site in Layout(embedding, terms.couplings.norms).parts]
    for site in sites:
        if site.is_open:
            bath = next(part.bath for part in model.components if site.channels[0] in part.channels)
            raise ValueError(problem + f"baths[{bath}] leaves a cutoff open")
    size = sum(16 * ((2 + len(terms.couplings.terms)) * site.dimension) ** 2 for site in sites)
    checks.fits_in_memory("the Liouvillian's dense tensors", size, "lower the cutoffs; evolve does not need them")
    basis = hermitian_basis(len(terms.snapshot.hamiltonian))
    free, *couplings = (basis @ matrix @ basis.conj().T for matrix in (terms.free, *terms.couplings.terms))
    from quimb.tensor import MatrixProductOperator

    return MatrixProductOperator(_without_outer_bonds(mpo_tensors(free, couplings, sites), 1), shape="lrud")
