"""Whether tasks are held back for heat, for how long they have been, and what a plan expects."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Sequence
from math import inf, isnan
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from offload.problems.arrays import Flags, Floats
from offload.runtime.protocol import Task, View
from offload.strategies.heat.node import NodeHeat
from offload.strategies.heat.records import COLUMNS, HeatRecords
from offload.strategies.past import Past

_STARTS_NEAR_LIMIT = 20  # in a batch, which share its risk
_TARGET_SHARE = 0.5  # of the risk, so that a finite run is within it
_ERRORS_A_SHIFT = 0.7  # standard errors for a unit of the forecaster's correction, in log odds
_DRAWS, _QUANTILE = 64, 0.9  # for the runtime with which a task is checked

# Once this share of about ten batches has overheated, the limit is out of reach. Tasks are then
# held back only if that slows the cluster by little.
_OUT_OF_REACH, _RECENT_BATCHES, _LITTLE_SLOWDOWN = 0.22, 10, 1.3


class Waits(NamedTuple):
    """Seconds of cooling."""

    first_s: Floats  # (nodes,): before any task
    each_s: Floats  # (tasks, nodes); inf where the node will not be cool enough
    controlled: Flags  # (nodes,): whether it has a model and a sensor


class HeatControl:
    """For one run. It can be `on` once the records have a case of overheating."""

    def __init__(self, history: pd.DataFrame, risk: float, learns: bool) -> None:
        self.on = self.gave_up = False
        self.target_risk = _TARGET_SHARE * risk
        self._risk, self._seen = risk, 0
        self._records = Past(history, (), COLUMNS).learned(HeatRecords, learns)
        self._fewest_errors = self._errors = float(-special.ndtri(risk / _STARTS_NEAR_LIMIT))
        self._hot_share = 0.0  # of the recent batches
        self._batch, self._overheated, self._planned = 0, False, False
        # The nodes that are left idle, each for a task; and by node and by task, for how long.
        self._holding: dict[str, Hashable] = {}
        self._idle_s: dict[str, float] = defaultdict(float)
        self._waited_s: dict[Hashable, float] = defaultdict(float)
        self._now_s = 0.0
        # Of the latest plan, by node and task.
        self._seconds: dict[str, dict[Hashable, float]] = {}
        self.planned_waits_s: dict[str, dict[Hashable, float]] = {}

    def observe(self, view: View, shift: float) -> None:
        """Call it at every decision, with the forecaster's `hazard_shifts` for overheating."""
        rows = view.records_since(self._seen, signals=False)
        self._seen += len(rows)
        self._records.add(rows)
        self._errors = self._fewest_errors + _ERRORS_A_SHIFT * max(shift, 0.0)
        self._overheated |= any(row["overheated"] == 1 for row in rows)
        if view.batch != self._batch:
            self._hot_share += (self._overheated - self._hot_share) / _RECENT_BATCHES
            self._batch, self._overheated, self._planned = view.batch, False, False
            self._waited_s.clear()
        for node, task in self._holding.items():
            self._waited_s[task] += view.now_s - self._now_s
            self._idle_s[node] += view.now_s - self._now_s
        self._now_s = view.now_s

    def plan(self, view: View, durations: Floats, usable: Flags) -> Waits | None:
        """The waits of `view.tasks` on `view.available`, if it is `on` for this plan.

        `durations` is (draws, tasks, nodes), and `usable` (tasks, nodes).
        """
        under_way, self.on, self.gave_up = self.on and self._planned, False, False
        if self._records.limit_c == inf:
            return None
        seconds = np.quantile(durations[:_DRAWS], _QUANTILE, axis=0, method="higher").astype(float)
        self._seconds, plan_s = _by_name(view, seconds), _least_s(seconds)
        waits = self._waits(view, plan_s, usable)
        if not waits.controlled.any():
            return None
        waits_s = waits.first_s + waits.each_s
        self.on = bool(np.isfinite(waits_s).any(axis=1).all())
        if self.on and not under_way and self._hot_share > max(_OUT_OF_REACH, self._risk):
            self.on = _least_s(seconds + waits_s) <= _LITTLE_SLOWDOWN * plan_s
        self.planned_waits_s = _by_name(view, waits_s)
        self._planned, self.gave_up = True, not self.on
        return waits if self.on else None

    def admit(self, view: View, node: str, queue: Sequence[Task]) -> tuple[int, float]:
        """How many of `queue` the node may have; and if it is left idle, how long it must cool."""
        heat = self._heat(view, node) if self.on and queue else None
        count = heat.safe_count(queue) if heat else len(queue)
        if not heat or count or view.nodes[node].running_tasks:
            self._holding.pop(node, None)
            self._idle_s.pop(node, None)
            return count, 0.0
        task = queue[0]
        self._holding[node] = task.id
        return 0, heat.cooling_s(task, max(self._idle_s[node], self._waited_s[task.id]))

    def _waits(self, view: View, plan_s: float, usable: Flags) -> Waits:
        tasks, heats = list(view.tasks.values()), [self._heat(view, n) for n in view.available]
        controlled = np.array([heat is not None for heat in heats])
        waits = Waits(np.zeros(len(heats)), np.zeros(usable.shape), controlled)
        waited_s = np.array([self._waited_s[task.id] for task in tasks])
        for column, heat in enumerate(heats):
            if heat:
                own_s = np.maximum(waited_s, self._idle_s[heat.node.name])
                expected = heat.expected_waits_s(tasks, own_s, plan_s)
                waits.first_s[column], waits.each_s[:, column] = expected
        running = {task for node in view.nodes.values() for task in node.running_tasks}
        waits.each_s[~usable] = inf
        waits.each_s[[task in running for task in tasks]] = 0.0
        return waits

    def _heat(self, view: View, name: str) -> NodeHeat | None:
        node = view.nodes[name]
        if isnan(node.temperature_c) or not (model := self._records.model(name)):
            return None
        state = self._records.state(node, model, view.now_s)
        return NodeHeat(node, model, state, self._records, self._seconds[name], self._errors)


def _by_name(view: View, table: Floats) -> dict[str, dict[Hashable, float]]:
    columns = zip(view.available, table.T.tolist(), strict=True)
    return {node: dict(zip(view.tasks, own, strict=True)) for node, own in columns}


def _least_s(seconds: Floats) -> float:
    """For tasks (tasks, nodes): the time if the nodes could divide them, or that of the longest."""
    return float(max(np.sum(1 / np.sum(1 / seconds, axis=1)), seconds.min(axis=1).max()))
