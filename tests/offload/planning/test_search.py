import itertools
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.benchmarks.planner import families
from offload import Deadline, Hazard, InputError, Problem, evaluate, solve
from offload.formats.jobshop import read_jobshop
from offload.plans.evaluation import evaluate_layout
from offload.plans.layout import Layout, to_layout, to_plan
from offload.solvers.annealing.chain import Annealer
from offload.solvers.annealing.packing import pack_blocks, pack_rules
from offload.solvers.annealing.sharing import new_sharing
from offload.solvers.goal import Goal, read_limits
from offload.solvers.heuristics import HEURISTICS, estimate, heft
from offload.solvers.tabu.chain import Population
from offload.solvers.tabu.state import new_shop
from tests.offload.planning.kit import graph_of, random_arguments, random_problem

SEEDS = st.integers(0, 10**6)


def followable(problem, order, node):
    """The layout, once it has passed every check on a caller's plan."""
    return to_layout(problem, to_plan(problem, Layout(order.astype(int), node.astype(int))))


@pytest.mark.parametrize("shared", [False, True])
@given(
    SEEDS,
    st.sampled_from([1, 64, 150]),
    st.sampled_from(["mean", "cvar", "energy", "latency"]),
    st.booleans(),
)
def test_annealings_running_figures_equal_a_full_recount(shared, seed, draws, objective, slopes):
    # Contention is followed in the mean scenario, so it is exact only if that is the only one.
    contention = draws == 1 and not slopes
    problem = random_problem(
        seed, 14, 3, draws, slopes=slopes, shared=shared, contention=contention
    )
    limits = read_limits(problem, 0.3, None, None, {"some": Deadline(problem.tasks[:3], 40.0)})
    goal = Goal(objective, 0.3, 0.95, limits).with_targets(problem, 0)
    packed = pack_blocks(problem, goal), pack_rules(problem, goal, exact=False)
    sharing = new_sharing(problem, packed[0], estimate(problem).mean)
    chain = Annealer(problem.structure, *packed, np.random.default_rng(seed), sharing)
    chain.adopt(heft(estimate(problem)))
    now = chain.state.now
    for _ in range(8):
        chain.advance(40, 0.0, 1e9)
        outcome = evaluate_layout(problem, followable(problem, now.order, now.node))
        _, hits, finish = chain.state.times.measures[now.side[0]].reshape(3, -1)[:, :draws]
        assert chain.scores[0].value == pytest.approx(goal.value_of(outcome), rel=1e-4)
        np.testing.assert_array_equal(hits > 0, outcome.hazards["heat"])
        np.testing.assert_allclose(finish, limits[1].finish(outcome), rtol=1e-5)


@given(SEEDS, st.integers(2, 30), st.integers(1, 4))
def test_tabu_searchs_running_times_equal_a_full_recount(seed, tasks, nodes):
    arguments = random_arguments(seed, tasks, nodes, 1, hazards=False)
    problem = Problem(**arguments | {"transfer_factors": None})
    estimates = estimate(problem)
    chain = Population(estimates, new_shop(estimates), np.random.default_rng(seed))
    chain.adopt(heft(estimates))
    plan = chain.state.plan
    for _ in range(12):
        chain.advance(60, 0.0, 1e4)
        outcome = evaluate_layout(problem, followable(problem, plan.order, plan.node))
        np.testing.assert_allclose(plan.finish[:-1], outcome.finish[0])
    assert chain.value == pytest.approx(evaluate_layout(problem, chain.best).makespan[0])


@given(SEEDS, st.sampled_from([1, 30, 300]), st.sampled_from([0, 50, 2000]))
def test_the_search_is_never_worse_than_heft(seed, draws, effort):
    problem = random_problem(seed, 20, 3, draws, hazards=False)
    assert solve(problem, "search", effort=effort).value <= solve(problem, "heft").value


@pytest.mark.parametrize("graph", [families.chains(1, 300), families.fork_join(2, 200)])
def test_on_a_large_certain_graph_it_starts_from_the_best_heuristic(graph):
    instance = families.instance(graph, 8, np.random.default_rng(100))
    problem = Problem(graph, range(8), instance.means)
    best = min(solve(problem, method).value for method in HEURISTICS)
    assert solve(problem, effort=100).value <= best * (1 + 1e-9)


@pytest.fixture
def moves(monkeypatch):
    """The sizes of the annealer's batches."""
    made, advance = [], Annealer.advance

    def counted(chain, count, *rest):
        made.append(count)
        advance(chain, count, *rest)

    monkeypatch.setattr(Annealer, "advance", counted)
    return made


@pytest.fixture(scope="module")
def chains():
    rng = np.random.default_rng(0)
    return families.instance(families.chains(5), 4, rng).problem(512, rng)


def test_a_search_that_has_converged_stops_with_as_good_a_plan(chains, moves):
    early = solve(chains, effort=400_000, tolerance=0.01)
    assert sum(moves) < 150_000
    assert early.value < 1.02 * solve(chains, effort=400_000).value
    assert solve(chains, effort=400_000, tolerance=0.01, threads=1).plan == early.plan


def test_a_search_that_misses_a_limit_uses_all_its_effort(chains, moves):
    solve(chains, effort=1)  # the first call makes a move on a toy problem
    moves.clear()
    assert solve(chains, effort=150_000, tolerance=1.0, deadline_s=0.01).misses
    assert sum(moves) == 150_000


def test_a_tolerance_must_be_a_share(chains):
    with pytest.raises(InputError, match="tolerance is -1"):
        solve(chains, tolerance=-1)


def test_plans_beat_the_heuristics_on_fresh_draws():
    ratios = []
    for seed in range(100, 106):
        rng = np.random.default_rng(seed)
        instance = families.instance(families.chains(10), 10, rng)
        problem, fresh = instance.problem(2048, rng), instance.problem(4000, rng)
        plans = (solve(problem, method, effort=30_000).plan for method in ("auto", "heft", "sheft"))
        ours, *others = (np.quantile(evaluate(fresh, plan).makespan, 0.95) for plan in plans)
        ratios.append(ours / np.array(others))
    errors = np.std(ratios, axis=0, ddof=1) / len(ratios) ** 0.5
    assert (np.mean(ratios, axis=0) + 3 * errors < 1).all()


@pytest.mark.parametrize(("name", "optimum"), [("mk01", 40), ("mk04", 60), ("mfjs05", 514)])
def test_published_job_shops_reach_their_optima(data_dir, name, optimum):
    problem = read_jobshop(data_dir / "fjsp" / f"{name}.txt")
    assert solve(problem, "search", effort=200_000).value == optimum


@pytest.mark.parametrize("seed", range(3))
def test_the_search_reaches_a_generated_job_shops_proved_optimum(seed):
    problem = families.job_shop(4, 3, 2, np.random.default_rng(seed))
    exact = solve(problem, "milp", effort=10**6)
    assert exact.status == "optimal"
    assert solve(problem, "search", effort=20_000).value == exact.value


def test_a_hazard_that_builds_up_limits_the_work_on_the_fast_node():
    heat = Hazard(np.full((12, 2), -2.5), slopes=[1.0, 0.0])
    problem = Problem(graph_of(range(12)), ["fast", "cool"], [[1, 3]] * 12, hazards={"heat": heat})
    result = solve(problem, effort=20_000)
    assert (len(result.plan.sequences["fast"]), result.value, result.misses) == (3, 27, ())


def test_energy_is_saved_as_far_as_the_deadline_allows():
    problem = Problem(graph_of(range(12)), ["fast", "frugal"], [[1, 2]] * 12, power_w=[10, 1])
    for deadline_s, joules in [(24, 24), (16, 16 + 40), (8, 8 + 80)]:
        result = solve(problem, "search", objective="energy", deadline_s=deadline_s, effort=20_000)
        assert (result.value, result.misses) == (joules, ())


def test_a_pipeline_with_its_own_deadline_goes_first():
    problem = Problem(families.chains(5, 3), [0, 1], np.ones((15, 2)))
    result = solve(problem, "search", deadlines={"last": Deadline([12, 13, 14], 3)}, effort=20_000)
    assert evaluate(problem, result.plan).finish[0, 14] == 3
    assert result.value == 8


@pytest.mark.parametrize("draws", [1, 100])
def test_with_an_effort_the_threads_do_not_change_the_plan(draws):
    problem = random_problem(5, 12, 3, draws, hazards=False)
    plans = [solve(problem, "search", effort=400_000, threads=count).plan for count in (1, 3)]
    assert plans[0] == plans[1]


_HASHED = """
import networkx as nx, numpy as np
from offload import Deadline, Problem, solve
rng = np.random.default_rng(0)
graph = nx.relabel_nodes(nx.gn_graph(14, seed=0), lambda task: f"task {task}")
due = {"due": Deadline({"task 1", "task 2", "task 3"}, 30.0)}
for shape in [(14, 3), (80, 14, 3)]:
    problem = Problem(graph, ["x", "y", "z"], rng.integers(1, 4, shape))
    for method in ["auto", "heft", "cpop", "peft", "min-min"]:
        print(solve(problem, method, effort=2000, deadlines=due, seed=3).plan)
"""


def test_the_plan_does_not_depend_on_the_hash_seed():
    def plans(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", _HASHED], env=environment, text=True)

    first = plans("1")
    assert first.count("Plan(") == 10
    assert plans("2") == first


@pytest.mark.parametrize("draws", [1, 200])
@pytest.mark.parametrize("limit_s", [0, 0.3, 2])
def test_the_search_stops_when_its_clock_says_so(monkeypatch, draws, limit_s):
    rng = np.random.default_rng(100)
    problem = families.instance(families.chains(10), 5, rng).problem(draws, rng)
    solve(problem, effort=1)
    readings = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: next(readings) / 250)
    solve(problem, time_limit=limit_s, threads=1)
    assert 0.9 * limit_s <= time.perf_counter() <= limit_s + 0.1


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(100)
    instance = families.instance(families.chains(150), 6, rng)
    return {"graph": instance.graph, "nodes": range(6), "durations": instance.draw(20, rng)}


def test_a_large_plan_avoids_hazards_from_the_start(large):
    flags = np.zeros((600, 6), bool)
    flags[np.arange(600), np.arange(600) % 6] = True
    problem = Problem(**large, hazards={"memory": flags})
    result, blind = solve(problem, effort=1), solve(problem, "heft")
    assert (len(result.misses), len(blind.misses)) == (0, 1)
    assert result.value < blind.value


def test_a_large_plan_serves_urgent_pipelines_from_the_start(large):
    problem = Problem(**large)
    deadlines = {f"end {task}": Deadline([task], 40) for task in (3, 299, 599)}
    assert solve(problem, "heft", deadlines=deadlines).misses
    assert not solve(problem, effort=1, deadlines=deadlines).misses


def test_a_large_plan_saves_energy_from_the_start(large):
    problem = Problem(**large, power_w=[1, 1, 1, 1, 9, 9])
    goal = {"objective": "energy", "deadline_s": 2 * solve(problem, "heft").value}
    result = solve(problem, effort=1, **goal)
    assert not result.misses
    assert result.value < 0.5 * solve(problem, "heft", **goal).value
