"""Several rows for one vehicle are its *visits*, and each is planned like a vehicle of its own.

Inside distsolve a visit has a label such as "Van 1 (visit 2)" for its id. A plan's files have the
vehicle's own id, and the visit's number as its `stay`. `objects/labels` translates a plan.
"""

import re

from distsolve.data.tables import Tables


def label(vehicle_id: str, visit: int) -> str:
    """A vehicle with a single row has the visit 0."""
    return f"{vehicle_id} (visit {visit})" if visit else vehicle_id


def without_label(name: str) -> str:
    return re.sub(r" \(visit \d+\)$", "", name)


def own_ids(tables: Tables) -> list[str]:
    """The vehicle of each row."""
    rows = zip(tables.vehicle_ids, tables.vehicles.visit.tolist(), strict=True)
    return [name.removesuffix(label("", visit)) for name, visit in rows]
