"""The strategy: learn from what has ended, schedule what is left, and commit what is ready."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable
from math import inf
from statistics import median
from typing import TYPE_CHECKING

from offload.formats.resources import CORES, MEMORY
from offload.runtime.protocol import Decision, Task, View
from offload.strategies.guarded import attempts
from offload.strategies.guarded.guards import HeatGuard, MemoryGuard
from offload.strategies.guarded.medians import RunningMedians
from offload.strategies.guarded.schedule import Placement, Schedule
from offload.strategies.past import Past

if TYPE_CHECKING:
    import pandas as pd

# A schedule takes this many ready tasks, or two for each that can run at once, and as many others.
_HORIZON = 100
_SHORTEST_WAKE_S = 0.5


class _Known:
    """All that the records have taught."""

    def __init__(self, history: pd.DataFrame | None = None) -> None:
        self.medians, self.heat, self.memory = RunningMedians(), HeatGuard(), MemoryGuard()
        for run in attempts.runs(history) if history is not None else ():
            self.learn(run)
            self.memory.end_run()
        self.medians.refresh()

    def learn(self, ended: Iterable[attempts.Attempt]) -> None:
        for attempt in ended:
            for learner in (self.medians, self.heat, self.memory):
                learner.learn(attempt)


class Guarded:
    """Earliest finish, longest chain first, with guards against overheating and memory.

    At every event it schedules the tasks that have not started, on running medians over `history`
    and the tasks that end meanwhile. It keeps a task off a node that is hotter than a start from
    which a task has overheated there, or where its kind has exceeded memory. It may wait for a node
    to cool. Where the guards leave no node, it takes those that come nearest.
    """

    name = "guarded"

    def __init__(self, history: pd.DataFrame | None = None) -> None:
        past = None if history is None else Past(history, attempts.NEEDED, attempts.COLUMNS)
        self._known = past.learned(_Known) if past else _Known()
        self._seen, self._wake_at_s = 0, -inf
        self._idle_since_s: dict[str, float] = {}
        self._order: dict[Task, None] = {}  # the longest chain first

    def decide(self, view: View) -> Decision:
        rows = view.records_since(self._seen, signals=False)
        self._seen += len(rows)
        known = self._known
        known.learn(map(attempts.read, rows))
        known.medians.refresh()
        schedule = Schedule(view, known.medians, known.heat, known.memory, self._watch(view))
        at_once = sum(min(view.nodes[n].capacities.get(CORES, 1), 64) for n in view.available)
        left = dict.fromkeys((False, True), max(_HORIZON, 2 * at_once))
        placements = []
        order = list(self._ranked(view))
        # Tasks that come after the last one that could be assigned have no say in the decision.
        while order and not _assignable(view, order[-1], schedule):
            order.pop()
        for task in order:
            parents = [parent for parent in task.after if parent in view.tasks]
            if task.id in schedule.ends or not all(p in schedule.ends for p in parents):
                continue
            if left[bool(parents)] > 0 or view.node_of(task.id) is not None:
                left[bool(parents)] -= 1
                placements.append(schedule.place(task))
        return self._commit(view, sorted(placements, key=lambda each: each.slot.start_s))

    def _watch(self, view: View) -> dict[str, float]:
        """How long each node has been idle."""
        now_s, idle_s = view.now_s, {}
        for name in view.available:
            running = view.nodes[name].running_tasks
            self._known.memory.settle(name, now_s - max(running.values(), default=0.0))
            if running:
                self._idle_since_s.pop(name, None)
            idle_s[name] = 0.0 if running else now_s - self._idle_since_s.setdefault(name, now_s)
        return idle_s

    def _ranked(self, view: View) -> Iterable[Task]:
        """The tasks that have not ended, by the longest chain that each begins."""
        tasks = view.tasks
        self._order = {task: None for task in self._order if tasks.get(task.id) is task}
        if len(self._order) < len(tasks):
            chain_s: dict[Hashable, float] = defaultdict(float)
            for task in reversed(list(tasks.values())):
                size = attempts.log_size(task.predictors)
                times = self._known.medians.seconds(task.kind, size, view.available)
                chain_s[task.id] += median(times)
                for parent in task.after:
                    chain_s[parent] = max(chain_s[parent], chain_s[task.id])
            self._order = dict.fromkeys(sorted(tasks.values(), key=lambda t: -chain_s[t.id]))
        return self._order

    def _commit(self, view: View, placements: Iterable[Placement]) -> Decision:
        """Assign the ready tasks, in order of starting, but for those that are better held back.

        The first has nothing before it, so it starts or asks for a wake-up: there is no deadlock.
        """
        assignments, demands, wake_s = {}, {}, inf
        for slot, task, option, queues in placements:
            if view.node_of(task.id) is None:
                ready = not any(parent in view.tasks for parent in task.after)
                if ready and option.cooling_s:
                    wake_s = min(wake_s, max(_SHORTEST_WAKE_S, option.cooling_s / 2))
                # In a queue it would start whatever the temperature had become.
                if not ready or option.cooling_s or (queues and option.warm):
                    continue
            assignments[task.id] = option.node
            if MEMORY in slot.held:
                demands[task.id] = {MEMORY: slot.held[MEMORY]}
        now_s = view.now_s
        if wake_s == inf or now_s + 1e-6 < self._wake_at_s <= now_s + wake_s:
            return Decision(assignments, demands=demands)
        self._wake_at_s = now_s + wake_s
        return Decision(assignments, wake_s=wake_s, demands=demands)


def _assignable(view: View, task: Task, schedule: Schedule) -> bool:
    """Whether it is ready or queued, and not running."""
    ready = not any(parent in view.tasks for parent in task.after)
    return (ready or view.node_of(task.id) is not None) and task.id not in schedule.ends
