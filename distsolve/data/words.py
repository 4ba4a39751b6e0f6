"""A plan's figures in plain words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from distsolve.base.errors import WARNING
from distsolve.data.plan import PROVEN

STOPS = {
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
    "stalled": "the search found nothing more",
    "too_large": "too many options were left for a proof",
}
PARTS = {
    "energy": "energy",
    "driving": "drives",
    "demand": "demand charges",
    "shortfall": "shortfall",
    "fees": "session fees",
}


def amount(value: float, currency: str | None = None) -> str:
    text = f"{value:,.2f}" if abs(value) >= 0.1 or abs(value) < 1e-9 else f"{value:.2g}"
    return (
        f"{text.replace('-0.00', '0.00') if abs(value) < 1e-9 else text} {currency or ''}".strip()
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float) -> str:
    return f"{share:.3%}" if share < 0.01 else f"{share:,.1%}"


def proof(summary: Mapping[str, Any]) -> str:
    if summary["lower_bound"] is None:
        return "no bound is proven"
    scope = " for the vehicles served" if summary["unserved"] else ""
    if summary["gap"] <= PROVEN:
        return f"proven optimal{scope}"
    most = amount(summary["cost"] - summary["lower_bound"], summary.get("currency"))
    return (
        f"proven within {percent(summary['gap'])} of the best{scope}: none saves more than {most}"
    )


def saving(summary: Mapping[str, Any]) -> tuple[str, str] | None:
    """The figure, and what it is measured against."""
    nearest = summary.get("nearest_free")
    if not nearest or not nearest["compared"]:
        return None
    share = "" if nearest["saving_share"] is None else f" ({nearest['saving_share']:.1%})"
    against = "against full power on arrival at the nearest free station"
    if summary.get("method") == "duties":
        against = "against full power on arrival, in every stay"
    if nearest["served"] != summary["served"]:
        against += f", which serves {nearest['served']:,}"
    return amount(nearest["saving"], summary.get("currency")) + share, against


def bill(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The parts of the cost that are not 0, by name."""
    parts = (summary.get("costs") or {}).items()
    return [(PARTS[key], amount(cost, summary.get("currency"))) for key, cost in parts if cost]


def broken(session: Mapping[str, str]) -> str:
    return (
        f"{session['vehicle_id']} had left for its charger, but {session['detail']}; "
        "it is planned anew, for all the energy that its row asks for"
    )


def changes(replan: Mapping[str, Any]) -> str:
    kinds = ("kept", "unchanged", "moved", "added", "dropped", "cancelled")
    return ", ".join(f"{replan[kind]:,} {kind}" for kind in kinds)


def notes(summary: Mapping[str, Any]) -> list[str]:
    """All that the user should hear beside the figures."""
    sessions = (summary.get("replan") or {}).get("broken", ())
    return [*summary.get("notes", ()), *(WARNING + broken(each) for each in sessions)]
