"""What profiles for OCPP 1.6 and 2.0.1 cannot carry: storage, and discharging."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import WARNING, InputError
from distsolve.data import words
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan
from distsolve.site.circuits import overloads
from distsolve.site.metering import Draws
from distsolve.site.storage import storage_loads

OVER_KW = 1e-3  # a smaller overload is rounding


def on_what_is_left_out(tables: Tables, plan: Plan, cells: Draws, charging_kw: Array) -> list[str]:
    """Warnings. Raises if the charging alone, [site, slot], would break a limit beside the
    storage."""
    warnings = []
    of_storage = storage_loads(tables, plan.storage_power)
    if (gives := cells.power_kw < 0).any():
        if overload := _worst_overload(tables, charging_kw + of_storage):
            raise InputError(
                f"OCPP 1.6 and 2.0.1 have no discharging, and without it {overload}; use --format "
                "setpoints, or solve again without discharge_kw"
            )
        kwh = -cells.power_kw[gives].sum() * tables.settings.slot_hours
        sessions = words.counted(len(np.unique(cells.row[gives])), "session")
        warnings.append(
            f"{WARNING}OCPP 1.6 and 2.0.1 have no discharging, so the profiles pause where the "
            f"plan gives back {kwh:,.1f} kWh in {sessions}. Those vehicles end fuller, and the "
            "bill differs; --format setpoints has the whole plan"
        )
    if of_storage.any():
        overload = _worst_overload(tables, charging_kw)
        warnings.append(
            f"{WARNING}OCPP has no storage, so send it the set points of --format setpoints"
            + f". If it stands idle, {overload}" * bool(overload)
        )
    return warnings


def _worst_overload(tables: Tables, load_kw: Array) -> str:
    over = overloads(tables, load_kw)
    if over.max(initial=0) <= OVER_KW:
        return ""
    site, slot = np.unravel_index(over.argmax(), over.shape)
    when = tables.settings.stamp(int(slot) * tables.settings.slot_minutes)[:16].replace("T", " ")
    return f"site {tables.site_ids[site]} is {over.max():,.1f} kW over its limit at {when}"
