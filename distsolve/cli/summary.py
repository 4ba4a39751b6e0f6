"""The lines with which a solve closes."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from distsolve.base.errors import WARNING
from distsolve.data import words
from distsolve.objects.plan import Plan

LISTED = 5
THETAS_IN_A_ROW = 12


def summary_lines(plan: Plan) -> Iterator[tuple[str, str]]:
    """A label and a text for each."""
    summary = plan.summary
    yield "Cost", f"{words.amount(plan.cost, summary['currency'])}, {words.proof(summary)}"
    for _, figure, text in words.comparisons(summary):
        yield "", f"{figure} {text}"
    if any(
        summary["costs"].get(part) for part in ("demand", "shortfall", "fees", "export", "wear")
    ):
        yield "Bill", ", ".join(f"{name} {cost}" for name, cost in words.bill(summary))
    yield from words.site_energy(summary)
    if billed := [site for site in summary["peaks"] if site["charges"]]:
        highest = sorted(billed, key=lambda site: -site["peak_kw"])[:LISTED]
        peaks = ", ".join(f"{site['peak_kw']:,.1f} kW at {site['site_id']}" for site in highest)
        yield "Peaks", peaks + ", ..." * (len(billed) > LISTED)
    yield "Served", f"{summary['served']:,} of {summary['served'] + summary['unserved']:,} vehicles"
    if plan._has_stays:
        yield "Sessions", f"{plan.schedule.num_rows:,}"
    if summary["needing_nothing"]:
        yield "", f"and {summary['needing_nothing']:,} that need nothing"
    if short := _short(plan):
        yield "Short", short
    if least := words.shortage(summary):
        yield "" if short else "Short", least
    if doubts := sum(note.startswith(WARNING) for note in words.notes(summary)):
        yield "Warnings", f"{doubts}, listed above; the plan is only as right as its input"
    if saving := words.saving(summary):
        yield "Saving", " ".join(saving)
    if summary["replan"] and "simulation" not in summary:
        yield "Changes", words.changes(summary["replan"])
    stop = words.STOPS.get(summary["stop_reason"])
    how = f"{summary['method']}, {summary['seconds']:.1f} s"
    if "simulation" in summary:
        how += f", {words.counted(summary['simulation']['replans'], 'plan')}"
    if summary["ray"] and summary["ray"]["tasks"]:
        how += f", {summary['ray']['tasks']:,} Ray tasks"
    yield "Method", f"{how}; {stop}" if stop else how
    if summary["method"] == "paper" and summary["theta"]:
        seconds = [summary["phase_seconds"].get(phase, 0) for phase in ("allocation", "scheduling")]
        yield (
            "Rounds",
            "{}: allocation {:.1f} s, scheduling {:.1f} s".format(summary["iterations"], *seconds),
        )
        yield "Theta", _thetas(list(summary["theta"].values()))
    for row in plan.unserved.slice(0, LISTED).to_pylist():
        yield "Unserved", f"{row['vehicle_id']}: {row['detail']}"
    if summary["unserved"] > LISTED:
        yield "", f"and {summary['unserved'] - LISTED:,} more in unserved.csv"
    if remedy := words.to_serve_all(summary):
        yield "Remedy", remedy


def _short(plan: Plan) -> str | None:
    short = plan._short_kwh
    ids = list(short)
    kwh = np.array(list(short.values()))
    rows = np.argsort(-kwh, kind="stable")[: np.count_nonzero(kwh > 0)]
    most = ", ".join(f"{ids[i]} by {kwh[i]:,.1f}" for i in rows[:LISTED].tolist())
    more = f"; {'summary.json' if plan._has_stays else 'schedule.csv'} has the rest" * (
        len(rows) > LISTED
    )
    return (
        f"{words.counted(len(rows), 'vehicle')}, by {kwh.sum():,.1f} kWh: {most}{more}"
        if most
        else None
    )


def _thetas(values: list[float]) -> str:
    if len(values) <= THETAS_IN_A_ROW:
        return ", ".join(f"{value:g}" for value in values)
    counts = sorted(Counter(values).items(), reverse=True)
    return ", ".join(f"{value:g} at {count:,}" for value, count in counts) + " stations"
