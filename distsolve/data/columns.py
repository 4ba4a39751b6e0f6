"""Every column of an instance's tables, with its unit, its default and its meaning.

The reader, `check` and the tables of docs/formats.md all follow from this file. The other names by
which people call a column are in `io/tables/fields`.
"""

from math import inf, nan
from typing import NamedTuple

REQUIRED = "required"
ANY_PHASES = 4  # of a vehicle that does not say: more than any station has


class Range(NamedTuple):
    """The numbers that a column may hold."""

    low: float = -inf
    high: float = inf
    positive: bool = False
    whole: bool = False


ANY_NUMBER = Range()
FROM_ZERO = Range(low=0)
POSITIVE = Range(positive=True)
PERCENT = Range(0, 100)


class Column(NamedTuple):
    name: str
    unit: str  # a symbol such as kW, or "time", "days", or nothing for a text or a count
    default: str  # what a blank cell or a missing column means, in words
    meaning: str
    blank: float | None = None  # the number that the reader takes for that
    allowed: Range = ANY_NUMBER
    likely: tuple[float, float] | None = None  # a value outside gets a warning
    is_added: bool = False  # an earlier release passed it over, so it may hold something else


CHARGER_KW = (0.2, 4_000)  # megawatt charging ends at 3,750 kW
BATTERY_KWH = 2_000  # twice the largest truck's
SITE_KW = 20_000

# fmt: off
STATIONS = (
    Column("station_id", "", REQUIRED, "The name of a group of identical chargers."),
    Column("chargers", "", REQUIRED, "How many vehicles can charge there at once. It may be 0.",
           allowed=Range(0, 1_000_000, whole=True)),
    Column("power_kw", "kW", REQUIRED, "The most that one charger gives.",
           allowed=POSITIVE, likely=(0.5, CHARGER_KW[1])),
    Column("zone", "", "the only price series", "The price series that the station pays."),
    Column("lat", "", "unknown", "The latitude, in degrees."),
    Column("lon", "", "unknown", "The longitude, in degrees."),
    Column("connector", "", "fits all", "Its connectors, such as `CCS|Type2`."),
    Column("site_id", "", "none", "The site whose limit and demand charges apply to it."),
    Column("markup_per_kwh", "money/kWh", "the setting", "A fee on top of the price."),
    Column("charging", "", "fixed", "`fixed` chargers give full power. `smart` ones can be turned "
           "down. So can `flexible` ones, which need not be held for a whole stay.", is_added=True),
    Column("min_power_kw", "kW", "0", "The lowest power to which a charger can be turned down.",
           0.0, FROM_ZERO, CHARGER_KW, is_added=True),
    Column("current", "", "unknown", "`AC` or `DC`.", is_added=True),
    Column("voltage", "", "unknown", "The volts from a phase to neutral, for an export in amperes.",
           is_added=True),
    Column("phases", "", "unknown", "The phases among which an AC charger divides its power.",
           is_added=True),
    Column("place", "", "its `station_id`", "The place that it is at, as trips name it.",
           is_added=True),
    Column("connect_minutes", "min", "0", "In a duty, the time from arriving until charging can "
           "begin.", 0.0, FROM_ZERO, is_added=True),
    Column("opens", "time", "midnight", "The time of day at which it opens.", is_added=True),
    Column("closes", "time", "midnight", "The time of day at which it closes.", is_added=True),
    Column("session_fee", "", "0", "What each session costs beside its energy.",
           0.0, FROM_ZERO, is_added=True),
    Column("discharge_kw", "kW", "0", "The most that one charger can take from a vehicle.",
           0.0, FROM_ZERO, CHARGER_KW, is_added=True),
    Column("price", "money/kWh", "see `zone`", "A flat price, in place of any series. Its header "
           "gives the unit, as in `price_per_kwh`.", is_added=True),
)
VEHICLES = (
    Column("vehicle_id", "", REQUIRED, "The vehicle's name. Several rows are its visits."),
    Column("station_id", "", "see `lat`", "The station, or in a duty the place, at which it stands "
           "when it is ready."),
    Column("energy_kwh", "kWh", "from the battery", "The energy that its battery is to gain.",
           allowed=POSITIVE, likely=(0, BATTERY_KWH)),
    Column("lat", "", "its station's", "The latitude at which it stands, if that is no station."),
    Column("lon", "", "its station's", "The longitude."),
    Column("max_power_kw", "kW", "no limit", "The most that it can take.",
           inf, POSITIVE, CHARGER_KW),
    Column("ready", "time", "the start", "When it can leave for a charger."),
    Column("due", "time", "the end", "When it must have finished charging."),
    Column("connectors", "", "fits all", "The connectors that it takes."),
    Column("min_energy_kwh", "kWh", "all it needs", "The least that it may leave a smart station "
           "with.", nan, FROM_ZERO, is_added=True),
    Column("battery_kwh", "kWh", "unknown", "The usable size of its battery.",
           allowed=POSITIVE, likely=(0.1, BATTERY_KWH), is_added=True),
    Column("soc", "%", "unknown", "Its state of charge at `ready`.",
           allowed=PERCENT, is_added=True),
    Column("target_soc", "%", "unknown", "The state of charge that it should have at `due`.",
           allowed=PERCENT, is_added=True),
    Column("min_soc", "%", "`target_soc`", "The least state of charge that it may leave with.",
           allowed=PERCENT, is_added=True),
    Column("max_soc", "%", "100", "In a duty, the state of charge above which it is not charged.",
           nan, PERCENT, is_added=True),
    Column("kwh_per_km", "kWh/km", "0", "What it uses when it drives.",
           0.0, FROM_ZERO, (0, 5), is_added=True),  # a bus in winter takes 3
    Column("model", "", "no curve", "The name of its charging curve.", is_added=True),
    Column("max_ac_kw", "kW", "no limit", "The most that it can take at an AC station.",
           inf, POSITIVE, (CHARGER_KW[0], 100), is_added=True),
    Column("max_dc_kw", "kW", "no limit", "The most that it can take at any other station.",
           inf, POSITIVE, CHARGER_KW, is_added=True),
    Column("phases", "", "all", "The phases that it can use at an AC station.",
           ANY_PHASES, Range(1, 3, whole=True), is_added=True),
    Column("discharge_kw", "kW", "0", "The most that it may give back.",
           0.0, FROM_ZERO, CHARGER_KW, is_added=True),
    Column("known", "time", "see `--known`", "For `simulate`, when the row becomes known.",
           is_added=True),
)
PRICES = (
    Column("time", "time", REQUIRED, "When the price begins. A bare time of day holds every day."),
    Column("end", "time", "the next `time`", "When it ends."),
    Column("days", "days", "every day", "The days of the week on which a daily price holds.",
           is_added=True),
    Column("zone", "", "all stations", "The series that the row belongs to."),
    Column("station_id", "", "all stations", "The one station that the row is for."),
    Column("price", "money/kWh", REQUIRED, "The price. Its header gives the unit, as in "
           "`price_per_kwh` or `price_per_mwh`."),
    Column("markup_per_kwh", "money/kWh", "0", "A fee on top of this row's price.", is_added=True),
    Column("export_price", "money/kWh", "the setting", "What a kWh earns when it is fed in. Its "
           "header gives the unit, as in `export_price_per_kwh`.", is_added=True),
    Column("currency", "", "the setting", "The currency of the price."),
)
TRAVEL = (
    Column("from_station", "", REQUIRED, "Where the drive begins."),
    Column("to_station", "", REQUIRED, "Where it ends."),
    Column("minutes", "min", REQUIRED, "How long it takes. A dash says that there is no way."),
    Column("km", "km", "estimated", "How far it is."),
)
SITES = (
    Column("site_id", "", REQUIRED, "The name of a meter or a circuit. It may have several rows."),
    Column("parent", "", "it is a meter", "The site that it hangs from, in whose load its own "
           "counts too.", is_added=True),
    Column("limit_kw", "kW", "no limit", "The most that the site may draw, its building included.",
           nan, FROM_ZERO, (1, SITE_KW)),
    Column("base_kw", "kW", "0", "The building's own load. It is negative where panels feed in.",
           nan, likely=(0, SITE_KW), is_added=True),
    Column("solar_kw", "kW", "0", "What its panels produce.",
           nan, FROM_ZERO, (0, SITE_KW), is_added=True),
    Column("export_limit_kw", "kW", "`limit_kw`", "The most that it may feed in while something "
           "discharges.", nan, FROM_ZERO, (0, SITE_KW), is_added=True),
    Column("time", "time", "the start", "From when the row holds: a date, or a time of every day."),
    Column("end", "time", "the next `time`", "Until when it holds.", is_added=True),
    Column("days", "days", "every day", "The days of the week on which it holds.", is_added=True),
)
DEMAND_CHARGES = (
    Column("site_id", "", REQUIRED, "The site whose highest load is billed."),
    Column("price_per_kw", "money/kW", REQUIRED, "The price of each kW of that peak."),
    Column("from", "time", "midnight", "The time of day from which the load counts."),
    Column("to", "time", "midnight", "The time of day until which it counts."),
    Column("days", "days", "every day", "The days of the week on which it counts."),
    Column("peak_so_far_kw", "kW", "0", "The peak that this billing period has had already.",
           0.0, FROM_ZERO),
    Column("minutes", "min", "one slot", "The charge is on the highest mean load over clock "
           "intervals of this length.", nan, POSITIVE, is_added=True),
    Column("per", "", "one peak for the horizon", "`day`, `month` or `year`: each calendar period "
           "has its own peak. `horizon` is the same as a blank.", is_added=True),
    Column("months", "", "all", "The months in which it counts, such as `Nov-Mar`.", is_added=True),
    Column("period", "", "the overall peak", "In a row without a price, the demand period of a US "
           "tariff that `peak_so_far_kw` belongs to."),
)
CURVES = (
    Column("model", "", REQUIRED, "The name that vehicles give as their `model`."),
    Column("soc", "%", REQUIRED, "A state of charge.", allowed=PERCENT),
    Column("max_power_kw", "kW", REQUIRED, "The most that the battery takes in that state.",
           allowed=FROM_ZERO, likely=(0, CHARGER_KW[1])),
    Column("power_kw", "kW", "unused", "Another name for `max_power_kw`.",
           allowed=FROM_ZERO, likely=(0, CHARGER_KW[1])),
)
TRIPS = (
    Column("vehicle_id", "", REQUIRED, "The vehicle that drives it."),
    Column("depart", "time", REQUIRED, "When it leaves."),
    Column("arrive", "time", REQUIRED, "When it arrives."),
    Column("to_place", "", REQUIRED, "The place at which it ends. The header may be just `to`."),
    Column("from_place", "", "where the last trip ended", "The place at which it begins, which is "
           "only checked. The header may be just `from`."),
    Column("energy_kwh", "kWh", "`km` × `kwh_per_km`", "What it takes from the battery.",
           nan, FROM_ZERO, (0, BATTERY_KWH)),
    Column("km", "km", "see `energy_kwh`", "How far it goes.", nan, FROM_ZERO, (0, 2_500)),
    Column("depart_soc", "%", "enough for the trip", "The least state of charge with which it may "
           "leave.", allowed=PERCENT, is_added=True),
    Column("trip_id", "", "none", "Its name, for messages and the report."),
    Column("known", "time", "with its vehicle", "For `simulate`, when the row becomes known."),
)
STORAGE = (
    Column("storage_id", "", REQUIRED, "The name of a stationary battery."),
    Column("site_id", "", REQUIRED, "The meter or circuit that it is connected to."),
    Column("battery_kwh", "kWh", REQUIRED, "Its usable size.",
           allowed=POSITIVE, likely=(0.5, 4 * SITE_KW)),
    Column("power_kw", "kW", REQUIRED, "The most that it takes or gives.",
           allowed=POSITIVE, likely=(0.5, SITE_KW)),
    Column("soc", "%", REQUIRED, "Its state of charge at the start, and the least at the end.",
           allowed=PERCENT),
    Column("reserve_soc", "%", "0", "The state of charge below which it is not discharged.",
           allowed=PERCENT),
    Column("efficiency", "", "the setting", "The share of the energy that is left after charging, "
           "and again after discharging, such as 0.95.", nan, Range(0, 1, positive=True)),
)
READINGS = (
    Column("vehicle_id", "", "see `storage_id`", "The vehicle that was measured."),
    Column("storage_id", "", "see `vehicle_id`", "The storage that was measured."),
    Column("time", "time", REQUIRED, "When it was measured."),
    Column("soc", "%", "see `delivered_kwh`", "Its state of charge then.", allowed=PERCENT),
    Column("delivered_kwh", "kWh", "see `soc`", "What its charger has metered in this stay so far.",
           nan, FROM_ZERO, (0, BATTERY_KWH)),
    Column("station_id", "", "as planned", "The station at which the vehicle really is."),
    Column("charger", "", "as planned", "The charger that it is plugged into, from 1.",
           0, Range(1, 1_000_000, whole=True)),
    Column("lat", "", "as planned", "The latitude at which the vehicle really is."),
    Column("lon", "", "as planned", "The longitude."),
)
OUTAGES = (
    Column("station_id", "", REQUIRED, "The station."),
    Column("charger", "", "all of them", "The charger that cannot be used, from 1.",
           0, Range(1, 1_000_000, whole=True)),
    Column("from", "time", "the start", "When it goes out of use."),
    Column("to", "time", "the end", "When it can be used again."),
    Column("known", "time", "see `--known`", "For `simulate`, when the row becomes known."),
)
CHARGERS = (
    Column("station_id", "", REQUIRED, "The station."),
    Column("charger", "", REQUIRED, "The charger's number in the plan, from 1.",
           allowed=Range(1, 1_000_000, whole=True)),
    Column("charge_point_id", "", REQUIRED, "The name of its box in your management system."),
    Column("connector_id", "", REQUIRED, "Its `connectorId` or `evseId` within that box, from 1.",
           allowed=Range(1, 1_000, whole=True)),
    Column("unit", "", "`--unit`", "`W` or `A`, whichever it takes."),
)
# What the paper's slot form has in place of energies and times.
IN_SLOT_FORM = {
    "vehicles": Column("slots", "", REQUIRED, "For how many slots it charges."),
    "prices": Column("slot", "", REQUIRED, "The slot, from 1. The last one ends the horizon."),
    "travel": Column("slots", "", REQUIRED, "How many slots the drive takes."),
}
# fmt: on

CLOCK_FORM = {
    "stations": STATIONS,
    "vehicles": VEHICLES,
    "prices": PRICES,
    "travel": TRAVEL,
    "sites": SITES,
    "demand_charges": DEMAND_CHARGES,
    "curves": CURVES,
    "trips": TRIPS,
    "storage": STORAGE,
    "readings": READINGS,
    "chargers": CHARGERS,
    "outages": OUTAGES,
}
# By table and name, of either form.
COLUMNS = {
    table: {each.name: each for each in (*columns, IN_SLOT_FORM.get(table)) if each}
    for table, columns in CLOCK_FORM.items()
}
