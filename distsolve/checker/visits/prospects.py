"""Look for what would refute a plan's claims: a cheaper place, or one for an unserved vehicle."""

from collections.abc import Iterator

import numpy as np

from distsolve.base.arrays import Array, take, to_numpy
from distsolve.checker import sites
from distsolve.checker.case import Case
from distsolve.checker.claims import Prospect
from distsolve.checker.unserved import IMPOSSIBLE, NO_ROOM, Room
from distsolve.checker.visits.room import free_chargers, has_place, least_cost, visits_of

# Of vehicle, station and slot. Each takes about a second at most.
MOST_UNSERVED_CELLS = 200_000_000
MOST_MOVE_CELLS = 1_000_000


def cheaper_moves(case: Case, load: Array, peaks: Array, most_saving: float) -> Iterator[str]:
    """Moves of one vehicle to a free place that save more than the stated bound allows."""
    tables = case.tables
    rows = take(case.rows, ~case.rows.kept)
    cost = to_numpy(case.schedule["cost"])[~case.rows.kept]
    row_of = np.zeros(tables.vehicle_count, np.int64)
    row_of[rows.vehicle] = np.arange(len(cost))
    free = Room(free_chargers(case), sites.spare_kw(tables, load, peaks))
    slot = np.arange(tables.settings.slots)
    for _, visits in visits_of(case, rows.vehicle[: MOST_MOVE_CELLS // tables.prices.size]):
        sessions = take(visits.sessions, visits.in_time)
        room = take(free, sessions.station)
        own = take(rows, row_of[sessions.vehicle])
        is_own = (slot >= own.first[:, None]) & (slot < own.stop[:, None])
        is_there = (own.station == sessions.station) & (case.lanes.layer_of(own) == 0)
        room.chargers[is_own & is_there[:, None]] += 1
        saving = cost[row_of[sessions.vehicle]] - least_cost(case, sessions, room)
        if saving.max(initial=0) > most_saving:
            best = saving.argmax()
            yield (
                f"the lower bound is false: vehicle {tables.vehicle_ids[sessions.vehicle[best]]} "
                f"would save {saving[best]:.4f} at a free place at "
                f"{tables.station_ids[sessions.station[best]]}"
            )
            return


def prospects(case: Case, load: Array, vehicles: list[int]) -> Iterator[Prospect]:
    tables = case.tables
    free = Room(free_chargers(case), sites.spare_kw(tables, load))
    examined = np.array(vehicles[: MOST_UNSERVED_CELLS // tables.prices.size], np.int64)
    for _, visits in visits_of(case, examined):
        sessions = visits.sessions
        works = tables.stations.chargers[sessions.station] > 0
        in_time = visits.in_time & works
        has_room = in_time & (free.chargers.max(axis=1) >= 1)[sessions.station]
        hopeful = take(sessions, has_room)
        has_room[has_room] = has_place(case, hopeful, take(free, hopeful.station))
        is_limited = in_time & (tables.stations.site[sessions.station] >= 0)
        # What no station may offer, for each of the reasons that hold whatever the others do.
        stages = visits.in_reach, visits.has_connector, visits.in_range & works, in_time
        masks = np.array([*stages, visits.in_time, is_limited, has_room])
        masks = masks.reshape(len(masks), -1, tables.station_count)
        firsts = np.where(masks.any(axis=2), masks.argmax(axis=2), -1).T.tolist()
        for *offered, if_it_worked, limited, room in firsts:
            refutations = {
                reason: f"which is not true of station {tables.station_ids[station]}"
                for reason, station in zip(IMPOSSIBLE, offered, strict=True)
                if station >= 0
            }
            is_hopeless = offered[-1] < 0
            if if_it_worked < 0:
                why = "but no station could charge it even if it were free"
                refutations |= dict.fromkeys(NO_ROOM, why)
            elif limited < 0 and not is_hopeless:
                refutations["site_power_taken"] = "but no station that it could use has a site"
            where = f" at {tables.station_ids[room]}" if room >= 0 else None
            yield Prospect(where, refutations, is_hopeless)
