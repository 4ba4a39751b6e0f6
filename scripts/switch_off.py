"""Show what each step of a search and each tuning number is worth.

Each trial leaves one step out, or gives one number another value, and solves the instances that
use it. Its line shows, for each, the change in vehicles served, cost, gap and time. Without
`--try`, every step is left out in turn, and every number is doubled.
"""

import argparse
import ast
import dataclasses
import importlib
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmark import locate

import distsolve

RECIPES = {
    "visits": "sessions.strategy",
    "priced": "sessions.priced.method",
    "duties": "duties.search.recipe",
}
NUMBERS = {
    "priced": "sessions.priced.parameters",
    "exact": "sessions.exact.parameters",
    "depots": "sessions.depots.parameters",
    "paper": "sessions.paper.parameters",
    "duties": "duties.parameters",
}
PATIENCE = 3.0  # times the usual solve, and as many seconds more, after which a trial is stopped


class Outcome(NamedTuple):
    served: int
    cost: float
    gap: float
    seconds: float


def load(module: str, name: str):
    return getattr(importlib.import_module(f"distsolve.{module}"), name)


def numbers(prefix: str, owner: object) -> Iterator[tuple[str, tuple[object, str]]]:
    for field in dataclasses.fields(owner):
        value = getattr(owner, field.name)
        if dataclasses.is_dataclass(value):
            yield from numbers(f"{prefix}.{field.name}", value)
        else:
            yield f"{prefix}.{field.name}", (owner, field.name)


def targets() -> dict[str, tuple[object, str]]:
    """By name, the object and the attribute that a trial changes."""
    found = {}
    for prefix, module in RECIPES.items():
        steps = (step for step in load(module, "STEPS") if not step.is_vital)
        found |= {f"{prefix}: {step.name}": (step, "run") for step in steps}
    for prefix, module in NUMBERS.items():
        found |= numbers(prefix, load(module, "PARAMETERS"))
    return found


@contextmanager
def changed(owner: object, attribute: str, value: object) -> Iterator[None]:
    usual = getattr(owner, attribute)
    object.__setattr__(owner, attribute, value)
    try:
        yield
    finally:
        object.__setattr__(owner, attribute, usual)


@contextmanager
def watched(known: dict[str, tuple[object, str]]) -> Iterator[set[str]]:
    """Collects the names of those that are used meanwhile."""
    names = {(id(owner), attribute): name for name, (owner, attribute) in known.items()}
    used = set()

    def get(owner: object, attribute: str) -> object:
        used.add(names.get((id(owner), attribute)))
        return object.__getattribute__(owner, attribute)

    kinds = {type(owner) for owner, _ in known.values()}
    for kind in kinds:
        kind.__getattribute__ = get
    try:
        yield used
    finally:
        for kind in kinds:
            del kind.__getattribute__


def solve(instance: distsolve.Instance, options: dict[str, object], seconds: float) -> Outcome:
    began = time.process_time()
    plan = distsolve.solve(
        instance, engine="highs", ray="off", workers=1, time_limit=seconds, **options
    )
    gap = float("inf") if plan.gap is None else plan.gap
    return Outcome(plan.summary["served"], plan.cost, gap, time.process_time() - began)


def other_value(usual: object) -> object:
    if callable(usual):
        return lambda _: None
    return tuple(2 * each for each in usual) if isinstance(usual, tuple) else 2 * usual


def difference(usual: Outcome, new: Outcome) -> str:
    if new[:3] == usual[:3]:
        return "same"
    served = f"served {new.served - usual.served:+} " * (new.served != usual.served)
    cost = (new.cost - usual.cost) / abs(usual.cost)
    time_ratio = new.seconds / usual.seconds
    return f"{served}cost {cost:+.3%} gap {new.gap - usual.gap:+.3%} time ×{time_ratio:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="+", help="as for benchmark.py; NAME@GAP sets a gap")
    parser.add_argument("--try", dest="trials", nargs="+", metavar="NAME[=VALUE]")
    parser.add_argument("--method", default="auto")
    given = parser.parse_args()
    known = targets()
    cases = {}
    for each in given.instances:
        name, _, gap = each.partition("@")
        with tempfile.TemporaryDirectory() as scratch:
            instance = distsolve.read(locate(name, Path(scratch)))
        options = {"method": given.method, "gap": float(gap) if gap else None}
        with watched(known) as used:  # this also loads the kernels
            solve(instance, options, 3600)
        usual = solve(instance, options, 3600)
        cases[Path(name).name] = instance, options, used, usual
        print(f"{Path(name).name}: {usual}", flush=True)

    for trial in given.trials or known:
        target, _, text = trial.partition("=")
        owner, attribute = known[target]
        value = ast.literal_eval(text) if text else other_value(getattr(owner, attribute))
        results = []
        for name, (instance, options, used, usual) in cases.items():
            if target in used:
                with changed(owner, attribute, value):
                    new = solve(instance, options, PATIENCE * (usual.seconds + 1))
                results.append(f"{name} {difference(usual, new)}")
        print(f"{trial}: {' | '.join(results) or 'not used'}", flush=True)


if __name__ == "__main__":
    main()
