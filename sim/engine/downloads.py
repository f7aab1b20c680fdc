"""Getting each task's inputs to its node: data sets from the nearest copy, outputs from parents."""

from collections.abc import Callable, Hashable, Mapping
from math import nan

import simpy

from sim.engine.state import SimulatedJob, SimulatedNode
from sim.physics.network import Flow, Network, Route
from sim.spec.testbed import ORCHESTRATOR, Testbed


class Download(Flow):
    """An input on its way. Tasks on one node share the download of a data set."""

    __slots__ = ("began_s", "data", "jobs", "parent", "source", "target")

    began_s: float
    data: str | None
    jobs: list[SimulatedJob]
    parent: SimulatedJob | None
    source: str
    target: str


class Downloads:
    """Calls `arrived` with a job's node when the last input that it was waiting for is there."""

    def __init__(
        self,
        env: simpy.Environment,
        testbed: Testbed,
        nodes: Mapping[str, SimulatedNode],
        jobs: Mapping[Hashable, SimulatedJob],
        arrived: Callable[[SimulatedNode], None],
    ) -> None:
        self._env, self._nodes, self._jobs, self._arrived = env, nodes, jobs, arrived
        self.network = Network(env, testbed.uplinks(), self._deliver)
        self.active: dict[Download, None] = {}
        self._holders: dict[str, dict[str, None]] = {}
        self._shared: dict[tuple[str, str], Download] = {}  # by data set and target

    def place(self, replicas: Mapping[str, list[str]]) -> None:
        """Begin a batch. Its data is new, so earlier copies are of no use."""
        self._holders = {name: dict.fromkeys(nodes) for name, nodes in replicas.items()}

    def replicas(self, data: str) -> list[str]:
        return [node for node in self._holders[data] if self._nodes[node].up]

    def request(self, job: SimulatedJob, target: str) -> None:
        """Start to move all of a job's inputs that exist."""
        task = job.task
        for name in task.data:
            if shared := self._shared.get((name, target)):
                shared.jobs.append(job)
                job.downloads[shared] = None
            elif target not in self._holders[name]:
                self._shared[name, target] = self._start([job], name, None, task.data[name], target)
        for key in task.after:
            parent = self._jobs[key]
            if parent.done and parent.node is not job.node:
                self._start([job], None, parent, task.after[key], target)

    def send(self, parent: SimulatedJob, job: SimulatedJob, target: str) -> None:
        if parent.node is not self._nodes[target]:
            self._start([job], None, parent, job.task.after[parent.task.id], target)

    def withdraw(self, job: SimulatedJob) -> None:
        """Stop what is on its way for this job alone."""
        for download in job.downloads:
            download.jobs.remove(job)
            if not download.jobs:
                self.network.cancel(download)
                self._forget(download)
        job.downloads.clear()
        job.download_s, job.slowdown = 0.0, nan

    def reroute(self, failed: str) -> None:
        """Start again, from another copy, what a failed node was sending."""
        for old in [download for download in self.active if download.source == failed]:
            self.network.cancel(old)
            self._forget(old)
            new = self._start(old.jobs, old.data, old.parent, old.size, old.target)
            new.began_s = old.began_s
            for job in old.jobs:
                del job.downloads[old]
            if old.data is not None:
                self._shared[old.data, old.target] = new

    def fetch_s(self, job: SimulatedJob, target: str) -> float:
        task, now, longest = job.task, self._env.now, 0.0
        if job.node is self._nodes[target]:
            return max((d.route.seconds(d.left_at(now)) for d in job.downloads), default=0.0)
        for name, size in task.data.items():
            if shared := self._shared.get((name, target)):
                longest = max(longest, shared.route.seconds(shared.left_at(now)))
            elif target not in self._holders[name]:
                longest = max(longest, self._nearest(name, size, target)[1].seconds(size))
        for parent, size in task.after.items():
            if self._jobs[parent].done:
                route = self.network.route(self._holder(self._jobs[parent]), target)
                longest = max(longest, route.seconds(size))
        return longest

    @staticmethod
    def _holder(parent: SimulatedJob) -> str:
        """The orchestrator keeps every output, and serves it while its node is down."""
        node = parent.node
        return node.name if node is not None and node.up else ORCHESTRATOR

    def _nearest(self, data: str, size: float, target: str) -> tuple[str, Route]:
        """The quickest copy on idle links; among equals, the one that is sending least."""
        if not self._holders[data]:
            return ORCHESTRATOR, self.network.route(ORCHESTRATOR, target)
        hosts = (*self.replicas(data), ORCHESTRATOR)
        return min(
            ((host, self.network.route(host, target)) for host in hosts),
            key=lambda copy: (copy[1].seconds(size), len(copy[1].links[0].flows)),
        )

    def _start(
        self,
        jobs: list[SimulatedJob],
        data: str | None,
        parent: SimulatedJob | None,
        size: float,
        target: str,
    ) -> Download:
        if parent is not None:
            source = self._holder(parent)
            route = self.network.route(source, target)
        else:
            assert data is not None
            source, route = self._nearest(data, size, target)
        now = self._env.now
        download = Download(route, size, now)
        download.began_s, download.jobs = now, jobs
        download.data, download.parent = data, parent
        download.source, download.target = source, target
        for job in jobs:
            job.downloads[download] = None
        self.active[download] = None
        self.network.start(download)
        return download

    def _forget(self, download: Download) -> None:
        del self.active[download]
        if download.data is not None:
            del self._shared[download.data, download.target]

    def _deliver(self, download: Download) -> None:
        self._forget(download)
        if download.data is not None:
            self._holders[download.data][download.target] = None
        seconds = self._env.now - download.began_s
        alone = download.route.seconds(download.size)
        for job in download.jobs:
            del job.downloads[download]
            if seconds > job.download_s and alone:
                job.download_s, job.slowdown = seconds, seconds / alone
        self._arrived(self._nodes[download.target])
