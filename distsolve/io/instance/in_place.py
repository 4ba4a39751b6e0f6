"""Whether the vehicles of an instance charge only where they stand, and what follows from that."""

from dataclasses import replace

from distsolve.data.forms import as_sessions, possible_drive, rules_in_place
from distsolve.data.tables import Tables
from distsolve.io import limits
from distsolve.io.context import Context

LEFT_OUT = (
    "{} left out, as that needs every vehicle to charge where it stands, and here some may drive. "
    "To change this, give each vehicle a station_id, and set max_travel_minutes = 0"
)
TOO_LARGE = "{} left out, as the instance is too large for that; {}"
SMALLER = "use longer slots, or split the instance by depot or by days"
NO_DRIVES = (
    "a vehicle charges only at the place where it stands, so {} does not drive to {}. Give "
    "stations that stand together one place; to be rid of this {}, set max_travel_minutes = 0"
)


def settled(tables: Tables, context: Context) -> Tables:
    """The tables, in place only if they must be, or if that takes no drive away."""
    if not tables.is_in_place:
        is_idle = tables.vehicles.energy_kwh <= 0
        return as_sessions(tables) if is_idle.any() else tables
    is_told = tables.settings.max_travel_minutes == 0
    cells = tables.vehicle_count * tables.settings.slots
    drive = possible_drive(tables)
    if not tables.has_duties:
        if (tables.vehicles.place < 0).any() or (drive and not is_told):
            if rules := rules_in_place(tables):
                context.warn(LEFT_OUT.format(rules))
            return as_sessions(tables)
        if cells > limits.DUTY_SLOTS:
            if rules := rules_in_place(tables):
                context.warn(TOO_LARGE.format(rules, SMALLER))
            return as_sessions(tables)
    if drive:
        advice = NO_DRIVES.format(*drive, "warning")
        context.warn(advice.partition(";")[0] if is_told else advice)
    limits.require("vehicles times slots", cells, limits.DUTY_SLOTS, SMALLER)
    return replace(tables, settings=replace(tables.settings, cost_per_km=0.0))
