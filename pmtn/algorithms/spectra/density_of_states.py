"""The density of states from the resolvent of a sparse hierarchy."""

import math
from collections.abc import Iterator

import numpy as np

from pmtn.accuracy.refinement import Attempt, refined
from pmtn.algorithms.spectra.request import Request
from pmtn.algorithms.steady_states import settled_state
from pmtn.engines.factory import new_engine
from pmtn.engines.leads import LeadEngine
from pmtn.engines.threads import own_threads
from pmtn.network.joint import Flat
from pmtn.strategy.strategy import Constraints
from pmtn.support.progress import Progress, Task
from pmtn.support.types import Array
from pmtn.survey.excitations import lowers_a_conserved_number
from pmtn.tuning import passes, steady_states

_TASK = Task("density of states", "loosen tol, or ask for a narrower range")


def density_by_resolvent(request: Request, progress: bool | None) -> tuple[Array, float] | None:
    """Return (1/pi) Re tr[a (-iw - L)^-1 (b rho + rho b)] at the request's frequencies, and its relative error.

    Return None if the model has modes that a sparse hierarchy cannot hold.
    """
    omegas, places = np.unique(request.omegas, return_inverse=True)
    with Progress(progress, _TASK) as shown, own_threads():
        last = refined(_attempts(request, omegas, shown))
    return None if last.answer is None else (last.answer[places], last.miss * request.tol)


def _attempts(request: Request, omegas: Array, shown: Progress) -> Iterator[Attempt[Array | None]]:
    problem, one, coarser = request.problem(None, readout=request.a), np.eye(len(request.a)), None
    conserves_charge = lowers_a_conserved_number(problem.model, request.a)
    for number, strategy in enumerate(request.finer_strategies(problem, Constraints(), request.scales.horizon)):
        engine = new_engine(problem, strategy) if strategy.settings.is_sparse else None
        shift = 0.0 if strategy.frame is None else strategy.frame.frequency_of(request.b)
        if not isinstance(engine, LeadEngine) or shift is None:
            yield Attempt(None, 0.0)
            return
        tick = shown.creeping(_TASK, 1 - 0.7**number, 1 - 0.7 ** (number + 1))
        steady, unsettled = settled_state(engine, 0.0, None, tick, from_two_starts=not number)
        source = steady.acted(engine.embedding.insertion(request.b, one) + engine.embedding.insertion(one, request.b))
        readout = request.a
        if conserves_charge and isinstance(source, Flat):
            # The adjoint of b then adds nothing to the values, and makes the source real, at the same norm.
            source, readout = source.with_vector(2**0.5 * source.vector.real), 2**0.5 * readout
        resolved, unsolved, size = engine.resolvent(source, readout, omegas - shift, tick)
        values = resolved.real / np.pi
        change = math.inf if coarser is None else np.abs(values - coarser).max() / (values.max() or 1)
        error = max(passes.FIRST_SHARE * change, strategy.settings.expansion_error) + unsolved + unsettled
        yield Attempt(values, float(error / request.tol))
        if coarser is not None and size > steady_states.LARGEST_REFINED_RESOLVENT:
            return
        coarser = values
