"""From a problem to a plan with its status, bound and certificate."""

from collections.abc import Mapping
from typing import Any

from offload.planning.methods import Method, check_method, find_plan, prepared
from offload.planning.result import Result
from offload.planning.split import split
from offload.planning.verdict import conclude
from offload.plans.layout import as_plan
from offload.plans.plan import Plan
from offload.problems.arrays import check_probability
from offload.problems.problem import Problem, check_problem
from offload.solvers.budget import Budget
from offload.solvers.goal import Deadline, Goal, check_objective, check_tie_break, read_limits


def solve(
    problem: Problem,
    method: str | Method = "auto",
    *,
    objective: str = "quantile",
    risk: float = 0.05,
    confidence: float = 0.95,
    hazard_risks: Mapping[str, float] | None = None,
    deadline_s: float | None = None,
    deadlines: Mapping[str, Deadline] | None = None,
    time_limit: float | None = None,
    effort: int | None = None,
    seed: int = 0,
    warm_start: Plan | Mapping[Any, Any] | None = None,
    threads: int | None = None,
    draws: int | None = None,
    tie_break: str | None = None,
    tolerance: float | None = None,
) -> Result:
    """Find a plan on about half of the draws, and certify it on the others.

    Args:
        method: "auto", "search", "milp", "heft", "sheft", "cpop", "peft" or "min-min"; or a
            function that takes the problem, with only the solver's draws, and returns a plan.
        objective: The makespan's "quantile" at 1 − risk, its "mean", its "cvar" (the mean of
            the worst share `risk`); the mean "energy"; or the mean sum of the pipelines' "latency".
        risk: The chance that the promise, or `deadline_s`, may be missed.
        confidence: The chance that everything in the certificate is right.
        hazard_risks: By name, the chance that a hazard may befall any task; `risk` by default.
        deadline_s: A deadline for the whole plan.
        deadlines: By name, deadlines for groups of tasks.
        time_limit: Seconds, compilation aside; 1 if there is no `effort` either.
        effort: Stop after this many moves. With no `time_limit`, the plan depends on the seed
            alone, and not on the machine's speed or on `threads`.
        warm_start: An earlier plan. It may name tasks that are gone, and lack new ones.
        threads: The most cores to use; by default all, up to 4.
        draws: How many scenarios to ask of a problem's function.
        tie_break: With "latency", the search prefers, among plans of about the same makespan,
            those whose pipelines end sooner.
        tolerance: Anneal in rounds, each twice as long as the last, and stop early once a round
            beats a plan that keeps its limits by no more than this share of the objective.
    """
    check_problem(problem)
    budget = Budget.start(time_limit, effort, threads, seed, tolerance)
    check_method(method)
    risk = check_probability("risk", risk)
    goal = Goal(
        check_objective(problem, objective),
        risk,
        check_probability("confidence", confidence),
        read_limits(problem, risk, hazard_risks, deadline_s, deadlines),
        by_latency=check_tie_break(objective, tie_break),
    )
    warm = None if warm_start is None else as_plan(warm_start)
    halves = split(problem, [goal], draws, budget.seed, time_limit)
    goal = halves.with_targets(goal)
    budget = prepared(halves.seen, method, goal, budget).shifted(-halves.closing_s)
    return conclude(halves, goal, *find_plan(halves.seen, method, goal, budget, warm))
