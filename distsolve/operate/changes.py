"""What a re-plan has changed, and what the user should hear of how it has read the news."""

import numpy as np

from distsolve.answer.account import beyond_the_battery
from distsolve.answer.record import Record
from distsolve.base.arrays import Array
from distsolve.base.errors import WARNING
from distsolve.data.summary import Changes
from distsolve.data.tables import Moment, Tables
from distsolve.operate.following import has_left
from distsolve.operate.matching import NOTICEABLE_KWH
from distsolve.operate.past import Past
from distsolve.operate.previous import Earlier
from distsolve.operate.state import State

SAME_KWH = 1e-3
UNDER_RESERVE = WARNING + (
    "some vehicles ({}) are below their reserve after a trip that has begun; if they are not, give "
    "them a reading"
)
LOST = WARNING + (
    "some vehicles that are charging or on their way ({}) are no longer listed or need nothing, "
    "so their chargers count as free"
)
RESIZED = WARNING + (
    "some vehicles that have left for their chargers ({}) now ask for another energy, which is "
    "taken to be for their whole stay, with what they have drawn"
)
AGAIN = "Some vehicles ({}) are ready after their last session ended, and so charge again."
DONE = (
    "Some vehicles whose sessions are over ({}) now ask for more energy. They do not charge "
    "again, unless their ready is after that session."
)


def counts_of(
    tables: Tables, earlier: Earlier, past: Past, new: Record, is_served: Array, now: Moment
) -> Changes:
    """Of vehicles. One has moved if a session to come has another station, start or energy."""
    everyone = np.arange(tables.vehicle_count)
    before = past.warm_start.only(~has_left(tables, past.warm_start.sessions, now))
    held = past.kept.sessions
    running = set(
        zip(*(each[held.stop > now.first_open].tolist() for each in held[:2]), strict=True)
    )
    old = {key: kwh for key, kwh in _energies(tables, before).items() if key[:2] not in running}
    planned = _energies(tables, new)
    both = old.keys() | planned.keys()
    differing = [
        key[0]
        for key in both
        if abs(old.get(key, np.inf) - planned.get(key, -np.inf)) > NOTICEABLE_KWH
    ]
    has_changed = np.isin(everyone, differing)
    has_future = np.isin(everyone, [key[0] for key in both])
    was_served = earlier.was_served
    if not tables.is_in_place:  # a vehicle that has come again is a new one
        was_served = np.isin(everyone, [*before.sessions.vehicle, *held.vehicle, *past.broken])
        was_served &= has_future | np.isin(everyone, list(past.broken))
    previous = earlier.record.sessions
    is_unlisted = np.append(tables.vehicles.row < 0, True)[previous.vehicle]
    cancelled = np.flatnonzero(is_unlisted & (previous.stop > now.first_open))
    is_listed = tables.vehicles.row >= 0
    return {
        "unchanged": int((was_served & is_served & has_future & ~has_changed).sum()),
        "moved": int((was_served & is_served & has_changed).sum()),
        "added": int((~was_served & is_served & has_future).sum()),
        "dropped": int((was_served & ~is_served & is_listed).sum()),
        "cancelled": len({earlier.names[row][0] for row in cancelled.tolist()}),
        "changed": ids_of(tables, has_changed & is_listed),
    }


def _energies(tables: Tables, record: Record) -> dict[tuple[int, ...], float]:
    """By vehicle, stay, station and start."""
    sessions = record.sessions
    keys = zip(*(each.tolist() for each in (*sessions[:3], sessions.start)), strict=True)
    return dict(zip(keys, record.kwh(tables.settings.slot_hours).tolist(), strict=True))


def ids_of(tables: Tables, mask: Array) -> list[str]:
    return [tables.vehicle_ids[v] for v in np.flatnonzero(mask).tolist()]


def notes_on(tables: Tables, earlier: Earlier, past: Past, state: State) -> list[str]:
    fleet = tables.vehicles
    soc = fleet.soc + 100 * state.gain / fleet.battery_kwh
    named = {
        UNDER_RESERVE: ids_of(tables, (state.stay > 0) & (soc < tables.settings.reserve_soc - 0.01))
    }
    if not tables.is_in_place:
        named |= _on_visits(tables, earlier, past, state)
    return [text.format(f"{len(ids):,}, such as {ids[0]}") for text, ids in named.items() if ids]


def _on_visits(tables: Tables, earlier: Earlier, past: Past, state: State) -> dict[str, list[str]]:
    fleet = tables.vehicles
    everyone = np.arange(len(fleet))
    previous = earlier.record.sessions
    kept = past.kept.sessions
    is_unlisted = np.append(fleet.row < 0, True)[previous.vehicle]
    is_lost = (
        is_unlisted & has_left(tables, previous, state.now) & (previous.stop > state.now.first_open)
    )
    is_broken = np.isin(everyone, list(past.broken))
    came_again = (
        np.isin(everyone, previous.vehicle[past.gone.cells.row]) & (fleet.row >= 0) & ~is_broken
    )

    driven = np.bincount(kept.vehicle, kept.km + kept.back_km, len(fleet)) * fleet.kwh_per_km
    driven -= np.bincount(kept.vehicle, beyond_the_battery(tables, kept), len(fleet))
    more = (fleet.energy_kwh + driven) / tables.settings.efficiency - earlier.wanted_kwh
    is_unread = ~np.isin(tables.vehicle_ids, tables.readings.vehicle_id.to_pylist())
    has_one = (np.bincount(kept.vehicle, minlength=len(fleet)) == 1) & is_unread & ~past.may_resume
    goes_on = np.isin(everyone, state.held.vehicle)
    differs = np.abs(more) > SAME_KWH
    return {
        LOST: [
            earlier.names[row][0]
            for row in np.flatnonzero(is_lost & ~np.isin(previous.vehicle, kept.vehicle))
        ],
        AGAIN: ids_of(tables, came_again),
        DONE: ids_of(tables, has_one & ~goes_on & differs & (more > 0)),
        RESIZED: ids_of(
            tables, ((has_one & goes_on) | (is_broken & is_unread & past.is_cut)) & differs
        ),
    }
