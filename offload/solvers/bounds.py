"""What no plan can beat, and constraints that no plan can meet.

Each scenario gets a bound of its own: the longest path at the shortest durations, or the work
shared out over the nodes. Every objective grows with each scenario's makespan, so the objective
of those bounds is a bound too. So is the bound of a scenario of average durations.

Where nodes have capacities, a task's work is its duration times its share of a resource, and each
resource gives a bound. Contention only lengthens tasks, so the bounds leave it out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bsmrmr.compiling import kernel
from offload.plans.evaluation import Evaluation
from offload.problems.arrays import Flags, Floats
from offload.problems.problem import Problem
from offload.problems.scenarios import Draws
from offload.problems.structure import Structure, most_at_once
from offload.solvers.goal import ROUNDING, Goal, Limit, tolerated
from offload.solvers.heuristics import Estimates, scale_transfers
from offload.solvers.prices import prices, speeds
from offload.solvers.ranks import optimistic_costs

_CHUNK_CELLS = 2**21
_PARTS, _MOST_LOADS = (1, 2, 3), 2


@dataclass(frozen=True)
class Bound:
    value: float
    infeasible: bool = False

    def raised(self, value: float) -> "Bound":
        return Bound(max(self.value, value), self.infeasible)


class _Load(NamedTuple):
    """One way to count the work that nodes have to share."""

    weights: Floats  # (nodes,): what a second of each is worth
    shares: Floats  # (tasks, nodes): those of tasks that run together add up to at most 1


class _Relaxed(NamedTuple):
    """The inputs and outputs of `_relax`, with a row for each draw."""

    free: Floats  # (draws, nodes)
    shrink: Floats  # (draws, nodes): no duration falls below this share of itself
    factors: Floats  # (draws, tasks)
    finish: Floats  # (draws, tasks): no plan ends the task sooner
    load: Floats  # (draws,): the least weighted work
    energy: Floats  # (draws,): the least energy beyond idling


def bound(problem: Problem, goal: Goal, estimates: Estimates) -> Bound:
    draws = problem.draws
    loads = _loads(problem.structure, estimates.mean, prices if len(draws) == 1 else speeds)
    shrink = np.ones(draws.busy_until.shape)
    floor = _scenario_bounds(problem, loads, shrink)
    if draws.slopes is not None and draws.slopes.min() < 0:
        # A plan that beats the first bound never has more work than that before a task.
        most_s = floor.makespan[:, np.newaxis] * most_at_once(problem.structure)
        shrink = np.clip(1 + draws.slopes * most_s, 0.0, 1.0)
        floor = _scenario_bounds(problem, loads, shrink)
    elif len(draws) == 1 and draws.transfer_factors is None:
        floor.makespan[0] = _sharpened(problem, estimates.mean, floor)
    shrinks = shrink.min() < 1

    def on_average(spared_risk: float) -> float:
        if len(draws) == 1 or shrinks:
            return 0.0
        return _on_average(problem, estimates, tolerated(spared_risk, len(draws)))

    def unreachable(limit: Limit) -> bool:
        if limit.deadline_s is None or (limit.tasks is not None and shrinks):
            return False
        if np.count_nonzero(limit.events(floor)) > tolerated(limit.risk, len(draws)):
            return True
        return limit.tasks is None and on_average(limit.risk) > limit.deadline_s * (1 + ROUNDING)

    infeasible = any(map(unreachable, goal.limits))
    if not goal.of_makespan:
        if shrinks:
            floor = _scenario_bounds(problem, loads, np.where(shrink < 1, 0.0, 1.0))
        return Bound(goal.value_of(floor), infeasible)
    averaged = on_average(goal.risk if goal.objective == "quantile" else 0.0)
    return Bound(max(goal.value_of(floor), averaged), infeasible)


def _on_average(problem: Problem, estimates: Estimates, spared: int) -> float:
    """A bound on the mean makespan of any set of all but `spared` of the draws.

    One plan has to serve them all. Its makespan is convex in the durations, so its mean is at
    least its makespan at their mean over the set, which Cantelli's inequality bounds. With
    capacities it is not convex, as a task waits for the first of several to end; but the length of
    each path and the work on each node still are.
    """
    draws, structure = problem.draws, problem.structure
    reach = math.sqrt(spared / (len(draws) - spared))
    seconds = np.maximum(estimates.mean - reach * estimates.deviation, 0.0)
    if draws.transfer_factors is not None:
        least = np.full(len(seconds), float(draws.transfer_factors.min()))
        structure = scale_transfers(structure, least)
    free = draws.busy_until.min(axis=0, keepdims=True)
    typical = problem.with_draws(Draws(seconds[np.newaxis], free), structure)
    loads = _loads(structure, seconds, prices)
    floor = _scenario_bounds(typical, loads, np.ones((1, len(problem.nodes))))
    return float(floor.makespan[0]) if structure.shared else _sharpened(typical, seconds, floor)


def _shares(structure: Structure) -> list[Floats]:
    """Tables (tasks, nodes) in which the tasks that can run together add up to at most 1.

    Besides a resource's own shares, they may be rounded down to what divides the capacity: of tasks
    that need more than a third, for one, only two fit (Fekete and Schepers, 2001).
    """
    if not structure.shared:
        return [np.ones(structure.allowed.shape)]
    tables = []
    for shares in np.moveaxis(structure.shares, 2, 0):
        tables.append(shares)
        for parts in _PARTS:
            scaled = (parts + 1) * shares
            whole = np.abs(scaled - scaled.round()) < ROUNDING
            tables.append(np.where(whole, scaled.round() / (parts + 1), np.floor(scaled) / parts))
    return tables


def _loads(structure: Structure, seconds: Floats, weigh: Callable[[Floats], Floats]) -> list[_Load]:
    """The ways that promise the highest bounds. Each costs a pass over the scenarios."""
    loads = []
    for shares in _shares(structure):
        work = np.multiply(seconds, shares, out=seconds.copy(), where=structure.allowed)
        weights = weigh(work)
        loads.append(((work * weights).min(axis=1).sum(), _Load(weights, shares)))
    return [load for _, load in sorted(loads, key=lambda pair: -pair[0])[:_MOST_LOADS]]


def _scenario_bounds(problem: Problem, loads: list[_Load], shrink: Floats) -> Evaluation:
    floors = [_bounds_by(problem, load, shrink) for load in loads]
    makespan = np.max([floor.makespan for floor in floors], axis=0)
    energy = np.max([np.asarray(floor.energy_j) for floor in floors], axis=0)
    return replace(floors[0], makespan=makespan, energy_j=energy)


def _bounds_by(problem: Problem, load: _Load, shrink: Floats) -> Evaluation:
    draws = problem.draws
    shape = (len(draws), len(problem.tasks))
    factors = np.ones(shape) if draws.transfer_factors is None else draws.transfer_factors
    inputs = (np.array(part, np.float64, order="C") for part in (draws.busy_until, shrink, factors))
    relaxed = _Relaxed._make((*inputs, np.empty(shape), *np.zeros((2, len(draws)))))
    power = np.zeros_like(load.weights) if problem.power_w is None else problem.power_w
    # A node may draw less when busy than when idle; it is then charged the lower power throughout.
    idle = np.minimum(power, problem.idle_w)
    costs, watts = load.weights * load.shares, (power - idle) * problem.power_shares
    step = max(1, _CHUNK_CELLS // draws.durations[0].size)
    for first in range(0, len(draws), step):
        rows = slice(first, first + step)
        durations = np.require(draws.durations[rows], np.float64, ["C", "W"])
        part = _Relaxed(*(array[rows] for array in relaxed))
        _relax(problem.structure, durations, np.ascontiguousarray(costs), watts, part)
    makespan = np.maximum(relaxed.finish.max(axis=1), _water_level(relaxed, load.weights))
    energy = relaxed.energy + idle.sum() * makespan
    return Evaluation(makespan, relaxed.finish, relaxed.finish, {}, energy, problem)


def _water_level(relaxed: _Relaxed, weights: Floats) -> Floats:
    """When the weighted work ends, poured over the nodes as they become free."""
    by_time = np.argsort(relaxed.free, axis=1)
    shares = weights[by_time]
    waited = np.cumsum(shares * np.take_along_axis(relaxed.free, by_time, axis=1), axis=1)
    levels = (relaxed.load[:, np.newaxis] + waited) / np.cumsum(shares, axis=1)
    return np.asarray(levels.min(axis=1))


@kernel(_nrt=False)
def _relax(
    structure: Structure, durations: Floats, costs: Floats, watts: Floats, relaxed: _Relaxed
) -> None:
    """`costs` and `watts` are (tasks, nodes), for a second of the task."""
    edges = structure.edges
    for draw in range(len(durations)):
        for task in structure.topological:
            ready = structure.release_s[task]
            for edge in range(edges.first_in[task], edges.first_in[task + 1]):
                ready = max(ready, relaxed.finish[draw, edges.parent[edge]])
            finish = load = energy = np.inf
            for node in range(costs.shape[1]):
                if structure.allowed[task, node]:
                    seconds = durations[draw, task, node] * relaxed.shrink[draw, node]
                    arrival = relaxed.factors[draw, task] * structure.input_s[task, node]
                    finish = min(finish, max(ready, arrival, relaxed.free[draw, node]) + seconds)
                    load = min(load, costs[task, node] * seconds)
                    energy = min(energy, watts[task, node] * seconds)
            relaxed.finish[draw, task] = finish
            relaxed.load[draw] += load
            relaxed.energy[draw] += energy


def _sharpened(problem: Problem, seconds: Floats, floor: Evaluation) -> float:
    """For one scenario: count transfers, tasks that have only one node, and whole numbers."""
    structure, free = problem.structure, problem.draws.busy_until[0]
    edges = structure.edges
    heads = np.maximum(structure.release_s, 0.0)
    np.maximum.at(heads, edges.child, floor.finish[0, edges.parent])
    heads = np.maximum(np.maximum(structure.input_s, free), heads[:, np.newaxis])
    tails = optimistic_costs(structure, seconds)
    best = max(floor.makespan[0], (heads + seconds + tails).min(axis=1).max())
    pinned = structure.allowed & (structure.allowed.sum(axis=1) == 1)[:, np.newaxis]
    for shares in _shares(structure) if pinned.any() else ():
        for node in np.flatnonzero(pinned.any(axis=0)):
            parts = (heads, seconds, shares, tails)
            head, length, share, tail = (part[pinned[:, node], node] for part in parts)
            work = length * share
            best = max(best, _one_node(head, work, tail), _one_node(tail, work, head))
    if in_whole_seconds(problem):
        return float(math.ceil(best * (1 - ROUNDING)))
    return float(best)


def in_whole_seconds(problem: Problem) -> bool:
    """Whether there is one scenario, in which every plan takes a whole number of seconds."""
    structure, draws = problem.structure, problem.draws
    if len(draws) > 1 or draws.slopes is not None or draws.transfer_factors is not None:
        return False
    if draws.contention is not None and draws.contention.any():
        return False
    if problem.links is not None and (structure.transfers.size_bytes >= 0).any():
        return False
    parts = [draws.durations[0][structure.allowed], structure.transfers.seconds, draws.busy_until]
    return all((part % 1 == 0).all() for part in (*parts, structure.release_s, structure.input_s))


def _one_node(heads: Floats, work: Floats, tails: Floats) -> float:
    """The tasks that cannot start before some time do their work, and the last has its tail."""
    latest = np.argsort(-heads)
    ends = heads[latest] + np.cumsum(work[latest]) + np.minimum.accumulate(tails[latest])
    return float(ends.max())


def unavoidable(problem: Problem, name: str, risk: float) -> bool:
    """Whether it is proved that every plan meets the hazard more often than `risk`."""
    allowed, hazard = problem.structure.allowed, problem.hazards[name]
    sure: Flags = hazard.margins > 0
    for rate in (hazard.slopes, hazard.contention):
        if rate is not None:
            sure &= (rate >= 0)[:, np.newaxis, :]
    counts = np.where(allowed, sure.sum(axis=0, dtype=np.int32), len(sure)).min(axis=1)
    exposed = np.flatnonzero(counts)
    everywhere = np.any(np.all(sure[:, exposed] | ~allowed[exposed], axis=2), axis=1)
    return bool(max(counts.max(), np.count_nonzero(everywhere)) > tolerated(risk, len(sure)))
