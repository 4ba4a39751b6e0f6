"""The paper's family, in the slot form."""

import numpy as np

from distsolve.io.drafts import Draft, names

# The paper's Table 3: vehicles, stations, and the range of expected utilisation.
PAPER_SIZES = ((25, 5, 0.43, 0.50), (40, 7, 0.61, 0.65), (60, 8, 0.66, 0.87), (80, 10, 0.72, 0.78))
PAPER_SLOTS = 24
PAPER_WIDTH = 10
PAPER_MOST_STATIONS = 5_000


def paper(vehicles: int, stations: int | None, rng: np.random.Generator) -> Draft:
    """The ranges of the paper's Tables 2 and 3."""
    size, usual, low, high = min(PAPER_SIZES, key=lambda row: abs(row[0] - vehicles))
    stations = stations or max(1, round(usual * vehicles / size))
    for _ in range(200):  # not every size can reach the range
        chargers = rng.integers(2, 5, stations)
        slots = rng.integers(5, 10, vehicles)
        if low <= slots.sum() / (chargers.sum() * PAPER_SLOTS) <= high:
            break
    x, y = rng.uniform(0, PAPER_WIDTH, (2, stations))
    origin, target = np.nonzero(~np.eye(stations, dtype=bool))
    # Distances that are rounded up still obey the triangle inequality.
    drive = np.ceil(np.hypot(x[origin] - x[target], y[origin] - y[target])).astype(int)
    ids = names("S", stations)
    tables = {
        "stations": {"station_id": ids, "chargers": chargers},
        "vehicles": {
            "vehicle_id": names("V", vehicles),
            "station_id": rng.choice(ids, vehicles),
            "slots": slots,
        },
        "prices": {
            "station_id": ids.repeat(PAPER_SLOTS),
            "slot": np.tile(np.arange(PAPER_SLOTS) + 1, stations),
            "price": rng.integers(1, 101, stations * PAPER_SLOTS),
        },
        "travel": {"from_station": ids[origin], "to_station": ids[target], "slots": drive},
    }
    return Draft(tables, {})
