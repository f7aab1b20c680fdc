"""Several tasks at once on a node. test_agreement.py sets the solvers beside brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.benchmarks.planner import families
from offload import Hazard, InputError, Problem, Scenarios, evaluate, remaining, schedule, solve
from offload.plans.evaluation import evaluate_layout
from offload.plans.layout import to_layout, to_plan
from offload.solvers.genetic.chain import Breeder
from offload.solvers.genetic.schedules import new_project
from offload.solvers.heuristics import HEURISTICS, estimate, heft
from tests.offload.planning.kit import all_plans, graph_of, random_arguments, random_problem

SEEDS, TASKS, NODES = st.integers(0, 10**6), st.integers(1, 25), st.integers(1, 3)


def on_one_node(seconds, cores=2, **arguments):
    graph = graph_of("abcdefgh"[: len(seconds)])
    durations = np.array(seconds, float)[:, None]
    return Problem(graph, ["n"], durations, **{"capacities": {"cores": cores}} | arguments)


def assert_within_capacity(problem, plan, start, finish):
    """Use rises only at a start. Rounding aside, a task has let go at its end."""
    for column, node in enumerate(problem.nodes):
        rows = [problem.task_index[task] for task in plan.sequences[node]]
        begun, ends = start[:, rows, None], finish[:, rows, None]
        running = (begun <= begun.mT) & (begun.mT < ends - 1e-9)
        for name, capacity in problem.capacities.items():
            assert (problem.demands[name][rows, column] @ running <= capacity[column] + 1e-9).all()


@given(SEEDS, TASKS, NODES, st.sampled_from([1, 5]), st.sampled_from(["search", *HEURISTICS]))
def test_no_capacity_is_ever_exceeded(seed, tasks, nodes, draws, method):
    features = {"slopes": seed % 3 == 0, "hazards": seed % 5 == 0, "contention": seed % 2 == 0}
    problem = random_problem(seed, tasks, nodes, draws, shared=True, **features)
    result = solve(problem, method, effort=1000)
    outcome = evaluate(problem, result.plan)
    assert_within_capacity(problem, result.plan, outcome.start, outcome.finish)
    assert result.value == outcome.makespan.max()
    table = schedule(problem, result.plan).set_index("task").loc[list(problem.tasks)]
    assert_within_capacity(problem, result.plan, *table[["start_s", "end_s"]].to_numpy().T[:, None])


@given(SEEDS, TASKS, NODES)
def test_tasks_that_take_a_whole_node_run_one_at_a_time(seed, tasks, nodes):
    arguments = random_arguments(seed, tasks, nodes, 4, slopes=True)
    alone = Problem(**arguments)
    whole = Problem(**arguments, capacities={"x": 3}, demands={"x": 3}, contention=0.5)
    plan = solve(alone, "heft").plan
    ours, theirs = evaluate(whole, plan), evaluate(alone, plan)
    np.testing.assert_allclose(ours.finish, theirs.finish)
    np.testing.assert_allclose(ours.energy_j, theirs.energy_j)
    np.testing.assert_array_equal(ours.hazards["heat"], theirs.hazards["heat"])


def test_a_task_waits_for_room_and_is_not_overtaken():
    problem = on_one_node([4, 1, 2, 1], cores=3, demands={"cores": [1, 1, 2, 1]})
    assert evaluate(problem, {"n": list("abcd")}).start.tolist() == [[0, 0, 1, 3]]


def test_shares_that_fill_a_node_but_for_rounding_fit():
    problem = on_one_node([1, 1, 1], cores=0.3, demands={"cores": 0.1})
    assert solve(problem, "heft").value == 1


def test_a_co_runner_slows_a_task_only_while_it_runs():
    heat = Hazard(np.full((2, 1), -1.0), contention=[1.5])
    problem = on_one_node([3, 1], contention=[[1.0], [0.5]], hazards={"heat": heat})
    outcome = evaluate(problem, {"n": ["a", "b"]})
    assert outcome.finish.tolist() == [[1.5 + (3 - 1.5 / 2), 1.5]]
    assert outcome.hazards["heat"].all()
    brief = on_one_node([30, 1], hazards={"heat": Hazard(np.array([[-1.0], [-9]]), None, [1.5])})
    assert evaluate(brief, {"n": ["a", "b"]}).hazards["heat"].all()
    one_core = on_one_node([3, 1], cores=1, hazards={"heat": heat})
    assert not evaluate(one_core, {"n": ["a", "b"]}).hazards["heat"].any()


@given(SEEDS, TASKS, NODES)
def test_under_contention_each_task_does_its_own_work(seed, tasks, nodes):
    problem = random_problem(seed, tasks, nodes, 1, shared=True, contention=True)
    plan = solve(problem, "heft").plan
    outcome, node = evaluate(problem, plan), to_layout(problem, plan).node
    times = np.unique([outcome.start, outcome.finish])
    running = (times[:-1] >= outcome.start.T) & (times[:-1] < outcome.finish.T)
    others = (node[:, None] == node).astype(int) @ running - 1
    own = (0, np.arange(tasks), node)
    pace = running / (1 + problem.scenarios.contention[own][:, None]) ** others
    np.testing.assert_allclose(pace @ np.diff(times), problem.durations[own], atol=1e-9)


@given(SEEDS, st.integers(2, 5), st.integers(1, 2))
def test_under_contention_the_search_agrees_with_brute_force(seed, tasks, nodes):
    problem = random_problem(seed, tasks, nodes, 1, hazards=False, shared=True, contention=True)
    best = min(evaluate(problem, plan).makespan[0] for plan in all_plans(problem))
    result = solve(problem, effort=20_000)
    assert result.value == pytest.approx(best, rel=1e-5)
    assert result.lower_bound <= best * (1 + 1e-9)


def test_the_search_spreads_tasks_that_slow_each_other():
    durations = np.tile([10.0, 11, 12, 13], (12, 1))
    shared = {"capacities": {"cores": 12}, "contention": 0.2}
    problem = Problem(graph_of(range(12)), range(4), durations, **shared)
    assert solve(problem, "heft").value == pytest.approx(10 * 1.2**11)
    assert solve(problem, effort=20_000).value == pytest.approx(12 * 1.2**2)


@given(SEEDS, st.integers(2, 30), NODES)
def test_a_bred_plan_ends_no_later_than_its_schedule(seed, tasks, nodes):
    arguments = random_arguments(seed, tasks, nodes, 1, hazards=False, shared=True)
    problem = Problem(**arguments | {"transfer_factors": None})
    if problem.structure.started < tasks:
        estimates = estimate(problem)
        chain = Breeder(new_project(estimates), np.random.default_rng(seed))
        chain.adopt(heft(estimates))
        for progress in (0.0, 0.5):
            chain.advance(800, progress, 1e4)
        layout = to_layout(problem, to_plan(problem, chain.best))
        assert evaluate_layout(problem, layout).makespan[0] <= chain.value + 1e-9


def test_the_search_and_the_exact_model_agree_on_a_small_project():
    problem = families.project(11, 1, 0.75, 0.2, np.random.default_rng(100))
    exact = solve(problem, "milp", effort=10**7)
    assert exact.status == "optimal"
    assert solve(problem, "search", effort=20_000).value == exact.value


@pytest.mark.parametrize(("cores", "bound"), [(1, 3), (3, 8), (2, 4)])
def test_the_bound_weighs_work_by_what_can_run_together(cores, bound):
    problem = on_one_node([1] * 8, cores=5 if cores > 1 else 3, demands={"cores": cores})
    result = solve(problem, "heft")
    assert (result.status, result.lower_bound) == ("optimal", bound)


def test_the_bound_allows_for_taking_whichever_core_is_free_first():
    """The last task follows the shorter of two, so the mean makespan is below that at the means."""
    durations = np.array([[9, 1, 8], [1, 9, 8]], float)[..., None]
    problem = Problem(graph_of("abc"), [0], durations, capacities={"cores": 2})
    result = solve(problem, "heft", objective="mean")
    assert result.lower_bound <= evaluate(problem, {0: list("abc")}).makespan.mean() == 9


def test_plans_beat_heft_and_keep_their_promises_on_fresh_draws():
    ratios, misses = [], []
    for seed in range(100, 105):
        rng = np.random.default_rng(seed)
        instance = families.instance(families.chains(15), 3, rng).with_cores(rng)
        problem, fresh = instance.problem(1024, rng), instance.problem(2000, rng)
        results = [solve(problem, method, effort=20_000) for method in ("auto", "heft")]
        ours, theirs = (evaluate(fresh, result.plan).makespan for result in results)
        ratios.append(np.quantile(ours, 0.95) / np.quantile(theirs, 0.95))
        misses.append(np.mean(ours > results[0].promised_s))
    assert np.mean(ratios) + 2 * np.std(ratios, ddof=1) / 5**0.5 < 1
    assert np.mean(misses) < 0.05 + 3 * (0.05 * 0.95 * (1 / 512 + 1 / 2000) / 5) ** 0.5


@given(SEEDS, st.integers(2, 15), NODES, st.floats(0.05, 0.95))
def test_what_remains_of_a_certain_plan_ends_when_it_would_have(seed, tasks, nodes, share):
    arguments = random_arguments(seed, tasks, nodes, 1, hazards=False, shared=True)
    problem = Problem(**arguments | {"transfer_factors": None, "started": None})
    plan = solve(problem, "heft").plan
    outcome = evaluate(problem, plan)
    now_s = share * outcome.makespan[0]
    started, finished = (
        {task: time for task, time in zip(problem.tasks, times[0], strict=True) if time <= now_s}
        for times in (outcome.start, outcome.finish)
    )
    rest = remaining(problem, plan, now_s, started, finished)
    left = {node: [t for t in own if t not in finished] for node, own in plan.sequences.items()}
    assert now_s + evaluate(rest, left).makespan[0] == pytest.approx(outcome.makespan[0])
    again = solve(rest, warm_start=plan, effort=200)
    assert now_s + again.value <= outcome.makespan[0] * (1 + 1e-9)


def test_a_running_task_has_got_less_far_for_its_co_runners():
    problem, plan = on_one_node([4, 4], contention=1.0), {"n": ["a", "b"]}
    rest = remaining(problem, plan, 2.0, {"a": 0.0, "b": 0.0}, {})
    assert rest.durations.ravel().tolist() == [3, 3]
    assert evaluate(rest, plan).makespan == [6]


def test_a_function_may_draw_the_contention():
    def draw(draws, generator):
        return Scenarios(np.ones((draws, 2, 1)), contention=np.full((draws, 2, 1), 0.5))

    problem = Problem(graph_of("ab"), [0], draw, capacities={"cores": 2})
    assert solve(problem, effort=100).promised_s == 1.5


def test_capacities_and_demands_go_by_their_labels():
    nodes = pd.DataFrame({"cores": [8, 2], "gpus": [1, 0]}, index=["big", "small"])
    demands = {"gpus": {"b": 1}, "cores": pd.Series({"b": 1, "a": 2})}
    durations = [[1, 5], [1, 5]]
    problem = Problem(
        graph_of("ab"), ["small", "big"], durations, capacities=nodes, demands=demands
    )
    assert problem.allowed.tolist() == [[True, True], [False, True]]
    table = schedule(problem, solve(problem, "heft").plan)
    assert table[["task", "cores", "gpus"]].to_numpy().tolist() == [["a", 2, 0], ["b", 1, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"demands": {"cores": [1, 9]}}, "'b' fits on no node: it needs 9 of 'cores', .* has 4"),
        (
            {"demands": {"cores": 3, "disk": 2}},
            "'a' fits .* 3 of 'cores' and 2 of 'disk', and none",
        ),
        ({"demands": {"cores": [1, 3]}, "input_s": [[0, 0], [0, np.inf]]}, "'b' .* that can run"),
        ({"demands": {"core": 1}}, "'core', which has no capacity; did you mean 'cores'"),
        ({"demands": {"cores": 1}, "capacities": None}, "give capacities="),
        ({"demands": {"cores": [1, -1]}}, "demand 'cores' is -1 for task 'b'"),
        ({"demands": {"cores": [1, 1, 1]}}, r"demand 'cores' has shape \(3,\)"),
        ({"demands": {"cores": {"z": 1}}}, "names 'z', which is not among the tasks"),
        ({"capacities": {"cores": [1, np.nan]}}, "capacity 'cores' is nan for node 'y'"),
        ({"capacities": [2, 4]}, "capacities must map names to amounts"),
        ({"contention": -0.1}, "contention is -0.1 for task 'a'"),
        ({"started": {"a": "y", "b": "y"}}, "'a', 'b' have started on node 'y', but need 2 of 'd"),
    ],
)
def test_bad_resources_are_refused_by_name(arguments, message):
    usual = {"capacities": {"cores": [2, 4], "disk": [9, 1]}}
    with pytest.raises(InputError, match=message):
        Problem(graph_of("ab"), ["x", "y"], np.ones((2, 2)), **usual | arguments)


def test_the_exact_model_refuses_contention():
    with pytest.raises(InputError, match="cannot follow contention"):
        solve(on_one_node([1, 2], contention=0.1), "milp")


def test_started_tasks_come_first_in_any_order():
    problem = on_one_node([2, 3, 1], started={"a": "n", "b": "n"})
    for first in itertools.permutations("ab"):
        assert evaluate(problem, {"n": [*first, "c"]}).start.tolist() == [[0, 0, 2]]
    with pytest.raises(InputError, match="'b' has started, so it must come first"):
        evaluate(problem, {"n": list("acb")})
