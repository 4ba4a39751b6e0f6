"""Show that a change moves no plan: `store` before it, and `compare` after it.

`store` writes instances of every form into a new folder, and beside them what each command makes
of them. `compare` runs the same commands on the stored instances, and names each file that differs.
Only times and rounding noise are left out. Another release of HiGHS may break ties otherwise, so
golden plans are made where they are used, and are not kept in the repository.
"""

import argparse
import contextlib
import difflib
import io
import json
import shutil
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime, timedelta
from itertools import islice, repeat
from pathlib import Path

from benchmark import locate

from distsolve.cli.main import run

ROOT = Path(__file__).parent.parent
# Each is large enough to take its family's way at scale, and ends by itself within seconds.
GENERATED = [
    "city:2200",
    "limited:800",
    "crowded:150",
    "depot:600",
    "battery:800",
    "mixed:200",
    "buses:200",
    "shared:80",
    "fixed:40",
]
MIXED_GAP = 0.01  # that family needs minutes for the usual one
RANDOM_SEEDS = 100  # of the tests' generator, in which every rule meets every other
OTHER_METHODS = {
    "paper-25": ["exact", "priced", "paper"],
    "city": ["exact", "priced"],
    "depot": ["exact", "priced", "paper"],
    "smart-depot": ["exact", "priced"],
    "buses": ["exact", "priced"],
}
# No search may end by the clock, or its plan would depend on the machine.
SOLVING = ["--engine", "highs", "--ray", "off", "--time-limit", "3600", "--quiet"]
REPLAN_MINUTES = 60  # after the start, which is within the shortest random horizon
TIMES = {"seconds", "phase_seconds", "task_seconds", "history"}  # keys of a summary
LINES_SHOWN = 8  # of each difference


def write_instances(folder: Path) -> None:
    sys.path.insert(0, str(ROOT / "tests"))
    import random_cases

    shutil.copytree(ROOT / "instances", folder)
    for name in GENERATED:
        locate(name, folder)
    for seed in range(RANDOM_SEEDS):
        random_cases.save(random_cases.draw(seed), folder / f"random-{seed}")


def commands(instance: Path, out: Path) -> Iterator[tuple[str, list[object]]]:
    """The name of each result and its command. Each has run before the next is made."""
    plan = out / "solve"
    gap = ["--gap", MIXED_GAP] if instance.name.startswith("mixed") else []
    yield "solve", ["solve", instance, *SOLVING, *gap, "--out", plan]
    for method in OTHER_METHODS.get(instance.name, ()):
        yield method, ["solve", instance, *SOLVING, "--method", method, "--out", out / method]
    yield "check", ["check", instance, plan]
    yield "report", ["report", instance, plan, "--out", out / "report.html"]
    yield "export", ["export", instance, plan, "--format", "ocpp201", "--out", out / "ocpp.json"]
    if not (plan / "schedule.csv").exists() or instance.name.replace("-", ":") in GENERATED:
        return
    horizon = json.loads((plan / "summary.json").read_text())["horizon"] or {}
    if horizon.get("start"):
        later = datetime.fromisoformat(horizon["start"]) + timedelta(minutes=REPLAN_MINUTES)
        again = ["--previous", plan, "--now", later.isoformat()]
        yield "replan", ["solve", instance, *SOLVING, *again, "--out", out / "replan"]
        yield "replay", ["simulate", instance, *SOLVING, "--every", 60, "--out", out / "replay"]


def run_commands(instance: Path, results: Path) -> None:
    out = results / instance.name
    out.mkdir(parents=True)
    exit_codes = {}
    for name, words in commands(instance, out):
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            exit_codes[name] = run([str(word) for word in words])
    (out / "exit_codes.json").write_text(json.dumps(exit_codes))


def run_all(instances: Path, results: Path) -> None:
    with ProcessPoolExecutor() as pool:
        list(pool.map(run_commands, sorted(instances.iterdir()), repeat(results)))


def lines_of(file: Path) -> list[str]:
    if not file.exists():
        return ["(no such file)"]
    if file.suffix == ".html":
        return []  # a report shows times, so only its being there is compared
    text = file.read_text(encoding="utf-8")
    if file.suffix == ".json":
        text = json.dumps(
            json.loads(text, object_hook=without_times, parse_float=rounded), indent=0
        )
    return text.splitlines()


def rounded(text: str) -> float:
    """To the digits that the order of a sum does not touch."""
    return round(float(f"{float(text):.11g}"), 9) + 0.0


def without_times(entry: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in entry.items() if key not in TIMES}


def count_differences(golden: Path, latest: Path) -> int:
    """And show the first lines of each."""
    names = {
        file.relative_to(folder)
        for folder in (golden, latest)
        for file in folder.rglob("*")
        if file.is_file()
    }
    count = 0
    for name in sorted(names):
        before, after = (lines_of(folder / name) for folder in (golden, latest))
        if before != after:
            count += 1
            changes = difflib.unified_diff(before, after, n=0, lineterm="")
            print(name, *islice(changes, 2, 2 + LINES_SHOWN), sep="\n    ")
    print(f"{count} of {len(names):,} files differ")
    return count


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("action", choices=["store", "compare"])
    parser.add_argument("folder", type=Path)
    given = parser.parse_args()
    instances, golden, latest = (given.folder / name for name in ("instances", "golden", "latest"))
    if given.action == "store":
        if given.folder.exists():
            parser.error(f"{given.folder} exists already; name a new folder")
        write_instances(instances)
        run_all(instances, golden)
        return
    if not golden.is_dir():
        parser.error(f"{given.folder} has no golden plans; run store first")
    shutil.rmtree(latest, ignore_errors=True)
    run_all(instances, latest)
    sys.exit(count_differences(golden, latest) > 0)


if __name__ == "__main__":
    main()
