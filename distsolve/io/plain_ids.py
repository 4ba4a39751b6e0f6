"""Plans of the releases that took an id's guarding apostrophe for a part of it."""

from dataclasses import fields, replace
from typing import Any

import pyarrow as pa

from distsolve.data.plan import Plan
from distsolve.data.tables import Tables
from distsolve.io.storage.csv_out import formulas_in, guard, map_text

WITH_IDS = ("stations", "vehicles", "idle", "sites", "storage")


def with_plain_ids(tables: Tables, plan: Plan) -> Plan:
    """The plan with the instance's `+15 Plaza` where it has `'+15 Plaza`."""
    ids = set().union(*(formulas_in(c) for name in WITH_IDS for c in tables.by_name[name].columns))
    plain = {guard(each): each for each in ids if guard(each) not in ids}
    if not plain:
        return plan

    def renamed(value: Any) -> Any:
        if isinstance(value, pa.Table):
            return map_text(value, renamed)
        if isinstance(value, dict):
            return {renamed(key): renamed(each) for key, each in value.items()}
        if isinstance(value, list):
            return list(map(renamed, value))
        return plain.get(value, value) if isinstance(value, str) else value

    return replace(plan, **{each.name: renamed(getattr(plan, each.name)) for each in fields(plan)})
