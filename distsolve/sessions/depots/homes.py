"""Find out whether each vehicle can reach only one block."""

import numpy as np

from distsolve.base.arrays import Array, spans, take
from distsolve.sessions.depots.parameters import PARAMETERS
from distsolve.sessions.problem.problem import NOWHERE, Problem, blocks
from distsolve.sessions.problem.sample import Sample, model_sizes
from distsolve.sessions.problem.terms import Pairs, drives, in_batches, pairs


def pairs_at_home(problem: Problem, sample: Sample, seconds: float) -> Pairs | None:
    """All pairs in which a session fits; None if some vehicle could reach two blocks, or if the
    blocks' models are too large for one task or for so many seconds."""
    block = blocks(problem)
    visited = np.unique(
        sample.pairs.vehicle * len(problem.rows.capacity) + block[sample.pairs.station]
    )
    home = _homes(problem, block) if len(visited) == len(np.unique(sample.pairs.vehicle)) else None
    if home is None:
        return None
    by_block = np.argsort(block, kind="stable")
    first, stop = (np.searchsorted(block[by_block], home, side) for side in ("left", "right"))
    row, at = spans(first, stop - first)
    terms = pairs(problem, problem.to_plan[row], by_block[at])
    terms = take(terms, terms.earliest <= terms.latest)

    has_choice = (problem.stations.smart[terms.station] == 0) | (
        np.bincount(terms.vehicle)[terms.vehicle] > 1
    )
    size = np.where(
        problem.stations.smart[terms.station], terms.length, model_sizes(problem, terms)
    )
    sizes, choices = (np.bincount(block[terms.station], each) for each in (size, has_choice))
    sizes = sizes[choices > 0]
    is_quick = sizes.sum() <= PARAMETERS.options_per_second * seconds
    return terms if is_quick and (sizes <= PARAMETERS.most_options).all() else None


def _homes(problem: Problem, block: Array) -> Array | None:
    """The one block, or NOWHERE, within each vehicle's longest drive."""
    vehicles = problem.to_plan
    count = problem.station_count
    # Those that stand at one station have the same drives, but for where its coordinates are
    # unknown.
    has_own_place = (problem.fleet.origin[vehicles] == NOWHERE) | (
        np.isnan(problem.stations.place[0, problem.fleet.origin[vehicles]])
        & ~np.isnan(problem.fleet.position[vehicles, 0])
    )
    key = np.where(has_own_place, count + vehicles, problem.fleet.origin[vehicles])
    _, first, alike = np.unique(key, return_index=True, return_inverse=True)
    homes = [np.empty(0, np.int64)]
    for batch in in_batches(problem, vehicles[first]):
        drive = drives(problem, np.repeat(batch, count), np.tile(np.arange(count), len(batch)))[0]
        is_near = drive.reshape(-1, count) <= min(problem.roads.longest_drive, problem.horizon)
        homes.append(np.where(is_near, block, NOWHERE).max(axis=1))
        if (is_near & (block != homes[-1][:, None])).any():
            return None
    return np.asarray(np.concatenate(homes)[alike])
