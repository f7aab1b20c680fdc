"""A strategy's window on the cluster. It shows only what a real orchestrator could know."""

from collections.abc import Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd
import simpy

from offload.records import NODE_STATE
from offload.strategies import Task
from sim.engine.cluster import Cluster
from sim.engine.state import Site
from sim.physics import signals
from sim.physics.network import BYTES_PER_MBIT


class SiteView:
    """Meets `offload.NodeState`."""

    def __init__(self, site: Site, env: simpy.Environment) -> None:
        self.name, self._site, self._env = site.name, site, env

    def __repr__(self) -> str:
        return f"<node {self.name}>"

    @property
    def up(self) -> bool:
        return self._site.machine.up

    @property
    def running(self) -> Task | None:
        return None if self._site.job is None else self._site.job.task

    @property
    def running_for_s(self) -> float:
        return 0.0 if self._site.job is None else self._env.now - self._site.start_s

    @property
    def queue(self) -> Sequence[Task]:
        return [job.task for job in self._site.queue]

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
        site = self._site
        # Between tasks the readings show the node's other work. During one they would add the
        # task's own CPU and memory, so those two keep their values from its dispatch.
        cpu, temperature, memory = self._readings()
        if site.job is not None:
            cpu, _, memory = site.readings
        values = (cpu, temperature, memory, *signals.read(site.previous))
        return dict(zip(NODE_STATE, values, strict=True))

    def _readings(self) -> tuple[float, float, float]:
        return self._site.machine.read(self._env.now) if self.up else (np.nan,) * 3


class ClusterView:
    """Meets `offload.View`."""

    def __init__(self, cluster: Cluster, rng: np.random.Generator) -> None:
        self._cluster, self.rng = cluster, rng
        self.tasks: Mapping[Hashable, Task] = MappingProxyType(cluster.tasks)
        self.nodes: Mapping[str, SiteView] = MappingProxyType(
            {name: SiteView(site, cluster.env) for name, site in cluster.sites.items()}
        )

    @property
    def now_s(self) -> float:
        return self._cluster.env.now

    @property
    def ready(self) -> Sequence[Task]:
        return [*self._cluster.ready.values()]

    @property
    def available(self) -> Sequence[str]:
        return self._cluster.available

    @property
    def records(self) -> pd.DataFrame:
        return self._cluster.journal.frame()

    def records_since(self, count: int) -> Sequence[Mapping[str, Any]]:
        return self._cluster.journal.since(count)

    def node_of(self, task: Hashable) -> str | None:
        site = self._cluster.jobs[task].site
        return None if site is None else site.name

    def replicas(self, data: str) -> Sequence[str]:
        return self._cluster.downloads.replicas(data)

    def link(self, source: str, target: str) -> tuple[float, float]:
        route = self._cluster.downloads.network.route(source, target)
        return route.capacity / BYTES_PER_MBIT, route.latency_s

    def fetch_s(self, task: Task, node: str) -> float:
        return self._cluster.downloads.fetch_s(task, node)
