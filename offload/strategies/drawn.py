"""Scenarios that were drawn for one plan, made to serve the next."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from offload.problems.arrays import Floats
from offload.problems.scenarios import Hazard, Scenarios
from offload.runtime.protocol import View


class Drawn:
    """The latest scenarios, with the tasks and the nodes that they were drawn for."""

    def __init__(self) -> None:
        self._nodes: list[str] = []

    def keep(self, view: View, scenarios: Scenarios) -> None:
        self._scenarios, self._nodes = scenarios, list(view.available)
        self._rows = {task: row for row, task in enumerate(view.tasks.values())}
        self._run_s = _running_s(view)

    def rest(self, view: View, draws: int) -> Scenarios | None:
        """The first `draws`, for the tasks that are left; None if a task or the nodes are new.

        The work that each node has done since counts as work before them, as it did in the plan.
        """
        tasks = view.tasks.values()
        if list(view.available) != self._nodes or any(task not in self._rows for task in tasks):
            return None
        drawn, rows = self._scenarios, [self._rows[task] for task in tasks]
        durations, work_s = np.asarray(drawn.durations)[:draws], _running_s(view) - self._run_s
        for task, row in self._rows.items():
            if task.id not in view.tasks and (node := view.node_of(task.id)) in self._nodes:
                column = self._nodes.index(node)
                work_s[column] += durations[:, row, column].mean()

        def first(values: object) -> Floats | None:
            return None if values is None else np.asarray(values)[:draws]

        def rise(slopes: object) -> Floats | float:
            return 0.0 if slopes is None else (np.asarray(slopes)[:draws] * work_s)[:, None]

        hazards = {
            name: Hazard(
                np.asarray(each.margins)[:draws, rows] + rise(each.slopes),
                first(each.slopes),
                first(each.contention),
            )
            for name, each in cast("Mapping[str, Hazard]", drawn.hazards or {}).items()
        }
        contention = first(drawn.contention)
        return replace(
            drawn,
            durations=durations[:, rows] * np.maximum(0.0, 1 + rise(drawn.slopes)),
            hazards=hazards,
            slopes=first(drawn.slopes),
            contention=None if contention is None else contention[:, rows],
        )


def _running_s(view: View) -> Floats:
    """(nodes,): how long the running tasks have run."""
    return np.array([sum(view.nodes[n].running_tasks.values(), 0.0) for n in view.available])
