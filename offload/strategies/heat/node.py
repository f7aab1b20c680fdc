"""One node's forecast temperature: which tasks it may start, and how long it must cool for others.

A task may start if the forecast stays under the limit by some standard errors.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np

from offload.formats.resources import CORES
from offload.problems.arrays import Floats
from offload.runtime.protocol import NodeState, Task
from offload.strategies import backlog
from offload.strategies.heat.model import HeatModel, State
from offload.strategies.heat.records import HeatRecords

_LONGEST_WAIT_S = 45.0  # by then the chip has cooled, and the board would take minutes
_WAITS_S = np.append(0, np.geomspace(0.05, _LONGEST_WAIT_S, 22))[:, None]  # that are tried
# A real worker starts its next task before the strategy is asked, so this much work is checked.
_LOOKAHEAD_S = 1.0
_STAGES = (0.2, 0.5, 0.9)  # of a plan, at which a busy node's waits are sampled


@dataclass(frozen=True, slots=True)
class NodeHeat:
    """Of this moment."""

    node: NodeState
    model: HeatModel
    state: State
    records: HeatRecords
    seconds: Mapping[Hashable, float]  # by task, a long runtime here
    errors: float  # the margin, in standard errors

    def safe_count(self, queue: Sequence[Task]) -> int:
        """How many of `queue` may start. They run in groups that fit on the node together."""
        running, cores = self.node.running_tasks, self.node.capacities.get(CORES)
        state, ahead_s, queued_s = self.state, 0.0, 0.0
        share = seconds = held = 0.0  # of the group
        for place, task in enumerate((*running, *queue), -len(running)):
            holds = self.node.demands(task)[CORES] / cores if cores else 1.0
            if held + holds > 1 + 1e-9:
                if queued_s > _LOOKAHEAD_S:
                    break
                state, ahead_s = self.model.after(state, share, seconds), ahead_s + seconds
                share = seconds = held = 0.0
            left_s = self._left_s(task, running.get(task, 0.0))
            share, seconds, held = share + self._share(task), max(seconds, left_s), held + holds
            if place >= 0:
                if self._too_hot(state, share, seconds, ahead_s):
                    return place
                queued_s += left_s
        return len(queue)

    def cooling_s(self, task: Task, waited_s: float) -> float:
        """For an idle node; inf if it will not soon be cool enough."""
        share, seconds = self._share(task), self.seconds[task.id]
        return float(self._cooling_s(self.state, share, seconds, waited_s)[0])

    def expected_waits_s(
        self, tasks: Sequence[Task], waited_s: Floats, plan_s: float
    ) -> tuple[float, Floats]:
        """Before any task, and then before each.

        A task waits as it would now, or as it would on average if the node were busy for `plan_s`.
        """
        state, running = self.state, self.node.running_tasks
        if running:
            left_s = max(self._left_s(task, run_s) for task, run_s in running.items())
            state = self.model.after(state, sum(map(self._share, running)), left_s)
        seconds = np.array([self.seconds[task.id] for task in tasks])
        if not self._too_hot(state, 1.0, plan_s + seconds.max()):
            return 0.0, 0 * seconds
        shares = np.array([self._share(task) for task in tasks])
        now_s = self._cooling_s(state, shares, seconds, waited_s)
        first_s = 0.0 if running or now_s.min() == inf else now_s.min()
        hottest_c = self.records.limit_c - 1.001 * self.errors * self.model.sd_c(0.0)
        later_s = np.zeros(len(tasks))
        for stage in _STAGES:
            busy = self.model.after(state, np.average(shares, weights=seconds), stage * plan_s)
            busy = busy._replace(temperature_c=min(busy.temperature_c, hottest_c))
            later_s += self._cooling_s(busy, shares, seconds).clip(0, _LONGEST_WAIT_S)
        return first_s, np.maximum(now_s - first_s, later_s / len(_STAGES))

    def _cooling_s(self, state: State, share: Any, seconds: Any, waited_s: Any = 0.0) -> Floats:
        """A wait that has begun is taken to last at least as long again."""
        too_hot = self._too_hot(self.model.after(state, 0.0, _WAITS_S), share, seconds)
        waits_s = np.where(too_hot, inf, _WAITS_S).min(axis=0)
        waits_s = np.where(waits_s + waited_s > _LONGEST_WAIT_S, inf, np.maximum(waits_s, waited_s))
        return np.where(too_hot[0], waits_s, 0.0)

    def _too_hot(self, state: State, share: Any, seconds: Any, ahead_s: float = 0.0) -> Any:
        """At the start or the end of a run that begins in `state`, `ahead_s` from now."""
        model, limit_c = self.model, self.records.limit_c
        start_c = state.temperature_c + self.errors * model.sd_c(ahead_s)
        end_c = model.after(state, share, seconds).temperature_c
        end_c = end_c + self.errors * model.sd_c(ahead_s + seconds, end_c - state.temperature_c)
        return (start_c > limit_c) | (end_c > limit_c)

    def _share(self, task: Task) -> float:
        return self.records.share(task.kind, self.node.name)

    def _left_s(self, task: Task, run_s: float) -> float:
        return backlog.left_s(self.seconds[task.id], run_s)
