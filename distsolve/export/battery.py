"""What a vehicle really draws when its charger is held to a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

ON_EDGE = 1e-9  # percent: a state this close below a whole one counts as that


@dataclass(frozen=True)
class Battery:
    """A vehicle on its charger. Energies are at the meter, and count from its arrival."""

    most_kw: float
    curve: Sequence[float] = ()  # the most kW within each percent
    soc: float = 0.0  # on arrival
    kwh_per_percent: float = 1.0

    def charge(self, had: float, kw: float, hours: float, goal: float) -> tuple[float, float]:
        """The kWh that it has after so many hours or on reaching the goal, and the hours left."""
        while hours > 0 and had < goal and kw > 0:
            power = min(kw, self.most_kw)
            stretch = goal - had
            if self.curve:
                state = self.soc + had / self.kwh_per_percent
                percent = min(max(math.floor(state + ON_EDGE), 0), 99)
                power = min(power, self.curve[percent])
                if percent < 99:
                    stretch = min(stretch, (percent + 1 - state) * self.kwh_per_percent)
            if stretch >= power * hours:
                return had + power * hours, 0.0
            hours -= stretch / power
            had = goal if stretch == goal - had else had + stretch
        return had, hours
