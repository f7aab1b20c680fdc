"""The strategies that plan, with a forecaster whose beliefs each test sets."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from offload import Decision, Hazard, InputError, Scenarios
from offload.strategies import Chance, Gated, Planned
from offload.strategies.situation import pose
from tests.sim.kit import Calls, by_task, cluster, run, tasks


class Belief:
    """A task takes its predictor `size` times its node's pace, with log-normal noise."""

    def __init__(self, pace=None, spread=0.01, hot=()):
        self.pace, self.spread, self.hot = pace or {}, spread, hot
        self.asked, self.learned = 0, []

    def scenarios(self, tasks, nodes, *, draws, seed, state):
        self.asked += 1
        means = np.outer(tasks["size"], [self.pace.get(node, 1) for node in nodes])
        noise = np.random.default_rng(seed).lognormal(0, self.spread, (draws, len(tasks), 1))
        margins = np.zeros((draws, *means.shape)) + np.where(np.isin(nodes, self.hot), 1, -1)
        return Scenarios(means * noise, {"overheated": Hazard(margins)})

    def score(self, records, level):
        upper = records["size"] * np.exp(1.645 * self.spread)
        return pd.DataFrame({"response": "seconds", "actual": records["seconds"], "upper": upper})

    def transfer_factors(self, draws, tasks, seed):
        return np.ones((draws, tasks))

    def update(self, records):
        self.learned.append(len(records))


class Sharing(Belief):
    """Each neighbour slows a task by `contention`, and a task needs `memory_bytes`."""

    responses = ("seconds", "memory_bytes")

    def __init__(self, contention=0.0, memory_bytes=1.0):
        super().__init__()
        self.contention, self.memory_bytes = contention, memory_bytes

    def scenarios(self, tasks, nodes, *, co_runners=0, **options):
        self.co_runners, drawn = co_runners, super().scenarios(tasks, nodes, **options)
        return replace(drawn, contention=np.full(drawn.durations.shape, self.contention))

    def memory(self, tasks, nodes, risk, state):
        return np.full((2, len(tasks), len(nodes)), self.memory_bytes)


def sized(edges=(), **sizes):
    """Each value is a task's size, or its size and its true seconds."""
    pairs = {
        name: size if isinstance(size, tuple) else (size, size) for name, size in sizes.items()
    }
    return tasks(
        edges, **{name: {"seconds": s, "predictors": {"size": z}} for name, (z, s) in pairs.items()}
    )


def equal(count):
    return sized(**{f"t{i}": 1 for i in range(count)})


def chance(belief, kind=Chance, **options):
    return kind(belief, **{"draws": 400, "effort": 3000, **options})


def makespan(outcome):
    return outcome.batches["makespan_s"].item()


def test_chance_finds_the_split_that_heft_misses():
    graph = sized(p=3, q=3, x=2, y=2, z=2)
    assert makespan(run(cluster(2), graph, chance(Belief()))) == pytest.approx(6)
    assert makespan(run(cluster(2), graph, Planned(Belief(), "heft"))) == pytest.approx(7)


def test_chance_keeps_off_a_hot_node_and_heft_does_not():
    belief = Belief(hot=["a"])
    assert set(run(cluster(3), equal(6), chance(belief)).records["node"]) == {"b", "c"}
    assert set(run(cluster(3), equal(6), Planned(belief, "heft")).records["node"]) == set("abc")


def test_a_constraint_that_no_plan_meets_is_said_and_the_batch_still_runs():
    outcome = run(cluster(2), equal(4), chance(Belief(hot=["a", "b"])))
    assert len(outcome.records) == 4
    assert "overheated" in outcome.notes["note"].iloc[0]


def test_promises_from_a_right_forecast_are_missed_at_about_the_risk():
    count, risk = 200, 0.2
    testbed = cluster(2, workload={"noise": 0.1, "batches": count})
    strategy = Planned(Belief(spread=0.1), "heft", risk=risk, replans=0, draws=4000)
    batches = run(testbed, equal(4), strategy).batches
    missed = (batches["makespan_s"] > batches["promised_s"]).mean()
    assert abs(missed - risk) < 3 * np.sqrt(risk * (1 - risk) / count)


@pytest.mark.parametrize("method", ["heft", "sheft", "search"])
def test_every_method_replans_round_a_slow_node_and_keeps_its_first_promise(method):
    testbed = cluster(nodes=[{"speed": 0.1}, {}])
    fixed, free = (
        run(testbed, equal(12), Planned(Belief(), method, effort=3000, replans=replans))
        for replans in (0, 3)
    )
    assert makespan(free) < 45 < makespan(fixed) == pytest.approx(60)
    assert free.batches["promised_s"].item() == fixed.batches["promised_s"].item() < 7


def test_a_batch_that_goes_to_plan_is_planned_once():
    belief = Belief()
    run(cluster(2), equal(8), chance(belief))
    assert belief.asked == 1


def test_downloads_are_part_of_the_promise():
    graph = equal(1)
    graph.nodes["t0"]["data_bytes"] = 5 * 100e6 / 8
    batch = run(cluster(2), graph, chance(Belief())).batches.iloc[0]
    assert batch["makespan_s"] == pytest.approx(6)
    assert batch["promised_s"] == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["heft", "search"])
def test_tasks_that_arrive_late_on_nodes_that_fail_all_end(method, seed):
    edges = [(f"t{i}", f"t{i + 4}", 1e6) for i in range(8)]
    graph = sized(edges, **{f"t{i}": 1 + i % 3 for i in range(12)})
    for i in range(4):
        graph.nodes[f"t{i}"]["arrival_s"] = 2.0 * i
    testbed = cluster(3, {"failures": {"up_s": 3, "down_s": 2}}, retries=99)
    outcome = run(testbed, graph, Planned(Belief(), method, draws=100, effort=500), seed)
    assert (outcome.records["status"] != "completed").any()
    assert by_task(outcome)["status"].tolist() == ["completed"] * 12


@pytest.mark.parametrize(("spread", "falls_back"), [(0.05, False), (1.0, True)])
def test_gated_falls_back_while_the_forecast_is_wide_and_says_so(spread, falls_back):
    outcome = run(cluster(2), equal(4), chance(Belief(spread=spread), Gated))
    assert outcome.notes["note"].str.startswith("fell back to closest").any() == falls_back
    assert outcome.batches["promised_s"].isna().item() == falls_back


@pytest.mark.parametrize(("slow", "promises"), [(1, 5), (3, 3)])
def test_gated_stops_promising_once_too_many_tasks_have_run_late(slow, promises):
    graph = sized(**{f"t{i}": (1, 2 if i < slow else 1) for i in range(10)})
    outcome = run(cluster(2, workload={"batches": 5}), graph, chance(Belief(), Gated, effort=200))
    assert outcome.batches["promised_s"].count() == promises
    notes = outcome.notes["note"]
    assert notes.str.contains("9 of the last 30 tasks outlasted").any() == (promises < 5)


def test_a_copy_of_the_forecaster_learns_each_record_once():
    belief = Belief()
    strategy = chance(belief, learn_every=5)
    run(cluster(2, workload={"batches": 5}), equal(3), strategy)
    assert (strategy.forecaster.learned, belief.learned) == ([6, 6], [])
    with pytest.raises(InputError, match="learn_every"):
        Chance(belief, learn_every=-1)


def shared(*nodes, contention=0):
    return cluster(nodes=[{"sharing": True, **own} for own in nodes], contention=contention)


@pytest.mark.parametrize("kind", [Chance, Gated])
def test_a_plan_fills_the_cores_beside_a_node_that_has_no_capacities(kind):
    belief = Sharing()
    outcome = run(shared({}, {"sharing": False}), equal(10), chance(belief, kind))
    assert makespan(outcome) == pytest.approx(2)
    assert belief.co_runners.tolist() == [3, 0]


def test_tasks_that_slow_each_other_too_much_each_take_the_whole_node():
    outcome = run(shared({"cores": 2}, contention=3), equal(4), chance(Sharing(3.0)))
    assert makespan(outcome) == pytest.approx(4)
    assert not outcome.records["co_runners"].any()


def test_the_promise_allows_for_the_slowdown():
    outcome = run(shared({"cores": 2}, contention=0.5), equal(4), chance(Sharing(0.5)))
    assert makespan(outcome) == pytest.approx(3)
    assert outcome.batches["promised_s"].item() == pytest.approx(3, rel=0.03)


@pytest.mark.parametrize(("memory_bytes", "expected_s"), [(4e8, 2), (4e12, 4)])
def test_a_node_keeps_to_the_memory_that_the_plan_reserved(memory_bytes, expected_s):
    outcome = run(shared({}), equal(4), chance(Sharing(memory_bytes=memory_bytes)))
    assert makespan(outcome) == pytest.approx(expected_s)


def test_running_tasks_fit_and_have_done_less_beside_their_neighbours():
    problems = []

    def decide(view):
        if not view.now_s:
            return Decision(dict.fromkeys(view.tasks, "a"), wake_s=0.75)
        if view.tasks:
            problems.append(pose(view, Sharing(0.5, memory_bytes=4e12), 400))
        return Decision()

    run(shared({}, contention=0.5), equal(2), Calls(decide))
    assert problems[0].started == {"t0": "a", "t1": "a"}
    assert problems[0].durations.mean() == pytest.approx(0.5, abs=4 * 0.01 / np.sqrt(400))
