"""Where and when each vehicle stands, and what each station offers it there."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.checker.hours import open_hours, smart_stays
from distsolve.checker.power import Listed
from distsolve.checker.rules import Rule
from distsolve.checker.sessions import SLACK, ScheduleRows, Window, charging_kw
from distsolve.data.tables import Tables


class Timeline(NamedTuple):
    """All stays, in order of vehicle and time. Energy is in the battery, in kWh."""

    first: Array  # [vehicle + 1], where its stays begin
    vehicle: Array
    number: Array  # within its duty, from 0
    place: Array
    arrives: Array  # minutes
    leaves: Array
    uncharged: Array  # what it holds on arrival, if it has not charged at all
    must_hold: Array  # when it leaves
    plugged_at: Array  # in a re-plan the station at which its session goes on, or -1
    unplugs: Array  # in a re-plan the minute from which it may no longer draw
    to_leave: Array  # what the trip that follows asks for, whatever it takes
    may_hold: Array  # when it leaves, if its battery is to run empty later
    # By vehicle.
    may_lack: Array
    size: Array
    top: Array
    reserve: Array
    target: Array
    may_plug_in_again: bool = False  # or late, as in a replay

    def before(self, values: Array) -> Array:
        """For each stay, the sum of the values of its vehicle's earlier stays."""
        total = np.cumsum(values) - values
        return np.asarray(total - total[self.first[self.vehicle]])

    @property
    def needs(self) -> Array:
        """For each stay, all that the battery must hold when it ends."""
        return np.asarray(np.maximum(self.must_hold, self.to_leave))

    @property
    def last(self) -> Array:
        return self.first[1:] - 1


class Offers(NamedTuple):
    """Pairs of a stay and a station."""

    stay: Array
    station: Array
    first: Array  # the slots that it may use
    stop: Array
    kw: Array
    back_kw: Array  # that it may discharge
    is_there: Array  # whether the station is at the stay's place
    is_plugged: Array  # whether it has its charger already, and has paid its fee


class Doings(NamedTuple):
    """What a plan does."""

    rows: ScheduleRows
    stay: Array  # of each row, in the timeline
    listed: Listed
    storage_kw: Array  # [storage, slot]


def timeline_of(tables: Tables) -> Timeline:
    count = tables.vehicle_count
    trips = np.bincount(tables.trips.vehicle, minlength=count)
    first = np.append(0, np.cumsum(trips + 1))
    vehicle = np.repeat(np.arange(count), trips + 1)
    starts = first[:-1] - np.arange(count)  # among the trips
    ends = starts + trips
    wanted = tables.vehicles.energy_kwh
    has_battery = np.isfinite(tables.vehicles.soc)
    size = np.where(np.isfinite(tables.vehicles.battery_kwh), tables.vehicles.battery_kwh, wanted)
    start = np.where(has_battery, tables.vehicles.soc * size / 100, 0)
    usual_top = np.where(trips > 0, size, start + wanted.clip(0))
    max_soc = tables.vehicles.max_soc
    reserve = tables.settings.reserve_soc * size / 100 * has_battery
    timeline = Timeline(
        first=first,
        vehicle=vehicle,
        number=np.arange(len(vehicle)) - first[vehicle],
        place=np.insert(tables.trips.place, starts, tables.vehicles.place),
        arrives=np.insert(tables.trips.arrive, starts, tables.vehicles.ready),
        leaves=np.insert(tables.trips.depart, ends, tables.vehicles.due),
        uncharged=start[vehicle],
        must_hold=np.insert(
            tables.trips.energy_kwh + reserve[tables.trips.vehicle],
            ends,
            start + tables.vehicles.min_energy_kwh,
        ),
        plugged_at=np.full(len(vehicle), -1),
        unplugs=np.full(len(vehicle), np.inf),
        to_leave=np.insert(
            tables.trips.depart_soc * size[tables.trips.vehicle] / 100, ends, -np.inf
        ),
        may_hold=np.full(len(vehicle), np.inf),
        may_lack=np.full(count, tables.settings.serve_partly),
        size=size,
        top=np.where(np.isfinite(max_soc), max_soc * size / 100, usual_top),
        reserve=reserve,
        target=start + wanted,
    )
    used = timeline.before(np.insert(tables.trips.energy_kwh, ends, 0))
    return timeline._replace(uncharged=timeline.uncharged - used)


def offers_at(tables: Tables, timeline: Timeline, stay: Array, station: Array) -> Offers:
    """A smart station offers the first open hours of a stay. A replay may have let those pass."""
    settings = tables.settings
    vehicle = timeline.vehicle[stay]
    is_plugged = timeline.plugged_at[stay] == station
    connected = timeline.arrives[stay] + tables.stations.connect_minutes[station] * ~is_plugged
    leaves = np.minimum(timeline.leaves[stay], timeline.unplugs[stay])
    first = np.ceil(connected / settings.slot_minutes - SLACK).clip(
        settings.first_open, settings.slots
    )
    stop = np.floor(leaves / settings.slot_minutes + SLACK).clip(0, settings.slots)
    slots = first.astype(np.int64), stop.astype(np.int64)
    is_cut = (tables.stations.smart[station] > 0) & (not timeline.may_plug_in_again)
    first, stop = np.where(is_cut, smart_stays(tables, station, *slots), slots)
    is_at_its_place = tables.stations.place[station] == timeline.place[stay]
    return Offers(
        stay=stay,
        station=station,
        first=first,
        stop=stop,
        kw=charging_kw(tables, vehicle, station),
        back_kw=np.minimum(
            tables.stations.discharge_kw[station], tables.vehicles.discharge_kw[vehicle]
        ),
        is_there=np.where(timeline.plugged_at[stay] < 0, is_at_its_place, is_plugged),
        is_plugged=is_plugged,
    )


def usable_offers(tables: Tables, timeline: Timeline, stays: Array) -> Offers:
    """All that these stays could take, in their order."""
    place = np.where(tables.stations.chargers > 0, tables.stations.place, len(tables.place_names))
    at_place = np.bincount(place, minlength=len(tables.place_names))
    own = timeline.place[stays]
    at, n = spans((np.cumsum(at_place) - at_place)[own], at_place[own])
    offers = offers_at(tables, timeline, stays[at], np.argsort(place, kind="stable")[n])
    if tables.has_opening_hours:  # an offer for each stretch of them
        offer, slot = spans(offers.first, (offers.stop - offers.first).clip(0))
        opens, closes = open_hours(tables)
        station = offers.station[offer]
        was_open = (slot > offers.first[offer]) & (opens[station, slot - 1] == slot - 1)
        begins = (opens[station, slot] == slot) & ~was_open
        stop = np.minimum(offers.stop[offer], closes[station, slot])
        offers = take(take(offers, offer)._replace(first=slot, stop=stop), begins)
    plugs = (
        tables.vehicles.plugs[timeline.vehicle[offers.stay]] & tables.stations.plugs[offers.station]
    )
    fits = (plugs != 0) | offers.is_plugged
    return take(offers, fits & offers.is_there & (offers.first < offers.stop))


def window_of(tables: Tables, timeline: Timeline, offers: Offers) -> Window:
    is_smart = (tables.stations.smart[offers.station] > 0) & (not timeline.may_plug_in_again)
    must_fill = is_smart | offers.is_plugged
    return Window(
        offers.first,
        offers.stop,
        np.where(must_fill, offers.first, np.inf),
        np.where(must_fill, offers.stop, -np.inf),
    )


def stay_rules(timeline: Timeline, rows: ScheduleRows, offers: Offers) -> list[Rule]:
    order = np.lexsort((rows.first, offers.stay))
    is_again = np.zeros(len(order), bool)
    is_again[order[1:]] = np.diff(offers.stay[order]) == 0
    if timeline.may_plug_in_again:
        is_again[order[1:]] &= rows.first[order[1:]] < rows.stop[order[:-1]]
    return [
        (is_again | (offers.is_plugged & ~rows.kept), "has more than one session"),
        (~offers.is_there, "is at another place"),
    ]
