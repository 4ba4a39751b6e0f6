"""Keep the best plan outside the process while a solve runs on Ray.

If the Ray node on the driver's machine dies while they talk, Ray ends the driver at once, from its
native code. Nothing can be written then, so it must have been written before.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from distsolve.objects.plan import Plan
from distsolve.solving.course import Course


@contextmanager
def keeping_interim_plans(
    run: Course, answer: Callable[[], Plan], store: Callable[[Plan], None], pause: float
) -> Iterator[None]:
    """After each `pause`, store the best plan if it is a new one. None is stored after the end."""
    has_ended = threading.Event()
    storing = threading.Lock()

    def keep() -> None:
        stored = None
        while not has_ended.wait(pause):
            with suppress(Exception):  # the solve goes on without, and its end reports any fault
                if not (run.has_plan and run.tasks.runner.on_ray):
                    continue
                best = run.figures()
                if stored != (figures := (best.served, best.cost)):
                    plan = answer()
                    with storing:
                        if not has_ended.is_set():
                            store(plan)
                    stored = figures

    threading.Thread(target=keep, name="distsolve-interim", daemon=True).start()
    try:
        yield
    finally:
        with storing:
            has_ended.set()
