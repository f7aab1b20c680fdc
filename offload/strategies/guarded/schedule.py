"""One list schedule from the present moment: each task goes where it would end first."""

from collections.abc import Hashable, Mapping
from math import inf
from operator import attrgetter
from typing import NamedTuple

from offload.formats.resources import MEMORY
from offload.runtime.capacity import Amounts
from offload.runtime.protocol import Task, View
from offload.strategies.backlog import left_s
from offload.strategies.guarded.attempts import log_size
from offload.strategies.guarded.guards import HeatGuard, MemoryGuard, least_hot
from offload.strategies.guarded.medians import RunningMedians
from offload.strategies.guarded.timeline import Slot, Timeline

_MEMORY_MARGIN = 1.1
_HEADROOM_C = 15.0  # more than a node is likely to gain while a task is in its queue
_BYTES_PER_MBIT = 1e6 / 8


class Option(NamedTuple):
    """A node that the guards permit."""

    seconds: float
    node: str
    cooling_s: float  # how long it should cool first
    warm: bool  # whether it might be too hot by the time that a queued task starts


class Placement(NamedTuple):
    slot: Slot
    task: Task
    option: Option
    queues: bool  # whether it would wait for other tasks on the node


class Schedule:
    """It begins with the running tasks. Times are in seconds from now."""

    def __init__(
        self,
        view: View,
        medians: RunningMedians,
        heat: HeatGuard,
        memory: MemoryGuard,
        idle_s: Mapping[str, float],
    ) -> None:
        self._view, self._medians, self._idle_s = view, medians, idle_s
        self._heat, self._memory = heat, memory
        nodes = {name: view.nodes[name] for name in view.available}
        self._temperatures_c = {name: node.temperature_c for name, node in nodes.items()}
        self._timelines = {name: Timeline(node.capacities) for name, node in nodes.items()}
        self._slowdowns = {name: medians.download_slowdown(name) for name in nodes}
        self._free_s = dict.fromkeys(nodes, 0.0)  # when the running tasks will have ended
        self._options: dict[Hashable, tuple[list[Option], float]] = {}
        self.ends: dict[Hashable, tuple[float, str]] = {}  # by task: when and where
        for name, node in nodes.items():
            running = node.running_tasks
            for task, run_s in running.items():
                [seconds] = medians.seconds(task.kind, log_size(task.predictors), [name])
                seconds *= 1 + medians.contention(task.kind) * (len(running) - 1)
                end_s = left_s(seconds, run_s)
                self._add(task, name, Slot(0.0, end_s, node.demands(task), self._loss(task)))
                self._free_s[name] = max(self._free_s[name], end_s)

    def place(self, task: Task) -> Placement:
        """Its parents must have ended, or be in `ends`."""
        view, (options, memory_bytes) = self._view, self._permitted(task)
        if view.node_of(task.id) is not None:  # A queued task cannot be held back any more.
            options = [option for option in options if not option.cooling_s] or options
        parents = [(*self.ends[p], size) for p, size in task.after.items() if p in self.ends]
        earliest_s = max((end_s for end_s, _, _ in parents), default=0.0)
        best, bound_s, loss = None, inf, self._loss(task)
        for option in options:
            seconds, node = option.seconds, option.node
            if earliest_s + seconds >= bound_s:
                break
            ready_s = view.fetch_s(task, node) * self._slowdowns[node]
            for end_s, source, size in parents:
                ready_s = max(ready_s, end_s + self._move_s(size, source, node))
            if option.cooling_s:
                ready_s = max(ready_s, self._free_s[node] + option.cooling_s)
            if ready_s + seconds >= bound_s:
                continue
            held = self._held(task, node, memory_bytes)
            if found := self._timelines[node].fit(ready_s, seconds, held, loss, bound_s):
                bound_s, slot = found
                best = Placement(slot, task, option, slot.start_s > ready_s)
        assert best is not None
        self._add(task, best.option.node, best.slot)
        return best

    def _permitted(self, task: Task) -> tuple[list[Option], float]:
        """The options, quickest first and never none, and the memory that the task should need."""
        kind, size = task.kind, log_size(task.predictors)
        key = (kind, size, *task.demands.items())
        if key not in self._options:
            needed = _MEMORY_MARGIN * self._medians.memory_bytes(kind, size)
            nodes = self._memory.permitted(kind, needed, self._view.suitable(task))
            seconds = dict(zip(nodes, self._medians.seconds(kind, size, nodes), strict=True))
            limits = self._heat.limits_c(seconds)
            now_c = self._temperatures_c
            options = [
                Option(seconds[node], node, wait_s, now_c[node] + _HEADROOM_C > limits[node])
                for node, wait_s in self._heat.waits_s(limits, now_c, self._idle_s).items()
            ] or [Option(seconds[node], node, 0.0, False) for node in least_hot(limits, now_c)]
            self._options[key] = sorted(options, key=attrgetter("seconds")), needed
        return self._options[key]

    def _held(self, task: Task, name: str, memory_bytes: float) -> Amounts:
        """Memory is reserved as a share of the node's room, so that the node keeps to that."""
        node = self._view.nodes[name]
        held = dict(node.demands(task)) if node.capacities else {}
        if 0 < (capacity := node.capacities.get(MEMORY, inf)) < inf:
            share = memory_bytes / min(self._memory.room_bytes.get(name, inf), capacity)
            stated = task.demands.get(MEMORY, 0.0)
            held[MEMORY] = min(max(share * capacity, stated), capacity)
        return held

    def _move_s(self, size: float, source: str, target: str) -> float:
        if source == target:
            return 0.0
        bandwidth_mbit, latency_s = self._view.link(source, target)
        return latency_s + size / _BYTES_PER_MBIT / bandwidth_mbit

    def _loss(self, task: Task) -> float:
        contention = self._medians.contention(task.kind)
        return contention / (1 + contention)

    def _add(self, task: Task, node: str, slot: Slot) -> None:
        self._timelines[node].add(slot)
        self.ends[task.id] = slot.end_s, node
