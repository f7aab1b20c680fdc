"""The runtime on SimPy: it turns the physics of nodes and links into the runtime's events."""

from collections.abc import Hashable
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
import simpy
from simpy.events import NORMAL

from offload.formats.resources import CORES
from offload.records import COMPLETED, NODE_FAILED
from offload.runtime.runtime import Runtime
from sim.engine.downloads import Downloads
from sim.engine.state import SimulatedJob, SimulatedNode
from sim.physics.machine import OUT_OF_MEMORY, Machine, Run, Stretch
from sim.physics.network import BYTES_PER_MBIT
from sim.physics.sharing import SharedMachine
from sim.physics.signals import Signals
from sim.spec.testbed import Node, Testbed
from sim.spec.work import Work
from sim.spec.workload import Batch


class Cluster(Runtime[SimulatedJob, SimulatedNode]):
    """The busiest methods name `Runtime` outright, which is quicker than `super()`."""

    coming: list[Work]  # the next to arrive is last

    def __init__(
        self,
        testbed: Testbed,
        strategy_name: str,
        seed: np.random.SeedSequence,
        rng: np.random.Generator,
        sampling: bool,
    ) -> None:
        """`seed` is for the nodes, and `rng` for the strategy."""
        nodes = (_node(testbed, node, seed) for node in testbed.nodes)
        super().__init__(nodes, strategy_name, rng)
        self.env = simpy.Environment(0.0)
        self.downloads = Downloads(self.env, testbed, self.nodes, self.jobs, self._try_next)
        self.coming, self.running, self.wakes = [], 0, 0
        self.abandoned: list[Hashable] = []
        self.unheld_s = 0.0  # in this batch: each run's seconds × the share of cores not its own
        self._retries, self._overheat_c = testbed.retries, testbed.overheat_c
        self._memory_share = testbed.memory_limit_percent / 100
        self._monitor = np.random.default_rng(seed) if sampling else None
        self._touched: dict[SimulatedNode, None] = {}  # where a task may now be able to start
        for node in self.nodes.values():
            node.alarm, node.on_alarm = self.env.event().succeed(), [partial(self._settle, node)]
            if node.machine.node.failures:
                self._at(node.machine.switch_s, self._switch, node)

    @property
    def now_s(self) -> float:
        return self.env.now

    def wake_after(self, seconds: float) -> None:
        self.wakes += 1
        self.env.timeout(seconds).callbacks.append(self._wake)

    def replicas(self, data: str) -> list[str]:
        return self.downloads.replicas(data)

    def link(self, source: str, target: str) -> tuple[float, float]:
        route = self.downloads.network.route(source, target)
        return route.capacity / BYTES_PER_MBIT, route.latency_s

    def fetch_s(self, job: SimulatedJob, node: str) -> float:
        return self.downloads.fetch_s(job, node)

    def submit(self, number: int, batch: Batch) -> None:
        """Begin a batch, whose tasks then arrive at their times."""
        self.check(work.task for work in batch.work)
        self.begin(number)
        self.abandoned, self.unheld_s = [], 0.0
        self.downloads.place(batch.replicas)
        self.coming = sorted(batch.work, key=attrgetter("arrival_s"))[::-1]
        if self.coming:
            self._at(self.began_s + self.coming[-1].arrival_s, self._arrive)

    def assign(self, job: SimulatedJob, node: SimulatedNode) -> None:
        moves = job.node is not node
        Runtime.assign(self, job, node)
        if moves:
            self.downloads.request(job, node.name)
        if not (moves and job.downloads):
            self._touched[node] = None

    def unassign(self, job: SimulatedJob) -> None:
        if job.node is not None and job in job.node.queue:
            self._touched[job.node] = None
        self.downloads.withdraw(job)
        Runtime.unassign(self, job)

    def dispatch(self) -> None:
        """Start what can start. It follows a decision, so a replan precedes the next task."""
        if self._touched:
            for node in self._touched:
                if node.queue:
                    self._start_next(node)
            self._touched.clear()

    def stalled(self) -> bool:
        """Whether only a new decision can move any task forward."""
        return bool(self.tasks) and not (self.running or self.coming or self.downloads.active)

    def energy_j(self) -> float:
        """All that the nodes have used so far. Only exact while no task runs."""
        for node in self.nodes.values():
            node.machine.idle_until(self.env.now)
        return sum(node.machine.energy_j for node in self.nodes.values())

    def _at(self, time_s: float, callback: Any, value: Any = None) -> None:
        seconds = time_s - self.env.now
        simpy.Timeout(self.env, seconds if seconds > 0.0 else 0.0, value).callbacks.append(callback)

    def _wake(self, event: simpy.Event) -> None:
        self.wakes -= 1
        self.changed = True

    def _arrive(self, event: simpy.Event) -> None:
        coming, now = self.coming, self.env.now
        arrival_s = coming[-1].arrival_s
        while coming and coming[-1].arrival_s == arrival_s:
            work = coming.pop()
            job = SimulatedJob(work.task, now)
            job.work, job.downloads = work, {}
            self.arrive(job)
            if self.abandoned and any(self.jobs[name].abandoned for name in job.task.after):
                self._abandon([job])
        if coming:
            self._at(self.began_s + coming[-1].arrival_s, self._arrive)

    def _try_next(self, node: SimulatedNode) -> None:
        if self.changed:
            self._touched[node] = None
        else:
            self._start_next(node)

    def _start_next(self, node: SimulatedNode) -> None:
        now, machine = self.env.now, node.machine
        while node.queue:
            job = next(iter(node.queue))
            if job.waiting or job.downloads:
                return
            # What is due at this instant comes first, and then calls this again.
            if node.running and not (
                node.capacities and now < machine.time_s and node.has_room(job)
            ):
                return
            self.start(job, node, now)
            self.running += 1
            if type(machine) is SharedMachine:
                machine.start(job.work, now)
                self._reset_alarm(node)
                continue
            node.run = machine.run(job.work, now)
            if node.run[0] != NODE_FAILED:
                end_s = machine.time_s
                node.alarm.callbacks = node.on_alarm
                self.env.schedule(node.alarm, NORMAL, end_s - now if end_s > now else 0.0)
            return

    def _reset_alarm(self, node: SimulatedNode) -> None:
        """SimPy cannot withdraw an event, so the old one does nothing. A failure has its own."""
        node.alarm.callbacks = []
        if node.machine.time_s < node.machine.switch_s:
            node.alarm = self.env.timeout(max(0.0, node.machine.time_s - self.env.now))
            node.alarm.callbacks = node.on_alarm

    def _settle(self, node: SimulatedNode, _: simpy.Event | None = None) -> None:
        """End the tasks that are due."""
        machine = node.machine
        if type(machine) is not SharedMachine:
            [job] = node.running
            self._end(job, node, node.run, machine.stretches)
            return
        for work, run, stretches in machine.settle():
            job = self.jobs[work.task.id]
            share = node.running[job][CORES] / node.capacities[CORES]
            self.unheld_s += (run[1] - job.start_s) * (1 - share)
            self._end(job, node, run, stretches)
        if node.running:
            self._reset_alarm(node)
            self._try_next(node)

    def _end(
        self, job: SimulatedJob, node: SimulatedNode, run: Run, stretches: list[Stretch]
    ) -> None:
        status, end_s, cpu_percent, temperature_c, peak_c, peak_memory_bytes = run
        self.stop(job, node, end_s)
        self.journal.add(
            self.batch, job, node, status, end_s,
            cpu_percent, temperature_c, job.work.memory_bytes,
            peak_c > self._overheat_c,
            peak_memory_bytes > self._memory_share * node.machine.memory_bytes,
        )  # fmt: skip
        if self._monitor is not None:
            node.previous = Signals(node.machine, stretches, end_s, self._monitor)
        self.changed = True
        if node.queue:
            self._touched[node] = None
        self.running -= 1
        if status == COMPLETED:
            self.complete(job, self.env.now)
            for child in job.children:
                if child.node is not None:
                    self.downloads.send(job, child, child.node.name)
                    self._touched[child.node] = None
        elif job.attempt > self._retries:
            self._abandon([job])
        else:
            # Beside the same neighbours it would be killed again, until its retries ran out.
            job.alone |= status == OUT_OF_MEMORY
            self.unassign(job)

    def _abandon(self, jobs: list[SimulatedJob]) -> None:
        """Give up on tasks and on all that depends on them."""
        for job in jobs:  # grows as it is walked
            if not job.abandoned:
                job.abandoned = True
                self.unassign(job)
                del self.tasks[job.task.id]
                self.abandoned.append(job.task.id)
                jobs.extend(job.children)

    def _switch(self, event: Any) -> None:
        node: SimulatedNode = event.value
        while node.running:
            node.alarm.callbacks = []
            self._settle(node)
        node.machine.switch()
        self.set_up(node, node.machine.up)
        if not node.up:
            while node.queue:
                self.unassign(node.queue.popitem(last=False)[0])
            self.downloads.reroute(node.name)
        self._at(node.machine.switch_s, self._switch, node)


def _node(testbed: Testbed, node: Node, seed: np.random.SeedSequence) -> SimulatedNode:
    stream = partial(_stream, seed, node.name)
    if capacities := testbed.capacities(node):
        shared = SharedMachine(node, testbed.ambient_c, stream, testbed.contention_of)
        return SimulatedNode(shared, capacities)
    return SimulatedNode(Machine(node, testbed.ambient_c, stream), {})


def _stream(seed: np.random.SeedSequence, node: str, purpose: int) -> np.random.Generator:
    """A node's streams follow its name, so that adding a node leaves the others' luck alone."""
    key = (*seed.spawn_key, *node.encode(), 256, purpose)
    return np.random.default_rng(np.random.SeedSequence(seed.entropy, spawn_key=key))
