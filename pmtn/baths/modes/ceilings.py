"""Pseudomodes whose cutoffs are only upper limits, so that the solver may hold them in a cheaper form."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomode, Pseudomodes, exponential_terms, is_stationary
from pmtn.baths.stage import carried
from pmtn.support import round_off
from pmtn.support.types import Array

FAINT_DAMPING = 1e-11  # Dissipatons must decay, so an undamped mode gets this share of its frequency.

# How a mode is held. Files store these strings.
#   "given":    in the Fock space that the user gave
#   "growing":  in a Fock space that grows up to the cutoff
#   "ladders":  in the damping basis
#   "shared":   in one small Hilbert space with other modes that start empty
#   "stand-in": not at all, since equivalent dissipatons replace all the bath's modes
#   "thermofield": as two empty modes in a ket, which replace one warm and undamped mode
Form = Literal["given", "growing", "ladders", "shared", "stand-in", "thermofield"]

_AS_GIVEN: tuple[Form] = ("given",)


class Ceilings(Pseudomodes):
    """Pseudomodes, each with the `Form` in which the solver holds it.

    The forms "ladders", "shared" and "stand-in" have no cutoff, so the user's cutoff must make no difference.
    `beyond` is the weight that each such mode was found to have beyond its cutoff, and `effect` estimates what cutting
    it off would do to the state. For coupled modes, `fitted` holds the equivalent dissipatons.
    """

    def __init__(
        self,
        modes: Iterable[Pseudomode],
        *,
        forms: Iterable[Form],
        beyond: Array,
        effect: float,
        hopping: ArrayLike | None,
        terminator: complex,
        error: float | None,
        beta: float | None,
        missing_reorganization: float = 0.0,
        fitted: Dissipatons | None = None,
    ) -> None:
        super().__init__(modes, hopping=hopping, terminator=terminator, error=error, beta=beta)
        self.missing_reorganization = missing_reorganization
        self.forms, self.beyond, self.effect, self.fitted = tuple(forms), beyond, effect, fitted

    def _correlation(self, times: Array, retarded: bool = False) -> Array:
        if self.fitted is None or retarded:
            return super()._correlation(times, retarded)
        return self.fitted.correlation(times)

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, Pseudomodes.__name__, 1)


def forms_of(modes: Pseudomodes) -> tuple[Form, ...]:
    return modes.forms if isinstance(modes, Ceilings) else _AS_GIVEN * len(modes)


def count_shared(modes: object) -> int:
    """Return how many of the modes share one site."""
    return modes.forms.count("shared") if isinstance(modes, Ceilings) else 0


def runs_as_dissipatons(modes: object) -> bool:
    return isinstance(modes, Ceilings) and "stand-in" in modes.forms


def are_replaced(modes: object) -> bool:
    """Return whether something equivalent runs in the place of the modes, so that their own state is not known."""
    return isinstance(modes, Ceilings) and not {"stand-in", "thermofield"}.isdisjoint(modes.forms)


def equivalent_dissipatons(modes: Pseudomodes) -> Dissipatons | None:
    """Return dissipatons that act on the system as `modes` would without cutoffs, or None if there are none."""
    if isinstance(modes, Ceilings) and modes.fitted is not None:
        return modes.fitted
    if modes.hopping is not None or not is_stationary(modes):
        return None
    if any(mode.gamma.real / 2 <= abs(mode.omega.imag) for mode in modes):
        return None
    (amplitudes, rates), (_, retarded_rates) = exponential_terms(modes), exponential_terms(modes, retarded=True)
    present = amplitudes != 0
    # One list of terms for C and for the conjugate of C_ret, which must be C again.
    both = Dissipatons(
        np.append(amplitudes[present], -amplitudes[present].conj()),
        np.append(rates[present], retarded_rates[present].conj()),
    )
    if not present.any() or np.abs(both.amplitudes).max() > round_off.ACCUMULATED * np.abs(amplitudes).max():
        return None
    return Dissipatons(amplitudes[present], rates[present])


def as_dissipatons(modes: Pseudomodes) -> Pseudomodes | Dissipatons:
    """Return open pseudomodes as dissipatons, for a hierarchy that has no other kind of ladders."""
    if any(modes.cutoffs):
        return modes
    damped = [replace(mode, gamma=mode.gamma or FAINT_DAMPING * abs(mode.omega)) for mode in modes]
    found = equivalent_dissipatons(Pseudomodes(damped, hopping=modes.hopping))
    return modes if found is None else Dissipatons(found.amplitudes, found.rates, **carried(modes))
