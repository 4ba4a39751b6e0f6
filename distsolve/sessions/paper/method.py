"""The paper's Algorithm 1, and what is done for the vehicles that it leaves out."""

from distsolve.sessions.loop import theta_loop
from distsolve.sessions.paper.allocator import PaperAllocator
from distsolve.sessions.paper.parameters import PARAMETERS
from distsolve.sessions.priced.method import make_room
from distsolve.sessions.run import Run


def solve_paper(run: Run) -> None:
    with run.phase("allocation"):
        allocator = PaperAllocator(run.problem, run.limits(), run.log, PARAMETERS)
    plan = theta_loop(run, allocator)
    run.best.limit_served(allocator.servable)
    if left_out := allocator.servable - len(plan.vehicle):
        run.log.notes.append(
            f"The allocator left {left_out:,} vehicles without a station, so others were moved "
            "aside to make room."
        )
        make_room(run, plan)
    if run.has_only_first_plan and run.best.incumbent.beats(run.scored(plan)):
        run.log.notes.append(
            "The loop did worse than the nearest free station, so this is that plan."
        )
