"""A cluster from `ray start` on this machine, which keeps to loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from distsolve.runtime.private import TOKEN, private_environment, short_folder

SETTLING_SECONDS = 5  # for Ray's own start to end, so that it takes no time from a solve


@contextmanager
def started_cluster(cpus: int) -> Iterator[dict[str, str]]:
    """The environment in which a command joins it. Its workers have run nothing yet."""
    home = short_folder()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    variables = os.environ | private_environment(home) | {TOKEN: secrets.token_hex(32)}
    command = [str(Path(sys.executable).with_name("ray")), "start", "--head", "--block"]
    command += [f"--port={port}", f"--num-cpus={cpus}", "--include-dashboard=false"]
    head = psutil.Popen(command, env=variables, stdout=subprocess.DEVNULL)
    try:
        while not (home / "ray" / "ray_current_cluster").exists():
            if head.poll() is not None:
                raise SystemExit("ray start failed")
            time.sleep(0.1)
        time.sleep(SETTLING_SECONDS)
        yield variables | {"RAY_ADDRESS": f"127.0.0.1:{port}"}
    finally:
        with suppress(psutil.Error):
            for process in [*head.children(recursive=True), head]:
                with suppress(psutil.Error):
                    process.kill()
        head.wait()
        shutil.rmtree(home, ignore_errors=True)
