"""Share scarce chargers by prices: the method of multipliers, with whole runs for responses.

It begins at the relaxation's prices. The penalty on an overbooked charger grows until there is
none.
"""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.chargers.stations import Runs
from distsolve.duties.kernels.whole_runs import Holdings, respond_with_runs
from distsolve.duties.multipliers.program import Program
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.problem.problem import FLEXIBLE
from distsolve.duties.relaxation.flows import Flows
from distsolve.engines.model import Limits


def can_price_runs(flows: Flows) -> bool:
    """The responses know only flexible chargers that draw at any power."""
    problem = flows.problem
    kinds = problem.opportunities.kind[flows.segments.is_contested]
    is_plain = not (problem.can_discharge or problem.has_curves)
    return bool(is_plain and len(kinds) and (kinds == FLEXIBLE).all())


def priced_runs(flows: Flows, is_served: Array, limits: Limits) -> Runs | None:
    """None if some charger is still overbooked after all sweeps."""
    rule = PARAMETERS.whole_runs
    rng = np.random.default_rng(limits.seed)
    program = Program(flows, limits)
    program.admit(is_served)
    list(program.converge(rule.tolerance, PARAMETERS.multipliers.most_looks))
    holdings = holdings_of(program)
    cells = program.cells
    now = program.now
    now.value[:] = now.load[:] = 0
    cells.rho[:] = program.plain_rho * np.where(
        holdings.is_chargers, rule.on_chargers, rule.on_sites
    )

    moves = program.is_active
    for _ in range(rule.most_sweeps):
        limits.budget.check()
        sweep_with_runs(program, holdings, rng.permutation(np.flatnonzero(moves)))
        is_overbooked = holdings.is_chargers & (now.load > cells.capacity + 0.5)
        if not is_overbooked.any():
            return _runs(program, holdings)
        cells.rho[holdings.is_chargers] *= rule.growth
        moves = rng.random(len(moves)) < rule.moved_share
        moves[program.vehicles_in(is_overbooked, holdings.holds > 0)] = True
        moves &= program.is_active
    return None


def sweep_with_runs(program: Program, holdings: Holdings, order: Array) -> None:
    rule = PARAMETERS.whole_runs
    arguments = program.chains, program.columns, program.cells, program.now, holdings, order
    respond_with_runs(*arguments, rule.grid_size, rule.dual_step)


def holdings_of(program: Program) -> Holdings:
    """Each vehicle's grid divides its smallest slot at a contested charger, and spans its needs."""
    flows = program.flows
    segments = flows.segments
    count = flows.problem.vehicle_count
    begins = np.ones(len(program.vehicle), bool)
    begins[program.of_flows] = np.diff(segments.opportunity, prepend=-1) != 0
    highest = np.maximum(flows.problem.fleet.goal, 1.0)
    np.maximum.at(highest, flows.levels.vehicle, flows.levels.most)
    finest = highest / (PARAMETERS.whole_runs.grid_size - 2)
    slot = np.full(count, np.inf)
    is_contested = segments.is_contested[flows.opportunity]
    np.minimum.at(slot, flows.vehicle[is_contested], flows.most[is_contested])
    is_divided = np.isfinite(slot) & (slot > finest)
    grid = finest.copy()
    grid[is_divided] = slot[is_divided] / np.floor(slot / finest)[is_divided]
    holds = np.zeros(len(begins))
    return Holdings(holds, begins, program.shared.is_chargers, program.alike, grid)


def _runs(program: Program, holdings: Holdings) -> Runs:
    flows = program.flows
    own = flows.problem.opportunities
    segments = flows.segments
    held = np.flatnonzero(holdings.holds[program.of_flows])
    start = own.stop.copy()
    stop = own.first.copy()
    np.minimum.at(start, segments.opportunity[held], segments.first[held])
    np.maximum.at(stop, segments.opportunity[held], (segments.first + segments.size)[held])
    return Runs(np.minimum(start, stop), stop)
