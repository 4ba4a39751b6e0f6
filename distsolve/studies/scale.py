"""The values that `--least` may try for a key. Each has a *step*, which is its number in order.

Amounts have three digits, and neighbours are at most 0.5% apart. So the answer is a round figure,
and the same on any number of workers.
"""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distsolve.base.errors import InputError
from distsolve.data.columns import COLUMNS
from distsolve.io.instance.changing import EVERY_ID, ID_OF
from distsolve.objects.instance import Instance
from distsolve.site.circuits import ample_limit

# The columns of which more can help to serve a fleet.
SIZES = {
    "stations": ("chargers", "power_kw", "discharge_kw"),
    "sites": ("limit_kw", "solar_kw"),
    "vehicles": ("battery_kwh", "max_power_kw", "max_ac_kw", "max_dc_kw", "discharge_kw"),
    "storage": ("battery_kwh", "power_kw"),
}
SETTINGS = ("speed_kmh", "max_travel_minutes")
DECADE = (*range(1000, 2000, 5), *range(2000, 5000, 10), *range(5000, 10_000, 20))
AMOUNTS = (0.0, *(float(f"{digits}e{power}") for power in range(-5, 5) for digits in DECADE))
STRIDE = 200  # steps, which about halve an amount
USUAL_AMOUNT = 100.0  # from which to begin if the instance has none
FACTORS = (2, 4, 16, 0.5, 0.25)  # less power may fit where more does not, behind a limit


class Scale(NamedTuple):
    values: Sequence[float]  # rising
    first: int  # the step to try first
    others: list[int]  # to try if that does not serve all
    stride: float  # how far to go down at once, while no value has failed


def require_size(key: str) -> None:
    table = key.partition(".")[0]
    if key not in SETTINGS and key.rpartition(".")[2] not in SIZES.get(table, ()):
        known = [f"{table}.ID.{column}" for table, columns in SIZES.items() for column in columns]
        raise InputError(
            f"--least needs something of which more helps to serve a fleet, and {key} is not; "
            f"known are {', '.join([*known, *SETTINGS])}"
        )


def scale_of(instance: Instance, key: str) -> Scale:
    tables = instance._tables
    name = key.rpartition(".")[2]
    column = COLUMNS.get(key.partition(".")[0], {}).get(name)
    if name == "chargers":  # nobody needs more than one
        return Scale(range(tables.vehicle_count + 1), tables.vehicle_count, [], math.inf)
    highest = column.allowed.high if column else math.inf
    is_positive = column.allowed.positive if column else name == "speed_kmh"
    values = AMOUNTS[is_positive : bisect.bisect_right(AMOUNTS, highest)]

    def step(amount: float) -> int:
        return min(bisect.bisect_left(values, amount), len(values) - 1)

    if name == "limit_kw":
        return Scale(values, step(ample_limit(tables)), [], STRIDE)
    now = _highest_now(instance, key) or USUAL_AMOUNT
    others = dict.fromkeys(step(now * factor) for factor in FACTORS)
    return Scale(values, step(now), [each for each in others if each != step(now)], STRIDE)


def _highest_now(instance: Instance, key: str) -> float:
    if key in SETTINGS:
        given = [instance.settings.get(key)]
    else:
        role, _, rest = key.partition(".")
        name, _, column = rest.rpartition(".")
        table = getattr(instance, role)
        amounts = table[column].to_pylist() if column in table.column_names else []
        ids = table[ID_OF[role]].to_pylist()
        given = [each for own, each in zip(ids, amounts, strict=False) if name in (EVERY_ID, own)]
    return max((float(each) for each in given if each and np.isfinite(each)), default=0.0)
