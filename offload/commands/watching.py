"""Following a run: what its plan was, how far it has come, and when it should end."""

import time
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from offload.forecast import Forecaster, ForecastWarning
from offload.plans.layout import as_plan
from offload.plans.schedule import schedule
from offload.problems.problem import Problem
from offload.records import COMPLETED
from offload.runtime.protocol import View
from offload.strategies.drawn import Drawn
from offload.strategies.situation import pose

_DRAWS = 100  # ample for medians
_ESTIMATE_S, _ESTIMATING_SHARE = 1.0, 0.02  # at most so often, and for that share of the time
# The pace of the tasks that have ended counts beside this share of all work at the forecast's.
_PRIOR_SHARE = 0.1


@dataclass(frozen=True)
class Progress:
    """Times are in seconds from the run's start."""

    now_s: float
    tasks: int
    done: int
    failed: tuple[Hashable, ...]  # for good
    running: tuple[Hashable, ...]
    promised_s: float | None
    risk: float
    end_s: float | None  # the present estimate, if there is a forecast


class Watcher:
    def __init__(
        self, forecaster: Forecaster | None, risk: float, report: Callable[[Progress], None] | None
    ) -> None:
        self._forecaster, self._risk, self._report = forecaster, risk, report
        self._drawn = Drawn()
        self._tasks = self._seen = self._done = 0
        self._estimate_at_s = 0.0
        self._end_s: float | None = None
        self._failed: dict[Hashable, None] = {}  # those whose last attempt did not complete
        self._promised_s: float | None = None
        self.begun = False

    def begin(self, view: View, promised_s: float | None) -> pd.DataFrame | None:
        """Call it after the first decision. Gives the plan's timetable, if there is a forecast."""
        self._tasks, self._promised_s, self.begun = len(view.tasks), promised_s, True
        if self._forecaster is None:
            return None
        self._problem, plan = self._schedule(view, self._forecaster)
        self._medians_s = np.median(self._problem.durations, axis=0)
        self._end_s, self._estimate_at_s = plan["end_s"].max(), _ESTIMATE_S
        self._took_s = self._forecast_s = _PRIOR_SHARE * (plan["end_s"] - plan["start_s"]).sum()
        return plan

    def see(self, view: View) -> None:
        if self._report is None:
            return
        for row in view.records_since(self._seen):
            self._seen += 1
            if row["status"] != COMPLETED:
                self._failed[row["task"]] = None
                continue
            self._done += 1
            self._failed.pop(row["task"], None)
            if self._forecaster:
                self._add_to_pace(row["task"], row["node"], row["seconds"])
        if self._forecaster and view.now_s >= self._estimate_at_s:
            self._estimate(view, self._forecaster)
        now_s = view.now_s
        running = tuple(task.id for node in view.nodes.values() for task in node.running_tasks)
        so_far = (
            self._tasks,
            self._done,
            tuple(task for task in self._failed if task not in view.tasks),
        )
        end_s = self._end_s and (max(self._end_s, now_s) if view.tasks else now_s)
        self._report(Progress(now_s, *so_far, running, self._promised_s, self._risk, end_s))

    def _add_to_pace(self, task: str, node: str, seconds: float) -> None:
        if (column := self._problem.node_index.get(node)) is not None:
            self._took_s += seconds
            self._forecast_s += self._medians_s[self._problem.task_index[task], column]

    def _estimate(self, view: View, forecaster: Forecaster) -> None:
        """It waits while a node that is down has tasks, or a task has no node."""
        nodes, began = {view.node_of(task) for task in view.tasks}, time.monotonic()
        if nodes and nodes <= set(view.available):
            left_s = self._schedule(view, forecaster)[1]["end_s"].max()
            self._end_s = view.now_s + left_s * self._took_s / self._forecast_s
            wait_s = max(_ESTIMATE_S, (time.monotonic() - began) / _ESTIMATING_SHARE)
            self._estimate_at_s = view.now_s + wait_s

    def _schedule(self, view: View, forecaster: Forecaster) -> tuple[Problem, pd.DataFrame]:
        with warnings.catch_warnings(action="ignore", category=ForecastWarning):  # as the plan's
            problem = pose(view, forecaster, _DRAWS, self._risk, self._drawn)
        nodes = {name: view.nodes[name] for name in view.available}
        queues = {n: [t.id for t in (*own.running_tasks, *own.queue)] for n, own in nodes.items()}
        return problem, schedule(problem, as_plan(queues))
