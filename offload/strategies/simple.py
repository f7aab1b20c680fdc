"""Strategies that place each task when it becomes ready, with no forecast."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import TYPE_CHECKING

from offload.records import COMPLETED
from offload.runtime.protocol import Decision, Task, View

if TYPE_CHECKING:
    import pandas as pd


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
    """The node nearest the task's data; among equals, the one with the fewest tasks."""

    name = "closest"

    def decide(self, view: View) -> Decision:
        tasks = view.ready
        nodes = [view.nodes[name] for name in view.available] if tasks else []
        counts = {node.name: len(node.queue) + (node.running is not None) for node in nodes}
        assignments: dict[Hashable, str] = {}
        for task in tasks:
            distances = {name: (view.fetch_s(task, name), count) for name, count in counts.items()}
            node = min(distances, key=distances.__getitem__)
            assignments[task.id] = node
            counts[node] += 1
        return Decision(assignments)


class TimeBalanced:
    """The node where the task would end first, downloads included.

    Runtimes are running means by kind and node, over `history` and the tasks that end meanwhile.
    """

    name = "time-balanced"

    def __init__(self, history: pd.DataFrame | None = None) -> None:
        # Keyed by (kind, node), with None for "any".
        self._totals: dict[tuple[str | None, str | None], float] = defaultdict(float)
        self._counts: dict[tuple[str | None, str | None], int] = defaultdict(int)
        self._seen = 0
        if history is not None:
            if "status" in history:
                history = history[history["status"] == COMPLETED]
            for row in history[["kind", "node", "seconds"]].dropna().to_numpy().tolist():
                self._learn(*row)

    def decide(self, view: View) -> Decision:
        for row in view.records_since(self._seen):
            self._seen += 1
            if row["status"] == COMPLETED:
                self._learn(row["kind"], row["node"], row["seconds"])
        ready = view.ready
        free_in = {node: self._backlog_s(view, node) for node in view.available} if ready else {}
        assignments = {}
        for task in ready:
            ends = {node: self._end_s(view, task, node, free) for node, free in free_in.items()}
            assignments[task.id] = best = min(ends, key=ends.__getitem__)
            free_in[best] = ends[best]
        return Decision(assignments)

    def _learn(self, kind: str, node: str, seconds: float) -> None:
        for key in ((kind, node), (kind, None), (None, None)):
            self._totals[key] += seconds
            self._counts[key] += 1

    def _mean_s(self, kind: str, node: str) -> float:
        """The most specific mean that there is; before any record, all tasks count the same."""
        for key in ((kind, node), (kind, None), (None, None)):
            if count := self._counts.get(key):
                return self._totals[key] / count
        return 1.0

    def _end_s(self, view: View, task: Task, node: str, free_in: float) -> float:
        return max(free_in, view.fetch_s(task, node)) + self._mean_s(task.kind, node)

    def _backlog_s(self, view: View, node: str) -> float:
        state, free_in = view.nodes[node], 0.0
        if state.running is not None:
            free_in = max(0.0, self._mean_s(state.running.kind, node) - state.running_for_s)
        for task in state.queue:
            free_in = self._end_s(view, task, node, free_in)
        return free_in
