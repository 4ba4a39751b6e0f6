"""Give each session a charger. A station with room in every slot always has one free throughout."""

import numpy as np

from distsolve.arrays import Array, groups
from distsolve.methods.choices import Choices


def number_chargers(sessions: Choices, chargers: Array, wished: Array, past: int) -> Array:
    """Chargers from 1. A session gets the one it `wished` for (0 for none) where that is free.

    Sessions that end by the slot `past` are history, and keep theirs.
    """
    number, stops = wished.copy(), sessions.start + sessions.length
    current = np.flatnonzero(stops > past)
    for station, rows in groups(sessions.station[current]).items():
        rows, count = current[rows], int(chargers[station])
        start, wish = np.maximum(sessions.start[rows], past), wished[rows] * (wished[rows] <= count)
        # Chargers that nobody wishes for are alike, so as many as there are sessions will do.
        pool = np.union1d(wish[wish > 0], np.arange(1, min(count, len(rows)) + 1))
        free_from, wish_at = np.zeros(len(pool), np.int64), np.searchsorted(pool, wish)
        waiting = wish > 0
        anyone_wishes = waiting.any()
        for i in np.lexsort((wish == 0, start)).tolist():
            free, waiting[i] = free_from <= start[i], False
            if wish[i] and free[wish_at[i]]:
                pick = wish_at[i]
            else:
                wanted_from = np.full(len(pool), stops[rows[i]])
                if anyone_wishes:
                    np.minimum.at(wanted_from, wish_at[waiting], start[waiting])
                pick = np.where(free, wanted_from, -1).argmax()
            number[rows[i]], free_from[pick] = pool[pick], stops[rows[i]]
    return number
