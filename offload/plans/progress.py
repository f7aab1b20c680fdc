"""What is left of a problem once part of a plan has run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np

from offload.errors import InputError
from offload.plans.layout import as_plan, to_layout
from offload.plans.plan import Plan
from offload.problems.arrays import Flags, Floats, Ints, check_amount
from offload.problems.problem import Problem, check_problem
from offload.problems.scenarios import Draws, Scenarios

# What remains of a task that has outlasted every draw, as a share of what it has run.
OVERDUE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class _Progress:
    now_s: float
    node: Ints  # (tasks,), as planned
    start_s: Floats  # (tasks,), NaN if it has not started
    end_s: Floats  # (tasks,), NaN if it has not finished

    @property
    def left(self) -> Flags:
        return np.asarray(np.isnan(self.end_s))

    @property
    def running(self) -> Flags:
        return np.asarray(self.left & ~np.isnan(self.start_s))

    @property
    def spent_s(self) -> Floats:
        return np.nan_to_num(np.fmin(self.end_s, self.now_s) - self.start_s)

    def co_runners(self) -> Floats:
        """(tasks,): the mean number of other tasks that each has had beside it so far."""
        spent_s, means = self.spent_s, np.zeros(len(self.node))
        for node in np.unique(self.node):
            own = (self.node == node) & (spent_s > 0)
            spans = np.array([self.start_s[own], self.start_s[own] + spent_s[own]])
            times = np.unique(np.append(spans, 0.0))
            begun, ended = (np.sort(side).searchsorted(times[:-1], "right") for side in spans)
            area = np.append(0.0, np.cumsum((begun - ended - 1) * np.diff(times)))
            means[own] = np.diff(area[times.searchsorted(spans)], axis=0)[0] / spent_s[own]
        return means


def remaining(
    problem: Problem,
    plan: Plan | Mapping[Any, Any],
    now_s: float,
    started: Mapping[Any, float],
    finished: Mapping[Any, float],
) -> Problem:
    """The problem of finishing the tasks, `now_s` seconds into `plan`. Its clock starts at 0.

    `started` and `finished` give the times at which tasks did so, each on its planned node. Data
    has been on its way to where the plan wanted it; to any other node it sets out now.
    """
    check_problem(problem)
    node = to_layout(problem, as_plan(plan)).node
    now_s = check_amount("now_s", now_s)
    progress = _Progress(
        now_s,
        node,
        _read_times(problem, "started", started, now_s),
        _read_times(problem, "finished", finished, now_s),
    )
    _check_progress(problem, progress)
    graph = problem.graph.copy()
    # Without its finished tasks a pipeline may fall into parts, which must still count as one.
    if not any(name is not None for _, name in graph.nodes(data="pipeline")):
        numbers = dict(zip(graph, problem.pipelines.of_task.tolist(), strict=True))
        nx.set_node_attributes(graph, numbers, "pipeline")
    graph.remove_nodes_from(finished)
    running = np.flatnonzero(progress.running)
    arguments: dict[str, Any] = {
        "release_s": np.maximum(problem.release_s - now_s, 0.0)[progress.left],
        "input_s": _arrivals(problem, progress)[progress.left],
        "links": problem.links,
        "started": {problem.tasks[task]: problem.nodes[node[task]] for task in running},
        "power_w": problem.power_w,
        "idle_w": None if problem.power_w is None else problem.idle_w,
        "capacities": problem.capacities,
        "demands": {name: demand[progress.left] for name, demand in problem.demands.items()},
    }
    if not problem.has_sampler:
        return Problem(graph, problem.nodes, **vars(_advance(problem.draws, progress)), **arguments)

    def draw(count: int, generator: np.random.Generator) -> Scenarios:
        return _advance(problem.draw(count, generator), progress)

    return Problem(graph, problem.nodes, draw, **arguments)


def _read_times(problem: Problem, name: str, times: Mapping[Any, float], now_s: float) -> Floats:
    if not isinstance(times, Mapping):
        raise InputError(f"{name} must map each task to a time, not be a {type(times).__name__}")
    seconds = np.full(len(problem.tasks), np.nan)
    if name == "started":
        times = {**dict.fromkeys(problem.started, 0.0), **times}
    for task, time_s in times.items():
        if task not in problem.task_index:
            raise InputError(f"{name} names task {task!r}, which is not in the graph")
        if check_amount(f"the time at which task {task!r} {name}", time_s) > now_s:
            raise InputError(f"task {task!r} {name} at {time_s:g} s, after now_s of {now_s:g}")
        seconds[problem.task_index[task]] = time_s
    return seconds


def _check_progress(problem: Problem, progress: _Progress) -> None:
    for task in np.flatnonzero(~progress.left & ~(progress.start_s <= progress.end_s)):
        raise InputError(f"task {problem.tasks[task]!r} has finished, but had not started by then")
    edges = problem.structure.edges
    for edge in np.flatnonzero(progress.left[edges.parent] & (progress.start_s[edges.child] >= 0)):
        parent, child = problem.tasks[edges.parent[edge]], problem.tasks[edges.child[edge]]
        raise InputError(f"task {child!r} has started, but its parent {parent!r} has not finished")


def _arrivals(problem: Problem, progress: _Progress) -> Floats:
    """(tasks, nodes): when outside data, and that of finished parents, can be on the node."""
    structure, edges = problem.structure, problem.structure.edges
    planned = progress.node[:, np.newaxis] == np.arange(len(problem.nodes))
    arrivals = np.maximum(problem.input_s - planned * progress.now_s, 0.0)
    crossing = np.flatnonzero(~progress.left[edges.parent] & progress.left[edges.child])
    parents, children = edges.parent[crossing], edges.child[crossing]
    seconds = structure.transfers.table(crossing, progress.node[parents])
    under_way_s = planned[children] * (progress.now_s - progress.end_s[parents, np.newaxis])
    np.maximum.at(arrivals, children, seconds - under_way_s)
    arrivals[progress.running] = 0.0
    return np.asarray(arrivals)


def _advance(draws: Draws, progress: _Progress) -> Scenarios:
    """The scenarios of the tasks that are left, with the work done so far folded in."""
    left, running = progress.left, progress.running[progress.left]
    spent_s, slowdowns = progress.spent_s, np.ones((1, len(left)))
    if draws.contention is not None:
        contention = draws.contention[:, np.arange(len(left)), progress.node]
        slowdowns = (1.0 + contention) ** progress.co_runners()
    done_s = spent_s / slowdowns.mean(axis=0)  # as if each had run alone
    work_s = np.bincount(progress.node, done_s, draws.busy_until.shape[1])
    slopes = np.zeros(draws.busy_until.shape) if draws.slopes is None else draws.slopes
    # 1 + slope × (done + more) = stretch × (1 + slope ÷ stretch × more)
    stretch = np.maximum(1 + slopes * work_s, 0.0)
    durations = draws.durations[:, left]
    np.multiply(durations, stretch[:, np.newaxis], out=durations, where=np.isfinite(durations))
    busy_until = np.maximum(draws.busy_until - progress.now_s, 0.0)
    for row, task in zip(np.flatnonzero(running), np.flatnonzero(progress.running), strict=True):
        node, slowdown = progress.node[task], slowdowns[:, task]
        later_s = done_s[(progress.node == node) & (progress.start_s >= progress.start_s[task])]
        own_stretch = np.maximum(1 + slopes[:, node] * (work_s[node] - later_s.sum()), 0.0)
        whole_s = draws.durations[:, task, node] * own_stretch * slowdown
        durations[:, row, node] = time_left(whole_s, spent_s[task]) / slowdown
        busy_until[:, node] = 0.0

    def kept(array: Floats) -> Floats:
        return array[0] if draws.certain else array

    hazards = {}
    for name, hazard in draws.hazards.items():
        margins = hazard.margins[:, left]
        if hazard.slopes is not None:
            margins += (hazard.slopes * work_s)[:, np.newaxis]
        # No plan can change what befalls a running task, so it must not rule out all plans.
        margins[:, running] = -np.inf
        hazards[name] = replace(hazard, margins=margins).map(kept)
    return Scenarios(
        kept(durations),
        hazards,
        None if draws.slopes is None else kept(slopes / np.where(stretch > 0, stretch, np.inf)),
        kept(busy_until),
        None if draws.transfer_factors is None else kept(draws.transfer_factors[:, left]),
        None if draws.contention is None else kept(draws.contention[:, left]),
    )


def time_left(durations: Floats, elapsed_s: float) -> Floats:
    """Draws of what is left of a task that has run for `elapsed_s`.

    They come from the draws that last at least that long, and each keeps its rank, so a scenario
    in which the node is slow stays one.
    """
    possible = np.sort(durations[durations >= elapsed_s]) - elapsed_s
    if not len(possible):
        return np.full(len(durations), OVERDUE_SHARE * elapsed_s)
    ranks = np.argsort(np.argsort(durations, kind="stable"))
    return np.asarray(possible[ranks * len(possible) // len(durations)])
