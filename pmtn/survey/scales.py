"""A problem's own units of time and strength, so that no threshold has to be absolute."""

from dataclasses import dataclass

import numpy as np

from pmtn.baths.transforms import has_undamped_modes
from pmtn.model.dynamics import Dynamics
from pmtn.model.schedule import Schedule
from pmtn.network.superoperators import Couplings
from pmtn.support.types import Array
from pmtn.survey.frames import frame_of
from pmtn.tuning.steady_states import SETTLING_TIMES

_FORGOTTEN = 0.05  # |C| falls to this share of its largest value in about three decay times.


@dataclass(frozen=True, eq=False)
class Scales:
    """A problem's duration, the highest frequency that its baths feel, and its largest `Couplings.norms`."""

    horizon: float
    frequency: float
    norms: Array

    def covering(self, other: "Scales") -> "Scales":
        """Return the larger of each."""
        return Scales(
            max(self.horizon, other.horizon), max(self.frequency, other.frequency), np.maximum(self.norms, other.norms)
        )


def _only_dephases(schedule: Schedule) -> bool:
    """Return whether the Hamiltonian commutes with all couplings, so that the baths never feel its frequencies."""
    hamiltonians = np.array([now.hamiltonian for now in schedule.snapshots])
    couplings = [q for now in schedule.snapshots for q in now.channels]
    slack = 1e-14 * np.abs(hamiltonians).max()
    return bool(couplings) and all(
        np.abs(hamiltonians @ q - q @ hamiltonians).max() <= slack * np.abs(q).max() for q in couplings
    )


def scales_of(model: Dynamics, schedule: Schedule, horizon: float) -> Scales:
    """Return the scales of a run. A `horizon` of 0 is replaced by the model's shortest time."""
    # A bosonic bath is fitted in the laboratory, but a lead around its chemical potential.
    frame = frame_of(model, schedule, [part.is_lead for part in model.components])
    splitting = schedule.splitting if frame is None else frame.splitting(schedule)
    splitting = 0.0 if not model.is_lattice and _only_dephases(schedule) else splitting
    damping = max(now.damping for now in schedule.snapshots)
    frequency = float(splitting + schedule.frequency + damping)
    norms = np.max([Couplings(now.channels).norms for now in schedule.snapshots], axis=0)
    if not horizon:
        fastest = max([frequency, *(component.environment.frequency_scale for component in model.components)])
        horizon = 1 / (fastest or 1.0)
    return Scales(horizon, frequency, norms)


def settling_time(model: Dynamics, scales: Scales) -> float:
    """Return a time that is long against the system's periods and the memory of its baths."""
    times = [1 / scales.frequency] if scales.frequency else []
    if leads := [part for part in model.components if part.is_lead]:  # They may be too weak to show in the other times.
        rate = sum(
            (part.noise * scales.norms[2 * part.channels[0]]) ** 2 / part.environment.frequency_scale for part in leads
        )
        times += [1 / rate / SETTLING_TIMES] if rate else []
    for component in model.components:
        if leads and has_undamped_modes(component.environment):  # The leads damp them.
            continue
        delays = np.geomspace(0.1, 1e4, 200) / component.environment.frequency_scale
        if (sizes := np.abs(component.environment.correlation(delays))).any():
            times.append(delays[sizes >= _FORGOTTEN * sizes.max()][-1] / 3)
    return SETTLING_TIMES * max(times, default=1.0)
