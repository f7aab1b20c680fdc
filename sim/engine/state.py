"""The orchestrator's mutable books: a `Job` for each task and a `Site` for each node."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Callable
from math import nan
from typing import TYPE_CHECKING, Any

import simpy

from sim.physics.machine import Machine, Run
from sim.physics.signals import Signals
from sim.spec.work import Work

if TYPE_CHECKING:
    from sim.engine.downloads import Download


class Job:
    """A task that has arrived."""

    __slots__ = (
        "abandoned",
        "arrival_s",
        "attempt",
        "children",
        "done",
        "download_s",
        "downloads",
        "ready_s",
        "site",
        "slowdown",
        "task",
        "waiting",
        "work",
    )

    def __init__(self, work: Work, now: float) -> None:
        self.work, self.task = work, work.task
        self.arrival_s = self.ready_s = now
        self.children: list[Job] = []
        self.waiting = 0  # parents that have not ended
        self.site: Site | None = None
        self.downloads: dict[Download, None] = {}  # those still on their way to `site`
        self.download_s, self.slowdown = 0.0, nan  # of the longest that has arrived
        self.attempt = 0
        self.done = self.abandoned = False


class Site:
    """A node, its queue, and what it is running."""

    __slots__ = (
        "alarm",
        "job",
        "machine",
        "name",
        "on_end",
        "previous",
        "queue",
        "readings",
        "run",
        "start_s",
    )

    # A node runs one task at a time, so one event, scheduled again and again, ends them all.
    alarm: simpy.Event
    on_end: list[Callable[[Any], None]]
    run: Run
    readings: tuple[float, float, float]  # taken as `job` was dispatched

    def __init__(self, machine: Machine) -> None:
        self.name, self.machine = machine.node.name, machine
        self.queue: OrderedDict[Job, None] = OrderedDict()
        self.job: Job | None = None
        self.start_s = 0.0
        self.previous: Signals | None = None  # during its last task
