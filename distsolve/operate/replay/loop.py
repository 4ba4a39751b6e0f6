"""The replay of an instance in place: plan what is known, and follow that plan until there is
news."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from distsolve.answer.record import Record, no_record
from distsolve.answer.soc import SocTrace
from distsolve.base.arrays import Array, stack
from distsolve.data.tables import Tables, with_columns
from distsolve.operate.following import cut_at, in_stays, next_outages
from distsolve.operate.past import as_possible
from distsolve.operate.previous import earlier_of
from distsolve.operate.replan import Replan
from distsolve.operate.replay.knowledge import Knowledge, Outlook
from distsolve.operate.stays import TodaysStays
from distsolve.site.metering import site_loads
from distsolve.site.variants import with_peaks_paid

# A storage is planned so far ahead, and again twice a day, so that its end does not matter.
LOOK_AHEAD_MINUTES = 48 * 60
STORAGE_REPLAN_MINUTES = 12 * 60


class InPlaceReplay:
    """`plan_rest` gives the whole record of a re-plan, with its chargers."""

    def __init__(
        self,
        knowledge: Knowledge,
        step: int,
        expected_peak: Array,
        plan_rest: Callable[[Replan], Record],
    ) -> None:
        self._knowledge = knowledge
        self._actual = actual = knowledge.actual
        self._stays = TodaysStays(actual)
        self._step = step
        self._expected_peak = expected_peak
        self._plan_rest = plan_rest
        self._outlooks: dict[int, Outlook] = {}
        self._record = no_record(actual)  # of the vehicles that have not left, by their numbers
        self._done = [self._record]  # of those that have
        self._done_kw = np.zeros(actual.limits.shape)
        self._planned_at = -np.inf
        self.replans = 0

    def advance(self, slot: int) -> None:
        """To the step that begins with a slot."""
        settings = self._actual.settings
        minute = slot * settings.slot_minutes
        outlooks = self._knowledge.outlooks(minute)
        changed = [v for v, each in outlooks.items() if self._outlooks.get(v) != each]
        gone = [v for v in self._outlooks if v not in outlooks]
        has_left_early = any(self._outlooks[v].due >= minute + settings.slot_minutes for v in gone)
        self._settle(slot, gone)
        self._outlooks = outlooks
        is_stale = self._actual.storage_ids and minute - self._planned_at >= STORAGE_REPLAN_MINUTES
        has_news = (
            changed or has_left_early or self._knowledge.has_news_of_stations(slot, self._step)
        )
        if (has_news and (outlooks or self._actual.storage_ids)) or is_stale:
            self._replan(slot)

    def record(self, stop: int) -> Record:
        """What was drawn, once the replay has reached a slot."""
        self._settle(stop, list(self._outlooks))
        first_rows = np.cumsum([0, *(len(each.sessions.stop) for each in self._done)])
        cells = [
            each.cells._replace(row=each.cells.row + first)
            for each, first in zip(self._done, first_rows, strict=False)
        ]
        record = Record(
            stack([each.sessions for each in self._done]), stack(cells), self._record.storage_kw
        )
        record = cut_at(record, next_outages(self._actual, record.sessions, record.sessions.start))
        record = as_possible(self._actual, record.in_order(), 0, stop, is_replay=True)
        record = record.only(np.unique(record.cells.row))
        return _plugged_in_on_arrival(self._actual, self._stays, record).in_order()

    def _settle(self, slot: int, gone: list[int]) -> None:
        """Set aside the sessions of those who have left, as far as they were there for them."""
        if not gone:
            return
        record = self._record
        is_over = np.isin(record.sessions.vehicle, gone)
        self._record = record.only(~is_over)
        has_come = record.sessions.vehicle < self._actual.vehicle_count
        over = record.only(is_over & has_come & (record.sessions.start < slot))
        if len(over.sessions.stop):
            now = self._actual.settings.moment(slot * self._actual.settings.slot_minutes)
            over = in_stays(
                self._actual, self._stays, over.with_cells(over.cells.slot < slot), now
            ).record
            is_smart = self._actual.stations.smart[over.sessions.station] > 0
            over = over._replace(
                sessions=over.sessions._replace(
                    stop=np.where(is_smart, over.sessions.stop, over.sessions.stop.clip(None, slot))
                )
            )
            self._done.append(over)
            self._done_kw += site_loads(self._actual, over.sessions.station, over.cells)

    def _replan(self, slot: int) -> None:
        settings = self._actual.settings
        minute = slot * settings.slot_minutes
        tables = self._knowledge.believed(self._outlooks, slot, self._step)
        end = settings.slots * settings.slot_minutes
        tables = with_peaks_paid(tables, self._expected_peak)
        changes = {("storage", "due"): min(minute + LOOK_AHEAD_MINUTES, end)}
        tables = with_columns(
            replace(tables, settings=replace(settings, serve_partly=True)), changes
        )
        numbers = np.array(list(self._outlooks), np.int64)
        record = _renumbered(self._record, np.searchsorted(numbers, self._record.sessions.vehicle))
        earlier = earlier_of(tables, record, max(self._planned_at, 0), self.replans > 0)
        earlier = earlier._replace(history=earlier.history._replace(load_kw=self._done_kw))
        record = _with_final_states(
            tables,
            self._plan_rest(Replan(tables, earlier, settings.moment(minute), is_replay=True)),
        )
        self._record = _renumbered(record, numbers[record.sessions.vehicle])
        self._planned_at = minute
        self.replans += 1


def _with_final_states(tables: Tables, record: Record) -> Record:
    vehicle, stay, *_ = record.sessions
    ends = record.sessions.stop * tables.settings.slot_minutes
    trace = SocTrace(tables, record)
    return record.with_sessions(
        final_soc=trace.as_soc(vehicle, trace.gain(vehicle, stay, ends, ends))
    )


def _renumbered(record: Record, vehicle: Array) -> Record:
    return record._replace(sessions=record.sessions._replace(vehicle=vehicle))


def _plugged_in_on_arrival(tables: Tables, stays: TodaysStays, record: Record) -> Record:
    """A vehicle at a smart station has waited for its first step on its charger, if that was free.
    The prices become the actual ones."""
    record = record.in_order()
    sessions = record.sessions
    soonest = np.ceil(
        tables.stations.connect_minutes[sessions.station] / tables.settings.slot_minutes
    )
    start = np.maximum(stays.window(*sessions[:3])[0], soonest.astype(np.int64))
    for order, key in (
        (np.arange(len(start)), sessions.vehicle),
        (
            np.lexsort((sessions.start, sessions.charger, sessions.station)),
            sessions.station * (sessions.charger.max(initial=0) + 1) + sessions.charger,
        ),
    ):
        follows = np.diff(key[order]) == 0
        start[order[1:]] = np.maximum(start[order[1:]], sessions.stop[order[:-1]] * follows)
    may_wait = (tables.stations.smart[sessions.station] > 0) & (not tables.has_opening_hours)
    may_wait &= ~np.isin(sessions.station, tables.outages.station)
    cells = record.cells._replace(
        price_per_kwh=tables.prices[sessions.station[record.cells.row], record.cells.slot]
    )
    return Record(
        sessions._replace(start=np.where(may_wait, start, sessions.start)), cells, record.storage_kw
    )
