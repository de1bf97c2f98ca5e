"""Whether the statistics of a bath exist and can be computed, and how large they will be."""

import math
from dataclasses import replace

import numpy as np

from pmtn.baths.components import Component, require_chemical_potential, require_lead
from pmtn.baths.counting.spectra import diverges, is_undamped, weighted
from pmtn.baths.counting.stages import as_counted
from pmtn.baths.modes.pseudomodes import Pseudomodes, is_stationary
from pmtn.baths.stage import Expansion
from pmtn.model.dynamics import Dynamics
from pmtn.support import round_off
from pmtn.survey.counting import Counting
from pmtn.survey.excitations import hold_all_of_a_charge
from pmtn.survey.problem import Problem

_NAMES = "mean", "variance", "third cumulant", "fourth cumulant"
_SMOOTHER = "Give it a spectral density that falls faster, such as Ohmic"
_SAME_VALUE = 1e-6  # of a coupling's size: a smaller change between two pieces of a drive is no jump


def require_stationary_baths(model: Dynamics, counting: Counting) -> None:
    """The first of the two measurements would change a bath that is not at rest."""
    for part in counting.among(model.components):
        bath = part.bath
        (require_lead if counting.of == "charge" else require_chemical_potential)(model.components, bath)
        modes = part.environment
        if part.anomalous or part.noise_gain != 1 or (isinstance(modes, Pseudomodes) and not is_stationary(modes)):
            raise ValueError(
                f"the heat of baths[{bath}] cannot be counted, since it starts squeezed, displaced or otherwise not at "
                "rest, and measuring its energy would change that; result.heat() gives the mean"
            )


def require_finite_statistics(problem: Problem, counting: Counting) -> None:
    """Refuse what diverges, with the reason."""
    if counting.of == "charge":
        return
    for part in counting.among(problem.model.components):
        environment, name, order = as_counted(part), f"baths[{part.bath}]", counting.order
        for chi in (chi for chi in counting.chis if diverges(environment, -2, chi.imag)):
            raise ValueError(
                f"the characteristic function of {name} at chi = {chi:g} diverges, or needs the tails of its spectrum, "
                "which exponents and functions of time do not give. With the physical bath, any Im chi from 0 to beta "
                "will do"
            )
        is_sudden = not counting.is_rate or _moves_suddenly(problem, part)
        for n in (n for n in range(2, order + 1) if is_sudden and diverges(environment, n - 2)):
            cause = "Lindblad terms or a jump of the coupling" if counting.is_rate else "the sudden start"
            raise ValueError(
                f"the {_NAMES[n - 1]} of the heat in {name} diverges: the spectrum of {part.environment!r} falls no "
                f"faster than 1/omega^{n - 1}, and {cause} can excite modes of any frequency. {_SMOOTHER}, or ask for "
                f"order={n - 1}" + ("" if counting.is_rate else "; cumulant_rates stay finite")
            )
        if isinstance(environment, Expansion) and order > 2 and diverges(environment, order - 3):
            raise ValueError(
                f"the {_NAMES[order - 1]} of the heat in {name} needs a C(t) that is smoother at t = 0 than "
                f"{part.environment!r}; give the physical bath, so that the solver can fit it for this"
            )


def _moves_suddenly(problem: Problem, component: Component) -> bool:
    """Return whether the coupling operator jumps, by a drive or by quantum jumps."""
    snapshots, pieces = problem.schedule.snapshots, problem.schedule.pieces
    for now in snapshots:
        for q in (now.channels[c] for c in component.channels):
            jumps = (a / (np.abs(a).max() or 1) for rate, a in now.lindblad if rate)
            if any(np.abs(q @ a - a @ q).max() > round_off.ACCUMULATED * np.abs(q).max() for a in jumps):
                return True
    if not problem.model.baths[component.bath].is_driven:
        return False
    sides = [(a.inside(a.end), b.inside(b.start)) for a, b in zip(pieces, [*pieces[1:], pieces[0]], strict=True)]
    size = problem.scales.norms[2 * component.channels[0] + 1]
    couplings = ([problem.model.at(t).channels[component.channels[0]] for t in pair] for pair in sides)
    return any(np.abs(before - after).max() > _SAME_VALUE * size for before, after in couplings)


def nothing_flows(problem: Problem, counting: Counting) -> bool:
    """Return whether all steady rates vanish: by a conservation law, in a ground state, or in a finite bath."""
    model = problem.model
    if model.drives:
        return False
    if counting.of == "charge" and hold_all_of_a_charge(model, counting.baths):
        return True
    mus = {getattr(part.environment, "mu", None) for part in model.components if part.is_lead}
    is_cold = all(part.environment.beta == math.inf for part in model.components) and len(mus) < 2
    is_alone = counting.of == "heat" and len(model.baths) == len(counting.baths) and len(mus) < 2
    is_finite = all(is_undamped(as_counted(part)) for part in counting.among(model.components))
    return not model.system.lindblad and (is_cold or is_alone or is_finite)


def with_scales(problem: Problem, counting: Counting) -> Counting:
    """Return `counting` with its unit and its typical variance, from the second order in the coupling."""
    scales, sudden, rate, quanta, fastest = problem.scales, 0.0, 0.0, 0.0, 0.0
    for part in counting.among(problem.model.components):
        environment, horizon = as_counted(part), scales.horizon
        strength = abs(part.weight) * sum(scales.norms[2 * c + 1] ** 2 / 4 for c in part.channels)
        times = np.geomspace(1e-3 * min(1 / environment.frequency_scale, horizon), horizon, 100)
        sizes = 2 * strength * np.abs(weighted(environment)(times)).max(axis=0)
        rate += float(np.trapezoid(sizes, times))
        quanta += float(np.trapezoid(sizes * (horizon - times), times))
        sudden += 2 * strength * environment.noise**2 * min(environment.frequency_scale * horizon, 1) ** 2
        fastest = max(fastest, environment.frequency_scale)
    mus = [getattr(part.environment, "mu", None) or 0.0 for part in problem.model.components if part.is_lead]
    rate, quantum = min(rate, math.sqrt(rate * fastest)), scales.frequency + float(np.ptp(mus or [0]))
    if counting.of == "charge":
        return replace(counting, typical=rate if counting.is_rate else min(quanta, 1))
    if counting.is_rate:
        return replace(counting, unit=max(quantum, min(rate, fastest)) or 1.0, typical=rate)
    order = max(counting.order, 2)
    unit = max(quantum, (sudden * fastest ** (order - 2)) ** (1 / order)) or 1.0
    return replace(counting, unit=unit, typical=(sudden + min(quanta, 1) * quantum**2) / unit**2)
