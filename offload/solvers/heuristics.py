"""List heuristics. Each plans on one estimate of the durations, and ignores hazards and slopes."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from offload.plans.layout import Layout, join_arcs
from offload.plans.plan import Plan
from offload.problems.arrays import Floats
from offload.problems.problem import Problem
from offload.problems.structure import Structure, sort_topologically
from offload.solvers import ranks
from offload.solvers.placing import place_in_order, place_shortest_first

_CHUNK_CELLS = 2**18


@dataclass(frozen=True, eq=False)
class Estimates:
    """A problem reduced to one scenario."""

    structure: Structure  # with transfers at their mean factor
    mean: Floats  # (tasks, nodes), inf where the task cannot run
    deviation: Floats  # (tasks, nodes)
    free: Floats  # (nodes,)


def estimate(problem: Problem) -> Estimates:
    draws, structure = problem.draws, problem.structure
    mean, deviation = np.empty((2, *structure.allowed.shape))
    step = max(1, _CHUNK_CELLS // (len(draws) * len(problem.nodes)))
    with np.errstate(invalid="ignore", over="ignore"):
        for first in range(0, len(mean), step):
            tasks = slice(first, first + step)
            mean[tasks] = draws.durations[:, tasks].mean(axis=0, dtype=np.float64)
            errors = draws.durations[:, tasks] - mean[tasks]
            deviation[tasks] = np.sqrt(np.einsum("dtn,dtn->tn", errors, errors) / len(draws))
    mean[~structure.allowed] = np.inf
    deviation[~np.isfinite(deviation)] = 0.0
    if draws.transfer_factors is not None:
        structure = scale_transfers(structure, draws.transfer_factors.mean(axis=0, dtype=float))
    return Estimates(structure, mean, deviation, draws.busy_until.mean(axis=0, dtype=float))


def scale_transfers(structure: Structure, factors: Floats) -> Structure:
    """With each task's factor applied to what it receives, and their mean to the latencies."""
    transfers, by_edge = structure.transfers, factors[structure.edges.child]
    sizes = transfers.size_bytes
    return structure._replace(
        input_s=structure.input_s * factors[:, np.newaxis],
        transfers=transfers._replace(
            seconds=transfers.seconds * by_edge,
            size_bytes=np.where(sizes < 0, sizes, sizes * by_edge),
            latency_s=transfers.latency_s * factors.mean(),
        ),
    )


def heft(estimates: Estimates, padding: float = 0.0) -> Layout:
    """HEFT with insertion (Topcuoglu, Hariri and Wu, 2002), on mean + padding × deviation."""
    structure, seconds = estimates.structure, estimates.mean + padding * estimates.deviation
    order = ranks.by_falling_rank(structure, ranks.upward_ranks(structure, seconds))
    return place_in_order(structure, seconds, estimates.free, order)


def sheft(estimates: Estimates) -> Layout:
    """Stochastic HEFT: HEFT on the mean plus one standard deviation."""
    return heft(estimates, padding=1.0)


def cpop(estimates: Estimates) -> Layout:
    """CPOP (the same paper): the critical path stays on the node that runs it fastest."""
    structure, seconds = estimates.structure, estimates.mean
    edges, upward = structure.edges, ranks.upward_ranks(structure, seconds)
    priorities = upward + ranks.downward_ranks(structure, seconds)
    transfers = ranks.mean_transfers(structure)
    entries = np.flatnonzero(np.diff(edges.first_in) == 0)
    path = [entries[upward[entries].argmax()]]
    while len(out := edges.out[edges.first_out[path[-1]] : edges.first_out[path[-1] + 1]]):
        path.append(edges.child[out[(transfers[out] + upward[edges.child[out]]).argmax()]])
    totals = seconds[path].sum(axis=0)
    if np.isfinite(totals.min()):
        allowed = structure.allowed.copy()
        allowed[path] = np.arange(len(totals)) == totals.argmin()
        structure = structure._replace(allowed=allowed)
    order = ranks.by_ready_priority(structure, priorities)
    return place_in_order(structure, seconds, estimates.free, order)


def peft(estimates: Estimates) -> Layout:
    """PEFT (Arabnejad and Barbosa, 2014): HEFT that looks ahead by an optimistic cost table."""
    structure, seconds = estimates.structure, estimates.mean
    averaged = structure.transfers._replace(
        seconds=ranks.mean_transfers(structure),
        size_bytes=np.full_like(structure.transfers.size_bytes, -1.0),
    )
    costs = ranks.optimistic_costs(structure._replace(transfers=averaged), seconds)
    order = ranks.by_ready_priority(structure, ranks.mean_over_nodes(structure, costs))
    return place_in_order(structure, seconds, estimates.free, order, penalties=costs)


def min_min(estimates: Estimates) -> Layout:
    return place_shortest_first(estimates.structure, estimates.mean, estimates.free)


HEURISTICS: dict[str, Callable[[Estimates], Layout]] = {
    "heft": heft,
    "sheft": sheft,
    "cpop": cpop,
    "peft": peft,
    "min-min": min_min,
}


def complete(problem: Problem, estimates: Estimates, plan: Plan) -> Layout:
    """Keep what still applies of an earlier plan, and place the other tasks as HEFT would."""
    structure = estimates.structure
    allowed = structure.allowed.copy()
    arcs: list[tuple[int, int]] = []
    for name, tasks in plan.sequences.items():
        if (node := problem.node_index.get(name)) is None:
            continue
        known = (problem.task_index.get(task) for task in tasks if task not in problem.started)
        kept = [task for task in known if task is not None and allowed[task, node]]
        allowed[kept] = np.arange(len(problem.nodes)) == node
        arcs.extend(pairwise(kept))
    started = structure.topological[: structure.started].tolist()
    order = np.array(sort_topologically(len(allowed), *join_arcs(problem, arcs), started), np.int64)
    if len(order) < len(allowed):
        # The old running order contradicts the graph, so only the choice of nodes is kept.
        order = ranks.by_falling_rank(structure, ranks.upward_ranks(structure, estimates.mean))
    structure = structure._replace(allowed=allowed)
    return place_in_order(structure, estimates.mean, estimates.free, order, insertion=False)
