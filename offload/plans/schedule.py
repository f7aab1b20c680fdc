"""A plan as one timetable, for a table or a chart."""

import heapq
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from offload.plans.evaluation import Evaluation, evaluate
from offload.plans.layout import Layout, as_plan, to_layout
from offload.plans.plan import Plan
from offload.problems.arrays import Floats, Ints
from offload.problems.problem import Problem
from offload.problems.resources import FULL

_COLUMNS = ["task", "node", "position", "start_s", "end_s"]
_ROUNDING_S = 1e-6


def schedule(problem: Problem, plan: Plan | Mapping[Any, Any]) -> pd.DataFrame:
    """A row for each task, node by node in order of starting, with its median start and end.

    Each capacity adds a column, with what the task holds of it.
    """
    outcome, plan = evaluate(problem, plan), as_plan(plan)
    layout = to_layout(problem, plan)
    start, end = median_times(problem, layout, outcome)
    rows = [
        (task, node, position, start[problem.task_index[task]], end[problem.task_index[task]])
        for node, tasks in plan.sequences.items()
        for position, task in enumerate(tasks, 1)
    ]
    table, places = pd.DataFrame(rows, columns=_COLUMNS), [problem.task_index[r[0]] for r in rows]
    for name, demand in problem.demands.items():
        table[f"{name} held" if name in _COLUMNS else name] = demand[places, layout.node[places]]
    return table


def lanes(node: Ints, start: Floats, end: Floats) -> Ints:
    """For each task of a chart, the first lane of its node that is free as it starts."""
    chosen = np.zeros(len(node), np.int64)
    ends: dict[int, list[float]] = defaultdict(list)  # of each lane's last task
    for task in np.lexsort((end, start)):
        own = ends[node[task]]
        free = (lane for lane, time in enumerate(own) if time <= start[task] + _ROUNDING_S)
        chosen[task] = lane = next(free, len(own))
        own[lane : lane + 1] = [end[task]]
    return chosen


def median_times(problem: Problem, layout: Layout, outcome: Evaluation) -> tuple[Floats, Floats]:
    """Each task's median start and end.

    A task that waits for the first of several to end has a median start before all their median
    ends. Such a start is put off until the task fits, so that no capacity seems to be exceeded.
    """
    start, end = np.median(outcome.start, axis=0), np.median(outcome.finish, axis=0)
    if not problem.capacities:
        return start, end
    for node in range(len(problem.nodes)):
        shares, now = problem.structure.shares[:, node], 0.0
        running: list[tuple[float, int]] = []
        for task in layout.order[layout.node[layout.order] == node].tolist():
            now = max(now, start[task])
            while (shares[[task, *(other for _, other in running)]].sum(axis=0) > FULL).any():
                now = max(now, heapq.heappop(running)[0])
            start[task], end[task] = now, max(now, end[task])
            heapq.heappush(running, (end[task], task))
    return start, end
