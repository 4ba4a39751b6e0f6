"""Write an instance of one family."""

import numpy as np

from distsolve.base.errors import InputError
from distsolve.generate.buses import buses
from distsolve.generate.city import battery, city, crowded, limited, mixed
from distsolve.generate.depot import depot
from distsolve.generate.paper import PAPER_MOST_STATIONS, paper
from distsolve.io import limits
from distsolve.io.drafts import new_folder
from distsolve.io.storage.places import Place

FAMILIES = {
    make.__name__: make for make in (paper, city, limited, crowded, depot, battery, mixed, buses)
}
USUAL_VEHICLES = {"paper": 25, "depot": 40, "buses": 40}
MOST_BUSES = 100_000


def generate(out: str, family: str, vehicles: int | None, stations: int | None, seed: int) -> Place:
    vehicles = USUAL_VEHICLES.get(family, 200) if vehicles is None else vehicles
    most = PAPER_MOST_STATIONS if family == "paper" else limits.STATIONS
    of_family = {"paper": limits.VEHICLES if stations else 8 * most, "buses": MOST_BUSES}
    for flag, value, low, high in (
        ("--vehicles", vehicles, 0, of_family.get(family, limits.VEHICLES)),
        ("--stations", stations, 1, most),
        ("--seed", seed, 0, 2**31 - 1),
    ):
        if value is not None and not low <= value <= high:
            raise InputError(f"{flag} is {value}: give a number from {low} to {high:,}")
    place = new_folder(out)
    draft = FAMILIES[family](vehicles, stations, np.random.default_rng(seed))
    draft.write(place)
    return place
