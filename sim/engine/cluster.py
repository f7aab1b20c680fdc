"""Tasks on nodes: arrival, queueing, dispatch, completion, failure and retry."""

from collections.abc import Hashable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL

from offload.records import COMPLETED, NODE_FAILED
from offload.strategies import Task
from sim.engine.downloads import Downloads
from sim.engine.journal import Journal
from sim.engine.state import Job, Site
from sim.physics.machine import Machine
from sim.physics.signals import Signals
from sim.spec.testbed import Testbed
from sim.spec.work import Work
from sim.spec.workload import Batch


class Cluster:
    """Carries out assignments. It sets `changed` whenever a strategy should be asked again."""

    def __init__(self, testbed: Testbed, seed: np.random.SeedSequence, sampling: bool) -> None:
        self.env = simpy.Environment(0.0)
        self._retries = testbed.retries
        self._monitor = np.random.default_rng(seed) if sampling else None
        self.sites = {
            node.name: Site(Machine(node, testbed.ambient_c, partial(_stream, seed, node.name)))
            for node in testbed.nodes
        }
        self.available: tuple[str, ...] = tuple(self.sites)
        self.jobs: dict[Hashable, Job] = {}  # every task of this batch that has arrived
        self.tasks: dict[Hashable, Task] = {}  # those that have not ended
        self.ready: dict[Job, Task] = {}
        self.abandoned: list[Hashable] = []
        self.downloads = Downloads(self.env, testbed, self.sites, self.jobs, self._input_arrived)
        self.journal = Journal(testbed)
        self.batch = self.running = 0
        self.changed = False
        self.coming: list[Work] = []  # the next to arrive is last
        self.began_s = 0.0
        self._touched: dict[Site, None] = {}
        for site in self.sites.values():
            site.alarm, site.on_end = self.env.event().succeed(), [partial(self._end, site)]
            if site.machine.node.failures:
                self._at(site.machine.switch_s, self._switch, site)

    def begin(self, number: int, batch: Batch) -> None:
        self.batch, self.began_s = number, self.env.now
        self.jobs.clear()
        self.abandoned = []
        self.downloads.place(batch.replicas)
        self.coming = sorted(batch.work, key=attrgetter("arrival_s"))[::-1]
        if self.coming:
            self._at(self.began_s + self.coming[-1].arrival_s, self._arrive)

    def assign(self, job: Job, site: Site) -> None:
        if job.site is site:
            site.queue.move_to_end(job)
            self._touched[site] = None
            return
        if job.site is not None:
            self._unqueue(job)
        self.ready.pop(job, None)
        job.site = site
        site.queue[job] = None
        self.downloads.request(job, site.name)
        if not job.downloads:
            self._touched[site] = None

    def dispatch(self) -> None:
        """Start what can start. It follows a decision, so a replan precedes the next task."""
        if self._touched:
            for site in self._touched:
                if site.queue:
                    self._start_next(site)
            self._touched.clear()

    def stalled(self) -> bool:
        """Whether only a new decision can move any task forward."""
        return bool(self.tasks) and not (self.running or self.coming or self.downloads.active)

    def energy_j(self) -> float:
        """All that the nodes have used so far. Only exact while no task runs."""
        for site in self.sites.values():
            site.machine.idle_until(self.env.now)
        return sum(site.machine.energy_j for site in self.sites.values())

    def _at(self, time_s: float, callback: Any, value: Any = None) -> None:
        seconds = time_s - self.env.now
        simpy.Timeout(self.env, seconds if seconds > 0.0 else 0.0, value).callbacks.append(callback)

    def _arrive(self, event: simpy.Event) -> None:
        coming, jobs, now = self.coming, self.jobs, self.env.now
        arrival_s = coming[-1].arrival_s
        while coming and coming[-1].arrival_s == arrival_s:
            job = Job(coming.pop(), now)
            task = job.task
            jobs[task.id], self.tasks[task.id], doomed = job, task, False
            for name in task.after:
                parent = jobs[name]
                if not parent.done:
                    parent.children.append(job)
                    job.waiting += 1
                    doomed = doomed or parent.abandoned
            if doomed:
                self._abandon([job])
            elif not job.waiting:
                self.ready[job] = job.task
        if coming:
            self._at(self.began_s + coming[-1].arrival_s, self._arrive)
        self.changed = True

    def _input_arrived(self, site: Site) -> None:
        if self.changed:
            self._touched[site] = None
        else:
            self._start_next(site)

    def _start_next(self, site: Site) -> None:
        if site.job is not None or not site.queue:
            return
        job = next(iter(site.queue))
        if job.waiting or job.downloads:
            return
        del site.queue[job]
        job.attempt += 1
        self.running += 1
        site.job = job
        site.start_s = now = self.env.now
        machine = site.machine
        site.readings = machine.read(now)
        site.run = machine.run(job.work, now)
        if site.run[0] != NODE_FAILED:
            end_s = machine.time_s
            seconds = end_s - now if end_s > now else 0.0
            site.alarm.callbacks = site.on_end
            self.env.schedule(site.alarm, NORMAL, seconds)

    def _end(self, site: Site, _: simpy.Event | None = None) -> None:
        job = site.job
        assert job is not None
        self.journal.add(self.batch, job, site)
        if self._monitor is not None:
            site.previous = Signals(site.machine, self._monitor)
        site.job, self.changed = None, True
        if site.queue:
            self._touched[site] = None
        self.running -= 1
        if site.run[0] == COMPLETED:
            self._complete(job)
        elif job.attempt > self._retries:
            job.site = None
            self._abandon([job])
        else:
            self._release(job)

    def _complete(self, job: Job) -> None:
        job.done = True
        del self.tasks[job.task.id]
        for child in job.children:
            child.waiting -= 1
            if not child.waiting:
                child.ready_s = self.env.now
            if child.site is not None:
                self.downloads.send(job, child, child.site.name)
                self._touched[child.site] = None
            elif not child.waiting and not child.abandoned:
                self.ready[child] = child.task

    def _unqueue(self, job: Job) -> None:
        assert job.site is not None
        del job.site.queue[job]
        self._touched[job.site] = None
        self.downloads.withdraw(job)
        job.site = None

    def _release(self, job: Job) -> None:
        """Hand back to the strategy a task that is in no queue."""
        self.downloads.withdraw(job)
        job.site = None
        if not job.waiting:
            self.ready[job] = job.task

    def _abandon(self, jobs: list[Job]) -> None:
        """Give up on tasks and on all that depends on them."""
        for job in jobs:  # grows as it is walked
            if not job.abandoned:
                job.abandoned = True
                if job.site is not None:
                    self._unqueue(job)
                del self.tasks[job.task.id]
                self.abandoned.append(job.task.id)
                jobs.extend(job.children)

    def _switch(self, event: Any) -> None:
        site: Site = event.value
        site.machine.switch()
        if not site.machine.up:
            if site.job is not None:
                self._end(site)
            while site.queue:
                self._release(site.queue.popitem(last=False)[0])
            self.downloads.reroute(site.name)
        self.available = tuple(name for name, site in self.sites.items() if site.machine.up)
        self.changed = True
        self._at(site.machine.switch_s, self._switch, site)


def _stream(seed: np.random.SeedSequence, node: str, purpose: int) -> np.random.Generator:
    """A node's streams follow its name, so that adding a node leaves the others' luck alone."""
    key = (*seed.spawn_key, *node.encode(), 256, purpose)
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))
