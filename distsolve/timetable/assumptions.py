"""What a timetable leaves open, and has to be assumed to make duties of it."""

from typing import NamedTuple


class Garage(NamedTuple):
    name: str
    lat: float
    lon: float


class Assumptions(NamedTuple):
    """The figures are those of a usual 12 m battery bus."""

    depots: tuple[Garage, ...] = ()
    battery_kwh: float = 450.0
    kwh_per_km: float = 1.2
    terminals: int = 0  # that get chargers

    full_soc: float = 95.0
    reserve_soc: float = 15.0
    efficiency: float = 0.94
    depot_kw: float = 150.0
    terminal_kw: float = 300.0
    connect_minutes: float = 1.0  # at a terminal
    slot_minutes: int = 5

    empty_kmh: float = 30.0
    detour: float = 1.3  # of an empty run, against the straight line
    fastest_kmh: float = 90.0
    """A block that would need a quicker empty run is not one bus's."""
    longest_layover_minutes: float = 60.0
    """A bus that could spend longer than this at its depot goes there."""
    longest_link_minutes: float = 15.0
    """Of an empty run between trips that have no block."""

    @property
    def usable_kwh(self) -> float:
        return self.battery_kwh * (self.full_soc - self.reserve_soc) / 100

    def gain_kwh(self, kw: float, begins: float, ends: float) -> float:
        """What a battery gets in the whole slots between two times."""
        step = 60 * self.slot_minutes
        slots = max(ends // step + -begins // step, 0)
        return slots * kw * self.slot_minutes / 60 * self.efficiency
