"""A strategy's view of the runtime. It shows only what a real orchestrator could know."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from offload.records import NODE_STATE, Readings
from offload.runtime.capacity import Amounts, held, suits
from offload.runtime.protocol import Task
from offload.runtime.state import NO_READINGS, Node, statistics

if TYPE_CHECKING:
    from offload.runtime.runtime import Runtime


class NodeView:
    """Meets `offload.NodeState`."""

    def __init__(self, node: Node[Any], runtime: Runtime[Any, Any]) -> None:
        self.name, self._node, self._runtime = node.name, node, runtime
        self.capacities: Amounts = MappingProxyType(node.capacities)

    def __repr__(self) -> str:
        return f"<node {self.name}>"

    @property
    def up(self) -> bool:
        return self._node.up

    def demands(self, task: Task) -> Amounts:
        node, job = self._node, self._runtime.jobs.get(task.id)
        return node.holding(job) if job else held(task.demands, node.capacities)

    @property
    def running_tasks(self) -> Mapping[Task, float]:
        running, runtime = {}, self._runtime
        for job in self._node.running:
            seconds = runtime.now_s - job.start_s
            running[runtime.tasks[job.task.id]] = seconds if seconds > 0.0 else 0.0
        return running

    @property
    def running(self) -> Task | None:
        for job in self._node.running:
            return self._runtime.tasks[job.task.id]
        return None

    @property
    def running_for_s(self) -> float:
        return next(iter(self.running_tasks.values()), 0.0)

    @property
    def queue(self) -> Sequence[Task]:
        return [job.task for job in self._node.queue]

    @property
    def cpu_percent(self) -> float:
        return self._readings()[0]

    @property
    def temperature_c(self) -> float:
        return self._readings()[1]

    @property
    def memory_percent(self) -> float:
        return self._readings()[2]

    @property
    def predictors(self) -> Mapping[str, float]:
        node = self._node
        readings = node.read_background(self._runtime.now_s) if node.up else NO_READINGS
        return dict(zip(NODE_STATE, (*readings, *statistics(node.previous)), strict=True))

    def _readings(self) -> Readings:
        return self._node.read(self._runtime.now_s) if self.up else NO_READINGS


class ClusterView:
    """Meets `offload.View`."""

    def __init__(self, runtime: Runtime[Any, Any], rng: np.random.Generator) -> None:
        self._runtime, self.rng = runtime, rng
        self._suits: dict[Hashable, set[str]] = {}  # by demands, the nodes that have them
        self.tasks: Mapping[Hashable, Task] = MappingProxyType(runtime.tasks)
        self.nodes: Mapping[str, NodeView] = MappingProxyType(
            {name: NodeView(node, runtime) for name, node in runtime.nodes.items()}
        )

    @property
    def now_s(self) -> float:
        return self._runtime.now_s

    @property
    def batch(self) -> int:
        return self._runtime.batch

    @property
    def ready(self) -> Sequence[Task]:
        return [*self._runtime.ready.values()]

    @property
    def available(self) -> Sequence[str]:
        return self._runtime.available

    @property
    def records(self) -> pd.DataFrame:
        return self._runtime.journal.frame()

    def suitable(self, task: Task) -> Sequence[str]:
        runtime = self._runtime
        if not runtime.capacity_names:
            return runtime.available
        if (key := tuple(task.demands.items())) not in self._suits:
            nodes = runtime.nodes.values()
            self._suits[key] = {node.name for node in nodes if suits(task.demands, node.capacities)}
        return [name for name in runtime.available if name in self._suits[key]] or runtime.available

    def records_since(self, count: int, *, signals: bool = True) -> Sequence[Mapping[str, Any]]:
        return self._runtime.journal.since(count, signals)

    def node_of(self, task: Hashable) -> str | None:
        node = self._runtime.jobs[task].node
        return None if node is None else str(node.name)

    def replicas(self, data: str) -> Sequence[str]:
        return self._runtime.replicas(data)

    def link(self, source: str, target: str) -> tuple[float, float]:
        return self._runtime.link(source, target)

    def fetch_s(self, task: Task, node: str) -> float:
        return self._runtime.fetch_s(self._runtime.jobs[task.id], node)
