"""The files in cluster/: validated against Ray's schema, and run over a real sshd."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
import yaml
from helpers import (
    INSTANCES,
    ROOT,
    build_wheel,
    in_namespace,
    need_namespaces,
    python,
    rows,
    summary,
)

import distsolve
from distsolve.runtime import private

VALIDATE = """
import sys, yaml
from ray.autoscaler._private.util import prepare_config, validate_config
validate_config(prepare_config(yaml.safe_load(open(sys.argv[1]))))
"""


def load(name):
    return yaml.safe_load((ROOT / "cluster" / name).read_text())


@pytest.mark.parametrize("name", ["own-machines.yaml", "aws.yaml"])
def test_launcher_files(name):
    python(VALIDATE, ROOT / "cluster" / name)
    config = load(name)
    starts = config["head_start_ray_commands"] + config["worker_start_ray_commands"]
    assert config["auth_mode"] == "token" and "--dashboard-host=127.0.0.1" in starts[0]
    assert all(command.startswith("ray start") for command in starts)


def test_the_rayjob_cleans_up_and_keeps_the_token():
    from importlib.metadata import version

    from distsolve.cli.flags import build_parser

    spec = load("rayjob.yaml")["spec"]
    cluster = spec["rayClusterSpec"]
    assert spec["shutdownAfterJobFinishes"] and cluster["authOptions"] == {"mode": "token"}
    assert not cluster["headGroupSpec"]["enableIngress"]
    assert cluster["rayVersion"].split(".")[:2] == version("ray").split(".")[:2]
    assert build_parser().parse_args(spec["entrypoint"].split()[1:]).command == "solve"


@pytest.fixture
def home():
    folder = private.short_folder()
    yield folder
    shutil.rmtree(folder, ignore_errors=True)


def test_ray_up_submit_and_job_submit(home, tmp_path):
    need_namespaces("sshd", "ssh", "ssh-keygen", "rsync")
    build_wheel(tmp_path / "dist")
    for key in ("host", "user"):
        subprocess.run(
            ["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", home / key], check=True
        )
    config = load("own-machines.yaml")
    config["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": []}
    config["auth"] = {"ssh_user": "root", "ssh_private_key": str(home / "user")}
    config["setup_commands"].remove("distsolve compile")  # half a minute, and not needed here
    (tmp_path / "cluster.yaml").write_text(yaml.safe_dump(config))
    shutil.copytree(INSTANCES / "paper-25", tmp_path / "job" / "day")
    shutil.copy(ROOT / "cluster" / "entry.py", tmp_path / "job")

    # With no network, the new environment borrows all but distsolve from this one.
    variables_there = private.private_environment(home) | {"PIP_NO_INDEX": "1"}
    path = f"{Path(sys.executable).parent}:/usr/sbin:/usr/bin:/sbin:/bin"
    libraries = f"lib/python{sysconfig.get_python_version()}/site-packages"
    (home / "distsolve-env" / libraries).mkdir(parents=True)
    (home / "distsolve-env" / libraries / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    (home / ".bashrc").write_text(f"export PATH={path}\n")
    (home / "passwd").write_text(
        f"root:x:0:0::{home}:/bin/bash\nsshd:x:101:65534::/run/sshd:/bin/false\n"
    )
    (home / "sshd_config").write_text(
        f"ListenAddress 127.0.0.1\nHostKey {home}/host\nAuthorizedKeysFile {home}/user.pub\nStrictModes no\n"
        f"PidFile none\nSetEnv {' '.join(f'{name}={value}' for name, value in variables_there.items())}\n"
    )
    script = f"""
        mount --bind {home}/passwd /etc/passwd
        mount -t tmpfs none /run && mkdir -m 755 /run/sshd
        $(command -v sshd) -f {home}/sshd_config
        ray up -y cluster.yaml
        ray rsync-up cluster.yaml job/day/ '~/day/'
        ray submit cluster.yaml job/entry.py -- solve day --out plan --method paper
        ray rsync-down cluster.yaml '~/plan/' fetched/
        ray job submit --address http://127.0.0.1:8265 --working-dir job -- \\
            sh -c 'python entry.py batch day --out {tmp_path}/plans && python entry.py solve day --out lost'
    """
    with (tmp_path / "log").open("w") as log:
        code = subprocess.call(
            in_namespace(script),
            cwd=tmp_path,
            env=os.environ | variables_there | {"PATH": path, "TMPDIR": str(home)},
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            timeout=400,
        )
    said = (tmp_path / "log").read_text()
    assert code == 0, said[-5000:]
    assert (home / "distsolve-env" / libraries / "distsolve").is_dir()
    for plan in (tmp_path / "fetched", tmp_path / "plans" / "day"):
        assert distsolve.check(INSTANCES / "paper-25", plan).served == 25
        assert summary(plan)["ray"]["tasks"] > 0
    assert rows(tmp_path / "plans" / "results.csv")[0]["status"] == "optimal"
    assert said.count("lies in Ray's temporary folder") == 1
