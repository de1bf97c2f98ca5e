"""Networks in the user's terms: row-major vectors, Fock space for pseudomodes, and quimb's objects."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.dissipatons import Dissipatons
from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.checks import Array
from pmtn.errors import NeedsPseudomodesError
from pmtn.model import Dynamics
from pmtn.network import mps
from pmtn.network.joint import Chain
from pmtn.network.liouvillian import mpo_tensors
from pmtn.network.system import hermitian_basis
from pmtn.network.truncation import Truncation
from pmtn.sites import layout
from pmtn.sites.blocks import Block
from pmtn.sites.damping_basis import to_fock
from pmtn.sites.fock import Fock
from pmtn.sites.wiring import Modes, Wiring


def require_pseudomodes(all_modes: Iterable[Modes]) -> None:
    if any(isinstance(modes, Dissipatons) and len(modes) for modes in all_modes):
        raise NeedsPseudomodesError(
            "this quantity belongs to pseudomodes, and the state holds dissipatons. Give the bath as "
            ".pseudomodes(), or measure it through `observe`, which lets the solver choose pseudomodes."
        )


def _holds_pseudomodes(recipe: layout.Recipe) -> bool:
    return isinstance(recipe, Fock) or all(block.occupations is not None for block in recipe.blocks)


def _system_tensor(chain: Chain) -> Array:
    vectors = chain.tensors[0][0]
    return (hermitian_basis(round(len(vectors) ** 0.5)) @ vectors)[None].astype(complex)


def _unshifted(recipe: Fock, tensor: Array) -> Array:
    return recipe.inverse_shift.toarray() @ tensor if recipe.shifted else tensor


def _mode_tensors(recipe: layout.Recipe, tensor: Array) -> dict[tuple[int, int], Array]:
    """A site of pseudomodes as one tensor (left, ket, bra, right) per (link, mode)."""
    left, _, right = tensor.shape
    if isinstance(recipe, Fock):
        split = _unshifted(recipe, tensor).reshape(left, *(c * c for c in recipe.cutoffs), right)
        parts = zip(recipe.modes, recipe.cutoffs, mps.from_dense(split, Truncation()), strict=True)
        return {(recipe.link, mode): part.reshape(len(part), c, c, -1) for mode, c, part in parts}
    # Splitting cuts what is small in Fock space, where high levels count for more.
    gains = np.repeat([block.fock_gain for block in recipe.blocks], [block.size for block in recipe.blocks])
    weighted = tensor * np.prod(gains**recipe.occupations, axis=1)[:, None]
    ladders = iter(mps.from_occupations(weighted, recipe.occupations, Truncation(1e-12)))
    return {
        (block.link, mode): to_fock(np.tensordot(next(ladders), next(ladders), 1), n, block.scale / block.fock_gain)
        for block in recipe.blocks
        if block.occupations is not None
        for mode, n in zip(block.modes, block.occupations, strict=True)
    }


def fock_tensors(chain: Chain) -> tuple[list[tuple[int, int]], list[Array]]:
    """The (link, mode) of each mode, and tensors (left, ket, bra, right) for the system and those modes."""
    system = _system_tensor(chain)
    modes: dict[tuple[int, int], Array] = {}
    for site, tensor in zip(chain.sites, chain.tensors[1:], strict=True):
        modes |= _mode_tensors(site.recipe, tensor)
    dimension = round(system.shape[1] ** 0.5)
    return list(modes), [system.reshape(1, dimension, dimension, -1), *modes.values()]


def mode_state(chain: Chain, link: int, mode: int) -> Array:
    """The reduced density matrix of one pseudomode."""
    dimension = round(chain.tensors[0].shape[1] ** 0.5)
    traced = [site.trace @ tensor for site, tensor in zip(chain.sites, chain.tensors[1:], strict=True)]
    for i, site in enumerate(chain.sites):
        parts = [site.recipe] if isinstance(site.recipe, Fock) else site.recipe.blocks
        found = [part.link == link and mode in part.modes for part in parts]
        if any(found):
            left, right = chain.tensors[0][0, :dimension].sum(axis=0), np.ones(1)
            for matrix in traced[:i]:
                left = left @ matrix
            for matrix in traced[:i:-1]:
                right = matrix @ right
            return _mode_of_vector(site.recipe, found.index(True), mode, left @ (chain.tensors[i + 1] @ right))
    raise LookupError(f"no site holds mode {mode} of link {link}")


def _mode_of_vector(recipe: layout.Recipe, part: int, mode: int, vector: Array) -> Array:
    if isinstance(recipe, Fock):
        m = recipe.modes.index(mode)
        state = _unshifted(recipe, vector).reshape(np.repeat(recipe.cutoffs, 2))
        legs = [leg for k in range(len(recipe.modes)) for leg in ((0, 1) if k == m else (k + 2, k + 2))]
        return np.einsum(state, legs, [0, 1])
    block = recipe.blocks[part]
    assert block.occupations is not None
    m = block.modes.index(mode)
    first = sum(b.size for b in recipe.blocks[:part]) + 2 * m
    own = recipe.occupations[:, first : first + 2]
    alone = own.sum(axis=1) == recipe.occupations.sum(axis=1)
    levels = np.zeros(own.max(axis=0) + 1, dtype=complex)
    levels[own[alone, 0], own[alone, 1]] = vector[alone]
    return to_fock(levels[None, :, :, None], block.occupations[m], block.scale)[0, :, :, 0]


def _without_outer_bonds(tensors: list[Array], right_leg: int) -> list[Array]:
    tensors = [*tensors[:-1], tensors[-1].squeeze(right_leg)]
    return [tensors[0][0], *tensors[1:]]


def quimb_mps(tensors: list[Array]) -> Any:
    from quimb.tensor import MatrixProductState

    return MatrixProductState(_without_outer_bonds(tensors, 2), shape="lpr")


def chain_mps(chain: Chain) -> Any:
    tensors = [_system_tensor(chain)]
    for site, tensor in zip(chain.sites, chain.tensors[1:], strict=True):
        if isinstance(site.recipe, Fock):
            tensors.append(_unshifted(site.recipe, tensor))
        elif _holds_pseudomodes(site.recipe):
            tensors += [t.reshape(len(t), -1, t.shape[3]) for t in _mode_tensors(site.recipe, tensor).values()]
        else:
            tensors.append(tensor)
    return quimb_mps([tensor.astype(complex) for tensor in tensors])


def model_mpo(model: Dynamics, t: float) -> Any:
    problem = "the Liouvillian needs modes with cutoffs, as from .pseudomodes(cutoff) or .dissipatons(cutoff); "
    for attachment in model.attachments:
        if not isinstance(attachment.link.environment, Pseudomodes | Dissipatons):
            raise ValueError(problem + f"baths[{attachment.bath}] has {attachment.link.environment!r}")
    wiring = Wiring.of(model.attachments, tuple(a.link.environment for a in model.attachments))
    terms, sites = wiring.terms(model.at(t)), []
    for part in layout.parts_of(wiring, terms.couplings.norms):
        if isinstance(part, Block) or part.open:
            raise ValueError(problem + "a cutoff is left open")
        sites.append((replace(part, shifted=False) if isinstance(part, Fock) else part).site())
    size = sum(16 * ((2 + len(terms.couplings.terms)) * site.dimension) ** 2 for site in sites)
    checks.fits_in_memory("the Liouvillian's dense tensors", size, "lower the cutoffs; evolve does not need them")
    basis = hermitian_basis(len(terms.snapshot.hamiltonian))
    free, *couplings = (basis @ matrix @ basis.conj().T for matrix in (terms.free, *terms.couplings.terms))
    from quimb.tensor import MatrixProductOperator

    return MatrixProductOperator(_without_outer_bonds(mpo_tensors(free, couplings, sites), 1), shape="lrud")
