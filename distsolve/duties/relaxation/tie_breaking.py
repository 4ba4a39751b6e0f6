"""Among the linear model's best solutions, find one that discharges least and changes seldom.

By complementary slackness these solutions form a face of the model: a column with a reduced cost
stays as it is, and a row with a dual stays tight. What is left is a much smaller model.
"""

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.duties.parameters import PARAMETERS
from distsolve.duties.relaxation.energy_model import EnergyModel
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits, Optimum

TIE = 1e-9  # of the mean price, under which a reduced cost or a dual is none


def with_ties_broken(
    energy: EnergyModel, optimum: Optimum, cost: Array, may_flow: Array, limits: Limits
) -> Array:
    """The values of all columns. `optimum` is for this `cost`, and `may_flow` is by flow.

    Changes of power are dear to model, so a long horizon is taken in windows, one after another.
    """
    model = energy.model
    tie = TIE * energy.flows.price_scale
    is_free = np.abs(model.reduced_costs(cost, optimum.duals)) < tie
    is_free[energy.columns[~may_flow]] = False
    is_free[energy.undone] = False
    face = _Face(energy, np.abs(optimum.duals) >= tie, optimum.values.clip(0, model.upper), limits)

    flows = np.flatnonzero(is_free[energy.columns])
    first = energy.flows.first[flows]
    earlier = np.searchsorted(np.sort(first), first)
    windows = groups(earlier // PARAMETERS.tie_window_flows).values()
    if len(windows) > 1 and face.values[energy.columns[flows[energy.flows.sign[flows] < 0]]].any():
        face.improve(is_free, with_rises=False)
    is_other = is_free.copy()
    is_other[energy.columns] = False
    column = model.column_index
    for window in windows:
        is_open = np.zeros(len(cost), bool)
        is_open[energy.columns[flows[window]]] = True
        is_touched = np.bincount(model.row_index, is_open[column], len(model.row_low)) > 0
        is_near = np.bincount(column, is_touched[model.row_index], len(cost)) > 0
        face.improve(is_open | (is_other & is_near), with_rises=True)
    return face.values


class _Face:
    def __init__(self, energy: EnergyModel, is_tight: Array, values: Array, limits: Limits) -> None:
        self._energy = energy
        self._is_tight = is_tight
        self.values = values
        self._limits = limits
        problem = energy.problem
        is_vehicle = problem.fleet.is_storage[energy.flows.vehicle] == 0
        lateness = energy.flows.first / problem.horizon * is_vehicle
        reluctance = 1 + PARAMETERS.vehicle_reluctance * is_vehicle
        self._cost = np.zeros(len(values))
        self._cost[energy.columns] = np.where(
            energy.flows.sign > 0, PARAMETERS.tie_earliness * lateness, reluctance
        )

    def improve(self, is_free: Array, with_rises: bool) -> None:
        """Solve for the columns of a mask. If time is up, the values stay."""
        model = self._energy.model
        builder = Builder()
        count = int(is_free.sum())
        builder.columns(count, self._cost[is_free], model.upper[is_free], integer=False)
        number = is_free.cumsum() - 1

        column = model.column_index
        counts = is_free[column]
        rows, row = np.unique(model.row_index[counts], return_inverse=True)
        by_entry = model.coefficient * self.values[column]
        own = np.bincount(row, by_entry[counts], len(rows))
        whole = np.bincount(model.row_index, by_entry, len(model.row_low))[rows]
        is_slack = ~self._is_tight[rows]
        low = own + np.where(is_slack, np.minimum(model.row_low[rows] - whole, 0), 0)
        high = own + np.where(is_slack, np.maximum(model.row_high[rows] - whole, 0), 0)
        builder.add(
            builder.rows(len(rows), low, high)[row],
            number[column[counts]],
            model.coefficient[counts],
        )
        if with_rises:
            _add_rises(builder, self._energy, self.values, is_free, number)
        found = optimise(builder.build(), self._limits).values
        if found is not None:
            self.values[is_free] = found[:count].clip(0, model.upper[is_free])


def _add_rises(
    builder: Builder, energy: EnergyModel, values: Array, is_free: Array, number: Array
) -> None:
    """A column for each rise in what a station draws, and in what it gives."""
    problem = energy.problem
    size = energy.flows.size
    first = energy.flows.first
    series = 2 * problem.opportunities.station[energy.flows.opportunity] + (energy.flows.sign < 0)
    edge = np.append(first, first + size) + np.tile(series, 2) * (problem.horizon + 1)
    column = np.tile(energy.columns, 2)
    change = np.append(1 / size, -1 / size)
    counts = is_free[column]
    edges, at = np.unique(edge[counts], return_inverse=True)
    settled = np.bincount(edge, change * values[column] * ~counts)[edges]
    most = np.bincount(edge, np.abs(change) * energy.model.upper[column])[edges]
    rises = builder.rows(len(edges), high=-settled)
    builder.add(rises[at], number[column[counts]], change[counts])
    builder.add(rises, builder.columns(len(edges), PARAMETERS.steadiness, most, integer=False), -1)
