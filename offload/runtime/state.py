"""What changes as a batch runs: a `Job` for each task that has arrived, and each `Node`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Sequence
from math import nan
from typing import Any, Generic, Protocol, Self, TypeVar

from offload.records import PREVIOUS, Readings
from offload.runtime.capacity import Amounts, fits, held
from offload.runtime.protocol import Task

# A driver's own kinds of job and of node.
J = TypeVar("J", bound="Job[Any]")
N = TypeVar("N")

NO_READINGS = (nan, nan, nan)


class Sampled(Protocol):
    """A node's signals during one task."""

    @property
    def statistics(self) -> Sequence[float]:
        """In the order of `offload.records.PREVIOUS`."""


def statistics(sampled: Sampled | None) -> Sequence[float]:
    return [nan] * len(PREVIOUS) if sampled is None else sampled.statistics


class Job(Generic[N]):
    """A task, and how far it has come."""

    __slots__ = (
        "abandoned",
        "alone",
        "arrival_s",
        "attempt",
        "children",
        "co_runners",
        "demands",
        "done",
        "download_s",
        "node",
        "overlap_s",
        "previous",
        "ready_s",
        "slowdown",
        "start_readings",
        "start_s",
        "task",
        "waiting",
    )

    # Of its latest attempt, and set by the runtime.
    start_s: float
    start_readings: Readings
    previous: Sampled | None  # the node's, as it started
    overlap_s: float  # with other tasks on its node, summed over them
    co_runners: float

    def __init__(self, task: Task, arrival_s: float) -> None:
        self.task, self.demands = task, task.demands  # a decision may replace the demands
        self.arrival_s = self.ready_s = arrival_s
        self.children: list[Self] = []  # those that have arrived, and wait for it
        self.waiting = 0  # parents that have not ended
        self.node: N | None = None  # where it is queued, runs, or left its output
        self.download_s, self.slowdown = 0.0, nan  # of the input that took longest
        self.attempt = 0
        self.done = self.abandoned = False
        self.alone = False  # whether it holds a whole node, whatever its demands


class Node(ABC, Generic[J]):
    """A node, its queue, and the jobs that it is running."""

    __slots__ = ("capacities", "idle_readings", "name", "previous", "queue", "running", "up")

    def __init__(self, name: str, up: bool, capacities: Amounts | None = None) -> None:
        """Without `capacities` it runs one task at a time."""
        self.name, self.up, self.capacities = name, up, capacities or {}
        self.queue: OrderedDict[J, None] = OrderedDict()
        self.running: dict[J, Amounts] = {}  # in order of starting, with what each holds
        self.idle_readings: Readings = NO_READINGS  # as the present busy period began
        self.previous: Sampled | None = None  # during the last task that ended

    @abstractmethod
    def read(self, now_s: float) -> Readings:
        """The sensors of a node that is up."""

    def read_background(self, now_s: float) -> Readings:
        """The sensors as predictors, which are to show the node's other work.

        Running tasks would add their own CPU and memory, so those two keep their values from when
        the node was last idle.
        """
        readings = self.read(now_s)
        if not self.running:
            return readings
        return self.idle_readings[0], readings[1], self.idle_readings[2]

    def holding(self, job: J) -> Amounts:
        """What a job holds or would hold here. A decision's demands are for its own node."""
        demands = job.demands if job.node is self else job.task.demands
        return held(self.capacities if job.alone else demands, self.capacities)

    def has_room(self, job: J) -> bool:
        return fits(self.holding(job), self.running.values(), self.capacities)
