"""The life of a task: it arrives, is assigned, starts, and completes or is handed back."""

from __future__ import annotations

import time
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sized
from itertools import islice
from math import isnan, nan
from typing import Any, Generic, TypeVar

import numpy as np
import pandas as pd

from offload.errors import InputError
from offload.records import CO_RUNNERS
from offload.runtime import rules
from offload.runtime.capacity import Amounts, check_names, read_demands
from offload.runtime.journal import Journal
from offload.runtime.pipelines import PipelineLog
from offload.runtime.protocol import Decision, Strategy, Task
from offload.runtime.state import Job, Node
from offload.runtime.view import ClusterView

J = TypeVar("J", bound=Job[Any])
N = TypeVar("N", bound=Node[Any])

_NOTHING: Amounts = {}


class Runtime(ABC, Generic[J, N]):
    """The state of a batch, and the strategy's say in it.

    A driver subclasses it, supplies the clock and the network, and reports what happens through
    `arrive`, `start`, `stop`, `complete` and `set_up`. It asks the strategy whenever `changed` is
    set.
    """

    coming: Sized  # the tasks that have yet to arrive

    def __init__(self, nodes: Iterable[N], strategy_name: str, rng: np.random.Generator) -> None:
        self.nodes = {node.name: node for node in nodes}
        self.available = tuple(name for name, node in self.nodes.items() if node.up)
        self.jobs: dict[Hashable, J] = {}  # every task of this batch that has arrived
        self.tasks: dict[Hashable, Task] = {}  # those that have not ended
        self.ready: dict[J, Task] = {}  # those that have no node, and wait for no parent
        self.changed = False
        # Empty if every node runs one task at a time.
        self.capacity_names = sorted({n for node in self.nodes.values() for n in node.capacities})
        self.journal = Journal(shared=bool(self.capacity_names))
        self.view = ClusterView(self, rng)
        self.batch, self.began_s = 0, 0.0
        self.promised_s = nan  # for the whole batch, before it began
        self.pipelines = PipelineLog()
        self._decided = 0  # how many of `jobs` had arrived by the last decision
        self.deciding_s = 0.0  # wall time in the strategy
        self.notes: list[tuple[int, float, str]] = []
        self._strategy_name = strategy_name

    @property
    @abstractmethod
    def now_s(self) -> float: ...

    @abstractmethod
    def wake_after(self, seconds: float) -> None:
        """Set `changed` once that time has passed."""

    @abstractmethod
    def replicas(self, data: str) -> list[str]: ...

    @abstractmethod
    def link(self, source: str, target: str) -> tuple[float, float]: ...

    @abstractmethod
    def fetch_s(self, job: J, node: str) -> float: ...

    def check(self, tasks: Iterable[Task]) -> None:
        """Refuse, before anything runs, the tasks that do not suit nodes with capacities."""
        for task in tasks if self.capacity_names else ():
            try:
                check_names(task.demands, self.capacity_names)
                if CO_RUNNERS in task.predictors:
                    raise InputError(
                        f"the predictor {CO_RUNNERS!r} is named like a column of the records"
                    )
            except InputError as error:
                raise InputError(f"task {task.id!r}: {error}") from None

    def begin(self, batch: int) -> None:
        self.batch, self.began_s, self.promised_s = batch, self.now_s, nan
        self.jobs.clear()
        self._decided = 0

    def arrive(self, job: J) -> None:
        task, jobs = job.task, self.jobs
        jobs[task.id], self.tasks[task.id], self.changed = job, task, True
        for name in task.after:
            parent = jobs[name]
            if not parent.done:
                parent.children.append(job)
                job.waiting += 1
        if not job.waiting:
            self.ready[job] = task

    def assign(self, job: J, node: N) -> None:
        """Put a job at the back of a node's queue."""
        if job.node is node:
            node.queue.move_to_end(job)
            return
        if job.node is not None:
            self.unassign(job)
        self.ready.pop(job, None)
        job.node = node
        node.queue[job] = None

    def unassign(self, job: J) -> None:
        """Hand a job that is not running back to the strategy."""
        if job.node is not None:
            job.node.queue.pop(job, None)
        job.node = None
        if not job.waiting and not job.abandoned:
            self.ready[job] = job.task

    def start(self, job: J, node: N, time_s: float) -> None:
        """`job` is in `node`'s queue."""
        del node.queue[job]
        job.attempt += 1
        job.start_s, job.previous, job.overlap_s = time_s, node.previous, 0.0
        if node.running:
            job.start_readings = node.read_background(time_s)
        else:
            job.start_readings = node.idle_readings = node.read(time_s)
        node.running[job] = node.holding(job) if node.capacities else _NOTHING

    def stop(self, job: J, node: N, end_s: float) -> None:
        """Free what an attempt held, however it ended. The journal can then record it."""
        del node.running[job]
        if node.running or job.overlap_s:
            for other in node.running:
                overlap_s = max(0.0, end_s - max(job.start_s, other.start_s))
                job.overlap_s += overlap_s
                other.overlap_s += overlap_s
            seconds = end_s - job.start_s
            job.co_runners = job.overlap_s / seconds if seconds > 0.0 else len(node.running)
        else:
            job.co_runners = 0.0

    def complete(self, job: J, end_s: float) -> None:
        job.done = True
        del self.tasks[job.task.id]
        for child in job.children:
            child.waiting -= 1
            if end_s > child.ready_s:
                child.ready_s = end_s
            if child.node is None and not child.waiting and not child.abandoned:
                self.ready[child] = child.task

    def set_up(self, node: N, up: bool) -> None:
        node.up, self.changed = up, True
        self.available = tuple(name for name, each in self.nodes.items() if each.up)

    def ask(self, strategy: Strategy) -> Decision:
        began = time.perf_counter()
        try:
            decision = strategy.decide(self.view)
        except Exception as error:
            raise self.error(rules.raised(error)) from error
        self.deciding_s += time.perf_counter() - began
        return decision

    def apply(self, decision: Decision) -> None:
        """Carry out a decision, or raise a `StrategyError` that says what is wrong with it."""
        if fault := rules.malformed(decision):
            raise self.error(fault)
        for task in decision.withdrawn:
            job = self.jobs[task] if isinstance(task, Hashable) and task in self.tasks else None
            if not job or (job.node and job in job.node.running):
                raise self.error(f"withdrew {task!r:.80}, which is no task that has yet to start")
            self.unassign(job)
        for task, name in decision.assignments.items():
            job = self.jobs[task] if task in self.tasks else None
            node = self.nodes.get(name) if isinstance(name, str) else None
            if not (job and node and node.up) or (job.node and job in job.node.running):
                raise self.error(rules.objection(task, name, self.view, self.jobs))
            job.demands = job.task.demands
            self.assign(job, node)
        if decision.demands:
            self._reserve(decision)
        if decision.promised_s is not None:
            before_the_batch = self.now_s == self.began_s and not len(self.coming)
            if before_the_batch and isnan(self.promised_s):
                self.promised_s = float(decision.promised_s)
        if decision.pipeline_promises_s:
            self._promise(decision.pipeline_promises_s)
        self._decided = len(self.jobs)
        if decision.wake_s is not None:
            self.wake_after(decision.wake_s)
        if decision.note:
            self.note(str(decision.note))

    def _promise(self, promises_s: Mapping[Hashable, float]) -> None:
        """Record the promises for the pipelines that have arrived since the last decision."""
        jobs, now_s = self.jobs.values(), self.now_s
        new = {job.task.pipeline for job in islice(reversed(jobs), len(jobs) - self._decided)}
        for pipeline, seconds in promises_s.items():
            if pipeline in new and seconds is not None:
                self.pipelines.promises[self.batch, pipeline] = now_s, now_s + float(seconds)
            elif all(job.task.pipeline != pipeline for job in reversed(jobs)):
                raise self.error(
                    f"promised {pipeline!r:.80}, which is no pipeline that has arrived"
                )

    def _reserve(self, decision: Decision) -> None:
        """Demands for a task that is held back are harmless, since assigning it resets them."""
        for task, given in decision.demands.items():
            job = self.jobs.get(task)
            if job is None or (job.node and task not in decision.assignments):
                raise self.error(f"gave demands for {task!r:.80} without assigning it")
            try:
                demands = read_demands(given)
                check_names(demands, self.capacity_names)
            except InputError as error:
                raise self.error(f"gave wrong demands for {task!r}: {error}") from None
            job.demands = {**job.task.demands, **demands}

    def note(self, text: str) -> None:
        self.notes.append((self.batch, self.now_s, text))

    def notes_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.notes, columns=["batch", "time_s", "note"])

    def error(self, what: str) -> rules.StrategyError:
        when = f"{self.now_s - self.began_s:.3f} s into batch {self.batch}"
        return rules.StrategyError(f"strategy {self._strategy_name!r}, {when}, {what}")
