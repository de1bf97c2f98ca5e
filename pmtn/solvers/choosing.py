"""From one number, the precision, to all settings of a pass.

The factors here are calibrated (see examples/benchmarks/calibration.py) so that each source of error
stays at or below the precision. They only have to be roughly right, since passes are compared.
"""

import math
from dataclasses import replace

import numpy as np

from pmtn.baths.automatic import Target, choose_modes, expansion_error, require_known
from pmtn.baths.pseudomodes import Pseudomodes
from pmtn.methods.choices import TEBD, Exact, Method, TensorMethod
from pmtn.model import Attachment, Dynamics
from pmtn.network.joint import Dense
from pmtn.network.system import Couplings
from pmtn.runs.fingerprint import bath_fingerprint
from pmtn.runs.progress import Run
from pmtn.runs.settings import Scales, Settings
from pmtn.schedule import Schedule
from pmtn.sites import layout
from pmtn.sites.blocks import Block
from pmtn.sites.fock import Fock
from pmtn.sites.growth import allowed_leak
from pmtn.sites.wiring import Modes, Wiring

_SINGULAR_VALUES = 0.15
_STEP_PHASE = 20.0
_EXACT_STEP = 0.01
_EXACT_WHEN_ALL_IS_FIXED = 1e-9  # costs little, and then nothing else limits the accuracy

_LARGEST_PRODUCT = 6000  # states of the fixed sites, up to which the whole vector beats a chain
_STIFFEST = 300.0  # fastest rate times the horizon, per step that a chain would need
_USUAL_PRECISION = 2e-6
_MOST_MEASURED = 1000  # outputs; where there are more, most are interpolated


def _only_dephases(schedule: Schedule) -> bool:
    """Whether the Hamiltonian commutes with all couplings, so that the baths never feel its frequencies."""
    hamiltonians = np.array([now.hamiltonian for now in schedule.snapshots])
    couplings = [q for now in schedule.snapshots for q in now.channels]
    slack = 1e-14 * np.abs(hamiltonians).max()
    return bool(couplings) and all(
        np.abs(hamiltonians @ q - q @ hamiltonians).max() <= slack * np.abs(q).max() for q in couplings
    )


def scales_of(model: Dynamics, schedule: Schedule, horizon: float) -> Scales:
    """A `horizon` of 0 is replaced by the model's shortest time."""
    spreads = [float(np.ptp(np.linalg.eigvalsh(now.hamiltonian))) for now in schedule.snapshots]
    if _only_dephases(schedule):
        spreads = [0.0]
    dampings = [sum(abs(rate) * np.linalg.norm(a, 2) ** 2 for rate, a in now.lindblad) for now in schedule.snapshots]
    frequency = float(max(spreads) + schedule.frequency + max(dampings))
    norms = np.max([Couplings(now.channels).norms for now in schedule.snapshots], axis=0)
    if not horizon:
        horizon = 1 / (max([frequency, *(a.link.environment.frequency_scale for a in model.attachments)]) or 1.0)
    return Scales(horizon, frequency, norms)


def _target(run: Run, attachment: Attachment, scales: Scales, precision: float) -> Target:
    link = attachment.link
    commuting, anticommuting = (max(scales.norms[2 * c + side] for c in attachment.channels) for side in (0, 1))
    strength = commuting * max(commuting, anticommuting / 2) * len(attachment.channels) ** 2
    return Target(
        horizon=scales.horizon * (1 + link.anomalous),
        frequency=scales.frequency,
        strength=float(strength * abs(link.weight) * link.stretch),
        tol=precision / math.sqrt(len(run.model.attachments)),
        pseudomodes=run.pseudomodes,
        terminator=not link.anomalous,
        settles=run.plan.settles,
    )


def _choose_modes(run: Run, scales: Scales, precision: float) -> tuple[tuple[Modes, ...], float]:
    chosen: dict[tuple[int, Target], tuple[Modes, float]] = {}  # several baths often share an environment
    all_modes, errors = [], []
    for attachment in run.model.attachments:
        link, target = attachment.link, _target(run, attachment, scales, precision)
        if run.pseudomodes and (link.anomalous or link.stretch != 1):
            raise ValueError("a Squeezed bath has no pseudomodes to observe; give Pseudomodes with `squeezing`")
        require_known(link.environment, replace(target, tol=run.tol))
        key = id(link.environment), target
        if key not in chosen:
            chosen[key] = choose_modes(link.environment, target)
        modes, error = chosen[key]
        if isinstance(modes, Pseudomodes) and not link.is_real and not isinstance(link.environment, Pseudomodes):
            modes = _at_zero_temperature(modes)
        all_modes.append(modes)
        errors.append(error)
    return tuple(all_modes), math.hypot(*errors)


def _at_zero_temperature(modes: Pseudomodes) -> Pseudomodes:
    """The same C(t) from modes with N = 0, since a filled mode would absorb through the conjugate coupling."""
    halves = [
        replace(mode, omega=sign * mode.omega, n=0, lam2=weight * mode.lam2)
        for mode in modes
        for sign, weight in ((1, mode.n + 1), (-1, mode.n))
        if weight
    ]
    return Pseudomodes(halves, terminator=modes.terminator, beta=modes.beta)


def error_of_modes(run: Run, modes: tuple[Modes, ...], scales: Scales) -> float:
    """The expansion error of modes that were chosen for another horizon."""
    errors = [
        expansion_error(attachment.link.environment, part, _target(run, attachment, scales, run.tol))
        for attachment, part in zip(run.model.attachments, modes, strict=True)
    ]
    return math.hypot(*errors)


def _fastest_method(run: Run, parts: list[layout.Recipe | Block], scales: Scales, precision: float) -> Method:
    if run.plan.initial is not None:
        return Exact() if isinstance(run.plan.initial._joint, Dense) else TEBD()
    product, rates = 1, [0.0]
    for part in parts:
        if isinstance(part, Fock):
            product *= math.prod(part.cutoffs) ** 2
            rates += [abs(mode.gamma) for mode in part.pseudomodes]
        else:
            product *= 1 if isinstance(part, Block) else len(part.occupations)
            rates += [np.abs(block.decay).max() for block in ([part] if isinstance(part, Block) else part.blocks)]
    if any(isinstance(part, Block) for part in parts):
        product *= 20 + sum(part.size for part in parts if isinstance(part, Block))
    frequency = scales.frequency
    if run.plan.settles:  # then something does not commute, and a chain's steps must follow the Hamiltonian
        frequency = max(frequency, float(np.ptp(np.linalg.eigvalsh(run.model.at(run.plan.span[0]).hamiltonian))))
    steps = 20 + min(len(run.plan.legs[-1].times), _MOST_MEASURED) + 5 * frequency * scales.horizon
    steps *= max(_USUAL_PRECISION / precision, 1) ** 0.4  # fast modes lower the order of a chain's steps
    stiff = max(rates) * scales.horizon > _STIFFEST * steps / (20 if run.model.drives else 1)
    return TEBD() if product > _LARGEST_PRODUCT or stiff else Exact()


def _level_tol(run: Run, parts: list[layout.Recipe | Block], scales: Scales, precision: float) -> float:
    rates = [(part.strength(scales.norms), part.decay_rate) for part in parts if isinstance(part, Block)]
    return allowed_leak(rates, run.model.levels(run.plan.span[0]), scales.horizon, precision)


def choose_settings(
    run: Run, scales: Scales, precision: float, method: Method | None, modes_of: Settings | None = None
) -> Settings:
    initial = run.plan.initial
    if modes_of is not None:
        modes, error = modes_of.modes, modes_of.expansion_error
    elif initial is None:
        modes, error = _choose_modes(run, scales, precision)
    else:
        modes = initial._wiring.modes
        error = error_of_modes(run, modes, replace(scales, horizon=scales.horizon + initial._provenance.age))
    parts = layout.parts_of(Wiring.of(run.model.attachments, modes), scales.norms)
    method = method or _fastest_method(run, parts, scales, precision)
    # Errors of single steps add up over a long run.
    per_period = precision / max(scales.frequency * scales.horizon / 20, 1)
    if isinstance(method, Exact):
        step_tol, phase = _EXACT_STEP * precision, math.inf
        if not error and not any(isinstance(part, Block) or part.open for part in parts):
            step_tol = min(step_tol, _EXACT_WHEN_ALL_IS_FIXED)
    else:
        if method.svd_tol is None:
            method = replace(method, svd_tol=_SINGULAR_VALUES * per_period)
        step_tol = per_period**0.75
        phase = _STEP_PHASE * per_period**0.25
    levels, baths = _level_tol(run, parts, scales, precision), bath_fingerprint(run.model.attachments)
    return Settings(
        method, modes, precision, error, levels, step_tol, phase, scales, run.method, run.pseudomodes, baths
    )


def leaves_anything_open(run: Run, settings: Settings) -> bool:
    """Whether a finer pass would differ from this one by more than a negligible step error."""
    if run.plan.settles or (settings.expansion_error and run.plan.initial is None):
        return True
    parts = layout.parts_of(Wiring.of(run.model.attachments, settings.modes), settings.scales.norms)
    if any(isinstance(part, Block) or part.open for part in parts):
        return True
    if isinstance(settings.method, Exact):
        return False
    return not isinstance(run.method, TensorMethod) or run.method.dt is None or run.method.svd_tol is None


def settling_time(model: Dynamics, scales: Scales) -> float:
    """A time that is long against the system's periods and the memory of its baths."""
    times = [1 / scales.frequency] if scales.frequency else []
    for attachment in model.attachments:
        part = attachment.link.environment
        grid = np.geomspace(0.1, 1e4, 200) / part.frequency_scale
        if (sizes := np.abs(part.correlation(grid))).any():
            times.append(grid[sizes >= 0.05 * sizes.max()][-1] / 3)
    return 30 * max(times, default=1.0)
