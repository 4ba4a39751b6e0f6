"""The answer: who charges where and when, and how good that is proven to be."""

import os
from dataclasses import dataclass

import pyarrow as pa

from distsolve.data.summary import Summary, changes_in
from distsolve.io import plans
from distsolve.io.storage.places import Place


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A checked plan. The tables and the summary are the files that `write` stores."""

    schedule: pa.Table
    unserved: pa.Table
    summary: Summary
    shadow_prices: pa.Table | None = None
    site_shadow_prices: pa.Table | None = None
    power: pa.Table | None = None
    stay_shadow_prices: pa.Table | None = None
    storage_power: pa.Table | None = None
    storage_shadow_prices: pa.Table | None = None
    export_shadow_prices: pa.Table | None = None
    session_shadow_prices: pa.Table | None = None
    battery_trace: pa.Table | None = None

    @property
    def _has_stays(self) -> bool:
        """Whether it is a plan for duties, in which a vehicle may have any number of sessions."""
        return self.summary.get("method") == "duties" and "stay" in self.schedule.column_names

    @property
    def _short_kwh(self) -> dict[str, float]:
        """By vehicle, what it leaves without. A vehicle with several visits has their sum."""
        if self._has_stays:
            return dict(self.summary["short_kwh"])
        short: dict[str, float] = {}
        if "short_kwh" in self.schedule.column_names:
            columns = (self.schedule[name].to_pylist() for name in ("vehicle_id", "short_kwh"))
            for name, kwh in zip(*columns, strict=True):
                if kwh > 0:
                    short[name] = short.get(name, 0.0) + kwh
        return short

    def _on_duty(self) -> set[str]:
        """The vehicles that have had trips."""
        changes = changes_in(self.summary)
        ids = {each["vehicle_id"] for each in changes.get("carried", ()) if "vehicle_id" in each}
        ids |= set(changes.get("on_duty", ()))
        if self.battery_trace is not None and self._has_stays:
            rows = (self.battery_trace[name].to_pylist() for name in ("vehicle_id", "event"))
            ids |= {name for name, event in zip(*rows, strict=True) if event == "arrives"}
        return ids

    @property
    def _fails_some(self) -> bool:
        """Whether a vehicle is left out, or runs empty."""
        return self.status == "partial" or bool(self.summary.get("stranded"))

    @property
    def cost(self) -> float:
        return float(self.summary["cost"])

    @property
    def lower_bound(self) -> float | None:
        """No plan for the same vehicles costs less. None where the method proves no bound."""
        bound: float | None = self.summary["lower_bound"]
        return bound

    @property
    def gap(self) -> float | None:
        gap: float | None = self.summary["gap"]
        return gap

    @property
    def status(self) -> str:
        """`optimal` (proven), `feasible`, or `partial` (some vehicle is unserved)."""
        return str(self.summary["status"])

    def write(self, path: str | os.PathLike[str]) -> None:
        """Store the plan in a folder or at a URI. An earlier plan there is replaced whole."""
        write_plan(self, os.fspath(path))

    def __repr__(self) -> str:
        gap = "" if self.gap is None else f", gap {self.gap:.3%}"
        served = self.summary["served"]
        total = served + self.unserved.num_rows
        return f"<Plan: {self.status}, cost {self.cost:,.2f}{gap}, {served:,} of {total:,} served>"


def write_plan(plan: Plan, location: str | Place) -> None:
    tables = {name: table for name in plans.TABLES if (table := getattr(plan, name)) is not None}
    plans.write_files(Place.of(location), plan.summary, tables)


def read_plan(location: str | os.PathLike[str] | Place) -> Plan:
    summary, tables = plans.read_files(Place.of(location))
    return Plan(summary=summary, **tables)
