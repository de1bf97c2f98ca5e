"""Damped modes with complex parameters (Menczel et al., arXiv:2401.11830)."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import scipy.linalg

from pmtn import checks
from pmtn.baths.stage import Expansion, checked_cutoff, describe_cutoffs, sum_of_exponentials
from pmtn.checks import Array


@dataclass(frozen=True)
class Pseudomode:
    """A mode with the frequency `omega`, damping `gamma`, occupation `n` and squared coupling `lam2`.

    All four may be complex, and none is ever conjugated.

    Parameters
    ----------
    cutoff
        The number of Fock levels kept. None leaves it to the solver.
    occupation, squeezing, displacement
        A Gaussian initial state in place of the stationary one: its central moments <b†b> (None is `n`)
        and <bb>, and its mean <b>.
    """

    omega: complex
    gamma: complex
    n: complex
    lam2: complex
    cutoff: int | None = None
    _: KW_ONLY
    occupation: complex | None = None
    squeezing: complex = 0
    displacement: complex = 0

    def __post_init__(self) -> None:
        names = ["omega", "gamma", "n", "lam2", "squeezing", "displacement"] + ["occupation"] * (
            self.occupation is not None
        )
        for name in names:
            object.__setattr__(self, name, checks.complex_number(name, getattr(self, name)))
        if self.cutoff is not None:
            object.__setattr__(self, "cutoff", checked_cutoff(self.cutoff, squared=True))
        start = self.n if self.occupation is None else self.occupation
        for name, value in (("n", self.n), ("occupation", start)):
            if value.real <= -0.5:
                raise ValueError(f"{name} must have a real part above -1/2, got {value}")
        if self.gamma.real / 2 < abs(self.omega.imag) * (1 - 1e-12):
            raise ValueError(
                f"gamma must have a real part of at least 2 |Im omega|, got {self.gamma} and omega {self.omega}"
            )
        if abs(self.squeezing) >= start.real + 0.5:
            raise ValueError(
                f"squeezing must be smaller than occupation + 1/2 = {start.real + 0.5:g}, got {self.squeezing}"
            )

    def __repr__(self) -> str:
        values = {name: value for name, value in vars(self).items() if value or name in ("omega", "gamma", "n", "lam2")}
        return f"Pseudomode({', '.join(f'{k}={v if v.imag else v.real:.4g}' for k, v in values.items())})"


class Pseudomodes(Expansion, Sequence):
    """A sequence of `Pseudomode` that stands for one bath.

    Parameters
    ----------
    hopping
        A matrix g with an empty diagonal that adds sum g_mn b_m† b_n to the modes' Hamiltonian.
    terminator, error, beta
        As for `Exponents`.
    """

    # The amplitudes and rates behind the modes, if their regularization is left to the solver.
    _open_regularization: tuple[Array, Array] | None = None

    def __init__(
        self,
        modes: Iterable[Pseudomode],
        *,
        hopping: Any = None,
        terminator: complex = 0.0,
        error: float | None = None,
        beta: float | None = None,
    ) -> None:
        super().__init__(terminator, error, beta)
        self._modes = tuple(modes) if isinstance(modes, Iterable) else (None,)
        if not all(isinstance(mode, Pseudomode) for mode in self._modes):
            raise TypeError(f"modes must be a list of Pseudomode, got {modes!r}")
        self.hopping = hopping

    @property
    def hopping(self) -> Array | None:
        return self._given_hopping

    @hopping.setter
    def hopping(self, hopping: Any) -> None:
        matrix = None if hopping is None else checks.number_array("hopping", hopping)
        if matrix is not None and (matrix.shape != (len(self),) * 2 or matrix.diagonal().any()):
            raise ValueError(
                f"hopping must be a {len(self)} x {len(self)} matrix with zeros on its diagonal, got {hopping!r}"
            )
        self._given_hopping = matrix

    def __len__(self) -> int:
        return len(self._modes)

    def __getitem__(self, index: Any) -> Any:
        return self._modes[index]

    def __add__(self, other: "Pseudomodes") -> "Pseudomodes":
        if not isinstance(other, Pseudomodes):
            return NotImplemented
        if self._open_regularization or other._open_regularization:
            raise ValueError("regularization must be given before pseudomodes are added; or add their exponents")
        hopping = scipy.linalg.block_diag(self._hopping, other._hopping)
        return Pseudomodes([*self, *other], hopping=hopping if hopping.any() else None, **self._carried_with(other))

    @property
    def cutoffs(self) -> tuple[int | None, ...]:
        return tuple(mode.cutoff for mode in self)

    @property
    def _hopping(self) -> Array:
        return np.zeros((len(self),) * 2) if self.hopping is None else self.hopping

    def _column(self, name: str) -> Array:
        return np.array([getattr(mode, name) for mode in self], dtype=complex)

    @property
    def frequency_scale(self) -> float:
        return float((np.abs(self._column("gamma")) + np.abs(self._column("omega"))).max(initial=0)) or 1.0

    def _terms(self, retarded: bool = False) -> tuple[Array, Array]:
        """Amplitudes and rates, for modes without hopping."""
        omega, gamma, n, lam2 = (self._column(name) for name in ("omega", "gamma", "n", "lam2"))
        omega = -omega if retarded else omega
        return np.append(lam2 * (n + 1), lam2 * n), np.append(gamma / 2 + 1j * omega, gamma / 2 - 1j * omega)

    def _correlation(self, times: Array, retarded: bool = False) -> Array:
        if self.hopping is None:
            return sum_of_exponentials(*self._terms(retarded), times)
        omega, gamma, n, lam2 = (self._column(name) for name in ("omega", "gamma", "n", "lam2"))
        energies, lam = np.diag(omega) + self.hopping, np.sqrt(lam2)
        sides = [
            (np.diag(gamma / 2) + 1j * energies, n + (not retarded)),
            (np.diag(gamma / 2) - 1j * energies.T, n + retarded),
        ]
        return np.sum([lam @ scipy.linalg.expm(-times[:, None, None] * a) @ (lam * w) for a, w in sides], axis=0)

    def retarded_correlation(self, t: Any) -> Any:
        """C_ret(t) for t >= 0. The modes are equivalent to a bath if it is the conjugate of `correlation`."""
        times = checks.number_array("t", t, real=True)
        return self._correlation(times.ravel(), retarded=True).reshape(times.shape)[()]

    def __repr__(self) -> str:
        return self._summary(
            f"{len(self)} modes", describe_cutoffs(self.cutoffs), *["hopping"] * (self.hopping is not None)
        )
