"""The electrical side of a charger: from kW to the unit of its limit."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.data.tables import Tables

BETWEEN_PHASES = 360  # volts; no grid has as much from a phase to neutral
LEAST_AMPERES = 6  # that an AC charger can signal to a vehicle (IEC 61851)


class Wiring(NamedTuple):
    """How vehicles are connected to their chargers."""

    phases: Array  # in use on AC; 0 on DC, or where they are not known
    kw_per_ampere: Array  # NaN where that is not known
    least_kw: Array  # that the charger can signal


def is_dc(tables: Tables) -> Array:
    """[station]. Without a `current`, one phase at a high voltage stands for DC."""
    looks_dc = (tables.stations.phases == 1) & (tables.stations.voltage > BETWEEN_PHASES)
    return np.asarray((tables.stations.dc > 0) | (looks_dc & (tables.stations.ac == 0)))


def wiring_of(tables: Tables, station: Array, vehicle_phases: Array) -> Wiring:
    on_dc = is_dc(tables)[station]
    voltage = tables.stations.voltage[station]
    phases = tables.stations.phases[station]
    phases = np.where(np.isin(phases, (1, 2, 3)), phases, np.where(on_dc, 1, np.nan))
    voltage = np.where((phases > 1) & (voltage > BETWEEN_PHASES), voltage / np.sqrt(3), voltage)
    used = np.where(on_dc, phases, np.minimum(phases, vehicle_phases))
    kw_per_ampere = voltage * used / 1000
    return Wiring(
        phases=np.where(on_dc, 0, np.nan_to_num(used)).astype(np.int64),
        kw_per_ampere=kw_per_ampere,
        least_kw=np.where(on_dc, 0, np.nan_to_num(LEAST_AMPERES * kw_per_ampere)),
    )


def kw_per_unit(tables: Tables, station: Array, wiring: Wiring, in_amperes: Array) -> Array:
    if len(unknown := np.unique(station[in_amperes & np.isnan(wiring.kw_per_ampere)])):
        raise InputError(
            f"station {tables.station_ids[s]}: amperes need its voltage, and on AC its phases (1, "
            "2 or 3), as columns of the stations; add them, or use --unit W"
            for s in unknown.tolist()
        )
    return np.where(in_amperes, wiring.kw_per_ampere, 0.001)
