"""A lock among the processes and threads of one machine."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def file_lock(path: str) -> Iterator[None]:
    """The system frees the lock when its holder dies. The file goes with the last holder."""
    while True:
        with open(path, "ab") as file:
            _wait_for(file.fileno())
            if not _is_still_named(file.fileno(), path):
                continue  # the holder before us removed it
            try:
                yield
            finally:
                with suppress(OSError):  # Windows removes no open file
                    os.remove(path)
            return


def _is_still_named(descriptor: int, path: str) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), os.stat(path))
    except FileNotFoundError:
        return False


def _wait_for(descriptor: int) -> None:
    with suppress(OSError):  # some network shares have no locks; one writer still works there
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_LOCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX)
