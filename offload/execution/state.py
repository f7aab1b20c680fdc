"""The runtime on real workers, where outputs can be lost and reports come late."""

from __future__ import annotations

import heapq
import os
import pickle
import time
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf, isnan, nan
from typing import TYPE_CHECKING

import numpy as np

from offload.execution.capacities import lack, most_at_once
from offload.execution.errors import ExecutionError
from offload.execution.messages import Command, Room, Usage
from offload.records import Readings
from offload.runtime.capacity import Amounts
from offload.runtime.protocol import Task
from offload.runtime.records_file import RecordsFile
from offload.runtime.runtime import Runtime
from offload.runtime.state import NO_READINGS, Job, Node

if TYPE_CHECKING:
    from offload.execution.dispatcher import Dispatcher


class DaskJob(Job["Worker"]):
    def __init__(self, task: Task, arrival_s: float, function: bytes, kept: bool) -> None:
        super().__init__(task, arrival_s)
        self.function = function
        self.kept = kept  # whether the caller wants its output
        self.parents: list[DaskJob] = []  # in the order of the function's arguments
        self.consumers: list[DaskJob] = []  # all that read its output, arrived or not
        self.command: Command | None = None  # which `function` then holds
        self.repeats = 0  # how often it may yet run again after it has failed
        self.losses = 0  # attempts that were cut short, or whose output never came
        self.suspect = False  # whether a worker has died while holding it
        self.end_s, self.output_bytes = nan, 0

    @property
    def started(self) -> bool:
        return self.done or (self.node is not None and self in self.node.running)


class Worker(Node[DaskJob]):
    def __init__(self, name: str, capacities: Amounts, jobs: Sequence[DaskJob]) -> None:
        super().__init__(name, False, capacities)
        functions = [job.task for job in jobs if not job.command]
        commands = [job.task for job in jobs if job.command]
        supervisors = most_at_once(commands, capacities) or len(commands[:1])
        self.room = Room(capacities, most_at_once(functions, capacities), supervisors)
        self.free_s = 0.0  # when its last task ended
        self.heard_s = 0.0  # when it last reported
        self.readings: Readings = NO_READINGS  # in that report

    def read(self, now_s: float) -> Readings:
        return self.readings


class DaskRuntime(Runtime[DaskJob, Worker]):
    coming: list[DaskJob]  # the next to arrive is last
    dispatcher: Dispatcher  # knows where inputs are

    def __init__(
        self,
        jobs: Sequence[DaskJob],
        data: Mapping[str, bytes],
        capacities: Mapping[str, Amounts],
        strategy_name: str,
        seed: int,
        records: str | os.PathLike[str] | None,
        limits: tuple[float, float],
        keep_going: bool,
    ) -> None:
        """`capacities` are by node. `limits` are the hazards': °C, and a percentage of memory."""
        tasks = [job.task for job in jobs]
        nodes = (Worker(name, amounts, jobs) for name, amounts in capacities.items())
        super().__init__(nodes, strategy_name, np.random.default_rng(seed))
        self.check(tasks)
        file = None if records is None else RecordsFile(records, tasks, bool(self.capacity_names))
        self.all_jobs = jobs  # parents first
        self.data, self.batch = data, file.batch if file else 1
        self.coming = sorted(jobs, key=lambda job: job.arrival_s)[::-1]
        self.outputs: dict[Hashable, bytes] = {}  # of kept tasks, as far as they have come back
        self.wakes: list[float] = []  # a heap
        self.origin = time.monotonic()  # of `now_s`
        self.paused_at_s: float | None = None  # the clock stands while the strategy decides
        self.keep_going = keep_going
        self.failures: list[ExecutionError] = []  # of the tasks that have failed for good
        self._file, self._limits = file, limits

    @property
    def now_s(self) -> float:
        return time.monotonic() - self.origin if self.paused_at_s is None else self.paused_at_s

    @property
    def finished(self) -> bool:
        if self.tasks or self.coming:
            return False
        return all(job.task.id in self.outputs for job in self.all_jobs if job.kept and job.done)

    @property
    def due_s(self) -> float:
        """The time of the next arrival or wake-up."""
        return min([inf, *self.wakes[:1], *(job.arrival_s for job in self.coming[-1:])])

    def wake_after(self, seconds: float) -> None:
        heapq.heappush(self.wakes, self.now_s + seconds)

    def replicas(self, data: str) -> list[str]:
        return self.dispatcher.replicas(data)

    def link(self, source: str, target: str) -> tuple[float, float]:
        return self.dispatcher.network.link(source, target)

    def fetch_s(self, job: DaskJob, node: str) -> float:
        return self.dispatcher.fetch_s(job, node, self.now_s)

    def advance(self, now_s: float) -> None:
        """Take in the arrivals and wake-ups that are due."""
        while self.coming and self.coming[-1].arrival_s <= now_s:
            self.arrive(self.coming.pop())
        while self.wakes and self.wakes[0] <= now_s:
            heapq.heappop(self.wakes)
            self.changed = True

    def start(self, job: DaskJob, node: Worker, time_s: float) -> None:
        """A decision may have moved the task, too late. The clocks may be a little apart, too."""
        self.assign(job, node)
        if why := lack(job.task, node.capacities):
            self.note(f"task {job.task.id!r} was put on node {node.name!r}, but {why}")
        super().start(job, node, max(time_s, _ready_s(job), node.free_s))

    def record(self, job: DaskJob, status: str, seconds: float, usage: Usage | None) -> float:
        """Record an attempt that has ended, and give when. A node that is down gave no `usage`."""
        node = job.node
        assert node is not None
        cpu, temperature, memory, *peaks = (nan,) * 5 if usage is None else usage[:5]
        hot, full = (
            nan if isnan(peak) else peak > limit
            for peak, limit in zip(peaks, self._limits, strict=True)
        )
        job.ready_s = min(_ready_s(job), job.start_s)
        # Two ends that are moments apart may be reported in either order.
        end_s = node.free_s = max(node.free_s, job.start_s + seconds)
        self.stop(job, node, end_s)
        self.journal.add(self.batch, job, node, status, end_s, cpu, temperature, memory, hot, full)
        if self._file is not None:
            self._file.add(self.journal.since(-1)[0])
        return end_s

    def complete(self, job: DaskJob, end_s: float) -> None:
        assert job.node is not None
        job.end_s, self.changed = end_s, True
        if job.command:  # Its work is in shared files, so no node's failure makes it run again.
            self.outputs[job.task.id] = pickle.dumps(job.command.log)
        super().complete(job, end_s)

    def abandon(self, failed: DaskJob) -> None:
        """Give up on a task and on all that depend on it."""
        jobs, self.changed = [failed], True
        for job in jobs:  # grows as it is walked
            if not job.abandoned and not job.started:
                job.abandoned = True
                self.unassign(job)
                self.ready.pop(job, None)
                self.tasks.pop(job.task.id, None)
                jobs += job.consumers
        self.coming = [job for job in self.coming if not job.abandoned]

    def requeue(self, job: DaskJob, node: Worker) -> None:
        """Put a job whose attempt has ended back at the head of its node's queue."""
        node.queue[job], self.changed = None, True
        node.queue.move_to_end(job, last=False)

    def vacate(self, node: Worker) -> None:
        """Hand back all that a node held when it went down."""
        for job in list(node.queue):
            self.unassign(job)
        self.changed = True

    def is_needed(self, job: DaskJob) -> bool:
        """Whether a task's output has still to go somewhere."""
        if job.kept and job.task.id not in self.outputs:
            return True
        return not all(consumer.started or consumer.abandoned for consumer in job.consumers)

    def rerun(self, lost: Iterable[DaskJob]) -> None:
        """Let the ended tasks among `lost` arrive again, as far as their outputs are needed."""
        gone = {job for job in lost if job.done and job.task.id not in self.outputs}
        for job in reversed(self.all_jobs):
            if job in gone and self.is_needed(job):
                job.done, job.node, self.changed = False, None, True
                # A child left in a queue might block its parent, which goes to the back of one.
                for consumer in job.consumers:
                    if not consumer.started:
                        self.unassign(consumer)
        self.tasks.clear()
        self.ready.clear()
        for job in self.all_jobs:
            job.children = []
            if job.task.id in self.jobs and not job.done and not job.abandoned:
                self._wait_again(job)

    def _wait_again(self, job: DaskJob) -> None:
        """A running task has its inputs, so it is not shown as waiting for a parent that reruns."""
        task, unfinished = job.task, [parent for parent in job.parents if not parent.done]
        job.waiting = len(unfinished)
        for parent in unfinished:
            parent.children.append(job)
        if job.started and unfinished:
            after = {name: size for name, size in task.after.items() if self.jobs[name].done}
            task = replace(task, after=after)
        self.tasks[task.id] = task
        if job.node is None and not unfinished:
            self.ready[job] = task


def _ready_s(job: DaskJob) -> float:
    return max([job.arrival_s, *(parent.end_s for parent in job.parents)])
