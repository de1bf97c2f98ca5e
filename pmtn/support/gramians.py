"""Balanced realizations of a sum of exponentials (Moore, 1981)."""

import numpy as np
import scipy.linalg

from pmtn.support.types import Array


def balancing(decay: Array, inputs: Array, outputs: Array, broadening: float, real: bool) -> tuple[Array, Array]:
    """Return the transformation to the balanced basis of `outputs` exp(-`decay` t) `inputs`, and its inverse.

    Its states are excited as strongly as they act back, and the most important come first.
    """
    excited = _root(decay, inputs, broadening, real)
    felt = _root(decay.conj().T, outputs.conj().T, broadening, real)
    u, values, vh = np.linalg.svd(felt.conj().T @ excited)
    return (felt @ u / np.sqrt(values)).conj().T, excited @ vh.conj().T / np.sqrt(values)


def _root(decay: Array, columns: Array, broadening: float, real: bool) -> Array:
    """Return R such that P = R R† solves decay P + P decay† = columns columns†.

    With `broadening`, the right side is that of noise with this bandwidth, not of white noise.
    """
    unit, source = np.abs(decay).max(), columns @ columns.conj().T
    if broadening:
        source = broadening * np.linalg.solve(decay + broadening * np.eye(len(decay)), source)
        source = (source + source.conj().T) / 2
    gramian = scipy.linalg.solve_continuous_lyapunov(decay / unit, source.real if real else source) / unit
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1]))
