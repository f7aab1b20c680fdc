"""Choosing and running a method on the solver's own draws."""

from collections.abc import Callable, Mapping
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

from offload.errors import InputError, suggest
from offload.plans.evaluation import evaluate_layout
from offload.plans.layout import Layout, as_plan, to_layout
from offload.plans.plan import Plan
from offload.problems.problem import Problem
from offload.solvers.bounds import Bound, bound
from offload.solvers.budget import Budget
from offload.solvers.exact.size import check_fits, count_rows
from offload.solvers.goal import ROUNDING, Goal
from offload.solvers.heuristics import HEURISTICS, complete, estimate
from offload.solvers.search import prepare, search, toy
from offload.solvers.starts import starting_plans

Method = Callable[[Problem], Plan | Mapping[Any, Any]]

_SEARCHES = ("auto", "search", "milp")
METHODS = (*_SEARCHES, *HEURISTICS)

# The share of the budget in which the search finds a plan for the exact model to start from.
_SEARCH_SHARES = {"auto": 0.25, "milp": 0.05}
_PROVABLE_TASKS = 16
_PROVABLE_ROWS = 1500


def check_method(method: str | Method) -> None:
    if not callable(method) and method not in METHODS:
        raise InputError(f"method is {method!r}; {suggest(str(method), METHODS)}")


def prepared(problem: Problem, method: str | Method, goal: Goal, budget: Budget) -> Budget:
    """Refuse what the method cannot do, and have its kernels ready before the clock matters."""
    if not problem.tasks:
        return budget
    if method == "milp":
        check_fits(problem, len(problem.draws))
    return budget.after(lambda: _prepare(problem, goal)) if method in _SEARCHES else budget


def find_plan(
    problem: Problem, method: str | Method, goal: Goal, budget: Budget, warm: Plan | None
) -> tuple[Layout, Bound]:
    if not problem.tasks:
        return Layout(np.zeros(0, np.int64), np.zeros(0, np.int64)), Bound(0.0)
    estimates = estimate(problem)
    floor = bound(problem, goal, estimates)
    if callable(method):
        return to_layout(problem, as_plan(method(problem))), floor
    if method in HEURISTICS:
        return HEURISTICS[method](estimates), floor
    start = None if warm is None else complete(problem, estimates, warm)
    if method == "search" or (method == "auto" and not _provable(problem)):
        return search(problem, goal, estimates, budget, floor.value, start), floor

    head_start = budget.share(_SEARCH_SHARES[str(method)])
    layout = search(problem, goal, estimates, head_start, floor.value, start)
    grade, value = goal.rank(evaluate_layout(problem, layout))
    if floor.infeasible or (grade == 0 and value <= floor.value * (1 + ROUNDING)):
        return layout, floor
    budget = budget.after(lambda: import_module("offload.solvers.exact.proof"))
    from offload.solvers.exact.proof import prove

    return prove(problem, goal, budget, layout, floor)


def _provable(problem: Problem) -> bool:
    """Whether the exact model has a fair chance of a proof in about a second."""
    return (
        len(problem.tasks) <= _PROVABLE_TASKS
        and not (problem.draws.has_slopes() or problem.draws.has_contention())
        and count_rows(problem, len(problem.draws)) <= _PROVABLE_ROWS
    )


def _prepare(problem: Problem, goal: Goal) -> None:
    """Have every kernel compiled or loaded, so that this is over before the clock matters."""
    _load_common(problem.structure.shared)
    prepare(problem, goal)


@cache
def _load_common(shared: bool) -> None:
    problem, goal, estimates = toy(shared)
    bound(problem, goal, estimates)
    for layout in starting_plans(problem, goal, estimates, Budget.start(None, 1, 1, 0)):
        evaluate_layout(problem, layout)
