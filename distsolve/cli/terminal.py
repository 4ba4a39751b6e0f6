"""Lines on the terminal. Text from users' files cannot steer it."""

import sys
from typing import TextIO

from distsolve.errors import WARNING


def harmless(text: str) -> str:
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _write(stream: TextIO, line: str) -> None:
    encoding = stream.encoding or "utf-8"
    print(
        harmless(line).encode(encoding, "backslashreplace").decode(encoding),
        file=stream,
        flush=True,
    )


def say(line: str = "") -> None:
    _write(sys.stdout, line)


def warn(line: str) -> None:
    _write(sys.stderr, line)


def labelled(note: str) -> str:
    return note if note.startswith(WARNING) else f"note: {note}"
