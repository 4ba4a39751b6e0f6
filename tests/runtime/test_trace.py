"""The trace of a solve, and its replay."""

import json
import subprocess
import sys

from helpers import ROOT, cli, generated


def test_a_trace_has_the_tasks_and_the_drivers_spans_and_can_be_replayed(tmp_path):
    folder = generated(tmp_path / "in", "city", 8000)
    trace = tmp_path / "trace.json"
    words = ["solve", folder, "--out", tmp_path / "plan", "--gap", 0.01, "--workers", 1]
    assert "left alone" in cli(*words, "--trace", folder / "prices.csv").stderr
    assert cli(*words, "--time-limit", 250, "--trace", trace).returncode == 0
    spans = [each for each in json.loads(trace.read_text())["traceEvents"] if each["ph"] == "X"]
    names = {(each["cat"], each["name"]) for each in spans}
    assert {
        ("phase", "reading"),
        ("phase", "writing"),
        ("task", "pricing"),
        ("task", "checking"),
    } <= names
    fan_outs = {each["args"]["fan_out"]: each for each in spans if each["cat"] == "fan-out"}
    for task in (each for each in spans if each["cat"] == "task"):
        outer = fan_outs[task["args"]["fan_out"]]
        assert outer["ts"] <= task["ts"] <= outer["ts"] + outer["dur"]

    replay = [sys.executable, ROOT / "scripts" / "benchmark.py", "replay", trace, "--on", "1", "8"]
    row = subprocess.run(replay, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    one, eight = (float(cell.strip(" ×")) for cell in row.split("|")[-3:-1])
    assert 1 == one < eight < 8


def test_a_replay_charges_each_task_what_ray_took_for_it(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    from replay import read_trace

    def span(kind, seconds, **more):
        return {
            "ph": "X",
            "cat": kind,
            "name": "",
            "ts": 0,
            "dur": seconds * 1e6,
            "args": {"fan_out": 1, **more},
        }

    spans = [span("fan-out", 20, cpu=4e6), *[span("task", 2)] * 4]
    (tmp_path / "trace.json").write_text(json.dumps({"traceEvents": spans}))
    work = read_trace(tmp_path / "trace.json")
    # The driver sends one task each second, and the worker needs two more than the task itself.
    assert (work.seconds_on(1), work.seconds_on(64)) == (20, 4 + 2 + 2)
