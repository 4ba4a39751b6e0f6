"""A better bound where the fluid relaxation is weak: at fixed stations, and under curves."""

from dataclasses import replace

import numpy as np

from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.problem.components import part_of
from distsolve.duties.relaxation.curve_cuts import broken_cuts
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.duties.relaxation.flows import Flows
from distsolve.duties.relaxation.whole_peaks import add_whole_peaks
from distsolve.duties.search.state import Search
from distsolve.engines import optimise


def is_worth_cutting(search: Search) -> bool:
    return (search.has_fixed or search.problem.has_curves) and search.is_wide_open()


def bound_with_cuts(search: Search) -> None:
    problem = part_of(search.problem, search.standing.incumbent.vehicles).problem
    flows = Flows(problem)
    if len(flows.cost) > PARAMETERS.most_cut_flows:
        flows = Flows(problem, with_runs=False)
    if len(flows.cost) > PARAMETERS.multipliers.least_flows:
        return
    model = EnergyModel(flows)
    add_whole_peaks(model)
    limits = replace(search.limits, budget=search.turn, nodes=PARAMETERS.small_nodes)
    for _ in range(PARAMETERS.cut_rounds):
        whole = model.builder.build()
        whole.upper[model.undone] = 0
        result = optimise(whole, limits)
        if np.isfinite(result.bound):
            search.record_search(result.bound - problem.idle_cost())
        if search.is_done():
            return
        search.turn.check()
        if result.values is None:
            return
        if not (cuts := broken_cuts(flows, result.values[model.columns])):
            return
        model.add_curves(cuts)
