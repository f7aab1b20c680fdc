"""Following a plan through one scenario, event by event, on nodes that run several tasks at once.

A node's list is its order of starting. A task starts once the one before it has started, its inputs
are there, and its demands fit beside those of the tasks that are running. Each start and end
changes the pace of the node's other tasks, so events are taken in the order of time.
"""

from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import inner, kernel
from offload.plans.layout import Layout
from offload.problems.arrays import Floats, Ints
from offload.problems.resources import FULL
from offload.problems.structure import Structure, transfer_s


class Scenario(NamedTuple):
    """One draw, with each task on its planned node."""

    seconds: Floats  # (tasks,), if it ran alone
    contention: Floats  # (tasks,)
    factors: Floats  # (tasks,), on its transfers
    free: Floats  # (nodes,)


class TaskTimes(NamedTuple):
    """Each is (tasks,)."""

    start: Floats
    finish: Floats  # of a running task, as it would be if nothing changed
    co_runners: Floats  # the mean number of other tasks on its node; at least 1 if there was any


class Progress(NamedTuple):
    """The state between events. Lists of tasks are linked, and end with −1."""

    ready: Floats  # (tasks,): when the inputs that are known so far will be there
    waiting: Ints  # (tasks,): parents that have not ended
    accompanied: Ints  # (tasks,): 1 once it has had a co-runner
    link: Ints  # (tasks,): the next in its node's queue, or among its node's running tasks
    queued: Ints  # (nodes,): the next task to start
    running: Ints  # (nodes,): the latest task to start, of those that run
    active: Ints  # (nodes,): how many run
    used: Floats  # (nodes, resources): the shares that they hold
    clock: Floats  # (nodes,): the time of its last event
    crowding: Floats  # (nodes,): the integral of `active` − 1 up to `clock`
    ending: Ints  # (nodes,): the task whose end is its next event; −1 if that is a start
    due: Floats  # (nodes,): when that is


def new_progress(structure: Structure) -> Progress:
    tasks, nodes, resources = structure.shares.shape
    waiting, accompanied, link = np.zeros((3, tasks), np.int64)
    queued, running, active, ending = np.zeros((4, nodes), np.int64)
    clock, crowding, due = np.zeros((3, nodes))
    used = np.zeros((nodes, resources))
    of_tasks = (np.zeros(tasks), waiting, accompanied, link)
    return Progress(*of_tasks, queued, running, active, used, clock, crowding, ending, due)


@kernel(_nrt=False)
def follow_events(
    structure: Structure, layout: Layout, scenario: Scenario, state: Progress, times: TaskTimes
) -> None:
    _begin(structure, layout, scenario, state)
    for _ in range(2 * len(layout.order)):
        node, now = 0, np.inf
        for other in range(len(state.due)):
            if state.due[other] < now:
                node, now = other, state.due[other]
        if now == np.inf:  # a time has overflowed
            times.finish[:] = now
            return
        state.crowding[node] += (state.active[node] - 1) * (now - state.clock[node])
        state.clock[node] = now
        task = state.ending[node]
        if task < 0:
            _start(structure, scenario, state, times, node)
        else:
            _end(structure, scenario, state, times, node)
            _send(structure, layout, scenario, state, times, task)
        _find_next_event(structure, state, times, node)


@inner
def _begin(structure: Structure, layout: Layout, scenario: Scenario, state: Progress) -> None:
    for node in range(len(state.due)):
        state.queued[node] = state.running[node] = state.ending[node] = -1
        state.active[node], state.crowding[node] = 0, 0.0
        state.clock[node], state.due[node] = scenario.free[node], np.inf
        for resource in range(state.used.shape[1]):
            state.used[node, resource] = 0.0
    first_in = structure.edges.first_in
    for task in layout.order[::-1]:
        node = layout.node[task]
        input_s = scenario.factors[task] * structure.input_s[task, node]
        state.ready[task] = max(structure.release_s[task], input_s)
        state.waiting[task] = first_in[task + 1] - first_in[task]
        state.link[task], state.queued[node] = state.queued[node], task
        start = max(state.ready[task], state.clock[node])
        state.due[node] = np.inf if state.waiting[task] else start


@inner
def _start(
    structure: Structure, scenario: Scenario, state: Progress, times: TaskTimes, node: int
) -> None:
    task, now = state.queued[node], state.clock[node]
    seconds, other = scenario.seconds[task], state.running[node]
    state.accompanied[task] = other >= 0
    while other >= 0:
        state.accompanied[other] = 1
        seconds *= 1 + scenario.contention[task]
        times.finish[other] += (times.finish[other] - now) * scenario.contention[other]
        other = state.link[other]
    times.start[task], times.finish[task] = now, now + seconds
    times.co_runners[task] = state.crowding[node]  # until it ends
    state.queued[node], state.link[task] = state.link[task], state.running[node]
    state.running[node] = task
    state.active[node] += 1
    for resource in range(state.used.shape[1]):
        state.used[node, resource] += structure.shares[task, node, resource]


@inner
def _end(
    structure: Structure, scenario: Scenario, state: Progress, times: TaskTimes, node: int
) -> None:
    task, now = state.ending[node], state.clock[node]
    if state.running[node] == task:
        state.running[node] = state.link[task]
    other = state.running[node]
    while other >= 0:
        if state.link[other] == task:
            state.link[other] = state.link[task]
        if scenario.contention[other]:
            times.finish[other] = now + (times.finish[other] - now) / (
                1 + scenario.contention[other]
            )
        other = state.link[other]
    state.active[node] -= 1
    seconds, crowding = now - times.start[task], state.crowding[node] - times.co_runners[task]
    mean = crowding / seconds if seconds else state.active[node]
    times.co_runners[task] = max(mean, state.accompanied[task])
    for resource in range(state.used.shape[1]):
        left = state.used[node, resource] - structure.shares[task, node, resource]
        state.used[node, resource] = left if state.active[node] else 0.0


@inner
def _send(
    structure: Structure,
    layout: Layout,
    scenario: Scenario,
    state: Progress,
    times: TaskTimes,
    task: int,
) -> None:
    """Pass on the output of a task that has ended."""
    edges = structure.edges
    for edge in edges.out[edges.first_out[task] : edges.first_out[task + 1]]:
        child = edges.child[edge]
        node = layout.node[child]
        delay = transfer_s(structure.transfers, edge, layout.node[task], node)
        arrival = times.finish[task] + scenario.factors[child] * delay
        state.ready[child] = max(state.ready[child], arrival)
        state.waiting[child] -= 1
        if state.queued[node] == child and node != layout.node[task]:
            _find_next_event(structure, state, times, node)


@inner
def _find_next_event(structure: Structure, state: Progress, times: TaskTimes, node: int) -> None:
    task, ending, due = state.queued[node], -1, np.inf
    if task >= 0 and not state.waiting[task]:
        due = max(state.ready[task], state.clock[node])
        for resource in range(state.used.shape[1]):
            if state.used[node, resource] + structure.shares[task, node, resource] > FULL:
                due = np.inf
    other = state.running[node]
    while other >= 0:
        if times.finish[other] <= due:
            ending, due = other, times.finish[other]
        other = state.link[other]
    state.ending[node], state.due[node] = ending, due
