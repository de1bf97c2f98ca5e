"""How strongly the state depends on each bath's spectrum at each transition frequency.

An error in a rate adds up until the two levels have equilibrated, by any way. That time comes from the Pauli master
equation with the baths' true golden-rule rates.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pmtn.baths.automatic import Target, golden_rule_of, is_fitted
from pmtn.baths.components import Component
from pmtn.baths.expansions.resonances import Resonances
from pmtn.baths.golden_rule import GoldenRule
from pmtn.baths.leads.environments import LeadEnvironment
from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.baths.transforms import has_undamped_modes
from pmtn.support import round_off
from pmtn.support.types import Array
from pmtn.survey.eigenstates import Eigenstates, Transitions, eigenstates_of
from pmtn.survey.problem import Problem
from pmtn.tuning import transitions as tuning


@dataclass(frozen=True, eq=False)
class _Process:
    """The transitions that one function of a component drives: its C(t), or one of the two envelopes of a lead."""

    component: Component
    target: Target
    transitions: Transitions
    function: int

    @property
    def rule(self) -> GoldenRule:
        return golden_rule_of(self.component.environment, self.target)

    @property
    def strengths(self) -> Array:
        return self.transitions.strengths * abs(self.component.weight) * self.component.noise_gain

    def arguments(self, omegas: Array) -> Array:
        """The frequencies in the function's own transform, for these energies that the bath takes up."""
        origin = getattr(self.component.environment, "origin", None)
        return omegas if origin is None else origin - omegas if self.function else origin + omegas

    def lamb_shifts(self) -> Array:
        """Return what each transition adds to the energy of its initial level.

        Perturbation theory overstates those beyond the coupling itself.
        """
        (final, initial, _, omegas), noise = self.transitions, self.component.environment.noise
        shifts = self.rule.transform(self.arguments(omegas))[self.function].imag * (-1 if self.function else 1)
        saturation = np.hypot(1, self.strengths**0.5 * shifts / (noise or 1) * (final != initial))
        return np.sign(self.component.weight.real) * self.strengths * shifts / saturation

    def rates(self, omegas: Array, thermal_floor: float) -> Array:
        rule, arguments, environment = self.rule, self.arguments(omegas), self.component.environment
        both_ways = arguments if self.component.is_lead else np.append(arguments, -arguments)
        halves = rule.spectra(both_ways, thermal_floor) if self.target.settles else rule.transform(both_ways).real
        if not self.component.is_lead:
            halves = halves + rule.sidebands(both_ways, self.target.strength) + environment.terminator.real
        rates = 2 * self.strengths * (np.abs(halves).reshape(2, -1) + tuning.FAINTEST_SPECTRUM * rule.typical)
        rates /= 1 + rates / environment.frequency_scale  # nothing relaxes faster than its bath forgets
        # A level that is out of thermal reach is still passed virtually, as in cotunnelling or a Raman process.
        total = rates.sum(axis=0)
        virtual = tuning.VIRTUAL_SHARE * total**2 / (total + np.abs(arguments) + np.finfo(float).tiny)
        return np.sign(self.component.weight.real) * (rates[self.function] + virtual)

    def sideband_share(self) -> float:
        """About the part of a line that lies as far from its centre as the bath's own frequency."""
        first = self.rule.functions[0]
        return min(self.target.strength * self.rule.typical * first.time_scale / 2, 1.0)


def resonances_of(problem: Problem, targets: list[Target]) -> list[Resonances]:
    """Return them for each component, given its target. Components that share an environment share their fit."""
    components = problem.model.components
    if not any(problem.plan.settles or is_fitted(part.environment) for part in components):
        return [Resonances()] * len(components)
    floors = [_thermal_floor(problem, part, target) for part, target in zip(components, targets, strict=True)]
    lines: dict[int, Array] = defaultdict(lambda: np.zeros((6, 0)))
    dephasing: dict[int, float] = defaultdict(float)
    levels: dict[int, set[tuple[float, float]]] = defaultdict(set)
    all_states = list(eigenstates_of(problem.model, problem.schedule, problem.period))
    for states in all_states:
        processes = {n: list(_processes(states, n, components[n], targets[n])) for n in states.couplings}
        pauli = _PauliEquation(states, [(p, floors[n]) for n, own in processes.items() for p in own], targets[0])
        for number, own in processes.items():
            key = id(components[number].environment)
            lines[key] = np.hstack([lines[key], *map(pauli.lines, own[-1:])])
            dephasing[key] = max([dephasing[key], *(_dephasing(process, len(states.energies)) for process in own)])
            if floors[number] and isinstance(components[number].environment, LeadEnvironment):
                levels[key] |= _strongest_levels(own[-1])
    floor_of = {id(part.environment): floor for part, floor in zip(components, floors, strict=True)}
    shared = {}
    for key, found in lines.items():
        chosen, are_all = _most_sensitive(found)
        frequencies, widths, weights = map(tuple, _with_sidebands(chosen).tolist())
        shared[key] = Resonances(
            frequencies,
            widths,
            weights,
            dephasing[key],
            floor_of[key],
            tuple(sorted(levels[key])),
            are_all=are_all and len(all_states) == 1,
            carries_heat=problem.plan.settles and not _is_closed_at_one_temperature(problem, same_mu=True),
        )
    return [shared.get(id(part.environment), Resonances()) for part in components]


def _is_closed_at_one_temperature(problem: Problem, same_mu: bool) -> bool:
    model = problem.model
    mus = {getattr(part.environment, "mu", None) for part in model.components if part.is_lead and same_mu}
    is_closed = not model.drives and not model.system.lindblad
    return is_closed and len({part.environment.beta for part in model.components}) == 1 and len(mus) < 2


def _thermal_floor(problem: Problem, component: Component, target: Target) -> float:
    """Bosons bridge any gap in the end, with enough quanta. A level outside a lead's band keeps its filling."""
    plan = problem.plan
    if not (
        plan.settles and _is_closed_at_one_temperature(problem, same_mu=False) and is_fitted(component.environment)
    ):
        return 0.0
    if not (plan.thermalizes if component.is_lead else component.is_real and component.environment.has_spectrum):
        return 0.0
    return tuning.THERMAL_FLOOR * target.tol * golden_rule_of(component.environment, target).typical


def _processes(states: Eigenstates, number: int, component: Component, target: Target) -> Iterator[_Process]:
    """Yield one for a bosonic bath. A lead has two, which drive the same transitions in opposite directions."""
    environment, operator = component.environment, states.couplings[number]
    if component.anomalous or (isinstance(environment, Pseudomodes) and has_undamped_modes(environment)):
        return
    if component.is_lead:
        yield _Process(component, target, states.transitions(operator, adjoint=True), 0)
    yield _Process(component, target, states.transitions(operator), int(component.is_lead))


class _PauliEquation:
    """The rate equation of the processes, each with its thermal floor, over the horizon of `target`."""

    def __init__(self, states: Eigenstates, processes: list[tuple[_Process, float]], target: Target) -> None:
        levels = len(states.energies)
        self._shifts, rates = np.zeros(levels), np.zeros((levels, levels))
        for process, _ in processes:
            np.add.at(self._shifts, process.transitions.initial, process.lamb_shifts())
        for process, floor in processes:
            np.add.at(rates, process.transitions[:2], process.rates(self._shifted(process.transitions), floor))
        rates = np.abs(rates) + np.sum([(np.abs(jump) ** 2).sum(axis=0) for jump in states.jumps], axis=0)
        np.fill_diagonal(rates, 0)
        self._decay = rates.sum(axis=0)
        self._resolution = round_off.ARITHMETIC * self._decay.max() if target.settles else 0.0
        self._resolution = self._resolution or 1 / target.horizon
        # Entry (m, n): the time spent in m, by a system that starts in n.
        self._dwelling = np.linalg.inv(np.diag(self._decay + self._resolution) - rates)

    def _shifted(self, transitions: Transitions) -> Array:
        return transitions.omegas + self._shifts[transitions.initial] - self._shifts[transitions.final]

    def lines(self, process: _Process) -> Array:
        """The rows: bare and shifted frequency, half width, weight; the distance and the share of the sidebands."""
        (m, n, _, omegas), dwelling = process.transitions, self._dwelling
        times = np.maximum(np.abs(dwelling[m, m] - dwelling[m, n]), np.abs(dwelling[n, n] - dwelling[n, m]))
        rows = np.array(
            np.broadcast_arrays(
                process.arguments(omegas),
                process.arguments(self._shifted(process.transitions)),
                (self._decay[m] + self._decay[n]) / 2 + self._resolution,
                2 * process.strengths * times,
                process.component.environment.frequency_scale / 2,
                0.0 if process.component.is_lead else process.sideband_share(),
            )
        )
        return rows[:, times > 0]


def _dephasing(process: _Process, levels: int) -> float:
    """The squared spread of the part of the coupling that the Hamiltonian leaves alone during the run."""
    (_, initial, _, omegas), component = process.transitions, process.component
    is_static = np.abs(omegas) * process.target.horizon < 1
    if not component.is_real or not is_static.any():
        return 0.0
    static = np.bincount(initial[is_static], process.strengths[is_static], levels).max()
    return min(process.target.strength, 4 * float(static))


def _strongest_levels(process: _Process) -> set[tuple[float, float]]:
    """Return the strongest transitions of a lead, in the form of `Resonances.levels`."""
    pairs = np.column_stack([-process.arguments(process.transitions.omegas), process.strengths])
    return {
        (float(f"{e:.12g}"), float(f"{q:.12g}"))
        for e, q in pairs[np.argsort(-pairs[:, 1])[: tuning.MOST_CHECKED_LEVELS]]
    }


def _most_sensitive(lines: Array) -> tuple[Array, bool]:
    """Return one of each group of lines, and whether the lines within each group overlap."""
    order = np.argsort(lines[0], kind="stable")
    gaps = np.diff(lines[0, order]) > np.minimum(lines[2, order][1:], lines[2, order][:-1]) / 2
    groups = np.split(order, 1 + np.flatnonzero(gaps)) if len(order) else []
    are_all = len(groups) <= tuning.MOST_LINES and len(order) <= 4 * tuning.MOST_LINES
    groups = groups if are_all else np.array_split(order, tuning.MOST_LINES)
    return lines[:, [group[lines[3, group].argmax()] for group in groups]], are_all


def _with_sidebands(lines: Array) -> Array:
    """Frequencies, widths and weights. The shift is known only roughly, so a line is held on both sides of it."""
    bare, shifted, widths, weights, distance, share = lines
    frequencies = np.concatenate([bare, shifted, 2 * shifted - bare, shifted - distance, shifted + distance])
    is_moved = np.abs(shifted - bare) > widths / 2
    weights = np.concatenate([weights * is_moved, weights, weights * is_moved, share * weights, share * weights])
    return np.array([frequencies, np.tile(widths, 5), weights])[:, weights > 0]
