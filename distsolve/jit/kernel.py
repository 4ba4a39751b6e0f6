"""Compile loops with numba when they are first needed, and keep the result on disk.

Importing numba takes longer than a small solve, so a kernel can also run as plain Python.
"""

import inspect
import pickle
import threading
from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np

from distsolve.base.arrays import frozen
from distsolve.jit import cache

P = ParamSpec("P")
R = TypeVar("R")

Flags = tuple[bool | None, ...]  # a kernel's arguments that are True or None; each mix is compiled
FLAG_NAMES = ("extras", "shaped")

INTERPRETED_STEPS = 60_000  # take about as long as numba needs to load a kernel
TESTED_NUMBAS = {(0, 61), (0, 68)}  # which can load a kernel without their compiler
_unregistered: list[Callable[..., Any]] = []
_lock = threading.Lock()


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Mark a function that kernels call. It must not allocate arrays."""
    _unregistered.append(function)
    return function


class Kernel(Generic[P, R]):
    """A function that runs compiled when called, or as it is through `interpreted`."""

    prefers_saved = False  # even for a short loop, where a process has many solves before it

    def __init__(self, function: Callable[P, R]) -> None:
        self.interpreted = function
        self.is_always_compiled = False
        self._loaded: dict[Flags, Callable[..., R]] = {}

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        flags = _flags_among(args)
        arguments = tuple(map(_read_only, args))
        if flags not in self._loaded:
            self._load(flags, arguments)
        return self._loaded[flags](*arguments, **kwargs)

    def sized(self, steps: int) -> Callable[P, R]:
        """The quicker of the two for a loop of about so many steps, loading included."""

        def run(*args: P.args, **kwargs: P.kwargs) -> R:
            flags = _flags_among(args)
            is_loaded = self.is_always_compiled or flags in self._loaded
            if is_loaded or (Kernel.prefers_saved and self._is_saved(flags)):
                return self(*args, **kwargs)
            with np.errstate(over="ignore"):  # random numbers wrap round, as in compiled code
                return self.interpreted(*args, **kwargs)

        return run if steps < INTERPRETED_STEPS else self

    def is_on_disk(self, problem: object) -> bool:
        """Whether it is compiled for a problem, which has a property for each of its flags."""
        names = inspect.signature(self.interpreted).parameters
        flags = tuple(getattr(problem, name) for name in names if name in FLAG_NAMES)
        return self._is_saved(flags)

    def _is_saved(self, flags: Flags) -> bool:
        return cache.load(cache.name_of(self.interpreted, flags)) is not None

    def _load(self, flags: Flags, arguments: tuple[Any, ...]) -> None:
        import numba

        name = cache.name_of(self.interpreted, flags)
        dispatcher = _dispatcher(self.interpreted)
        signature = tuple(map(numba.typeof, arguments))
        if not _restore(dispatcher, name, signature):
            with cache.compiling(name):
                if not _restore(dispatcher, name, signature):  # another process may have been first
                    dispatcher.compile(signature)
                    _store(dispatcher, name, signature)
        self._loaded[flags] = dispatcher


def _flags_among(arguments: tuple[Any, ...]) -> Flags:
    return tuple(each for each in arguments if each is None or each is True)


def _read_only(argument: Any) -> Any:
    # Ray hands out read-only arrays, and numba would compile each mix of the two kinds anew.
    # So a bare array is always an input; kernels write only to arrays inside named tuples.
    return frozen(argument) if isinstance(argument, np.ndarray) else argument


def _dispatcher(function: Callable[..., Any]) -> Any:
    import numba
    from numba.extending import register_jitable

    with _lock:
        while _unregistered:
            # Without reference counting, a call that passes arrays costs next to nothing.
            register_jitable(_nrt=False, error_model="numpy", forceinline=True)(_unregistered.pop())
    return numba.njit(nogil=True, error_model="numpy")(function)


def _saved(name: str) -> dict[str, bytes]:
    """The machine code of a kernel, by signature."""
    content = cache.load(name)
    return dict(pickle.loads(content)) if content else {}


def _store(dispatcher: Any, name: str, signature: tuple[Any, ...]) -> None:
    from numba.core import serialize

    dumps: Any = serialize.dumps
    code = dumps(dispatcher.overloads[signature]._reduce())
    cache.save(name, pickle.dumps(_saved(name) | {str(signature): code}))


def _restore(dispatcher: Any, name: str, signature: tuple[Any, ...]) -> bool:
    """Give the dispatcher the saved machine code, if there is any."""
    code = _saved(name).get(str(signature))
    if code is None:
        return False
    import numba
    from numba.core.compiler import CompileResult
    from numba.core.compiler_lock import global_compiler_lock
    from numba.core.runtime import rtsys

    rebuild: Any = CompileResult._rebuild
    with global_compiler_lock:
        if numba.version_info.short in TESTED_NUMBAS:
            rtsys.initialize(dispatcher.targetctx)
        else:  # this imports the whole compiler, and scipy, for half a second
            dispatcher.targetctx.refresh()
        dispatcher.add_overload(rebuild(dispatcher.targetctx, *pickle.loads(code)))
    return True
