"""From a list of tasks to a schedule, in which a task may start before those listed earlier."""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner
from offload.problems.arrays import Floats, Ints
from offload.problems.structure import Structure, transfer_s
from offload.solvers.heuristics import Estimates
from offload.solvers.profiles import (
    Profiles,
    clear,
    earliest_fit,
    held_seconds,
    new_profiles,
    reserve,
)

ANY_NODE = -1


class Project(NamedTuple):
    structure: Structure
    seconds: Floats  # (tasks, nodes)
    opens: Floats  # (tasks, nodes): the earliest start, whatever the plan


class Schedule(NamedTuple):
    order: Ints  # (tasks,): parents before children, and the started tasks first
    node: Ints  # (tasks,); `ANY_NODE` leaves the choice to `schedule_forwards`
    start: Floats  # (tasks,)
    finish: Floats  # (tasks,)
    profiles: Profiles


def new_project(estimates: Estimates) -> Project:
    structure = estimates.structure
    opens = np.maximum(structure.input_s, estimates.free)
    opens = np.maximum(opens, structure.release_s[:, np.newaxis])
    for place, task in enumerate(structure.topological[: structure.started]):
        later, node = structure.topological[place:], structure.allowed[task].argmax()
        opens[later, node] = np.maximum(opens[later, node], opens[task, node])
    seconds = held_seconds(structure, estimates.mean)
    return Project(structure, np.ascontiguousarray(seconds), np.ascontiguousarray(opens))


def new_schedule(structure: Structure) -> Schedule:
    order, node = np.zeros((2, len(structure.topological)), np.int64)
    return Schedule(
        order, node, np.zeros(len(order)), np.zeros(len(order)), new_profiles(structure)
    )


@inner
def schedule_forwards(project: Project, plan: Schedule) -> float:
    """Start each task in turn as soon as it fits, sort the list by start, and give the makespan."""
    structure, edges = project.structure, project.structure.edges
    clear(plan.profiles)
    makespan = 0.0
    for task in plan.order:
        given, finish, chosen = plan.node[task], np.inf, -1
        for node in range(max(given, 0), len(plan.profiles.steps) if given < 0 else given + 1):
            ready, seconds = project.opens[task, node], project.seconds[task, node]
            for edge in range(edges.first_in[task], edges.first_in[task + 1]):
                parent = edges.parent[edge]
                delay = transfer_s(structure.transfers, edge, plan.node[parent], node)
                ready = max(ready, plan.finish[parent] + delay)
            if structure.allowed[task, node] and (chosen < 0 or ready + seconds < finish):
                shares = structure.shares[task, node]
                start, step = earliest_fit(plan.profiles, node, shares, ready, seconds)
                if chosen < 0 or start + seconds < finish:
                    plan.node[task], plan.start[task] = node, start
                    finish, chosen = start + seconds, step
        node, plan.finish[task] = plan.node[task], finish
        reserve(plan.profiles, node, structure.shares[task, node], chosen, plan.start[task], finish)
        makespan = max(makespan, finish)
    _sort(plan.order[structure.started :], plan.start)
    return makespan


@inner
def schedule_backwards(project: Project, plan: Schedule) -> None:
    """End each task as late as it fits, the last to end first, and sort the list by start.

    Scheduling forwards again then packs the tasks at least as tightly as before: this is the
    justification of Valls, Ballestín and Quintanilla (2005). Times here run back from the end.
    """
    structure, edges = project.structure, project.structure.edges
    clear(plan.profiles)
    movable = plan.order[structure.started :]
    _sort(movable, plan.finish)
    for task in movable[::-1]:
        node, ready = plan.node[task], 0.0
        for edge in edges.out[edges.first_out[task] : edges.first_out[task + 1]]:
            child = edges.child[edge]
            delay = transfer_s(structure.transfers, edge, node, plan.node[child])
            ready = max(ready, delay - plan.start[child])
        seconds, shares = project.seconds[task, node], structure.shares[task, node]
        start, step = earliest_fit(plan.profiles, node, shares, ready, seconds)
        reserve(plan.profiles, node, shares, step, start, start + seconds)
        plan.start[task] = -(start + seconds)
    _sort(movable, plan.start)


@inner
def _sort(order: Ints, keys: Floats) -> None:
    """By insertion, which is stable, and quick on a list that is nearly in order."""
    for place in range(1, len(order)):
        task, slot = order[place], place
        while slot and keys[order[slot - 1]] > keys[task]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = task
