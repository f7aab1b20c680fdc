"""Several tasks at once on a worker. Files prove that tasks overlap; no test rests on timing."""

import os
import queue
import signal
import subprocess
import sys
import time
from math import inf
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import psutil
import pytest

from offload import Decision, ExecutionError, InputError, Plan, execute, strategies
from offload.execution import workers
from offload.execution.messages import Ended

TWO = {"cores": 2}
MB = 2**20


def scripted(decide):
    return type("Scripted", (), {"decide": staticmethod(decide)})()


def on_a(graph):
    return Plan({"a": list(nx.topological_sort(graph))})


def tasks_of(**functions):
    graph = nx.DiGraph()
    graph.add_nodes_from((task, {"function": function}) for task, function in functions.items())
    return graph


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def barrier(tmp_path):
    """`barrier(n)` gives a function that returns its process's id once n processes have called."""

    def make(count, name="barrier"):
        (folder := tmp_path / name).mkdir()

        def meet(*_):
            (folder / str(os.getpid())).touch()
            deadline = time.monotonic() + 60
            while len(list(folder.iterdir())) < count:
                assert time.monotonic() < deadline
                time.sleep(0.005)
            return os.getpid()

        return meet

    return make


@pytest.fixture
def endless(tmp_path):
    """A task that starts a program and then never frees the interpreter lock, and both ids."""
    path = tmp_path / "pids"

    def task():
        if not path.exists():
            program = subprocess.Popen(["sleep", "600"])
            path.with_suffix(".new").write_text(f"{os.getpid()} {program.pid}")
            path.with_suffix(".new").rename(path)
            sum(range(10**11))

    return task, lambda: [*map(int, path.read_text().split())] if path.exists() else []


def test_tasks_run_side_by_side_in_processes_that_are_used_again(cluster, barrier):
    pids = []
    for name in ("first", "second"):
        graph = tasks_of(**dict.fromkeys("xyz", barrier(3, name)))
        result = execute(graph, cluster.client, on_a(graph), capacities={"cores": 3})
        pids.append(set(result.outputs.values()))
    assert pids[0] == pids[1] and len(pids[0] - {cluster.workers["a"].pid}) == 3
    start, end = result.records[["start_s", "end_s"]].to_numpy().T
    overlaps = np.minimum.outer(end, end) - np.maximum.outer(start, start)
    np.testing.assert_allclose(result.records["co_runners"], overlaps.sum(1) / (end - start) - 1)


def test_no_capacity_is_exceeded_and_the_order_is_kept(client, graph_of, serial):
    rng = np.random.default_rng(0)
    graph = graph_of(
        [(a, b) for b in range(40) for a in range(b) if rng.random() < 0.04], range(40)
    )
    capacities = {"cores": {"a": 4, "b": 3, "c": 3}, "licences": 2}
    for given in graph.nodes.values():
        given["demands"] = {"cores": rng.choice([0.5, 1, 3]), "licences": rng.integers(2)}

        def timed(*inputs, function=given["function"]):
            began = time.monotonic()
            time.sleep(0.01)
            return function(*(value for value, *_ in inputs)), began, time.monotonic()

        given["function"] = timed
    plan = Plan({"a": range(0, 40, 2), "b": range(1, 40, 2)})
    result = execute(graph, client, plan, capacities=capacities)
    assert {task: value for task, (value, *_) in result.outputs.items()} == serial(graph)
    recorded = result.records.set_index("task")
    for node, tasks in plan.sequences.items():
        assert recorded.loc[tasks, "start_s"].is_monotonic_increasing
        demands = pd.DataFrame([graph.nodes[task]["demands"] for task in tasks]).to_numpy()
        true = np.array([result.outputs[task][1:] for task in tasks])
        for start, end in (true.T, recorded.loc[tasks, ["start_s", "end_s"]].to_numpy().T):
            running = (start <= start[:, None]) & (start[:, None] < end)
            assert (running @ demands <= [capacities["cores"][node], 2]).all()


def test_a_task_is_charged_for_its_own_memory_and_time(client, barrier, gate):
    meet, (opened, wait) = barrier(2), gate("open")

    def large():
        sys.left_behind = b"x" * (100 * MB)
        meet()
        wait()

    def decide(view):
        if view.records_since(0):
            opened.touch()
        return Decision({task.id: "a" for task in view.ready})

    graph = tasks_of(large=large, small=meet, brief=lambda *_: len(b"x" * (60 * MB)))
    graph.add_node("after", function=lambda _: len(vars(sys).pop("left_behind")))
    graph.add_edges_from([("large", "after"), ("after", "brief")])
    records = execute(graph, client, scripted(decide), capacities=TWO).records.set_index("task")
    assert 5 * MB < records.loc["after", "memory_bytes"] < 50 * MB
    extra = (records["memory_bytes"] - records.loc["after", "memory_bytes"]) / MB
    # A process that is new to `meet` imports pytest for it, which takes some megabytes.
    assert extra[["large", "small"]].tolist() == pytest.approx([110, 10], abs=15)
    assert sys.platform != "linux" or extra["brief"] == pytest.approx(60, abs=5)
    assert records.loc["small", "end_s"] < records.loc["large", "end_s"]


def test_a_decisions_demands_count_even_for_a_task_that_was_sent(client, barrier):
    def decide(view):
        if view.ready:
            return Decision({"x": "a", "y": "a"}, demands={"y": TWO}, wake_s=0.05)
        return Decision({task.id: "a" for task in view.nodes["a"].queue})

    graph = tasks_of(**dict.fromkeys("xy", barrier(2)))
    assert len(execute(graph, client, scripted(decide), capacities=TWO).records) == 2


def test_a_crashed_process_costs_only_its_own_task_an_attempt(client, barrier, tmp_path):
    meet, marker = barrier(3), tmp_path / "crashed"

    def crash():
        if not marker.exists():
            marker.touch()
            (tmp_path / "barrier" / "first").touch()
            if not os.fork():  # It would keep the channel open.
                time.sleep(600)
            os.kill(os.getpid(), signal.SIGKILL)
        return meet()

    graph = tasks_of(neighbour=meet, crash=crash, child=lambda pid: pid)
    graph.add_edge("crash", "child")
    result = execute(graph, client, on_a(graph), capacities=TWO)
    assert result.outputs["child"] == result.outputs["crash"]
    assert result.records.groupby("task")["status"].agg(list).to_dict() == {
        "neighbour": ["completed"],
        "crash": ["crashed", "completed"],
        "child": ["completed"],
    }
    graph = tasks_of(x=lambda: os._exit(7))
    with pytest.raises(ExecutionError, match=r"'x' was lost 2 .*exited with code 7") as caught:
        execute(graph, client, on_a(graph), capacities=TWO, retries=1)
    assert list(caught.value.records["attempt"]) == [1, 2]


def test_a_task_that_raises_stops_its_neighbours(client, endless, gate, until, tmp_path):
    (task, pids), (_, wait), later = endless, gate("pids"), tmp_path / "later"
    graph = tasks_of(endless=task, bad=lambda: wait() or 1 / 0, later=later.touch)
    with pytest.raises(ExecutionError, match="'bad' on node 'a' raised ZeroDivision") as caught:
        execute(graph, client, on_a(graph), capacities=TWO)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)
    assert list(caught.value.records["status"]) == ["failed"]
    until(lambda: all(map(is_gone, pids())))
    assert not later.exists()


def test_ctrl_c_leaves_no_task_running_and_loses_no_record(
    client, endless, gate, until, tmp_path, monkeypatch
):
    (task, pids), (opened, wait), path = endless, gate("open"), tmp_path / "records.csv"
    graph, inbox = tasks_of(short=wait, endless=task), queue.Queue()
    monkeypatch.setattr(
        workers, "queue", SimpleNamespace(SimpleQueue=lambda: inbox, Empty=queue.Empty)
    )

    def decide(view):
        if view.nodes["a"].running:
            # `short` ends while the strategy decides, and only then is there room for `endless`.
            opened.touch()
            until(lambda: pids() and any(isinstance(event, Ended) for event in [*inbox.queue]))
            raise KeyboardInterrupt
        return Decision({task.id: "a" for task in view.ready}, wake_s=0.01)

    with pytest.raises(KeyboardInterrupt):
        execute(graph, client, scripted(decide), capacities={"cores": 1}, records=path)
    until(lambda: all(map(is_gone, pids())))
    assert pd.read_csv(path)[["task", "co_runners"]].to_numpy().tolist() == [["short", 0]]


def test_a_lost_worker_takes_its_processes_along_and_hands_back_every_task(
    cluster, endless, gate, until
):
    (task, pids), (opened, wait) = endless, gate("open")

    def decide(view):
        if len(view.nodes["a"].running_tasks) == 2 and pids():
            cluster.workers["a"].kill()
        if not view.nodes["a"].up:
            until(lambda: all(map(is_gone, pids())))
            opened.touch()
        return Decision({task.id: view.available[0] for task in view.ready}, wake_s=0.02)

    graph = tasks_of(x=task, y=wait, z=int)
    records = execute(graph, cluster.client, scripted(decide), capacities=TWO).records
    assert sorted(records[["node", "task", "status"]].to_numpy().tolist()) == [
        *(["a", name, "node_failed"] for name in "xy"),
        *(["b", name, "completed"] for name in "xyz"),
    ]


def test_every_task_of_a_lost_worker_is_recorded_when_none_may_run_again(cluster, gate):
    def decide(view):
        if len(view.nodes["a"].running_tasks) == 2:
            cluster.workers["a"].kill()
        return Decision({task.id: "a" for task in view.ready}, wake_s=0.02)

    graph = tasks_of(**dict.fromkeys("xy", gate("never")[1]))
    with pytest.raises(ExecutionError, match="'x' was lost 1 time") as caught:
        execute(graph, cluster.client, scripted(decide), capacities=TWO, retries=0)
    assert list(caught.value.records["status"]) == ["node_failed"] * 2


def test_capacities_from_the_workers(client):
    seen = []

    def decide(view):
        seen.append(dict(view.nodes["b"].capacities))
        return Decision({task.id: "b" for task in view.ready})

    graph = tasks_of(x=int)
    graph.nodes["x"]["demands"] = {"cores": inf}
    for capacities in ("workers", {"cores": "workers", "gpus": [0, 2, 1]}, None):
        records = execute(graph, client, scripted(decide), capacities=capacities).records
        assert ("co_runners" in records) == bool(capacities)
    assert 0 < seen[0].pop("memory_bytes") < psutil.virtual_memory().total / 3
    assert seen == [{"cores": 1}, {"cores": 1, "gpus": 2}, {}]


def test_a_task_on_too_small_a_node_is_noted(client):
    graph = tasks_of(x=int)
    graph.nodes["x"]["demands"] = TWO
    strategy = scripted(lambda view: Decision({task.id: "a" for task in view.ready}))
    result = execute(graph, client, strategy, capacities={"cores": [1, 2, 2]})
    assert list(result.notes["note"]) == [
        "task 'x' was put on node 'a', but it needs 2 of 'cores', and the node has 1"
    ]


def test_processes_follow_a_change_to_the_workers_environment(client):
    graph = tasks_of(x=lambda: os.environ.get("FOGCAST_TEST"))
    for value in ("old", "new"):
        client.run(lambda value=value: os.environ.update(FOGCAST_TEST=value))
        assert execute(graph, client, on_a(graph), capacities=TWO).outputs == {"x": value}


@pytest.mark.parametrize(
    ("given", "demands", "words"),
    [
        ({"capacities": 4}, {}, "capacities must map names to amounts"),
        ({"capacities": "auto"}, {}, "capacities is 'auto'; give 'workers'"),
        ({"capacities": {"cores": -1}}, {}, "capacity 'cores' is -1"),
        ({"capacities": {"cores": [1, 2]}}, {}, "capacity 'cores' has shape"),
        ({"capacities": {"cores": {"z": 2}}}, {}, "capacity 'cores' names 'z'"),
        ({"capacities": {"cores": {"a": 2, "c": 2}}}, {}, "gives node 'b' none"),
        ({"capacities": {"gpus": "workers"}}, {}, "give amounts for 'gpus'"),
        ({"capacities": {"slots": 2}}, {}, "no task demands 'slots'"),
        ({}, {"cores": 3}, "task 'x' fits on no node: it needs 3 of 'cores'"),
        ({}, {"core": 1}, "task 'x'.*'core'.*did you mean 'cores'"),
        (
            {"capacities": {"cores": [1, 2, 2]}, "strategy": Plan({"a": ["x"]})},
            TWO,
            "runs task 'x' on node 'a', but it needs 2 of 'cores', and the node has 1",
        ),
    ],
)
def test_bad_capacities_are_refused_before_anything_runs(given, demands, words, client, tmp_path):
    graph, path = tasks_of(x=int), tmp_path / "records.csv"
    graph.nodes["x"]["demands"] = demands
    usual = {"strategy": strategies.Random(), "capacities": TWO, "records": path}
    with pytest.raises(InputError, match=words):
        execute(graph, client, **usual | given)
    assert not path.exists()
