"""Steps on the uncompressed vector: Krylov exponentials for a constant generator, and Runge-Kutta for a drive."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from pmtn.linalg.krylov import Propagator, largest_basis
from pmtn.methods.runge_kutta import driven_step
from pmtn.methods.stepper import Flow, Form, Step, Stride
from pmtn.network.joint import Dense
from pmtn.network.liouvillian import SystemTerms
from pmtn.network.whole_generator import WholeGenerator
from pmtn.support.types import Array
from pmtn.tuning import kernels

LARGEST_DENSE = 3000  # the most entries of a state with dense sites for which the generator is worth factorizing


class ExactStepper:
    """The stepper of the method `Exact`. `tol` is the error allowed per unit time."""

    def __init__(self, tol: float) -> None:
        self._tol = tol
        self._generator: WholeGenerator | None = None

    def step(self, state: Dense, flow: Flow, stride: Stride) -> Step[Dense]:
        if self._generator is None or self._generator.sites != state.sites:
            self._generator = WholeGenerator(state.sites, flow.terms(stride.start))
        generator, shape = self._generator, state.tensor.shape
        return vector_step(
            generator,
            state.tensor.reshape(-1, shape[-1]),
            lambda result: Dense(state.sites, result.reshape(shape)),
            flow,
            stride,
            self._tol,
            partial(_stiff_propagator, generator),
        )


def vector_step(
    generator: Callable[[SystemTerms, Array], Array],
    vector: Array,
    wrap: Callable[[Array], Form],
    flow: Flow,
    stride: Stride,
    allowed: float,
    faster: Callable[[SystemTerms, Array, float, float], Propagator | None] = lambda *_: None,
) -> Step[Form]:
    """Take one step of `vector`, with the error `allowed` per unit time.

    `wrap` makes a joint state of a vector. `faster` may return a propagator to use in place of Arnoldi's.
    """
    t, stop, proposal = stride.start, stride.stop, stride.proposal
    tol = allowed / max(float(np.linalg.norm(vector)), 1.0)
    if not flow.piece.constant:
        return driven_step(lambda s, y: generator(flow.terms(s), y), vector, wrap, flow, stride, tol)
    terms, end = flow.terms(t), min(stop, t + proposal)
    propagator = faster(terms, vector, end - t, tol)
    if propagator is None:
        first_check = 6 if end == stop or stride.count < 2 else largest_basis(vector.size) - 5
        propagator = Propagator(lambda y: generator(terms, y), vector, end - t, tol * (end - t), first_check)
    length = propagator.reach
    if length < end - t:
        end, proposal = t + length, 1.5 * length
    elif end < stop:
        proposal = (1.5 if propagator.size == largest_basis(vector.size) else 3) * length
    return Step(
        end,
        wrap(propagator.at(length)),
        proposal,
        nodes=lambda s: [((t + s) / 2, s - t, wrap(propagator.mean(s - t)))],
        at=lambda s: wrap(propagator.at(s - t)),
        error=allowed * length,
    )


def _stiff_propagator(
    generator: WholeGenerator, terms: SystemTerms, vector: Array, length: float, tol: float
) -> Propagator | None:
    """Return a shift-and-invert propagator for `length` or a part of it, or None where that is no faster."""
    if [site.is_dense for site in generator.sites] != [True] or vector.size > LARGEST_DENSE * terms.couplings.copies:
        return None
    while length * generator.sites[0].fastest_rate > kernels.STIFF_STEP:
        shift = kernels.SHIFT_RATIO ** round(math.log(length / kernels.STEP_OVER_SHIFT, kernels.SHIFT_RATIO))
        propagator = Propagator(generator.shifted_inverse(terms, shift), vector, length, tol * length, 10, shift)
        if propagator.reach:
            return propagator
        length /= 2
    return None
