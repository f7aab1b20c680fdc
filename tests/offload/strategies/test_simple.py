import pandas as pd
import pytest
from scipy import stats

from offload.strategies import Closest, Random, RoundRobin, TimeBalanced
from tests.sim.kit import MBIT, by_task, cluster, run, shared, tasks


def many(count, **attributes):
    return tasks(**{f"t{i}": {"seconds": 1, **attributes} for i in range(count)})


def history(**seconds):
    return pd.DataFrame({"node": list(seconds), "kind": "task", "seconds": list(seconds.values())})


def test_random_is_uniform():
    counts = run(cluster(4), many(2000), Random()).records["node"].value_counts()
    assert len(counts) == 4
    assert stats.chisquare(counts).pvalue > 0.001


def test_round_robin_takes_the_nodes_in_turn():
    nodes = by_task(run(cluster(3), many(7), RoundRobin()))["node"].sort_index()
    assert "".join(nodes) == "abcabca"


def test_closest_follows_the_data_and_spreads_tasks_that_have_none():
    graph = tasks([("p", "x", 1e6), ("q", "y", 1e6)], p=1, q=1, y=1, x=1)
    nodes = by_task(run(cluster(3), graph, Closest()))["node"]
    assert nodes.to_dict() == {"p": "a", "q": "b", "x": "a", "y": "b"}


def test_closest_takes_the_widest_link_to_data_that_no_node_holds():
    testbed = cluster(
        nodes=[{"bandwidth_mbit": 10}, {"bandwidth_mbit": 50}, {"bandwidth_mbit": 20}]
    )
    assert set(run(testbed, many(3, data_bytes=1e6), Closest()).records["node"]) == {"b"}


def test_time_balanced_loads_nodes_in_proportion_to_their_speed():
    testbed = cluster(nodes=[{"speed": 1}, {"speed": 1 / 3}])
    outcome = run(testbed, many(8), TimeBalanced(history(a=1, b=3)))
    assert outcome.records["node"].value_counts().to_dict() == {"a": 6, "b": 2}
    assert outcome.batches["makespan_s"].item() == pytest.approx(6)


@pytest.mark.parametrize(("download_s", "node"), [(1.5, "a"), (2.5, "b")])
def test_time_balanced_counts_the_download(download_s, node):
    testbed = cluster(nodes=[{"bandwidth_mbit": 1}, {"bandwidth_mbit": 1000}])
    graph = many(1, data_bytes=download_s * MBIT)
    assert run(testbed, graph, TimeBalanced(history(a=1, b=3))).records["node"].item() == node


def test_time_balanced_learns_from_the_tasks_that_end():
    testbed = cluster(nodes=[{"speed": 0.1}, {"speed": 1}], workload={"batches": 2})
    records = run(testbed, many(4), TimeBalanced()).records
    assert records.groupby("batch")["node"].agg(lambda n: (n == "a").sum()).tolist() == [2, 0]


def test_time_balanced_does_not_learn_from_killed_tasks():
    past = history(a=2.0, b=3.0).assign(status="completed")
    past.loc[2] = ["b", "task", 0.1, "node_failed"]
    assert run(cluster(2), many(1), TimeBalanced(past)).records["node"].item() == "a"


@pytest.mark.parametrize("strategy", [Closest, TimeBalanced])
def test_shared_nodes_are_filled_in_proportion_to_their_cores(strategy):
    outcome = run(shared(nodes=[{"cores": 2}, {"cores": 6}]), many(16), strategy())
    assert outcome.records["node"].value_counts().to_dict() == {"a": 4, "b": 12}
    assert outcome.batches["makespan_s"].item() == pytest.approx(2)


@pytest.mark.parametrize("strategy", [Random, RoundRobin, Closest, TimeBalanced])
def test_a_node_that_is_too_small_is_passed_over_while_another_is_not(strategy):
    testbed = shared(nodes=[{"cores": 2}, {"cores": 4}, {"cores": 4}])
    assert set(run(testbed, many(12, cores=3), strategy()).records["node"]) == {"b", "c"}
    assert len(run(testbed, many(12, cores=5), strategy()).records) == 12


@pytest.mark.parametrize(("slowdown", "nodes"), [(1, {"a"}), (3, {"a", "b"})])
def test_time_balanced_shares_a_node_only_where_the_records_say_it_pays(slowdown, nodes):
    crowded = history(a=slowdown).assign(co_runners=1)
    past = pd.concat([history(a=1, b=1.5).assign(co_runners=0), *[crowded] * 20])
    assert set(run(shared(2), many(2), TimeBalanced(past)).records["node"]) == nodes


def test_time_balanced_reserves_the_memory_that_a_kind_has_used():
    past, graph = history(a=1).assign(memory_bytes=4e8), many(4, memory_bytes=4e8)
    records = run(shared(), graph, TimeBalanced(past)).records
    assert records["end_s"].tolist() == pytest.approx([1, 1, 2, 2])


def test_time_balanced_ignores_a_users_own_co_runners():
    graph = many(3, predictors={"co_runners": "many"})
    past = history(a=1).assign(co_runners="few")
    assert len(run(cluster(), graph, TimeBalanced(past)).records) == 3
