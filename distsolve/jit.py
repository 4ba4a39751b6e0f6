"""Compile loops with numba when they are first needed, and keep the result on disk.

Importing numba takes longer than a small solve, so a kernel can also run as plain Python.
"""

import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from distsolve.arrays import frozen

P = ParamSpec("P")
R = TypeVar("R")

CACHE_VARIABLE = "DISTSOLVE_CACHE"
KERNEL_SOURCES = ("**/kernels/*.py", "problem/*.py", "methods/first_plan.py")
INTERPRETED_STEPS = 60_000  # take about as long as numba needs to load a kernel
_unregistered: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. It must not allocate arrays."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """A function that runs compiled when called, or as it is through `interpreted`."""

    def __init__(self, function: Callable[P, R]) -> None:
        self.interpreted = function
        self._compiled: Callable[..., R] | None = None

    def prepare(self) -> Callable[..., R]:
        """Hand the function to numba. From then on it runs compiled, whatever the size."""
        with _lock:
            if self._compiled is None:
                self._compiled = _compile(self.interpreted)
            return self._compiled

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        return self.prepare()(*map(_read_only, args), **kwargs)

    def sized(self, steps: int) -> Callable[P, R]:
        """The quicker of the two for a loop of about so many steps, loading included."""
        return self.interpreted if steps < INTERPRETED_STEPS and self._compiled is None else self


def is_compiled(*kernels: Kernel[..., Any]) -> bool:
    """Whether they are on disk. It is only for telling the user what the wait is for."""
    names = (kernel.interpreted.__name__ for kernel in kernels)
    return all(any(cache_folder().glob(f"**/*.{name}-*.nbi")) for name in names)


def _read_only(argument: Any) -> Any:
    # Ray hands out read-only arrays, and numba would compile each mix of the two kinds anew.
    # So a bare array is always an input; kernels write only to arrays inside named tuples.
    return frozen(argument) if isinstance(argument, np.ndarray) else argument


def _compile(function: Callable[..., R]) -> Callable[..., R]:
    import numba
    from numba.extending import register_jitable

    while _unregistered:
        # Without reference counting, a call that passes arrays costs next to nothing.
        register_jitable(_nrt=False, error_model="numpy", forceinline=True)(_unregistered.pop())
    settings: Any = numba.config
    theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(cache_folder())
    try:
        compiled: Callable[..., R] = numba.njit(cache=True, nogil=True, error_model="numpy")(
            function
        )
    finally:
        settings.CACHE_DIR = theirs
    return compiled


@cache
def cache_root() -> Path:
    """The first place that can be written: the user's choice, the package, the user's cache."""
    home_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    beside_package = Path(__file__).parent / "__pycache__"
    for place in (os.environ.get(CACHE_VARIABLE), beside_package, Path(home_cache, "distsolve")):
        if place:
            try:
                Path(place).mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=place).close()
            except OSError:
                continue
            return Path(place)
    return Path(tempfile.mkdtemp(prefix="distsolve-"))


@cache
def cache_folder() -> Path:
    """Named after all kernel sources, since numba overlooks a change in another file's helper."""
    package = Path(__file__).parent
    sources = [path for pattern in KERNEL_SOURCES for path in package.glob(pattern)]
    numba = find_spec("numba")
    sources.append(Path(numba.origin if numba and numba.origin else __file__))
    stamps = [(path, path.stat().st_mtime, path.stat().st_size) for path in sorted(sources)]
    digest = hashlib.sha256(repr(stamps).encode())
    return cache_root() / f"kernels-{digest.hexdigest()[:12]}"
