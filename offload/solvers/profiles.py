"""Resource profiles: how much of each node is in use over time, as a schedule is built."""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner, kernel
from offload.problems.arrays import Floats, Ints
from offload.problems.resources import FULL
from offload.problems.structure import Structure

# A task that takes no time must still fit. It holds its demands for this share of the longest.
_INSTANT = 1e-12


class Profiles(NamedTuple):
    """A step function for each node. Its last step lasts for ever, and nothing is in use then."""

    times: Floats  # (nodes, steps): when each step begins; inf follows the last
    used: Floats  # (nodes, steps, resources): shares of the capacities
    steps: Ints  # (nodes,)


def new_profiles(structure: Structure) -> Profiles:
    """Each must be cleared before it is used."""
    _, nodes, resources = structure.shares.shape
    steps = 2 * int(structure.allowed.sum(axis=0).max()) + 2
    times, used = np.empty((nodes, steps)), np.empty((nodes, steps, resources))
    return Profiles(times, used, np.zeros(nodes, np.int64))


def held_seconds(structure: Structure, seconds: Floats) -> Floats:
    """(tasks, nodes): `seconds`, but above 0 for every task that has demands."""
    instant = _INSTANT * (seconds[structure.allowed].max(initial=0.0) or 1.0)
    return np.maximum(seconds, instant * structure.shares.any(axis=2))


@kernel(_nrt=False, forceinline=True)
def clear(profiles: Profiles) -> None:
    for node in range(len(profiles.steps)):
        profiles.steps[node], profiles.times[node, 0], profiles.times[node, 1] = 1, 0.0, np.inf
        for resource in range(profiles.used.shape[2]):
            profiles.used[node, 0, resource] = 0.0


@inner
def earliest_fit(
    profiles: Profiles, node: int, shares: Floats, ready: float, seconds: float
) -> tuple[float, int]:
    """The first time from `ready` at which `shares` fit for `seconds`, and the step it is in."""
    times, used = profiles.times[node], profiles.used[node]
    step, size = 0, profiles.steps[node]
    while size > 1:
        half = size >> 1
        step += half if times[step + half] <= ready else 0
        size -= half
    start, first = ready, step
    while True:
        exceeds = False
        for resource in range(len(shares)):
            exceeds |= used[step, resource] + shares[resource] > FULL
        step += 1
        if exceeds:
            start, first = times[step], step
        elif times[step] >= start + seconds:
            return start, first


@inner
def reserve(
    profiles: Profiles, node: int, shares: Floats, step: int, start: float, finish: float
) -> None:
    """Hold `shares` from `start`, which is in `step`, until `finish`."""
    if not start < finish < np.inf:
        return
    times, used = profiles.times[node], profiles.used[node]
    if times[step] < start:
        _split(profiles, node, step, start)
        step += 1
    while times[step] < finish:
        if times[step + 1] > finish:
            _split(profiles, node, step, finish)
        for resource in range(len(shares)):
            used[step, resource] += shares[resource]
        step += 1


@inner
def _split(profiles: Profiles, node: int, step: int, time: float) -> None:
    times, used, steps = profiles.times[node], profiles.used[node], profiles.steps[node]
    times[steps + 1] = np.inf
    for later in range(steps, step, -1):
        times[later] = times[later - 1]
        for resource in range(used.shape[1]):
            used[later, resource] = used[later - 1, resource]
    times[step + 1], profiles.steps[node] = time, steps + 1
