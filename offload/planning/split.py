"""Dividing the scenarios between the solver and the certificate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from offload.planning.certificate import FEWEST_OWN, unseen_needed
from offload.problems.arrays import Ints
from offload.problems.problem import Problem
from offload.solvers.annealing.lanes import WIDTH
from offload.solvers.binomial import draws_needed
from offload.solvers.goal import Goal

_MOST_OWN = 2048

# A function is asked for this many draws, or for fewer if they would hold more cells than this.
_FUNCTION_DRAWS = 4096
_FUNCTION_CELLS = 2**23

# About how long one draw takes: of a task and of an edge in an evaluation, and of a task on a node
# in the copies and the bound that come before any search.
_TASK_S, _EDGE_S, _CELL_S = 2e-8, 1e-9, 2e-8

# With capacities a task's start and end take this much more, and twice that on so many nodes.
_EVENTS_S, _EVENT_NODES = 1.5e-7, 50

# The share of a time limit that may go on those.
_SETUP_SHARE = 0.3


@dataclass(frozen=True, eq=False)
class Split:
    whole: Problem
    seen: Problem  # with only the solver's own draws
    own: Ints  # rows of `whole`
    unseen: Ints

    def with_targets(self, goal: Goal) -> Goal:
        return goal.with_targets(self.seen, len(self.unseen))

    @property
    def closing_s(self) -> float:
        """The time to keep back for comparing the last plans, and certifying the best."""
        problem, draws = self.whole, len(self.whole.draws) + 2 * len(self.own)
        tasks_s = _TASK_S * len(problem.tasks) * (1 + len(problem.hazards))
        if problem.capacities:
            tasks_s += _EVENTS_S * len(problem.tasks) * (1 + len(problem.nodes) / _EVENT_NODES)
        return draws * (tasks_s + _EDGE_S * len(problem.structure.edges.parent))


def split(
    problem: Problem, goals: Sequence[Goal], draws: int | None, seed: int, time_limit: float | None
) -> Split:
    """About half each, but enough unseen draws for as many of the goals' claims as can be."""
    needs = {unseen_needed(goal) for goal in goals}
    needs |= {draws_needed(goal.risk, goal.alpha) for goal in goals}
    cells = max(1, len(problem.tasks) * len(problem.nodes))
    affordable = math.inf
    if time_limit is not None:
        arrays = 1 + len(problem.hazards) + bool(problem.capacities)
        affordable = _SETUP_SHARE * time_limit / (_CELL_S * cells * arrays)
    if draws is None:
        draws = int(min(_FUNCTION_DRAWS, _FUNCTION_CELLS / cells, affordable))
        draws = max(draws, 2 * max(needs), 128)
    # A stream of its own, so that `evaluate` with the same seed meets other scenarios.
    problem = problem.sample(draws, np.random.default_rng([seed, 1]))
    count = len(problem.draws)
    needed = max((need for need in needs if count - need >= FEWEST_OWN), default=None)
    if needed is None:
        return Split(problem, problem, np.arange(count), np.arange(0))
    half = count // 2
    if half >= 4 * WIDTH:
        half = round(half / WIDTH) * WIDTH
    # The shuffle ignores the seed, so a warm start from another seed has not seen the unseen half.
    rows = np.random.default_rng(count).permutation(count)
    own, unseen = np.split(rows, [min(half, count - needed, _MOST_OWN)])
    # Draws that there is no time for stay unused, as a warm start may have seen them.
    own = np.sort(own[: int(min(len(own), max(FEWEST_OWN, affordable)))])
    return Split(problem, problem.with_draws(problem.draws.take(own)), own, np.sort(unseen))
