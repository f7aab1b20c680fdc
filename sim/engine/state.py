"""What the simulator knows of a job and of a node, beyond what an orchestrator does."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import simpy

from offload.records import Readings
from offload.runtime.capacity import Amounts
from offload.runtime.state import Job, Node
from sim.physics.machine import Machine, Run
from sim.spec.work import Work

if TYPE_CHECKING:
    from sim.engine.downloads import Download


class SimulatedJob(Job["SimulatedNode"]):
    __slots__ = ("downloads", "work")

    # Set by the cluster, since a constructor of its own would cost a call for every task.
    work: Work
    downloads: dict[Download, None]  # those still on their way to its node


class SimulatedNode(Node[SimulatedJob]):
    __slots__ = ("alarm", "machine", "on_alarm", "run")

    # For the machine's `time_s`. Unless the node is shared, it is one event, scheduled again and
    # again, and `run` is what will have become of the task by then.
    alarm: simpy.Event
    on_alarm: list[Callable[[Any], None]]
    run: Run

    def __init__(self, machine: Machine, capacities: Amounts) -> None:
        super().__init__(machine.node.name, True, capacities)
        self.machine = machine

    def read(self, now_s: float) -> Readings:
        return self.machine.read(now_s)
