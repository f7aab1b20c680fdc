"""Breeding children one at a time, each of which may take a member's place."""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner, kernel
from offload.problems.arrays import Flags, Floats, Ints
from offload.problems.structure import Structure
from offload.solvers.genetic.schedules import (
    ANY_NODE,
    Project,
    Schedule,
    schedule_backwards,
    schedule_forwards,
)
from offload.solvers.inner import Stream, below, copy_into, uniform

_SHIFT_CHANCE = 0.45  # of one more shift in a child


class Members(NamedTuple):
    """A row for each place in the population."""

    order: Ints  # (places, tasks), by start
    node: Ints  # (places, tasks)
    start: Floats  # (places, tasks)
    makespan: Floats  # (places,); inf for an empty place


class Settings(NamedTuple):
    size: int  # how many of the places are in use
    spacing_s: float  # schedules whose starts differ by less than this on average compete


@kernel(_nrt=False)
def breed(
    project: Project,
    members: Members,
    child: Schedule,
    settings: Settings,
    children: int,
    marks: Flags,
    stream: Stream,
) -> None:
    """With no `children`, offer the population the list that is in `child`."""
    for _ in range(max(children, 1)):
        if children:
            _cross(members, settings.size, child, marks, stream)
            _mutate(project.structure, child, marks, stream)
        for justified in (False, True):  # a loop, so that each step is compiled in once
            if justified:
                schedule_backwards(project, child)
            makespan = schedule_forwards(project, child)
            if justified or not children:
                _offer(members, settings, child, makespan)


@inner
def _cross(members: Members, size: int, child: Schedule, taken: Flags, stream: Stream) -> None:
    """Two-point crossover (Hartmann, 1998): a stretch of the list follows the second parent."""
    first, second = _tournament(members, size, stream), below(stream, size)
    while members.makespan[second] == np.inf:
        second = below(stream, size)
    tasks = len(child.order)
    one, other = below(stream, tasks + 1), below(stream, tasks + 1)
    taken[:] = False
    place = 0
    for parent, until in ((first, min(one, other)), (second, max(one, other)), (first, tasks)):
        for task in members.order[parent]:
            if place == until:
                break
            if not taken[task]:
                child.order[place], child.node[task] = task, members.node[parent, task]
                taken[task] = True
                place += 1


@inner
def _tournament(members: Members, size: int, stream: Stream) -> int:
    while True:
        one, other = below(stream, size), below(stream, size)
        winner = one if members.makespan[one] < members.makespan[other] else other
        if members.makespan[winner] < np.inf:
            return winner


@inner
def _mutate(structure: Structure, child: Schedule, related: Flags, stream: Stream) -> None:
    """Shift a few tasks along the list, as far as their parents and children let them.

    Those, and a random share of the others, go to whichever node ends them soonest.
    """
    edges, order = structure.edges, child.order[structure.started :]
    while uniform(stream) < _SHIFT_CHANCE:
        place, target = below(stream, len(order)), below(stream, len(order))
        task, step = order[place], 1 if target > place else -1
        related[:] = False
        for parent in edges.parent[edges.first_in[task] : edges.first_in[task + 1]]:
            related[parent] = True
        for edge in edges.out[edges.first_out[task] : edges.first_out[task + 1]]:
            related[edges.child[edge]] = True
        while place != target and not related[order[place + step]]:
            order[place] = order[place + step]
            place += step
        order[place], child.node[task] = task, ANY_NODE
    if len(child.profiles.steps) > 1:
        share = uniform(stream) ** 3
        for task in order:
            if uniform(stream) < share:
                child.node[task] = ANY_NODE


@inner
def _offer(members: Members, settings: Settings, child: Schedule, makespan: float) -> None:
    """The child replaces the member nearest it if that is near, and else the worst.

    It is dropped if that member, or any other near it, is better. So the population stays varied.
    """
    place = 0
    for member in range(settings.size):
        if members.makespan[member] > members.makespan[place]:
            place = member
    if makespan > members.makespan[place]:
        return
    reach = nearest = settings.spacing_s * len(child.order)
    for member in range(settings.size):
        distance = 0.0 if members.makespan[member] < np.inf else np.inf
        for task in range(len(child.order)):
            distance += abs(members.start[member, task] - child.start[task])
            if distance > reach:
                break
        if distance <= reach and members.makespan[member] < makespan:
            return
        if distance <= nearest:
            place, nearest = member, distance
    copy_into(members.order[place], child.order)
    copy_into(members.node[place], child.node)
    for task in range(len(child.order)):
        members.start[place, task] = child.start[task]
    members.makespan[place] = makespan
