"""Which rotating frame a pass uses."""

import numpy as np

from pmtn.strategy.settings import Settings
from pmtn.strategy.strategy import Constraints
from pmtn.survey.frames import Frame, frame_of
from pmtn.survey.problem import Problem
from pmtn.tuning import response


def chosen_frame(problem: Problem, constraints: Constraints, settings: Settings) -> Frame | None:
    """Only the sparse hierarchy lets baths rotate, and only if that changes no joint state that is handed on."""
    model, plan = problem.model, problem.plan
    if not constraints.may_rotate or model.is_lattice or settings.is_closed_form:
        return None
    if plan.kind == "response":  # It turns its states back after each delay, level by level of the frame.
        frame = frame_of(model, problem.schedule, [False] * len(model.components))
        return frame if frame is not None and len(frame.levels) <= response.MOST_LEVELS_OF_A_FRAME else None
    if settings.is_sparse and (frame := frame_of(model, problem.schedule, [not c.is_real for c in model.components])):
        states = [branch.start for branch in plan.branches if isinstance(branch.start, np.ndarray)]
        states = (states if plan.kind == "evolve" else []) + ([] if plan.initial is None else [plan.initial.reduced()])
        if all(frame.frequency_of(state) == 0 for state in states):
            return frame
    return frame_of(model, problem.schedule, [False] * len(model.components))
