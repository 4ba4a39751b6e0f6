"""What a replay is excused, as it did not know what was to come."""

import numpy as np

from distsolve.checker.replans.stays import Remainder


def excused(part: Remainder) -> Remainder:
    """A vehicle may end up short, and may be plugged in late or again."""
    everyone = np.ones(part.tables.vehicle_count, bool)
    return part._replace(timeline=part.timeline._replace(may_lack=everyone, may_plug_in_again=True))
