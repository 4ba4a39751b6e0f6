"""A Ray of our own on this machine, which keeps to loopback. That rests on Ray's internals.

Its processes get their own environment, and `os.environ` stays as the caller has it.
"""

import logging
import os
import secrets
import shutil
import site
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import psutil

from distsolve.base.errors import SolveError
from distsolve.engines import licence_file
from distsolve.jit.cache import CACHE_VARIABLE, cache_root

# With each of these, the test that traces every connection has passed.
TESTED_RAYS = ("2.61",)
QUIET: dict[str, Any] = {"logging_level": logging.CRITICAL, "log_to_driver": False}
TOKEN = "RAY_AUTH_TOKEN"
LONGEST_TEMP = 17  # characters, as the paths of Ray's sockets end at 107 bytes


def private_environment(home: Path) -> dict[str, str]:
    """The variables that keep a Ray to loopback, with `home` as its only folder."""
    # Without this file Ray asks the cloud metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    licence = licence_file()
    return {
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_USAGE_STATS_REPORT_URL": "disabled",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use this interpreter, even under `uv run`
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray listens on every interface
        **dict.fromkeys(("HOME", "USERPROFILE", "RAY_TMPDIR"), str(home)),
        # The new home would hide these three from the workers.
        **({"GRB_LICENSE_FILE": licence} if licence else {}),
        "PYTHONUSERBASE": site.getuserbase(),
        CACHE_VARIABLE: str(cache_root()),
    }


def short_folder() -> Path:
    """On Windows, Ray has no socket files, so there any path will do."""
    parent = tempfile.gettempdir()
    is_too_long = os.name == "posix" and len(parent) > LONGEST_TEMP
    return Path(tempfile.mkdtemp(prefix="ds-", dir="/tmp" if is_too_long else parent))


@contextmanager
def local_session(workers: int) -> Iterator[None]:
    if ".".join(version("ray").split(".")[:2]) not in TESTED_RAYS:
        raise SolveError(
            f"Ray {version('ray')} is not known to keep to loopback, so no private one is started: "
            f"use --ray off, give a cluster's address, or install Ray {TESTED_RAYS[-1]}"
        )
    import ray
    from ray._private import ray_constants

    with ExitStack() as undo:
        home = short_folder()
        token = os.environ.get(TOKEN) or secrets.token_hex(32)
        undo.callback(shutil.rmtree, home, ignore_errors=True)
        undo.enter_context(_with_token(token))
        started: set[psutil.Process] = set()
        undo.callback(_shut_down, home, started)
        with (
            _children_get(private_environment(home) | {TOKEN: token}),
            replaced(ray_constants, "ENABLE_RAY_CLUSTER", False),
            as_a_library(),
        ):
            size = {"num_cpus": workers, "num_gpus": 0}
            ray.init("local", include_dashboard=False, _temp_dir=str(home), **size, **QUIET)
        started |= _processes_in(home)
        yield


@contextmanager
def replaced(module: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(module, name, None)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, before)


@contextmanager
def as_a_library() -> Iterator[None]:
    """For `ray.init`. Workers use this interpreter, and the signals stay ours: Ray's own handler
    takes SIGTERM for a crash, and aborts the process 3 s later, plan or no plan."""
    from ray._private import ray_constants

    with (
        replaced(ray_constants, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", False),
        replaced(ray_constants, "RAY_DISABLE_FAILURE_SIGNAL_HANDLER", True),
    ):
        yield


@contextmanager
def _children_get(variables: Mapping[str, str]) -> Iterator[None]:
    from ray._private import services

    start = services.start_ray_process

    def with_variables(*arguments: Any, env_updates: Any = None, **keywords: Any) -> Any:
        return start(*arguments, env_updates={**(env_updates or {}), **variables}, **keywords)

    with replaced(services, "start_ray_process", with_variables):
        yield


@contextmanager
def _with_token(token: str) -> Iterator[None]:
    """Ray's core reads it from the C environment once, and keeps it for the process."""
    from ray._raylet import AuthenticationTokenLoader

    loader = AuthenticationTokenLoader.instance()
    os.putenv(TOKEN, token)
    loader.reset_cache()
    loader.has_token(ignore_auth_mode=True)
    os.putenv(TOKEN, os.environ[TOKEN]) if TOKEN in os.environ else os.unsetenv(TOKEN)
    try:
        yield
    finally:
        loader.reset_cache()


def _shut_down(home: Path, started: set[psutil.Process]) -> None:
    import ray

    started |= _processes_in(home)
    ray.shutdown()
    for process in started:  # a node's helpers can outlive Ray's shutdown
        with suppress(psutil.Error):
            process.kill()


def _processes_in(home: Path) -> set[psutil.Process]:
    """Our descendants that belong to the Ray in this folder."""
    found: set[psutil.Process] = set()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if child not in found and str(home) in " ".join(child.cmdline()):
                found |= {child, *child.children(recursive=True)}
    return found
