"""The plans that a search may start from. On a large graph they decide most of its result.

Most are HEFT with a charge added to each finish time. Plain HEFT gives a task to whichever node
is free, however badly the two suit each other, and knows nothing of hazards or energy.
"""

import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from offload.plans.layout import Layout
from offload.problems.arrays import Floats, Ints
from offload.problems.problem import Problem
from offload.solvers import ranks
from offload.solvers.budget import Budget
from offload.solvers.goal import Goal
from offload.solvers.heuristics import Estimates, cpop, heft, min_min, peft, sheft
from offload.solvers.placing import place_in_order
from offload.solvers.prices import prices

# The charge for a second of a node's time, at an average price.
_WORK_WEIGHTS = (10.0, 3.0, 30.0, 1.0)

# The charge for using up all of a hazard's risk, in multiples of the total work.
_HAZARD_WEIGHTS = (100.0, 3.0, 0.1)

# The charge for an average task's energy, in shares of a node's work.
_ENERGY_WEIGHTS = (0.1, 0.4, 0.2, 0.8, 0.05, 1.6, 3.2, 100.0)

# The shares of its capacity to which a node is filled, where tasks slow each other.
_FILLS = (0.5, 1.0, 0.25, 0.125)
_MOST_LOG_SLOWDOWN = 20.0

# Below this many tasks the search soon finds for itself what the further starts would give it.
_MANY_TASKS = 64

# Min-min's time grows with the square of the tasks, and PEFT's with that of the nodes.
_MOST_STEPS = 2 * 10**7


def starting_plans(
    problem: Problem, goal: Goal, estimates: Estimates, budget: Budget
) -> list[Layout]:
    """HEFT's plan, then as many others as the time allows, the likeliest to be good first."""
    began = time.perf_counter()
    plans = [heft(estimates)]
    others = _others(problem, goal, estimates)
    while budget.left_s() > (time.perf_counter() - began) / len(plans):
        if (plan := next(others, None)) is None:
            break
        plans.append(plan)
    return plans


def _others(problem: Problem, goal: Goal, estimates: Estimates) -> Iterator[Layout]:
    tasks, nodes = estimates.mean.shape
    if goal.objective == "latency" or goal.by_latency:
        yield _shortest_first(problem, estimates)
    if problem.draws.contention is not None:
        yield from _spread_out(estimates, problem.draws.contention.mean(axis=0, dtype=float))
    if estimates.deviation.any():
        yield sheft(estimates)
    yield from _charged(problem, goal, estimates)
    if len(estimates.structure.edges.parent) * nodes**2 <= _MOST_STEPS:
        yield peft(estimates)
    yield cpop(estimates)
    if tasks**2 <= _MOST_STEPS:
        yield min_min(estimates)


def _shortest_first(problem: Problem, estimates: Estimates) -> Layout:
    """HEFT on one pipeline after another, from the one that could end soonest."""
    structure, seconds, pipelines = estimates.structure, estimates.mean, problem.pipelines
    ends = pipelines.arrival_s + np.bincount(pipelines.of_task, seconds.min(axis=1))
    by_turn = np.lexsort((-ranks.upward_ranks(structure, seconds), ends[pipelines.of_task]))
    order = ranks.by_ready_priority(structure, -np.argsort(by_turn))
    return place_in_order(structure, seconds, estimates.free, order)


def _spread_out(estimates: Estimates, contention: Floats) -> Iterator[Layout]:
    """HEFT on a part of each node's capacity, with tasks as slow as they are when that is full."""
    structure, (tasks, nodes) = estimates.structure, contention.shape
    usual = structure.shares.max(axis=2).sum(axis=0) / np.maximum(structure.allowed.sum(axis=0), 1)
    for fill in _FILLS:
        at_once = np.clip(fill / np.maximum(usual, 1 / tasks), 1, max(1, tasks / nodes))
        slowdown = np.exp(np.minimum(np.log1p(contention) * (at_once - 1), _MOST_LOG_SLOWDOWN))
        seconds = (estimates.mean + estimates.deviation) * slowdown
        smaller = structure._replace(shares=np.minimum(structure.shares / fill, 1.0))
        yield heft(replace(estimates, structure=smaller, mean=seconds))


def _charged(problem: Problem, goal: Goal, estimates: Estimates) -> Iterator[Layout]:
    structure, seconds = estimates.structure, estimates.mean + estimates.deviation
    order = _by_urgency(goal, estimates, seconds)
    for charges in _charges(problem, goal, seconds):
        yield place_in_order(structure, seconds, estimates.free, order, penalties=charges)


def _by_urgency(goal: Goal, estimates: Estimates, seconds: Floats) -> Ints:
    """HEFT's order, but with what a deadline waits for ahead of the rest, the earliest first."""
    structure = estimates.structure
    upward = ranks.upward_ranks(structure, seconds)
    due = np.full(len(seconds), np.inf)
    for limit in goal.limits:
        if limit.tasks is not None and limit.deadline_s is not None:
            due[limit.tasks] = np.minimum(due[limit.tasks], limit.deadline_s)
    order = ranks.by_falling_rank(structure, upward)
    if np.isinf(due).all():
        return order
    edges = structure.edges
    for task in order[::-1]:
        parents = edges.parent[edges.first_in[task] : edges.first_in[task + 1]]
        due[parents] = np.minimum(due[parents], due[task])
    due[order[: structure.started]] = -np.inf
    return order[np.argsort(due[order], kind="stable")]


def _charges(problem: Problem, goal: Goal, seconds: Floats) -> Iterator[Floats]:
    """Tables (tasks, nodes), in seconds."""
    tasks, nodes = seconds.shape
    work_s = seconds.min(axis=1).sum()
    seconds_used = np.where(np.isfinite(seconds), seconds, 0.0)
    # A task's work is what it keeps from others: its time, by its share of the scarcest resource.
    shares = problem.structure.shares.max(axis=2) if problem.capacities else 1.0
    work = np.where(np.isfinite(seconds), seconds_used * shares, np.inf)
    priced = seconds_used * shares * (prices(work) * nodes)
    tables = [work_weight * priced for work_weight in _WORK_WEIGHTS]
    if tasks < _MANY_TASKS:
        yield from tables
        return
    if goal.objective == "energy" and problem.power_w is not None:
        joules = seconds_used * (problem.power_w - problem.idle_w) * problem.power_shares
        typical = np.abs(joules[np.isfinite(seconds)]).mean() or 1.0
        tables[1:] = [share * work_s / nodes / typical * joules for share in _ENERGY_WEIGHTS]
    if not problem.hazards:
        yield from tables
        return
    exposure = sum(
        np.mean(problem.hazards[limit.name].margins > 0, axis=0) / limit.risk
        for limit in goal.limits
        if limit.deadline_s is None
    )
    for table in tables:
        for hazard_weight in _HAZARD_WEIGHTS:
            yield table + hazard_weight * work_s * exposure
