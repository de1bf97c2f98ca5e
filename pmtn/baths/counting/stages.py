"""The form in which a bath is taken when its heat is counted."""

import numpy as np

from pmtn.baths.components import Component
from pmtn.baths.modes.ceilings import FAINT_DAMPING, as_dissipatons
from pmtn.baths.modes.dissipatons import Dissipatons
from pmtn.baths.modes.pseudomodes import Pseudomodes, are_empty, terms_of_empty_modes
from pmtn.baths.reduction.prepared import unreduced
from pmtn.baths.stage import Stage


def as_counted(component: Component) -> Stage:
    """Return its environment without stored reductions, and with dissipatons in place of pseudomodes."""
    environment, name = unreduced(component.environment), f"the heat of baths[{component.bath}]"
    if environment.terminator:
        raise ValueError(
            f"{name} cannot be counted, since its terminator stands for modes of unknown frequencies; leave it out, or "
            "give the physical bath"
        )
    if any(getattr(environment, "cutoffs", ())) or getattr(environment, "depth", None) is not None:
        raise ValueError(f"{name} is counted on modes with open cutoffs; leave `cutoff` and `depth` out")
    if not isinstance(environment, Pseudomodes):
        return environment
    if environment.unregularized is not None:
        return Dissipatons(*environment.unregularized)
    if environment.hopping is not None and are_empty(environment):
        amplitudes, rates = terms_of_empty_modes(environment)
        return Dissipatons(amplitudes, np.maximum(rates.real, FAINT_DAMPING * np.abs(rates)) + 1j * rates.imag)
    found = as_dissipatons(environment)
    if isinstance(found, Pseudomodes) or not (component.is_real or are_empty(environment)):
        raise ValueError(f"{name} cannot be counted on these pseudomodes; give the bath that they stand for")
    return found
