"""Finding, probing and giving back a Gurobi licence."""

import json
import os
import socket
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import INSTANCES, cli

import distsolve
from distsolve import engines
from distsolve.base.budget import Budget
from distsolve.engines import gurobi
from distsolve.engines.model import Builder, Limits


def test_a_licence_server_that_never_answers_costs_only_part_of_the_limit(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        licence = tmp_path / "gurobi.lic"
        licence.write_text(f"TOKENSERVER=127.0.0.1\nPORT={silent.getsockname()[1]}\n")
        words = ["solve", INSTANCES / "paper-25", "--json", "--time-limit", 15]
        done = cli(*words, cwd=tmp_path, env=os.environ | {"GRB_LICENSE_FILE": str(licence)})
    summary = json.loads(done.stdout)
    assert (summary["engine"], summary["status"]) == ("highs", "optimal")
    assert "HiGHS was used, since Gurobi's licence was not confirmed in time" in done.stderr


def test_the_newest_versioned_folder_is_found(tmp_path, monkeypatch):
    for name in ("gurobi1203", "gurobi1400"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "gurobi.lic").touch()
    monkeypatch.delenv("GRB_LICENSE_FILE", raising=False)
    monkeypatch.setattr(engines, "LICENCE_FOLDERS", (f"{tmp_path}/gurobi*",))
    assert engines.licence_file() == str(tmp_path / "gurobi1400" / "gurobi.lic")


def test_a_solve_gives_its_seat_back():
    assert distsolve.solve(INSTANCES / "depot", engine="gurobi").summary["engine"] == "gurobi"
    assert gurobi.ENVIRONMENTS.count == 0


def test_a_worker_without_a_licence_takes_highs(monkeypatch):
    monkeypatch.setattr(engines, "licence_file", lambda: None)
    builder = Builder()
    builder.add(builder.rows(1, 1, 1), builder.columns(gurobi.BUNDLED_SIZE + 1, 1, 1, integer=True))
    assert engines.optimise(builder.build(), Limits(Budget(60), engine="auto")).status == "solved"


@pytest.mark.parametrize("seats", [1, 2])
def test_threads_solve_side_by_side_as_far_as_the_licence_allows(seats, monkeypatch):
    pool = gurobi._Environments()
    real = gurobi.gp.Env

    def open_one(**how):
        if pool.count > seats:
            raise gurobi.gp.GurobiError(gurobi.LICENCE_IS_FULL, "too many sessions")
        return real(**how)

    monkeypatch.setattr(gurobi.gp, "Env", open_one)
    together = threading.Barrier(seats, timeout=60)
    in_use = set()

    def use(_):
        with pool.take() as environment:
            assert id(environment) not in in_use
            in_use.add(id(environment))
            together.wait()
            in_use.remove(id(environment))

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(use, range(4)))
    assert pool.count == seats
    pool.release()
    assert pool.count == 0


def test_an_unexpected_status_is_put_into_words(tmp_path):
    (tmp_path / "gurobi.env").write_text("IterationLimit 0\nPresolve 0\n")
    done = cli("solve", INSTANCES / "depot", "--engine", "gurobi", cwd=tmp_path)
    assert "stopped on an iteration limit" in done.stderr and "gurobi.env" in done.stderr
