"""The paper's tables as an instance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from distsolve.data.tables import Settings
from distsolve.io.instance.slot_prices import read_slot_prices
from distsolve.io.instance.stations.travel import read_travel
from distsolve.io.settings import Config
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

CLOCK_SETTINGS = """timezone start end slot_minutes speed_kmh detour cost_per_km max_travel_minutes
markup_per_kwh price_unit tariff efficiency reserve_soc shortfall_cost_per_kwh""".split()


def read_slot_form(
    stations: Table,
    vehicles: Table,
    index: Mapping[str, int],
    sheets: Mapping[str, Sheet],
    config: Config,
) -> tuple[Settings, dict[str, dict[str, Any]]]:
    context = stations.context
    vehicles.require("station_id")
    origin = vehicles.lookup("station_id", index, stations.name)
    slots = vehicles.numbers("slots", positive=True, whole=True)
    if "travel" not in sheets and len(index) > 1:
        context.faults.append(
            "no table travel; add travel.csv with from_station, to_station and slots "
            "(with no rows, if no vehicle may move)"
        )
    if "sites" in sheets:
        context.faults.append(f"{sheets['sites'].name}: site limits need the clock form; remove it")
    for table in sheets.keys() & {"demand_charges", "trips"}:
        context.warn(f"{sheets[table].name} is ignored, as it needs the clock form")
    with context.gathering():
        prices = read_slot_prices(sheets["prices"], index, context)
    with context.gathering():
        roads = read_travel(sheets.get("travel"), index, "slots", context)
    context.stop_if_faulty()

    if ignored := [key for key in CLOCK_SETTINGS if key in config.values]:
        context.unused_files.append(f"{config.name} ({', '.join(ignored)}), in the slot form")
    settings = Settings(
        prices.shape[1], currency=config.get("currency"), move_cost=config.get("move_cost", 0.0)
    )
    return settings, {
        "stations": {"power_kw": np.ones(len(stations))},
        "vehicles": {"origin": origin, "energy_kwh": slots.astype(float)},
        "prices": {"price": prices},
        "travel": roads._asdict(),
    }
