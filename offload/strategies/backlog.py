"""When a node would end a task, by running means of the records and with no forecast."""

from collections import defaultdict
from typing import NamedTuple

from offload.formats.resources import MEMORY
from offload.runtime.capacity import Amounts, fits
from offload.runtime.protocol import Task, View

# A kind's contention leans on that of all kinds, and that on none, by this many co-runners.
_PRIOR_CO_RUNNERS = 3.0
# A run that took longer than this would explain was a larger task than its kind's others.
_MOST_CONTENTION = 3.0
_OVERDUE = 0.25  # a running task has at least this share of its time so far still to go


def left_s(seconds: float, run_s: float) -> float:
    """Of a task that was expected to take `seconds`, and has run for `run_s`."""
    return max(seconds - run_s, _OVERDUE * run_s)


class RunningMeans:
    """Runtimes alone by kind and node, and each kind's contention and largest memory."""

    def __init__(self) -> None:
        # In the keys, None stands for "any".
        self._totals: dict[tuple[str | None, str | None], float] = defaultdict(float)
        self._counts: dict[tuple[str | None, str | None], int] = defaultdict(int)
        self._excess: dict[str | None, float] = defaultdict(float)  # runtime ÷ runtime alone − 1
        self._co_runners: dict[str | None, float] = defaultdict(float)
        self.memory_bytes: dict[str, float] = defaultdict(float)

    def learn(
        self, kind: str, node: str, seconds: float, co_runners: float = 0.0, memory: float = 0.0
    ) -> None:
        """The last two may be NaN."""
        if co_runners > 0:
            if (kind, node) in self._counts and self.alone_s(kind, node):
                excess = min(seconds / self.alone_s(kind, node) - 1, _MOST_CONTENTION * co_runners)
                for which in (kind, None):
                    self._excess[which] += excess
                    self._co_runners[which] += co_runners
            seconds /= 1 + self.contention(kind) * co_runners
        if memory > 0 and memory > self.memory_bytes[kind]:
            self.memory_bytes[kind] = memory
        for key in ((kind, node), (kind, None), (None, None)):
            self._totals[key] += seconds
            self._counts[key] += 1

    def alone_s(self, kind: str, node: str) -> float:
        """The most specific mean that there is; before any record, all tasks count the same."""
        for key in ((kind, node), (kind, None), (None, None)):
            if count := self._counts.get(key):
                return self._totals[key] / count
        return 1.0

    def contention(self, kind: str) -> float:
        """What each co-runner adds to a runtime, as a share of the runtime alone."""
        estimate = 0.0
        for which in (None, kind):
            excess = self._excess[which] + _PRIOR_CO_RUNNERS * estimate
            estimate = max(0.0, excess / (self._co_runners[which] + _PRIOR_CO_RUNNERS))
        return estimate


class _Expected(NamedTuple):
    end_s: float
    held: Amounts
    loss: float  # the share of its time that it loses beside one other task


class Backlog:
    """A node's running and queued tasks, as they should go. Times are in seconds from now."""

    __slots__ = ("_capacities", "_means", "_name", "_node", "_running", "_start_s", "_view")

    def __init__(self, view: View, name: str, means: RunningMeans) -> None:
        self._name, self._view, self._means = name, view, means
        self._node = node = view.nodes[name]
        self._capacities = node.capacities
        self._start_s = 0.0  # the earliest at which a further task can start
        self._running: list[_Expected] = []  # then, if the node is shared
        running = node.running_tasks
        for task, run_s in running.items():
            seconds = means.alone_s(task.kind, name)
            if self._capacities:
                seconds *= 1 + means.contention(task.kind) * (len(running) - 1)
                end_s = max(0.0, seconds - run_s)
                self._running.append(_Expected(end_s, node.demands(task), self._loss(task)))
            else:
                self._start_s = max(0.0, seconds - run_s)
        for task in node.queue:
            self.add(task)

    def reservation(self, task: Task) -> Amounts:
        """For a task that states no memory, the most that one of its kind has used."""
        if MEMORY not in self._capacities or MEMORY in task.demands:
            return {}
        return {MEMORY: self._means.memory_bytes[task.kind]}

    def cost_s(self, task: Task) -> float:
        """When the task would end here, plus the time by which it would delay those beside it."""
        if self._capacities:
            _, running, delays_s = self._place(task)
            return running[-1].end_s + delays_s
        start_s = self._view.fetch_s(task, self._name)
        if start_s < self._start_s:
            start_s = self._start_s
        return start_s + self._means.alone_s(task.kind, self._name)

    def add(self, task: Task) -> None:
        if self._capacities:
            self._start_s, self._running, _ = self._place(task)
        else:
            self._start_s = self.cost_s(task)

    def _place(self, task: Task) -> tuple[float, list[_Expected], float]:
        """Its start, all that run then with itself last, and the sum of the others' delays."""
        start_s = max(self._start_s, self._view.fetch_s(task, self._name))
        held = dict(self._node.demands(task))
        for name, amount in self.reservation(task).items():
            held[name] = max(held[name], min(amount, self._capacities[name]))
        others = [other for other in self._running if other.end_s > start_s]
        others.sort(key=lambda other: other.end_s)
        while not fits(held, [other.held for other in others], self._capacities):
            start_s = others.pop(0).end_s
        seconds, loss = self._means.alone_s(task.kind, self._name), self._loss(task)
        end_s, delays_s, running = start_s + seconds, 0.0, []
        for other in others:
            overlap_s = min(other.end_s - start_s, seconds / (1 - loss))
            end_s += loss * overlap_s
            delays_s += other.loss * overlap_s
            running.append(other._replace(end_s=other.end_s + other.loss * overlap_s))
        return start_s, [*running, _Expected(end_s, held, loss)], delays_s

    def _loss(self, task: Task) -> float:
        contention = self._means.contention(task.kind)
        return contention / (1 + contention)
