"""From what an orchestrator sees to a problem that can be solved."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import networkx as nx
import numpy as np
import pandas as pd

from offload.forecast.demands import reserved_memory
from offload.forecast.sharing import most_co_runners
from offload.formats.resources import CORES, MEMORY
from offload.plans.progress import time_left
from offload.problems.arrays import Floats
from offload.problems.links import Links
from offload.problems.problem import Problem
from offload.problems.scenarios import Hazard, Scenarios
from offload.runtime.protocol import View
from offload.strategies.drawn import Drawn
from offload.strategies.heat.control import HeatControl

if TYPE_CHECKING:
    from offload.forecast import Forecaster

_NEVER = -1e6  # a hazard's margin


def draw_scenarios(view: View, forecaster: Forecaster, draws: int, **sharing: Any) -> Scenarios:
    """Scenarios for `view.tasks` on `view.available`, from the nodes' present state."""
    tasks, state = _tables(view)
    return forecaster.scenarios(
        tasks, view.available, draws=draws, seed=draw_seed(view), state=state, **sharing
    )


def pose(
    view: View,
    forecaster: Forecaster,
    draws: int,
    risk: float = 0.05,
    drawn: Drawn | None = None,
    heat: HeatControl | None = None,
) -> Problem:
    """The problem of finishing every task that has not ended, on the nodes that are up.

    Where nodes have capacities, a task that states no memory reserves its forecast at `risk`.
    `drawn` gives the scenarios if it has them, and otherwise keeps the new ones. On the nodes that
    `heat` controls, a task does not overheat but takes longer by its wait.
    """
    nodes, tasks = list(view.available), view.tasks
    graph = nx.DiGraph()
    graph.add_nodes_from((task.id, {"pipeline": task.pipeline}) for task in tasks.values())
    for task in tasks.values():
        for parent, size in task.after.items():
            if parent in tasks:
                graph.add_edge(parent, task.id, bytes=size)

    drawn = drawn or Drawn()
    known = drawn.covers(view)
    reserved = drawn.reserved(view) if known else _reserved(view, forecaster, risk)
    capacities, demands = _resources(view, reserved)
    if known:
        scenarios = drawn.rest(view, draws)
    else:
        sharing = {"co_runners": most_co_runners(capacities, demands)} if capacities else {}
        scenarios = draw_scenarios(view, forecaster, draws, **sharing)
        drawn.keep(view, scenarios, reserved)
    durations = np.array(scenarios.durations)
    contention = np.broadcast_to(
        0.0 if scenarios.contention is None else scenarios.contention, durations.shape
    )
    given = cast("Mapping[str, Hazard]", scenarios.hazards or {})
    hazards = {name: replace(each, margins=np.array(each.margins)) for name, each in given.items()}
    input_s = np.array([[view.fetch_s(task, node) for node in nodes] for task in tasks.values()])
    for row, task in enumerate(tasks.values() if capacities else ()):
        if len(suitable := view.suitable(task)) < len(nodes):
            input_s[row, ~np.isin(nodes, suitable)] = np.inf
    if waits := heat and heat.plan(view, durations, np.isfinite(input_s)):
        input_s[np.isinf(waits.each_s)] = np.inf
        durations += np.nan_to_num(waits.each_s, posinf=0.0).astype(durations.dtype)
        if waits.controlled.all():
            hazards.pop("overheated", None)
        elif "overheated" in hazards:
            hazards["overheated"].margins[:, :, waits.controlled] = _NEVER
    rows = {task: row for row, task in enumerate(tasks)}
    started: dict[Hashable, str] = {}
    for column, node in enumerate(nodes):
        running = view.nodes[node].running_tasks
        for task, elapsed_s in running.items():
            started[task.id], row = node, rows[task.id]
            input_s[row, column] = view.fetch_s(task, node)  # even if the node is too small
            whole_s, slowdown = durations[:, row, column], 1.0
            if len(running) > 1:  # as if it had always had the neighbours that it has now
                slowdown = (1 + contention[:, row, column]) ** (len(running) - 1)
            durations[:, row, column] = time_left(whole_s * slowdown, elapsed_s) / slowdown
            # No plan can change what happens to it, so it must not make all plans infeasible.
            for hazard in hazards.values():
                hazard.margins[:, row] = _NEVER
    for array in (durations, *(hazard.margins for hazard in hazards.values())):
        array.flags.writeable = False  # or the problem would copy it
    return Problem(
        graph,
        nodes,
        durations,
        hazards=hazards,
        slopes=scenarios.slopes,
        input_s=input_s,
        busy_until=waits.first_s if waits else None,
        links=_links(view, nodes),
        transfer_factors=forecaster.transfer_factors(draws, len(tasks), draw_seed(view)),
        started=started,
        capacities=capacities,
        demands=demands,
        contention=scenarios.contention,
    )


def reservations(
    view: View, problem: Problem, assignments: Mapping[Hashable, str]
) -> dict[Hashable, dict[str, float]]:
    """What the problem has each of these tasks hold on its node, as `Decision.demands`.

    In a problem without capacities, that is all that the node has.
    """
    if not problem.capacities:
        wholes = {task: view.nodes[node].capacities for task, node in assignments.items()}
        return {task: dict(whole) for task, whole in wholes.items() if whole}
    return {
        task: {
            name: float(problem.demands[name][problem.task_index[task], problem.node_index[node]])
            for name in names
        }
        for task, node in assignments.items()
        if (names := view.nodes[node].capacities)
    }


def draw_seed(view: View) -> int:
    return int(view.rng.integers(2**31))


def _links(view: View, nodes: Sequence[str]) -> Links:
    pairs = np.array([[view.link(source, target) for target in nodes] for source in nodes])
    return Links(pairs[..., 0], pairs[..., 1])


def _tables(view: View) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tasks and the nodes' state, as the forecaster takes them."""
    nodes = list(view.available)
    tasks = pd.DataFrame(
        {**task.predictors, "task": str(task.id), "kind": task.kind} for task in view.tasks.values()
    )
    return tasks, pd.DataFrame([view.nodes[node].predictors for node in nodes], index=nodes)


def _reserved(view: View, forecaster: Forecaster, risk: float) -> Floats | None:
    """(tasks, nodes): the bytes that tasks reserve, if a node's memory is a capacity."""
    if not any(MEMORY in view.nodes[node].capacities for node in view.available):
        return None
    tasks, state = _tables(view)
    return reserved_memory(forecaster, tasks, view.available, risk, state=state)


def _resources(view: View, reserved: Floats | None) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The capacities (nodes,) and the demands (tasks, nodes); both empty if no node has any."""
    nodes, tasks = [view.nodes[name] for name in view.available], list(view.tasks.values())
    if not (names := [name for node in nodes for name in node.capacities]):
        return {}, {}
    # A node that runs one task at a time is one with a single core.
    limits = [node.capacities or {CORES: 1.0} for node in nodes]
    capacities = {n: np.array([own.get(n, np.inf) for own in limits]) for n in (CORES, *names)}
    demands: dict[str, Floats] = {n: np.zeros((len(tasks), len(nodes))) for n in capacities}
    for column, node in enumerate(nodes):
        holds = [node.demands(task) or limits[column] for task in tasks]
        for name in limits[column]:
            demands[name][:, column] = [own[name] for own in holds]
        if reserved is not None and MEMORY in limits[column]:
            running, memory = node.running_tasks, demands[MEMORY][:, column]
            unstated = [MEMORY not in task.demands and task not in running for task in tasks]
            memory[:] = np.clip(
                np.where(unstated, reserved[:, column], 0), memory, limits[column][MEMORY]
            )
    return capacities, demands
