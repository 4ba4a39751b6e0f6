"""Compiled kernels on disk: a file for each, named after all that its code depends on.

Numba's own cache is not used. It trusts a damaged file, fails on a full disk, and in some releases
keys on file times, which image layers and archives change. Here a file begins with a checksum, one
that does not match counts as absent, and a kernel that cannot be saved is simply used.
"""

import hashlib
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from distsolve.base.file_lock import file_lock

CACHE_VARIABLE = "DISTSOLVE_CACHE"
CHECKSUM_BYTES = hashlib.sha256().digest_size


def _places() -> list[Path]:
    """The user's choice, the package, and the user's cache."""
    chosen = os.environ.get(CACHE_VARIABLE)
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [Path(__file__).parent.parent / "__pycache__", Path(home_cache, "distsolve")]
    return [Path(chosen), *usual] if chosen else usual


@cache
def cache_root() -> Path:
    """The first place that can be written, or else a temporary folder."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    try:
        return Path(tempfile.mkdtemp(prefix="distsolve-"))
    except OSError:  # every disk is full, so saving will fail wherever it is tried
        return _places()[0]


def _file(place: Path, name: str) -> Path:
    return place / "kernels" / f"{name}.nbc"


def load(name: str) -> bytes | None:
    """The first whole copy, also from a place that cannot be written, such as an image."""
    for place in dict.fromkeys([cache_root(), *_places()]):
        with suppress(OSError):
            stored = _file(place, name).read_bytes()
            content = stored[CHECKSUM_BYTES:]
            if hashlib.sha256(content).digest() == stored[:CHECKSUM_BYTES]:
                return content
    return None


def save(name: str, content: bytes) -> None:
    """Replace the file in one step. If there is no room, nothing is left behind."""
    file = _file(cache_root(), name)
    draft = file.with_suffix(f".{os.urandom(4).hex()}.tmp")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(file)
    except OSError:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Make the other processes that need this kernel wait for it, if a lock can be made."""
    lock = _file(cache_root(), name).with_suffix(".lock")
    with ExitStack() as held:
        with suppress(OSError):
            lock.parent.mkdir(parents=True, exist_ok=True)
            held.enter_context(file_lock(str(lock)))
        yield


@cache
def name_of(kernel: Callable[..., Any], flags: tuple[bool | None, ...]) -> str:
    parts = [flags, _machine(), *_used_by(kernel, set())]
    return f"{kernel.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}"


def _used_by(thing: Any, seen: set[int]) -> Iterator[object]:
    """The code, constants and tuple layouts behind a function."""
    if isinstance(thing, int | float):
        yield thing
    elif id(thing) not in seen and getattr(thing, "__module__", "").startswith("distsolve"):
        seen.add(id(thing))
        others = list(getattr(thing, "__annotations__", {}).values())
        yield thing.__module__, getattr(thing, "__name__", None), getattr(thing, "_fields", None)
        if isinstance(thing, FunctionType):
            code = thing.__code__
            yield code.co_code, code.co_consts[bool(thing.__doc__) :], code.co_names
            others += [thing.__globals__.get(name) for name in code.co_names]
        for other in others:
            yield from _used_by(other, seen)


@cache
def _machine() -> tuple[object, ...]:
    """Numba compiles for this very processor, unless NUMBA_CPU_NAME says otherwise."""
    import numba
    from llvmlite import binding  # type: ignore[import-untyped]
    from numba.core.codegen import get_host_cpu_features

    settings: Any = numba.config
    features = get_host_cpu_features() if settings.CPU_FEATURES is None else settings.CPU_FEATURES
    processor = settings.CPU_NAME or binding.get_host_cpu_name()
    return (
        sys.version_info[:2],
        numba.__version__,
        binding.get_process_triple(),
        processor,
        features,
    )
