"""Where compiled kernels are kept: a folder for each, named after all that its code depends on.

File times play no part, since image layers and archives change them.
"""

import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import FunctionType
from typing import Any

from distsolve.file_lock import file_lock

CACHE_VARIABLE = "DISTSOLVE_CACHE"
COMPLETE = "complete"  # a file, made when the kernel has been saved


def _places() -> list[Path]:
    """The user's choice, the package, and the user's cache."""
    chosen = os.environ.get(CACHE_VARIABLE)
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    usual = [Path(__file__).parent / "__pycache__", Path(home_cache, "distsolve")]
    return [Path(chosen), *usual] if chosen else usual


@cache
def cache_root() -> Path:
    """The first place that can be written."""
    for place in _places():
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=place).close()
            return place
    return Path(tempfile.mkdtemp(prefix="distsolve-"))


def find(name: str) -> Path | None:
    """Also in a place that cannot be written, such as an image's."""
    folders = (place / "kernels" / name for place in (cache_root(), *_places()))
    return next((folder for folder in folders if os.path.exists(folder / COMPLETE)), None)


@contextmanager
def folder_for(name: str) -> Iterator[Path]:
    """To load a kernel from, or else to save it in. Others that need it wait meanwhile."""
    folder = cache_root() / "kernels" / name
    if find(name) == folder:
        yield folder
        return
    folder.mkdir(parents=True, exist_ok=True)
    with file_lock(str(folder / "lock")):
        if (found := find(name)) and found != folder:  # numba reads only where it may write
            for saved in found.glob("*/*.nb[ic]"):
                (folder / saved.parent.name).mkdir(exist_ok=True)
                shutil.copyfile(saved, folder / saved.relative_to(found))
        yield folder
        (folder / COMPLETE).touch()


@cache
def name_of(kernel: Callable[..., Any], flags: tuple[bool | None, ...]) -> str:
    source = Path(kernel.__code__.co_filename)  # numba minds its place and its content
    parts = [
        flags,
        _machine(),
        str(source.absolute()),
        source.read_bytes(),
        *_used_by(kernel, set()),
    ]
    return f"{kernel.__name__}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:16]}"


def _used_by(thing: Any, seen: set[int]) -> Iterator[object]:
    """The code, constants and tuple layouts behind a function. Numba overlooks a change in them."""
    if isinstance(thing, int | float):
        yield thing
    elif id(thing) not in seen and getattr(thing, "__module__", "").startswith("distsolve"):
        seen.add(id(thing))
        others = list(getattr(thing, "__annotations__", {}).values())
        yield getattr(thing, "_fields", None)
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
