"""What the commands share: exit codes, options, input and output."""

import signal
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields

from distsolve.api import calls
from distsolve.cli.terminal import labelled, warn
from distsolve.data.options import Options
from distsolve.io.storage.places import Place
from distsolve.objects.instance import Instance, read
from distsolve.objects.plan import Plan
from distsolve.runtime.task import is_in_job_folder

DONE = 0
FAILED = 1
PARTIAL = 3
INTERRUPTED = 130


def options_of(flags: Namespace) -> Options:
    return Options(
        **{
            field.name: getattr(flags, field.name)
            for field in fields(Options)
            if field.name in flags
        }
    )


def read_instance(flags: Namespace, plan: Plan | None = None, is_live: bool = False) -> Instance:
    """`plan` is the one that it is held against, or planned again from."""
    is_live |= bool(plan and plan.summary.get("replan"))
    instance = read(flags.instance, live=is_live)._beside(plan)._for_solving()
    calls.refuse_warnings(instance.notes, flags.strict)
    for note in instance.notes:
        warn(labelled(note))
    return instance


def output_place(path: str) -> Place:
    place = Place.of(path)
    if not place.remote and is_in_job_folder(place.path):
        warn(
            f"warning: {place} lies in Ray's temporary folder and will be lost with the job; "
            "give --out an absolute path or a URI"
        )
    return place


@contextmanager
def stopping_gently() -> Iterator[threading.Event]:
    """Ctrl-C and SIGTERM set an event, so that a plan is still written and Ray still closed."""
    interrupt = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM)

    def stop(*_: object) -> None:
        if hasattr(signal, "alarm"):  # an older Ray has set one, to abort the process
            signal.alarm(0)
        interrupt.set()

    before = [signal.signal(each, stop) for each in signals]
    try:
        yield interrupt
    finally:
        for each, handler in zip(signals, before, strict=True):
            signal.signal(each, handler)
