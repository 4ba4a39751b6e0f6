"""Set points as a plain table, which unlike OCPP can hold storage and discharging."""

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, make_table, positions, take, texts_at, to_numpy
from distsolve.base.errors import InputError
from distsolve.data.tables import Tables
from distsolve.data.visits import own_ids
from distsolve.export.setpoints import first_slot
from distsolve.io.storage.csv_out import encode_table
from distsolve.objects.plan import Plan
from distsolve.site.metering import cells_of
from distsolve.site.storage import storage_kw

HEADER = b"storage_id,vehicle_id,station_id,charger,start,end,power_kw"


def as_csv(tables: Tables, plan: Plan) -> bytes:
    """A row for each stretch of level power: of each storage throughout, and of each session."""
    settings = tables.settings
    if not settings.has_clock:
        raise InputError("set points need times and powers, which the slot form does not have")
    of_storage = storage_kw(tables, plan.storage_power)
    count = len(of_storage)
    cells = cells_of(plan.schedule, plan.power, settings)
    cells = take(cells, np.lexsort((cells.slot, cells.row)))
    storage, storage_slot = np.indices(of_storage.shape).reshape(2, -1)
    device = np.append(storage, count + cells.row)
    slot = np.append(storage_slot, cells.slot)
    kw = np.append(of_storage, cells.power_kw).round(3) + 0.0
    device, slot, kw = (each[slot >= first_slot(tables, plan)] for each in (device, slot, kw))
    goes_on = (np.diff(device) == 0) & (np.diff(slot) == 1) & (np.diff(kw) == 0)
    first = np.flatnonzero(np.append(True, ~goes_on)[: len(kw)])
    device = device[first]

    def of_sessions(texts: list[str]) -> pa.Array:
        return texts_at(["", *texts], np.maximum(device - count + 1, 0))

    names = own_ids(tables)
    vehicle: Array = positions(plan.schedule["vehicle_id"], tables.vehicle_ids)
    columns = {
        "storage_id": texts_at([*tables.storage_ids, ""], np.minimum(device, count)),
        "vehicle_id": of_sessions([names[v] if v >= 0 else "" for v in vehicle.tolist()]),
        "station_id": of_sessions(plan.schedule["station_id"].to_pylist()),
        "charger": of_sessions(list(map(str, to_numpy(plan.schedule["charger"]).tolist()))),
        "start": settings.stamps(slot[first] * settings.slot_minutes),
        "end": settings.stamps(
            (slot[first] + np.diff(first, append=len(kw))) * settings.slot_minutes
        ),
        "power_kw": kw[first],
    }
    return encode_table(make_table(columns))


def is_schedule(data: bytes) -> bool:
    return data.lstrip(b"\xef\xbb\xbf").startswith(HEADER)
