"""Where a request for each of the plan's chargers has to go."""

from typing import NamedTuple

import numpy as np

from distsolve.base.errors import InputError
from distsolve.data.columns import ANY_PHASES
from distsolve.data.tables import Tables
from distsolve.export.supply import wiring_of


class Box(NamedTuple):
    station_id: str
    charger: int
    charge_point_id: str | None
    connector: int
    unit: str
    phases: int  # of its supply on AC; 0 on DC, or where that is not known

    def address(self) -> dict[str, object]:
        named = {"charge_point_id": self.charge_point_id} if self.charge_point_id else {}
        return {"station_id": self.station_id, "charger": self.charger, **named}


def boxes_of(tables: Tables, unit: str) -> dict[tuple[int, int], Box]:
    """By station and charger, in their order. A station that the table of chargers leaves out is
    one box, whose connectors are its chargers."""
    listed = {
        (row["station"], row["charger"]): row for row in tables.by_name["chargers"].to_pylist()
    }
    described = {station for station, _ in listed}
    stations = np.arange(tables.station_count)
    phases = wiring_of(tables, stations, np.full(len(stations), ANY_PHASES)).phases
    boxes = {}
    faults = []
    for station, name in enumerate(tables.station_ids):
        for charger in range(1, tables.stations.chargers[station] + 1):
            row = listed.get((station, charger), {})
            if station in described and not row:
                faults.append(
                    f"the table of chargers lacks charger {charger} of {name}, which would get no "
                    f"profile; add it"
                )
            boxes[station, charger] = Box(
                name,
                charger,
                row.get("charge_point_id"),
                row.get("connector_id", charger),
                row.get("unit") or unit,
                int(phases[station]),
            )
    if faults:
        raise InputError(faults)
    return boxes
