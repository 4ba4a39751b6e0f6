"""What a plan says of solar, storage and discharging."""

import numpy as np
import pyarrow as pa

from distsolve.answer.record import Record
from distsolve.answer.schedule import DIGITS
from distsolve.answer.soc import storage_states
from distsolve.base.arrays import Array, make_table, texts_at
from distsolve.data.summary import SiteEnergy, SitePeak
from distsolve.data.tables import Tables
from distsolve.site.exports import meter_readings


def storage_table(tables: Tables, storage_kw: Array) -> pa.Table | None:
    """A row for each storage and slot, with its state of charge at the slot's end."""
    if not tables.storage_ids:
        return None
    settings = tables.settings
    soc = storage_states(tables, storage_kw)[:, 1:]
    storage, slot = np.indices(soc.shape).reshape(2, -1)
    return make_table(
        {
            "storage_id": texts_at(tables.storage_ids, storage),
            "slot": slot + 1,
            "power_kw": storage_kw.ravel().round(DIGITS) + 0.0,
            "start": settings.stamps(slot * settings.slot_minutes),
            "soc": soc.ravel().round(4) + 0.0,
        }
    )


def describe_site_energy(
    tables: Tables, mean_kw: Array, peaks: list[SitePeak], record: Record
) -> SiteEnergy:
    """The summary's `site_energy`."""
    hours = tables.settings.slot_hours
    charges = [charge for site in peaks for charge in site["charges"]]
    demand_before = sum(each["price_per_kw"] * each["paid_kw"] for each in charges)
    demand = demand_before + sum(each["cost"] for each in charges)

    def bill(load: Array, demand_cost: float) -> dict[str, float]:
        readings = meter_readings(tables, load)
        total = readings["energy_cost"] - readings["export_income"] + demand_cost
        return {"bill": total, "demand_cost": float(demand_cost), **readings}

    return {
        "with_fleet": bill(mean_kw, demand),
        "without_fleet": bill(0 * mean_kw, demand_before),
        "solar_kwh": float(tables.energy.solar_kw.sum() * hours),
        "from_storage_kwh": float(np.maximum(-record.storage_kw, 0).sum() * hours),
        "from_vehicles_kwh": float(np.maximum(-record.cells.power_kw, 0).sum() * hours),
    }
