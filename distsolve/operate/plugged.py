"""What visits that are plugged in can still get, where that is less than they must have.

They come before all others, and share their sites' power as duties that are served partly do.
"""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np

from distsolve.answer.record import Record
from distsolve.base.arrays import make_table
from distsolve.base.budget import Budget, OutOfTime
from distsolve.data.options import Options
from distsolve.data.tables import Tables, with_columns
from distsolve.duties.method import solve_duties
from distsolve.duties.plans.record import record_of
from distsolve.duties.run import start_run
from distsolve.runtime.runner import Runner
from distsolve.solving.dispatcher import Dispatcher
from distsolve.solving.log import Log, Stopwatch

SLACK_KWH = 1e-6  # taken off what each gets, so that the next model can give it too


def with_what_they_can_get(
    tables: Tables, options: Options, budget: Budget
) -> tuple[Tables, Record]:
    """The remaining instance with lower needs, and sessions of those vehicles that meet them."""
    plugged = np.flatnonzero(tables.vehicles.charger > 0)
    alone = tables.only("vehicles", plugged).without_rows("outages", "taken", "opening")
    changes = {
        ("stations", "place"): np.arange(tables.station_count),
        ("stations", "chargers"): np.bincount(
            alone.vehicles.origin, minlength=tables.station_count
        ),
        ("stations", "connect_minutes"): 0,
        ("stations", "session_fee"): 0,
        ("vehicles", "place"): alone.vehicles.origin,
        ("vehicles", "max_soc"): np.nan,
    }
    alone = with_columns(alone, changes).with_tables(
        places=make_table({"name": tables.station_ids})
    )
    alone = replace(alone, settings=replace(alone.settings, serve_partly=True))
    tasks = Dispatcher(None, Runner("off", 1), budget)
    run = start_run(
        replace(options, method="priced"), tasks, Stopwatch(time.monotonic()), Log("duties"), alone
    )
    with suppress(OutOfTime):
        solve_duties(run)
    done = run.snapshot()
    record = record_of(alone, done.problem, done.standings.plan())
    record = record.with_sessions(vehicle=plugged[record.sessions.vehicle])
    kwh = record.kwh(tables.settings.slot_hours) * tables.settings.efficiency
    gets = np.bincount(record.sessions.vehicle, kwh, tables.vehicle_count) - SLACK_KWH
    least = tables.vehicles.min_energy_kwh.copy()
    least[plugged] = np.minimum(least, gets.clip(0))[plugged]
    return with_columns(tables, {("vehicles", "min_energy_kwh"): least}), record
