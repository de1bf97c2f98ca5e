"""An environment with the operator through which it acts."""

import math
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from operator import add
from typing import Self

import numpy as np

from pmtn.baths.components import CorrelationMatrix, Squeezed
from pmtn.baths.detailed_balance import are_filled_modes
from pmtn.baths.from_qutip import EnvironmentLike, as_environment, as_lead_environment
from pmtn.baths.leads.stage import LeadStage
from pmtn.baths.physical.environment import Environment, summands
from pmtn.baths.physical.thermal import RotatingPart, Thermal
from pmtn.baths.positivity import require_positive
from pmtn.baths.reduction.prepared import ReducedEnvironment
from pmtn.baths.stage import Stage
from pmtn.model.drive import Drive, as_drive, with_function
from pmtn.model.lattice.lattice import Operator, adjoint, any_hermitian, any_operator, dense
from pmtn.model.lattice.leads import require_room_for_leads
from pmtn.model.lattice.operators import LatticeOperator
from pmtn.support.errors import warn_accuracy
from pmtn.support.inputs import common_dims, is_qobj, qutip_classes, subsystem_dims
from pmtn.support.parameters import Adjustable, Parameter
from pmtn.support.types import Dims, DrivenOperatorLike, OperatorLike, QutipEnvironment

COUPLING_ADVICE = "; for a coupling like sigma_+ b + sigma_- b†, use Bath.excitation_conserving"


def _checked_environment(name: str, value: object) -> Stage | CorrelationMatrix | Squeezed:
    environment = value if isinstance(value, CorrelationMatrix | Squeezed) else as_environment(name, value)
    require_positive(name, environment)
    return environment


class CoupledEnvironment(Adjustable):
    """The base of `Bath` and `Lead`: an environment and its coupling, each checked when it is assigned."""

    environment = Parameter(_checked_environment)
    dims: Dims

    def __init__(
        self, coupling: DrivenOperatorLike, environment: EnvironmentLike | CorrelationMatrix | Squeezed
    ) -> None:
        self.environment = environment
        self.coupling = coupling

    @property
    def couplings(self) -> tuple[Operator | Drive, ...]:
        return self._couplings

    @property
    def is_driven(self) -> bool:
        return any(isinstance(q, Drive) for q in self._couplings)

    @property
    def coupling(self) -> Operator | Drive | tuple[Operator | Drive, ...]:
        return self._couplings if isinstance(self.environment, CorrelationMatrix) else self._couplings[0]

    @coupling.setter
    def coupling(self, coupling: DrivenOperatorLike) -> None:
        given: Sequence[object] = [coupling]
        if isinstance(self.environment, CorrelationMatrix):
            if not (isinstance(coupling, list | tuple) and len(coupling) == self.environment.size):
                raise ValueError(f"coupling must be a list of {self.environment.size} operators, got {coupling!r}")
            given = coupling
        self._couplings: tuple[Operator | Drive, ...] = tuple(
            as_drive("coupling", q) or any_hermitian("coupling", q, advice=COUPLING_ADVICE) for q in given
        )
        self.dims = common_dims("the couplings", map(subsystem_dims, given))

    @classmethod
    def excitation_conserving(
        cls, lowering: DrivenOperatorLike, environment: EnvironmentLike, absorption: EnvironmentLike | None = None
    ) -> Self:
        """Make the bath of the interaction L† B + L B†, with L the operator `lowering`, constant or driven.

        A thermal `environment` with a spectral density supplies both <B(t) B†(0)> and <B†(t) B(0)>.
        Any other is <B(t) B†(0)> itself, and `absorption`, if given, is <B†(t) B(0)>. Without that, exponents
        or empty modes that carry a temperature above 0 give a warning, and the bath does not count as thermal.

        Examples
        --------
        An atom in a lossless cavity, whose excitation oscillates as cos²(g t):

        >>> cavity = pmtn.Pseudomodes([pmtn.Pseudomode(omega=1, gamma=0, n=0, lam2=1)])
        >>> bath = pmtn.Bath.excitation_conserving(sigma_minus, cavity)
        >>> result = pmtn.evolve(pmtn.Model(sigma_z / 2, [bath]), [1, 0], [0, np.pi / 3])
        >>> print(f"{result.states[-1][0, 0].real:.2f}")
        0.25
        """
        operator = as_drive("lowering", lowering) or any_operator("lowering", lowering)
        emitted = as_environment("environment", environment)
        if absorption is None:
            (emitted, absorbed), beta = _emission_and_absorption(emitted), None
        else:
            absorbed = as_environment("absorption", absorption)
            beta = emitted.beta if absorbed.beta is None else None
        # L† B + L B† = Q1 X1 + Q2 X2, with the quadratures X1 = (B + B†)/2 and X2 = i (B - B†)/2.
        weights = np.array([[1, -1j], [1j, 1]]) / 4
        terms = [(weights, emitted)] if absorbed is None else [(weights, emitted), (weights.T, absorbed)]
        quadratures = [_quadrature(operator, phase, _hermitian_part) for phase in (2, 2j)]
        bath = cls(quadratures, CorrelationMatrix(terms, beta=beta))
        bath.dims = subsystem_dims(operator.f if isinstance(operator, Drive) else lowering)
        return bath

    def __repr__(self) -> str:
        return f"Bath({'driven ' if self.is_driven else ''}coupling, {self.environment!r})"


def _emission_and_absorption(environment: Stage) -> tuple[Stage, Stage | None]:
    if isinstance(environment, Thermal):  # also at temperature 0, which may be raised later
        return RotatingPart(environment, +1), RotatingPart(environment, -1)
    if isinstance(environment, Environment) and environment.has_spectrum:
        return environment.rotating_parts()
    if any((part.beta or math.inf) < math.inf and not are_filled_modes(part) for part in summands(environment)):
        warn_accuracy(
            f"{environment!r} has a temperature above 0, but no spectral density from which to tell emission from "
            "absorption. All of it is taken as <B(t) B†(0)>, so the bath is not thermal. Give the physical environment "
            "itself, or also the `absorption`; if this is what you mean, leave out the temperature"
        )
    return environment, None


def without_reductions(bath: CoupledEnvironment) -> CoupledEnvironment:
    """Return a copy of `bath` without its stored reductions, for runs that they were not made for."""
    bath = copy(bath)
    if isinstance(bath.environment, ReducedEnvironment):
        bath.environment = bath.environment.source
    return bath


def _hermitian_part(operator: Operator) -> Operator:
    return add(operator, adjoint(operator)) / 2


def _dense_hermitian_part(operator: Operator) -> Operator:
    return _hermitian_part(dense(operator))


class _DrivenQuadrature(Adjustable):
    def __init__(self, drive: Drive, phase: complex, part: Callable[[Operator], Operator]) -> None:
        self._drive, self._phase, self._part = drive, phase, part

    def __call__(self, t: float) -> Operator:
        return self._part(self._phase * any_operator(f"the driven coupling at t = {t:g}", self._drive(t)))


def _quadrature(operator: Operator | Drive, phase: complex, part: Callable[[Operator], Operator]) -> Operator | Drive:
    """Return `part` of `phase` times `operator`, as a drive if the operator is one."""
    if isinstance(operator, Drive):
        return with_function(operator, _DrivenQuadrature(operator, phase, part))
    return part(phase * operator)


class Lead(CoupledEnvironment):
    """A reservoir of fermions c_k, coupled through d† c_k + c_k† d. A model takes it among its `baths`.

    Parameters
    ----------
    d
        The annihilation operator of the orbital, as from `operators.fermion_modes`; any odd operator, or a drive.
    environment
        A `Lorentzian`, a `Hybridization`, `LeadExponents`, or one of QuTiP's fermionic environments.

    Examples
    --------
    A level at the chemical potential fills halfway:

    >>> (d,) = pmtn.operators.fermion_modes(1)
    >>> lead = pmtn.Lead(d, pmtn.Lorentzian(1.0, 2.0, temperature=1.0).pade(1))
    >>> result = pmtn.evolve(pmtn.Model(np.zeros((2, 2)), [lead]), [1, 0], [0, 10])
    >>> print(f"{result.states[-1][1, 1].real:.2f}")
    0.50
    """

    environment: LeadStage = Parameter(as_lead_environment)  # type: ignore[assignment]

    def __init__(self, d: DrivenOperatorLike, environment: LeadStage | QutipEnvironment) -> None:
        super().__init__(d, environment)

    @property
    def d(self) -> Operator | Drive:
        return self._d

    @d.setter
    def d(self, d: DrivenOperatorLike) -> None:
        self.coupling = d

    @property
    def coupling(self) -> Operator | Drive:
        return self._d

    @coupling.setter
    def coupling(self, d: DrivenOperatorLike) -> None:
        self._d = given = as_drive("d", d) or any_operator("d", d)
        if isinstance(given, LatticeOperator):
            require_room_for_leads(given.dims)
        self._couplings = tuple(_quadrature(given, phase, _dense_hermitian_part) for phase in (1, -1j))
        self.dims = subsystem_dims(d)

    def __repr__(self) -> str:
        return f"Lead({'driven ' if self.is_driven else ''}d, {self.environment!r})"


BathLike = CoupledEnvironment | QutipEnvironment | tuple[QutipEnvironment, OperatorLike]


def checked_baths(name: str, baths: object) -> tuple[CoupledEnvironment, ...]:
    given = list(baths) if isinstance(baths, Iterable) and _from_heom_pair(baths) is None else [baths]
    return tuple(_as_bath(f"{name}[{i}]", bath) for i, bath in enumerate(given))


def _from_heom_pair(value: object) -> CoupledEnvironment | None:
    """Convert QuTiP's pair (environment, Q), or return None. Two of its HEOM baths in a list are no such pair."""
    if not (isinstance(value, tuple | list) and len(value) == 2):
        return None
    first = qutip_classes(value[0])
    if "FermionicEnvironment" in first and ("FermionicBath" not in first or is_qobj(value[1])):
        return Lead(value[1], value[0])
    is_pair = "BosonicEnvironment" in first and ("BosonicBath" not in first or is_qobj(value[1]))
    return CoupledEnvironment(value[1], value[0]) if is_pair else None


def _as_bath(name: str, bath: object) -> CoupledEnvironment:
    if isinstance(bath, CoupledEnvironment):
        return bath
    if "BosonicBath" in qutip_classes(bath) and (exponents := getattr(bath, "exponents", None)):
        return CoupledEnvironment(exponents[0].Q, as_environment(name, bath))
    if "FermionicBath" in qutip_classes(bath) and (exponents := getattr(bath, "exponents", None)):
        return Lead(exponents[0].Q, as_lead_environment(name, bath))
    if (converted := _from_heom_pair(bath)) is None:
        raise TypeError(f"{name} must be a Bath(coupling, environment) or a Lead(d, environment), got {bath!r}")
    return converted
