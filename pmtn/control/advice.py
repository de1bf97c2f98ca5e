"""A pass as a task for the progress display, with what would shorten it."""

from pmtn.baths.modes.pseudomodes import Pseudomodes
from pmtn.control.run import Pass, Run
from pmtn.methods.choices import TDVP
from pmtn.support.progress import Task

_COST_OF_A_FINER_PASS = 3.0  # typical of the reference cases, where it is 1.2 to 6

PREPARING = Task("expanding the baths", "loosen tol, end earlier, or give the baths as exponents")


def task_of(run: Run, work: Pass) -> Task:
    ways = [f"loosen tol from {run.tol:g}"] + ["end earlier"] * (not run.plan.settles)
    if run.observers:
        ways.append("observe at fewer times")
    all_modes = work.settings.modes
    if any(cutoff is not None for modes in all_modes for cutoff in modes.cutoffs):
        ways.append("leave the cutoffs open")
    if any(isinstance(modes, Pseudomodes) for modes in all_modes):
        ways.append("do without pseudomodes, which only negativity and mode states need")
    if isinstance(run.method, TDVP) or getattr(run.method, "dt", None):
        ways.append("leave the method and dt to the solver")
    is_first = work.trial and work is run.current
    name = f"{'trial' if work.trial else 'run'} at {work.settings.precision:.0e}"
    return Task(name, ", or ".join(ways), _COST_OF_A_FINER_PASS * is_first)


def share_done(run: Run, work: Pass) -> float:
    """Of the time that the plan's legs cover."""
    if work.cursor is None:
        return 0.0
    before = run.plan.time_before_branches
    return float((before[work.branch] + work.cursor.time - run.plan.branches[work.branch].times[0]) / (before[-1] or 1))
