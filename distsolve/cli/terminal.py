"""Lines on the terminal. Text from users' files cannot steer it."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import TextIO

from distsolve.base.errors import WARNING

STDOUT = 1
STDERR = 2


def harmless(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _write(stream: TextIO, line: str) -> None:
    encoding = stream.encoding or "utf-8"
    text = harmless(line).encode(encoding, "backslashreplace").decode(encoding)
    stream.write(f"{text}\n")  # at once, as another thread may be writing too
    stream.flush()


def say(line: str = "") -> None:
    _write(sys.stdout, line)


def warn(line: str) -> None:
    _write(sys.stderr, line)


def labelled(note: str) -> str:
    return note if note.startswith(WARNING) else f"note: {note}"


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Send all that is printed meanwhile to standard error, so that standard output holds only
    the result. Ray prints there when a worker dies, and so may an engine's C code."""
    sys.stdout.flush()
    reserved = os.dup(STDOUT)
    os.dup2(STDERR, STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(reserved, STDOUT)
        os.close(reserved)
