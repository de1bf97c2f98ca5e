"""What a run asks of a bath's expansion."""

import math
from dataclasses import dataclass

from pmtn.baths.expansions.resonances import Resonances


@dataclass(frozen=True)
class CountedHeat:
    """How the cumulants of a bath's heat depend on the derivatives of C(t), with one weight for each order.

    The weights take a kink at t = 0, or an error of the value, to an error in the state. A value need never be better
    than `weakness` relative to its own size. `earliest` is the first time at which the heat is measured.
    """

    kink_weights: tuple[float, ...]
    value_weights: tuple[float, ...]
    weakness: float
    earliest: float


@dataclass(frozen=True)
class Target:
    """What the expansion of one bath needs to know of the run.

    Attributes
    ----------
    horizon, frequency
        The length of the run, and the highest frequency at which the system probes the bath.
    strength
        About the square of the spread of the coupling operator's eigenvalues.
    tol
        The error allowed in the system's state.
    aim
        A smaller error that is worth a few more terms, since the fit is then an independent check of an earlier one.
    pseudomodes, terminator
        Whether the modes must be pseudomodes, and whether a terminator may be added.
    settles, is_steady
        Whether the run goes on to the steady state or the limit cycle, however weak the coupling; and whether it asks
        for nothing but the steady state.
    earliest
        How soon after the start the current of a lead is measured.
    is_known_by_lines
        Whether the system's transitions say where the fit matters, as in a steady state or in a long run.
    resonances
        Where the system probes the bath's spectrum, and how sensitive it is there.
    heat
        What else is asked, if the cumulants of the bath's heat are wanted.
    """

    horizon: float
    frequency: float
    strength: float
    tol: float
    aim: float = math.inf
    pseudomodes: bool = False
    terminator: bool = True
    settles: bool = False
    is_steady: bool = False
    earliest: float = math.inf
    is_known_by_lines: bool = False
    resonances: Resonances = Resonances()
    heat: CountedHeat | None = None
