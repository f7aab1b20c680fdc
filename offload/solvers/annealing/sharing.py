"""Timing a trial plan on nodes with capacities, a block of scenarios at a time.

After a start, what a node has free only grows. So each node keeps just the ends of its running
tasks, sorted in every lane, with the shares that are in use until each.

Contention would need the events of each scenario in their own order, which lanes cannot follow. So
each task is slowed, in all scenarios, as much as it is in the scenario of mean durations. For its
hazards it has that scenario's co-runners too, or at least 1, in the lanes where it has any.
"""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner
from offload.plans.layout import Layout
from offload.plans.sharing import Progress, Scenario, TaskTimes, follow_events, new_progress
from offload.problems.arrays import Flags, Floats, Ints
from offload.problems.problem import Problem
from offload.problems.structure import Structure, most_at_once
from offload.solvers.annealing.lanes import (
    Lanes,
    count_above,
    load,
    maximum,
    minimum,
    repeat,
    store,
    where_above,
    zeros,
)
from offload.solvers.annealing.packing import Blocks, Rules
from offload.solvers.annealing.state import Candidate, Changes, Times
from offload.solvers.annealing.timing import inputs_ready, own_seconds

_FULL = 1 + 1e-5  # in single precision


class MeanScenario(NamedTuple):
    seconds: Floats  # (tasks, nodes)
    contention: Floats  # (tasks, nodes); it has no rows if the problem has no contention
    planned: Scenario
    progress: Progress
    times: TaskTimes


class Sharing(NamedTuple):
    """What one chain needs besides its `Times`."""

    start: Floats  # (blocks, 2 × tasks, WIDTH), in the rows of `Times.finish`
    ends: Floats  # (nodes, places, WIDTH): inf, and then the running tasks' ends, the latest first
    used: Floats  # (nodes, places, resources, WIDTH): the shares in use until that end
    active: Ints  # (nodes,): how many tasks are running in some lane
    slowdown: Floats  # (2, tasks): by contention, on each `Candidate.side`
    co_runners: Floats  # (2, tasks), likewise
    beside: Floats  # (tasks, WIDTH): the co-runners in the block that was timed last
    marked: Flags  # (tasks,): whether its co-runners differ between the two sides
    shares: Floats  # (tasks, nodes, resources), of the resources that can run out
    exits: Ints  # the tasks without children
    power_shares: Floats  # (tasks, nodes)
    mean: MeanScenario


def new_sharing(problem: Problem, data: Blocks, seconds: Floats) -> Sharing | None:
    """`seconds` are the mean durations. None if each node runs one task at a time."""
    structure, draws = problem.structure, problem.draws
    if not structure.shared:
        return None
    shares = _scarce_shares(structure)
    tasks, nodes, resources = shares.shape
    places = int(most_at_once(structure).max()) + 2
    ends = zeros(nodes, places)
    ends[:, 0] = np.inf

    def mean(array: Floats | None, absent: Floats) -> Floats:
        return absent if array is None else np.array(array.mean(axis=0, dtype=float), order="C")

    contention = mean(draws.contention, np.zeros((tasks, nodes)))[: tasks * draws.has_contention()]
    factors = mean(draws.transfer_factors, np.ones(tasks))
    planned = Scenario(np.zeros(tasks), np.zeros(tasks), factors, mean(draws.busy_until, factors))
    times = TaskTimes(*np.zeros((3, tasks)))
    return Sharing(
        zeros(len(data.real), 2 * tasks),
        ends,
        zeros(nodes, places, resources),
        np.zeros(nodes, np.int64),
        np.ones((2, tasks)),
        np.zeros((2, tasks)),
        zeros(tasks),
        np.zeros(tasks, np.bool_),
        shares,
        np.flatnonzero(np.diff(structure.edges.first_out) == 0),
        problem.power_shares,
        MeanScenario(seconds, contention, planned, new_progress(structure), times),
    )


def _scarce_shares(structure: Structure) -> Floats:
    """Without each resource of which another always runs out first, as memory often is."""
    shares = structure.shares
    for resource in reversed(range(shares.shape[2])):
        others = np.delete(shares, resource, axis=2)
        if np.all(np.any(np.all(shares[..., [resource]] <= others, axis=0), axis=1)):
            shares = others
    return np.ascontiguousarray(shares)


@inner
def find_slowdowns(structure: Structure, sharing: Sharing, trial: Candidate) -> None:
    """Follow the mean scenario, and mark the tasks whose co-runners differ from the last plan's."""
    mean, side = sharing.mean, trial.side[0]
    for task, node in enumerate(trial.node):
        mean.planned.seconds[task] = mean.seconds[task, node]
        mean.planned.contention[task] = mean.contention[task, node]
    layout, times = Layout(trial.order, trial.node), mean.times
    follow_events(structure, layout, mean.planned, mean.progress, times)
    for task, alone in enumerate(mean.planned.seconds):
        seconds = times.finish[task] - times.start[task]
        sharing.slowdown[side, task] = seconds / alone if alone else 1.0
        sharing.co_runners[side, task] = times.co_runners[task]
        sharing.marked[task] = (
            sharing.slowdown[0, task] != sharing.slowdown[1, task]
            or sharing.co_runners[0, task] != sharing.co_runners[1, task]
        )


@inner
def retime_shared(
    structure: Structure,
    data: Blocks,
    sharing: Sharing,
    now: Candidate,
    trial: Candidate,
    times: Times,
    changes: Changes,
    block: int,
) -> None:
    """On a node with a task to retime, the tasks before it are entered again as they were."""
    for task in trial.order:
        node, previous, row = trial.node[task], trial.previous[task], trial.finish_row[task]
        if trial.finish_row[trial.last[node]] == now.finish_row[trial.last[node]]:
            continue
        if previous < 0:
            sharing.active[node] = 0
        shares = sharing.shares[task, node]
        if row != now.finish_row[task]:
            if previous < 0:
                start = load(data.free, (block, node))
            else:
                start = load(sharing.start, (block, trial.finish_row[previous]))
            start = inputs_ready(structure, data, trial, times, changes, task, block, start)
            start = _wait_for_room(sharing, node, shares, start)
            seconds = own_seconds(data, trial, times, task, block)
            finish = start + seconds * sharing.slowdown[trial.side[0], task]
            store(sharing.start, (block, row), start)
            store(times.finish, (block, row), finish)
        if len(sharing.mean.contention) and len(data.margins):
            _note_overlaps(sharing, trial, times, task, block)
        if task != trial.last[node]:
            _release(sharing, node, load(sharing.start, (block, row)))
            _hold(sharing, node, shares, load(times.finish, (block, row)))


@inner
def _note_overlaps(sharing: Sharing, trial: Candidate, times: Times, task: int, block: int) -> None:
    """A task has a co-runner if one is running as it starts, or the next starts before its end."""
    node, previous = trial.node[task], trial.previous[task]
    start, counts = load(sharing.start, (block, trial.finish_row[task])), sharing.co_runners
    latest = load(sharing.ends, (node, 1)) if sharing.active[node] else repeat(0.0)
    own = max(1.0, counts[trial.side[0], task])
    store(sharing.beside, (task,), where_above(latest, start, own, 0.0))
    if previous >= 0:
        finish = load(times.finish, (block, trial.finish_row[previous]))
        beside = where_above(finish, start, max(1.0, counts[trial.side[0], previous]), 0.0)
        store(sharing.beside, (previous,), maximum(load(sharing.beside, (previous,)), beside))


@inner
def mark_retimed_nodes(now: Candidate, trial: Candidate) -> None:
    """Under contention, a node's hazards change with its times."""
    for node, last in enumerate(trial.last):
        if last >= 0 and trial.finish_row[last] != now.finish_row[last]:
            trial.node_row[node] = now.node_row[node] ^ 1


@inner
def shared_objective(
    rules: Rules, sharing: Sharing, trial: Candidate, times: Times, block: int
) -> Lanes:
    """Each scenario's makespan or energy."""
    value = repeat(0.0)
    for task in sharing.exits:
        value = maximum(value, load(times.finish, (block, trial.finish_row[task])))
    if len(rules.watts):
        value = value * rules.makespan_weight
        for task, node in enumerate(trial.node):
            row = (block, trial.finish_row[task])
            watts = rules.watts[node] * sharing.power_shares[task, node]
            value = value + (load(times.finish, row) - load(sharing.start, row)) * watts
    return value


@inner
def _wait_for_room(sharing: Sharing, node: int, shares: Floats, start: Lanes) -> Lanes:
    """The first time from `start` at which `shares` fit."""
    for resource, share in enumerate(shares):
        room = _FULL - share
        for place in range(sharing.active[node], 0, -1):
            used = load(sharing.used, (node, place, resource))
            if not count_above(used, room):
                break
            start = maximum(start, where_above(used, room, load(sharing.ends, (node, place)), 0.0))
    return start


@inner
def _release(sharing: Sharing, node: int, time: Lanes) -> None:
    """Drop the places that are over by `time` in every lane."""
    while not count_above(load(sharing.ends, (node, sharing.active[node])), time):
        if not sharing.active[node]:
            break
        sharing.active[node] -= 1


@inner
def _hold(sharing: Sharing, node: int, shares: Floats, finish: Lanes) -> None:
    """Insert a running task: in each lane, the ends before its own move one place down."""
    count = sharing.active[node] = min(sharing.active[node] + 1, sharing.ends.shape[1] - 1)
    store(sharing.ends, (node, count), 0.0)
    for resource, share in enumerate(shares):
        for place in range(count, 0, -1):
            end = load(sharing.ends, (node, place))
            raised = load(sharing.used, (node, place - 1, resource)) + share
            kept = load(sharing.used, (node, place, resource))
            # A plain choice between the two becomes a masked store, which is slow on AMD chips.
            kept = where_above(end, finish, kept, 0.0) + where_above(end, finish, 0.0, raised)
            store(sharing.used, (node, place, resource), kept)
    for place in range(count, 0, -1):
        end, later = load(sharing.ends, (node, place)), load(sharing.ends, (node, place - 1))
        store(sharing.ends, (node, place), maximum(end, minimum(later, finish)))
