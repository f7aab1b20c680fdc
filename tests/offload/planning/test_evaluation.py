import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offload import Hazard, Links, Problem, Scenarios, evaluate, solve
from tests.offload.planning.kit import follow, graph_of, random_arguments


@pytest.mark.parametrize("shared", [False, True])
@given(st.integers(0, 10**6), st.integers(1, 15), st.integers(1, 4), st.booleans())
def test_evaluation_agrees_with_following_the_plan_by_hand(shared, seed, tasks, nodes, slopes):
    arguments = random_arguments(seed, tasks, nodes, 5, slopes=slopes, shared=shared)
    problem = Problem(**arguments)
    plan = solve(problem, "min-min").plan
    finish, energy, hazards = follow(arguments, plan.sequences)
    outcome = evaluate(problem, plan)
    np.testing.assert_allclose(outcome.finish, finish)
    np.testing.assert_allclose(outcome.makespan, finish.max(axis=1))
    np.testing.assert_allclose(outcome.energy_j, energy)
    np.testing.assert_array_equal(outcome.hazards["heat"], hazards["heat"])


def test_a_transfer_is_paid_only_between_nodes():
    problem = Problem(graph_of("ab", ["ab"], transfer=3), ["x", "y"], [[1, 1], [2, 2]])
    assert evaluate(problem, {"x": ["a", "b"]}).makespan == [3]
    assert evaluate(problem, {"x": ["a"], "y": ["b"]}).start.tolist() == [[0, 4]]


def test_bytes_cross_the_link_from_sender_to_receiver():
    links = Links(bandwidth_mbit=[[0, 8], [80, 0]], latency_s=0.5)
    problem = Problem(graph_of("ab", ["ab"], bytes=2e6), [0, 1], np.zeros((2, 2)), links=links)
    assert evaluate(problem, {0: ["a"], 1: ["b"]}).makespan == pytest.approx([2.5])
    assert evaluate(problem, {1: ["a"], 0: ["b"]}).makespan == pytest.approx([0.7])


def test_bytes_without_links_draw_a_warning():
    with pytest.warns(UserWarning, match="cost nothing without links"):
        Problem(graph_of("ab", ["ab"], bytes=1), [0], [[1], [1]])


def test_the_planned_order_is_kept_even_if_the_node_idles():
    problem = Problem(graph_of("ab"), [0], [[1], [1]], release_s={"a": 5})
    assert evaluate(problem, {0: ["a", "b"]}).makespan == [7]


def test_work_before_a_task_slows_it_and_brings_on_hazards():
    heat = Hazard(np.full((2, 1), -1.0), slopes=[0.25])
    problem = Problem(graph_of("ab"), [0], [[5], [2]], slopes=[0.1], hazards={"heat": heat})
    long_first, short_first = (evaluate(problem, {0: list(order)}) for order in ("ab", "ba"))
    assert long_first.makespan == pytest.approx([5 + 2 * 1.5])
    assert short_first.makespan == pytest.approx([2 + 5 * 1.2])
    assert (long_first.hazards["heat"][0], short_first.hazards["heat"][0]) == (True, False)


def test_a_later_change_to_the_callers_array_does_not_reach_the_problem():
    durations = np.ones((1, 1))
    problem = Problem(graph_of("a"), [0], durations)
    durations[:] = 9
    assert evaluate(problem, {0: ["a"]}).makespan == [1]


def test_a_function_may_draw_more_than_durations():
    def draw(draws, generator):
        return Scenarios(
            np.ones((draws, 1, 1)),
            hazards={"memory": np.ones((draws, 1, 1), bool)},
            busy_until=generator.uniform(2, 3, (draws, 1)),
        )

    outcome = evaluate(Problem(graph_of("a"), [0], draw), {0: ["a"]}, draws=50)
    assert len(set(outcome.makespan)) == 50
    assert outcome.makespan.min() > 3
    assert outcome.hazards["memory"].all()


def test_evaluating_a_function_meets_none_of_the_solvers_draws():
    drawn = []

    def draw(draws, generator):
        drawn.append(generator.random((draws, 1, 1)))
        return drawn[-1]

    problem = Problem(graph_of("a"), [0], draw)
    plan = solve(problem, "heft").plan
    assert not np.isin(evaluate(problem, plan).makespan, drawn[1]).any()
