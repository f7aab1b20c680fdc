"""Strategies that place each task when it becomes ready, with no forecast.

Each chooses among the nodes that have all that the task demands, while one of them is up.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from offload.formats.resources import MEMORY
from offload.records import CO_RUNNERS, COMPLETED
from offload.runtime.protocol import Decision, NodeState, Task, View
from offload.strategies.backlog import Backlog, RunningMeans
from offload.strategies.past import Past

if TYPE_CHECKING:
    import pandas as pd

# What `TimeBalanced` learns from. The last two are read only where nodes are shared.
_LEARNED = ("kind", "node", "seconds", CO_RUNNERS, MEMORY)


class Random:
    """Any node that is up, with equal chances."""

    name = "random"

    def decide(self, view: View) -> Decision:
        assignments = {}
        for task in view.ready:
            nodes = view.suitable(task)
            assignments[task.id] = nodes[int(view.rng.integers(len(nodes)))]
        return Decision(assignments)


class RoundRobin:
    """The nodes that are up, in turn."""

    name = "round-robin"

    def __init__(self) -> None:
        self._turn = 0

    def decide(self, view: View) -> Decision:
        nodes, assignments = view.available, {}
        for task in view.ready:
            if task.demands and len(suitable := view.suitable(task)) < len(nodes):
                while nodes[self._turn % len(nodes)] not in suitable:
                    self._turn += 1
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
        nodes = view.nodes
        loads = {name: load(nodes[name]) for name in view.available} if tasks else {}
        assignments: dict[Hashable, str] = {}
        for task in tasks:
            distances = {
                name: (
                    view.fetch_s(task, name),
                    loads[name] + share(nodes[name], task),
                )
                for name in view.suitable(task)
            }
            assignments[task.id] = best = min(distances, key=distances.__getitem__)
            loads[best] = distances[best][1]
        return Decision(assignments)


def load(node: NodeState) -> float:
    if not node.capacities:
        return len(node.queue) + (node.running is not None)
    return sum(share(node, task) for task in (*node.running_tasks, *node.queue))


def share(node: NodeState, task: Task) -> float:
    """Of the capacity of which it takes most; all of a node that is not shared."""
    if not node.capacities:
        return 1
    held = node.demands(task)
    return max(
        held[name] / capacity if capacity else 0 for name, capacity in node.capacities.items()
    )


class TimeBalanced:
    """The node where the task would end first, downloads included.

    Runtimes are running means by kind and node, over `history` and the tasks that end meanwhile.
    On a shared node it counts on the room that there is, allows for the slowdown that the records
    show, the task's own and its neighbours', and reserves the memory that the kind has used.
    """

    name = "time-balanced"

    def __init__(self, history: pd.DataFrame | None = None) -> None:
        self._means, self._seen = RunningMeans(), 0
        self._past = None if history is None else Past(history, _LEARNED[:3], (*_LEARNED, "status"))
        self._learned: tuple[str, ...] = ()  # of `_LEARNED`, once it has seen the nodes

    def decide(self, view: View) -> Decision:
        self._learn(view)
        ready = view.ready
        backlogs = {n: Backlog(view, n, self._means) for n in view.available} if ready else {}
        assignments, demands = {}, {}
        for task in ready:
            costs = {name: backlogs[name].cost_s(task) for name in view.suitable(task)}
            assignments[task.id] = best = min(costs, key=costs.__getitem__)
            backlogs[best].add(task)
            if reservation := backlogs[best].reservation(task):
                demands[task.id] = reservation
        return Decision(assignments, demands=demands)

    def _learn(self, view: View) -> None:
        if not self._learned:
            shared = any(node.capacities for node in view.nodes.values())
            self._learned = _LEARNED if shared else _LEARNED[:3]
            if self._past:
                self._means = self._past.learned(_means_of, self._learned)
        for row in view.records_since(self._seen, signals=False):
            self._seen += 1
            if row["status"] == COMPLETED:
                self._means.learn(*(row[name] for name in self._learned))


def _means_of(history: pd.DataFrame, columns: tuple[str, ...]) -> RunningMeans:
    means, kept = RunningMeans(), history[list(_LEARNED[:3])].notna().all(axis=1)
    if "status" in history:
        kept &= (history["status"] == COMPLETED).fillna(False)
    for cells in history[kept].reindex(columns=columns).to_numpy().tolist():
        means.learn(*cells)
    return means
