"""The ways in which PuLP and HiGHS mislead a caller, and the limits of the exact model."""

import math
import time
import warnings
from pathlib import Path

import highspy
import numpy as np
import pulp
import pytest

from experiments.benchmarks.planner import families
from offload import InputError, Problem, solve
from offload.solvers.exact import program as programs
from offload.solvers.exact.program import Limits, OutOfTimeError, Program
from tests.offload.planning.kit import graph_of


def market_split(slack):
    """A program that branching cannot finish, with a solution of cost 0 planted in it.

    Without `slack` that solution is as good as impossible to find; with it, poor ones abound.
    """
    rng = np.random.default_rng(0)
    program, planted = Program(), rng.integers(2, size=50)
    choices, costs = [program.binary() for _ in planted], []
    for row in rng.integers(100, size=(6, 50)):
        errors = [(program.real(), sign) for sign in (1, -1)] if slack else []
        program.exactly([*zip(choices, row, strict=True), *errors], row @ planted)
        costs += [(error, 1) for error, _ in errors]
    return program, costs, dict(zip(choices, planted.astype(float), strict=True))


def smallest_cover():
    """Two of three items, costing 2, 3 and 4."""
    program = Program()
    choices = [program.binary() for _ in range(3)]
    program.at_least([(choice, 1) for choice in choices], 1.5)
    return program, list(zip(choices, (2, 3, 4), strict=True))


def cost(answer, terms):
    return sum(answer.values[variable] * weight for variable, weight in terms)


def test_a_solution_at_the_time_limit_is_not_taken_for_optimal():
    program, costs, planted = market_split(slack=True)
    program.ends_at = time.perf_counter() + 0.5
    answer = program.minimise(costs, start=dict.fromkeys(planted, 0.0))
    assert answer.bound < 0.5 < cost(answer, costs)


def test_a_solution_within_a_relative_gap_is_not_taken_for_optimal():
    program, costs, _ = market_split(slack=True)
    costs.append((program.real(1e4), 1))
    answer = program.minimise(costs, limits=Limits(relative_gap=0.5))
    assert answer.bound == pytest.approx(1e4)
    assert cost(answer, costs) > 1e4 + 0.5


def test_a_node_limit_without_a_solution_gives_no_values_and_proves_nothing():
    program, costs, _ = market_split(slack=False)
    answer = program.minimise(costs, limits=Limits(branches=1))
    assert answer.values is None
    assert answer.bound < math.inf


def test_a_warm_start_reaches_the_solver():
    program, costs, planted = market_split(slack=False)
    answer = program.minimise(costs, start=planted, limits=Limits(branches=1))
    assert answer.values.round().tolist() == list(planted.values())


def test_the_bound_includes_the_objectives_constant():
    program, costs = smallest_cover()
    assert program.minimise(costs, constant=100).bound == pytest.approx(105)


def test_an_impossible_program_has_an_infinite_bound():
    program, costs = smallest_cover()
    program.at_most(costs, 4)
    answer = program.minimise(costs)
    assert (answer.values, answer.bound) == (None, math.inf)


def test_it_solves_after_the_process_has_used_another_number_of_threads():
    highspy.Highs.resetGlobalScheduler(True)
    try:
        other = pulp.LpProblem("other")
        other.setObjective(1 * other.add_variable("x", 1, 2, pulp.LpInteger))
        assert other.solve(pulp.HiGHS(msg=False, threads=3)) == pulp.LpStatusOptimal
        program, costs = smallest_cover()
        assert program.minimise(costs).bound == pytest.approx(5)
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def test_names_that_pulp_would_confuse_draw_no_warning_and_stay_apart(capfd):
    tasks = ["x+", "x-", "x_", ("x", 1), "x" * 300]
    problem = Problem(graph_of(tasks), ["a b", "a_b"], np.full((5, 2), 2.0))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = solve(problem, "milp", effort=10**5)
    assert (result.status, result.value) == ("optimal", 6)
    assert set(result.plan.assignment) == set(tasks)
    assert capfd.readouterr() == ("", "")


def test_only_one_module_imports_pulp_or_highs():
    home = Path(programs.__file__)
    users = [
        path
        for path in home.parents[2].rglob("*.py")
        if any(
            f"{verb} {name}" in path.read_text("utf-8")
            for verb in ("import", "from")
            for name in ("pulp", "highspy")
        )
    ]
    assert users == [home]


def test_writing_a_program_stops_when_the_time_is_up():
    with pytest.raises(OutOfTimeError):
        Program(ends_at=0.0).at_most([], 0)


@pytest.mark.parametrize("limit", [{"time_limit": 0}, {"time_limit": 0.3}, {"effort": 1}])
def test_a_stopped_exact_model_gives_a_plan_and_claims_no_proof(limit):
    rng = np.random.default_rng(100)
    problem = families.instance(families.chains(6, 3), 3, rng).problem(2, rng)
    result = solve(problem, "milp", **limit)
    assert result.status == "feasible"
    assert 0 < result.lower_bound < result.value <= solve(problem, "heft").value


@pytest.mark.parametrize(
    ("tasks", "draws", "limit"), [(151, 1, "limit is 150"), (40, 1000, "limit is 50,000")]
)
def test_a_problem_too_big_is_refused_with_the_limit_and_the_method_to_use(tasks, draws, limit):
    problem = Problem(graph_of(range(tasks)), [0, 1], np.ones((draws, tasks, 2)))
    with pytest.raises(InputError, match=f'{limit}; use method="search"'):
        solve(problem, "milp", time_limit=1000)


def test_slopes_are_refused():
    with pytest.raises(InputError, match="cannot follow slopes"):
        solve(Problem(graph_of("a"), [0], [[1]], slopes=[0.1]), "milp")
