"""The way between the laboratory and the rotating frame in which an engine holds its state."""

from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from pmtn.engines.engine import Engine
from pmtn.network.joint import Joint
from pmtn.observables.embedded import EmbeddedState
from pmtn.support.types import Array

Matrix = TypeVar("Matrix")


def in_frame(engine: Engine, matrix: Matrix, t: float) -> Matrix:
    """Return a state or an operator of the system as the frame sees it at the time `t`."""
    if engine.strategy.frame is None:
        return matrix
    rotation = engine.strategy.frame.rotation(t)
    return cast(Matrix, rotation.conj().T @ np.asarray(matrix) @ rotation)


def states_in_laboratory(engine: Engine, states: Array, times: Array) -> Array:
    if engine.strategy.frame is None:
        return states
    rotations = engine.strategy.frame.rotation(times)
    return rotations @ states @ rotations.conj().swapaxes(1, 2)


def turned(engine: Engine, joint: Joint, t: float) -> Joint:
    """Return `joint` rotated for the time `t`. Where baths rotate too, the state is one that this does not change."""
    frame = engine.strategy.frame
    if frame is None or any(frame.frequencies) or not t:
        return joint
    rotation = frame.rotation(t)
    return engine.acted(joint, rotation, rotation.conj().T, ())


def in_laboratory(engine: Engine, state: EmbeddedState | None) -> EmbeddedState | None:
    if state is None or engine.strategy.frame is None:
        return state
    return replace(state, joint=turned(engine, state.joint, state.time), embedding=replace(state.embedding, frame=None))
