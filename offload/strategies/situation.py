"""From what an orchestrator sees to a problem that can be solved."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, cast

import networkx as nx
import numpy as np
import pandas as pd

from offload.plans.progress import time_left
from offload.problems.links import Links
from offload.problems.problem import Problem
from offload.problems.scenarios import Hazard, Scenarios
from offload.runtime.protocol import View

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_NEVER = -1e6  # a hazard's margin


def draw_scenarios(view: View, forecaster: Forecaster, draws: int) -> Scenarios:
    """Scenarios for `view.tasks` on `view.available`, from the nodes' present state."""
    nodes = list(view.available)
    tasks = pd.DataFrame(
        {**task.predictors, "task": str(index), "kind": task.kind}
        for index, task in enumerate(view.tasks.values())
    )
    state = pd.DataFrame([view.nodes[node].predictors for node in nodes], index=nodes)
    return forecaster.scenarios(tasks, nodes, draws=draws, seed=draw_seed(view), state=state)


def pose(view: View, forecaster: Forecaster, draws: int) -> Problem:
    """The problem of finishing every task that has not ended, on the nodes that are up."""
    nodes, tasks = list(view.available), view.tasks
    graph = nx.DiGraph()
    graph.add_nodes_from(tasks)
    for task in tasks.values():
        for parent, size in task.after.items():
            if parent in tasks:
                graph.add_edge(parent, task.id, bytes=size)

    scenarios = draw_scenarios(view, forecaster, draws)
    durations = np.array(scenarios.durations)
    drawn = cast("Mapping[str, Hazard]", scenarios.hazards or {})
    hazards = {name: Hazard(np.array(each.margins), each.slopes) for name, each in drawn.items()}
    input_s = np.array([[view.fetch_s(task, node) for node in nodes] for task in tasks.values()])
    rows = {task: row for row, task in enumerate(tasks)}
    started: dict[Hashable, str] = {}
    for column, node in enumerate(nodes):
        state = view.nodes[node]
        if state.running is not None:
            started[state.running.id] = node
            row = rows[state.running.id]
            durations[:, row, column] = time_left(durations[:, row, column], state.running_for_s)
            # No plan can change what happens to it, so it must not make all plans infeasible.
            for hazard in hazards.values():
                hazard.margins[:, row] = _NEVER
    return Problem(
        graph,
        nodes,
        durations,
        hazards=hazards,
        slopes=scenarios.slopes,
        input_s=input_s,
        links=_links(view, nodes),
        transfer_factors=forecaster.transfer_factors(draws, len(tasks), draw_seed(view)),
        started=started,
    )


def draw_seed(view: View) -> int:
    return int(view.rng.integers(2**31))


def _links(view: View, nodes: Sequence[str]) -> Links:
    pairs = np.array([[view.link(source, target) for target in nodes] for source in nodes])
    return Links(pairs[..., 0], pairs[..., 1])
