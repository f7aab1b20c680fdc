import json
import subprocess
import sys

import numpy as np
import pytest

from experiments.benchmarks.planner import families
from offload import InputError, Plan, Problem, evaluate, solve
from tests.offload.planning.kit import graph_of, random_arguments, random_problem

# Three tasks of 2 s on two nodes take 4 s, which the bound from their loads, 3 s, does not show.
UNEVEN = Problem(graph_of("abc"), [0, 1], np.full((3, 2), 2.0))


def test_optimal_needs_a_proof():
    searched, proved = (solve(UNEVEN, method, effort=5000) for method in ("search", "auto"))
    assert (searched.status, searched.value, searched.lower_bound) == ("feasible", 4, 3)
    assert (proved.status, proved.value, proved.lower_bound) == ("optimal", 4, 4)


@pytest.mark.parametrize(
    ("method", "deadline_s", "status"),
    [("search", 3.5, "unknown"), ("milp", 3.5, "infeasible"), ("search", 2.5, "infeasible")],
)
def test_a_missed_deadline_comes_with_the_best_plan_and_by_how_much(method, deadline_s, status):
    result = solve(UNEVEN, method, deadline_s=deadline_s, effort=5000)
    (miss,) = result.misses
    assert (result.status, miss.name, miss.late_s) == (status, "deadline", 4 - deadline_s)
    assert evaluate(UNEVEN, result.plan).makespan == [4]
    assert f"{4 - deadline_s:g} s later" in str(result)


def test_an_unavoidable_hazard_is_infeasible_and_made_as_rare_as_can_be():
    flags = np.arange(10).reshape(-1, 1, 1) < np.array([6, 3])
    problem = Problem(graph_of("a"), ["hot", "warm"], [[1, 1.2]], hazards={"heat": flags})
    result = solve(problem, "search", effort=5000)
    assert (result.status, result.plan.assignment) == ("infeasible", {"a": "warm"})
    assert [(miss.name, miss.rate, miss.risk) for miss in result.misses] == [("heat", 0.3, 0.05)]


def test_the_bound_knows_that_one_plan_must_serve_all_scenarios():
    # In each scenario one of the nodes takes 1 s, but no plan knows which.
    problem = Problem(graph_of("a"), [0, 1], [[[1, 9]], [[9, 1]]])
    result = solve(problem, "heft", objective="mean")
    assert (result.lower_bound, result.status) == (5, "optimal")


def test_a_method_of_ones_own_is_judged_like_any_other():
    problem = random_problem(1, 12, 3, 400)
    ours = solve(problem, "peft")
    assert solve(problem, lambda own: ours.plan.sequences) == ours


def test_a_method_of_ones_own_can_read_the_whole_problem_but_only_its_own_draws():
    arguments = random_arguments(1, 6, 2, 400, slopes=True)
    arguments |= {"release_s": np.arange(6), "input_s": np.full((6, 2), 2.0)}

    def method(own):
        scenarios = own.scenarios
        arrays = [
            own.durations,
            scenarios.slopes,
            scenarios.busy_until,
            own.hazards["heat"].margins,
        ]
        assert {len(array) for array in arrays} == {200}
        assert own.release_s.tolist() == list(range(6))
        np.testing.assert_array_equal(own.input_s, np.where(own.allowed, 2, np.inf))
        return solve(own, "heft").plan

    assert solve(Problem(**arguments), method).certificate.unseen_draws == 200


@pytest.mark.parametrize(("plan", "culprit"), [({0: ["a", "b"]}, "task 'c'"), (None, "NoneType")])
def test_a_bad_plan_from_a_method_of_ones_own_is_refused(plan, culprit):
    with pytest.raises(InputError, match=culprit):
        solve(UNEVEN, lambda own: plan)


def test_a_warm_start_is_never_made_worse():
    rng = np.random.default_rng(100)
    problem = families.instance(families.chains(6), 4, rng).problem(200, rng)
    good = solve(problem, effort=30_000)
    assert solve(problem, effort=0).value > good.value
    assert solve(problem, effort=50, warm_start=good.plan, seed=1).value <= good.value


def test_a_warm_start_may_be_out_of_date():
    problem = Problem(graph_of("abc", ["ab"]), [0, 1], [[1, 1], [1, 1], [np.inf, 1]])
    stale = Plan({0: ["b", "gone", "a", "c"], "lost node": ["x"]})
    assert solve(problem, "search", warm_start=stale, effort=100).value == 2


def test_a_result_is_plain_json():
    problem = Problem(graph_of([("a", 1), frozenset()]), [1, "1"], [[1, 9], [9, 1]])
    document = json.loads(json.dumps(solve(problem, deadline_s=0.5).to_dict(), allow_nan=False))
    assert document["sequences"] == {"1": [["a", 1]], "'1'": ["frozenset()"]}
    assert document["misses"][0]["late_s"] == 0.5
    assert document["certificate"]["holds"] is False


def test_planning_loads_no_heavy_library():
    script = (
        "import sys, offload; assert 'numba' not in sys.modules; offload.solve, offload.risk_curve;"
        "print(*sorted({'sklearn', 'pandas', 'matplotlib', 'pulp'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_where_no_plan_is_safe_little_time_is_paid_to_spare_some_tasks():
    """Only the slow node is cool, and one task overheats anywhere."""
    hot = np.ones((20, 3), bool)
    hot[1:, 2] = False
    problem = Problem(
        graph_of(range(20)), range(3), np.tile([1, 1, 2], (20, 1)), hazards={"h": hot}
    )
    result = solve(problem, effort=20_000)
    assert (result.status, result.value) == ("infeasible", 8)
    assert "No plan can keep" in str(result)
