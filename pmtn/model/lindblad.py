"""Lindblad terms in the forms that QuTiP's users bring, as pairs (rate, operator)."""

import math
from collections.abc import Iterable

import numpy as np

from pmtn.model.drive import Drive, as_coefficient, as_drive, has_coefficient, with_function
from pmtn.model.lattice.lattice import Operator, any_operator
from pmtn.support import checks
from pmtn.support.inputs import (
    common_dims,
    is_function,
    is_qobj,
    is_superoperator,
    subsystem_dims,
)
from pmtn.support.parameters import Adjustable
from pmtn.support.types import Array, Dims, OperatorLike, QobjLike, RateLike

LindbladTerm = tuple[complex | Drive, Operator]
LindbladLike = Iterable[tuple[RateLike, OperatorLike] | OperatorLike] | OperatorLike

_NEGLIGIBLE_RATE = 1e-11  # of a Liouvillian's largest element, which may be an optical frequency


def as_lindblad_terms(name: str, terms: object) -> tuple[tuple[LindbladTerm, ...], Dims]:
    """The checked terms, and the dims of the QuTiP objects among them."""
    given = terms if isinstance(terms, Iterable) and getattr(terms, "ndim", None) != 2 else [terms]
    checked: list[LindbladTerm] = []
    all_dims = []
    for i, term in enumerate(given):
        where = f"{name}[{i}]"
        if is_superoperator(term) and is_qobj(term):
            checked += _dissipators(where, term)
            all_dims.append(subsystem_dims(term))
            continue
        rate, operator = _rate_and_operator(where, term)
        rate = as_drive(where, rate) or checks.complex_number(f"the rate of {where}", rate)
        checked.append((rate, any_operator(f"the operator of {where}", operator)))
        all_dims.append(subsystem_dims(operator))
    return tuple(checked), common_dims(f"the terms of {name}", all_dims)


def _rate_and_operator(name: str, term: object) -> tuple[object, object]:
    if hasattr(term, "to_list") and not is_superoperator(term) and len(parts := term.to_list()) == 1:
        term = parts[0]
    if is_function(term):
        raise TypeError(f"{name} may depend on time through its rate alone; give it as (rate(t), operator)")
    if has_coefficient(term) and is_function(term[1]):  # QuTiP's [A, f] is the collapse operator f(t) A
        amplitude = as_coefficient(f"the coefficient of {name}", term[1])
        assert isinstance(amplitude, Drive)
        return with_function(amplitude, _SquaredModulus(amplitude)), term[0]
    if isinstance(term, tuple | list) and not all(
        isinstance(row, tuple | list) or getattr(row, "ndim", None) == 1 for row in term
    ):
        if len(term) != 2:
            raise TypeError(f"{name} must be a pair (rate, operator) or an operator, got {term!r}")
        return term[0], term[1]
    return 1.0, term


class _SquaredModulus(Adjustable):
    def __init__(self, amplitude: Drive) -> None:
        self._amplitude = amplitude

    def __call__(self, t: float) -> float:
        return abs(checks.complex_number("a coefficient", self._amplitude(t))) ** 2


def _dissipators(name: str, superoperator: QobjLike) -> tuple[LindbladTerm, ...]:
    hamiltonian, terms = split_liouvillian(name, superoperator)
    if not hamiltonian.any():
        return terms
    # -i[H, rho] = (D[1 + iH/s] - D[1 - iH/s]) * (-s/2), which keeps it out of the system's energy.
    size = float(np.linalg.norm(hamiltonian, 2))
    one = np.eye(len(hamiltonian))
    up, down = (checks.read_only(one + sign * 1j * hamiltonian / size) for sign in (1, -1))
    return (*terms, (-size / 2, up), (size / 2, down))


def split_liouvillian(name: str, liouvillian: QobjLike) -> tuple[Array, tuple[LindbladTerm, ...]]:
    """The traceless H and the terms of L = -i[H, .] + sum rate D[A], for QuTiP's superoperator L.

    Written as L rho = sum c_ab F_a rho F_b†, the block of c between traceless F has the rates as its eigenvalues.
    """
    if liouvillian.superrep != "super":
        raise ValueError(f"{name} must have the representation 'super', got {liouvillian.superrep!r}")
    matrix = checks.number_array(name, liouvillian.full())
    d, negligible = math.isqrt(len(matrix)), _NEGLIGIBLE_RATE * np.abs(matrix).max()
    elements = matrix.reshape(d, d, d, d).transpose(1, 3, 0, 2)  # (L rho)_ik = sum elements_ijkl rho_jl
    if np.abs(np.einsum("ijil->jl", elements)).max() > 100 * negligible:
        raise ValueError(f"{name} must keep the trace, as a Liouvillian does")
    unit = np.eye(d).ravel() / np.sqrt(d)
    traceless = np.eye(d * d) - np.outer(unit, unit)
    c = elements.reshape(d * d, d * d)
    left, right = ((traceless @ side @ unit).reshape(d, d) / np.sqrt(d) for side in (c, c.conj().T))
    hamiltonian = 1j * (left - right.conj().T) / 2
    if np.abs(hamiltonian - hamiltonian.conj().T).max() > 100 * negligible:
        raise ValueError(f"{name} must have a Hermitian Hamiltonian part; for any other, use trajectories")
    block = traceless @ c @ traceless
    terms = []
    for factor, part in ((1, (block + block.conj().T) / 2), (1j, (block - block.conj().T) / 2j)):
        rates, operators = np.linalg.eigh(part)
        kept = np.flatnonzero(np.abs(rates) > d * negligible)
        terms += [(complex(factor * rates[k]), checks.read_only(operators[:, k].reshape(d, d))) for k in kept]
    hamiltonian = (hamiltonian + hamiltonian.conj().T) / 2
    if np.abs(hamiltonian).max() <= negligible:
        hamiltonian = np.zeros_like(hamiltonian)
    return hamiltonian, tuple(terms)
