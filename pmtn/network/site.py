"""The interface of a site, which is one factor of the baths' space."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from pmtn.network import gates, mps
from pmtn.network.diagonals import Diagonals
from pmtn.network.superoperators import Couplings
from pmtn.support.errors import NeedsPseudomodesError
from pmtn.support.types import Array, Sparse
from pmtn.tuning import growth

ModeKey = tuple[int, int]  # the number of a bath's component in the model, and that of a mode in the component


class Probe(NamedTuple):
    """The label of a quantity that is read from a site at every output.

    A probe is a covector that takes the place of the site's trace. "field" reads the bath operator X of a `channel`
    (see `Couplings`), and "flow" one mode's share of -dX/dt, which gives its heat current. "top" and "below top" read
    the populations of a Fock mode's two highest levels.
    """

    reads: Literal["field", "flow", "top", "below top"]
    channel: int = -1
    mode: ModeKey = (-1, -1)


@dataclass(frozen=True, eq=False)
class Vectors:
    """What it takes to start a site and to measure it.

    Attributes
    ----------
    initial, trace
        The starting vector, and the covector that traces the site out.
    covectors, probes
        What is measured at every output, as rows, and what each row reads.
    """

    initial: Array
    trace: Array
    covectors: Sparse
    probes: tuple[Probe, ...]


@dataclass(frozen=True, eq=False)
class Matrices(Vectors):
    """All that defines a site: its `Vectors`, its free `generator`, and its side of each term of `Couplings`."""

    generator: Sparse
    operators: dict[int, Sparse]


@dataclass(frozen=True, eq=False)
class Budget:
    """The error that a site may make by lacking levels.

    A missing level that would be fed with the amplitude f per unit time, and emptied at the rate r, would hold the
    amplitude f/r and act back on the rest at the rate f²/r. That rate is its *leak*.

    `leak` bounds the sum over all missing levels, and `single_leak` that of any one. Where the modes' own state can be
    asked for, `amplitude` bounds the missing amplitude too. `horizon` is the length of the run, and `norms` is
    `Couplings.norms`. Baths that only exchange excitations never hold more than `excitations` of them.

    `precision` is that of the pass, and `frequency` the highest of the system.
    """

    leak: float
    single_leak: float
    amplitude: float
    horizon: float
    norms: Array
    excitations: float
    precision: float
    frequency: float


class Examination(NamedTuple):
    """A site's `leak`. If the site may grow and exceeds its budget by the factor `excess`, `larger` replaces it."""

    leak: float
    excess: float = 0.0
    larger: "Site | None" = None


class Site(ABC):
    """One factor of the baths' space. It is immutable, so growing returns a new site.

    A subclass must implement the abstract members. The defaults of the others suit a site of fixed size that holds no
    pseudomodes.
    """

    is_open = False  # Whether the solver may add levels.
    is_dense = False  # Whether the site's matrices are dense.
    has_many_entries = False  # Whether its matrices are too large for a Kronecker product with the system's.
    has_exact_gate_only = False  # Whether its gate is cheap, but its matrices are too large to work with.
    has_two_bases = False  # Whether its ket and its bra are held in different bases.
    largest_dimension = growth.LARGEST_SITE

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of basis states, which is known without building the `matrices`."""

    @property
    @abstractmethod
    def channels(self) -> tuple[int, ...]:
        """The numbers of the coupling operators through which the site acts on the system."""

    @property
    @abstractmethod
    def fastest_rate(self) -> float:
        """The fastest rate of the site's modes, which says how stiff its equation is."""

    @abstractmethod
    def _build(self) -> Matrices: ...

    @abstractmethod
    def lowering(self, channel: int) -> Sparse:
        """Return the part of X_l, the bath operator acting from the left, that `vacuum_correlations` leaves out."""

    @cached_property
    def matrices(self) -> Matrices:
        return self._build()

    @cached_property
    def vectors(self) -> Vectors:
        return self.matrices

    def gate(self, couplings: Couplings, dt: float, tol: float) -> gates.Gate:
        """Return the propagator of the site together with its coupling to the system."""
        return gates.general_gate(self.matrices.generator, self.matrices.operators, couplings, dt, tol)

    @property
    def is_linked(self) -> bool:
        """Whether the generator joins this site directly to another, as hopping between modes does."""
        return False

    def links(self, other: "Site") -> Iterator[tuple[complex, Sparse, Sparse]]:
        """Yield the terms that join this site to a later one, as (factor, own operator, the other's operator)."""
        return iter(())

    # The levels that the site keeps.

    @property
    def is_limited(self) -> bool:
        """Whether the user's cutoffs keep the site from growing."""
        return not self.is_open

    @property
    def hierarchy_levels(self) -> Array | None:
        """The level of each basis state, if the site is a hierarchy whose level 0 is its state at rest."""
        return None

    def holding_initial_state(self, budget: Budget) -> Self:
        """Return the site with enough levels to hold its initial state within `budget`."""
        return self

    def examine(self, amplitudes: Sequence[Array], budget: Budget) -> Examination:
        """Estimate the leak, and propose a larger site if it exceeds `budget`.

        `amplitudes` holds the amplitude in each basis state, at the end of a step and perhaps at times within it.
        """
        return Examination(0.0)

    def places_in(self, larger: Self) -> Array:
        """Return the positions of this site's basis states in a site that has grown from it."""
        return np.arange(self.dimension)

    def carried(self, tensor: Array, axis: int, larger: Self) -> Array:
        """Return a tensor, whose `axis` is this site's leg, in the basis of a site that has grown from it."""
        return mps.embedded(tensor, self.places_in(larger), larger.dimension, axis)

    def levels_kept(self) -> Iterator[tuple[ModeKey, int]]:
        """Yield each mode with its number of levels, as `Diagnostics.cutoffs` reports it."""
        return iter(())

    def level_rates(self, norms: Array) -> list[tuple[float, float]]:
        """Return, for each level count, the rate at which the coupling raises it and the rate at which it decays."""
        return []

    def dephasing_rates(self, norms: Array, horizon: float) -> list[float]:
        """Return the rate at which each part of the site alone would dephase the system.

        A mode of negative weight has a negative rate.
        """
        return []

    # Measurements on the site.

    def vacuum_correlations(self) -> Iterator[tuple[int, int, complex]]:
        """Yield (channel, channel, the site's part of C(0)), if `lowering` gives normally ordered moments."""
        return iter(())

    def current_offsets(self) -> Iterator[tuple[ModeKey, int, int, complex]]:
        """Yield the terms of the heat current that no probe reads, as (mode, a, b, factor of <Q_a Q_b>)."""
        return iter(())

    def fock_tensors(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> Mapping[ModeKey, Array | Diagonals]:
        """Split the site's tensor into one per pseudomode, with the legs (left, ket, bra, right), within `cutoffs`."""
        raise NeedsPseudomodesError

    def hilbert_tensors(
        self, tensor: Array, cutoffs: Mapping[ModeKey, int], one_basis: bool
    ) -> Sequence[Array | Diagonals]:
        """Return tensors like `fock_tensors`, but in whichever factors and orthonormal bases are cheapest.

        Singular values allow different bases for ket and bra. Eigenvalues need `one_basis`.
        """
        return list(self.fock_tensors(tensor, cutoffs).values())

    def mode_state(self, mode: ModeKey, vector: Array) -> Array:
        """Return the density matrix of one pseudomode, from the site's `vector` with all else traced out."""
        raise NeedsPseudomodesError

    def exported(self, tensor: Array, cutoffs: Mapping[ModeKey, int]) -> list[Array]:
        """Return the site's tensor as `State.mps` shows it, with the `cutoffs` that the user gave to pseudomodes."""
        return [tensor]

    def in_exported_basis(self) -> "Site":
        """Return the same site with its matrices in the basis of `exported`."""
        return self
