"""What a plan does in every scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bsmrmr.compiling import kernel
from offload.plans.layout import Layout, as_plan, to_layout
from offload.plans.plan import Plan
from offload.plans.sharing import Progress, Scenario, TaskTimes, follow_events, new_progress
from offload.problems.arrays import Flags, Floats
from offload.problems.problem import Problem, check_problem
from offload.problems.structure import Structure, transfer_s


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A plan's outcome by scenario, in seconds. Tasks are in the graph's order."""

    makespan: Floats  # (draws,)
    start: Floats  # (draws, tasks)
    finish: Floats  # (draws, tasks)
    hazards: dict[str, Flags]  # (draws,): whether it befalls any task
    energy_j: Floats | None  # (draws,), if the problem has `power_w`
    _problem: Problem | None = field(default=None, repr=False)

    @property
    def latency_s(self) -> Floats:
        """(draws, pipelines): from each one's earliest release to its last end."""
        assert self._problem is not None
        return self._problem.pipelines.latency_s(self.finish)


def evaluate(
    problem: Problem, plan: Plan | Mapping[Any, Any], *, draws: int = 1000, seed: int = 0
) -> Evaluation:
    """Follow `plan` in every scenario. `draws` and `seed` serve a problem that has a function.

    A task starts once its node is free, its parents have ended and their data has arrived. A node
    with capacities is free once the task before has started, and this one fits beside the others.
    """
    check_problem(problem)
    problem = problem.sample(draws, seed)
    return evaluate_layout(problem, to_layout(problem, as_plan(plan)))


class _Timeline(NamedTuple):
    """Draws run along the last axis, so that the loops over them use vector instructions."""

    start: Floats  # (tasks, draws)
    finish: Floats  # (tasks, draws); holds the durations on entry
    work_before: Floats  # (tasks, draws)
    free: Floats  # (nodes, draws); holds `busy_until` on entry
    work: Floats  # (nodes, draws)


def evaluate_layout(problem: Problem, layout: Layout) -> Evaluation:
    draws = problem.draws
    tasks = np.arange(len(problem.tasks))
    finish = np.ascontiguousarray(draws.durations[:, tasks, layout.node].T, np.float64)
    free = _by_draw(draws.busy_until)
    times = _Timeline(
        np.empty_like(finish), finish, np.empty_like(finish), free, np.zeros_like(free)
    )
    slopes = np.zeros_like(free) if draws.slopes is None else _by_draw(draws.slopes)
    factors = draws.transfer_factors
    factors = np.ones((1, len(draws))) if factors is None else _by_draw(factors)
    co_runners = None
    if problem.structure.shared:
        co_runners = _follow_shared(problem, layout, slopes, times)
    else:
        _follow(problem.structure, layout, slopes, factors, times)

    hazards = {}
    for name, hazard in draws.hazards.items():
        margins = hazard.margins[:, tasks, layout.node]
        if hazard.slopes is not None:
            margins = margins + hazard.slopes[:, layout.node] * times.work_before.T
        if hazard.contention is not None and co_runners is not None:
            margins = margins + hazard.contention[:, layout.node] * co_runners
        hazards[name] = np.asarray((margins > 0).any(axis=1))
    makespan = finish.max(axis=0, initial=0.0)
    energy = None
    if problem.power_w is not None:
        watts = problem.power_w - problem.idle_w
        if problem.structure.shared:
            watts = problem.power_shares[tasks, layout.node] * watts[layout.node]
            energy = watts @ (finish - times.start)
        else:
            energy = (times.work.T * watts).sum(axis=1)
        energy += makespan * problem.idle_w.sum()
    return Evaluation(makespan, times.start.T, finish.T, hazards, energy, problem)


def _by_draw(array: Floats) -> Floats:
    return np.array(array.T, np.float64, order="C")


def _follow_shared(problem: Problem, layout: Layout, slopes: Floats, times: _Timeline) -> Floats:
    """Fill in `times` on nodes with capacities, and give the co-runners (draws, tasks)."""
    draws, tasks, seconds = problem.draws, np.arange(len(layout.node)), times.finish
    if draws.has_slopes():
        for task, node in zip(layout.order, layout.node[layout.order], strict=True):
            times.work_before[task] = times.work[node]
            seconds[task] *= np.maximum(0.0, 1 + slopes[node] * times.work[node])
            times.work[node] += seconds[task]
    else:
        times.work_before[:] = 0.0
    contention = 0.0 if draws.contention is None else draws.contention[:, tasks, layout.node]
    factors = 1.0 if draws.transfer_factors is None else draws.transfer_factors
    by_task = np.empty((6, len(draws), len(tasks)))
    by_task[0], by_task[1], by_task[2] = seconds.T, contention, factors
    scenarios = Scenario(by_task[0], by_task[1], by_task[2], _by_draw(times.free))
    results = TaskTimes(*by_task[3:])
    _follow_each(problem.structure, layout, scenarios, new_progress(problem.structure), results)
    times.start[:], times.finish[:] = results.start.T, results.finish.T
    return results.co_runners


@kernel(_nrt=False)
def _follow_each(
    structure: Structure, layout: Layout, given: Scenario, state: Progress, out: TaskTimes
) -> None:
    """The arrays of `given` and `out` have a row for each draw."""
    for row in range(len(given.free)):
        one = Scenario(
            given.seconds[row], given.contention[row], given.factors[row], given.free[row]
        )
        times = TaskTimes(out.start[row], out.finish[row], out.co_runners[row])
        follow_events(structure, layout, one, state, times)


@kernel(_nrt=False)
def _follow(
    structure: Structure, layout: Layout, slopes: Floats, factors: Floats, times: _Timeline
) -> None:
    """`factors` has a row for each task, or one for all."""
    edges = structure.edges
    for task in layout.order:
        node = layout.node[task]
        factor, start = factors[task % len(factors)], times.start[task]
        free, work, finish = times.free[node], times.work[node], times.finish[task]
        release_s, input_s = structure.release_s[task], structure.input_s[task, node]
        for draw in range(len(start)):
            start[draw] = max(free[draw], release_s, factor[draw] * input_s)
        for edge in range(edges.first_in[task], edges.first_in[task + 1]):
            parent = edges.parent[edge]
            delay = transfer_s(structure.transfers, edge, layout.node[parent], node)
            for draw in range(len(start)):
                start[draw] = max(start[draw], times.finish[parent, draw] + factor[draw] * delay)
        for draw in range(len(start)):
            seconds = finish[draw] * max(0.0, 1.0 + slopes[node, draw] * work[draw])
            times.work_before[task, draw] = work[draw]
            work[draw] += seconds
            finish[draw] = free[draw] = start[draw] + seconds
