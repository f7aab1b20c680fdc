"""The search, the exact model and brute force, on problems small enough for all three."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offload import Deadline, Problem, evaluate, solve
from offload.plans.evaluation import evaluate_layout
from offload.solvers.budget import Budget
from offload.solvers.exact.proof import optimise
from offload.solvers.goal import Goal, read_limits, tolerated
from offload.solvers.heuristics import HEURISTICS
from tests.offload.planning.kit import brute_force, random_arguments

SEEDS, TASKS, NODES = st.integers(0, 10**6), st.integers(2, 4), st.integers(2, 3)
DRAWS = st.sampled_from([1, 4, 7])
SHARED = pytest.mark.parametrize("shared", [False, True])
OBJECTIVES = ["quantile", "mean", "cvar", "energy", "latency"]


def random_goal(seed, problem, objective):
    """Deadlines lie near what HEFT achieves, so that some bind and some cannot be met."""
    rng = np.random.default_rng(seed + 1)
    outcome = evaluate(problem, solve(problem, "heft").plan)
    goal = {
        "objective": objective,
        "risk": rng.choice([0.1, 0.3, 0.5]),
        "hazard_risks": {"heat": rng.choice([0.15, 0.3, 0.6])},
    }
    if rng.random() < 0.4:
        goal["deadline_s"] = outcome.makespan.max() * rng.uniform(0.7, 1.3)
    if rng.random() < 0.4:
        seconds = outcome.finish[:, 0].max() * rng.uniform(0.6, 1.2)
        goal["deadlines"] = {"first": Deadline(problem.tasks[:1], seconds, risk=0.3)}
    return goal


def check_agreement(seed, tasks, nodes, draws, objective, shared):
    arguments = random_arguments(seed, tasks, nodes, draws, shared=shared)
    problem = Problem(**arguments)
    goal = random_goal(seed, problem, objective)
    best = brute_force(arguments, **goal)
    searched = solve(problem, "search", effort=20_000, **goal)
    exact = solve(problem, "milp", effort=10**6, **goal)
    if math.isinf(best):
        assert exact.status == "infeasible"
        assert searched.misses
        assert searched.status in ("infeasible", "unknown")
    else:
        assert exact.status == "optimal"
        assert not searched.misses
        assert (searched.value, exact.value) == pytest.approx((best, best), rel=1e-5)
        assert searched.lower_bound <= best * (1 + 1e-9)


@SHARED
@pytest.mark.parametrize("objective", OBJECTIVES)
@settings(max_examples=25)
@given(SEEDS, TASKS, NODES, DRAWS)
def test_the_search_the_exact_model_and_brute_force_agree(
    shared, objective, seed, tasks, nodes, draws
):
    check_agreement(seed, tasks + shared, nodes - shared, draws, objective, shared)


@SHARED
@given(SEEDS, TASKS, NODES, DRAWS, st.sampled_from(OBJECTIVES))
def test_the_exact_model_needs_no_plan_to_start_from(shared, seed, tasks, nodes, draws, objective):
    arguments = random_arguments(seed, tasks + shared, nodes - shared, draws, shared=shared)
    problem = Problem(**arguments)
    given_goal = random_goal(seed, problem, objective)
    constraints = (given_goal.get(key) for key in ("hazard_risks", "deadline_s", "deadlines"))
    limits = read_limits(problem, given_goal["risk"], *constraints)
    goal = Goal(objective, given_goal["risk"], 0.95, limits)
    events = [tolerated(limit.risk, draws) for limit in limits]
    layout, bound = optimise(problem, goal, events, Budget.start(None, 10**7, 1, 0))
    found = math.inf if layout is None else goal.value_of(evaluate_layout(problem, layout))
    best = brute_force(arguments, **given_goal)
    assert (found, bound) == pytest.approx((best, best), rel=1e-5, abs=1e-6)


@SHARED
@given(SEEDS, TASKS, NODES, DRAWS, st.sampled_from(OBJECTIVES))
def test_the_search_finds_the_optimum_under_slopes(shared, seed, tasks, nodes, draws, objective):
    arguments = random_arguments(seed, tasks, nodes - shared, draws, slopes=True, shared=shared)
    problem = Problem(**arguments)
    goal = random_goal(seed, problem, objective)
    best, result = brute_force(arguments, **goal), solve(problem, effort=20_000, **goal)
    assert (math.inf if result.misses else result.value) == pytest.approx(best, rel=1e-5)
    assert result.lower_bound <= best * (1 + 1e-9)
    assert result.status != "infeasible" or math.isinf(best)


@SHARED
@given(SEEDS, TASKS, NODES, DRAWS, st.sampled_from(OBJECTIVES), st.sampled_from(list(HEURISTICS)))
def test_a_heuristics_status_and_bound_are_true(
    shared, seed, tasks, nodes, draws, objective, method
):
    arguments = random_arguments(seed, tasks + shared, nodes - shared, draws, shared=shared)
    problem = Problem(**arguments)
    goal = random_goal(seed, problem, objective)
    best, result = brute_force(arguments, **goal), solve(problem, method, **goal)
    assert result.lower_bound <= best * (1 + 1e-9)
    assert bool(result.misses) == (result.status in ("infeasible", "unknown"))
    assert result.status != "infeasible" or math.isinf(best)
    assert result.status != "optimal" or result.value == pytest.approx(best)
    assert result.misses or result.value >= best * (1 - 1e-9)
