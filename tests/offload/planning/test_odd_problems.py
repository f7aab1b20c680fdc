"""Every method on problems of odd shapes, whose best makespans are known."""

import networkx as nx
import numpy as np
import pytest

from offload import Problem, evaluate, solve
from offload.planning.methods import METHODS
from tests.offload.planning.kit import graph_of, random_arguments

DIAMOND = graph_of("abcd", ["ab", "ac", "bd", "cd"])
ALIKE = ["x+", "x-", ("x", "+"), ("x+",), 1, "1"]

# The graph, each task's seconds on every node, the number of nodes and the best makespan.
CASES = {
    "zero durations": (DIAMOND, 0, 2, 0),
    "some zero durations": (DIAMOND, [0, 3, 3, 0], 2, 3),
    "no edges": (graph_of(range(12)), 1, 3, 4),
    "disconnected": (graph_of("abcde", ["ab", "cd"], transfer=1), 1, 3, 2),
    "one task": (graph_of("a"), 2, 3, 2),
    "one node": (DIAMOND, 1, 1, 4),
    "empty": (nx.DiGraph(), 1, 2, 0),
    "ids alike": (nx.path_graph(ALIKE, nx.DiGraph), 1, 2, 6),
    "microseconds": (DIAMOND, 1e-6, 2, 3e-6),
    "megaseconds": (DIAMOND, 1e6, 2, 3e6),
    "both at once": (DIAMOND, [1e-6, 1e6, 1e6, 1e-6], 2, 1e6 + 2e-6),
    "hundreds of entries": (nx.DiGraph((task, "sink") for task in range(600)), 1, 4, 151),
    "long chain": (nx.path_graph(5000, nx.DiGraph), 1, 3, 5000),
}


@pytest.mark.parametrize("draws", [(), (80,)], ids=["certain", "drawn"])
@pytest.mark.parametrize("case", CASES)
def test_every_method_finds_the_best_plan(case, draws):
    graph, seconds, nodes, best = CASES[case]
    durations = np.ones((*draws, len(graph), nodes)) * np.reshape(seconds, (-1, 1))
    problem = Problem(graph, range(nodes), durations)
    for method in METHODS:
        if method == "milp" and len(graph) > 150:
            continue
        result = solve(problem, method, effort=200)
        assert result.promised_s == pytest.approx(best, rel=1e-9), method
        assert result.lower_bound <= result.value
        assert evaluate(problem, result.plan).makespan.max() == result.promised_s


@pytest.mark.parametrize("method", ["search", "milp"])
@pytest.mark.parametrize("scale", [1e-6, 1e6])
def test_the_unit_of_time_does_not_change_the_optimum(method, scale):
    durations = np.random.default_rng(0).uniform(1, 9, (4, 6, 2))
    graph = graph_of(range(6), [(0, 1), (2, 3)])
    plain, scaled = (
        solve(Problem(graph, [0, 1], durations * unit), method, effort=10**5) for unit in (1, scale)
    )
    assert scaled.value == pytest.approx(plain.value * scale)
    assert scaled.status == plain.status


@pytest.mark.parametrize(
    "convert", [np.ndarray.tolist, np.asfortranarray, np.float32, lambda array: array.astype(">f8")]
)
def test_durations_may_come_in_any_array_form(convert):
    arguments = random_arguments(3, 10, 3, 100)
    durations = arguments.pop("durations").round()
    first, second = (
        Problem(durations=each, **arguments) for each in (durations, convert(durations))
    )
    assert solve(second, effort=500) == solve(first, effort=500)
