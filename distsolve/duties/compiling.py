"""The kernels of duties, and how each is compiled: by running it on one vehicle."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from distsolve.base.budget import Budget
from distsolve.data.tables import smallest_tables
from distsolve.duties import shaping
from distsolve.duties.chargers import full_power, stations
from distsolve.duties.chargers.stations import Runs, StationTasks, one_by_one
from distsolve.duties.kernels.multipliers import (
    cheapest_duties,
    misfits,
    shed_overloads,
    take_round,
)
from distsolve.duties.kernels.response import respond
from distsolve.duties.kernels.runs import share_chargers
from distsolve.duties.kernels.sessions import charge_on_arrival, most_intakes
from distsolve.duties.kernels.whole_runs import respond_with_runs
from distsolve.duties.loop import Allocated
from distsolve.duties.multipliers.program import Program
from distsolve.duties.multipliers.whole_runs import holdings_of, sweep_with_runs
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.plans.charging import no_charging
from distsolve.duties.problem.problem import FIXED, Duties, make_duties
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits
from distsolve.jit.background import Compilation, compile_in_background
from distsolve.jit.kernel import INTERPRETED_STEPS, Kernel
from distsolve.site.profiles.layout import lay_out
from distsolve.site.profiles.smoothing import smooth

ONE = np.ones(1)


def _whole_stays(problem: Duties) -> Runs:
    return Runs(problem.opportunities.first, problem.opportunities.stop)


def _range(problem: Duties) -> None:
    full_power.highest_intakes(problem, np.arange(1))


def _responses(problem: Duties) -> None:
    full_power.with_more_served(problem, no_charging(problem), np.random.default_rng(0))


def _chargers(problem: Duties) -> None:
    StationTasks(problem, ONE > 0, ONE, one_by_one).share(_whole_stays(problem), ONE, ONE, 0)


def _program(problem: Duties) -> Program:
    program = Program(Flows(problem), Limits(Budget(math.inf)))
    program.admit(program.is_active)
    return program


def _whole_runs(problem: Duties) -> None:
    program = _program(problem)
    sweep_with_runs(program, holdings_of(program), np.arange(1))


def _multipliers(problem: Duties) -> None:
    program = _program(problem)
    next(program.converge(0.0, 1))
    shed_overloads(program.chains, program.columns, program.cells, program.now, np.arange(1))


def _profiles(problem: Duties) -> None:
    shaping.shaped(problem, Allocated(ONE > 0, _whole_stays(problem), ONE), one_by_one)


STEPS: dict[str, tuple[Sequence[Kernel[..., Any]], Callable[[Duties], object]]] = {
    "first plan": ([charge_on_arrival], full_power.on_arrival),
    "range": ([most_intakes], _range),
    "responses": ([respond], _responses),
    "chargers": ([share_chargers], _chargers),
    "multipliers": ([misfits, take_round, cheapest_duties, shed_overloads], _multipliers),
    "whole runs": ([respond_with_runs], _whole_runs),
    "profiles": ([lay_out, smooth], _profiles),
}
ALL = [Compilation(__name__, (name,)) for name in STEPS]


def is_compiled(name: str) -> bool:
    return all(kernel.is_on_disk(None) for kernel in STEPS[name][0])


def compile_step(name: str) -> None:
    kernels, run = STEPS[name]
    for kernel in kernels:
        kernel.is_always_compiled = True
    run(make_duties(smallest_tables(smart=True)))


def start_compiling(problem: Duties, processes: int) -> bool:
    """Start on the kernels that have enough work to be run compiled. Returns whether the first plan
    has to wait for its own."""
    is_fixed = problem.opportunities.kind == FIXED
    users = (
        np.unique(problem.owner * problem.station_count + problem.opportunities.station)
        % problem.station_count
    )
    chargers = problem.rows.capacity[: problem.station_count].min(axis=1)
    is_shared = (np.bincount(users, minlength=len(chargers)) > chargers).any()
    steps_per_slot = {
        "first plan": full_power.ARRIVAL_STEPS,
        "multipliers": problem.size > max(PARAMETERS.multipliers.least_flows, INTERPRETED_STEPS),
        "responses": full_power.RESPONSE_STEPS * is_fixed.any(),
        "chargers": stations.STEPS_PER_SLOT * (~is_fixed.all() and is_shared),
        "profiles": shaping.STEPS_PER_SLOT * ~is_fixed.all(),
    }
    names = [
        name for name in steps_per_slot if steps_per_slot[name] * problem.size >= INTERPRETED_STEPS
    ]
    compile_in_background([Compilation(__name__, (name,)) for name in names], processes)
    return "first plan" in names and not is_compiled("first plan")
