"""A plan's queues, of which each node gets only as much as it can run without overheating."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from math import inf

from offload.runtime.protocol import Decision, Task, View
from offload.strategies.heat.control import HeatControl

_SHORTEST_WAKE_S = 0.1
_RECHECK_S = 1.0  # for a node on which no task has started or ended
_OVERRUN = 1.5  # times the planned wait


class Queues:
    def __init__(self) -> None:
        self.overrun = False  # whether a node must cool for much longer than was planned
        self._held: dict[str, list[Task]] = {}  # by node: the end of its queue, which it lacks
        self._demands: Mapping[Hashable, Mapping[str, float]] = {}
        self._checked: dict[
            str, tuple[tuple[int, int], float]
        ] = {}  # with its tasks then, and when
        self._wake_at_s = -inf

    def planned(self, view: View) -> dict[str, list[Task]]:
        """By node that is up, the tasks that have yet to start there, in order."""
        queues = {node: list(view.nodes[node].queue) for node in view.available}
        for node in self._held.keys() & queues.keys():
            held = (task for task in self._held[node] if view.tasks.get(task.id) is task)
            queues[node] += [task for task in held if view.node_of(task.id) is None]
        return queues

    def release(
        self, view: View, heat: HeatControl, decision: Decision, slack_s: float
    ) -> Decision:
        """`decision` assigns every task that has not started, or none. Hold back what must wait."""
        self.overrun = False
        if not heat.on and not self._held:
            return decision
        if plan := decision.assignments:
            queues: dict[str, list[Task]] = {node: [] for node in view.available}
            for task, node in plan.items():
                queues[node].append(view.tasks[task])
            self._demands, self._held, self._checked = decision.demands, {}, {}
        else:
            queues = self.planned(view)
        assignments: dict[Hashable, str] = {}
        withdrawn, wake_s = [], inf
        for node, queue in queues.items():
            if not self._is_due(view, node, len(queue)):
                continue
            count, wait_s = heat.admit(view, node, queue)
            assignments |= {t.id: node for t in queue[:count] if plan or not view.node_of(t.id)}
            withdrawn += [task.id for task in queue[count:] if view.node_of(task.id)]
            self._held[node] = queue[count:]
            if wait_s:
                planned_s = heat.planned_waits_s[node][queue[0].id]
                self.overrun |= wait_s > _OVERRUN * planned_s + slack_s
                wake_s = min(wake_s, wait_s / 2)  # since the node may cool sooner
                del self._checked[node]
        self._held = {node: tasks for node, tasks in self._held.items() if tasks}
        return replace(
            decision,
            assignments=assignments,
            demands={task: self._demands[task] for task in assignments if task in self._demands},
            withdrawn=withdrawn,
            wake_s=self._wake_s(view.now_s, 0.0 if self.overrun else wake_s),
        )

    def _is_due(self, view: View, node: str, waiting: int) -> bool:
        tasks, last = (waiting, len(view.nodes[node].running_tasks)), self._checked.get(node)
        if last and last[0] == tasks and view.now_s < last[1] + _RECHECK_S:
            return False
        self._checked[node] = tasks, view.now_s
        return True

    def _wake_s(self, now_s: float, wake_s: float) -> float | None:
        """None if there is no need, or an earlier wake-up is still to come."""
        wake_s = max(wake_s, _SHORTEST_WAKE_S)
        if wake_s == inf or now_s + 1e-6 < self._wake_at_s <= now_s + wake_s:
            return None
        self._wake_at_s = now_s + wake_s
        return wake_s
