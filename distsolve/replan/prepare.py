"""Sort the sessions of a previous plan: over, under way, broken, or still to come."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from distsolve.arrays import Array, positions, take, take_rows, to_numpy
from distsolve.engines.model import Limits
from distsolve.errors import WARNING
from distsolve.instance import Tables
from distsolve.metering import Cells, Record, carried_peaks, cells_of, site_loads
from distsolve.methods.first_plan import WarmStart
from distsolve.plan import Plan
from distsolve.problem.capacity import load
from distsolve.problem.problem import NOWHERE, Problem, site_kw
from distsolve.problem.sessions import Sessions, missing
from distsolve.problem.terms import pairs
from distsolve.replan import running
from distsolve.replan.matching import lined_up, slots_since
from distsolve.replan.reuse import previous_duals, reusable, with_previous
from distsolve.replan.rows import (
    comes_again,
    first_open_slot,
    has_left,
    is_over,
    obstacles,
    rows_of,
)

NO_POWER = "the site's power is no longer there"
NOT_ENOUGH = "it can no longer get its energy there in time"
LOST = WARNING + (
    "some vehicles that are charging or on their way ({}) are no longer listed or need nothing, "
    "so their chargers count as free"
)
RESIZED = WARNING + (
    "some vehicles in smart sessions ({}) now ask for another energy, which is taken to be for "
    "their whole stay, with what they have drawn"
)
AGAIN = "Some vehicles ({}) are ready after their last session ended, and so charge again."
DONE = (
    "Some vehicles whose sessions are over ({}) now ask for more energy. They do not charge "
    "again, unless their ready is after that session."
)
SAME_KWH = 1e-3


@dataclass(frozen=True)
class Replan:
    whole: Problem
    problem: Problem  # of what is left to plan
    now: float  # minutes into the horizon
    warm: WarmStart
    kept: Sessions  # fixed ones under way, cut to the horizon
    recorded: pa.Table  # rows that are carried over as they were: over, or begun before the horizon
    recorded_cells: Cells
    drawn: Cells  # by the running smart sessions; the rows are vehicles
    paid: Array  # [vehicle], for that and for their drives
    carried_peaks: list[Record | None]
    charger: Array  # [vehicle], the one that it had, or 0
    place: Array  # [vehicle, 2], the station and start that it had, or NOWHERE
    cancelled: int
    broken: list[dict[str, str]]  # sessions under way that have become impossible
    notes: list[str]


def prepare(tables: Tables, whole: Problem, previous: Plan, now: float, limits: Limits) -> Replan:
    sorter = _Sorter(tables, whole, previous, now)
    while True:
        replan = sorter.replan(limits)
        stranded = missing(whole, replan.warm.plan, np.flatnonzero(replan.problem.pinned))
        if not len(stranded):
            return replace(replan, notes=sorter.notes())
        sorter.why[np.isin(sorter.rows.vehicle, stranded)] = NOT_ENOUGH


class _Sorter:
    """Its masks are over the rows of the previous schedule."""

    def __init__(self, tables: Tables, whole: Problem, previous: Plan, now: float) -> None:
        self._tables, self._whole, self._previous, self._now = tables, whole, previous, now
        self._past, self._notes = int(now // tables.settings.slot_minutes), list[str]()
        self._table, self._power = lined_up(tables, previous, self._notes)
        self.rows = rows = rows_of(tables, self._table)
        left, self._listed = (
            has_left(tables, whole, self._table, rows, now),
            rows.vehicle != NOWHERE,
        )
        self._over = left & is_over(tables, rows, now)
        self._again = self._over & comes_again(tables, rows, now)
        is_idle = positions(self._table["vehicle_id"], tables.idle_ids) >= 0
        self._history = self._over & ~self._again & (self._listed | is_idle)
        self._lost, self._under_way = (
            left & ~self._over & ~self._listed,
            left & ~self._over & self._listed,
        )

        self.why = np.full(len(left), "", object)
        going = take(rows, self._under_way)
        terms = pairs(whole, going.vehicle, np.maximum(going.station, 0))
        self.why[self._under_way] = obstacles(tables, whole, terms, going, now)
        is_fixed = (self.why[self._under_way] == "") & ~going.is_smart
        sessions, fits = running.keep_fixed(
            whole, take(terms, is_fixed), take(going, is_fixed), self._past
        )
        self._kept, self.why[going.row[is_fixed][~fits]] = take(sessions, fits), NO_POWER

    def replan(self, limits: Limits) -> Replan:
        tables, whole, rows = self._tables, self._whole, self.rows
        goes_on = self._under_way & (self.why == "")
        is_kept, is_pinned = goes_on & ~rows.is_smart, goes_on & rows.is_smart
        recorded = np.flatnonzero(self._history | (is_kept & (rows.start < 0)))
        needs_cells = tables.site_ids or self._power is not None or whole.smart.any()
        cells = cells_of(
            self._table if needs_cells else self._table.slice(0, 0),
            self._power,
            tables.settings.slot_minutes,
        )

        is_drawn = is_pinned[cells.row] & (cells.slot < first_open_slot(tables, self._now))
        drawn = self._repriced(take(cells, is_drawn))
        carried = carried_peaks(tables, self._previous.summary)
        problem = running.beside(
            tables, whole, self._kept, self._loads(cells, recorded, drawn), carried
        )
        problem, paid = self._what_is_left(problem, is_pinned, drawn)
        open_ = take(rows, self._listed & ~self._over & ~is_kept)
        problem, possible = with_previous(problem, open_)

        charger, place = np.zeros(len(paid), np.int64), np.full((len(paid), 2), NOWHERE)
        charger[rows.vehicle[self._listed]] = rows.charger[self._listed]
        place[open_.vehicle] = np.column_stack([open_.station, open_.start])
        shift = slots_since(tables.settings, self._previous)
        duals = previous_duals(tables, problem, self._previous, shift, self._past)
        table = take_rows(self._table, recorded)
        return Replan(
            whole=whole,
            problem=problem,
            now=self._now,
            warm=WarmStart(duals, reusable(problem, possible, cells, limits)),
            kept=self._kept,
            recorded=table,
            recorded_cells=self._listed_cells(cells, recorded),
            drawn=drawn._replace(row=rows.vehicle[drawn.row]),
            paid=paid,
            carried_peaks=carried,
            charger=charger,
            place=place,
            cancelled=int(np.count_nonzero(~self._listed & ~self._history)),
            broken=[
                {"vehicle_id": tables.vehicle_ids[rows.vehicle[i]], "detail": str(self.why[i])}
                for i in np.flatnonzero(self.why != "")
            ],
            notes=[],
        )

    def _repriced(self, cells: Cells) -> Cells:
        """At today's prices, where the horizon still has them."""
        price = self._whole.price[self.rows.station[cells.row], np.maximum(cells.slot, 0)]
        return cells._replace(price_per_kwh=np.where(cells.slot >= 0, price, cells.price_per_kwh))

    def _loads(self, cells: Cells, recorded: Array, drawn: Cells) -> Array:
        """[site, slot], the kW that are no longer open to choice."""
        whole, station = self._whole, self.rows.station
        loads = site_loads(self._tables, station, take(cells, np.isin(cells.row, recorded)))
        inside = take(self._kept, ~np.isin(self._kept.vehicle, self.rows.vehicle[recorded]))
        kept = load(whole, inside)[whole.station_count : whole.hard_rows] * site_kw(whole)[:, None]
        return np.asarray(loads + kept + site_loads(self._tables, station, drawn))

    def _what_is_left(
        self, problem: Problem, is_pinned: Array, drawn: Cells
    ) -> tuple[Problem, Array]:
        rows, pinned = self.rows, take(self.rows, is_pinned)
        problem = problem.changed(
            ready=np.maximum(problem.ready, self._now / self._tables.settings.slot_minutes),
            to_plan=np.setdiff1d(
                problem.to_plan, np.concatenate([self._kept.vehicle, rows.vehicle[self._history]])
            ),
            kept_costs=np.concatenate([self._kept.cost, rows.cost[self._history]]),
        )
        terms = pairs(self._whole, pinned.vehicle, pinned.station)
        energy = (
            np.bincount(drawn.row, drawn.power_kw, len(is_pinned))[is_pinned] * problem.slot_hours
        )
        start = np.maximum(pinned.start, first_open_slot(self._tables, self._now))
        drawn = drawn._replace(row=rows.vehicle[drawn.row])
        paid, short = (
            running.paid_so_far(problem, terms, drawn),
            running.forgone(terms, drawn, energy),
        )
        paid[terms.vehicle] += short * problem.shortfall_cost
        problem = running.pin(problem, terms, start, energy + short)
        return problem._replace(sunk_cost=problem.sunk_cost + float(paid.sum())), paid

    def _listed_cells(self, cells: Cells, recorded: Array) -> Cells:
        """Those that power.csv had for the recorded rows, numbered as those are."""
        ids = self._table["vehicle_id"].to_pylist()
        listed = positions(self._power["vehicle_id"], ids) if self._power else recorded[:0]
        cells = take(cells, np.isin(cells.row, np.intersect1d(recorded, listed)))
        return cells._replace(row=np.searchsorted(recorded, cells.row))

    def notes(self) -> list[str]:
        table, rows, told = self._table, self.rows, [(self._lost, LOST), (self._again, AGAIN)]
        if self._tables.settings.has_clock:
            known = self._listed & (rows.station != NOWHERE)
            more = np.zeros(len(known))
            more[known] = pairs(self._whole, rows.vehicle[known], rows.station[known]).need
            for name in {"energy_kwh", "short_kwh"} & set(table.column_names):
                more -= to_numpy(table[name])
            is_resized = self._under_way & rows.is_smart & (self.why == "") & (abs(more) > SAME_KWH)
            told += [(self._history & (more > SAME_KWH), DONE), (is_resized, RESIZED)]
        return self._notes + [
            text.format(
                f"{mask.sum():,}, such as {table['vehicle_id'][int(mask.argmax())].as_py()}"
            )
            for mask, text in told
            if mask.any()
        ]
