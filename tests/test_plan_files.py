import json
import resource
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import INSTANCES, cli, clock, contents, rows, summary
from hypothesis import given
from hypothesis import strategies as st

import distsolve
from distsolve.io.plans import read_plan
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import guard, unguard

RELEASED = sorted((Path(__file__).parent / "released").iterdir())

KILLED_AT_A_STEP = """
import os, sys, distsolve
from distsolve.io.storage import atomic
from distsolve.io.plans import read_plan
plan, steps = read_plan(sys.argv[1]), iter(range(int(sys.argv[3])))
if sys.argv[4] == "in place":
    atomic._can_be_swapped = lambda path: False
def hook(event, arguments):
    if event in ("os.rename", "os.remove", "os.mkdir") or (event == "open" and arguments[1] == "x"):
        next(steps, None) is None and os.kill(os.getpid(), 9)
sys.addaudithook(hook)
plan.write(sys.argv[2])
"""


@pytest.fixture
def plan(paper, tmp_path):
    distsolve.solve(paper).write(tmp_path / "plan")
    return tmp_path / "plan"


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: folder.name)
def test_released_files_open_whole(folder, tmp_path):
    """Never rewrite these; a new format gets a new folder."""
    assert distsolve.check(folder / "instance", folder / "plan").cost == pytest.approx(
        summary(folder / "plan")["cost"]
    )
    read_plan(folder / "plan").write(tmp_path / "again")
    assert summary(tmp_path / "again") == summary(folder / "plan")
    for file in (folder / "plan").glob("*.csv"):
        assert rows(tmp_path / "again" / file.name) == rows(file)


def test_a_newer_format_is_refused(paper, plan):
    (plan / "summary.json").write_text(json.dumps(summary(plan) | {"format_version": 2}))
    with pytest.raises(distsolve.InputError, match="newer distsolve"):
        distsolve.check(paper, plan)


@pytest.mark.parametrize(("how", "steps"), [("swapped", [2, 4, 6]), ("in place", [3, 9, 15, 21])])
def test_a_kill_at_any_step_leaves_a_whole_plan(paper, plan, tmp_path, how, steps):
    old, new = read_plan(plan), distsolve.solve(paper, method="paper")
    new.write(tmp_path / "new")
    for step in steps:
        old.write(plan)
        done = subprocess.run(
            [sys.executable, "-c", KILLED_AT_A_STEP, tmp_path / "new", plan, str(step), how]
        )
        assert done.returncode == -signal.SIGKILL
        assert distsolve.check(paper, plan).cost in (old.cost, new.cost)


def test_a_full_disk_leaves_the_earlier_plan(plan):
    def little_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    before = contents(plan)
    done = cli("solve", INSTANCES / "city", "--out", plan, "--quiet", preexec_fn=little_room)
    assert done.returncode == 1 and "cannot write" in done.stderr
    assert contents(plan) == before
    assert not list(plan.parent.glob(".*"))


@pytest.mark.parametrize("swap", [True, False])
def test_replacing_keeps_the_users_files_and_drops_stale_ones(paper, plan, monkeypatch, swap):
    monkeypatch.setattr(atomic, "_can_be_swapped", lambda path: swap)
    (plan / "mine").mkdir()
    (plan / "mine" / "schedule.csv").write_text("mine")
    (plan / "shadow_prices.csv").write_text("stale")
    distsolve.solve(paper).write(plan)
    assert sorted(path.name for path in plan.iterdir()) == [
        "mine",
        "schedule.csv",
        "summary.json",
        "unserved.csv",
    ]
    assert (plan / "mine" / "schedule.csv").read_text() == "mine"


def test_someone_elses_schedule_is_not_overwritten(paper):
    (paper / "schedule.csv").write_text("shifts")
    assert cli("solve", paper, "--out", paper).returncode == 2
    assert cli("solve", paper, "--out", paper / "schedule.csv").returncode == 2
    assert (paper / "schedule.csv").read_text() == "shifts"


def test_ids_stay_text_and_never_become_formulas(tmp_path):
    ids = ["=1+1", "+49", "-7", "@home", "'=quoted", "007", "a,b", "#1"]
    folder = clock(
        tmp_path / "in",
        vehicles="vehicle_id,station_id,energy_kwh / " + " / ".join(f'"{i}",A,1' for i in ids),
    )
    distsolve.solve(folder).write(tmp_path / "plan")
    assert not any(
        row["vehicle_id"][0] in "=+-@" for row in rows(tmp_path / "plan" / "schedule.csv")
    )
    assert read_plan(tmp_path / "plan").schedule["vehicle_id"].to_pylist() == ids


@given(st.text("'=+-@a", max_size=4))
def test_the_guard_can_be_undone(text):
    assert unguard(guard(text)) == text
