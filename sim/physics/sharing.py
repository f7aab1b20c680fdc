"""A node whose tasks share its cores, memory and heat.

Each start or end changes the others' rates, so the machine stays only one stretch ahead of the
simulation's clock, and takes the rest of that stretch back if another task starts.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from numpy.random import Generator

from offload.records import COMPLETED, NODE_FAILED
from sim.physics.machine import KILL_S, OUT_OF_MEMORY, Machine, Run, Stretch
from sim.spec.testbed import Node
from sim.spec.work import Work


@dataclass(slots=True, eq=False)
class _Process:
    """A running task. Its sums and peaks are of the whole node, since it started."""

    work: Work
    cores: float
    contention: float
    left: float  # of its work
    rate: float = 0.0  # work for each second at full clock, in the present stretch
    kill_s: float = inf
    stretches: list[Stretch] = field(default_factory=list)
    seconds: float = 0.0
    busy_s: float = 0.0
    heat: float = 0.0
    peak_rise: float = -inf
    peak_memory: float = 0.0


class SharedMachine(Machine):
    """While tasks run, `time_s` is when `settle` is due, unless `start` is called before."""

    def __init__(
        self,
        node: Node,
        ambient_c: float,
        stream: Callable[[int], Generator],
        contention: Callable[[str], float],
    ) -> None:
        """`contention` gives that of each kind of task."""
        super().__init__(node, ambient_c, stream)
        self._contention = contention
        self._processes: list[_Process] = []
        # Of the present stretch: the energy before it, the cycles to an end, and `_spend`'s answer.
        self._energy_before_j = self._needed = 0.0
        self._spent = (0.0, 0.0, 0.0, 0.0)

    def start(self, work: Work, now: float) -> None:
        if self._processes:
            self._take_back(now)
            self._account()
        else:
            self.idle_until(now)
        cores, contention = min(work.cores, self._cores), self._contention(work.task.kind)
        self._processes.append(_Process(work, cores, contention, work.work_s))
        self._work_ahead()

    def settle(self) -> list[tuple[Work, Run, list[Stretch]]]:
        """Give the tasks that end at `time_s`, if any do, and let the others go on."""
        self._account()
        ended = []
        for process in list(self._processes):
            if status := self._status(process):
                self._processes.remove(process)
                ended.append((process.work, self._run(process, status), process.stretches))
        self.busy_until_s = -inf
        if self._processes:
            self._work_ahead()
        return ended

    def _status(self, process: _Process) -> str | None:
        if not process.left:
            return COMPLETED
        if self.time_s >= self.switch_s:
            return NODE_FAILED
        return OUT_OF_MEMORY if self.time_s >= process.kill_s else None

    def _run(self, process: _Process, status: str) -> Run:
        load, rise, idle_c = process.stretches[-1][3], process.peak_rise, self.chip.idle_c
        if process.seconds > 1e-6:
            load, rise = process.busy_s / process.seconds, process.heat / process.seconds
        peak_c = idle_c + process.peak_rise
        return status, self.time_s, 100.0 * load, idle_c + rise, peak_c, process.peak_memory

    def _work_ahead(self) -> None:
        """Share out the cores and the memory, and run one stretch at those rates."""
        processes = self._processes
        own_memory = sum(process.work.memory_bytes for process in processes)
        demand = sum(process.cores for process in processes) / self._cores + self._load
        load, memory = min(demand, 1.0), self._memory + own_memory
        if memory > self._limit_bytes:
            self._kill_largest()
        for process in processes:
            process.rate = self._speed * process.cores * load / demand
            process.rate /= 1 + process.contention * (len(processes) - 1)
            if memory > self.memory_bytes and process.work.memory_bytes:
                process.rate /= self._swap_slowdown(own_memory)
        self.stretches = [(self.time_s, self._die, self._board, load, memory)]
        self.busy_until_s, self._energy_before_j = inf, self.energy_j
        self._needed = min(process.left / process.rate for process in processes)
        stop_s = min(self.switch_s, *(process.kill_s for process in processes))
        self._spent = self._spend(load, self._needed, stop_s)

    def _kill_largest(self) -> None:
        """As Linux does, until the rest fit. A task that is being killed gets no further."""
        living = [process for process in self._processes if process.kill_s == inf]
        living.sort(key=lambda process: process.work.memory_bytes)
        while self._memory + sum(each.work.memory_bytes for each in living) > self._limit_bytes:
            process = living.pop()
            process.left, process.kill_s = inf, self.time_s + KILL_S

    def _take_back(self, now: float) -> None:
        """End the present stretch at `now` instead."""
        [(self.time_s, self._die, self._board, load, _)] = self.stretches
        self.energy_j = self._energy_before_j
        self._spent = self._spend(load, self._needed, max(now, self.time_s))

    def _account(self) -> None:
        """Add the present stretch to each task."""
        [stretch], (seconds, cycles, peak_rise, heat) = self.stretches, self._spent
        load, memory = stretch[3:]
        for process in self._processes:
            process.left = max(0.0, process.left / process.rate - cycles) * process.rate
            process.stretches.append(stretch)
            process.seconds += seconds
            process.busy_s += load * seconds
            process.heat += heat
            process.peak_rise = max(process.peak_rise, peak_rise)
            process.peak_memory = max(process.peak_memory, memory)
        if self.time_s >= self._change_s:
            self._change_background()
