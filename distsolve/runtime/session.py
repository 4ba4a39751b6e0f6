"""Start a private Ray on this machine, or join a cluster."""

import logging
import os
import secrets
import shutil
import site
import socket
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import psutil

from distsolve.engines import licence_file
from distsolve.errors import SolveError
from distsolve.jit_cache import CACHE_VARIABLE, cache_root

QUIET = {"logging_level": logging.CRITICAL, "log_to_driver": False}
NO_REPORTS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # workers use this interpreter, even under `uv run`
}


@contextmanager
def environment(changes: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def private_environment(home: Path) -> dict[str, str]:
    """The variables that keep a Ray to loopback, with `home` as its only folder."""
    # Without this file Ray asks the cloud metadata addresses where it runs.
    (home / "ray_bootstrap_config.yaml").write_text("{}\n")
    licence = licence_file()
    return {
        **NO_REPORTS,
        "HOME": str(home),
        "RAY_TMPDIR": str(home),
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # or Ray listens on every interface
        # The new home would hide these three from the workers.
        **({"GRB_LICENSE_FILE": licence} if licence else {}),
        "PYTHONUSERBASE": site.getuserbase(),
        CACHE_VARIABLE: str(cache_root()),
    }


def short_folder() -> Path:
    """A temporary folder whose path leaves room for Ray's sockets, which end at 107 bytes."""
    parent = tempfile.gettempdir()
    return Path(tempfile.mkdtemp(prefix="ds-", dir=parent if len(parent) < 18 else "/tmp"))


@contextmanager
def local_session(workers: int) -> Iterator[None]:
    home = short_folder()
    token = {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)}
    try:
        with environment(private_environment(home) | token):
            import ray
            from ray._private import ray_constants

            # Ray reads these two on import, which the caller may have done before.
            was = ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV
            ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
            _forget_token()
            try:
                ray.init("local", num_cpus=workers, num_gpus=0, include_dashboard=False, **QUIET)
            except BaseException:
                ray.shutdown()
                raise
            finally:
                ray_constants.ENABLE_RAY_CLUSTER, ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = was
        started = _processes_in(home)
        try:
            yield
        finally:
            started |= _processes_in(home)
            ray.shutdown()
            _forget_token()
            # A node's helpers can outlive Ray's shutdown.
            for process in started:
                with suppress(psutil.Error):
                    process.kill()
    finally:
        shutil.rmtree(home, ignore_errors=True)


def _processes_in(home: Path) -> set[psutil.Process]:
    """Our descendants that belong to the Ray in this folder."""
    found: set[psutil.Process] = set()
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            if child not in found and str(home) in " ".join(child.cmdline()):
                found |= {child, *child.children(recursive=True)}
    return found


@contextmanager
def joined_session(address: str) -> Iterator[None]:
    if address != "auto":
        _require_listener(address)
    with environment(NO_REPORTS):
        import ray
        from ray.exceptions import AuthenticationError

        try:
            ray.init(address, **QUIET)
        except AuthenticationError:
            raise SolveError(
                f"the Ray cluster at {address} did not accept this machine's token: set "
                "RAY_AUTH_TOKEN, or put the cluster's token into ~/.ray/auth_token"
            ) from None
    try:
        yield
    finally:
        ray.shutdown()


def _forget_token() -> None:
    """Ray caches its token for the process, but a private Ray's token is good for it alone."""
    from ray._raylet import AuthenticationTokenLoader

    AuthenticationTokenLoader.instance().reset_cache()


def _require_listener(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    remedy = "give the head node's HOST:PORT (the port is usually 6379)"
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme not in ("", "ray") or parts.hostname is None or parts.port is None:
            raise ValueError(address)
        socket.create_connection((parts.hostname, parts.port), timeout=3).close()
    except ValueError:
        raise SolveError(f"{address} is not the address of a Ray cluster: {remedy}") from None
    except OSError as error:
        raise SolveError(
            f"cannot reach a Ray cluster at {address} ({error.strerror or error}): "
            f"check that it is up, and {remedy}"
        ) from None
