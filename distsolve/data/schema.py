"""The tables of an instance, and their columns.

The tables refer to each other by row number, count time in minutes from the start of the horizon,
and hold connectors as bit sets. A flag is 0 or 1, and a row number of -1 means none. The columns
marked "remaining" differ from their defaults only in what remains of an instance at some moment
(see `operate/state`).
"""

from collections.abc import Mapping
from math import inf, nan
from typing import Any

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, to_numpy
from distsolve.data.columns import ANY_PHASES

ANY_CONNECTOR = -1
STAND_IN = -1
NO = np.int8(0)


class Columns:
    """An Arrow table whose columns are attributes, so that a wrong name is a type error."""

    def __init__(self, arrow: pa.Table, slots: int) -> None:
        self.arrow = arrow
        self.slots = slots

    def __len__(self) -> int:
        return int(self.arrow.num_rows)

    def __getitem__(self, name: str) -> Array:
        """For code that treats several columns alike."""
        return to_numpy(self.arrow[name])

    @classmethod
    def filled(cls, given: Mapping[str, Any]) -> pa.Table:
        """The given columns, and the others with their defaults. Without any, it has no rows."""
        first = next(iter(given.values()), ())
        rows = first.size if isinstance(first, np.ndarray) else len(first)
        usual = {
            name: column.filled(rows)
            for name, column in vars(cls).copy().items()
            if isinstance(column, Column) and (column.default is not None or not rows)
        }
        return make_table(usual | dict(given))


class Column:
    def __init__(self, default: float | np.integer | None = None, kind: type = float) -> None:
        """A column without a default has its `kind` while the table is empty."""
        self.default = default
        self.kind = kind

    def __set_name__(self, _: type, name: str) -> None:
        self.name = name

    def filled(self, rows: int) -> Array | list[str]:
        return np.empty(0, self.kind) if self.default is None else np.full(rows, self.default)


class Numbers(Column):
    def __get__(self, table: Columns, _: type) -> Array:
        return table[self.name]


class BySlot(Column):
    """Of a table with a row for each thing and slot, as [thing, slot]."""

    def __get__(self, table: Columns, _: type) -> Array:
        return table[self.name].reshape(-1, table.slots)


class Texts(Column):
    def __get__(self, table: Columns, _: type) -> pa.ChunkedArray:
        return table.arrow[self.name]

    def filled(self, rows: int) -> list[str]:
        return []


class StationTable(Columns):
    station_id = Texts()
    chargers = Numbers(kind=np.int64)
    power_kw = Numbers()
    min_power_kw = Numbers(0.0)
    discharge_kw = Numbers(0.0)  # 0 at a fixed station
    smart = Numbers(NO)
    flexible = Numbers(NO)
    ac = Numbers(NO)
    dc = Numbers(NO)  # 1 only where it is known to be
    voltage = Numbers(nan)
    phases = Numbers(nan)
    plugs = Numbers(ANY_CONNECTOR)
    lat = Numbers(nan)
    lon = Numbers(nan)
    site = Numbers(-1)
    place = Numbers(-1)
    connect_minutes = Numbers(0.0)
    session_fee = Numbers(0.0)
    # Of the copies that only a solver sees; see `site/outages`.
    copy_of = Numbers(-1)
    lane = Numbers(0)  # its first charger; 0 for a real station, and STAND_IN without any


class VehicleTable(Columns):
    """The energies are the battery's, without drives or trips, so in a duty they may be
    negative."""

    vehicle_id = Texts()
    row = Numbers(kind=np.int64)  # among those given
    visit = Numbers(np.int32(0))  # see `data/visits`
    origin = Numbers(kind=np.int64)
    place = Numbers(-1)
    lat = Numbers(nan)
    lon = Numbers(nan)
    ready = Numbers(0.0)
    arrival = Numbers(-inf)  # `ready` as it was given, which may lie before the start
    undated = Numbers(NO)  # whether `ready` was a bare time of day
    due = Numbers()
    known = Numbers(nan)
    energy_kwh = Numbers()
    min_energy_kwh = Numbers()
    battery_kwh = Numbers(nan)
    soc = Numbers(nan)
    max_soc = Numbers(nan)
    kwh_per_km = Numbers(0.0)
    curve = Numbers(-1)
    max_power_kw = Numbers(inf)
    max_ac_kw = Numbers(inf)
    max_dc_kw = Numbers(inf)
    discharge_kw = Numbers(0.0)
    phases = Numbers(np.int8(ANY_PHASES))
    plugs = Numbers(ANY_CONNECTOR)
    first_stay = Numbers(np.int32(0))  # remaining: how many stays are over
    unplugs = Numbers(inf)  # remaining: when its present session must end
    charger = Numbers(np.int32(0))  # remaining: the one at its origin that a visit is plugged into
    may_lack = Numbers(NO)  # in a re-plan, whether it takes what it can even without serve_partly


class IdleTable(Columns):
    """The vehicles that need nothing, and so are not among the others."""

    vehicle_id = Texts()


class TripTable(Columns):
    """In order of vehicle and time."""

    vehicle = Numbers(kind=np.int64)
    depart = Numbers()
    arrive = Numbers()
    place = Numbers(kind=np.int64)
    energy_kwh = Numbers()
    depart_soc = Numbers(-inf)
    trip_id = Texts()
    known = Numbers()


class TravelTable(Columns):
    """Sorted, and without drives from a station to itself."""

    origin = Numbers(kind=np.int64)
    target = Numbers(kind=np.int64)
    minutes = Numbers()
    km = Numbers()
    back_minutes = Numbers(0.0)  # of the way back, or 0 without `drive_back`
    back_km = Numbers(0.0)


class PriceTable(Columns):
    """By station."""

    price = BySlot()


class OpeningTable(Columns):
    """By station, or empty if all are always open."""

    is_open = BySlot(kind=np.int8)


class OutageTable(Columns):
    """The slots in which chargers cannot be used."""

    station = Numbers(kind=np.int64)
    charger = Numbers(kind=np.int64)  # 0 for all of the station's
    first = Numbers(kind=np.int64)
    stop = Numbers(kind=np.int64)
    known = Numbers(nan)


class SiteTable(Columns):
    site_id = Texts()
    parent = Numbers(kind=np.int64)  # -1 for a meter


class LimitTable(Columns):
    """By site."""

    limit_kw = BySlot()
    base_kw = BySlot()  # less its solar


class EnergyTable(Columns):
    """By site, or empty without solar, storage or discharging. The prices are its meter's."""

    solar_kw = BySlot()
    export_limit_kw = BySlot()
    price = BySlot()
    export_price = BySlot()
    settled_kw = BySlot(0.0)  # remaining: the part of `base_kw` that sessions draw
    unused_kw = BySlot(0.0)  # remaining: the part that they only book


class StorageTable(Columns):
    storage_id = Texts()
    site = Numbers(kind=np.int64)
    battery_kwh = Numbers()
    power_kw = Numbers()
    soc = Numbers()
    reserve_soc = Numbers()
    efficiency = Numbers()
    due = Numbers()  # remaining
    target_soc = Numbers()  # remaining


class ChargeTable(Columns):
    """The demand charges, in order of site."""

    site = Numbers(kind=np.int64)
    name = Texts()
    price_per_kw = Numbers()
    peak_so_far_kw = Numbers()
    interval = Numbers(kind=np.int64)  # in slots
    lead = Numbers(kind=np.int64)  # the slots of the first interval that lie before the horizon


class ChargeSlotTable(Columns):
    """By demand charge."""

    counts = BySlot(kind=np.int8)


class CurveTable(Columns):
    """A row for each curve and percent."""

    max_power_kw = Numbers()


class NameTable(Columns):
    name = Texts()


class ReadingTable(Columns):
    """In order of time."""

    vehicle_id = Texts()  # its label
    storage = Numbers(kind=np.int64)
    station = Numbers(kind=np.int64)
    charger = Numbers(kind=np.int64)  # or 0
    time = Numbers()
    soc = Numbers()
    delivered_kwh = Numbers()
    lat = Numbers(nan)
    lon = Numbers(nan)
    is_carried = Numbers(NO)  # whether it was not measured, but comes from the previous plan


class ChargerTable(Columns):
    station = Numbers(kind=np.int64)
    charger = Numbers(kind=np.int64)
    charge_point_id = Texts()
    connector_id = Numbers(kind=np.int64)
    unit = Texts()
