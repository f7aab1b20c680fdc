"""A problem and its goal, laid out for the kernels: scenarios in blocks of `WIDTH` lanes."""

from typing import NamedTuple

import numpy as np

from offload.problems.arrays import Floats, Ints
from offload.problems.pipelines import Pipelines
from offload.problems.problem import Problem
from offload.solvers.annealing.lanes import WIDTH, zeros
from offload.solvers.goal import Goal, tolerated

_CHUNK_CELLS = 2**10

# One order statistic is noisy, and a search that chases it overfits. The mean of the draws
# ranked between these multiples of the risk lies near the quantile and carries over better.
_BAND = (0.2, 3.0)

# A band of fewer draws than this is widened, but to no more than this share of them all.
_FEWEST_IN_BAND, _WIDEST_BAND = 100, 0.3

# To break ties, a second of mean latency counts as this much makespan. The first costs nothing on
# fresh draws, as tasks that end early leave slack. The second is for an objective taken as it is.
_TIE, _EXACT_TIE = 0.2, 1e-4

_NO_PIPELINES = Pipelines(np.zeros(0, np.int64), np.zeros(0), *np.zeros((2, 0), np.int64))


class Blocks(NamedTuple):
    """The scenarios. An array that the problem does not use has no blocks."""

    durations: Floats  # (blocks, tasks, nodes, WIDTH)
    free: Floats  # (blocks, nodes, WIDTH)
    factors: Floats  # (blocks, tasks, WIDTH)
    slopes: Floats  # (blocks, nodes, WIDTH)
    margins: Floats  # (hazards, blocks, tasks, nodes, WIDTH)
    hazard_slopes: Floats  # (hazards, blocks, nodes, WIDTH)
    hazard_contention: Floats  # (hazards, blocks, nodes, WIDTH), on nodes with capacities
    real: Floats  # (blocks, WIDTH): 0 in the lanes that only fill the last block
    has_work: bool  # whether slopes, hazards or energy need each node's work followed


class Rules(NamedTuple):
    """The goal. Measure 0 is the objective's; those of the limits follow, hazards first."""

    draws: int
    skipped: float  # the objective is the mean of the draws ranked from `skipped`, worst first,
    counted: float  # down to `counted`
    targets: Ints  # (limits,)
    tolerated: Ints  # (limits,)
    deadlines_s: Floats  # (deadlines,)
    first_member: Ints  # (deadlines + 1,): where each deadline's tasks begin in `members`
    members: Ints
    watts: Floats  # (nodes,) above idling; empty unless the objective is energy
    makespan_weight: float  # in each scenario's value; for energy, the power of idling
    latency_weight: float  # of the sum of the pipelines' latencies
    pipelines: Pipelines  # none, unless they have a weight
    screens: bool  # whether a move may be dropped on the evidence of the first blocks


def pack_blocks(problem: Problem, goal: Goal) -> Blocks:
    draws = problem.draws
    blocks, tasks, nodes = -(-len(draws) // WIDTH), len(problem.tasks), len(problem.nodes)
    margins = zeros(len(draws.hazards), blocks, tasks, nodes)
    hazard_slopes = zeros(len(draws.hazards), blocks, nodes)
    hazard_contention = zeros(len(draws.hazards) * bool(problem.capacities), blocks, nodes)
    for index, hazard in enumerate(draws.hazards.values()):
        _fill(margins[index], hazard.margins)
        if hazard.slopes is not None:
            _fill(hazard_slopes[index], hazard.slopes)
        if hazard.contention is not None:
            _fill(hazard_contention[index], hazard.contention)

    def pack(array: Floats | None, *shape: int) -> Floats:
        return zeros(0, *shape) if array is None else _fill(zeros(blocks, *shape), array)

    real = zeros(blocks)
    real.reshape(-1)[: len(draws)] = 1
    return Blocks(
        pack(draws.durations, tasks, nodes),
        pack(draws.busy_until, nodes),
        pack(draws.transfer_factors, tasks),
        pack(draws.slopes, nodes),
        margins,
        hazard_slopes,
        hazard_contention,
        real,
        draws.slopes is not None or bool(draws.hazards) or goal.objective == "energy",
    )


def _fill(packed: Floats, array: Floats) -> Floats:
    """Move the draws of `array` from its first axis to the lanes, a cacheful at a time."""
    with np.errstate(over="ignore"):
        for block, target in enumerate(packed.reshape(len(packed), -1, WIDTH)):
            source = array[block * WIDTH : (block + 1) * WIDTH].reshape(-1, len(target)).T
            for first in range(0, len(source), _CHUNK_CELLS):
                cells = slice(first, first + _CHUNK_CELLS)
                target[cells, : source.shape[1]] = source[cells]
    return packed


def pack_rules(problem: Problem, goal: Goal, exact: bool) -> Rules:
    """With `exact`, the search minimises the objective itself and judges moves on every draw."""
    draws = len(problem.draws)
    skipped, counted = 0.0, float(draws)
    if goal.objective == "cvar":
        counted = goal.risk * draws
    elif goal.objective == "quantile" and exact:
        skipped = float(tolerated(goal.risk, draws))
        counted = skipped + 1
    elif goal.objective == "quantile":
        reach = min(goal.risk, (1 - goal.risk) / 4)
        skipped = float(int((goal.risk + (_BAND[0] - 1) * reach) * draws))
        counted = (goal.risk + (_BAND[1] - 1) * reach) * draws
        counted = min(draws, max(counted, skipped + 1, min(_FEWEST_IN_BAND, _WIDEST_BAND * draws)))
    deadlines = [limit for limit in goal.limits if limit.deadline_s is not None]
    exits = np.flatnonzero(np.diff(problem.structure.edges.first_out) == 0)
    members = [exits if limit.tasks is None else limit.tasks for limit in deadlines]
    watts, weights, pipelines = np.empty(0), (1.0, 0.0), _NO_PIPELINES
    if goal.objective == "energy" and problem.power_w is not None:
        watts, weights = problem.power_w - problem.idle_w, (float(problem.idle_w.sum()), 0.0)
    elif goal.objective == "latency":
        weights, pipelines = (0.0, 1.0), problem.pipelines
    elif goal.by_latency:
        pipelines = problem.pipelines
        weights = (1.0, (_EXACT_TIE if exact else _TIE) / len(pipelines.arrival_s))
    return Rules(
        draws,
        skipped,
        float(counted),
        np.array([limit.target for limit in goal.limits], np.int64),
        np.array([tolerated(limit.risk, draws) for limit in goal.limits], np.int64),
        np.array([limit.deadline_s for limit in deadlines], np.float64),
        np.cumsum([0, *map(len, members)]),
        np.concatenate([np.empty(0, np.int64), *members]),
        watts,
        *weights,
        pipelines,
        not exact,
    )
