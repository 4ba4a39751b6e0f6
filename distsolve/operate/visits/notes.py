"""What the user should hear of how a re-plan has read the changes."""

import numpy as np

from distsolve.base.errors import WARNING
from distsolve.operate.visits.previous import Previous
from distsolve.operate.visits.progress import Fates
from distsolve.sessions.problem.problem import NOWHERE, Problem
from distsolve.sessions.problem.terms import pairs

NOTICEABLE_KWH = 1e-3
LOST = WARNING + (
    "some vehicles that are charging or on their way ({}) are no longer listed or need nothing, "
    "so their chargers count as free"
)
RESIZED = WARNING + (
    "some vehicles in smart sessions ({}) now ask for another energy, which is taken to be for "
    "their whole stay, with what they have drawn"
)
AGAIN = "Some vehicles ({}) are ready after their last session ended, and so charge again."
DONE = (
    "Some vehicles whose sessions are over ({}) now ask for more energy. They do not charge "
    "again, unless their ready is after that session."
)


def notes_on(previous: Previous, fates: Fates, problem: Problem) -> list[str]:
    rows = previous.rows
    masks = {LOST: fates.lost, AGAIN: fates.again}
    if previous.tables.settings.has_clock:
        known = (rows.vehicle != NOWHERE) & (rows.station != NOWHERE)
        need = np.zeros(len(known))
        need[known] = pairs(problem, rows.vehicle[known], rows.station[known]).need
        more = need - previous.column("energy_kwh") - previous.column("short_kwh")
        masks[DONE] = fates.history & (more > NOTICEABLE_KWH)
        masks[RESIZED] = fates.goes_on & rows.is_smart & (abs(more) > NOTICEABLE_KWH)
    ids = previous.schedule["vehicle_id"]
    return [
        text.format(f"{mask.sum():,}, such as {ids[int(mask.argmax())].as_py()}")
        for text, mask in masks.items()
        if mask.any()
    ]
