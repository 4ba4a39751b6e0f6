"""Studies of combinations: their values, their folder, and going on after a stop."""

import json
import os
import signal
import subprocess
import threading

import psutil
import pytest
from helpers import (
    COMMAND,
    INSTANCES,
    cli,
    clock,
    edit,
    generated,
    is_running,
    rows,
    summary,
    wait_until,
)

import distsolve
from distsolve.base.budget import Budget, OutOfTime
from distsolve.data.options import Options
from distsolve.io.storage.places import Place
from distsolve.runtime.helpers import Helper
from distsolve.runtime.task import Task, TaskCrashed
from distsolve.studies.combinations import combinations, values_of
from distsolve.studies.running import StudyListener, make_study, run_study

AC = "stations.Depot AC.chargers"
OF_A_BATCH = ["instance", "status", "cost", "lower_bound", "gap", "seconds", "error"]


@pytest.mark.parametrize(
    ("key", "text", "values"),
    [
        (AC, "10:40:10", [10, 20, 30, 40]),
        (AC, "3:1:-1, 7,3", [3, 2, 1, 7]),
        ("cost_per_km", "0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("stations.*.zone", "007,North", ["007", "North"]),
        ("vehicles.*.due", "06:00,07:30:00", ["06:00", "07:30:00"]),
    ],
)
def test_values(key, text, values):
    assert values_of(key, text) == values


def test_each_combination_has_a_folder_of_its_own():
    names = combinations({"stations.*.zone": ["a/b", "a b", "A-B", "..", "x" * 300]})
    assert len({name.casefold() for name in names}) == 5
    assert all("/" not in name and len(name) < 120 for name in names)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "needs --vary"),
        (["--vary", "chargers=1"], "known are slot_minutes"),
        (["--vary", "stations.Yard.chargers=1"], "known are Depot AC, Depot DC"),
        (["--vary", "stations.*.charger=1"], "did you mean chargers?"),
        (["--vary", AC], "is not KEY=VALUES"),
        (["--vary", f"{AC}=1:5"], "FROM:TO:STEP"),
        (["--vary", f"{AC}=5:1:1"], "never gets from 5 to 1"),
        (["--vary", f"{AC}=1,"], "an empty value"),
        (["--vary", f"{AC}=1", "--vary", f"{AC}=2"], "twice"),
        (["--vary", f"{AC}=1", "--least", AC], "both --vary and --least"),
        (["--vary", f"{AC}=1:9000000000:1"], "at most 10,000"),
        (["--vary", f"{AC}=1:200:1", "--vary", "speed_kmh=1:200:1"], "has 40,000"),
    ],
)
def test_bad_input_is_refused_at_once(flags, message, tmp_path):
    done = cli("study", INSTANCES / "depot", "--out", tmp_path / "out", *flags)
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "out").exists()


def test_each_row_is_the_solve_of_its_variant_and_a_failure_stops_no_other(depot, tmp_path):
    out = tmp_path / "out"
    done = cli(
        "study",
        depot,
        "--out",
        out,
        "--vary",
        f"{AC}=0,-1,3",
        "--vary",
        "cost_per_km=0,2",
        "--json",
    )
    assert done.returncode == 1 and "6/6" in done.stderr
    results = json.loads(done.stdout)
    assert list(rows(out / "results.csv")[0]) == [
        AC,
        "cost_per_km",
        *OF_A_BATCH,
        "served",
        "unserved",
        "peak_kw",
        "short_kwh",
        "stop_reason",
        "saving",
        "warnings",
        "below_reserve_kwh",
        "stranded",
    ]
    assert [(row[AC], row["cost_per_km"]) for row in results] == [
        (n, km) for n in (0, -1, 3) for km in (0, 2)
    ]
    for row in results:
        assert (row["status"] == "error") == (row[AC] < 0) == ("chargers" in row["error"])
        if not row["error"]:
            changes = summary(out / row["instance"])["study"]["changes"]
            variant = distsolve.read(depot).replace(changes)
            assert row["cost"] == pytest.approx(distsolve.solve(variant).cost)
            assert distsolve.check(variant, out / row["instance"]).unserved == row["unserved"]


@pytest.mark.parametrize("least", [None, "stations.Depot DC.chargers"])
def test_resuming_solves_only_what_is_new_or_changed(depot, tmp_path, least):
    def study(values):
        table = distsolve.study(
            depot, vary={AC: values}, least=least, out=tmp_path / "out", resume=True
        )
        assert set(table["error"].to_pylist()) == {""}
        return table.to_pylist()[0], (tmp_path / "out/chargers-2/summary.json").stat().st_mtime_ns

    first = study([2])
    assert study([2, 3]) == first
    edit(depot / "vehicles.csv", "52.480,13.450,30", "52.480,13.450,29")
    assert study([2])[0]["cost"] < first[0]["cost"]


def test_a_file_of_the_users_is_left_alone(tmp_path):
    (tmp_path / "study.html").write_text("mine")
    with pytest.raises(distsolve.InputError, match="left alone"):
        distsolve.study(INSTANCES / "depot", vary={AC: [1]}, out=tmp_path)


def test_peaks_without_a_site_and_in_the_slot_form():
    city = distsolve.study(INSTANCES / "city", vary={"stations.*.power_kw": [50]})
    assert city["peak_kw"][0].as_py() >= 50
    paper = distsolve.study(INSTANCES / "paper-25", vary={"stations.*.chargers": [9]})
    assert paper["peak_kw"].to_pylist() == [None]


def test_an_interrupt_keeps_what_is_finished_and_ends_the_helpers(tmp_path):
    folder = generated(tmp_path / "in", "buses", 20)
    out = tmp_path / "out"
    words = ["study", folder, "--out", out, "--vary", "reserve_soc=5:15:0.01", "--workers", "2"]
    with subprocess.Popen(
        [*COMMAND, *words], stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    ) as process:
        wait_until(lambda: (out / "results.csv").exists() and len(rows(out / "results.csv")) > 8)
        children = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
    assert process.returncode == 130 and not any(map(is_running, children))
    assert all(
        (out / row["instance"] / "report.html").exists() for row in rows(out / "results.csv")
    )
    assert (out / "study.html").exists()


def test_a_helper_answers_fails_and_dies():
    helper = Helper()
    assert helper.call(os.getpid, Task("", ()), Budget(60)) != os.getpid()
    with pytest.raises(distsolve.InputError, match="does not exist"):
        helper.call(distsolve.read, Task("", ("nowhere",)), Budget(60))
    with pytest.raises(TaskCrashed, match="dividing failed: ZeroDivisionError"):
        helper.call(divmod, Task("dividing", (1, 0)), Budget(60))
    with pytest.raises(TaskCrashed, match="its process died"):
        helper.call(signal.raise_signal, Task("", (signal.SIGKILL,)), Budget(60))
    with pytest.raises(OutOfTime):
        (hung := Helper()).call(signal.pause, Task("", ()), Budget(0.2))
    assert not hung.is_alive


def test_a_key_may_have_commas_and_quotes(tmp_path):
    name = 'Yard, "north"'
    folder = clock(
        tmp_path / "in",
        stations='station_id,chargers,power_kw / "Yard, ""north""",1,22',
        vehicles='vehicle_id,station_id,energy_kwh / V,"Yard, ""north""",11',
    )
    words = ["study", folder, "--out", tmp_path / "out", "--vary", f"stations.{name}.chargers=1,2"]
    assert cli(*words).returncode == cli(*words, "--resume").returncode == 0
    results = rows(tmp_path / "out" / "results.csv")
    assert [row[f"stations.{name}.chargers"] for row in results] == ["1", "2"]


def test_a_plan_with_a_shortage_is_not_recommended(tmp_path):
    folder = clock(
        tmp_path / "in",
        more="serve_partly = true",
        stations="station_id,chargers,power_kw,charging,site_id / A,1,22,smart,G",
        sites="site_id,limit_kw / G,9",
    )
    done = cli("study", folder, "--out", tmp_path / "out", "--vary", "sites.G.limit_kw=0,1,9")
    assert [float(row["short_kwh"]) for row in rows(tmp_path / "out" / "results.csv")] == [11, 7, 0]
    assert "short_kwh" in done.stdout and "2 with vehicles that leave short" in done.stdout
    cards = (tmp_path / "out" / "study.html").read_text().partition('class="cards"')[2][:900]
    assert "1 of 3" in cards and "limit_kw-9/report.html" in cards


def test_a_stopped_study_keeps_the_earlier_rows_and_says_so(tmp_path):
    instance = distsolve.read(clock(tmp_path / "in"))
    vary = {"stations.A.chargers": list(range(1, 13))}
    out = tmp_path / "out"
    distsolve.study(instance, vary=vary, out=out, workers=1)
    stop = threading.Event()
    again = make_study(instance, vary, None, Options(workers=1), Place.of(out), False, "")
    run_study(again, stop, StudyListener(on_row=lambda *_: stop.set()))
    earlier = ["from an earlier run" in row["warnings"] for row in rows(out / "results.csv")]
    assert len(earlier) == 12 and 0 < sum(earlier) < 12
    assert f"It finished {12 - sum(earlier)} of its 12" in (out / "study.html").read_text()
