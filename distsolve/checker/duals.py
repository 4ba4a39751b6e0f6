"""A table of shadow prices, as an array."""

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, to_numpy
from distsolve.base.errors import InvalidPlanError


def read_duals(
    table: pa.Table | None, key: str, ids: list[str], slots: int, column: str = "shadow_price"
) -> Array:
    duals = np.zeros((len(ids), slots))
    if table is not None:
        row = positions(table[key], ids)
        slot = to_numpy(table["slot"]) - 1
        value = to_numpy(table[column])
        if (row < 0).any() or (slot < 0).any() or (slot >= slots).any():
            raise InvalidPlanError(f"a shadow price has an unknown {key} or slot")
        if not (np.isfinite(value) & (value >= 0)).all():
            raise InvalidPlanError("a shadow price is negative or not a number")
        duals[row, slot] = value
    return duals
