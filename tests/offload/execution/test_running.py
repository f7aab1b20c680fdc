"""Graphs on real worker processes, when nothing goes wrong."""

import itertools
import threading
import time

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import offload
import sim
from offload import Decision, Plan, execute, strategies
from offload.formats.tables import read_table
from offload.records import PREVIOUS


def scripted(decide):
    return type("Scripted", (), {"decide": staticmethod(decide)})()


def ran(records):
    return {node: list(own.sort_values("start_s")["task"]) for node, own in records.groupby("node")}


def assert_orderly(graph, records):
    tasks = records.set_index("task")
    for parent, child in graph.edges:
        assert tasks.loc[parent, "end_s"] <= tasks.loc[child, "start_s"]


@pytest.mark.parametrize("name", ["Random", "RoundRobin", "Closest", "TimeBalanced", "Guarded"])
def test_outputs_equal_a_serial_runs(name, client, graph_of, serial):
    edges = [(a, b) for a, b in nx.gnp_random_graph(14, 0.25, seed=3).edges]
    graph, data = graph_of(edges[::-1]), {"x": [1, 2], "y": "text"}
    for task, source in ((0, "x"), (1, "y"), (9, "x")):
        graph.nodes[task]["data"] = source
    result = execute(graph, client, getattr(strategies, name)(), data=data)
    assert result.outputs == serial(graph, data)
    assert sorted(result.records["task"]) == sorted(graph)
    assert result.promised_s is None
    assert_orderly(graph, result.records)


def test_a_plan_is_kept_to_as_the_workers_saw_it(client):
    def where(*inputs):
        from distributed import get_worker

        began = time.monotonic()
        time.sleep(0.005)
        return get_worker().name, began, time.monotonic()

    graph = nx.gn_graph(30, seed=1)
    nx.set_node_attributes(graph, where, "function")
    durations = np.random.default_rng(0).uniform(1, 5, (30, 3))
    plan = offload.solve(offload.Problem(graph, ["a", "b", "c"], durations), "heft").plan
    result = execute(graph, client, plan)
    assert ran(result.records) == plan.sequences
    assert max(map(len, plan.sequences.values())) > 8  # more than are handed over at once
    for node, tasks in plan.sequences.items():
        assert {result.outputs[task][0] for task in tasks} == {node}
        for first, second in itertools.pairwise(tasks):
            assert result.outputs[first][2] <= result.outputs[second][1]


def test_a_ready_task_does_not_overtake_the_head_of_its_queue(client, graph_of):
    graph = graph_of([("slow", "head")], ["ready"], slow=lambda: time.sleep(0.2))
    records = execute(graph, client, Plan({"a": ["slow"], "b": ["head", "ready"]})).records
    assert ran(records)["b"] == ["head", "ready"]


def test_queued_tasks_move_and_each_runs_once(client, graph_of, serial, gate, tmp_path):
    opened, wait = gate("open")

    def count():
        with (tmp_path / "count").open("a") as stream:
            stream.write("x")

    graph = graph_of([("x", "y")], ["long", "z"], long=wait, x=count, y=count, z=count)

    def decide(view):
        if view.node_of("long") is None:
            return Decision(dict.fromkeys(["long", "x", "y", "z"], "a"), wake_s=0.05)
        if view.nodes["a"].running is None:
            return Decision(wake_s=0.05)
        if view.node_of("x") == "a":
            return Decision({"z": "b", "x": "b", "y": "c"})
        if len(view.tasks) == 1:
            opened.touch()
        return Decision()

    result = execute(graph, client, scripted(decide))
    assert ran(result.records) == {"a": ["long"], "b": ["z", "x"], "c": ["y"]}
    assert result.outputs == serial(graph)
    assert (tmp_path / "count").read_text() == "xxx"


def test_nodes_work_on_while_a_strategy_thinks(client, graph_of, gate):
    """Its decision then comes too late for a task that has started meanwhile."""
    thinking, until_thinking = gate("thinking")
    begun, until_begun = gate("begun")
    graph = graph_of([], ["quick", "first", "second"], first=until_thinking, second=begun.touch)

    def decide(view):
        if view.ready:
            return Decision({"quick": "b", "first": "a", "second": "a"})
        if thinking.exists():
            return Decision()
        thinking.touch()
        until_begun()
        return Decision({"second": "c"})

    records = execute(graph, client, scripted(decide)).records
    assert ran(records) == {"a": ["first", "second"], "b": ["quick"]}


def test_a_strategy_that_moves_everything_all_the_time(client, graph_of, serial):
    def decide(view):
        running = {node.running.id for node in view.nodes.values() if node.running}
        waiting = [task for task in view.tasks if task not in running]
        return Decision({task: view.available[view.rng.integers(3)] for task in waiting})

    graph = graph_of(nx.gnp_random_graph(20, 0.15, seed=0).edges, seconds=0.01)
    result = execute(graph, client, scripted(decide))
    assert result.outputs == serial(graph)
    assert sorted(result.records["task"]) == sorted(graph)


def test_the_view(client, graph_of):
    graph = graph_of([("x", "y")])
    graph.nodes["x"].update(data="d", kind="load", predictors={"rows": 3}, output_bytes=50)
    seen = []

    def decide(view):
        [task] = view.ready
        fetch_s = {node: view.fetch_s(task, node) for node in view.available}
        seen.append((view.now_s, task, view.replicas("d"), fetch_s, len(view.records)))
        assert all(0 < value < np.inf for value in view.link("a", "b"))
        return Decision({task.id: "c"}, promised_s=7, note="placed")

    result = execute(
        graph, client, scripted(decide), data={"d": bytes(10**6)}, replicas={"d": ["b"]}
    )
    (began, x, before, fetch_s, none), (_, y, after, _, one) = seen
    assert (began, none, one, before, after) == (0, 0, 1, ["b"], ["b", "c"])
    assert (x.kind, x.predictors, y.after) == ("load", {"rows": 3}, {"x": 50})
    assert x.data["d"] == pytest.approx(10**6, abs=100)
    assert all(seconds > 0 for seconds in fetch_s.values())
    assert (result.promised_s, list(result.notes["note"])) == (7, ["placed"] * 2)


def test_a_late_arrival_waits_and_voids_the_promise(client, graph_of):
    graph = graph_of([], ["now", "later"])
    graph.nodes["later"]["arrival_s"] = 0.3
    strategy = scripted(lambda view: Decision({task.id: "a" for task in view.ready}, 9))
    result = execute(graph, client, strategy)
    assert result.records.set_index("task").loc["later", "start_s"] >= 0.3
    assert result.promised_s is None


def test_a_pipeline_is_promised_as_it_arrives(client, graph_of):
    graph = graph_of([], ["now", "later"])
    graph.nodes["later"]["arrival_s"] = 0.3

    def decide(view):
        promises = {task.pipeline: 9 for task in view.ready}
        return Decision({task.id: "a" for task in view.ready}, pipeline_promises_s=promises)

    result = execute(graph, client, scripted(decide))
    ends_s = result.records.set_index("task")["end_s"]
    latencies_s = [ends_s["now"], ends_s["later"] - 0.3]
    assert result.pipelines["latency_s"].tolist() == pytest.approx(latencies_s)
    assert result.pipelines["promised_s"].iloc[0] == 9 <= result.pipelines["promised_s"].iloc[1]


def test_a_task_cannot_spoil_another_ones_input(client):
    graph = nx.DiGraph([("make", "spoil"), ("make", "read")])
    functions = {"make": lambda: [1, 2], "spoil": lambda x: x.clear(), "read": lambda x: x}
    nx.set_node_attributes(graph, functions, "function")
    result = execute(graph, client, Plan({"a": ["make", "spoil", "read"]}), keep=["read", "spoil"])
    assert result.outputs == {"spoil": None, "read": [1, 2]}


def test_an_empty_graph(client):
    result = execute(nx.DiGraph(), client, strategies.Random())
    assert (result.outputs, len(result.records)) == ({}, 0)


def test_nothing_is_left_on_the_cluster(client, graph_of, until):
    execute(graph_of([(1, 2), (2, 3)]), client, strategies.RoundRobin())

    def watching():
        return any(thread.name == "fogcast-sensors" for thread in threading.enumerate())

    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
    until(lambda: not any(client.run(watching).values()))


def test_records_are_measured_and_have_the_simulators_columns(client):
    def hold():
        block = b"x" * 200_000_000
        time.sleep(0.5)
        return len(block)

    graph = nx.DiGraph()
    for task, function in (("small", int), ("large", hold)):
        graph.add_node(task, function=function, seconds=1, predictors={"rows": 5})
    plan = Plan({"a": ["small", "large"]})
    records = execute(graph, client, plan, memory_limit_percent=0).records
    simulated = sim.simulate(sim.Testbed.default(), strategies.Random(), graph=graph).records
    assert list(records.columns) == list(simulated.columns)
    small, large = records.to_dict("records")
    assert large["seconds"] >= 0.5
    assert large["throughput"] == 5 // large["seconds"]
    assert large["memory_bytes"] - small["memory_bytes"] == pytest.approx(2e8, rel=0.1)
    assert records["cpu_percent"].between(0, 100).all()
    assert list(records["memory_exceeded"]) == [1, 1]
    assert records.loc[0, list(PREVIOUS)].isna().all()
    assert 0 < large["previous_memory_mean"] < 100


def test_rows_reach_the_file_as_tasks_end(client, graph_of, tmp_path):
    path = tmp_path / "new" / "records.csv"
    graph = graph_of([("=1+1", "a;b\nc"), ("a;b\nc", ("x", 1))])
    lengths = []

    def decide(view):
        lengths.append(len(pd.read_csv(path)))
        return strategies.Closest().decide(view)

    results = [execute(graph, client, scripted(decide), records=path) for _ in range(2)]
    assert lengths == [0, 1, 2, 3, 4, 5]
    written = pd.read_csv(path)
    assert list(written["batch"]) == [1, 1, 1, 2, 2, 2]
    assert written["task"][0] == "'=1+1"
    assert list(read_table(path).cells["task"])[:3] == ["=1+1", "a;b\nc", "('x', 1)"]
    numbers = pd.concat([result.records for result in results]).select_dtypes("number")
    np.testing.assert_allclose(written[numbers.columns], numbers, atol=1e-12)


def test_a_file_that_was_saved_again_is_added_to(client, graph_of, tmp_path):
    graph, path = graph_of([], ["x"]), tmp_path / "records.csv"
    edited = execute(graph, client, Plan({"a": ["x"]})).records.assign(batch=7.0, mine="note")
    text = edited[edited.columns[::-1]].to_csv(index=False)
    path.write_text(text.rstrip(), encoding="utf-8-sig")
    execute(graph, client, Plan({"b": ["x"]}), records=path)
    written = pd.read_csv(path)[["batch", "node", "mine"]].fillna("")
    assert written.to_numpy().tolist() == [[7, "a", "note"], [8, "b", ""]]
