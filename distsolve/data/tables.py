"""What an instance holds: immutable, and the same for both forms of input."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import ceil, floor, inf
from typing import Any, Generic, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, concatenated, take_rows, texts_at, to_arrow, to_numpy
from distsolve.data import schema

C = TypeVar("C", bound=schema.Columns)


class Moment(NamedTuple):
    """The time at which a plan is made."""

    minute: float  # into the horizon
    past: int  # the number of slots that are over
    first_open: int  # the first slot that has not begun


@dataclass(frozen=True)
class Settings:
    """The slot form is a clock form with slots of an hour, 1 kW everywhere and no time zone."""

    slots: int
    timezone: str | None = None
    start: float = 0.0  # seconds since 1970, UTC
    slot_minutes: float = 60.0
    currency: str | None = None
    speed_kmh: float = 30.0
    detour: float = 1.3
    cost_per_km: float = 0.0
    max_travel_minutes: float = inf
    move_cost: float = 0.0
    shortfall_cost_per_kwh: float = 0.0
    reserve_soc: float = 0.0
    efficiency: float = 1.0
    drive_back: bool = False
    export_price_per_kwh: float = 0.0
    wear_cost_per_kwh: float = 0.0
    serve_partly: bool = False
    first_open: int = 0  # in what remains of an instance, the slot before which nothing is planned
    has_new_prices: bool = False  # whether the first release would make another bill of its files

    @property
    def has_clock(self) -> bool:
        return self.timezone is not None

    @property
    def slot_hours(self) -> float:
        return self.slot_minutes / 60

    def moment(self, minute: float) -> Moment:
        slots = minute / self.slot_minutes
        return Moment(minute, floor(slots), ceil(slots - 1e-9))

    def stamp(self, minute: float) -> str:
        """So many minutes into the horizon, in ISO 8601 with the offset then in force."""
        zone = ZoneInfo(self.timezone or "UTC")
        return datetime.fromtimestamp(round(self.start + 60 * minute), zone).isoformat()

    def minute_of(self, stamp: str) -> float:
        return (datetime.fromisoformat(stamp).timestamp() - self.start) / 60

    def minutes_of(self, stamps: pa.ChunkedArray) -> Array:
        texts = stamps.to_pylist()
        minutes = {text: self.minute_of(text) for text in set(texts)}
        return np.array([minutes[text] for text in texts], float)

    def stamps(self, minutes: Array) -> pa.Array:
        distinct, places = np.unique(minutes, return_inverse=True)
        return texts_at([self.stamp(minute) for minute in distinct.tolist()], places)


class Part(Generic[C]):
    """One of the tables, with typed columns."""

    def __init__(self, columns: type[C], name: str = "") -> None:
        """`name` is that of its Arrow table, if that is not the attribute's."""
        self.columns = columns
        self.name = name

    def __set_name__(self, _: type, name: str) -> None:
        self.name = self.name or name

    def __get__(self, tables: "Tables", _: type) -> C:
        return self.columns(tables.by_name[self.name], tables.settings.slots)


@dataclass(frozen=True, eq=False)
class Tables:
    """What an instance holds. `data/schema` has the columns of each table."""

    settings: Settings
    by_name: Mapping[str, pa.Table]

    stations = Part(schema.StationTable)
    vehicles = Part(schema.VehicleTable)
    idle = Part(schema.IdleTable)
    trips = Part(schema.TripTable)
    travel = Part(schema.TravelTable)
    opening = Part(schema.OpeningTable)
    outages = Part(schema.OutageTable)
    taken = Part(schema.OutageTable)  # remaining: by the sessions under way
    sites = Part(schema.SiteTable)
    energy = Part(schema.EnergyTable)
    storage = Part(schema.StorageTable)
    charges = Part(schema.ChargeTable)
    readings = Part(schema.ReadingTable)
    chargers = Part(schema.ChargerTable)
    connectors = Part(schema.NameTable)  # a row for each bit
    places = Part(schema.NameTable)  # empty unless every vehicle charges where it stands
    _prices = Part(schema.PriceTable, "prices")
    _limits = Part(schema.LimitTable, "limits")
    _curves = Part(schema.CurveTable, "curves")
    _charge_slots = Part(schema.ChargeSlotTable, "charge_slots")

    def with_tables(self, **changed: pa.Table) -> "Tables":
        return Tables(self.settings, {**self.by_name, **changed})

    def with_rows(self, name: str, /, **columns: Any) -> "Tables":
        """With more rows at the end of a table. Columns that are not given get their defaults."""
        (part,) = (each for each in PARTS if each.name == name)
        more = part.columns.filled(columns)
        return self.with_tables(**{name: concatenated(self.by_name[name], more)})

    def only(self, name: str, rows: Array) -> "Tables":
        """With just these rows of a table, by their numbers or by a mask."""
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self.with_tables(**{name: take_rows(self.by_name[name], rows)})

    def without_rows(self, *names: str) -> "Tables":
        return self.with_tables(**{name: self.by_name[name].slice(0, 0) for name in names})

    @property
    def vehicle_count(self) -> int:
        return len(self.vehicles)

    @property
    def station_count(self) -> int:
        return len(self.stations)

    @property
    def prices(self) -> Array:
        return self._prices.price

    @property
    def limits(self) -> Array:
        return self._limits.limit_kw

    @property
    def bases(self) -> Array:
        return self._limits.base_kw

    @property
    def has_site_energy(self) -> bool:
        """Whether it has solar, a surplus, storage or discharging."""
        return bool(len(self.energy) or self.can_discharge)

    @property
    def can_discharge(self) -> bool:
        """Whether there are both vehicles and stations that can."""
        return bool(self.stations.discharge_kw.any() and self.vehicles.discharge_kw.any())

    @property
    def may_lack(self) -> Array:
        """[vehicle], whether it gets what it can if it cannot get all that it must have."""
        return np.asarray((self.vehicles.may_lack > 0) | self.settings.serve_partly)

    @property
    def has_readings(self) -> bool:
        return bool(len(self.readings))

    @cached_property
    def storage_ids(self) -> list[str]:
        return list(self.storage.storage_id.to_pylist())

    @property
    def curves(self) -> Array:
        return self._curves.max_power_kw.reshape(-1, 100)

    @property
    def charge_slots(self) -> Array:
        return np.asarray(self._charge_slots.counts > 0)

    @cached_property
    def charge_names(self) -> list[str]:
        return list(self.charges.name.to_pylist())

    @cached_property
    def has_batteries(self) -> bool:
        """Whether the energy or the length of a session may depend on more than its power."""
        return bool(np.isfinite(self.vehicles.soc).any() or self.vehicles.kwh_per_km.any())

    @property
    def has_opening_hours(self) -> bool:
        return bool(len(self.opening))

    @cached_property
    def open_stretches(self) -> tuple[Array, Array]:
        """[station, slot + 1], the first open slot from each on, and the first closed one after
        that. Both have no columns without opening hours."""
        slots = self.settings.slots
        if not self.has_opening_hours:
            return np.empty((self.station_count, 0), np.int64), np.empty(
                (self.station_count, 0), np.int64
            )
        is_open = self.opening.is_open > 0

        def first_from_each(mask: Array) -> Array:
            slot = np.pad(
                np.where(mask, np.arange(slots), slots), ((0, 0), (0, 1)), constant_values=slots
            )
            return np.ascontiguousarray(np.minimum.accumulate(slot[:, ::-1], axis=1)[:, ::-1])

        opens = first_from_each(is_open)
        return opens, np.take_along_axis(first_from_each(~is_open), opens, axis=1)

    @property
    def has_public_rules(self) -> bool:
        has_fees = self.stations.session_fee.any()
        return bool(self.has_opening_hours or has_fees or self.settings.drive_back)

    @property
    def is_in_place(self) -> bool:
        """Whether each vehicle charges only at the place where it stands."""
        return bool(len(self.places))

    @property
    def has_duties(self) -> bool:
        """Whether it has trips or flexible stations."""
        return bool(len(self.trips) or self.stations.flexible.any())

    @cached_property
    def place_names(self) -> list[str]:
        return list(self.places.name.to_pylist())

    @property
    def has_power_profiles(self) -> bool:
        return self.is_in_place or bool(self.stations.smart.any() or len(self.curves))

    @cached_property
    def has_real_bill(self) -> bool:
        """Whether it has duties, smart stations, demand charges, batteries or public rules."""
        is_shaped = self.is_in_place or self.stations.smart.any() or len(self.charges.site)
        return bool(self.has_batteries or is_shaped or self.has_public_rules)

    @cached_property
    def station_ids(self) -> list[str]:
        return list(self.stations.station_id.to_pylist())

    @cached_property
    def vehicle_ids(self) -> list[str]:
        return list(self.vehicles.vehicle_id.to_pylist())

    @cached_property
    def idle_ids(self) -> list[str]:
        return list(self.idle.vehicle_id.to_pylist())

    def connector_names(self, plugs: int) -> str:
        names = self.connectors.name.to_pylist()
        return ", ".join(name for bit, name in enumerate(names) if plugs >> bit & 1)

    @cached_property
    def site_ids(self) -> list[str]:
        return list(self.sites.site_id.to_pylist())


# Listed once, since another thread that pickles the tables adds to the class's dictionary.
PARTS = [part for part in vars(Tables).values() if isinstance(part, Part)]


def make_tables(settings: Settings, given: Mapping[str, Mapping[str, Any]]) -> Tables:
    """Columns and tables that are not given get what the slot form has."""
    energy = given["vehicles"]["energy_kwh"]
    stored = given.get("storage", {}).get("soc", np.empty(0))
    end = settings.slots * settings.slot_minutes
    derived = {
        "vehicles": {
            "due": np.full(len(energy), end),
            "min_energy_kwh": energy,
            "row": np.arange(len(energy)),
        },
        "storage": {"due": np.full(len(stored), end, float), "target_soc": stored},
    }
    tables = {
        part.name: part.columns.filled({**derived.get(part.name, {}), **given.get(part.name, {})})
        for part in PARTS
    }
    return Tables(settings, tables)


def with_columns(tables: Tables, values: Mapping[tuple[str, str], Any]) -> Tables:
    """The tables with other values in some columns, which are named by table and column."""
    by_name = dict(tables.by_name)
    for (name, column), value in values.items():
        table = by_name[name]
        value = value.ravel() if isinstance(value, np.ndarray) else value
        filled = np.full(table.num_rows, value, to_numpy(table[column]).dtype)
        by_name[name] = table.set_column(table.column_names.index(column), column, to_arrow(filled))
    return Tables(tables.settings, by_name)


def smallest_tables(smart: bool = False) -> Tables:
    """One vehicle at one station, on which kernels are run to compile them."""
    one = np.ones(1)
    zero = np.zeros(1, np.int64)
    station = {"chargers": zero + 1, "power_kw": one, "smart": np.full(1, smart, np.int8)}
    vehicle = {"origin": zero, "energy_kwh": one}
    return make_tables(
        Settings(1), {"stations": station, "vehicles": vehicle, "prices": {"price": one}}
    )
