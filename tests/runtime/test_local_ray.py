"""The Ray that the product starts for itself."""

import ipaddress
import json
import os
import re
import shlex
import signal
import socket
import subprocess
import time
from contextlib import suppress

import psutil
import pytest
from helpers import (
    COMMAND,
    INSTANCES,
    cli,
    contents,
    generated,
    in_namespace,
    is_running,
    need_namespaces,
    python,
    summary,
    wait_until,
)

import distsolve
from distsolve.base.budget import Budget
from distsolve.runtime import private, task
from distsolve.runtime.runner import Runner


def test_it_keeps_to_loopback_by_itself(tmp_path):
    """In a namespace that has a route out, to nowhere, so that any try would show."""
    need_namespaces("strace")
    folder = generated(tmp_path / "in", "paper", 80, seed=16)
    trace = tmp_path / "trace"
    solve = [
        *COMMAND,
        "solve",
        str(folder),
        "--method",
        "paper",
        "--ray",
        "local",
        "--workers",
        "2",
        "--json",
        "--time-limit",
        "200",
    ]
    script = f"""
        ip link add near type veth peer name far
        ip address add 192.0.2.1/24 dev near && ip link set near up && ip link set far up
        ip route add default via 192.0.2.2
        strace -f --seccomp-bpf -qq -e trace=connect,bind -o {trace} {shlex.join(solve)}
    """
    plain = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
    (tmp_path / "home").mkdir()
    done = subprocess.run(
        in_namespace(script),
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=plain | {"HOME": str(tmp_path / "home")},
        timeout=280,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["ray"]["processes"] > 1
    named = re.findall(r'(\w+)\(.*port=htons\((\d+)\).*"([\d.:a-f]+)"', trace.read_text())
    assert len(named) > 10
    addresses = {
        (call, port, ipaddress.ip_address(text.removeprefix("::ffff:")))
        for call, port, text in named
    }
    assert [each for each in addresses if not each[2].is_loopback] == []
    assert not list((tmp_path / "home").glob(".ray"))


@pytest.mark.parametrize(
    "sent", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda s: s.name
)
def test_a_signal_leaves_a_whole_plan_and_no_process(tmp_path, paper, sent):
    folder = generated(tmp_path / "in", "city", 2500)
    plan = tmp_path / "plan"
    distsolve.solve(paper).write(plan)
    before = contents(plan)
    words = [
        "solve",
        folder,
        "--out",
        plan,
        "--ray",
        "local",
        "--workers",
        "2",
        "--gap",
        "0",
        "--time-limit",
        "250",
    ]
    with psutil.Popen(
        [*COMMAND, *words], stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as driver:
        next(line for line in driver.stderr if "pricing" in line)
        family = driver.children(recursive=True)
        listening = [
            c.laddr.ip
            for each in family
            if is_running(each)
            for c in each.net_connections()
            if c.status == "LISTEN"
        ]
        # Ctrl-C goes to the whole group, as a terminal sends it.
        (os.killpg if sent == signal.SIGINT else os.kill)(driver.pid, sent)
        code = driver.wait(120)
        said = "" if sent == signal.SIGKILL else driver.stderr.read()
    assert listening and {ip.removeprefix("::ffff:") for ip in listening} <= {"127.0.0.1", "::1"}
    if sent == signal.SIGKILL:
        for each in filter(is_running, family):  # by itself the last of them takes a minute
            with suppress(psutil.NoSuchProcess):
                each.kill()
        assert contents(plan) == before
    else:
        assert (code, summary(plan)["stop_reason"]) == (130, "interrupted"), said
        wait_until(lambda: not any(map(is_running, family)), 30)
        assert distsolve.check(folder, plan).served == 2500


def test_sigterm_leaves_as_long_as_it_takes_to_write_the_plan():
    """Ray's own handler would print a stack trace, and set an alarm that aborts the process."""
    script = """if True:
        import os, signal
        from distsolve.base.budget import Budget
        from distsolve.runtime.runner import Runner
        heard = []
        signal.signal(signal.SIGTERM, lambda *_: heard.append(signal.alarm(0)))
        with Runner("local", 1) as runner:
            runner.connect(Budget(200))
            os.kill(os.getpid(), signal.SIGTERM)
        print(heard)"""
    assert python(script).strip() == "[0]"


def test_a_dead_worker_leaves_standard_output_to_the_summary(tmp_path):
    folder = generated(tmp_path / "city", "city", 2500)
    words = ["solve", folder, "--out", tmp_path / "plan", "--ray", "local", "--workers", "2"]
    words += ["--json", "--gap", "0.0005", "--time-limit", "200"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with psutil.Popen([*COMMAND, *words], text=True, **pipes) as driver:
        next(line for line in driver.stderr if "pricing" in line)
        # Ray says nothing of an idle worker's death, so they are frozen until they hold tasks.
        workers = []
        for child in driver.children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if child.name().startswith(("ray::IDLE", "ray::_execute")):
                    child.suspend()
                    workers.append(child)
        time.sleep(5)
        for worker in workers:
            with suppress(psutil.NoSuchProcess):
                worker.kill()
        printed, complaints = driver.communicate(timeout=250)
    assert "worker died" in complaints
    assert json.loads(printed)["served"] == 2500


@pytest.mark.parametrize("how", ["flag", "variable"])
def test_an_unreachable_cluster_is_never_a_local_run(paper, tmp_path, how):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        flags, variables = (
            (["--ray", address], {}) if how == "flag" else ([], {"RAY_ADDRESS": address})
        )
        done = cli("solve", paper, *flags, cwd=tmp_path, env=os.environ | variables)
    assert done.returncode == 1 and f"cannot reach a Ray cluster at {address}" in done.stderr
    assert not (tmp_path / "plan").exists()


def test_the_callers_environment_is_left_alone():
    script = """if True:
        import os, sys, distsolve
        changed = []
        sys.addaudithook(lambda event, what: event == "os.putenv" and changed.append(what[0]))
        before = dict(os.environ)
        assert distsolve.solve(sys.argv[1], ray="local", method="paper").summary["ray"]["tasks"]
        assert all(os.environ.get(name) == before.get(name) for name in ("HOME", "RAY_AUTH_TOKEN"))
        print(changed)"""
    changed = python(script, INSTANCES / "paper-25")
    assert "HOME" not in changed and "RAY_TMPDIR" not in changed and "RAY_AUTH_TOKEN" in changed


def test_an_untested_ray_is_never_started_and_an_optional_one_is_done_without(monkeypatch):
    monkeypatch.setattr(private, "TESTED_RAYS", ("0.1",))
    with pytest.raises(distsolve.SolveError, match="not known to keep to loopback"):
        distsolve.solve(INSTANCES / "paper-25", ray="local")
    with Runner("auto") as runner:
        runner.threads = 2
        runner.expect_much_work()
        wait_until(lambda: runner.on_ray or runner.notes)
        assert runner.map(abs, [task.Task("", (-1,))], Budget(60)) == [1]
        assert "ran on threads" in runner.notes[0]


@pytest.mark.parametrize(
    ("files", "limited"),
    [
        ({"cpu.max": "50000 100000"}, True),
        ({"cpu.max": "max 100000"}, False),
        ({"cpu/cpu.cfs_quota_us": "100000", "cpu/cpu.cfs_period_us": "100000"}, True),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, False),
    ],
)
def test_a_containers_cpu_quota(files, limited, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(task, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8))
    assert task.cores() == (1 if limited else 8)
