"""The numbers that steer the solving of separate sites."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DepotParameters:
    nodes: tuple[int, ...] = (50,)
    """Of a site's first model, which needs only a good plan: the proof comes after it."""
    most_options: int = 60_000
    """At a site whose model has to choose starts or stations. A larger one is left to `priced`."""
    options_per_second: int = 5_000
    """What two cores get through at such sites. With less time than that, most sites would keep
    their first plan, while `priced` has a good one for all within seconds."""
    time_share: float = 0.9
    """Of the time left, for the proofs together. Their results must be back before the deadline."""


PARAMETERS = DepotParameters()
