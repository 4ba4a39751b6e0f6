"""Benchmarks, each as a Markdown table. Every solve is a whole command on HiGHS.

An INSTANCE is a folder, or FAMILY:VEHICLES[xSTATIONS][:SEED] for one from `distsolve generate`.
The families `shared` and `fixed` are `buses` whose depots have a third of the chargers, and whose
stations are all flexible or all fixed.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil
from replay import read_trace
from started_cluster import started_cluster

from distsolve import read
from distsolve.generate.families import FAMILIES, generate
from distsolve.generate.paper import PAPER_SIZES

METHODS = ("exact", "priced", "paper", "literal", "textbook", "cpsat", "nearest")
OWN = ("auto", "exact", "priced", "paper")
MOST_BASELINE_CELLS = 5_000_000  # vehicles × stations × slots; beyond it memory runs out
BUS_VARIANTS = {"shared": "flexible", "fixed": "fixed"}
DISTSOLVE = [sys.executable, "-m", "distsolve"]

Result = dict[str, Any]


def measure(
    command: Sequence[object], patience: float, env: dict[str, str] | None = None
) -> tuple[str, Result]:
    """Its output; and seconds, CPU seconds, and the memory of all processes and of the first."""
    with tempfile.TemporaryFile("w+") as out:
        began = time.monotonic()
        process = psutil.Popen(list(map(str, command)), stdout=out, env=env)
        times_before = os.times()
        peak = 0
        driver = []
        sampled = 0.0
        while process.poll() is None:
            if time.monotonic() - sampled > 0.25:
                sampled = time.monotonic()
                with suppress(psutil.Error):
                    family = [process, *process.children(recursive=True)]
                    peak = max(peak, sum(map(_memory, family)))
                    driver.append(process.memory_info().rss / 1e6)
            if time.monotonic() - began > patience:
                process.kill()
            time.sleep(0.01)
        figures = {"wall": time.monotonic() - began, "mb": peak / 1e6, "driver_mb": driver}
        figures["cpu"] = sum(os.times()[2:4]) - sum(times_before[2:4])
        out.seek(0)
        return out.read(), figures


def _memory(process: psutil.Process) -> int:
    return int(process.memory_info().rss)  # counts shared pages once for each process


def solve(
    folder: Path, method: str, seconds: float, *flags: object, env: dict[str, str] | None = None
) -> Result:
    tables = read(folder)._tables
    if method not in (*OWN, "nearest"):
        stations = 1 if tables.is_in_place else tables.station_count
        if tables.vehicle_count * stations * tables.settings.slots > MOST_BASELINE_CELLS:
            return {"status": "too large"}
        if method == "literal" and tables.settings.has_clock:
            return {"status": "slot form only"}
    with tempfile.TemporaryDirectory() as out:
        own = [*DISTSOLVE, "solve", folder, "--out", out, "--json", "--quiet", "--engine", "highs"]
        own += ["--method", method, "--time-limit", seconds, *flags]
        other = [sys.executable, Path(__file__).with_name("baselines.py"), method, folder, seconds]
        text, figures = measure(own if method in OWN else other, 1.5 * seconds + 30, env)
    return (json.loads(text) if text else {"status": "no plan"}) | figures


def show(*cells: object) -> None:
    print("| " + " | ".join("" if cell is None else str(cell) for cell in cells) + " |", flush=True)


def heading(*names: str) -> None:
    show(*names)
    show(*["---"] * len(names))


def number(value: float | None, form: str) -> str | None:
    return None if value is None else format(value, form)


def compare(folders: list[Path], flags: argparse.Namespace) -> None:
    heading(
        "Instance",
        "Method",
        "Status",
        "Cost",
        "Above bound",
        "Own gap",
        "Seconds",
        "MB",
        "Time ratio",
    )
    courses = {}
    for folder in folders:
        gap = [] if flags.gap is None else ["--gap", flags.gap]
        results = {
            method: solve(folder, method, flags.time_limit, *gap) for method in flags.methods
        }
        whole = {
            m: each for m, each in results.items() if each["status"] in ("optimal", "feasible")
        }
        bounds = [each["lower_bound"] for each in whole.values() if each["lower_bound"] is not None]
        first = next((each["wall"] for each in results.values() if "wall" in each), 1.0)
        for method, each in results.items():
            cost = each.get("cost")
            own = each.get("lower_bound")
            wall = each.get("wall")
            above = (
                (cost - max(bounds)) / abs(cost) if bounds and cost and method in whole else None
            )
            show(
                folder.name,
                method,
                each["status"]
                + (f" ({each['unserved']} unserved)" if each.get("unserved") else ""),
                number(cost, ",.2f"),
                number(above and max(above, 0), ".3%"),
                number(max(cost - own, 0) / abs(cost) if cost and own is not None else None, ".3%"),
                number(wall, ".1f"),
                number(each.get("mb"), ",.0f"),
                number(wall and wall / first, ".1f"),
            )
        courses[folder.name] = next((r["history"] for r in whole.values() if "history" in r), [])
    if flags.plot:
        plot(courses, flags.plot)


def plot(courses: dict[str, list[Result]], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 3.6), layout="constrained")
    axes = figure.subplots()
    for name, rounds in courses.items():
        known = [r for r in rounds if r["gap"] and r["served"] == rounds[-1]["served"]]
        seconds = [r["seconds"] for r in known]
        gaps = [100 * r["gap"] for r in known]
        axes.step(seconds, gaps, where="post", label=name)
    axes.set(
        xscale="log", yscale="log", xlabel="seconds since the command began", ylabel="proven gap, %"
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, dpi=110)


def table_four(scratch: Path, flags: argparse.Namespace) -> None:
    heading(
        "Instance", "Vehicles", "Optimum", "Seconds", "Loop", "Allocation + scheduling", "Gap", "θ"
    )
    gaps = []
    for seed in range(1, 21):
        vehicles = PAPER_SIZES[(seed - 1) // 5][0]
        folder = locate(f"paper:{vehicles}:{seed}", scratch)
        exact, loop = (solve(folder, method, flags.time_limit) for method in ("exact", "paper"))
        gaps.append((loop["cost"] - exact["cost"]) / loop["cost"])
        phases = (loop["phase_seconds"].get(name, 0) for name in ("allocation", "scheduling"))
        show(
            seed,
            vehicles,
            f"{exact['cost']:,.0f}"
            + ("" if exact["status"] == "optimal" else f" ({exact['status']})"),
            f"{exact['wall']:.1f}",
            f"{loop['cost']:,.0f}" + (" (repaired)" if loop["notes"] else ""),
            " + ".join(f"{each:.1f}" for each in phases),
            f"{gaps[-1]:.1%}",
            " ".join(f"{value:g}" for value in loop["theta"].values()),
        )
    show("Mean", *[None] * 5, f"{sum(gaps) / len(gaps):.1%}", None)


def workers(folders: list[Path], flags: argparse.Namespace) -> None:
    heading(
        "Instance",
        "Ray",
        "Workers",
        "Seconds",
        "Start-up",
        "In tasks",
        "Serial",
        "Task speed-up",
        "MB",
        "Cost",
    )
    for folder in folders:
        for ray in flags.ray:
            alone = None
            for count in (1, os.cpu_count()):
                how = ["--ray", ray, "--workers", count, "--gap", flags.gap or 0.001]
                each = solve(folder, "priced", flags.time_limit, *how)
                waiting = sum(
                    each["phase_seconds"].get(name, 0) for name in ("loading", "starting Ray")
                )
                tasks = each["task_seconds"]
                alone = alone or tasks
                times = each["wall"], waiting, tasks, each["wall"] - waiting - tasks
                speed_up = f"{alone / tasks:.2f}"
                memory = f"{each['mb']:,.0f}"
                show(
                    folder.name,
                    ray,
                    count,
                    *(f"{t:.1f}" for t in times),
                    speed_up,
                    memory,
                    f"{each['cost']:,.2f}",
                )


def driver(folders: list[Path], flags: argparse.Namespace) -> None:
    """On threads, and joining a new cluster from `ray start`, as `ray submit` would."""
    heading("Instance", "Threads", "Cluster", "Ratio", "Driver's share", "Same cost")
    for folder in folders:
        alone = solve(folder, "auto", flags.time_limit, "--ray", "off")
        with started_cluster(os.cpu_count() or 1) as env:
            joined = solve(folder, "auto", flags.time_limit, env=env)
        show(
            folder.name,
            f"{alone['wall']:.1f} s",
            f"{joined['wall']:.1f} s",
            f"{joined['wall'] / alone['wall']:.2f}",
            f"{joined['cpu'] / alone['cpu']:.1%}",
            "yes" if alone["cost"] == joined["cost"] else "no",
        )


def replay(folders: list[Path], flags: argparse.Namespace) -> None:
    """Trace a solve on one Ray worker, where no task slows another, or take a trace as it is."""
    heading(
        "Instance",
        "Work",
        "Serial",
        "Ray's costs",
        *(f"{count} workers, projected" for count in flags.on),
    )
    for folder in folders:
        with tempfile.TemporaryDirectory() as scratch:
            trace = folder if folder.suffix == ".json" else Path(scratch, "trace.json")
            if trace != folder:
                with started_cluster(1) as env:
                    solve(
                        folder, "auto", flags.time_limit, "--workers", 1, "--trace", trace, env=env
                    )
            work = read_trace(trace)
        alone = work.seconds_on(1)
        shares = (f"{each / alone:.0%}" for each in (work.serial, work.overhead))
        speed_ups = (f"{alone / work.seconds_on(count):.1f}×" for count in flags.on)
        show(folder.name, f"{alone:.1f} s", *shares, *speed_ups)


def batch(scratch: Path, flags: argparse.Namespace) -> None:
    sizes = [row[0] for row in PAPER_SIZES]
    folders = [locate(f"paper:{sizes[i % 4]}:{i}", scratch) for i in range(flags.count)]
    heading("Workers", "Optimal", "Seconds", "Speed-up", "Driver's MB at 25%, 50%, 75% and 95%")
    alone = None
    for count in (1, os.cpu_count()):
        how = ["--ray", "local", "--workers", count, "--engine", "highs", "--json", "--quiet"]
        text, each = measure(
            [*DISTSOLVE, "batch", *folders, "--out", scratch / f"out{count}", *how], 3600
        )
        alone = alone or each["wall"]
        driver = each["driver_mb"]
        memory = ", ".join(
            f"{driver[int(share * len(driver))]:.0f}" for share in (0.25, 0.5, 0.75, 0.95)
        )
        optimal = sum(row["status"] == "optimal" for row in json.loads(text))
        show(count, optimal, f"{each['wall']:.1f}", f"{alone / each['wall']:.2f}", memory)


def locate(name: str, scratch: Path) -> Path:
    family, _, rest = name.partition(":")
    if family not in (*FAMILIES, *BUS_VARIANTS):
        return Path(name)
    size, _, seed = rest.partition(":")
    vehicles, _, stations = size.partition("x")
    folder = scratch / name.replace(":", "-")
    made_as = "buses" if family in BUS_VARIANTS else family
    generate(
        str(folder), made_as, int(vehicles), int(stations) if stations else None, int(seed or 0)
    )
    if family in BUS_VARIANTS:
        share_chargers(folder / "stations.csv", BUS_VARIANTS[family])
    return folder


def share_chargers(file: Path, charging: str) -> None:
    rows = list(csv.DictReader(file.read_text().splitlines()))
    for row in rows:
        if row["charging"] == "smart":
            row["chargers"] = str(-(-int(row["chargers"]) // 3))
        row["charging"] = charging
    file.write_text("\n".join(",".join(row) for row in [rows[0], *map(dict.values, rows)]) + "\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "what", choices=("compare", "table4", "workers", "driver", "replay", "batch")
    )
    parser.add_argument(
        "instances", nargs="*", default=["paper:80", "paper:400", "city:200", "city:2000"]
    )
    parser.add_argument("--methods", nargs="+", choices=("auto", *METHODS), default=METHODS)
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--gap", type=float)
    parser.add_argument(
        "--plot", metavar="PNG", help="compare: draw the first method's gap against time"
    )
    parser.add_argument(
        "--ray", nargs="+", default=["off", "local"], help="workers: where tasks run"
    )
    parser.add_argument("--count", type=int, default=1000, help="batch: instances")
    parser.add_argument("--on", nargs="+", type=int, default=[16, 64], help="replay: workers")
    flags = parser.parse_args()
    subprocess.run([*DISTSOLVE, "compile"], check=True, stdout=subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as scratch:
        if flags.what in ("table4", "batch"):
            (batch if flags.what == "batch" else table_four)(Path(scratch), flags)
        else:
            folders = [locate(name, Path(scratch)) for name in flags.instances]
            known = {each.__name__: each for each in (compare, workers, driver, replay)}
            known[flags.what](folders, flags)


if __name__ == "__main__":
    main()
