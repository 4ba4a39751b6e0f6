"""The paper's Submodel 1, (12) to (19): allocate vehicles to stations by total charging time.

It sees only durations, so it counts: y[class, station] vehicles that it cannot tell apart, and
v[k, station] chargers that run for k slots.

    min Σ A[k, s] v[k, s]                          (12)
    Σ_s y[c, s] = size of c                        (13)
    Σ_k v[k, s] ≤ chargers at s                    (15)
    Σ_c length[c, s] y[c, s] ≤ θ_s Σ_k k v[k, s]   (16)
    Σ_k v[k, s] ≤ Σ_c y[c, s]                      (18)
"""

from dataclasses import replace

import numpy as np

from distsolve.arrays import Array, groups, spans, take
from distsolve.budget import Budget
from distsolve.engines import optimise
from distsolve.engines.model import Builder
from distsolve.methods.choices import Choices, Pairs
from distsolve.methods.kernels.problem import Problem
from distsolve.methods.run import Run

GAP = 0.005  # the objective is only an estimate, so its last digits are not worth their time
NODES = 20
LARGEST_CLASS = 2_000  # matching takes the square of it in memory


def allocate(run: Run, terms: Pairs, theta: Array, staying: Choices, budget: Budget) -> Pairs:
    """Choose one of its pairs for as many vehicles as fit beside the `staying` sessions."""
    problem, builder = run.problem, Builder()
    members = _classes(terms)
    size = np.array([len(rows) for rows in members], np.int64)
    owner = np.repeat(np.arange(len(members)), [rows.shape[1] for rows in members])
    offers = take(terms, np.concatenate([np.empty(0, np.int64), *(rows[0] for rows in members)]))
    stations, at = np.unique(offers.station, return_inverse=True)

    count = len(problem.power)
    chargers = problem.capacity[stations].max(axis=1)
    busy = np.bincount(staying.station, staying.length, count)[stations]
    present = np.bincount(staying.station, minlength=count)[stations]
    estimate = cheapest_runs(problem, stations)
    lengths = np.arange(1, estimate.shape[1] + 1)
    forfeit = 4 * (np.abs(estimate).max(initial=0) or 1.0)

    y = builder.columns(len(owner), 0, size[owner], integer=True)
    v = builder.columns(
        estimate.size, estimate.ravel(), chargers.repeat(len(lengths)), integer=True
    )
    v = v.reshape(estimate.shape)
    left_out = builder.columns(len(size), forfeit, size, integer=False)
    placed = builder.rows(len(size), size, size)
    builder.add(placed[owner], y)
    builder.add(placed, left_out)
    builder.add(builder.rows(len(stations), high=chargers)[:, None], v)
    # What a station has scheduled is known to fit, even where θ has since fallen below it.
    running = np.minimum(chargers, present) * len(lengths)
    time = builder.rows(len(stations), high=-np.minimum(busy, theta[stations] * running))
    builder.add(time[at], y, offers.length)
    builder.add(time[:, None], v, -theta[stations, None] * lengths)
    staffed = builder.rows(len(stations), high=present)
    builder.add(staffed[:, None], v)
    builder.add(staffed[at], y, -1)

    limits = replace(run.limits(GAP, NODES), budget=budget)
    values = optimise(run.options.engine, builder.build(), limits).values
    if values is None:
        return take(terms, slice(0))
    counts = np.round(values[y]).astype(np.int64)
    places = np.split(counts, np.cumsum([rows.shape[1] for rows in members])[:-1])
    chosen = [_match(terms, rows, each) for rows, each in zip(members, places, strict=False)]
    return take(terms, np.concatenate([np.empty(0, np.int64), *chosen]))


def cheapest_runs(problem: Problem, stations: Array) -> Array:
    """A[s, k - 1]: the cost of the cheapest k consecutive slots, at the station's full power."""
    paid = problem.paid[stations] * problem.power[stations, None]
    runs = [(paid[:, k:] - paid[:, :-k]).min(axis=1) for k in range(1, paid.shape[1])]
    return np.column_stack(runs)


def _classes(terms: Pairs) -> list[Array]:
    """Vehicles with the same stations and lengths: for each class, their pairs as a matrix."""
    alike: dict[bytes, list[Array]] = {}
    for rows in groups(terms.vehicle).values():
        key = terms.station[rows].tobytes() + terms.length[rows].tobytes()
        alike.setdefault(key, []).append(rows)
    return [
        np.array(rows[first : first + LARGEST_CLASS])
        for rows in alike.values()
        for first in range(0, len(rows), LARGEST_CLASS)
    ]


def _match(terms: Pairs, rows: Array, counts: Array) -> Array:
    """Give a class's places to its vehicles by least squared travel time."""
    column, _ = spans(0 * counts, counts)
    if len(rows) == 1:
        return np.asarray(rows[0, column])
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only here

    vehicle, place = linear_sum_assignment(terms.drive[rows[:, column]] ** 2)
    return np.asarray(rows[vehicle, column[place]])
