"""Timing a trial plan on nodes with capacities, a block of scenarios at a time.

After a start, what a node has free only grows. So each node keeps just the ends of its running
tasks, sorted in every lane, with the shares that are in use until each.

Contention would need the events of each scenario in their own order, which lanes cannot follow. So
each task is slowed, in all scenarios, as much as it is in the scenario of mean durations.
"""

from typing import NamedTuple

import numpy as np

from offload.plans.layout import Layout
from offload.plans.sharing import Progress, Scenario, TaskTimes, follow_events, new_progress
from offload.problems.arrays import Floats, Ints
from offload.problems.problem import Problem
from offload.problems.structure import Structure, most_at_once, transfer_s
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
from offload.solvers.inner import inner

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
    slowdown: Floats  # (tasks,), by contention
    power_shares: Floats  # (tasks, nodes)
    mean: MeanScenario


def new_sharing(problem: Problem, data: Blocks, seconds: Floats) -> Sharing | None:
    """`seconds` are the mean durations. None if each node runs one task at a time."""
    structure, draws = problem.structure, problem.draws
    if not structure.shared:
        return None
    tasks, nodes, resources = structure.shares.shape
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
        np.ones(tasks),
        problem.power_shares,
        MeanScenario(seconds, contention, planned, new_progress(structure), times),
    )


@inner
def change_all(
    structure: Structure, sharing: Sharing, now: Candidate, trial: Candidate, changes: Changes
) -> None:
    """A start depends on all the earlier tasks of its node, so every task is timed again."""
    edges = structure.edges
    for task in trial.order:
        trial.finish_row[task] = now.finish_row[task] ^ 1
        for edge in range(edges.first_in[task], edges.first_in[task + 1]):
            sender = trial.node[edges.parent[edge]]
            changes.delay[edge] = transfer_s(structure.transfers, edge, sender, trial.node[task])
    mean = sharing.mean
    if not len(mean.contention):
        return
    for node in range(len(trial.last)):
        trial.node_row[node] = now.node_row[node] ^ 1
    for task, node in enumerate(trial.node):
        mean.planned.seconds[task] = mean.seconds[task, node]
        mean.planned.contention[task] = mean.contention[task, node]
    layout, times = Layout(trial.order, trial.node), mean.times
    follow_events(structure, layout, mean.planned, mean.progress, times)
    for task, alone in enumerate(mean.planned.seconds):
        sharing.slowdown[task] = (times.finish[task] - times.start[task]) / alone if alone else 1.0
        changes.co_runners[task] = times.co_runners[task]


@inner
def retime_all(
    structure: Structure,
    data: Blocks,
    rules: Rules,
    sharing: Sharing,
    trial: Candidate,
    times: Times,
    changes: Changes,
    block: int,
) -> Lanes:
    """Give each scenario's makespan or energy."""
    makespan, energy = repeat(0.0), repeat(0.0)
    for task in trial.order:
        node, previous, row = trial.node[task], trial.previous[task], trial.finish_row[task]
        if previous < 0:
            start, sharing.active[node] = load(data.free, (block, node)), 0
        else:
            start = load(sharing.start, (block, trial.finish_row[previous]))
        start = inputs_ready(structure, data, trial, times, changes, task, block, start)
        shares = structure.shares[task, node]
        start = _wait_for_room(sharing, node, shares, start)
        seconds = own_seconds(data, trial, times, task, block) * sharing.slowdown[task]
        store(sharing.start, (block, row), start)
        store(times.finish, (block, row), start + seconds)
        _hold(sharing, node, shares, start + seconds)
        makespan = maximum(makespan, start + seconds)
        if len(rules.watts):
            energy = energy + seconds * (rules.watts[node] * sharing.power_shares[task, node])
    return energy + makespan * rules.idle_w if len(rules.watts) else makespan


@inner
def _wait_for_room(sharing: Sharing, node: int, shares: Floats, start: Lanes) -> Lanes:
    """The first time from `start` at which `shares` fit. Tasks that end by then are dropped."""
    count = sharing.active[node]
    for resource in range(len(shares)):
        room = _FULL - shares[resource]
        for place in range(count, 0, -1):
            used = load(sharing.used, (node, place, resource))
            if not count_above(used, room):
                break
            start = maximum(start, where_above(used, room, load(sharing.ends, (node, place)), 0.0))
    while count and not count_above(load(sharing.ends, (node, count)), start):
        count -= 1
    sharing.active[node] = count
    return start


@inner
def _hold(sharing: Sharing, node: int, shares: Floats, finish: Lanes) -> None:
    """Insert a running task: in each lane, the ends before its own move one place down."""
    count = sharing.active[node] = min(sharing.active[node] + 1, sharing.ends.shape[1] - 1)
    store(sharing.ends, (node, count), 0.0)
    for place in range(count, 0, -1):
        end, later = load(sharing.ends, (node, place)), load(sharing.ends, (node, place - 1))
        for resource in range(len(shares)):
            raised = load(sharing.used, (node, place - 1, resource)) + shares[resource]
            kept = load(sharing.used, (node, place, resource))
            store(sharing.used, (node, place, resource), where_above(end, finish, kept, raised))
        store(sharing.ends, (node, place), maximum(end, minimum(later, finish)))
