"""A cluster without authentication, and a second machine beside it, in private namespaces."""

import os
import shlex
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from subprocess import PIPE

import psutil
import pytest
from helpers import (
    COMMAND,
    INSTANCES,
    generated,
    in_namespace,
    need_namespaces,
    summary,
    wait_until,
    with_tokens,
)
from started_cluster import started_cluster

import distsolve
from distsolve.runtime import private


@pytest.fixture(scope="module")
def tries(tmp_path_factory):
    """A folder with the plan and the messages of each try to join."""
    need_namespaces()
    folder = tmp_path_factory.mktemp("tries")
    home = private.short_folder()
    solve = shlex.join([*COMMAND, "solve", str(INSTANCES / "paper-25"), "--method", "paper"])
    solve += " --ray 192.0.2.1:6379"
    script = f"""
        mount -t tmpfs none /run && ip netns add laptop
        ip link add near type veth peer name far netns laptop
        ip address add 192.0.2.1/24 dev near && ip link set near up
        ip -n laptop address add 192.0.2.2/24 dev far
        ip -n laptop link set far up && ip -n laptop link set lo up
        ray start --head --node-ip-address 192.0.2.1 --num-cpus 1 --include-dashboard false
        {solve} --out node 2>node.log
        env -u RAY_AUTH_MODE {solve} --out token 2>token.log || true
        mount -t tmpfs none {home}/ray  # another machine does not see the node's sockets
        ip netns exec laptop unshare --pid --fork --mount-proc {solve} --out laptop 2>laptop.log || true
    """
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    variables = private.private_environment(home) | {"RAY_AUTH_MODE": "disabled", "PATH": path}
    done = subprocess.run(
        in_namespace(script),
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        timeout=280,
    )
    shutil.rmtree(home, ignore_errors=True)
    assert done.returncode == 0, done.stderr
    return folder


def test_a_node_joins_a_cluster_without_authentication(tries):
    assert summary(tries / "node")["ray"]["tasks"] > 0


@with_tokens
def test_a_client_that_wants_a_token_is_told_how_to_do_without(tries):
    assert "without authentication, set RAY_AUTH_MODE=disabled" in (tries / "token.log").read_text()
    assert not (tries / "token").exists()


def test_a_machine_outside_the_cluster_is_told_so(tries):
    assert "works only from a node of that cluster" in (tries / "laptop.log").read_text()
    assert not (tries / "laptop").exists()


def test_a_lost_head_costs_no_plan(tmp_path):
    """Ray ends the process at once if it was talking to the node, and else after a minute."""
    folder = generated(tmp_path / "in", "city", 2500)
    out = tmp_path / "plan"
    words = ["solve", folder, "--out", out, "--gap", "0", "--time-limit", "250"]
    others = set(psutil.Process().children(recursive=True))
    with started_cluster(2) as variables:
        cluster = set(psutil.Process().children(recursive=True)) - others
        with psutil.Popen([*COMMAND, *words], env=variables, stderr=PIPE, text=True) as driver:
            next(line for line in driver.stderr if "pricing" in line and "round" in line)
            wait_until((out / "interim" / "summary.json").exists)
            assert distsolve.check(folder, out / "interim").served == 2500
            for process in cluster:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            said = driver.stderr.read()
    assert "Traceback" not in said
    if (out / "summary.json").exists():
        assert summary(out)["stop_reason"] == "failed"
        assert "no longer answers" in " ".join(summary(out)["failures"])
    else:
        assert "failed:" not in said, "only Ray may end it without a final plan"
        out /= "interim"
    assert distsolve.check(folder, out).served == 2500
