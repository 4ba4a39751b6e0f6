"""What each row of a schedule means, whether it is a single visit or one of a duty's stays."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups
from distsolve.data.tables import Tables

SLACK = 1e-9
NO_NEED_KWH = 1e-4  # a smaller need is what rounding has left


class ScheduleRows(NamedTuple):
    """As the schedule has them."""

    vehicle: Array
    station: Array
    first: Array
    stop: Array
    kept: Array
    charger: Array


class Window(NamedTuple):
    """The slots that a session may use, and those that it must."""

    first: Array
    stop: Array
    plugs_in_by: Array  # at a smart station; infinite elsewhere
    stays_until: Array  # likewise; minus infinity elsewhere


class Measured(NamedTuple):
    vehicle: Array
    station: Array
    first: Array  # slots from 0; below 0 if it began before the horizon
    stop: Array
    kept: Array  # whether it was under way when the plan was made
    smart: Array  # whether its power can be turned down
    is_implied: Array  # whether its power follows from its need, as for a fixed single visit
    kw: Array  # its limit, but for the curve
    back_kw: Array  # that it may discharge
    soc: Array  # on arrival
    kwh_per_percent: Array  # at the meter
    overhead: Array  # the cost of the drives, and the fee
    # A session of a duty has no drive, and any need.
    minutes: Array  # of the drive; NaN where there is no way
    back_minutes: Array  # 0 if the way back is not driven
    km: Array  # both ways
    need: Array  # kWh at the meter
    min_need: Array
    hours: Array  # that its need takes at its limit


def station_phases(tables: Tables) -> Array:
    """The phases among which each station's power is divided; 1 on DC, or if that is not known."""
    phases = tables.stations.phases
    return np.where(((phases == 2) | (phases == 3)) & (tables.stations.dc == 0), phases, 1.0)


def charging_kw(tables: Tables, vehicle: Array, station: Array) -> Array:
    """The most that each vehicle draws at each station, but for its curve."""
    share = np.minimum(tables.vehicles.phases[vehicle] / station_phases(tables)[station], 1)
    kw = tables.stations.power_kw[station] * share
    kw = np.minimum(kw, tables.vehicles.max_power_kw[vehicle])
    on_ac = tables.vehicles.max_ac_kw[vehicle]
    on_dc = tables.vehicles.max_dc_kw[vehicle]
    return np.asarray(np.minimum(kw, np.where(tables.stations.ac[station], on_ac, on_dc)))


def curves_of(tables: Tables, sessions: Measured) -> Iterator[tuple[Array, Array, Array]]:
    """For the sessions that a curve may slow down, in groups of like ones: the kW in each percent,
    the hours from empty to each whole percent if one held a kWh, and their rows."""
    curve = tables.vehicles.curve[sessions.vehicle]
    rows = np.flatnonzero(np.append(tables.curves.min(axis=1), np.inf)[curve] < sessions.kw)
    kinds = np.unique(
        np.column_stack([curve[rows], sessions.kw[rows]]), axis=0, return_inverse=True
    )[1]
    for alike in groups(kinds.ravel()).values():
        kw = np.minimum(tables.curves[curve[rows[alike[0]]]], sessions.kw[rows[alike[0]]])
        yield kw, np.concatenate([[0], np.cumsum(1 / kw)]), rows[alike]


def can_vary(tables: Tables, station: Array) -> Array:
    """Whether the power of a duty's session can be turned down there."""
    return np.asarray((tables.stations.smart | tables.stations.flexible)[station] > 0)
