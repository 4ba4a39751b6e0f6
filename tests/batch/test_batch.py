import shutil
import subprocess

from helpers import COMMAND, cli, clock, contents, edit, generated, rows, summary, wait_until

import distsolve

WEAK_SMART = "station_id,chargers,power_kw,charging / A,1,1,smart"


def test_a_bad_instance_and_a_namesake(paper, depot, tmp_path):
    twin = generated(tmp_path / "elsewhere" / "paper", "paper", 25, seed=9)
    edit(depot / "stations.csv", "AC,3", "AC,x")
    done = cli("batch", paper, depot, twin, "--out", tmp_path / "out", "--ray", "off")
    results = rows(tmp_path / "out" / "results.csv")
    assert done.returncode == 1
    assert [row["status"] for row in results] == ["optimal", "error", "optimal"]
    assert "stations.csv, row 2, column chargers" in results[1]["error"]
    for folder, row in ((paper, results[0]), (twin, results[2])):
        assert distsolve.check(folder, tmp_path / "out" / row["instance"]).cost == float(
            row["cost"]
        )


def test_resume_after_a_kill(tmp_path):
    folders = [generated(tmp_path / f"day{i:02}", "paper", 40, seed=i) for i in range(12)]
    out = tmp_path / "out"
    words = ["batch", *folders, "--out", out, "--ray", "off", "--resume"]
    with subprocess.Popen([*COMMAND, *words], stderr=subprocess.DEVNULL) as process:
        wait_until(lambda: len(list(out.glob("day*/summary.json"))) >= 3)
        process.kill()

    def written():
        return {file.parent.name: file.stat().st_mtime_ns for file in out.glob("day*/summary.json")}

    before = written()
    # A write that the kill cut short has left a whole copy in .pending, so damage another plan.
    damaged, changed, *untouched = sorted(before, key=lambda n: (out / n / ".pending").exists())
    shutil.copy(folders[-1] / "vehicles.csv", tmp_path / changed)
    (out / damaged / "schedule.csv").unlink()
    assert cli(*words).returncode == 0
    assert len(rows(out / "results.csv")) == 12
    assert {name for name in before if written()[name] == before[name]} == set(untouched)
    assert cli("batch", folders[0], *words[13:], "--seed", 1).returncode == 0
    assert summary(out / "day00")["seed"] == 1


def test_a_batch_can_be_planned_again(paper, tmp_path):
    words = ["batch", paper, "--out", tmp_path / "out"]
    assert (
        cli(*words).returncode
        == cli(*words, "--previous", tmp_path / "out", "--now", 12).returncode
        == 0
    )
    assert summary(tmp_path / "out" / "paper")["replan"]["kept"] > 0


def test_a_batch_in_which_all_fail_still_has_its_table(tmp_path):
    assert cli("batch", "nowhere", "--out", tmp_path).returncode == 1
    assert [(row["status"], row["cost"]) for row in rows(tmp_path / "results.csv")] == [
        ("error", "")
    ]


def test_solve_many(paper, depot):
    first, missing, last = distsolve.solve_many(
        [distsolve.read(paper), "nowhere", depot], ray="off"
    )
    assert (first.cost, last.cost) == (distsolve.solve(paper).cost, distsolve.solve(depot).cost)
    assert isinstance(missing, distsolve.InputError)


def test_the_results_show_a_bad_day(tmp_path):
    days = [
        clock(tmp_path / "weak", stations="station_id,chargers,power_kw / A,1,1"),
        clock(tmp_path / "short", more="serve_partly = true", stations=WEAK_SMART),
        clock(tmp_path / "empty", vehicles="vehicle_id,station_id,energy_kwh"),
    ]
    assert cli("batch", *days, "--out", tmp_path / "out", "--ray", "off").returncode == 3
    weak, short, empty = rows(tmp_path / "out" / "results.csv")
    assert list(weak)[7:13] == [
        "served",
        "unserved",
        "short_kwh",
        "stop_reason",
        "saving",
        "warnings",
    ]
    assert (weak["served"], weak["unserved"], weak["stop_reason"]) == ("0", "1", "optimal")
    assert float(short["short_kwh"]) == 7 and "leave short" in short["warnings"]
    assert "nothing to plan" in empty["warnings"]


def test_resuming_with_fewer_keeps_the_other_rows_and_sets_an_outdated_plan_aside(tmp_path):
    days = [clock(tmp_path / name) for name in ("a", "=b", "c")]
    out = tmp_path / "out"
    assert cli("batch", *days, "--out", out, "--ray", "off").returncode == 0
    before = rows(out / "results.csv")
    plan = contents(out / "c")
    edit(days[2] / "stations.csv", "A,1", "A,x")
    assert cli("batch", days[2], "--out", out, "--ray", "off", "--resume").returncode == 1
    *others, failed = rows(out / "results.csv")
    assert others == before[:2] and "now in c/outdated" in failed["error"]
    assert not contents(out / "c") and contents(out / "c" / "outdated") == plan

    # The fleet has followed that plan all the same.
    edit(days[2] / "stations.csv", "A,x", "A,1")
    again = ["--previous", out, "--now", "00:10"]
    assert cli("batch", days[2], "--out", out, "--ray", "off", *again).returncode == 0
    assert summary(out / "c")["replan"]["kept"] + summary(out / "c")["replan"]["unchanged"] == 1
