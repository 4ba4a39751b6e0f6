"""A real Ray of several nodes on loopback, which the caller has started, and its faults."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import psutil
import pyarrow as pa
import pytest
from helpers import INSTANCES, cli, generated, is_running, rows, summary, wait_until, with_tokens

import distsolve
from distsolve.batch import many as batch
from distsolve.runtime import private
from distsolve.runtime.cluster import Cluster
from distsolve.sessions import loop
from distsolve.sessions.priced import tasks

PAPER = INSTANCES / "paper-80"
NODE = {"object_store_memory": 200_000_000, "num_gpus": 0}


@pytest.fixture(scope="module")
def cluster():
    home = private.short_folder()
    with pytest.MonkeyPatch.context() as patch:
        for name, value in private.private_environment(home).items():
            patch.setenv(name, value)
        import ray
        from ray import cluster_utils

        nodes = cluster_utils.Cluster(
            True, head_node_args={"num_cpus": 0, "include_dashboard": False, **NODE}
        )
        try:
            ray.init(nodes.address, log_to_driver=False)  # first, so that its node is the head
            for _ in range(2):
                nodes.add_node(num_cpus=1, **NODE)
            wait_until(lambda: ray.cluster_resources().get("CPU") == 2)
            yield nodes
        finally:
            ray.shutdown()
            nodes.shutdown()
            shutil.rmtree(home, ignore_errors=True)


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    instance = distsolve.read(generated(tmp_path_factory.mktemp("city"), "city", 2500))
    return instance, distsolve.solve(instance, ray="off", time_limit=250)


def before_task(monkeypatch, module, name, action):
    """`action` runs in the worker, with the task's arguments. It travels there by value."""
    real = getattr(module, name)
    home = real.__module__

    def task(*arguments):
        action(*arguments)
        return getattr(__import__(home, fromlist=[name]), name)(*arguments)

    monkeypatch.setattr(module, name, task)


def all_solved(plans):
    """Raises the error of an instance that has one, so that its traceback is shown."""
    for plan in plans:
        if isinstance(plan, Exception):
            raise plan
    return plans


def test_tasks_land_on_several_nodes_and_the_plan_is_the_same(cluster, city):
    import ray

    instance, alone = city
    plan = distsolve.solve(instance, time_limit=250)
    assert plan.summary["ray"]["nodes"] == plan.summary["ray"]["processes"] == 2
    assert plan.schedule.equals(alone.schedule)
    assert ray.is_initialized()


def test_station_models_run_in_several_processes_on_shared_tables(cluster, monkeypatch, tmp_path):
    import ray

    def note(problem, *_):
        owner = problem.stations.price
        while isinstance(owner, np.ndarray):
            owner = owner.base
        owner = getattr(owner, "obj", owner)  # numpy may have wrapped it in a memoryview
        read_only = isinstance(owner, pa.Buffer) and not owner.is_mutable
        (tmp_path / f"{os.getpid()} {read_only}").touch()
        time.sleep(0.1)

    puts = []
    put = ray.put
    monkeypatch.setattr(ray, "put", lambda value: puts.append(value) or put(value))
    before_task(monkeypatch, loop, "schedule_stations", note)
    distsolve.solve(INSTANCES / "paper-25", method="paper")
    seen = dict(file.name.split() for file in tmp_path.iterdir())
    assert len(seen) > 1 and str(os.getpid()) not in seen and set(seen.values()) == {"True"}
    assert len(puts) == 1


def test_workers_caps_the_tasks_at_once(cluster, monkeypatch, tmp_path):
    def alone(*_):
        (tmp_path / "busy").mkdir()  # raises if another task is here
        time.sleep(0.2)
        (tmp_path / "busy").rmdir()

    before_task(monkeypatch, loop, "schedule_stations", alone)
    assert (
        distsolve.solve(INSTANCES / "paper-25", method="paper", workers=1).summary["ray"]["tasks"]
        > 1
    )


def test_a_batch_of_more_instances_than_cpus_by_paths_that_only_the_driver_has(
    cluster, monkeypatch, tmp_path
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(batch, "STRATEGY", replace(batch.STRATEGY, parallel_pairs=20_000))
    names = [
        generated(tmp_path / f"day{i}", "paper", 400 if i == 3 else 25, seed=i).name
        for i in range(7)
    ]
    plans = all_solved(distsolve.solve_many(names, time_limit=200))
    assert [plan.summary["ray"]["tasks"] > 1 for plan in plans] == [i == 3 for i in range(7)]
    assert [plan.cost for plan in plans] == [
        distsolve.solve(name, ray="off").cost for name in names
    ]


@with_tokens
def test_the_command_joins_by_address_and_needs_the_token(cluster, tmp_path):
    words = ["batch", INSTANCES / "depot", PAPER, "--out", tmp_path, "--ray", cluster.address]
    refused = cli(*words, env=os.environ | {"RAY_AUTH_TOKEN": "0" * 64})
    assert refused.returncode == 1 and "did not accept this machine's token" in refused.stderr
    assert "RAY_AUTH_MODE=disabled" in refused.stderr and not list(tmp_path.iterdir())
    assert cli(*words).returncode == 0
    assert [row["status"] for row in rows(tmp_path / "results.csv")] == ["optimal"] * 2


def test_another_python_or_ray_is_named(cluster):
    script = """if True:
        import sys, ray, distsolve
        ray.__version__ = "2.0.0"
        print(distsolve.solve_many([sys.argv[1]], ray=sys.argv[2]))"""
    done = subprocess.run(
        [sys.executable, "-c", script, PAPER, cluster.address], capture_output=True, text=True
    )
    assert "must match those of the cluster" in done.stderr and "Ray: 2.0.0" in done.stderr


def test_power_models_run_on_ray_and_the_plan_is_the_same(cluster, tmp_path):
    instance = distsolve.read(generated(tmp_path, "depot", 800))
    plan, alone = (distsolve.solve(instance, ray=ray, time_limit=250) for ray in ("auto", "off"))
    assert plan.summary["ray"]["processes"] == 2 and plan.power.equals(alone.power)


@pytest.mark.with_failures
def test_a_task_that_always_fails_names_its_station(cluster, monkeypatch):
    def fail(_, requests, *__):
        if any(request.station[0] == 2 for request in requests):
            raise MemoryError("no room")

    before_task(monkeypatch, loop, "schedule_stations", fail)
    said = distsolve.solve(PAPER, method="paper").summary
    assert (said["stop_reason"], said["served"]) == ("failed", 80)
    assert "scheduling station S03 failed: MemoryError" in said["failures"][0]


def test_an_instance_that_always_kills_its_worker_is_named_and_the_others_finish(
    cluster, monkeypatch
):
    def crash(_, job):
        if job.instance._tables.settings.has_clock:
            os._exit(1)

    before_task(monkeypatch, batch, "work_alone", crash)
    plan, error = distsolve.solve_many([PAPER, INSTANCES / "depot"])
    assert plan.status == "optimal"
    assert str(error) == "instance 2 failed: its worker died on every try"


def test_a_study_shares_its_instance_and_no_worker_opens_a_file(cluster, tmp_path):
    folder = shutil.copytree(INSTANCES / "depot", tmp_path / "depot")
    (folder / "prices.csv").rename(folder / "day.csv")
    with (folder / "instance.toml").open("a") as settings:
        settings.write('\nprices = "day.csv"\n')
    instance = distsolve.read(folder)
    shutil.rmtree(folder)
    how = {"vary": {"stations.*.chargers": [2, 3]}, "least": "sites.*.limit_kw"}
    on_ray = distsolve.study(instance, **how, out=tmp_path / "out").drop_columns("seconds")
    assert on_ray["error"].to_pylist() == ["", ""]
    assert on_ray.equals(distsolve.study(instance, **how, ray="off").drop_columns("seconds"))
    assert summary(tmp_path / "out" / "chargers-2")["ray"]["tasks"] == 1


def test_a_task_that_hangs_is_cancelled_at_the_time_limit(cluster, monkeypatch, tmp_path):
    def hang(*_):
        (tmp_path / str(os.getpid())).touch()
        time.sleep(3600)

    before_task(monkeypatch, loop, "schedule_stations", hang)
    plan = distsolve.solve(INSTANCES / "paper-25", method="paper", time_limit=15)
    assert (plan.summary["stop_reason"], plan.summary["served"]) == ("time_limit", 25)
    hung = [int(file.name) for file in tmp_path.iterdir()]
    assert hung
    wait_until(
        lambda: not any(psutil.pid_exists(pid) and is_running(psutil.Process(pid)) for pid in hung)
    )


def test_a_worker_killed_and_a_node_removed_mid_solve(cluster, city, monkeypatch, tmp_path):
    import ray

    def trouble(*_):
        for event in ("killed", "waiting"):
            try:
                with (tmp_path / event).open("x") as file:
                    file.write(ray.get_runtime_context().get_node_id())
            except FileExistsError:
                continue
            os.kill(os.getpid(), signal.SIGKILL) if event == "killed" else time.sleep(3600)

    def remove_the_node():
        name = wait_until(
            lambda: (tmp_path / "waiting").exists() and (tmp_path / "waiting").read_text()
        )
        cluster.remove_node(
            next(node for node in cluster.worker_nodes if node.node_id == name), False
        )

    before_task(monkeypatch, tasks, "sweep_region", trouble)
    remover = threading.Thread(target=remove_the_node)
    remover.start()
    plan = distsolve.solve(city[0], time_limit=250)
    remover.join()
    assert len(cluster.worker_nodes) == 1 and (tmp_path / "killed").exists()
    assert plan.schedule.equals(city[1].schedule)


@pytest.mark.with_failures
def test_a_head_without_cpus_and_nodes_that_join_later(cluster, monkeypatch):
    import ray

    for node in list(cluster.worker_nodes):
        cluster.remove_node(node, False)
    wait_until(lambda: not ray.cluster_resources().get("CPU"))
    said = distsolve.solve(PAPER, method="paper", time_limit=3).summary
    assert "had no CPUs" in said["failures"][0] and "allow more time" not in " ".join(said["notes"])

    # The wait for a node is longer than all that an instance is allowed.
    monkeypatch.setattr(batch, "WORKER_START", 2.0)
    before_task(monkeypatch, batch, "work_alone", lambda *_: time.sleep(0.5))
    workers = set()
    collect = Cluster._collect
    monkeypatch.setattr(
        Cluster, "_collect", lambda *each: workers.add((out := collect(*each))[0].worker) or out
    )
    monkeypatch.setattr("distsolve.runtime.cluster.NO_CPU_PATIENCE", 90)
    with ThreadPoolExecutor() as background:
        solving = background.submit(distsolve.solve_many, [INSTANCES / "depot"] * 24, time_limit=22)
        time.sleep(27)
        cluster.add_node(num_cpus=3, **NODE)
    assert [plan.status for plan in all_solved(solving.result())] == ["optimal"] * 24
    assert len(workers) > 1
