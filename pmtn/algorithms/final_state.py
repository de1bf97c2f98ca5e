"""The state in which a run ends, with what says how far it can be trusted and how to make it again."""

import math
from dataclasses import replace

import numpy as np

from pmtn.accuracy.comparisons import comparisons, share_modes
from pmtn.accuracy.run import Run
from pmtn.algorithms.evolution import complete
from pmtn.engines.passes import Pass
from pmtn.methods.choices import Method
from pmtn.model.dynamics import Dynamics
from pmtn.observables.embedded import Comparison, EmbeddedState, Origin, Stretch
from pmtn.support.errors import warn_accuracy
from pmtn.survey.plan import Branch, Plan, Sectors
from pmtn.survey.problem import Problem


def final_state(run: Run, work: Pass) -> EmbeddedState:
    state, ancestor = work.state, run.problem.plan.initial
    assert state is not None
    compared = tuple(
        Comparison(other.state, share, share_modes(work, other))
        for other, share in comparisons(run)
        if other.state is not None and other.state.time == state.time
    )
    if ancestor is not None:  # One generation is kept, or a long series of runs would keep all its states.
        ancestor = replace(ancestor, provenance=replace(ancestor.provenance, ancestor=None))
    provenance = replace(
        state.provenance,
        error_estimate=float(run.estimate.states),
        comparisons=compared,
        ancestor=ancestor,
        origin=_origin(run, state.time),
        polarization=run.problem.polarization,
        most_fermions=work.strategy.most_fermions,
    )
    return replace(state, provenance=provenance)


def _origin(run: Run, end: float) -> Origin | None:
    plan = run.problem.plan
    before = Origin(plan.branches[0].start, ()) if plan.initial is None else plan.initial.provenance.origin
    stretch = Stretch(
        run.problem.model,
        run.problem.fingerprint,
        (plan.span[0], end),
        plan.settles,
        plan.period,
        plan.sectors,
        plan.thermalizes,
    )
    return None if before is None else replace(before, stretches=(*before.stretches, stretch))


def settled(
    model: Dynamics,
    tol: float,
    method: Method | None,
    progress: bool | None,
    sectors: Sectors = (),
    thermalizes: bool = True,
) -> EmbeddedState:
    """Return the steady state, and give the warnings of its run. See `Plan` for the last two arguments."""
    plan = Plan("evolve", (Branch(np.zeros(1)),), settles=True, sectors=sectors, thermalizes=thermalizes)
    run = complete(Run(Problem.of(model, plan, tol, method)), progress)
    warn_accuracy(*run.warnings)
    state, age = final_state(run, run.latest), run.latest.settings.scales.horizon
    return replace(state, time=math.inf, provenance=replace(state.provenance, age=age))
