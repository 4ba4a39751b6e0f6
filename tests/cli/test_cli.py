import itertools
import json
import os
import pty
import subprocess

import pytest
from helpers import COMMAND, INSTANCES, cli, contents, edit, generated, python, rows, summary

import distsolve


def test_solve_closes_with_a_summary(depot, tmp_path):
    done = cli("solve", depot, cwd=tmp_path)
    assert done.returncode == 0
    for said in (
        "EUR, proven optimal",
        "7 of 7 vehicles",
        "nearest free station",
        f"distsolve report {depot} plan",
    ):
        assert said in done.stdout
    assert "pricing" in done.stderr and "\x1b" not in done.stderr


def test_json_is_the_summary_and_nothing_else(depot, tmp_path):
    edit(depot / "vehicles.csv", "20:00,21:00", "20:00,20:10")
    done = cli("solve", depot, "--out", tmp_path / "plan", "--json", "--quiet")
    assert (done.returncode, done.stderr) == (3, "")
    assert json.loads(done.stdout) == summary(tmp_path / "plan")
    assert [row["vehicle_id"] for row in rows(tmp_path / "plan" / "unserved.csv")] == ["005"]


def test_a_terminal_gets_live_progress(paper, tmp_path):
    ours, theirs = pty.openpty()
    subprocess.run(
        [*COMMAND, "solve", paper],
        stderr=theirs,
        cwd=tmp_path,
        env=os.environ | {"TERM": "xterm"},
        check=True,
    )
    shown = os.read(ours, 100_000).decode()
    assert "\x1b[" in shown and "gap" in shown


def test_markup_in_an_id_does_nothing_in_the_terminal(depot, tmp_path):
    edit(depot / "vehicles.csv", "005,,52.480,13.450,30", "[red]\x1b[2J,,52.480,13.450,900")
    shown = cli("solve", depot, cwd=tmp_path).stdout
    assert "[red]\\x1b[2J" in shown and "\x1b" not in shown


def test_the_time_limit_gives_the_best_plan_so_far(tmp_path):
    folder = generated(tmp_path / "in", "city", 2000)
    done = cli("solve", folder, "--gap", 0, "--time-limit", 3, cwd=tmp_path)
    assert done.returncode == 0 and summary(tmp_path / "plan")["stop_reason"] == "time_limit"
    assert distsolve.check(folder, tmp_path / "plan").served == 2000


def test_a_small_solve_loads_nothing_heavy():
    script = (
        "import sys, distsolve; assert 'numpy' not in sys.modules\n"
        "for path in sys.argv[1:]: distsolve.solve(path, engine='highs')\n"
        "print(*{'ray', 'gurobipy', 'numba', 'pandas', 'scipy'} & set(sys.modules))"
    )
    assert python(script, INSTANCES / "city", INSTANCES / "paper-80").strip() == ""


def test_help_and_version():
    assert cli("--version").stdout == f"distsolve {distsolve.__version__}\n"
    assert "examples:\n  distsolve solve" in cli("solve", "--help").stdout
    assert cli().returncode == cli("solve", "nowhere").returncode == 2


@pytest.mark.parametrize(
    ("vehicles", "stations", "low", "high"),
    [(25, 5, 0.43, 0.5), (40, 7, 0.61, 0.65), (60, 8, 0.66, 0.87), (80, 10, 0.72, 0.78)],
)
def test_the_papers_family(tmp_path, vehicles, stations, low, high):
    folder = generated(tmp_path, "paper", vehicles, seed=7)
    chargers = [int(row["chargers"]) for row in rows(folder / "stations.csv")]
    slots = [int(row["slots"]) for row in rows(folder / "vehicles.csv")]
    assert (
        len(chargers) == stations and set(chargers) <= {2, 3, 4} and set(slots) <= {5, 6, 7, 8, 9}
    )
    assert low <= sum(slots) / (24 * sum(chargers)) <= high
    drive = {
        (row["from_station"], row["to_station"]): int(row["slots"])
        for row in rows(folder / "travel.csv")
    }
    assert all(
        drive[a, c] <= drive[a, b] + drive[b, c]
        for a, b, c in itertools.permutations({a for a, _ in drive}, 3)
    )


def test_generate_repeats_itself_and_overwrites_nothing(tmp_path):
    for name in "ab":
        assert cli("generate", tmp_path / name, "--family", "city", "--seed", 5).returncode == 0
    assert cli("generate", tmp_path / "a").returncode == 2
    assert contents(tmp_path / "a") == contents(tmp_path / "b")
