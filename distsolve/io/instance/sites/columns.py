"""The columns of the sites that change over time: limits, and series such as the building's
load."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, take
from distsolve.io.horizon import Horizon
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.instance.sites.periods import InForce, Periods, by_slot, hours_of, rows_in_force
from distsolve.io.prices.markets import usual_step
from distsolve.io.prices.power_files import unit_in_cells
from distsolve.io.tables import times
from distsolve.io.tables.table import Table
from distsolve.io.tables.weekdays import EVERY_DAY

SERIES_ROWS = 3  # so many evenly spaced rows are readings, and not a list of changes
LONG_SERIES_ROWS = 24  # in so many, a missing one is a gap


class Power(NamedTuple):
    """[site, slot], in kW."""

    highest: Array
    mean: Array


class SiteColumns:
    def __init__(self, table: Table, periods: Periods, horizon: Horizon) -> None:
        self._table = table
        self._periods = periods
        self._horizon = horizon
        self._rows = groups(periods.site)
        self._shape = (len(self._rows), horizon.slots)
        edges = np.nan_to_num([periods.start, periods.end], nan=-1)
        moments = np.column_stack([periods.site, *edges, periods.days])
        self._moment = np.unique(moments, axis=0, return_inverse=True)[1].ravel()
        self._is_timeless = (
            np.isnan(periods.start) & np.isnan(periods.end) & (periods.days == EVERY_DAY)
        )

    def _checked(self, field: str, values: Array) -> Array:
        is_compared = ~np.isnan(values) & ~self._periods.is_vague
        self._table.repeats(np.where(is_compared, self._moment, -1), values, field, "site and time")
        self._table.context.stop_if_faulty()
        return values

    def limit(self, field: str, others: tuple[str, ...]) -> Array:
        """A slot gets the lowest in it. A blank lifts the limit, unless its row is there for one of
        the `others`, or has an end."""
        periods = self._periods
        if field not in self._table:
            return np.full(self._shape, np.inf)
        values = self._checked(field, read_amounts(self._table, field))
        is_given = ~np.isnan(values)
        is_for_others = ~np.all([self._table.cells(other).blank() for other in others], axis=0)
        lowest = np.full(self._shape, np.inf)
        for site, rows in self._rows.items():
            given = rows[is_given[rows]]
            if not len(given):
                continue
            is_before = np.nan_to_num(periods.start[rows], nan=-np.inf) < periods.start[given].min()
            is_before &= ~periods.daily[rows] & ~periods.daily[given].any()
            lifts = np.isnan(periods.end[rows]) & (~is_for_others[rows] | is_before)
            own = rows[is_given[rows] | (lifts & ~self._is_timeless[rows]) | (lifts & is_before)]
            if self._is_timeless[own].all():
                lowest[site] = values[given[0]]
                continue
            in_force = rows_in_force(self._table, take(periods, own), self._horizon)
            self._doubt_open_limit(take(periods, own), in_force, lifts.any())
            lowest[site] = -by_slot(in_force, -values, -np.inf, self._horizon)[0]
        return lowest

    def _doubt_open_limit(self, own: Periods, in_force: InForce, is_meant: bool) -> None:
        if is_meant or not len(open_ := in_force.piece[in_force.row < 0]):
            return
        table = self._table
        at_fault = np.arange(len(table)) == own.row[0]
        since = times.show(in_force.cuts[open_[0]], self._horizon.zone)
        if np.isnan(own.end).all() and (own.days == EVERY_DAY).all():
            table.blame(
                at_fault, "time", f"leaves the limit open from {since}; add a row with no time"
            )
        else:
            why = f"no row holds at {since}, so there is no limit then; add a row with no time"
            table.warn(at_fault, "site_id", why)

    def power(self, field: str) -> Power:
        """A blank is 0 among times of day. Among dates it is a reading that is missing."""
        periods = self._periods
        power = Power(np.zeros(self._shape), np.zeros(self._shape))
        if field not in self._table:
            return power
        values = self._checked(field, self._in_kw(field))
        is_given = ~np.isnan(values)
        for site, rows in self._rows.items():
            given = rows[is_given[rows]]
            if self._is_timeless[given].all():
                power.highest[site] = power.mean[site] = values[given[0]] if len(given) else 0
                continue
            is_zero = periods.daily[rows] & np.isnan(periods.end[rows]) & periods.daily[given].any()
            is_zero &= ~np.isin(self._moment[rows], self._moment[given])
            own = take(periods, rows[is_given[rows] | is_zero])
            in_force = rows_in_force(self._table, own, self._horizon)
            power.highest[site], power.mean[site] = by_slot(in_force, values, 0.0, self._horizon)
            self._doubt_blanks(field, rows, given)
            self._doubt_coverage(field, take(periods, given), in_force)
        return power

    def _in_kw(self, field: str) -> Array:
        """A meter gives the energy of each interval."""
        table = self._table
        if not table.bound[field].unit.measure and (unit := unit_in_cells(table)):
            table.bound[field] = table.bound[field]._replace(unit=unit)
        values = read_amounts(table, field)
        measure = table.measure(field)
        if measure is None or measure.kind != "energy":
            return values
        kw = values / hours_of(self._periods)
        why = (
            "is an energy, but its row has no interval, so it is left out; give its time and its "
            "end"
        )
        table.warn(np.isnan(kw) & ~np.isnan(values), field, why)
        table.context.notes.append(
            f"{table.name}, column {table.header(field)}: each energy is taken as a mean power "
            "over its interval"
        )
        return np.asarray(kw)

    def _doubt_blanks(self, field: str, rows: Array, given: Array) -> None:
        """A row that is there to change the limit need not repeat the reading."""
        periods = self._periods
        dated = periods.start[given][~periods.daily[given]]
        limits = self._table.cells("limit_kw")
        is_for_limit = (np.diff(limits.codes[rows], prepend=-1) != 0) & ~limits.blank()[rows]
        is_missing = ~np.isin(self._moment[rows], self._moment[given]) & ~is_for_limit
        is_missing &= periods.start[rows] > np.nanmin(dated, initial=np.inf)
        is_missing &= (periods.start[rows] < self._horizon.end) & (
            periods.start[rows] > self._horizon.start - times.DAY
        )
        why = (
            f"the reading of {field} is missing, so the one before it is taken to hold; if there "
            "is none, write 0"
        )
        self._table.warn(np.isin(periods.row, rows[is_missing]), field, why)

    def _doubt_coverage(self, field: str, given: Periods, in_force: InForce) -> None:
        """Dated readings must cover the horizon."""
        horizon = self._horizon
        starts = np.unique(given.start[~given.daily & ~np.isnan(given.start)])
        if len(starts) < 2:
            return
        step = usual_step(starts)
        is_series = (
            len(starts) >= SERIES_ROWS and 2 * (np.diff(starts) == step).sum() > len(starts) - 1
        )
        age = in_force.cuts[in_force.piece] - np.append(self._periods.start, np.nan)[in_force.row]
        is_lasting = np.isnan(np.append(self._periods.end, 0)[in_force.row])
        is_last = np.append(self._periods.start, np.nan)[in_force.row] == starts[-1]
        is_stale = (
            is_lasting & (age >= step) & (is_last | (len(starts) >= LONG_SERIES_ROWS)) & is_series
        )
        is_stale |= is_lasting & is_last & (starts[-1] < horizon.start - times.DAY)
        is_absent = (in_force.row < 0) & (is_series or np.isnan(given.end).all())
        for mask, effect in (
            (is_stale, "an older one is taken to hold"),
            (is_absent, "it is taken as 0"),
        ):
            if mask.any():
                first, last, when = (
                    times.show(each, horizon.zone)
                    for each in (starts[0], starts[-1], in_force.cuts[in_force.piece[mask].min()])
                )
                self._table.warn(
                    self._periods.row == given.row[0],
                    field,
                    f"the readings run from {first} to {last}, and there is none for {when}, so "
                    f"{effect}. Give readings for the whole horizon, or bare times of day for a "
                    "usual day",
                )
