"""The better parts of two plans."""

import numpy as np

from distsolve.arrays import Array, stack, take
from distsolve.methods.choices import Choices, load, uses
from distsolve.methods.kernels.problem import EPS, Problem


def merge(problem: Problem, favourite: Choices, other: Choices) -> Choices:
    """Where two valid plans differ, they do so in clusters that cannot get in each other's way.

    Take each cluster from the plan that is better there, and from `favourite` if neither is.
    """
    both = stack([favourite, other])
    count, horizon = problem.price.shape
    key = (both.vehicle * count + both.station) * horizon + both.start
    _, first, times = np.unique(key, return_index=True, return_counts=True)
    differing = first[times == 1]
    rest = take(both, differing)
    sign = np.where(differing < len(favourite.vehicle), -1, 1)

    contested = (load(problem, take(both, first)) > problem.capacity + EPS).ravel()
    session, cell, _ = uses(problem, rest)
    vehicles = len(problem.energy)
    links = rest.vehicle[session[contested[cell]]], vehicles + cell[contested[cell]]
    cluster = _components(vehicles + contested.size, *links)[rest.vehicle]

    more_served = np.bincount(cluster, sign)
    more_planned = np.bincount(cluster, sign * problem.planned[rest.vehicle])
    more_served = np.where(more_served == 0, more_planned, more_served)
    saving = -np.bincount(cluster, sign * rest.cost) - 1e-11 * np.bincount(cluster, abs(rest.cost))
    switch = (more_served > 0) | ((more_served == 0) & (saving > 0))
    return stack([take(both, first[times == 2]), take(rest, switch[cluster] == (sign > 0))])


def _components(count: int, one: Array, other: Array) -> Array:
    label = np.arange(count)
    while (label[one] != label[other]).any():
        a, b = label[one], label[other]
        np.minimum.at(label, np.maximum(a, b), np.minimum(a, b))
        while (label[label] != label).any():
            label = label[label]
    return label
