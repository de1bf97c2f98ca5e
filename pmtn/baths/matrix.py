"""Baths beyond one stationary C(t): correlation matrices and squeezing, as independent links."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.environment import common_beta
from pmtn.baths.from_qutip import as_environment
from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.baths.stage import Stage
from pmtn.checks import Array
from pmtn.inputs import as_hermitian
from pmtn.parameters import Adjustable, Parameter


@dataclass(frozen=True, eq=False)
class Link:
    """One scalar environment's share of a bath: `weight` v v† C(t), with v the `vector`.

    `stretch` multiplies Re C alone. An `anomalous` link adds Re[weight C(t + t')] to C(t, t') instead.
    """

    environment: Any
    vector: Array
    weight: complex = 1.0
    stretch: float = 1.0
    anomalous: bool = False

    @property
    def is_real(self) -> bool:
        return not np.iscomplexobj(self.vector)

    @property
    def noise(self) -> float:
        return abs(self.weight) ** 0.5 * self.environment.noise

    @property
    def mixing(self) -> Array:
        """Each row combines the bath's coupling operators into one Hermitian channel."""
        return self.vector[None] if self.is_real else np.stack([self.vector.real, self.vector.imag])


def _checked_pairs(name: str, terms: object) -> tuple[tuple[Array, Stage], ...]:
    pairs = list(terms) if isinstance(terms, Iterable) else []
    if not pairs or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(f"{name} must be a list of (matrix, environment) pairs, got {terms!r}")
    size = len(as_hermitian(f"the matrix of {name}[0]", pairs[0][0]))
    return tuple(
        (
            as_hermitian(f"the matrix of {name}[{j}]", matrix, size),
            as_environment(f"the environment of {name}[{j}]", environment),
        )
        for j, (matrix, environment) in enumerate(pairs)
    )


class CorrelationMatrix(Adjustable):
    """The environment of a bath with several coupling terms: C_ab(t) = <X_a(t) X_b(0)> = sum_j M_ab^j C_j(t).

    Parameters
    ----------
    terms
        Pairs (M, environment), M a Hermitian matrix with one row per coupling operator. Two sites
        in a partly common bath have the single term `([[1, c], [c, 1]], environment)`.
    beta
        The inverse temperature, for entropy production, if the environments do not carry it.
    """

    terms = Parameter(_checked_pairs)

    def __init__(self, terms: Iterable[tuple[Any, Any]], *, beta: float | None = None) -> None:
        self.terms, self.beta = terms, beta

    @property
    def size(self) -> int:
        """The number of coupling operators."""
        return len(self.terms[0][0])

    @property
    def beta(self) -> float | None:
        return self._given_beta or common_beta(environment for _, environment in self.terms)

    @beta.setter
    def beta(self, beta: float | None) -> None:
        self._given_beta = None if beta is None else checks.inverse_temperature("beta", beta)

    def correlation(self, t: Any) -> Array:
        """C_ab(t) for t >= 0, with a and b as the last two axes."""
        return np.sum([np.multiply.outer(part.correlation(t), matrix) for matrix, part in self.terms], axis=0)

    def _links(self) -> list[Link]:
        return [Link(part, vector, sign) for matrix, part in self.terms for sign, vector in _rank_one(matrix)]

    def __repr__(self) -> str:
        return f"CorrelationMatrix({self.size} x {self.size}, {[part for _, part in self.terms]})"


def _rank_one(matrix: Array) -> list[tuple[float, Array]]:
    """`matrix` as a sum of sign v v†, with each v real or else with its first entry positive."""
    values, vectors = np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)
    terms = []
    for value, vector in zip(values[::-1], vectors.T[::-1], strict=True):
        if abs(value) > 1e-13 * np.abs(values).max():
            first = vector[np.abs(vector) > 1e-8][0]
            terms.append((float(np.sign(value)), vector * abs(first) / first * np.sqrt(abs(value))))
    return terms


class Squeezed(Adjustable):
    """A thermal environment whose every mode is squeezed at the first time of a run.

    Each b becomes b cosh r - b† exp(i phase) sinh r, so that, with times counted from the start,
    C(t, t') = cosh 2r Re C(t - t') + i Im C(t - t') - sinh 2r (1/pi) int J coth(beta w/2) cos(w(t + t') - phase).

    Parameters
    ----------
    environment
        The bath before squeezing. A `phase` other than 0 needs its spectral density.
    r, phase
        The squeezing strength and angle.
    """

    beta = None
    environment = Parameter(as_environment)
    r, phase = Parameter(checks.real_number), Parameter(checks.real_number)

    def __init__(self, environment: Any, r: float, phase: float = 0.0) -> None:
        self.environment, self.r, self.phase = environment, r, phase
        self._links()

    def correlation(self, t: Any, t_prime: Any = 0.0) -> Array:
        """C(t, t') = <X(t) X(t')>."""
        stationary, *anomalous = self._links()
        thermal = self.environment.correlation(np.subtract(t, t_prime))
        shift = sum((link.weight * link.environment.correlation(np.add(t, t_prime))).real for link in anomalous)
        return stationary.stretch * thermal.real + 1j * thermal.imag + shift

    def _links(self) -> list[Link]:
        if isinstance(self.environment, Pseudomodes):
            raise TypeError("environment must not be pseudomodes; give each Pseudomode its own `squeezing`")
        if self.phase and not self.environment.has_spectrum:
            raise ValueError(f"phase needs an environment with a spectral density, got {self.environment!r}")
        one, weight = np.ones(1), -np.sinh(2 * self.r) * np.exp(1j * self.phase)
        parts = self.environment.rotating_parts() if self.phase else (self.environment, None)
        return [Link(self.environment, one, stretch=np.cosh(2 * self.r))] + [
            Link(part, one, factor, anomalous=True)
            for part, factor in zip(parts, (weight, weight.conjugate()), strict=True)
            if part is not None and factor
        ]

    def __repr__(self) -> str:
        return f"Squeezed({self.environment!r}, r={self.r:g}, phase={self.phase:g})"


def links_of(environment: Any) -> list[Link]:
    if isinstance(environment, CorrelationMatrix | Squeezed):
        return environment._links()
    return [Link(environment, np.ones(1))]
