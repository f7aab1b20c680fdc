"""How many scenarios a plan draws, and how those of one plan serve the next."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from offload.problems.arrays import Floats, check_probability
from offload.problems.scenarios import Hazard, Scenarios
from offload.runtime.protocol import View

# So many draws should lie beyond the risk. A replan makes no promise, and so needs fewest.
_BATCH_TAIL, _ARRIVAL_TAIL, _REPLAN_TAIL = 25, 10, 3.2
_FEWEST_DRAWS, _MOST_DRAWS = 500, 2500  # for a batch, unless a number is given


class DrawCounts(NamedTuple):
    batch: int
    arrival: int  # in a stream
    replan: int

    @classmethod
    def of(cls, draws: int | None, risk: float, hazard_risks: Iterable[float]) -> DrawCounts:
        least = min(check_probability("risk", each) for each in (risk, *hazard_risks))
        if draws is None:
            draws = round(min(max(_BATCH_TAIL / least, _FEWEST_DRAWS), _MOST_DRAWS))
        arrival = min(draws, round(max(draws / 2, _ARRIVAL_TAIL / risk)))
        return cls(draws, arrival, min(arrival, round(_REPLAN_TAIL / least)))


class Drawn:
    """The latest scenarios and reservations of memory, with their tasks and nodes."""

    def __init__(self) -> None:
        self._nodes: list[str] = []

    def keep(self, view: View, scenarios: Scenarios, reserved: Floats | None) -> None:
        self._scenarios, self._reserved, self._nodes = scenarios, reserved, list(view.available)
        self._rows = {task: row for row, task in enumerate(view.tasks.values())}
        self._run_s = _running_s(view)

    def covers(self, view: View) -> bool:
        """Whether neither a task nor the nodes are new."""
        tasks = view.tasks.values()
        return list(view.available) == self._nodes and all(task in self._rows for task in tasks)

    def reserved(self, view: View) -> Floats | None:
        """For the tasks that are left. The risk stays divided among all that there were."""
        rows = [self._rows[task] for task in view.tasks.values()]
        return None if self._reserved is None else self._reserved[rows]

    def rest(self, view: View, draws: int) -> Scenarios:
        """The first `draws`, for the tasks that are left.

        The work that each node has done since counts as work before them, as it did in the plan.
        """
        drawn, rows = self._scenarios, [self._rows[task] for task in view.tasks.values()]
        durations, work_s = np.asarray(drawn.durations)[:draws], _running_s(view) - self._run_s
        for task, row in self._rows.items():
            if task.id not in view.tasks and (node := view.node_of(task.id)) in self._nodes:
                column = self._nodes.index(node)
                work_s[column] += durations[:, row, column].mean()

        def first(values: object) -> Floats | None:
            return None if values is None else np.asarray(values)[:draws]

        def rise(slopes: object) -> Floats | float:
            if slopes is None:
                return 0.0
            return np.asarray(np.asarray(slopes)[:draws] * work_s, durations.dtype)[:, None]

        hazards = {
            name: Hazard(
                np.asarray(each.margins)[:draws].take(rows, axis=1) + rise(each.slopes),
                first(each.slopes),
                first(each.contention),
            )
            for name, each in cast("Mapping[str, Hazard]", drawn.hazards or {}).items()
        }
        contention = first(drawn.contention)
        return replace(
            drawn,
            durations=durations.take(rows, axis=1)
            * np.maximum(0, 1 + rise(drawn.slopes), dtype=durations.dtype),
            hazards=hazards,
            slopes=first(drawn.slopes),
            contention=None if contention is None else contention.take(rows, axis=1),
        )


def _running_s(view: View) -> Floats:
    """(nodes,): how long the running tasks have run."""
    return np.array([sum(view.nodes[n].running_tasks.values(), 0.0) for n in view.available])
