"""The methods that a user can ask for."""

from dataclasses import dataclass

from pmtn.support import checks


@dataclass(frozen=True)
class TensorMethod:
    dt: float | None = None
    svd_tol: float | None = None
    max_bond: int | None = None

    def __post_init__(self) -> None:
        if self.dt is not None:
            object.__setattr__(self, "dt", checks.positive("dt", self.dt))
        if self.svd_tol is not None:
            svd_tol = checks.positive("svd_tol", self.svd_tol, allow_zero=True)
            object.__setattr__(self, "svd_tol", svd_tol and checks.tolerance("svd_tol", svd_tol))
        if self.max_bond is not None:
            object.__setattr__(self, "max_bond", checks.integer("max_bond", self.max_bond, 1))


@dataclass(frozen=True)
class TEBD(TensorMethod):
    """Trotter gates, with the system travelling along the chain and back. Fast modes do not limit the step.

    Parameters
    ----------
    dt
        The longest step; the error then falls as dt². None adapts the step and extrapolates to
        fourth order, which is usually faster at equal accuracy.
    svd_tol
        Singular values below this share of the largest are dropped. None chooses it from `tol`.
    max_bond
        A limit on the bond dimension, to bound time and memory. The run warns if it costs accuracy.
    """


@dataclass(frozen=True)
class TDVP(TensorMethod):
    """The one-site time-dependent variational principle, with bonds that expand as needed.

    It has no splitting error between system and baths, so it suits many-level systems with several
    baths, but very fast modes shorten its steps. The parameters are those of `TEBD`.
    """


@dataclass(frozen=True)
class Exact:
    """The whole truncated space as one vector, with no tensor compression. Fastest for small problems."""


Method = TEBD | TDVP | Exact
