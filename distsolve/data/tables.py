"""What an instance holds: immutable, and the same for both forms of input."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from math import ceil, floor, inf
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, texts_at, to_arrow, to_numpy
from distsolve.data.columns import ANY_PHASES

ANY_CONNECTOR = -1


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

    def stamps(self, minutes: Array) -> pa.Array:
        distinct, places = np.unique(minutes, return_inverse=True)
        return texts_at([self.stamp(minute) for minute in distinct.tolist()], places)


@dataclass(frozen=True, eq=False)
class Tables:
    """What an instance holds, with its columns as numpy arrays.

    The tables refer to each other by row number, count time in minutes from
    the start of the horizon, and hold connectors as bit sets:

    - stations: station_id, chargers, power_kw, lat, lon, plugs, site, smart, min_power_kw, ac,
      dc (1 only where it is known to be), voltage, phases, flexible, place, connect_minutes,
      session_fee, discharge_kw (0 at a fixed station)
    - opening: is_open, one row for each station and slot, or none if all are always open
    - vehicles: vehicle_id, energy_kwh, max_power_kw, origin, lat, lon, ready, due, plugs,
      arrival (`ready` as it was given: it may lie before the start, and a blank is minus infinity),
      undated (1 where `ready` was a bare time of day), min_energy_kwh, max_ac_kw, kwh_per_km,
      battery_kwh, soc, curve, phases, place, max_soc, max_dc_kw, discharge_kw, row (among those
      given), visit (see `data/visits`). The energies are the battery's, without drives or trips,
      so in a duty they may be negative. `known` is NaN where it is not given
    - idle: vehicle_id, of the vehicles that need nothing and so are not among `vehicles`
    - connectors: name, one row for each bit
    - prices: price, one row for each station and slot
    - travel: origin, target, minutes, km, sorted, without drives from a station to itself;
      back_minutes and back_km are of the way back, or 0 without `drive_back`
    - sites: site_id, parent (-1 for a meter)
    - limits: limit_kw, base_kw (less its solar), one row for each site and slot
    - energy: solar_kw, export_limit_kw, price, export_price, one row for each site and slot, or
      none without solar, storage or discharging. The prices are those of the site's meter
    - storage: storage_id, site, battery_kwh, power_kw, soc, reserve_soc, efficiency
    - charges: site, name, price_per_kw, peak_so_far_kw, interval (in slots), lead (the slots of
      the first interval that lie before the horizon), in order of site
    - charge_slots: counts, one row for each demand charge and slot
    - curves: max_power_kw, one row for each curve and percent
    - places: name. It has rows only if every vehicle charges where it stands
    - trips: vehicle, depart, arrive, place, energy_kwh, trip_id, known, in order of vehicle and
      time
    - readings: vehicle_id (its label), storage (or -1), time, soc, delivered_kwh, station (or -1),
      charger (or 0), in order of time
    - chargers: station, charger, charge_point_id, connector_id, unit

    What remains of an instance at some moment (see `data/state`) also uses these:

    - vehicles: first_stay (the stays that are over), unplugs (when its present session must end)
    - storage: due, target_soc
    - taken: chargers, that sessions under way hold, one row for each station and slot, or none
    - energy: settled_kw and unused_kw, the parts of base_kw that sessions draw, and only book
    """

    settings: Settings
    by_name: Mapping[str, pa.Table]

    @property
    def vehicle_count(self) -> int:
        return int(self.by_name["vehicles"].num_rows)

    @property
    def station_count(self) -> int:
        return int(self.by_name["stations"].num_rows)

    def station(self, column: str) -> Array:
        return to_numpy(self.by_name["stations"][column])

    def vehicle(self, column: str) -> Array:
        return to_numpy(self.by_name["vehicles"][column])

    def trip(self, column: str) -> Array:
        return to_numpy(self.by_name["trips"][column])

    def travel(self, column: str) -> Array:
        return to_numpy(self.by_name["travel"][column])

    @property
    def prices(self) -> Array:
        return to_numpy(self.by_name["prices"]["price"]).reshape(-1, self.settings.slots)

    def site(self, column: str) -> Array:
        return to_numpy(self.by_name["sites"][column])

    @property
    def limits(self) -> Array:
        return to_numpy(self.by_name["limits"]["limit_kw"]).reshape(-1, self.settings.slots)

    @property
    def bases(self) -> Array:
        return to_numpy(self.by_name["limits"]["base_kw"]).reshape(-1, self.settings.slots)

    @property
    def has_site_energy(self) -> bool:
        """Whether it has solar, a surplus, storage or discharging."""
        return bool(self.by_name["energy"].num_rows or self.can_discharge)

    @property
    def can_discharge(self) -> bool:
        """Whether there are both vehicles and stations that can."""
        return bool(self.station("discharge_kw").any() and self.vehicle("discharge_kw").any())

    def energy(self, column: str) -> Array:
        """[site, slot], or no rows without site energy."""
        return to_numpy(self.by_name["energy"][column]).reshape(-1, self.settings.slots)

    def reading(self, column: str) -> Array:
        return to_numpy(self.by_name["readings"][column])

    @property
    def has_readings(self) -> bool:
        return bool(self.by_name["readings"].num_rows)

    @property
    def free_chargers(self) -> Array:
        """[station, slot], those that no session under way holds."""
        taken = to_numpy(self.by_name["taken"]["chargers"]).reshape(-1, self.settings.slots)
        chargers = np.broadcast_to(self.station("chargers")[:, None], self.prices.shape)
        return np.asarray(chargers - taken if len(taken) else chargers)

    def storage(self, column: str) -> Array:
        return to_numpy(self.by_name["storage"][column])

    @cached_property
    def storage_ids(self) -> list[str]:
        return list(self.by_name["storage"]["storage_id"].to_pylist())

    @property
    def curves(self) -> Array:
        return to_numpy(self.by_name["curves"]["max_power_kw"]).reshape(-1, 100)

    def charge(self, column: str) -> Array:
        return to_numpy(self.by_name["charges"][column])

    @property
    def charge_slots(self) -> Array:
        counts = to_numpy(self.by_name["charge_slots"]["counts"])
        return np.asarray(counts.reshape(-1, self.settings.slots) > 0)

    @cached_property
    def charge_names(self) -> list[str]:
        return list(self.by_name["charges"]["name"].to_pylist())

    @cached_property
    def has_batteries(self) -> bool:
        """Whether the energy or the length of a session may depend on more than its power."""
        return bool(np.isfinite(self.vehicle("soc")).any() or self.vehicle("kwh_per_km").any())

    @property
    def has_opening_hours(self) -> bool:
        return bool(self.by_name["opening"].num_rows)

    @property
    def open_chargers(self) -> Array:
        """[station, slot]"""
        is_open = np.ones(self.prices.shape, np.int8)
        if self.has_opening_hours:
            is_open = to_numpy(self.by_name["opening"]["is_open"]).reshape(is_open.shape)
        return np.asarray(self.station("chargers")[:, None] * is_open)

    @cached_property
    def open_stretches(self) -> tuple[Array, Array]:
        """[station, slot + 1], the first open slot from each on, and the first closed one after
        that. Both have no columns without opening hours."""
        slots = self.settings.slots
        if not self.has_opening_hours:
            return np.empty((self.station_count, 0), np.int64), np.empty(
                (self.station_count, 0), np.int64
            )
        is_open = to_numpy(self.by_name["opening"]["is_open"]).reshape(-1, slots) > 0

        def first_from_each(mask: Array) -> Array:
            slot = np.pad(
                np.where(mask, np.arange(slots), slots), ((0, 0), (0, 1)), constant_values=slots
            )
            return np.ascontiguousarray(np.minimum.accumulate(slot[:, ::-1], axis=1)[:, ::-1])

        opens = first_from_each(is_open)
        return opens, np.take_along_axis(first_from_each(~is_open), opens, axis=1)

    @property
    def has_public_rules(self) -> bool:
        has_fees = self.station("session_fee").any()
        return bool(self.has_opening_hours or has_fees or self.settings.drive_back)

    @property
    def is_in_place(self) -> bool:
        """Whether each vehicle charges only at the place where it stands."""
        return bool(self.by_name["places"].num_rows)

    @property
    def has_duties(self) -> bool:
        """Whether it has trips or flexible stations."""
        return bool(self.by_name["trips"].num_rows or self.station("flexible").any())

    @cached_property
    def place_names(self) -> list[str]:
        return list(self.by_name["places"]["name"].to_pylist())

    @property
    def has_power_profiles(self) -> bool:
        return self.is_in_place or bool(self.station("smart").any() or len(self.curves))

    @cached_property
    def has_real_bill(self) -> bool:
        """Whether it has duties, smart stations, demand charges, batteries or public rules."""
        is_shaped = self.is_in_place or self.station("smart").any() or len(self.charge("site"))
        return bool(self.has_batteries or is_shaped or self.has_public_rules)

    @cached_property
    def station_ids(self) -> list[str]:
        return list(self.by_name["stations"]["station_id"].to_pylist())

    @cached_property
    def vehicle_ids(self) -> list[str]:
        return list(self.by_name["vehicles"]["vehicle_id"].to_pylist())

    @cached_property
    def idle_ids(self) -> list[str]:
        return list(self.by_name["idle"]["vehicle_id"].to_pylist())

    def connector_names(self, plugs: int) -> str:
        names = self.by_name["connectors"]["name"].to_pylist()
        return ", ".join(name for bit, name in enumerate(names) if plugs >> bit & 1)

    @cached_property
    def site_ids(self) -> list[str]:
        return list(self.by_name["sites"]["site_id"].to_pylist())


def make_tables(settings: Settings, given: Mapping[str, Mapping[str, Any]]) -> Tables:
    """Columns and tables that are not given get what the slot form has."""
    energy = given["vehicles"]["energy_kwh"]
    none = np.empty(0)
    whole = np.empty(0, np.int64)
    everywhere = {"lat": np.nan, "lon": np.nan, "plugs": ANY_CONNECTOR}
    station = {"site": -1, "smart": np.int8(0), "min_power_kw": 0.0, "ac": np.int8(0)}
    station |= everywhere | {"dc": np.int8(0), "voltage": np.nan, "phases": np.nan}
    station |= {"flexible": np.int8(0), "place": -1, "connect_minutes": 0.0, "session_fee": 0.0}
    station |= {"discharge_kw": 0.0}
    vehicle = {"max_power_kw": inf, "max_ac_kw": inf, "ready": 0.0, "undated": np.int8(0)}
    vehicle |= everywhere | {
        "due": settings.slots * settings.slot_minutes,
        "min_energy_kwh": energy,
    }
    vehicle |= {"arrival": -inf, "phases": np.int8(ANY_PHASES), "place": -1, "max_soc": np.nan}
    vehicle |= {"kwh_per_km": 0.0, "battery_kwh": np.nan, "soc": np.nan, "curve": -1}
    vehicle |= {"max_dc_kw": inf, "visit": np.int32(0), "row": np.arange(len(energy))}
    vehicle |= {"discharge_kw": 0.0, "known": np.nan, "first_stay": np.int32(0), "unplugs": inf}
    of_storage = given.get("storage", {}).get("soc", none)
    no_way_back = np.zeros(len(given.get("travel", {}).get("km", ())))
    usual: dict[str, dict[str, Any]] = {
        "stations": {k: np.full(len(given["stations"]["power_kw"]), v) for k, v in station.items()},
        "vehicles": {k: np.full(len(energy), v) for k, v in vehicle.items()},
        "prices": {},
        "travel": {"origin": whole, "target": whole, "minutes": none, "km": none}
        | {"back_minutes": no_way_back, "back_km": no_way_back},
        "opening": {"is_open": whole.astype(np.int8)},
        "sites": {"site_id": [], "parent": whole},
        "limits": {"limit_kw": none, "base_kw": none},
        "energy": dict.fromkeys(("solar_kw", "export_limit_kw", "price", "export_price"), none)
        | dict.fromkeys(
            ("settled_kw", "unused_kw"),
            np.zeros(np.size(given.get("energy", {}).get("price", none))),
        ),
        "readings": {"vehicle_id": [], "storage": whole, "station": whole, "charger": whole}
        | dict.fromkeys(("time", "soc", "delivered_kwh"), none),
        "chargers": {"station": whole, "charger": whole, "charge_point_id": []}
        | {"connector_id": whole, "unit": []},
        "taken": {"chargers": whole},
        "storage": {"storage_id": [], "site": whole}
        | dict.fromkeys(("battery_kwh", "power_kw", "soc", "reserve_soc", "efficiency"), none)
        | {
            "due": 0 * of_storage + vehicle["due"],
            "target_soc": of_storage,
        },
        "charges": {"site": whole, "name": [], "price_per_kw": none, "peak_so_far_kw": none}
        | {"interval": whole, "lead": whole},
        "charge_slots": {"counts": whole.astype(np.int8)},
        "curves": {"max_power_kw": none},
        "connectors": {"name": []},
        "places": {"name": []},
        "trips": {"vehicle": whole, "depart": none, "arrive": none, "place": whole}
        | {"energy_kwh": none, "trip_id": [], "known": none},
        "idle": {"vehicle_id": []},
    }
    tables = {name: make_table({**each, **given.get(name, {})}) for name, each in usual.items()}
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
