"""Strategies that place each task when it becomes ready, with no forecast."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

from offload.records import CO_RUNNERS, COMPLETED
from offload.runtime.capacity import MEMORY_BYTES, largest_share
from offload.runtime.protocol import Decision, NodeState, Task, View
from offload.strategies.backlog import Backlog, RunningMeans

if TYPE_CHECKING:
    import pandas as pd

# What `TimeBalanced` learns from. The last two are read only where nodes are shared.
_LEARNED = ("kind", "node", "seconds", CO_RUNNERS, MEMORY_BYTES)


class Random:
    """Any node that is up, with equal chances."""

    name = "random"

    def decide(self, view: View) -> Decision:
        nodes, draw = view.available, view.rng.integers
        return Decision({task.id: nodes[int(draw(len(nodes)))] for task in view.ready})


class RoundRobin:
    """The nodes that are up, in turn."""

    name = "round-robin"

    def __init__(self) -> None:
        self._turn = 0

    def decide(self, view: View) -> Decision:
        nodes, assignments = view.available, {}
        for task in view.ready:
            assignments[task.id] = nodes[self._turn % len(nodes)]
            self._turn += 1
        return Decision(assignments)


class Closest:
    """The node nearest the task's data; among equals, the one that would have the least load.

    A task's load is the share of the node that it holds, which is all of one that is not shared.
    """

    name = "closest"

    def decide(self, view: View) -> Decision:
        tasks = view.ready
        nodes = [view.nodes[name] for name in view.available] if tasks else []
        loads = {node.name: _load(node, [*node.running_tasks, *node.queue]) for node in nodes}
        assignments: dict[Hashable, str] = {}
        for task in tasks:
            distances = [view.fetch_s(task, node.name) for node in nodes]
            least = min(distances)
            nearest = (node for node, far in zip(nodes, distances, strict=True) if far == least)
            after = {node.name: loads[node.name] + _load(node, [task]) for node in nearest}
            assignments[task.id] = best = min(after, key=after.__getitem__)
            loads[best] = after[best]
        return Decision(assignments)


def _load(node: NodeState, tasks: Sequence[Task]) -> float:
    if not (tasks and (capacities := node.capacities)):
        return len(tasks)
    return sum(largest_share(node.demands(task), capacities) for task in tasks)


class TimeBalanced:
    """The node where the task would end first, downloads included.

    Runtimes are running means by kind and node, over `history` and the tasks that end meanwhile.
    On a shared node it counts on the room that there is, allows for the slowdown that the records
    show, the task's own and its neighbours', and reserves the memory that the kind has used.
    """

    name = "time-balanced"

    def __init__(self, history: pd.DataFrame | None = None) -> None:
        self._means, self._seen = RunningMeans(), 0
        self._unlearned: list[list[Any]] = []  # rows of `_LEARNED`
        self._shared: bool | None = None  # whether some node is, once it has seen them
        if history is not None:
            if "status" in history:
                history = history[history["status"] == COMPLETED]
            history = history.dropna(subset=list(_LEARNED[:3]))
            columns = [history[n] if n in history else [0.0] * len(history) for n in _LEARNED]
            self._unlearned = list(map(list, zip(*columns, strict=True)))

    def decide(self, view: View) -> Decision:
        self._learn(view)
        ready = view.ready
        backlogs = [Backlog(view, name, self._means) for name in view.available] if ready else []
        assignments, demands = {}, {}
        for task in ready:
            costs = [backlog.cost_s(task) for backlog in backlogs]
            best = backlogs[costs.index(min(costs))]
            best.add(task)
            assignments[task.id] = best.name
            if reservation := best.reservation(task):
                demands[task.id] = reservation
        return Decision(assignments, demands=demands)

    def _learn(self, view: View) -> None:
        if self._shared is None:
            self._shared = any(node.capacities for node in view.nodes.values())
        rows, self._unlearned = self._unlearned, []
        for row in view.records_since(self._seen):
            self._seen += 1
            if row["status"] == COMPLETED:
                rows.append([row.get(name) for name in _LEARNED])
        for row in rows:
            self._means.learn(*(row if self._shared else row[:3]))
