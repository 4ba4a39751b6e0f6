"""The keys of a plan's summary.json, as types. docs/formats.md says what each one means.

A plan of an earlier release lacks those that came later, and some are there only where they apply.
"""

from typing import Any, NotRequired, TypedDict

from distsolve.data.claims import BoundKind


class Horizon(TypedDict):
    start: str
    slot_minutes: float
    slots: int


class DemandCharge(TypedDict):
    name: str
    price_per_kw: float
    peak_kw: float
    paid_kw: float
    cost: float
    records: list[list[Any]]  # when each new peak was set, and its kW


class SitePeak(TypedDict):
    site_id: str
    peak_kw: float
    charges: list[DemandCharge]


class SiteEnergy(TypedDict):
    with_fleet: dict[str, float]
    without_fleet: dict[str, float]
    solar_kwh: float
    from_storage_kwh: float
    from_vehicles_kwh: float


class Shortage(TypedDict):
    kwh: float
    lower_bound_kwh: float
    is_least: bool


class ToServeAll(TypedDict):
    vehicles: int
    chargers: dict[str, int]
    limit_kw: dict[str, float]


class Baseline(TypedDict):
    cost: float
    served: int
    compared: int
    saving: float
    saving_share: float | None


class Broken(TypedDict):
    vehicle_id: str
    detail: str
    is_counted: NotRequired[bool]


class Stranded(TypedDict):
    trip: str
    time: str
    short_kwh: float


class Changes(TypedDict, total=False):
    """Of a re-plan: its counts, and the state that the next one needs."""

    now_minutes: float
    first_start: str
    kept: int
    unchanged: int
    moved: int
    added: int
    dropped: int
    cancelled: int
    broken: list[Broken]
    earlier_sessions: list[dict[str, Any]]  # each a `site.history.EarlierSession`
    other_kw: dict[str, list[float]]  # their load, by site
    metered_kw: dict[str, list[float]]  # in format 2, all the load of single visits so far
    carried: list[dict[str, Any]]  # each an `operate.carrying.Carried`
    corrections: list[dict[str, Any]]  # each an `operate.corrections.Correction`
    readings: list[dict[str, Any]]  # `time`, `vehicle_id` or `storage_id`, and what was measured
    changed: list[str]
    on_duty: list[str]
    may_lack: list[str]
    may_resume: list[str]
    ending: list[str]
    finished: list[str]


class Simulation(TypedDict, total=False):
    hindsight_cost: float
    hindsight_gap: float | None
    uncontrolled_cost: float | None
    short_kwh: float
    hindsight_short_kwh: float
    uncontrolled_short_kwh: float | None
    replans: int
    every_minutes: float
    known: str


class Variation(TypedDict, total=False):
    changes: dict[str, Any]
    too_little: Any
    note: str
    peak_kw: float | None


class Summary(TypedDict, total=False):
    format_version: int
    status: str
    stop_reason: str
    method: str
    engine: str
    seed: int
    cost: float
    currency: str | None
    lower_bound: float | None
    gap: float | None
    absolute_gap: float | None
    served: int
    unserved: int
    needing_nothing: int
    most_served: int
    to_serve_all: ToServeAll
    costs: dict[str, float]
    site_energy: SiteEnergy
    sessions: int
    short_kwh: dict[str, float]
    below_reserve_kwh: dict[str, float]
    short_at_departure_kwh: dict[str, float]
    stranded: dict[str, Stranded]
    shortage: Shortage
    bound_kind: BoundKind | None
    shadow_price_bound: float | None
    nearest_free: Baseline | None
    replan: Changes | None
    iterations: int
    horizon: Horizon | None
    ray: dict[str, int] | None
    notes: list[str]
    failures: list[str]
    interim: bool
    seconds: float
    phase_seconds: dict[str, float]
    task_seconds: float
    theta: dict[str, float] | None
    charger_value: dict[str, float] | None
    peaks: list[SitePeak]
    history: list[dict[str, object]]
    simulation: Simulation
    study: Variation
    fingerprint: str


def changes_in(summary: Summary) -> Changes:
    """Without any key if the plan is no re-plan."""
    return summary.get("replan") or {}
