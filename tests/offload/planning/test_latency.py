"""The objective "latency", and ties that are broken by it."""

import numpy as np
import pytest

from experiments.benchmarks.planner import families
from offload import Deadline, InputError, Problem, evaluate, remaining, solve
from tests.offload.planning.kit import graph_of


def test_a_pipelines_latency_runs_from_its_earliest_release_to_its_last_end():
    graph = graph_of("abcde", ["ab", "ac"])
    graph.add_nodes_from("de", pipeline="named")
    problem = Problem(graph, [0], np.ones((5, 1)), release_s={"d": 2, "e": 7})
    assert evaluate(problem, {0: list("abcde")}).latency_s.tolist() == [[3, 8 - 2]]


@pytest.mark.parametrize("tasks", [5, 40])
def test_on_one_node_the_shortest_pipeline_goes_first(tasks):
    seconds = np.random.default_rng(0).permutation(tasks) + 1.0
    problem = Problem(graph_of(range(tasks)), [0], seconds[:, None])
    for options in ({"objective": "latency"}, {"tie_break": "latency"}):
        result = solve(problem, effort=5000, **options)
        assert result.plan.sequences[0] == np.argsort(seconds).tolist()
    assert solve(problem, objective="latency", effort=5000).value == np.sort(seconds).cumsum().sum()


def test_an_earlier_promise_comes_before_latency():
    problem = Problem(graph_of(["long", "short"]), [0], [[5], [1]])
    result = solve(problem, objective="latency", deadlines={"first": Deadline(["long"], 5.5)})
    assert (result.plan.sequences[0], result.value) == (["long", "short"], 5 + 6)


def test_a_tie_break_never_lengthens_a_small_certain_plan():
    problem = Problem(graph_of("abc"), [0, 1], [[1, 1], [1, 1], [2.02, 2.02]])
    assert solve(problem, tie_break="latency", effort=5000).value == 2.02


def test_a_tie_break_cuts_the_latency_and_hardly_moves_the_promise():
    ratios = []
    for seed in range(100, 106):
        rng = np.random.default_rng(seed)
        instance = families.instance(families.chains(10), 10, rng)
        problem, fresh = instance.problem(1024, rng), instance.problem(4000, rng)
        plans = (solve(problem, effort=40_000, tie_break=each).plan for each in ("latency", None))
        outcomes = [evaluate(fresh, plan) for plan in plans]
        figures = [(o.latency_s.mean(), np.quantile(o.makespan, 0.95)) for o in outcomes]
        ratios.append(np.divide(*figures))
    latency, makespan = np.mean(ratios, axis=0) + 2 * np.std(ratios, axis=0, ddof=1) / 6**0.5
    assert latency < 1
    assert makespan < 1.03


def test_what_remains_of_a_fork_is_still_one_pipeline():
    problem, plan = Problem(graph_of("abc", ["ab", "ac"]), [0], np.ones((3, 1))), {0: list("abc")}
    rest = remaining(problem, plan, 1.0, {"a": 0.0}, {"a": 1.0})
    assert evaluate(rest, {0: ["b", "c"]}).latency_s.tolist() == [[2]]


def test_an_empty_problem_has_no_latency():
    assert solve(Problem(graph_of([]), [0], np.ones((0, 1))), objective="latency").value == 0


def test_other_tie_breaks_are_refused():
    problem = Problem(graph_of("a"), [0], [[1]], power_w=1)
    with pytest.raises(InputError, match="tie_break is 'energy'"):
        solve(problem, tie_break="energy")
    with pytest.raises(InputError, match='not "energy"'):
        solve(problem, objective="energy", tie_break="latency")
