"""The numbers that steer `paper`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperParameters:
    gap: float = 0.005
    """Of Submodel 1. Its objective is only an estimate, so the last digits are not worth their
    time."""
    nodes: int = 20
    """Of Submodel 1, for the same reason. Unlike seconds, nodes give the same answer on every
    run."""
    unplaced_cost: float = 4.0
    """Of a vehicle without a station, in dearest chargers. Placing one never costs more than
    one."""
    largest_class: int = 2_000
    """Of like vehicles. Matching them to places takes the square of it in memory."""
    station_nodes: tuple[int, ...] = (50, 1_000)
    """Of a station's model. Nearly all are decided by the first; the rest get a second try."""

    most_pairs: int = 10_000_000
    """Of vehicle and station, held in memory. Beyond it each vehicle considers its nearest."""
    most_unlike_pairs: int = 20_000
    """The same in the clock form, where vehicles cannot be counted and each pair is a binary."""
    fewest_stations: int = 6
    """That a vehicle considers, however large the fleet: a choice is left if a few are full."""

    patience: int = 5
    """Rounds in which the infeasible stations get no fewer. Each round reshuffles them all."""
    published_share: float = 0.5
    """Of the time, for the loop as published. The repair needs the rest."""
    repair_share: float = 0.25
    """Of the time left, for one round of the repair, so that several rounds always fit."""


PARAMETERS = PaperParameters()
