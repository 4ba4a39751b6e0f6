"""Compile loops with numba when they are first needed, and keep the result on disk.

Importing numba takes longer than a small solve, so a kernel can also run as plain Python.
"""

import inspect
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from distsolve import jit_cache
from distsolve.arrays import frozen

P = ParamSpec("P")
R = TypeVar("R")

Flags = tuple[bool | None, ...]  # a kernel's arguments that are True or None; each mix is compiled
FLAG_NAMES = ("extras", "shaped")

INTERPRETED_STEPS = 60_000  # take about as long as numba needs to load a kernel
TESTED_NUMBAS = {(0, 61), (0, 68)}  # whose internals `_load_without_the_compiler` may use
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
        self.is_always_compiled = False
        self._loaded: dict[Flags, Callable[..., R]] = {}

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        flags, arguments = _flags_among(args), tuple(map(_read_only, args))
        if flags not in self._loaded:
            self._load(flags, arguments)
        return self._loaded[flags](*arguments, **kwargs)

    def sized(self, steps: int) -> Callable[P, R]:
        """The quicker of the two for a loop of about so many steps, loading included."""

        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            is_loaded = self.is_always_compiled or _flags_among(args) in self._loaded
            return (self if is_loaded else self.interpreted)(*args, **kwargs)

        return run if steps < INTERPRETED_STEPS else self

    def is_on_disk(self, problem: object) -> bool:
        """Whether it is compiled for a problem, which has a property for each of its flags."""
        names = inspect.signature(self.interpreted).parameters
        flags = tuple(getattr(problem, name) for name in names if name in FLAG_NAMES)
        return jit_cache.find(jit_cache.name_of(self.interpreted, flags)) is not None

    def _load(self, flags: Flags, arguments: tuple[Any, ...]) -> None:
        import numba

        with jit_cache.folder_for(jit_cache.name_of(self.interpreted, flags)) as folder:
            compiled = _dispatcher(self.interpreted, folder)
            signature = tuple(map(numba.typeof, arguments))
            if numba.version_info.short in TESTED_NUMBAS:
                _load_without_the_compiler(compiled, signature)
            compiled.compile(signature)
        self._loaded[flags] = compiled


def _flags_among(arguments: tuple[Any, ...]) -> Flags:
    return tuple(each for each in arguments if each is None or each is True)


def _read_only(argument: Any) -> Any:
    # Ray hands out read-only arrays, and numba would compile each mix of the two kinds anew.
    # So a bare array is always an input; kernels write only to arrays inside named tuples.
    return frozen(argument) if isinstance(argument, np.ndarray) else argument


def _dispatcher(function: Callable[..., Any], folder: Path) -> Any:
    import numba
    from numba.extending import register_jitable

    with _lock:
        while _unregistered:
            # Without reference counting, a call that passes arrays costs next to nothing.
            register_jitable(_nrt=False, error_model="numpy", forceinline=True)(_unregistered.pop())
        settings: Any = numba.config
        theirs, settings.CACHE_DIR = settings.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=True, nogil=True, error_model="numpy")(function)
        finally:
            settings.CACHE_DIR = theirs


def _load_without_the_compiler(dispatcher: Any, signature: tuple[Any, ...]) -> None:
    """If it is saved. Numba would first import its whole compiler, and scipy, for half a second."""
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    with global_compiler_lock:
        rtsys.initialize(dispatcher.targetctx)
        if saved := dispatcher._cache._load_overload(signature, dispatcher.targetctx):
            dispatcher.add_overload(saved)
