"""The entry point: signals, errors and exit codes."""

import gc
import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from typing import NoReturn

from distsolve.base.errors import InputError, InvalidPlanError, SolveError
from distsolve.cli.flags import build_parser
from distsolve.cli.terminal import warn

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
SOLVING = ("solve", "batch", "study", "simulate")


def run(words: Sequence[str] | None = None) -> int:
    began = time.monotonic()
    flags = build_parser().parse_args(words)
    try:
        home = import_module(
            f"distsolve.cli.{'solving' if flags.command in SOLVING else 'commands'}"
        )
        return int(getattr(home, flags.command)(flags, began))
    except InputError as error:
        return _fail("error", error, BAD_INPUT)
    except InvalidPlanError as error:
        return _fail("invalid", error, FAILED)
    except BrokenPipeError:  # whoever read the output has seen enough
        return FAILED
    except (SolveError, OSError, MemoryError) as error:
        return _fail("failed", error, FAILED)
    except KeyboardInterrupt:
        warn("interrupted before there was anything to write")
        return INTERRUPTED


def _fail(label: str, error: Exception, code: int) -> int:
    lines = error.lines() if isinstance(error, InputError | InvalidPlanError) else None
    for line in lines or str(error).splitlines() or [type(error).__name__]:
        warn(f"{label}: {line}")
    return code


def main() -> NoReturn:
    # Tasks are the parallelism; idle pools of BLAS threads would only take time to start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000)  # imports and large tables make millions of objects, and few cycles
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    code = run()
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError):
            stream.flush()
    # A method that ran out of time may still be inside an engine or the compiler, where a normal
    # exit would wait or crash. Everything is written and closed by now.
    os._exit(code)
