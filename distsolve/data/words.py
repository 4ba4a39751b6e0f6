"""A plan's figures in plain words, for the terminal and the report."""

from collections.abc import Mapping, Sequence
from typing import Any

from distsolve.base.errors import WARNING
from distsolve.data.claims import PROVEN
from distsolve.data.summary import Broken, Summary, changes_in
from distsolve.data.tables import Settings, Tables

DAY_MINUTES = 24 * 60
MOST_LISTED = 5
SAME_COST = 1e-6
SAME_KWH = 1e-3  # within which a shortage counts as the least
STOPS = {
    "time_limit": "the time limit was reached",
    "interrupted": "interrupted",
    "stalled": "the search found nothing more",
    "too_large": "too many options were left for a proof",
    "failed": "a step failed, as the warning says",
}
PARTS = {
    "energy": "energy",
    "driving": "drives",
    "demand": "demand charges",
    "shortfall": "shortfall",
    "fees": "session fees",
    "export": "export income lost",
    "wear": "battery wear",
}
METER_FIGURES = {
    "bill": "The bill",
    "energy_cost": "Energy bought",
    "demand_cost": "Demand charges",
    "export_income": "Export income",
    "imported_kwh": "Drawn from the grid",
    "exported_kwh": "Fed in",
    "solar_used_kwh": "Solar used on site",
}


def amount(value: float, currency: str | None = None) -> str:
    text = f"{value:,.2f}" if abs(value) >= 0.1 or abs(value) < 1e-9 else f"{value:.2g}"
    return (
        f"{text.replace('-0.00', '0.00') if abs(value) < 1e-9 else text} {currency or ''}".strip()
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def period(settings: Settings, first: int, stop: int) -> str:
    """Of the slots from the first, counted from 0, up to the stop."""
    if not settings.has_clock:
        return f"from slot {first + 1} to {stop}"
    begins = len("2026-03-10 ") * (settings.slots * settings.slot_minutes <= DAY_MINUTES)
    since, until = (
        settings.stamp(slot * settings.slot_minutes)[begins:16] for slot in (first, stop)
    )
    return f"from {since} to {until}".replace("T", " ")


def percent(share: float) -> str:
    return f"{share:.3%}" if share < 0.01 else f"{share:,.1%}"


def proof(summary: Summary) -> str:
    if "simulation" in summary:
        return "as it was drawn, without hindsight"
    bound = summary["lower_bound"]
    gap = summary["gap"]
    if bound is None or gap is None:
        return "no bound is proven"
    scope = " for the vehicles served" if summary["unserved"] else ""
    if summary.get("shortage"):
        scope = " for the energy that each vehicle gets"
    if gap <= PROVEN:
        return f"proven optimal{scope}"
    most = amount(summary["cost"] - bound, summary.get("currency"))
    return f"proven within {percent(gap)} of the best{scope}: none saves more than {most}"


def shortage(summary: Summary) -> str | None:
    """How much less the fleet could lack, where it is served partly."""
    figures = summary.get("shortage")
    if not figures or "simulation" in summary:
        return None
    if figures["is_least"]:
        return "proven the least that any plan lacks"
    if figures["kwh"] <= figures["lower_bound_kwh"] + SAME_KWH:
        return "the trips may lack less in another plan"
    return (
        f"they lack {figures['kwh']:,.1f} kWh of what they must have, and no plan lacks less than "
        f"{figures['lower_bound_kwh']:,.1f} kWh"
    )


def serves_all(row: Mapping[str, Any]) -> bool:
    """Of a row of results."""
    lacks = ("error", "unserved", "short_kwh", "below_reserve_kwh", "stranded")
    return not any(row.get(key) for key in lacks)


def to_serve_all(summary: Summary) -> str | None:
    more = summary.get("to_serve_all")
    if not more:
        return None
    parts = [f"{counted(n, 'more charger')} at {name}" for name, n in more["chargers"].items()]
    parts += [f"{kw:,g} kW more at site {name}" for name, kw in more["limit_kw"].items()]
    if len(parts) > MOST_LISTED:
        parts[MOST_LISTED:] = [f"the {len(parts) - MOST_LISTED:,} more in summary.json"]
    count = more["vehicles"]
    who = "all" if count == summary["unserved"] else f"{count:,} more"
    return f"{listed(parts)} would serve {who}"


def saving(summary: Summary) -> tuple[str, str] | None:
    """The figure, and what it is measured against."""
    nearest = summary.get("nearest_free")
    if not nearest or not nearest["compared"]:
        return None
    share = "" if nearest["saving_share"] is None else f" ({nearest['saving_share']:.1%})"
    against = "against full power on arrival at the nearest free station"
    if summary.get("method") == "duties":
        against = "against full power on arrival, in every stay"
    if "site_energy" in summary and summary["site_energy"]["from_storage_kwh"]:
        against += ", with the storage idle"
    if nearest["served"] != summary["served"]:
        against += f", which serves {nearest['served']:,}"
    if nearest["compared"] != summary["served"]:
        against += (
            f"; this compares only {nearest['compared']:,} of the {summary['served']:,} served"
        )
    return amount(nearest["saving"], summary.get("currency")) + share, against


def comparisons(summary: Summary) -> list[tuple[str, str, str]]:
    """Of a replay: a name, a cost and what that is, for each way to compare it with."""
    if not (simulation := summary.get("simulation")):
        return []
    hindsight = simulation["hindsight_cost"], simulation["hindsight_short_kwh"]
    uncontrolled = simulation["uncontrolled_cost"], simulation["uncontrolled_short_kwh"]
    found = []
    for name, how, (cost, theirs) in (
        ("Hindsight", "with hindsight", hindsight),
        ("Uncontrolled", "with full power on arrival", uncontrolled),
    ):
        if cost is not None:
            more = summary["cost"] - cost
            size = f"{abs(more) / cost:.1%}" if cost > 0 else amount(abs(more), summary["currency"])
            how += f"; the replay costs {size} {'more' if more > -SAME_COST else 'less'}"
            if theirs is not None and abs(theirs - simulation["short_kwh"]) >= 0.05:
                how += f", and is {simulation['short_kwh']:,.1f} kWh short against {theirs:,.1f}"
            found.append((name, amount(cost, summary.get("currency")), how))
    return found


def bill(summary: Summary) -> list[tuple[str, str]]:
    """The parts of the cost that are not 0, by name."""
    parts = (summary.get("costs") or {}).items()
    return [(PARTS[key], amount(cost, summary.get("currency"))) for key, cost in parts if cost]


def site_energy(summary: Summary) -> list[tuple[str, str]]:
    """A label and a sentence on the meters' bill, on solar and on discharging."""
    account = summary.get("site_energy")
    if not account:
        return []
    ours = account["with_fleet"]
    idle = account["without_fleet"]
    bills = (amount(each["bill"], summary.get("currency")) for each in (ours, idle))
    who = "fleet and storage" if account["from_storage_kwh"] else "fleet"
    lines = [("Meters", "bill {} with the {who}, and {} without".format(*bills, who=who))]
    if account["solar_kwh"]:
        used = f"{ours['solar_used_kwh']:,.0f} of {account['solar_kwh']:,.0f} kWh used on site"
        lines.append(("Solar", f"{used}, and {idle['solar_used_kwh']:,.0f} without"))
    if ours["exported_kwh"] or idle["exported_kwh"]:
        lines.append(
            ("Export", f"{ours['exported_kwh']:,.0f} kWh, and {idle['exported_kwh']:,.0f} without")
        )
    sources = (("storage", account["from_storage_kwh"]), ("vehicles", account["from_vehicles_kwh"]))
    if given := [f"{kwh:,.0f} kWh from {name}" for name, kwh in sources if kwh]:
        lines.append(("Given", ", ".join(given)))
    return lines if summary["peaks"] else lines[1:]  # without sites there is no meter


def broken(session: Broken) -> str:
    rest = (
        "the rest is planned anew"
        if session.get("is_counted")
        else "it is planned anew, for all the energy that its row asks for"
    )
    return f"{session['vehicle_id']} had left for its charger, but {session['detail']}; {rest}"


def changes(replan: Mapping[str, object]) -> str:
    kinds = ("kept", "unchanged", "moved", "added", "dropped", "cancelled")
    return ", ".join(f"{replan[kind]:,} {kind}" for kind in kinds)


def notes(summary: Summary) -> list[str]:
    """All that the user should hear beside the figures."""
    sessions = changes_in(summary).get("broken", ())
    return [*summary.get("notes", ()), *(WARNING + broken(each) for each in sessions)]


def rules_in_place(tables: Tables) -> str:
    """Those that hold only where no vehicle drives, with an "is" or "are"; or no text."""
    has_solar = tables.energy.solar_kw.any()
    rules = {
        "solar": has_solar,
        "the use of a negative base load": len(tables.energy.price)
        and not has_solar
        and (tables.bases < 0).any(),
        "storage": tables.storage_ids,
        "discharging": tables.can_discharge,
        "serve_partly": tables.settings.serve_partly,
        "a demand charge's mean over minutes": (tables.charges.interval > 1).any(),
    }
    names = [name for name, is_used in rules.items() if is_used]
    return f"{listed(names)} {'are' if len(names) > 1 else 'is'}" if names else ""
