"""Improving on a plan with the exact model, and proving what can be proved."""

import math

from offload.plans.evaluation import evaluate_layout
from offload.plans.layout import Layout
from offload.problems.problem import Problem
from offload.solvers.bounds import Bound, in_whole_seconds
from offload.solvers.budget import Budget
from offload.solvers.exact.model import Model
from offload.solvers.exact.numbers import read_numbers
from offload.solvers.exact.program import Limits, OutOfTimeError, Program
from offload.solvers.exact.sharing import SharingModel
from offload.solvers.goal import Goal, tolerated

# A node of the branch-and-bound tree counts as this many moves of effort.
_MOVES_A_BRANCH = 200

# HiGHS meets its constraints to about this share, so a bound as near as that is a proof.
_TOLERANCE = 1e-6

# With a horizon beyond this many units, those tolerances are too coarse for any proof.
_WIDEST_HORIZON = 1e6

# Freeing a model takes about this share of the time that writing it took.
_TEARDOWN = 0.05


def prove(
    problem: Problem, goal: Goal, budget: Budget, start: Layout, floor: Bound
) -> tuple[Layout, Bound]:
    """The better of `start` and the model's plan, and the better of `floor` and its bound.

    Like the search, it prefers a plan that keeps each limit to its target. The bound has to hold
    for every plan within the risks, so where the two differ the model is solved for each.
    """

    def rank(layout: Layout) -> tuple[int, float]:
        return goal.rank(evaluate_layout(problem, layout))

    targets = [limit.target for limit in goal.limits]
    risked = [tolerated(limit.risk, len(problem.draws)) for limit in goal.limits]
    best, bound = start, -math.inf
    rounds = [(0, targets, 0.5), (1, risked, 1.0)] if targets != risked else [(1, risked, 1.0)]
    for worst_grade, events, share in rounds:
        grade, value = rank(best)
        known = (best, value) if grade <= worst_grade else None
        found, bound = optimise(problem, goal, events, budget.share(share), known)
        if found is not None and (new := rank(found)) < (grade, value) and new[0] < 2:
            best = found

    grade, value = rank(best)
    if grade == 2:
        return best, Bound(floor.value, True) if bound == math.inf else floor.raised(bound)
    if bound > value * (1 + _TOLERANCE):
        # A plan in hand refutes the bound, so rounding has misled the solver.
        return best, floor
    return best, floor.raised(value if bound >= value * (1 - _TOLERANCE) else bound)


def optimise(
    problem: Problem,
    goal: Goal,
    events: list[int],
    budget: Budget,
    known: tuple[Layout, float] | None = None,
) -> tuple[Layout | None, float]:
    """The model's best plan with at most `events` of each limit, and a bound: inf if it has none.

    `known` is such a plan, with its value.
    """
    numbers = read_numbers(problem, goal, math.inf if known is None else known[1])
    program = Program(budget.share(1 - _TEARDOWN).ends_at)
    try:
        model = (SharingModel if problem.capacities else Model)(program, problem, numbers)
        for limit, count in zip(goal.limits, events, strict=True):
            model.hold(limit, count)
        terms, unit = model.objective(goal)
    except OutOfTimeError:
        return None, -math.inf
    whole = goal.of_makespan and in_whole_seconds(problem)
    limits = Limits(
        None if budget.effort is None else 1 + budget.effort // _MOVES_A_BRANCH,
        0.99 / unit if whole else 0.0,
    )
    start = None if known is None else model.encode(known[0])
    answer = program.minimise(terms, start=start, limits=limits)
    bound = answer.bound * unit if numbers.horizon.max() <= _WIDEST_HORIZON else -math.inf
    if whole and math.isfinite(bound):
        bound = max(bound, math.ceil(bound * (1 - _TOLERANCE)))
    return None if answer.values is None else model.decode(answer.values), bound
