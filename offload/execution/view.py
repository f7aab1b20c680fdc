"""A strategy's window on real workers. It stands still while the strategy decides."""

from collections.abc import Hashable, Mapping, Sequence
from math import nan
from types import MappingProxyType
from typing import Any

import numpy as np
import pandas as pd

from offload.execution.books import Books, Site
from offload.execution.courier import Courier
from offload.execution.journal import Journal
from offload.records import NODE_STATE
from offload.runtime.protocol import Task


class WorkerView:
    """Meets `offload.NodeState`."""

    def __init__(self, site: Site, view: "ClusterView") -> None:
        self.name, self._site, self._view = site.name, site, view

    def __repr__(self) -> str:
        return f"<node {self.name}>"

    @property
    def up(self) -> bool:
        return self._site.up

    @property
    def running(self) -> Task | None:
        job = self._site.job
        return None if job is None else self._view.tasks[job.task.id]

    @property
    def running_for_s(self) -> float:
        return 0.0 if self._site.job is None else max(0.0, self._view.now_s - self._site.start_s)

    @property
    def queue(self) -> Sequence[Task]:
        return [job.task for job in self._site.queue]

    @property
    def cpu_percent(self) -> float:
        return self._site.readings[0] if self.up else nan

    @property
    def temperature_c(self) -> float:
        return self._site.readings[1] if self.up else nan

    @property
    def memory_percent(self) -> float:
        return self._site.readings[2] if self.up else nan

    @property
    def predictors(self) -> Mapping[str, float]:
        site, cpu, memory = self._site, self.cpu_percent, self.memory_percent
        if site.job is not None:  # The running task's own CPU and memory will be gone.
            cpu, _, memory = site.dispatch_readings
        return dict(zip(NODE_STATE, (cpu, self.temperature_c, memory, *site.previous), strict=True))


class ClusterView:
    """Meets `offload.View`."""

    def __init__(
        self, books: Books, courier: Courier, journal: Journal, rng: np.random.Generator
    ) -> None:
        self._books, self._courier, self._journal = books, courier, journal
        self.rng, self.now_s = rng, 0.0
        self.tasks: Mapping[Hashable, Task] = MappingProxyType(books.tasks)
        self.nodes: Mapping[str, WorkerView] = MappingProxyType(
            {name: WorkerView(site, self) for name, site in books.sites.items()}
        )

    @property
    def ready(self) -> Sequence[Task]:
        jobs = map(self._books.jobs.__getitem__, self.tasks)
        return [j.task for j in jobs if j.site is None and all(p.done for p in j.parents)]

    @property
    def available(self) -> Sequence[str]:
        return tuple(name for name, site in self._books.sites.items() if site.up)

    @property
    def records(self) -> pd.DataFrame:
        return self._journal.frame()

    def records_since(self, count: int) -> Sequence[Mapping[str, Any]]:
        return [dict(row) for row in self._journal.rows[count:]]

    def node_of(self, task: Hashable) -> str | None:
        site = self._books.jobs[task].site
        return None if site is None else site.name

    def replicas(self, data: str) -> Sequence[str]:
        return self._courier.replicas(data)

    def link(self, source: str, target: str) -> tuple[float, float]:
        return self._courier.network.link(source, target)

    def fetch_s(self, task: Task, node: str) -> float:
        return self._courier.fetch_s(self._books.jobs[task.id], node, self.now_s)
