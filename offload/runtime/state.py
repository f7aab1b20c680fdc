"""What changes as a batch runs: a `Job` for each task that has arrived, and each `Node`."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import OrderedDict
from collections.abc import Sequence
from math import nan
from typing import Generic, Protocol, Self, TypeVar

from offload.records import PREVIOUS, Readings
from offload.runtime.protocol import Task

# A driver's own kinds of job and of node.
J = TypeVar("J")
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
        "arrival_s",
        "attempt",
        "children",
        "done",
        "download_s",
        "node",
        "ready_s",
        "slowdown",
        "task",
        "waiting",
    )

    def __init__(self, task: Task, arrival_s: float) -> None:
        self.task = task
        self.arrival_s = self.ready_s = arrival_s
        self.children: list[Self] = []  # those that have arrived, and wait for it
        self.waiting = 0  # parents that have not ended
        self.node: N | None = None  # where it is queued, runs, or left its output
        self.download_s, self.slowdown = 0.0, nan  # of the input that took longest
        self.attempt = 0
        self.done = self.abandoned = False


class Node(ABC, Generic[J]):
    """A node, its queue, and the job that it is running."""

    __slots__ = ("job", "name", "previous", "queue", "start_readings", "start_s", "up")

    def __init__(self, name: str, up: bool) -> None:
        self.name, self.up = name, up
        self.queue: OrderedDict[J, None] = OrderedDict()
        self.job: J | None = None
        self.start_s = 0.0  # of `job`
        self.start_readings: Readings = NO_READINGS
        self.previous: Sampled | None = None  # during its last task

    @abstractmethod
    def read(self, now_s: float) -> Readings:
        """The sensors of a node that is up."""
