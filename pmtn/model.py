"""A system with its baths."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.from_qutip import as_environment, qutip_classes
from pmtn.baths.matrix import CorrelationMatrix, Link, Squeezed, links_of
from pmtn.checks import Array
from pmtn.drive import Drive, as_drive
from pmtn.inputs import as_hermitian, as_operator, subsystem_dims

_COUPLING_ADVICE = "; for a coupling like sigma_+ b + sigma_- b†, use Bath.excitation_conserving"


def _coupling_at(name: str, value: Array | Drive, t: float, dimension: int) -> Array:
    if isinstance(value, Drive):
        return as_hermitian(f"{name} at t = {t:g}", value(t), dimension, _COUPLING_ADVICE)
    return value


class Bath:
    """An environment and the system operator through which it acts.

    Parameters
    ----------
    coupling
        The Hermitian operator Q of the interaction Q X, constant or driven. With a
        `CorrelationMatrix`, a list of them.
    environment
        A physical environment, exponents or modes. What it fixes stays as given; the solver
        chooses the rest.
    """

    def __init__(self, coupling: Any, environment: Any) -> None:
        if not isinstance(environment, CorrelationMatrix | Squeezed):
            environment = as_environment("environment", environment)
        several = isinstance(environment, CorrelationMatrix)
        if several and not (isinstance(coupling, list | tuple) and len(coupling) == environment.size):
            raise ValueError(f"coupling must be a list of {environment.size} operators, got {coupling!r}")
        given = coupling if several else [coupling]
        self.environment = environment
        self._couplings = tuple(
            as_drive("coupling", q) or as_hermitian("coupling", q, advice=_COUPLING_ADVICE) for q in given
        )
        self.coupling: Any = self._couplings if several else self._couplings[0]
        self._dims = [subsystem_dims(q) for q in given]

    @classmethod
    def excitation_conserving(cls, lowering: Any, environment: Any, absorption: Any = None) -> "Bath":
        """The bath of the interaction L† B + L B†, with L the constant operator `lowering`.

        A thermal `environment` with a spectral density supplies both <B(t) B†(0)> and <B†(t) B(0)>.
        Any other is <B(t) B†(0)> itself, and `absorption`, if given, is <B†(t) B(0)>.
        """
        operator = as_operator("lowering", lowering)
        emission = environment = as_environment("environment", environment)
        if absorption is None and environment._has_spectrum:
            emission, absorption = environment._rotating_parts()
        weights = np.array([[1, -1j], [1j, 1]]) / 4
        terms = [(weights, emission)] + ([] if absorption is None else [(weights.T, absorption)])
        quadratures = [operator + operator.conj().T, 1j * (operator - operator.conj().T)]
        return cls(quadratures, CorrelationMatrix(terms, beta=environment.beta))

    def __repr__(self) -> str:
        driven = any(isinstance(q, Drive) for q in self._couplings)
        return f"Bath({'driven ' if driven else ''}coupling, {self.environment!r})"


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A model's operators at one time. `channels` holds the coupling operators of all links in turn."""

    hamiltonian: Array
    channels: tuple[Array, ...]
    lindblad: tuple[tuple[complex, Array], ...]


@dataclass(frozen=True, eq=False)
class Attachment:
    """A link's place in a model: the bath it belongs to and the numbers of its channels."""

    link: Link
    bath: int
    channels: tuple[int, ...]


class Dynamics:
    """A Hamiltonian, baths and Lindblad terms, checked, and their values at any time."""

    _as_hamiltonian = staticmethod(as_hermitian)

    def __init__(self, hamiltonian: Any, baths: Iterable[Bath] | Bath = (), lindblad: Iterable[Any] = ()) -> None:
        self.hamiltonian = as_drive("hamiltonian", hamiltonian) or self._as_hamiltonian("hamiltonian", hamiltonian)
        given = list(baths) if isinstance(baths, Iterable) else [baths]
        self.baths = tuple(_as_bath(f"baths[{i}]", bath) for i, bath in enumerate(given))
        pairs = list(lindblad) if isinstance(lindblad, Iterable) else [lindblad]
        self.lindblad = tuple(_lindblad_term(f"lindblad[{i}]", pair) for i, pair in enumerate(pairs))
        given_dims = [subsystem_dims(hamiltonian), *(subsystem_dims(operator) for _, operator in pairs)]
        self._dims = common_dims(
            "hamiltonian, baths and lindblad",
            given_dims + [dims for bath in self.baths for dims in bath._dims],
        )
        self._check_shapes()

    def _check_shapes(self) -> None:
        operators = {"hamiltonian": self.hamiltonian}
        for i, bath in enumerate(self.baths):
            operators |= {f"coupling {j} of baths[{i}]": q for j, q in enumerate(bath._couplings)}
        operators |= {f"the operator of lindblad[{i}]": pair[1] for i, pair in enumerate(self.lindblad)}
        self._dimension: int | None = None
        for name, operator in operators.items():
            sample: Any = operator
            if isinstance(operator, Drive):
                sample = None
                with suppress(Exception):  # a drive need not be defined at 0; each run checks it again
                    sample = operator(0.0)
            if getattr(sample, "shape", None) is not None or isinstance(sample, list):
                shape = np.shape(sample) if isinstance(sample, list) else sample.shape
                self._dimension = len(as_operator(name, np.zeros(shape), self._dimension))

    @property
    def dimension(self) -> int:
        """The number of the system's levels."""
        return self._dimension or len(self._at(0.0).hamiltonian)

    @cached_property
    def _attachments(self) -> tuple[Attachment, ...]:
        attachments, first = [], 0
        for i, bath in enumerate(self.baths):
            for link in links_of(bath.environment):
                attachments.append(Attachment(link, i, tuple(range(first, first + len(link.mixing)))))
                first += len(link.mixing)
        return tuple(attachments)

    @cached_property
    def _drives(self) -> tuple[Drive, ...]:
        values = [self.hamiltonian, *(q for bath in self.baths for q in bath._couplings)]
        return tuple(v for v in values + [rate for rate, _ in self.lindblad] if isinstance(v, Drive))

    def _channels_at(self, t: float, dimension: int) -> tuple[Array, ...]:
        couplings = [
            np.array([_coupling_at(f"the coupling of baths[{i}]", q, t, dimension) for q in bath._couplings])
            for i, bath in enumerate(self.baths)
        ]
        return tuple(q for a in self._attachments for q in np.tensordot(a.link.mixing, couplings[a.bath], 1))

    @cached_property
    def _constant_channels(self) -> tuple[Array, ...] | None:
        driven = any(isinstance(q, Drive) for bath in self.baths for q in bath._couplings)
        return None if driven else self._channels_at(0.0, 0)

    def _at(self, t: float) -> Snapshot:
        hamiltonian = self.hamiltonian
        if isinstance(hamiltonian, Drive):
            hamiltonian = self._as_hamiltonian(f"hamiltonian at t = {t:g}", hamiltonian(t), self._dimension)
        channels = self._constant_channels
        lindblad = tuple(
            (
                checks.complex_number(f"the rate of lindblad[{i}]", rate(t)) if callable(rate) else rate,
                operator,
            )
            for i, (rate, operator) in enumerate(self.lindblad)
        )
        return Snapshot(hamiltonian, self._channels_at(t, len(hamiltonian)) if channels is None else channels, lindblad)

    def __repr__(self) -> str:
        driven = "driven" if self._drives else "not driven"
        lines = [f"{type(self).__name__}: {self._dimension or '?'} levels, {driven}"]
        if self.lindblad:
            lines[0] += f", {len(self.lindblad)} Lindblad terms"
        return "\n".join(lines + [f"  bath {i}: {bath.environment!r}" for i, bath in enumerate(self.baths)])


class Model(Dynamics):
    """A system Hamiltonian, its baths and any further Lindblad terms.

    Parameters
    ----------
    hamiltonian
        A Hermitian operator, a `Drive`, a function of time, a QobjEvo or QuTiP's list form.
    baths
        A list of `Bath`; their couplings need not commute. The baths of QuTiP's HEOM solver will do too.
    lindblad
        Pairs (rate, A), each adding rate * (A rho A† - {A†A, rho}/2). A rate is any number,
        a function of time or a `Drive`.
    """

    def liouvillian(self, t: float = 0.0) -> Any:
        """The generator at time `t` as a quimb `MatrixProductOperator`.

        The sites are the system, then each bath's modes, all vectorized row by row. Every bath must
        be given as modes with their cutoffs.
        """
        from pmtn.sites.export import model_mpo  # a convenience that reaches ahead to a later stage

        return model_mpo(self, checks.real_number("t", t))


def _as_bath(name: str, bath: Any) -> Bath:
    if isinstance(bath, Bath):
        return bath
    if "BosonicBath" in qutip_classes(bath) and bath.exponents:
        return Bath(bath.exponents[0].Q, bath)
    if isinstance(bath, tuple) and len(bath) == 2 and "BosonicEnvironment" in qutip_classes(bath[0]):
        return Bath(bath[1], bath[0])
    raise TypeError(f"{name} must be a Bath(coupling, environment), got {bath!r}")


def _lindblad_term(name: str, pair: Any) -> tuple[Any, Array]:
    if not (isinstance(pair, tuple | list) and len(pair) == 2):
        raise TypeError(f"{name} must be a pair (rate, operator), got {pair!r}")
    rate, operator = pair
    rate = as_drive(name, rate) or checks.complex_number(f"the rate of {name}", rate)
    return rate, as_operator(f"the operator of {name}", operator)


def common_dims(names: str, all_dims: Iterable[tuple[int, ...] | None]) -> tuple[int, ...] | None:
    """The tensor structure that all QuTiP objects among the inputs must share."""
    known = {dims for dims in all_dims if dims is not None}
    if len(known) > 1:
        raise ValueError(f"{names} must have the same dims, got {sorted(map(list, known))}")
    return known.pop() if known else None
