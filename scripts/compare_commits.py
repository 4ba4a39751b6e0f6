"""Compare two commits on gap and time, as a Markdown table.

A COMMIT is anything that git knows, or . for the working tree. An INSTANCE is a folder, or
FAMILY:VEHICLES[xSTATIONS][:SEED]. Both commits run in this environment, and take turns, so that a
noisy machine slows them alike. Each time is the least of the runs.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmark import Result, heading, locate, measure, number, show

ROOT = Path(__file__).parent.parent
USUAL_INSTANCES = ["paper:80", "city:8000", "limited:2200", "depot:5000", "mixed:2200"]
PATIENCE = 3600  # seconds; a solve has its own time limit


def checked_out(commit: str, folder: Path) -> list[str]:
    """The command that runs a commit's distsolve, with its kernels compiled."""
    tree = ROOT
    if commit != ".":
        tree = Path(tempfile.mkdtemp(dir=folder))
        archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "distsolve"])
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", tree / "distsolve"], check=True)
    command = ["env", f"PYTHONPATH={tree}", sys.executable, "-P", "-m", "distsolve"]
    subprocess.run([*command, "compile"], check=True, stdout=subprocess.DEVNULL)
    return command


def solve(command: list[str], instance: Path, flags: list[str]) -> Result:
    with tempfile.TemporaryDirectory() as out:
        how = ["--out", out, "--json", "--quiet", "--engine", "highs", *flags]
        text, figures = measure([*command, "solve", instance, *how], PATIENCE)
    return (json.loads(text) if text else {}) | figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commits", nargs=2, metavar="COMMIT")
    parser.add_argument("instances", nargs="*", metavar="INSTANCE", default=USUAL_INSTANCES)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--flags", default="", help='for every solve, as in --flags="--gap 0.01"')
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        commands = [checked_out(commit, Path(scratch)) for commit in given.commits]
        heading("Instance", "Commit", "Served", "Cost", "Gap", "Seconds", "Time ratio")
        for name in given.instances:
            instance = locate(name, Path(scratch))
            runs = [
                [solve(command, instance, shlex.split(given.flags)) for command in commands]
                for _ in range(given.runs)
            ]
            quickest = [min(each, key=lambda run: run["wall"]) for each in zip(*runs, strict=True)]
            for commit, run in zip(given.commits, quickest, strict=True):
                show(
                    instance.name,
                    commit,
                    number(run.get("served"), ",") or "failed",
                    number(run.get("cost"), ",.2f"),
                    number(run.get("gap"), ".3%"),
                    number(run["wall"], ".1f"),
                    number(run["wall"] / quickest[0]["wall"], ".2f"),
                )


if __name__ == "__main__":
    main()
