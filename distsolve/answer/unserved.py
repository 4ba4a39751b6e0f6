"""The rows of unserved.csv, and how much of each reason is proven."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from distsolve.answer.advice import ADVICE
from distsolve.base.arrays import Array, make_table
from distsolve.data.claims import StopReason
from distsolve.data.summary import ToServeAll
from distsolve.data.tables import Tables

NO_ROOM = ("chargers_taken", "site_power_taken")
TOO_SLOW = (
    "Even with chargers and power to spare, its charging curve falls below the min_power_kw of {} "
    "before it has enough."
)
HAS_ROOM = "There is room for it beside the others."
NOT_ALONE = " It would not fit even if it were the only one to plan."
NO_PLAN_SERVES_MORE = " No plan serves more vehicles: to serve this one, another must go."
CUT_SHORT = " The search was cut short, and another plan may have room for it."
NOT_PROVEN = " The search has ended, but has not proven that no plan has room for it."


class Reason(NamedTuple):
    code: str
    detail: str
    could_alone: bool = False  # whether it may be servable but for the others
    advice: str = ""


class Unserved(NamedTuple):
    table: pa.Table
    most_served: int
    to_serve_all: ToServeAll | None = None  # for the summary


def unserved_table(
    tables: Tables,
    vehicles: Array,
    reasons: Sequence[Reason],
    is_proven: bool,
    stop_reason: StopReason,
) -> pa.Table:
    """`is_proven` says that no plan serves more vehicles."""

    def row(reason: Reason) -> tuple[str, str]:
        code = reason.code
        claim = NOT_ALONE * (code in NO_ROOM)
        if reason.could_alone and is_proven:
            claim = NO_PLAN_SERVES_MORE
        elif reason.could_alone:
            lacked_time = stop_reason in ("time_limit", "interrupted")
            code = "not_found_in_time" if lacked_time else "no_room_found"
            claim = CUT_SHORT if lacked_time else NOT_PROVEN
        return code, reason.detail + claim + reason.advice

    rows = list(map(row, reasons))
    return make_table(
        {
            "vehicle_id": [tables.vehicle_ids[v] for v in vehicles.tolist()],
            "reason": [code for code, _ in rows],
            "detail": [detail for _, detail in rows],
        }
    )


def unexplained(tables: Tables, vehicles: Array, served: int) -> Unserved:
    """For a plan whose reasons have failed."""
    reason = Reason("no_room_found", "Its reason could not be worked out; see the warning.")
    table = unserved_table(tables, vehicles, [reason] * len(vehicles), False, "failed")
    return Unserved(table, served + len(vehicles))


def without_claims(detail: str) -> str:
    """Just what a vehicle lacked in one plan, without what that says of other plans."""
    for claim in (NOT_ALONE, NO_PLAN_SERVES_MORE, CUT_SHORT, NOT_PROVEN, ADVICE):
        detail = detail.partition(claim)[0]
    return detail
