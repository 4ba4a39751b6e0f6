"""Compile kernels ahead of their use, in processes of their own, as numba holds Python's lock."""

import os
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NamedTuple

from distsolve.base.errors import SolveError
from distsolve.jit.cache import CACHE_VARIABLE, cache_root


class Compilation(NamedTuple):
    """Some kernels, which a module knows by these words. It must have the functions `is_compiled`
    and `compile_step`, which take them."""

    module: str
    words: tuple[str, ...]

    def is_done(self) -> bool:
        return bool(import_module(self.module).is_compiled(*self.words))

    def run(self) -> None:
        import_module(self.module).compile_step(*self.words)


def compile_all(jobs: Sequence[Compilation], cores: int) -> None:
    for thread in compile_in_background(jobs, cores):
        thread.join()
    for job in jobs:  # here, any fault comes with its message
        if not job.is_done():
            job.run()
        if not job.is_done():
            raise SolveError(
                f"the kernels cannot be saved in {cache_root()}; make room on its disk, or name "
                f"another folder in {CACHE_VARIABLE}"
            )


def compile_in_background(jobs: Sequence[Compilation], processes: int) -> list[threading.Thread]:
    """The last first, while the caller may work from the front. Whoever needs a kernel that is
    being compiled waits for it."""
    waiting = [job for job in jobs if not job.is_done()]

    def work() -> None:
        with suppress(IndexError, OSError):  # nothing is left, or no process can be started
            while True:
                if not (job := waiting.pop()).is_done():
                    _in_a_process(job)

    threads = [threading.Thread(target=work, daemon=True) for _ in waiting[:processes]]
    for thread in threads:
        thread.start()
    return threads


def _in_a_process(job: Compilation) -> None:
    package = os.path.dirname(os.path.dirname(os.path.dirname(__file__)))
    program = (
        f"import sys; sys.path.insert(0, {package!r}); "
        f"from {__name__} import Compilation, serve; serve({job!r})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", program],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=os.environ | {CACHE_VARIABLE: str(cache_root())},
    ) as child:
        child.wait()


def serve(job: Compilation) -> None:
    """The other process. Its input ends when its parent does, and then so does it."""

    def follow_parent() -> None:
        os.read(0, 1)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    job.run()
