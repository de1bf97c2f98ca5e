"""A system with its baths."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from pmtn import checks
from pmtn.baths.from_qutip import as_environment
from pmtn.baths.matrix import CorrelationMatrix, Link, Squeezed, links_of
from pmtn.checks import Array
from pmtn.drive import Drive, as_drive
from pmtn.inputs import (
    Dims,
    as_density_matrix,
    as_hermitian,
    as_operator,
    common_dims,
    is_qobj,
    is_superoperator,
    qutip_classes,
    subsystem_dims,
)
from pmtn.lindblad import LindbladTerm, as_lindblad_terms, split_liouvillian
from pmtn.parameters import Adjustable, Parameter, frozen

_COUPLING_ADVICE = "; for a coupling like sigma_+ b + sigma_- b†, use Bath.excitation_conserving"


def _checked_environment(name: str, value: object) -> Any:
    return value if isinstance(value, CorrelationMatrix | Squeezed) else as_environment(name, value)


class Bath(Adjustable):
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

    environment = Parameter(_checked_environment)

    def __init__(self, coupling: Any, environment: Any) -> None:
        self.environment = environment
        self.coupling = coupling

    @property
    def coupling(self) -> Any:
        return self._couplings if isinstance(self.environment, CorrelationMatrix) else self._couplings[0]

    @coupling.setter
    def coupling(self, coupling: Any) -> None:
        given = [coupling]
        if isinstance(self.environment, CorrelationMatrix):
            if not (isinstance(coupling, list | tuple) and len(coupling) == self.environment.size):
                raise ValueError(f"coupling must be a list of {self.environment.size} operators, got {coupling!r}")
            given = list(coupling)
        self._couplings: tuple[Array | Drive, ...] = tuple(
            as_drive("coupling", q) or as_hermitian("coupling", q, advice=_COUPLING_ADVICE) for q in given
        )
        self._dims = common_dims("the couplings", map(subsystem_dims, given))

    @classmethod
    def excitation_conserving(cls, lowering: Any, environment: Any, absorption: Any = None) -> "Bath":
        """The bath of the interaction L† B + L B†, with L the constant operator `lowering`.

        A thermal `environment` with a spectral density supplies both <B(t) B†(0)> and <B†(t) B(0)>.
        Any other is <B(t) B†(0)> itself, and `absorption`, if given, is <B†(t) B(0)>.
        """
        operator = as_operator("lowering", lowering)
        emission = environment = as_environment("environment", environment)
        if absorption is None and environment.has_spectrum:
            emission, absorption = environment.rotating_parts()
        weights = np.array([[1, -1j], [1j, 1]]) / 4
        terms = [(weights, emission)] + (
            [] if absorption is None else [(weights.T, as_environment("absorption", absorption))]
        )
        quadratures = [operator + operator.conj().T, 1j * (operator - operator.conj().T)]
        differing = absorption is not None and terms[1][1].beta != environment.beta
        bath = cls(quadratures, CorrelationMatrix(terms, beta=environment.beta if differing else None))
        bath._dims = subsystem_dims(lowering)
        return bath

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


def _checked_baths(name: str, baths: object) -> tuple[Bath, ...]:
    given = list(baths) if isinstance(baths, Iterable) and not _is_heom_pair(baths) else [baths]
    return tuple(_as_bath(f"{name}[{i}]", bath) for i, bath in enumerate(given))


def _is_heom_pair(value: object) -> bool:
    """QuTiP's (environment, Q). Its HEOM baths are environments too, but carry their own Q."""
    if not (isinstance(value, tuple | list) and len(value) == 2):
        return False
    first = qutip_classes(value[0])
    return "BosonicEnvironment" in first and ("BosonicBath" not in first or is_qobj(value[1]))


def _as_bath(name: str, bath: Any) -> Bath:
    if isinstance(bath, Bath):
        return bath
    if "BosonicBath" in qutip_classes(bath) and bath.exponents:
        return Bath(bath.exponents[0].Q, bath)
    if _is_heom_pair(bath):
        return Bath(bath[1], bath[0])
    raise TypeError(f"{name} must be a Bath(coupling, environment), got {bath!r}")


class OpenSystem(Adjustable):
    """A Hamiltonian, baths and Lindblad terms, checked. Each may be assigned to."""

    _as_hamiltonian = staticmethod(as_hermitian)

    baths = Parameter(_checked_baths)
    _lindblad: tuple[LindbladTerm, ...]

    def __init__(self, hamiltonian: Any, baths: Iterable[Bath] | Bath = (), lindblad: Iterable[Any] = ()) -> None:
        self.baths, self.lindblad = baths, lindblad
        if is_superoperator(hamiltonian) and is_qobj(hamiltonian):
            self.hamiltonian, dissipators = split_liouvillian("hamiltonian", hamiltonian)
            self._hamiltonian_dims, self._lindblad = subsystem_dims(hamiltonian), self._lindblad + dissipators
        else:
            self.hamiltonian = hamiltonian
        self._shape()

    @property
    def hamiltonian(self) -> Array | Drive:
        return self._hamiltonian

    @hamiltonian.setter
    def hamiltonian(self, value: Any) -> None:
        self._hamiltonian = as_drive("hamiltonian", value) or self._as_hamiltonian("hamiltonian", value)
        self._hamiltonian_dims = subsystem_dims(value)

    @property
    def lindblad(self) -> tuple[LindbladTerm, ...]:
        return self._lindblad

    @lindblad.setter
    def lindblad(self, terms: Any) -> None:
        self._lindblad, self._lindblad_dims = as_lindblad_terms("lindblad", terms)

    def _shape(self) -> tuple[int | None, Dims]:
        """The number of levels, if any operator tells it, and QuTiP's dims; all operators must agree on both."""
        operators = {"hamiltonian": self.hamiltonian}
        for i, bath in enumerate(self.baths):
            operators |= {f"coupling {j} of baths[{i}]": q for j, q in enumerate(bath._couplings)}
        operators |= {f"the operator of lindblad[{i}]": pair[1] for i, pair in enumerate(self.lindblad)}
        dimension, all_dims = None, [self._hamiltonian_dims, self._lindblad_dims, *(bath._dims for bath in self.baths)]
        for name, operator in operators.items():
            sample: Any = operator
            if isinstance(operator, Drive):
                sample = None
                with suppress(Exception):  # a drive need not be defined at 0; each run checks it again
                    sample = operator(0.0)
                all_dims += [subsystem_dims(operator.f), subsystem_dims(sample)]
            if not is_superoperator(sample) and (
                getattr(sample, "shape", None) is not None or isinstance(sample, list)
            ):
                shape = np.shape(sample) if isinstance(sample, list) else sample.shape
                dimension = len(as_operator(name, np.zeros(shape), dimension))
        return dimension, common_dims("hamiltonian, baths and lindblad", all_dims)

    @property
    def dimension(self) -> int:
        """The number of the system's levels."""
        return self._shape()[0] or len(Dynamics(self).at(0.0).hamiltonian)

    def __repr__(self) -> str:
        dynamics = Dynamics(self)
        driven = "driven" if dynamics.drives else "not driven"
        lines = [f"{type(self).__name__}: {dynamics.dimension or '?'} levels, {driven}"]
        if self.lindblad:
            lines[0] += f", {len(self.lindblad)} Lindblad terms"
        return "\n".join(lines + [f"  bath {i}: {bath.environment!r}" for i, bath in enumerate(self.baths)])


class Dynamics:
    """A model as it was when a run began, with its operators at any time.

    `source` is the user's object, and `model` a copy of it that later assignments do not reach.
    """

    def __init__(self, source: OpenSystem) -> None:
        self.source, self.model = source, frozen(source)
        self.hamiltonian, self.baths, self.lindblad = self.model.hamiltonian, self.model.baths, self.model.lindblad
        self.dimension, self.dims = self.model._shape()
        attachments, first = [], 0
        for i, bath in enumerate(self.baths):
            for link in links_of(bath.environment):
                if len(link.vector) != len(bath._couplings):
                    raise ValueError(
                        f"the coupling of baths[{i}] must be {len(link.vector)} operators, as its environment has"
                    )
                attachments.append(Attachment(link, i, tuple(range(first, first + len(link.mixing)))))
                first += len(link.mixing)
        self.attachments = tuple(attachments)
        couplings = [q for bath in self.baths for q in bath._couplings]
        values = [self.hamiltonian, *couplings, *(rate for rate, _ in self.lindblad)]
        self.drives = tuple(value for value in values if isinstance(value, Drive))
        self.has_driven_coupling = any(isinstance(q, Drive) for q in couplings)
        self._constant_channels = None if self.has_driven_coupling else self._channels_at(0.0, 0)

    def _coupling_at(self, bath: int, value: Array | Drive, t: float, dimension: int) -> Array:
        if not isinstance(value, Drive):
            return value
        name = f"the coupling of baths[{bath}] at t = {t:g}"
        return as_hermitian(name, value(t), dimension, self.dims, advice=_COUPLING_ADVICE)

    def _channels_at(self, t: float, dimension: int) -> tuple[Array, ...]:
        couplings = [
            np.array([self._coupling_at(i, q, t, dimension) for q in bath._couplings])
            for i, bath in enumerate(self.baths)
        ]
        return tuple(q for a in self.attachments for q in np.tensordot(a.link.mixing, couplings[a.bath], 1))

    def at(self, t: float) -> Snapshot:
        hamiltonian = self.hamiltonian
        if isinstance(hamiltonian, Drive):
            name = f"hamiltonian at t = {t:g}"
            hamiltonian = self.model._as_hamiltonian(name, hamiltonian(t), self.dimension, self.dims)
        channels = self._constant_channels
        lindblad = tuple(
            (checks.complex_number(f"the rate of lindblad[{i}]", rate(t)) if callable(rate) else rate, operator)
            for i, (rate, operator) in enumerate(self.lindblad)
        )
        return Snapshot(hamiltonian, self._channels_at(t, len(hamiltonian)) if channels is None else channels, lindblad)

    def operator(self, name: str, value: object, t: float = 0.0) -> Array:
        """`value` as an operator on the system."""
        return as_operator(name, value, self.levels(t), self.dims)

    def density_matrix(self, name: str, value: object, t: float) -> Array:
        return as_density_matrix(name, value, self.levels(t), self.dims)

    def levels(self, t: float) -> int:
        """The number of levels, from a time at which the drives are defined."""
        return self.dimension or len(self.at(t).hamiltonian)


class Model(OpenSystem):
    """A system Hamiltonian, its baths and any further Lindblad terms.

    Parameters
    ----------
    hamiltonian
        A Hermitian operator, a `Drive`, a function of time, a QobjEvo or QuTiP's list form; or
        QuTiP's constant Liouvillian, which is split into a Hamiltonian and Lindblad terms.
    baths
        A list of `Bath`; their couplings need not commute. The baths of QuTiP's HEOM solver will do too.
    lindblad
        Pairs (rate, A), each adding rate * (A rho A† - {A†A, rho}/2). A rate is any number,
        a function of time or a `Drive`. An operator alone has the rate 1, as in QuTiP's `c_ops`.
    """

    def liouvillian(self, t: float = 0.0) -> Any:
        """The generator at time `t` as a quimb `MatrixProductOperator`.

        The sites are the system, then each bath's modes, all vectorized row by row. Every bath must
        be given as modes with their cutoffs.
        """
        from pmtn.sites.export import model_mpo  # a convenience that reaches ahead to a later stage

        return model_mpo(Dynamics(self), checks.real_number("t", t))
