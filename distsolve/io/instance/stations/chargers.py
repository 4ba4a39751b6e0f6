"""Which box and connector each of the plan's chargers is."""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import make_table
from distsolve.data.tables import Tables
from distsolve.io.context import Context
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.tables.fields import TABLES
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

UNITS = {
    "": "",
    "w": "W",
    "watt": "W",
    "watts": "W",
    "a": "A",
    "ampere": "A",
    "amperes": "A",
    "amps": "A",
}


def with_chargers(tables: Tables, sheet: Sheet, context: Context) -> Tables:
    """A row for a charger that is out of order, beyond the station's `chargers`, does no harm."""
    table = Table(sheet, context, TABLES["chargers"])
    table.require("station_id", "charger", "charge_point_id", "connector_id")
    index = {name: s for s, name in enumerate(tables.station_ids)}
    station = table.lookup("station_id", index, "the stations")
    charger, connector = (read_amounts(table, field) for field in ("charger", "connector_id"))
    boxes = table.ids("charge_point_id", may_repeat=True)
    units = [UNITS.get(text.lower()) for text in table.text("unit")]
    table.blame(
        np.array([each is None for each in units], bool), "unit", "is neither W nor A; give one"
    )
    context.stop_if_faulty()
    box = np.unique(boxes, return_inverse=True)[1]
    row = np.arange(len(table))
    for key, field, what in (
        ((station, charger), "charge_point_id", "charger"),
        ((box, connector), "charger", "connector"),
    ):
        table.repeats(
            np.unique(np.column_stack(key), axis=0, return_inverse=True)[1].ravel(),
            row,
            field,
            what,
        )
    context.stop_if_faulty()
    columns = {"station": station, "charger": charger, "connector_id": connector}
    chargers = make_table(
        {**columns, "charge_point_id": boxes, "unit": [each or "" for each in units]}
    )
    return replace(tables, by_name={**tables.by_name, "chargers": chargers})
