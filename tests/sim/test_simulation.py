"""Seeds, the strategy protocol, and what a strategy's mistakes look like."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import sim
from offload import Decision
from offload import records as columns
from offload.strategies import Closest, Random, RoundRobin, TimeBalanced
from tests.sim.kit import MBIT, Calls, Pinned, by_task, cluster, run, tasks

DEFAULT = sim.Testbed.default()


def test_the_exact_log_of_a_diamond():
    edges = [("w", "x"), ("w", "y", 50 * MBIT), ("x", "z"), ("y", "z", 100 * MBIT)]
    testbed = cluster(nodes=[{}, {"speed": 2}])
    outcome = run(testbed, tasks(edges, w=1, x=3, y=6, z=1), Pinned(y="b"))
    assert outcome.records[["task", "node", "ready_s", "start_s", "end_s"]].values.tolist() == [
        ["w", "a", 0, 0, 1],
        ["x", "a", 1, 1, 4],
        ["y", "b", 1, 1.5, 4.5],
        ["z", "a", 4.5, 5.5, 6.5],
    ]
    [batch] = outcome.batches.itertuples()
    assert (batch.batch, batch.latency_s, batch.utilisation) == (1, 6.5, 8 / 13)
    assert outcome.records["throughput"].tolist() == [5, 1, 1, 5]


def test_a_seed_fixes_everything_and_another_changes_it():
    seed = np.random.SeedSequence(4)
    first, again, other = (sim.simulate(DEFAULT, Random(), s).records for s in (seed, seed, 5))
    pd.testing.assert_frame_equal(first, again)
    pd.testing.assert_frame_equal(first, sim.simulate(DEFAULT, Random(), 4).records)
    assert set(first["seconds"]).isdisjoint(other["seconds"])
    assert len(first) == 40
    assert {*columns.RESPONSES, *columns.NODE_STATE, "node", "kind"} <= set(first)


def test_strategies_and_designs_meet_the_same_tasks_and_noise():
    larger = DEFAULT.replace(nodes=[*DEFAULT.nodes, {"name": "new"}], ambient_c=10)
    arms = [(DEFAULT, Random), (DEFAULT, Closest), (larger, TimeBalanced)]
    seen = [
        by_task(sim.simulate(testbed, strategy(), 3)).sort_index()[["kind", "memory_bytes"]]
        for testbed, strategy in arms
    ]
    for other in seen[1:]:
        pd.testing.assert_frame_equal(seen[0], other)


def test_failures_and_background_load_do_not_depend_on_the_strategy():
    class Watching(Pinned):
        def decide(self, view):
            self.seen[view.now_s] = (view.available, view.nodes["c"].cpu_percent)
            return super().decide(view)

    node = {"failures": {"up_s": 40, "down_s": 2}, "background": {"cpu_percent": 30}}
    graph = tasks(**{f"t{i}": {"seconds": 1, "arrival_s": 5 * i} for i in range(40)})
    watchers = [Watching("a"), Watching("b")]
    for watcher in watchers:
        watcher.seen = {}
        run(cluster(3, node), graph, watcher)
    shared = sorted(watchers[0].seen.keys() & watchers[1].seen.keys())
    first, second = ([repr(watcher.seen[time]) for time in shared] for watcher in watchers)
    assert first == second
    assert len(set(first)) > 5
    assert len({watchers[0].seen[time][0] for time in shared}) > 1


def test_predictors_are_known_before_the_task_runs():
    """A task's own work changes its responses and no predictor; the next task's change."""
    short, long = (
        sim.simulate(cluster(), Pinned(), graph=tasks(w=1, x=seconds, y=1)).records
        for seconds in (2, 60)
    )
    state = list(columns.NODE_STATE)
    pd.testing.assert_frame_equal(short[state][:2], long[state][:2])
    assert long["previous_temperature_max"][2] > short["previous_temperature_max"][2] + 1
    assert short.loc[0, list(columns.PREVIOUS)].isna().all()


def test_a_view_shows_no_truth_and_no_task_before_it_arrives():
    def decide(view):
        assert set(view.tasks) == {"y" if view.now_s else "x"}
        assert not hasattr(view.ready[0], "work_s")
        assert len(view.records) == len(view.records_since(0)) == bool(view.now_s)
        return Pinned().decide(view)

    assert (
        len(run(cluster(), tasks(x=1, y={"seconds": 1, "arrival_s": 9}), Calls(decide)).records)
        == 2
    )


def test_tasks_can_be_held_back_and_promises_and_notes_are_kept():
    def decide(view):
        if not view.now_s:
            return Decision(wake_s=7, promised_s=12, note="waiting")
        return Decision({task.id: "a" for task in view.ready}, promised_s=1)

    outcome = run(cluster(), tasks([("x", "y")], x=1, y=1), Calls(decide))
    assert outcome.records["start_s"].tolist() == [7, 8]
    assert outcome.batches["promised_s"].tolist() == [12]
    assert outcome.notes.values.tolist() == [[1, 0, "waiting"]]


def test_a_queued_task_can_be_moved():
    answers = iter([Decision({"x": "a", "y": "a"}, wake_s=2), Decision({"y": "b"})])
    outcome = run(cluster(2), tasks(x=10, y=1), Calls(lambda view: next(answers, Decision())))
    assert by_task(outcome).loc["y", ["node", "start_s"]].tolist() == ["b", 2]


def test_warm_up_batches_heat_the_nodes_and_leave_no_records():
    graph = tasks(x={"seconds": 50, "cores": 4})
    cold, warm = (run(cluster(workload={"warm_up_batches": n}), graph) for n in (0, 2))
    assert len(warm.records) == 1
    assert warm.batches["makespan_s"][0] == pytest.approx(50)
    assert warm.records["temperature_c"][0] > cold.records["temperature_c"][0] + 5


def test_an_empty_graph_takes_no_time():
    outcome = run(cluster(), nx.DiGraph())
    assert outcome.records.empty
    assert outcome.batches[["makespan_s", "tasks"]].values.tolist() == [[0, 0]]


def test_ids_may_be_any_hashable_values():
    graph = nx.DiGraph([(("a", 1), "x+"), ("x+", 7), (7, frozenset("q"))])
    nx.set_node_attributes(graph, 1, "seconds")
    outcome = run(cluster(2), graph, RoundRobin())
    assert outcome.records["task"].tolist() == list(graph)
    assert outcome.batches["tasks"][0] == 4


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda view: 1 / 0, r"raised ZeroDivisionError.*test_simulation.py, line \d+"),
        (lambda view: None, "returned None, not an offload.Decision"),
        (lambda view: Decision([("x", "a")]), "not a mapping"),
        (lambda view: Decision({"q": "a"}), "'q', which is not the id of a task"),
        (lambda view: Decision({view.ready[0]: "a"}), "not the id of a task"),
        (lambda view: Decision({"x": "aa"}), "not a node's name; did you mean 'a'"),
        (lambda view: Decision({"x": view.nodes["a"]}), "not a node's name"),
        (lambda view: Decision(), "left 'x' without a node"),
        (lambda view: Decision({"y": "a", "x": "a"}), "deadlock: 'y' on 'a'"),
        (lambda view: Decision({"x": "a"}), "1.000 s into batch 1.*already started or ended"),
        (lambda view: Decision(wake_s=-1), "wake_s=-1"),
        (lambda view: Decision(wake_s=0), "left 'x' without a node"),
        (lambda view: Decision({"x": "a"}, promised_s=np.nan), "promised_s=nan"),
    ],
)
def test_a_strategys_mistake_says_who_and_when(answer, message):
    with pytest.raises(sim.StrategyError, match=message) as caught:
        run(cluster(2), tasks([("x", "y")], x=1, y=1), Calls(answer))
    assert str(caught.value).startswith("strategy 'Calls', ")


def test_naming_a_node_that_is_down_is_an_error():
    testbed = cluster(nodes=[{"failures": {"up_s": 1, "down_s": 100}}, {}])
    stubborn = Calls(lambda view: Decision({task.id: "a" for task in view.ready}))
    with pytest.raises(
        sim.StrategyError, match=r"s into batch 1, assigned 'x' to 'a', which is down"
    ):
        run(testbed, tasks(x=100), stubborn)


def test_a_strategy_that_never_assigns_is_stopped_though_nodes_keep_failing():
    testbed = cluster(30, {"failures": {"up_s": 1, "down_s": 1}})
    with pytest.raises(sim.StrategyError, match="left 'x' without a node"):
        run(testbed, tasks(x=1), Calls(lambda view: Decision()))


def test_a_class_is_not_taken_for_a_strategy():
    with pytest.raises(sim.StrategyError, match="pass an object"):
        sim.simulate(DEFAULT, Random)


@pytest.mark.parametrize("seed", [-1, 1.5, "x"])
def test_a_bad_seed_is_refused(seed):
    with pytest.raises(sim.TestbedError, match="seed"):
        sim.simulate(DEFAULT, Random(), seed)


def test_rows_without_signals_lack_only_those_columns():
    seen = []

    def decide(view):
        seen[:] = view.records_since(0), view.records_since(0, signals=False)
        return Pinned().decide(view)

    sim.simulate(cluster(), Calls(decide), graph=tasks(x=1, y=1, z=1))
    whole, short = map(pd.DataFrame, seen)
    assert whole["previous_cpu_mean"].notna().tolist() == [False, True]
    assert short.equals(whole.drop(columns=list(columns.PREVIOUS)))
