"""Join a Ray cluster, or say why that cannot be done."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

import psutil

from distsolve.base.errors import SolveError
from distsolve.runtime.private import QUIET, as_a_library

NOT_A_NODE = (
    "no Ray node runs on this machine, and HOST:PORT works only from a node of that cluster. Use "
    "`ray submit` or `ray job submit`, or join with `ray start --address HOST:PORT --num-cpus 0`"
)


@contextmanager
def joined_session(address: str) -> Iterator[None]:
    if address != "auto":
        _require_listener(address)
    import ray

    try:
        with as_a_library():
            ray.init(address, **QUIET)
    except Exception as error:
        raise SolveError(_why_not(address, error)) from error
    try:
        yield
    finally:
        ray.shutdown()


def _why_not(address: str, error: Exception) -> str:
    said = f"Ray says: {' '.join(str(error).split()) or type(error).__name__}"
    if type(error).__name__ == "AuthenticationError":  # by name, as older releases have none
        return (
            f"the Ray cluster at {address} did not accept this machine's token, or there is none. "
            "If the cluster has one, set RAY_AUTH_TOKEN or put it into ~/.ray/auth_token; if it "
            f"runs without authentication, set RAY_AUTH_MODE=disabled. {said}"
        )
    if "version mismatch" in said.lower():
        return f"Ray and Python must match those of the cluster at {address} to the patch. {said}"
    hint = "" if address.startswith("ray://") or _has_node() else f": {NOT_A_NODE}"
    return f"cannot join the Ray cluster at {address}{hint}. {said}"


def silence(address: str) -> str:
    """What to say when a join neither succeeds nor fails."""
    also = "" if _has_node() else f". If that is what you gave: {NOT_A_NODE}"
    return (
        f"{address} does not answer as a Ray cluster would: give the head node's HOST:PORT (the "
        f"port is usually 6379){also}"
    )


def _has_node() -> bool:
    return any(
        (each.info["name"] or "").startswith("raylet") for each in psutil.process_iter(["name"])
    )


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
