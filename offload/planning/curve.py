"""The best promise at each of several risks."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from offload.errors import InputError
from offload.planning.methods import Method, check_method, find_plan, prepared
from offload.planning.result import Result
from offload.planning.split import Split, split
from offload.planning.verdict import conclude
from offload.plans.layout import Layout, to_plan
from offload.problems.arrays import check_probability
from offload.problems.problem import Problem, check_problem
from offload.solvers.bounds import Bound
from offload.solvers.budget import Budget
from offload.solvers.goal import Deadline, Goal, read_limits

_DEFAULT_LIMIT_RISK = 0.05


def risk_curve(
    problem: Problem,
    risks: Iterable[float] = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5),
    method: str | Method = "auto",
    *,
    confidence: float = 0.95,
    hazard_risks: Mapping[str, float] | None = None,
    deadlines: Mapping[str, Deadline] | None = None,
    time_limit: float | None = None,
    effort: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    draws: int | None = None,
) -> dict[float, Result]:
    """A plan and its promise for each risk, from the lowest risk up.

    All the certificates hold together at `confidence`, so a point may be picked after seeing the
    curve. `time_limit` and `effort` are for the whole curve. A hazard or deadline has the same
    risk at every point, 5% by default. The other arguments are as for `solve`.
    """
    check_problem(problem)
    budget = Budget.start(time_limit, effort, threads, seed)
    check_method(method)
    listed = risks if isinstance(risks, Iterable) else ()
    rising = sorted({check_probability("a risk", risk) for risk in listed})
    if not rising:
        raise InputError(f"risks is {risks!r}; it must list one or more risks")
    confidence = check_probability("confidence", confidence)
    limits = read_limits(problem, _DEFAULT_LIMIT_RISK, hazard_risks, None, deadlines)
    goals = [Goal("quantile", risk, confidence, limits, len(rising)) for risk in rising]
    # One split serves all points: each starts from a plan that has seen the last one's draws.
    halves = split(
        problem, goals, draws, budget.seed, None if time_limit is None else time_limit / len(goals)
    )
    goals = [halves.with_targets(goal) for goal in goals]
    budget = prepared(halves.seen, method, goals[0], budget)
    budget = budget.shifted(-len(goals) * halves.closing_s)

    found: list[tuple[Layout, Bound]] = []
    for done, goal in enumerate(goals):
        turn = replace(
            budget.share(1 / (len(goals) - done)), effort=budget.rest(1 / len(goals)).effort
        )
        warm = to_plan(problem, found[-1][0]) if found else None
        found.append(find_plan(halves.seen, method, goal, turn, warm))
    return dict(zip(rising, _points(halves, goals, found), strict=True))


def _points(halves: Split, goals: list[Goal], found: list[tuple[Layout, Bound]]) -> list[Result]:
    """A promise also holds at every higher risk, so it is kept until a plan does better."""
    results: list[Result] = []
    kept = found[0][0]
    for goal, (layout, bound) in zip(goals, found, strict=True):
        result = conclude(halves, goal, layout, bound)
        if results and _outdoes(results[-1], result):
            result = conclude(halves, goal, kept, bound)
            certificate = replace(result.certificate, promised_s=results[-1].promised_s)
            result = replace(result, certificate=certificate)
        else:
            kept = layout
        results.append(result)
    return results


def _outdoes(safer: Result, bolder: Result) -> bool:
    if safer.promised_s is None or bolder.promised_s is None:
        return False
    as_sound = len(safer.misses) <= len(bolder.misses)
    as_sound &= safer.certificate.holds >= bolder.certificate.holds
    return as_sound and safer.promised_s < bolder.promised_s
