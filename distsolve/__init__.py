"""Decide where and when each vehicle of an electric fleet charges, at least cost.

Only the names in `__all__` are public. They load on first use, so importing costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from distsolve.api.calls import check, simulate, solve
    from distsolve.base.errors import InputError, InvalidPlanError, SolveError
    from distsolve.batch.many import solve_many
    from distsolve.objects.instance import Instance, read
    from distsolve.objects.plan import Plan
    from distsolve.studies.running import study

__version__ = "1.0.0"
__all__ = [
    "InputError",
    "Instance",
    "InvalidPlanError",
    "Plan",
    "SolveError",
    "check",
    "read",
    "simulate",
    "solve",
    "solve_many",
    "study",
]

_HOMES = {
    "InputError": "base.errors",
    "Instance": "objects.instance",
    "InvalidPlanError": "base.errors",
    "Plan": "objects.plan",
    "SolveError": "base.errors",
    "check": "api.calls",
    "read": "objects.instance",
    "simulate": "api.calls",
    "solve": "api.calls",
    "solve_many": "batch.many",
    "study": "studies.running",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distsolve' has no attribute {name!r}")
    return getattr(_import_module(f"distsolve.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
