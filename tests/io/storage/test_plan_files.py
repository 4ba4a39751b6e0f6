import itertools
import json
import os
import resource
import shlex
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import (
    COMMAND,
    INSTANCES,
    ROOT,
    cli,
    clock,
    contents,
    in_namespace,
    need_namespaces,
    rows,
    summary,
    wait_until,
    write,
)
from hypothesis import given
from hypothesis import strategies as st

import distsolve
from distsolve.io.storage.csv_out import guard, unguard
from distsolve.objects.plan import read_plan

RELEASED = sorted((ROOT / "tests" / "released").iterdir())

KILLED_AT_A_STEP = """
import os, sys, distsolve
from distsolve.objects.plan import read_plan
plan, steps = read_plan(sys.argv[1]), iter(range(int(sys.argv[3])))
if sys.argv[4] == "no links":
    def refuse(*_): raise PermissionError
    os.link = refuse
def hook(event, arguments):
    if event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir") or (event == "open" and arguments[1] == "w"):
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
    (plan / "summary.json").write_text(json.dumps(summary(plan) | {"format_version": 99}))
    with pytest.raises(distsolve.InputError, match="newer distsolve"):
        distsolve.check(paper, plan)


@pytest.mark.parametrize(("how", "stride"), [("links", 1), ("no links", 3)])
def test_a_kill_at_any_step_leaves_a_whole_plan(paper, plan, tmp_path, how, stride):
    old = read_plan(plan)
    new = distsolve.solve(paper, method="paper")
    new.write(tmp_path / "new")
    seen = []
    for step in itertools.count(0, stride):
        done = subprocess.run(
            [sys.executable, "-c", KILLED_AT_A_STEP, tmp_path / "new", plan, str(step), how]
        )
        if done.returncode != -signal.SIGKILL:
            break
        seen.append(distsolve.check(paper, plan).cost)
        old.write(plan)
        assert sorted(os.listdir(plan)) == ["schedule.csv", "summary.json", "unserved.csv"]
    assert done.returncode == 0
    assert seen == sorted(seen) and set(seen) == {old.cost, new.cost}


@pytest.mark.parametrize("killed", ["smart-depot", "depot"])
def test_no_file_of_a_killed_write_stays_in_the_next_plan(killed, tmp_path):
    """Only the smart depot's plan has a power.csv."""
    (other,) = {"smart-depot", "depot"} - {killed}
    distsolve.solve(INSTANCES / killed).write(tmp_path / "killed")
    following = distsolve.solve(INSTANCES / other)
    following.write(tmp_path / "plan")
    expected = contents(tmp_path / "plan")
    for step in itertools.count():
        words = tmp_path / "killed", tmp_path / "plan", str(step), "links"
        done = subprocess.run([sys.executable, "-c", KILLED_AT_A_STEP, *words])
        following.write(tmp_path / "plan")
        assert contents(tmp_path / "plan") == expected, step
        if done.returncode != -signal.SIGKILL:
            break
    assert done.returncode == 0 and step > 10


def test_writers_and_a_reader_at_once(paper, tmp_path):
    plans = [distsolve.solve(paper, method=method) for method in ("exact", "paper")]

    def keep_writing(plan):
        for _ in range(25):
            plan.write(tmp_path / "plan")

    with ThreadPoolExecutor(2) as threads:
        writers = [threads.submit(keep_writing, plan) for plan in plans]
        wait_until((tmp_path / "plan" / "summary.json").exists)
        while not all(writer.done() for writer in writers):
            assert distsolve.check(paper, tmp_path / "plan").cost in [each.cost for each in plans]
    assert [writer.exception() for writer in writers] == [None, None]
    assert len(os.listdir(tmp_path / "plan")) == 3


def test_a_share_mounted_in_the_folder_is_left_alone(paper, plan, tmp_path):
    need_namespaces("mount")
    (plan / "share").mkdir()
    write(tmp_path / "server", payroll="precious")
    solve = shlex.join([*COMMAND, "solve", str(paper), "--out", str(plan)])
    script = f"mount --bind {tmp_path}/server {plan}/share; {solve}; cat {plan}/share/payroll.csv"
    assert b"precious" in subprocess.check_output(in_namespace(script))


def test_a_folder_that_cannot_be_written(paper, tmp_path):
    assert "is a file, not a folder" in cli("solve", paper, "--out", paper / "prices.csv/p").stderr
    need_namespaces("mount")
    solve = shlex.join([*COMMAND, "solve", str(paper), "--out", f"{paper.parent}/locked/plan"])
    (tmp_path / "locked").mkdir()
    script = f"mount -t tmpfs -o ro none {tmp_path}/locked; {solve}"
    done = subprocess.run(in_namespace(script), capture_output=True, text=True)
    assert done.returncode == 2 and "no file can be saved in" in done.stderr


def test_a_full_disk_leaves_the_earlier_plan(plan):
    def little_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))

    before = contents(plan)
    done = cli("solve", INSTANCES / "city", "--out", plan, "--quiet", preexec_fn=little_room)
    assert done.returncode == 1 and "cannot write" in done.stderr
    assert contents(plan) == before
    assert not list(plan.parent.glob(".*"))


def test_replacing_keeps_the_folder_and_the_users_files_and_drops_stale_ones(paper, plan):
    write(plan / "mine", schedule="mine")
    write(plan / ".pending", invoice="mine")
    (plan / "shadow_prices.csv").write_text("stale")
    (plan / "report.html").write_text("<!doctype html>my own")
    folder = plan.stat().st_ino
    distsolve.solve(paper).write(plan)
    assert plan.stat().st_ino == folder
    assert sorted(str(path.relative_to(plan)) for path in plan.rglob("*") if path.is_file()) == [
        ".pending/invoice.csv",
        "mine/schedule.csv",
        "report.html",
        "schedule.csv",
        "summary.json",
        "unserved.csv",
    ]


def test_a_report_replaces_only_a_report_and_goes_with_its_plan(paper, plan):
    before = contents(paper)
    done = cli("report", paper, plan, "--out", paper / "vehicles.csv")
    assert done.returncode == 2 and "is not a report" in done.stderr and contents(paper) == before
    assert [cli("report", paper, plan).returncode for _ in range(2)] == [0, 0]
    distsolve.solve(paper).write(plan)
    assert not (plan / "report.html").exists()


def test_a_batch_replaces_only_its_own_results(paper, tmp_path):
    out = write(tmp_path / "out", results="instance,status / mine,too")
    before = contents(out)
    assert cli("batch", paper, "--out", out).returncode == 2
    assert contents(out) == before and os.listdir(out) == ["results.csv"]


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
