"""The paper's Submodel 1, (12) to (19): allocate vehicles to stations by total charging time.

It sees only durations, so it counts: y[class, station] vehicles that it cannot tell apart, and
v[k, station] chargers that run for k slots.

    min Σ A[k, s] v[k, s]                          (12)
    Σ_s y[c, s] = size of c                        (13)
    Σ_k v[k, s] ≤ chargers at s                    (15)
    Σ_c length[c, s] y[c, s] ≤ θ_s Σ_k k v[k, s]   (16)
    Σ_k v[k, s] ≤ Σ_c y[c, s]                      (18)
"""

import numpy as np

from distsolve.base.arrays import Array, groups, spans, take
from distsolve.engines import optimise
from distsolve.engines.model import Builder, Limits
from distsolve.sessions.paper.parameters import PaperParameters
from distsolve.sessions.problem.problem import Problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.terms import Pairs


def allocate(
    problem: Problem,
    terms: Pairs,
    theta: Array,
    staying: Sessions,
    limits: Limits,
    parameters: PaperParameters,
) -> Pairs:
    """Choose one of its pairs for as many vehicles as fit beside the `staying` sessions."""
    classes = _classes(terms, parameters.largest_class)
    nobody = np.empty(0, np.int64)
    size = np.array([len(rows) for rows in classes], np.int64)
    widths = [rows.shape[1] for rows in classes]
    offers = take(terms, np.concatenate([nobody, *(rows[0] for rows in classes)]))
    builder = Builder()
    owner = np.repeat(np.arange(len(classes)), widths)
    y = builder.columns(len(owner), 0, size[owner], integer=True)
    dearest = _add_stations(builder, problem, offers, y, theta, staying)
    left_out = builder.columns(len(size), parameters.unplaced_cost * dearest, size, integer=False)
    placed = builder.rows(len(size), size, size)  # (13)
    builder.add(placed[owner], y)
    builder.add(placed, left_out)

    values = optimise(builder.build(), limits).values
    if values is None:
        return take(terms, nobody)
    places = np.split(np.round(values[y]).astype(np.int64), np.cumsum(widths)[:-1])
    chosen = [_match(terms, rows, each) for rows, each in zip(classes, places, strict=False)]
    return take(terms, np.concatenate([nobody, *chosen]))


def _add_stations(
    builder: Builder, problem: Problem, offers: Pairs, y: Array, theta: Array, staying: Sessions
) -> float:
    """Add v and the rows of each station. Returns the highest cost of one charger."""
    stations, at = np.unique(offers.station, return_inverse=True)
    chargers = problem.rows.capacity[stations].max(axis=1)
    lengths = np.arange(1, problem.horizon + 1)
    busy = np.bincount(staying.station, staying.length, problem.station_count)[stations]
    present = np.bincount(staying.station, minlength=problem.station_count)[stations]
    estimate = cheapest_runs(problem, stations)
    v = builder.columns(
        estimate.size, estimate.ravel(), chargers.repeat(len(lengths)), integer=True
    )
    v = v.reshape(estimate.shape)
    builder.add(builder.rows(len(stations), high=chargers)[:, None], v)  # (15)
    # What a station has scheduled is known to fit, even where θ has since fallen below it.
    running = np.minimum(chargers, present) * len(lengths)
    time = builder.rows(len(stations), high=-np.minimum(busy, theta[stations] * running))  # (16)
    builder.add(time[at], y, offers.length)
    builder.add(time[:, None], v, -theta[stations, None] * lengths)
    staffed = builder.rows(len(stations), high=present)  # (18)
    builder.add(staffed[:, None], v)
    builder.add(staffed[at], y, -1)
    return float(np.abs(estimate).max(initial=0) or 1.0)


def cheapest_runs(problem: Problem, stations: Array) -> Array:
    """A[s, k - 1]: the cost of the cheapest k consecutive slots, at the station's full power."""
    paid = problem.stations.price_sum[stations] * problem.stations.power[stations, None]
    runs = [(paid[:, k:] - paid[:, :-k]).min(axis=1) for k in range(1, paid.shape[1])]
    return np.column_stack(runs)


def _classes(terms: Pairs, largest: int) -> list[Array]:
    """Vehicles with the same stations and lengths: for each class, their pairs as a matrix."""
    alike: dict[bytes, list[Array]] = {}
    for rows in groups(terms.vehicle).values():
        key = terms.station[rows].tobytes() + terms.length[rows].tobytes()
        alike.setdefault(key, []).append(rows)
    return [
        np.array(rows[first : first + largest])
        for rows in alike.values()
        for first in range(0, len(rows), largest)
    ]


def _match(terms: Pairs, rows: Array, counts: Array) -> Array:
    """Give a class's places to its vehicles by least squared travel time."""
    column, _ = spans(0 * counts, counts)
    if len(rows) == 1:
        return np.asarray(rows[0, column])
    from scipy.optimize import linear_sum_assignment  # slow to import, and needed only here

    vehicle, place = linear_sum_assignment(terms.drive[rows[:, column]] ** 2)
    return np.asarray(rows[vehicle, column[place]])
