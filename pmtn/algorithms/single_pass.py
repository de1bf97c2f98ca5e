"""One pass: its first joint state, and then the time loop."""

from collections.abc import Callable
from functools import partial

from pmtn.algorithms.counting.rates import settled_with_counting
from pmtn.algorithms.steady_states import settled_in_sectors, settled_state
from pmtn.engines.counting import CountingEngine
from pmtn.engines.engine import Engine
from pmtn.engines.passes import Pass
from pmtn.engines.rotating import turned
from pmtn.engines.time_loop import TimeLoop
from pmtn.strategy.obstacles import Blocked, Obstacle
from pmtn.support.errors import InstabilityError, NeedsPseudomodesError


def carry_out(engine: Engine, work: Pass, tick: Callable[[Pass], None], from_two_starts: bool = True) -> Blocked | None:
    """Bring the pass to its end, or return why it cannot go on. `tick` is called whenever the pass could be saved."""
    try:
        if work.trunk is None:
            make_trunk(engine, work, partial(tick, work), from_two_starts)
        TimeLoop(engine, work, tick).finish()
    except Blocked as blocked:
        return blocked
    except (NeedsPseudomodesError, InstabilityError) as error:
        stop = Blocked(Obstacle.UNSTABLE if isinstance(error, InstabilityError) else Obstacle.NEEDS_PSEUDOMODES)
        stop.__cause__ = error
        return stop
    return None


def make_trunk(engine: Engine, work: Pass, tick: Callable[[], None], from_two_starts: bool) -> None:
    """Give the pass the joint state in which it begins, unless that is a product state."""
    plan = engine.problem.plan
    if plan.initial is not None:
        work.trunk = turned(engine, engine.adopted(plan.initial.joint), -plan.branches[0].times[0])
    elif plan.sectors:
        work.trunk, work.settling_error = settled_in_sectors(engine, plan.sectors, tick)
    elif plan.settles and isinstance(engine, CountingEngine):
        work.trunk, work.settling_error = settled_with_counting(engine, tick, from_two_starts)
    elif plan.settles:
        work.trunk, work.settling_error = settled_state(engine, plan.span[0], plan.period, tick, from_two_starts)
