"""Placing tasks one at a time, each where it would end soonest.

On nodes with capacities the room for a task is found in resource profiles. On others it is found in
a list of idle gaps, which is quicker. Kernels get None for the profiles then, and are compiled
without the code for them.
"""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner, kernel
from offload.plans.layout import Layout
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure, transfer_s
from offload.solvers.profiles import (
    Profiles,
    clear,
    earliest_fit,
    held_seconds,
    new_profiles,
    reserve,
)


class _Timetable(NamedTuple):
    """The tasks placed so far. An idle gap is known by the task that ends it."""

    node: Ints  # (tasks,)
    start: Floats  # (tasks,)
    finish: Floats  # (tasks,)
    opens: Floats  # (tasks,): when the gap before the task begins
    earlier_gap: Ints  # (tasks,): the gap before that one on the node, or −1
    last_gap: Ints  # (nodes,)
    narrowest: Floats  # (nodes,): no task fits a gap below this, so it is not listed
    free: Floats  # (nodes,): no task may start before this
    end: Floats  # (nodes,): when the node's last task ends


def place_in_order(
    structure: Structure,
    seconds: Floats,
    free: Floats,
    order: Ints,
    *,
    penalties: Floats | None = None,
    insertion: bool = True,
) -> Layout:
    """Give each task in turn the node and the gap with the least finish time plus penalty."""
    timetable, (seconds, profiles) = _empty_timetable(seconds, free), _room(structure, seconds)
    penalties = np.zeros_like(seconds) if penalties is None else penalties
    _place_all(structure, seconds, penalties, order, insertion, timetable, profiles)
    return _layout(structure, timetable, order)


def place_shortest_first(structure: Structure, seconds: Floats, free: Floats) -> Layout:
    """Min-min: of all ready tasks, always place the one that can end soonest."""
    timetable, (seconds, profiles) = _empty_timetable(seconds, free), _room(structure, seconds)
    order, waiting = structure.topological.copy(), np.diff(structure.edges.first_in)
    _place_shortest(structure, seconds, order, waiting, timetable, profiles)
    return _layout(structure, timetable, order)


def _room(structure: Structure, seconds: Floats) -> tuple[Floats, Profiles | None]:
    if not structure.shared:
        return seconds, None
    clear(profiles := new_profiles(structure))
    return held_seconds(structure, seconds), profiles


def _empty_timetable(seconds: Floats, free: Floats) -> _Timetable:
    node, earlier_gap = np.full((2, len(seconds)), -1, np.int64)
    start, finish, opens = np.zeros((3, len(seconds)))
    last_gap, narrowest = np.full(len(free), -1, np.int64), seconds.min(axis=0)
    return _Timetable(
        node, start, finish, opens, earlier_gap, last_gap, narrowest, free.copy(), free.copy()
    )


def _layout(structure: Structure, timetable: _Timetable, placed: Ints) -> Layout:
    started, rest = np.split(placed, [structure.started])
    keys = [timetable.start] if structure.shared else [timetable.finish, timetable.start]
    by_time = rest[np.lexsort([key[rest] for key in keys])]
    return Layout(np.concatenate([started, by_time]), timetable.node)


@inner
def _arrival(structure: Structure, timetable: _Timetable, task: int, node: int) -> float:
    edges = structure.edges
    ready: float = max(structure.release_s[task], structure.input_s[task, node])
    for edge in range(edges.first_in[task], edges.first_in[task + 1]):
        parent = edges.parent[edge]
        delay = transfer_s(structure.transfers, edge, timetable.node[parent], node)
        ready = max(ready, timetable.finish[parent] + delay)
    return ready


@inner
def _earliest_gap(
    timetable: _Timetable, node: int, ready: float, seconds: float
) -> tuple[float, int]:
    """The earliest start, and the gap that has it (−1 for after the last task).

    A task that ends by `ready` is never passed, so tasks of no duration cannot deadlock.
    """
    start, chosen, gap = max(ready, timetable.end[node]), -1, timetable.last_gap[node]
    while gap >= 0 and timetable.finish[gap] > ready:
        opens = max(ready, timetable.opens[gap])
        if opens + seconds <= timetable.start[gap]:
            start, chosen = opens, gap
        gap = timetable.earlier_gap[gap]
    return start, chosen


@inner
def _occupy(timetable: _Timetable, task: int, gap: int) -> None:
    """Split the gap, or the time after the node's last task, around the task."""
    node = timetable.node[task]
    later, listed = -1, timetable.last_gap[node]
    if gap < 0:
        timetable.opens[task], timetable.end[node] = timetable.end[node], timetable.finish[task]
    else:
        timetable.opens[task], timetable.opens[gap] = timetable.opens[gap], timetable.finish[task]
        while listed != gap:
            later, listed = listed, timetable.earlier_gap[listed]
        listed = timetable.earlier_gap[gap]
        if timetable.opens[gap] + timetable.narrowest[node] <= timetable.start[gap]:
            later = gap
    if timetable.opens[task] + timetable.narrowest[node] <= timetable.start[task]:
        timetable.earlier_gap[task], listed = listed, task
    if later < 0:
        timetable.last_gap[node] = listed
    else:
        timetable.earlier_gap[later] = listed


@kernel(_nrt=False)
def _place_all(
    structure: Structure,
    seconds: Floats,
    penalties: Floats,
    order: Ints,
    insertion: bool,
    timetable: _Timetable,
    profiles: Profiles | None,
) -> None:
    for place, task in enumerate(order):
        least, chosen = np.inf, 0 * place - 1  # a literal −1 would have `_occupy` compiled twice
        for node in range(len(timetable.free)):
            if not structure.allowed[task, node]:
                continue
            ready = max(timetable.free[node], _arrival(structure, timetable, task, node))
            cost = seconds[task, node] + penalties[task, node]
            if timetable.node[task] >= 0 and ready + cost >= least:
                continue
            if profiles is None:
                start, gap = _earliest_gap(timetable, node, ready, seconds[task, node])
            else:
                shares = structure.shares[task, node]
                start, gap = earliest_fit(profiles, node, shares, ready, seconds[task, node])
            if timetable.node[task] < 0 or start + cost < least:
                least, chosen = start + cost, gap
                timetable.node[task], timetable.start[task] = node, start
        node, start = timetable.node[task], timetable.start[task]
        finish = timetable.finish[task] = start + seconds[task, node]
        if profiles is None:
            _occupy(timetable, task, chosen)
        else:
            reserve(profiles, node, structure.shares[task, node], chosen, start, finish)
        if place < structure.started or not insertion:
            timetable.free[node] = finish if profiles is None else start


@kernel()
def _place_shortest(
    structure: Structure,
    seconds: Floats,
    order: Ints,
    waiting: Ints,
    timetable: _Timetable,
    profiles: Profiles | None,
) -> None:
    """`order` holds the placed tasks, then the ready ones. It begins with those without parents."""
    edges = structure.edges
    arrivals = np.empty(seconds.shape)
    ready = known = 0
    while ready < len(order) and waiting[order[ready]] == 0:
        ready += 1
    for place in range(len(order)):
        chosen, least, step = -1, np.inf, 0
        for slot in range(place, place + 1 if place < structure.started else ready):
            task = order[slot]
            if slot >= known:
                for node in range(len(timetable.free)):
                    arrivals[task, node] = _arrival(structure, timetable, task, node)
                known = slot + 1
            # Nodes only get busier, so a task's last best finish is a bound on its next.
            if chosen >= 0 and timetable.finish[task] >= least:
                continue
            found = _place_soonest(structure, timetable, profiles, task, arrivals, seconds)
            if chosen < 0 or timetable.finish[task] < least:
                chosen, least, step = slot, timetable.finish[task], found
        task = order[chosen]
        order[chosen], order[place] = order[place], task
        node, start = timetable.node[task], timetable.start[task]
        if profiles is None:
            timetable.free[node] = least
        else:
            reserve(profiles, node, structure.shares[task, node], step, start, least)
        for slot in range(edges.first_out[task], edges.first_out[task + 1]):
            child = edges.child[edges.out[slot]]
            waiting[child] -= 1
            if waiting[child] == 0:
                order[ready] = child
                ready += 1


@inner
def _place_soonest(
    structure: Structure,
    timetable: _Timetable,
    profiles: Profiles | None,
    task: int,
    arrivals: Floats,
    seconds: Floats,
) -> int:
    """Give the step of the node's profile in which the task starts, if there are profiles."""
    timetable.finish[task], chosen = np.inf, 0
    for node in range(len(timetable.free)):
        start, step = max(timetable.free[node], arrivals[task, node]), 0
        if profiles is not None:  # noqa: SIM102 (numba drops only a plain test for None)
            if start + seconds[task, node] < timetable.finish[task]:
                shares = structure.shares[task, node]
                start, step = earliest_fit(profiles, node, shares, start, seconds[task, node])
        if start + seconds[task, node] < timetable.finish[task]:
            timetable.node[task], timetable.start[task], chosen = node, start, step
            timetable.finish[task] = start + seconds[task, node]
    return chosen
