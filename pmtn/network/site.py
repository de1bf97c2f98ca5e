"""The one kind of site."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pmtn.checks import Array

Sparse = Any


@dataclass(frozen=True, eq=False)
class Site:
    """A pseudomode, a dissipaton or a group of modes.

    Attributes
    ----------
    generator
        The free evolution.
    operators
        The site's side of each coupling term, numbered as in `Couplings`.
    initial, trace
        The starting vector and the covector that traces the site out.
    probes
        Covectors that are measured at every output, as rows, named by `probe_labels`.
    recipe
        What the site was built from.
    """

    generator: Sparse
    operators: dict[int, Sparse]
    initial: Array
    trace: Array
    probes: Sparse
    probe_labels: tuple[Any, ...]
    recipe: Any

    @property
    def dimension(self) -> int:
        return len(self.initial)

    @cached_property
    def channels(self) -> tuple[int, ...]:
        return tuple(sorted({term // 2 for term in self.operators}))

    @cached_property
    def dtype(self) -> Any:
        return np.result_type(self.generator.dtype, self.initial, *(o.dtype for o in self.operators.values()))


def sparse(entries: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> Sparse:
    """A CSR matrix without stored zeros, real if its entries are."""
    keep = entries != 0
    if np.iscomplexobj(entries) and not entries.imag.any():
        entries = entries.real
    indices = rows[keep].astype(np.int32), columns[keep].astype(np.int32)
    return scipy.sparse.csr_array((entries[keep], indices), shape=shape)


def on_factor(operator: Sparse, dimensions: Sequence[int], i: int) -> Sparse:
    """`operator` on factor `i` of a product space."""
    before, after = (scipy.sparse.eye_array(math.prod(part)) for part in (dimensions[:i], dimensions[i + 1 :]))
    return scipy.sparse.kron(scipy.sparse.kron(before, operator, "coo"), after, "csr")


def nilpotent_exponential(operator: Sparse, start: Sparse, orders: int) -> Sparse:
    """exp(operator) on `start`, for an operator whose powers beyond `orders` vanish."""
    total = term = start
    for order in range(1, orders + 1):
        term = operator @ term / order
        total = total + term
    return total


def act(operator: Sparse, tensor: Array) -> Array:
    """`operator` on the first axis of `tensor`."""
    return (operator @ tensor.reshape(len(tensor), -1)).reshape(-1, *tensor.shape[1:])
